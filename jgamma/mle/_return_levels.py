"""A column fit's return levels, for annual maxima and for peaks over a threshold."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jgamma import stats
from jgamma._data import floor_of, read_number
from jgamma._inference import ReturnPeriods, warn_if_contradicted, warn_if_unconverged
from jgamma._numerics.arrays import Floats
from jgamma.mle._empirical import from_enough_at_risk
from jgamma.mle._family import ZERO_MASS, without_zeros
from jgamma.mle._pearson3 import data_range

if TYPE_CHECKING:
    from jgamma.mle._result import ColumnFit


def read_periods(fit: "ColumnFit", years: Any, per_year: Any, threshold: Any) -> ReturnPeriods:
    """The arguments of `return_level`."""
    are_peaks = fit._family.module is stats.gpd or threshold is not None
    return ReturnPeriods.read(years, per_year, _entry_and_count(fit)[1] if are_peaks else None)


def as_table(
    fit: "ColumnFit", rows: Floats, periods: ReturnPeriods, threshold: Any
) -> pd.DataFrame:
    """The levels, headed by what could otherwise mislead."""
    is_excess = (
        fit._family.module is stats.gpd and threshold is None and not _entry_and_count(fit)[0]
    )
    notes = ["excess"] if is_excess else []
    if (end := fit._upper_end + (threshold or 0)) < np.inf:
        notes.append(f"upper end {end:.6g}")
    columns = pd.Index(["estimate", "lower", "upper"], name=", ".join(notes) or None)
    return pd.DataFrame(rows.T, periods.years, columns)


def return_levels(
    fit: "ColumnFit",
    quantile: Callable[[Floats, float | None], Floats],
    periods: ReturnPeriods,
    level: float,
    threshold: float | None,
    warns: bool,
) -> Floats:
    """Rows of estimates and limits, from those of a quantile above any entry."""
    above, count = _entry_and_count(fit)
    shift = 0 if threshold is None else read_number("threshold", threshold)
    if threshold is not None and (above is not None or fit._family.support != "positive"):
        raise ValueError(
            "this is not a fit of positive excesses without entry; leave out threshold"
        )
    rows = quantile(periods.p, above)
    if warns:
        check_against_record(fit, rows[0], periods.names, shift)
    if fit._family.module is stats.gpd and above is None and fit._sample is not None:
        _check_excesses(fit, data_range(without_zeros(fit._sample, ZERO_MASS in fit.params))[0])
    if fit._family.module is stats.gpd or above is not None or threshold is not None:
        estimate = functools.partial(fit._distribution.quantile_above, above)
        rows = periods.with_uncertain_rate(
            rows, estimate, count / fit._calibration.weight_unit, level
        )
        rows[1] = np.maximum(rows[1], above or floor_of(fit._family.support))
    return rows + shift


def is_truncated_pareto(fit: "ColumnFit") -> bool:
    """Whether it is a "gpd" with entry, whose positive scale at 0 rules out the heavier tails."""
    is_free = "scale" not in fit.fixed
    return fit._family.module is stats.gpd and is_free and _entry_and_count(fit)[0] is not None


def of_excesses(fit: Any) -> tuple["ColumnFit", float]:
    """The same model for the excesses over the entry, and that entry."""
    from jgamma.mle._fit import fit_sample  # which makes the fits that call this

    start, seen = from_enough_at_risk(fit._sample)
    # A value at the entry has the density at 0, which the likelihood only reaches as a limit.
    lower, upper = np.where(seen.upper == start, 1e-12 * start, np.array(seen[:2]) - start)
    excesses = seen._replace(lower=lower, upper=upper, entry=seen.entry - start)
    fixed = {name: fit.params[name] for name in fit.fixed if name != ZERO_MASS}
    warn_if_unconverged(refitted := fit_sample(fit._family, excesses, fixed, False))
    return refitted, start


@np.errstate(all="ignore")
def check_against_record(fit: "ColumnFit", x: Floats, names: list[str], shift: float = 0) -> None:
    """Warn if the fitted values contradict these quantiles."""
    if fit._sample is None or not fit.converged:
        return
    dist, entry = fit._distribution, fit._sample.entry
    is_late = entry > floor_of(fit._family.support)
    seen = np.where(is_late, dist.sf(entry), 1) if is_late.any() else 1
    chances = (np.minimum(tail / seen, 1) for tail in dist.sf(x))
    names = [f"{name} of {value + shift:.4g}" for name, value in zip(names, x, strict=True)]
    warn_if_contradicted(fit._sample, x, chances, names)


def _check_excesses(fit: "ColumnFit", least: float) -> None:
    """Raise if the values stop so far short of 0 that the threshold was not subtracted."""
    (beyond,) = np.exp(fit._distribution.log_tails(np.array([least]))[1])
    # Rounded excesses stop short of 0 too, but by little.
    if beyond < 0.8 and beyond**fit.nobs < 1e-5:
        raise ValueError(
            f"a 'gpd' starts at 0, but its least value is {least:g}, so these are not excesses; "
            "subtract the threshold, fit again, and give it here as threshold="
        )


def _entry_and_count(fit: "ColumnFit") -> tuple[float | None, float]:
    """Any entry from which enough values were seen, and the count of those above it."""
    if fit._sample is not None:
        start, seen = from_enough_at_risk(fit._sample)
        if start > floor_of(fit._family.support):
            return start, seen.weights.sum()
    return None, fit.nobs
