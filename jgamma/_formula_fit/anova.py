"""A type II test of each term of a regression's formulas."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jgamma._formula_fit.layout import RegressionLayout
from jgamma._inference import (
    Estimates,
    Problem,
    are_frequencies,
    joint_pvalue,
    search,
    with_progress,
)
from jgamma._optimize import Optimum, Status
from jgamma._regression import with_moderate_start

if TYPE_CHECKING:
    from jgamma._formula_fit.fit import RegressionFit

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
    if fit.cov_type == "model":
        return statistic, single
    joint = single * (count + 1) ** 2 / (4 * count)
    if fit.cov_type.endswith("clusters"):
        joint = min(joint, np.nanmax(all_df))
    if (df := joint - count + 1) < 1:
        return np.nan, np.inf
    return statistic * df / joint, df


def likelihood_ratio_test(
    fit: "RegressionFit[Any]", tested: list[str], interactions: list[str]
) -> tuple[float, float]:
    """Twice the scaled log-likelihood ratio, and the degrees of freedom of its scale."""
    problem, optimum = fit._problem_to_profile(tested)
    larger, smaller = (
        _without(fit, problem, names) if names else optimum
        for names in (interactions, tested + interactions)
    )
    scale = fit._likelihood_scale(problem, optimum, tested) * fit._bartlett(tested, smaller)
    df = fit._likelihood_df(fit.params.index.isin(tested))
    return 2 * (smaller.loss - larger.loss) / scale, df


def robust_wald_test(
    fit: "RegressionFit[Any]", tested: list[str], interactions: list[str]
) -> tuple[float, float]:
    """`wald_test`, less the bias from skewed rows, which adds up over many coefficients.

    A level's estimate and its sandwich error then move together, which raises the mean of its
    t squared by up to about the squared skewness of its total score. The fit hides much of
    that skewness, so it is read from the model without the term.
    """
    statistic, df = wald_test(fit, tested, interactions)
    if len(tested) == 1 or np.isnan(statistic):
        return statistic, df
    smaller = _without(fit, fit._fitted_problem.at(fit._theta), tested + interactions)
    likelihood: Any = fit._fitted_problem.likelihood
    scores = likelihood.row_statistics(smaller.theta).scores[fit._owners(tested).pop()]
    copies = likelihood.weights if are_frequencies(likelihood.weights) else 1
    scores = scores / np.abs(scores / copies).max()
    skewness = (scores**3 / copies**2).sum() / (scores**2 / copies).sum() ** 1.5
    return statistic / (1 + (len(tested) - 1) * skewness**2), df


def _without(fit: "RegressionFit[Any]", problem: Problem, names: list[str]) -> Optimum:
    """The optimum with these parameters at 0. Its loss is NaN if the search did not settle."""
    smaller = problem.with_fixed(fixed := dict.fromkeys(names, 0.0))
    if fit.converged and (end := search(smaller)).converged:
        return end
    start = fit._fitted_problem.with_fixed(fixed).start
    restarted = smaller.at(np.where(smaller.subspace.scale > 0, start, smaller.start))
    end = search(with_moderate_start(restarted) if fit._layout.family.edge else restarted)
    may_run_off = fit._layout.family.may_run_off and "q" not in fit._layout.slices
    is_settled = end.status in (Status.BOUNDARY, Status.SINGULAR) and (
        may_run_off or not fit.converged
    )
    return end if end.converged or is_settled else end._replace(loss=np.nan)
