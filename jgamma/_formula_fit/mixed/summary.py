"""What a summary says of random effects and smooths."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from jgamma._data import interval_ends
from jgamma._inference import shown_pvalues
from jgamma._numerics.arrays import Floats

if TYPE_CHECKING:
    from jgamma._formula_fit.mixed.fit import Mixed

_MANY_DF, _FULL_CORRELATION = 100, 0.999


@np.errstate(all="ignore")
def variance_intervals(fit: "Mixed[Any]", level: float) -> dict[str, Floats]:
    """The limits of each standard deviation, correlation or frailty that has an error."""
    found = {}
    for name, mean_square in zip(fit._layout.variance_names, fit._mean_squares.T, strict=True):
        value, stderr = fit.params[name], fit.stderr[name]
        if name in fit.fixed or np.isnan(stderr):
            continue
        if np.isnan(mean_square[0]):
            found[name] = _of_correlation(value, stderr, level)
        elif fit._layout.blocks.has_frailty:
            found[name] = _of_variance(value, stderr, mean_square, level)
        else:
            found[name] = np.sqrt(_of_variance(value**2, 2 * value * stderr, mean_square, level))
    return found


def footnotes(fit: "Mixed[Any]") -> list[str]:
    """The table of the smooths, and remarks on the errors."""
    tests, lines = fit._smooth_tests, []
    if len(tests):
        shown = tests[["edf", "statistic"]].map("{:.2f}".format).rename_axis(None)
        shown["p-value"] = shown_pvalues(tests["pvalue"])
        lines += shown.to_string().splitlines()
    if not (fit._layout.blocks.groups and fit._has_errors):
        return lines
    df = pd.Series(fit._calibration.df, fit.params.index)[fit.pvalues.notna()]
    if df.min() < _MANY_DF:
        least = f"{df.min():.3g} degrees of freedom, for {df.idxmin()}"
        lines.append(f"Tests use Student's t, with as few as {least}.")
    sizes = fit.params[fit._layout.variance_names].abs()
    is_at_end = np.where(np.isnan(fit._mean_squares[0]), sizes > _FULL_CORRELATION, sizes == 0)
    if names := ", ".join(sizes.index[is_at_end]):
        lines.append(f"At the end of its range, read the interval and not the stderr of {names}.")
    return lines


def _of_correlation(value: float, stderr: float, level: float) -> Floats:
    """It is symmetric in Fisher's z."""
    steps = scipy.special.ndtri(interval_ends(level)) * stderr / np.maximum(1 - value**2, 0)
    ends = np.tanh(np.arctanh(value) + steps)
    return np.where(np.isnan(ends), [-1, 1], ends)


def _of_variance(variance: float, stderr: float, mean_square: Floats, level: float) -> Floats:
    """The variance plus a constant is taken as a scaled chi-square.

    That is exact in a balanced design with a known sigma. The lower limit can be 0, and a variance
    of 0 has an upper one.
    """
    total, groups, df = mean_square
    total = np.maximum(total, stderr * np.sqrt(groups / 2))
    changes = total * (groups / scipy.special.chdtri(df, interval_ends(level)) - 1)
    return np.clip(variance + changes, [0, variance], [variance, np.inf])
