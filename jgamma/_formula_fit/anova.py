"""A type II test of each term of a regression's formulas."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from jgamma._formula_fit.layout import RegressionLayout
from jgamma._inference import Estimates, joint_pvalue, with_progress

# From the coefficients of a term, and those of the interactions that contain it, to a chi-square
# statistic and the denominator's degrees of freedom.
TermTest = Callable[[list[str], list[str]], tuple[float, float]]


def anova(fit: Estimates, layout: RegressionLayout, test: TermTest) -> pd.DataFrame:
    """The table of `RegressionFit.anova`."""
    rows = {}
    for term, tested, interactions in with_progress(
        list(_terms(layout, fit.fixed)), "terms", "term"
    ):
        chi_square, df = test(tested, interactions)
        statistic = chi_square / len(tested) if df < np.inf else chi_square
        rows[term] = len(tested), statistic, float(joint_pvalue(chi_square, len(tested), df))
    columns = ["df", "statistic", "pvalue"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("term")


def _terms(
    layout: RegressionLayout, fixed: tuple[str, ...]
) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each term with its free coefficients, and those of the interactions that contain it."""
    for design in layout.designs:
        names = [layout.name(design.parameter, name) for name in design.names]
        factors = design.factors
        free = {
            term: [names[i] for i in columns if names[i] not in fixed]
            for term, columns in design.terms.items()
        }
        for term, tested in free.items():
            interactions = [
                name for other in free if factors[term] < factors[other] for name in free[other]
            ]
            if tested:
                yield layout.name(design.parameter, term), tested, interactions


def wald_test(fit: Estimates, tested: list[str], interactions: list[str]) -> tuple[float, float]:
    """Wald's statistic with Hotelling's correction (Pustejovsky and Tipton 2018), and its df."""

    def wald(names: list[str]) -> float:
        stderr = fit.stderr[names].to_numpy()
        correlation = fit.cov.loc[names, names].to_numpy() / np.outer(stderr, stderr)
        if np.linalg.eigvalsh(correlation).min() < 1e-10:  # more coefficients than clusters
            return np.nan
        t = fit.params[names].to_numpy() / stderr
        return float(t @ np.linalg.solve(correlation, t))

    if fit.stderr[tested + interactions].isna().any():
        return np.nan, np.inf
    statistic = wald(tested + interactions) - (wald(interactions) if interactions else 0)
    count = len(tested)
    if (all_df := fit._calibration.df) is None:
        return statistic, np.inf
    # The levels of a factor together draw on more units than any one contrast does, but on no more
    # clusters than there are.
    single = fit._calibration.typical_df(fit.params.index.isin(tested))
    joint = single * (count + 1) ** 2 / (4 * count)
    if fit.cov_type == "model":
        return statistic, single
    if fit.cov_type.endswith("clusters"):
        joint = min(joint, np.nanmax(all_df))
    if (df := joint - count + 1) < 1:
        return np.nan, np.inf
    return statistic * df / joint, df
