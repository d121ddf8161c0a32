"""Fitting every family to the same data, for `RegressionFit.compare`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Response
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._formula_fit.standard_errors import ScoreStatistics
from jgamma._inference import are_frequencies, joint_pvalue, ranked, weight_unit
from jgamma._numerics.arrays import Floats
from jgamma._regression import Family, GeneralizedGamma, search_regression


@np.errstate(all="ignore")
def compare_families(
    layout: RegressionLayout,
    rows: DesignRows,
    response: Response,
    fixed: dict[str, float],
    rivals: Mapping[str, Family],
) -> pd.DataFrame:
    """A row for each family, fitted with whichever of the formulas and fixed values it takes."""
    found: dict[str, tuple[Any, ...]] = {}
    unit = weight_unit(response.weights)
    scale, df = unit, np.inf
    # With sigma or q fixed, a special case may not be nested in the general model.
    can_test = set(fixed) <= set(layout.names[next(iter(layout.slices.values()))])
    for name, family in rivals.items():
        variant, its_rows = layout.with_family(family, rows)
        problem = variant.problem(
            its_rows, response, {n: fixed[n] for n in variant.names if n in fixed}
        )
        optimum = search_regression(problem)
        statistics = ScoreStatistics.of(variant, problem, optimum.theta)
        has_maximum = statistics.inverse_information(variant, problem, optimum) is not None
        if is_general := not found:
            general, can_test = problem.likelihood, can_test and has_maximum
            if has_maximum and are_frequencies(response.weights) and name != "negbinom":
                scale, df = statistics.scale(variant, fixed)
        is_tested = can_test and has_maximum and not is_general
        is_tested = is_tested and _is_special_case(next(iter(rivals.values())), family)
        is_tested = is_tested and _contains(general, problem.likelihood, optimum.theta)
        found[name] = problem.size, -optimum.loss, optimum.converged, has_maximum, is_tested
    return _table(found, scale, df, unit, response.weights.sum())


@np.errstate(all="ignore")
def compare_fits(fits: Mapping[str, Any]) -> pd.DataFrame:
    """The same table from fits with random effects or smooths, of which the first is general.

    Smooths are not nested in each other, so with them there are no tests.
    """
    general, *_ = fits.values()
    can_test = general.converged and not (general._layout.blocks.smooths or general._fixed_values)
    # A gamma's q is its sigma, so it is no generalized gamma of one q if sigma differs by row.
    varies = "sigma" in general._layout.formulas or "weights" in general._fitted_rows.offsets
    found = {}
    for name, fit in fits.items():
        is_nested = _is_special_case(general._layout.base, fit._layout.base)
        is_nested = is_nested and not (name == "gamma" and varies)
        is_tested = can_test and fit.converged and fit is not general and is_nested
        found[name] = fit._free_count, fit.log_likelihood, fit.converged, fit._has_errors, is_tested
    return _table(found, 1, np.inf, general._calibration.weight_unit, general.nobs)


def _table(
    found: dict[str, Any], scale: float, df: float, unit: float, nobs: float
) -> pd.DataFrame:
    columns = ["k", "log_likelihood", "converged", "has_maximum", "is_tested"]
    table = pd.DataFrame.from_dict(found, "index", columns=columns)
    size, value = table["k"], table["log_likelihood"]
    ratio = (2 * (value.iloc[0] - value)).where(table.pop("is_tested"))
    pvalue = joint_pvalue(ratio / scale, extra := size.iloc[0] - size, df)
    if table.index[0] == "negbinom":  # the Poisson is on its boundary (Self and Liang 1987)
        pvalue = np.where(extra == 1, np.where(ratio < 1e-6, 1, pvalue / 2), np.nan)
    is_ranked, converged = table.pop("has_maximum"), table.pop("converged")
    table = table.assign(
        aic=2 * size - 2 * value / unit,
        bic=np.log(nobs / unit) * size - 2 * value / unit,
        lr=ratio,
        p_value=pvalue,
        converged=converged,
    )
    return table.loc[ranked(table.assign(converged=is_ranked)).index].rename_axis("family")


def _is_special_case(general: Family, other: Family) -> bool:
    return general.support == "count" or all(
        isinstance(family, GeneralizedGamma) for family in (general, other)
    )


def _contains(general: Any, special: Any, theta: Floats) -> bool:
    """Whether the general model can give every row the q that the special case gives it."""
    if "q" not in general.family.parameters:
        return True
    base, eta = special.family.unwrapped(special.predictors.eta(theta))
    for name, values in zip(("sigma", "q"), base.unpack(eta)[1:], strict=True):
        values = values - general.predictors.offsets.get(name, 0)
        nearest = general.predictors.matrices[name] @ general.project(name, values)
        if not np.allclose(nearest, values, rtol=1e-6, atol=1e-6):
            return False
    return True
