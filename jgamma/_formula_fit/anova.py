"""A test of each term of a regression's formulas."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jgamma._inference import joint_pvalue, with_progress

if TYPE_CHECKING:
    from jgamma._formula_fit.fit import RegressionFit


def anova(fit: "RegressionFit") -> pd.DataFrame:
    """See `RegressionFit.anova`."""
    test, rows = _by_likelihood if fit.cov_type == "model" else _by_wald, {}
    for term, own, above in with_progress(list(_terms(fit)), "terms", "term"):
        chi_square, df = np.nan, np.inf
        if fit.stderr[own + above].notna().all():
            chi_square, df = test(fit, own, above)
        statistic = chi_square / len(own) if df < np.inf else chi_square
        rows[term] = len(own), statistic, float(joint_pvalue(chi_square, len(own), df))
    columns = ["df", "statistic", "pvalue"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("term")


def _terms(fit: "RegressionFit") -> Iterator[tuple[str, list[str], list[str]]]:
    """Each term with its free coefficients, and those of the interactions that contain it."""
    layout = fit._layout
    for design in layout.designs:
        names, factors = (
            [layout.name(design.parameter, name) for name in design.names],
            design.factors,
        )
        free = {
            term: [names[i] for i in columns if names[i] not in fit.fixed]
            for term, columns in design.terms.items()
        }
        for term, own in free.items():
            above = [
                name for other in free if factors[term] < factors[other] for name in free[other]
            ]
            if own:
                yield layout.name(design.parameter, term), own, above


def _by_likelihood(fit: "RegressionFit", own: list[str], above: list[str]) -> tuple[float, float]:
    """Twice the log of the scaled likelihood ratio, and the degrees of freedom of its scale."""
    problem, optimum = fit._problem_to_profile(own)
    scale = fit._likelihood_scale(problem, optimum, own)
    larger, smaller = (
        fit._search_held(problem, dict.fromkeys(names, 0.0)) if names else optimum
        for names in (above, own + above)
    )
    ratio = 2 * (smaller.loss - larger.loss) if smaller.converged and larger.converged else np.nan
    return ratio / scale, fit._likelihood_df(fit.params.index.isin(own))


def _by_wald(fit: "RegressionFit", own: list[str], above: list[str]) -> tuple[float, float]:
    """Wald's statistic with Hotelling's correction (Pustejovsky and Tipton 2018), and its df."""

    def wald(names: list[str]) -> float:
        stderr = fit.stderr[names].to_numpy()
        correlation = fit.cov.loc[names, names].to_numpy() / np.outer(stderr, stderr)
        if np.linalg.eigvalsh(correlation).min() < 1e-10:  # more coefficients than clusters
            return np.nan
        t = fit.params[names].to_numpy() / stderr
        return float(t @ np.linalg.solve(correlation, t))

    statistic, count = wald(own + above) - (wald(above) if above else 0), len(own)
    if (each := fit._calibration.df) is None:
        return statistic, np.inf
    # The levels of a factor together draw on more units than any one contrast does, but on no
    # more than there are.
    one = fit._calibration.typical_df(fit.params.index.isin(own))
    whole = min(one * (count + 1) ** 2 / (4 * count), np.nanmax(each))
    if (df := whole - count + 1) < 1:
        return np.nan, np.inf
    return statistic * df / whole, df
