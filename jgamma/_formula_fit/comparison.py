"""Fitting every family to the same data, for `RegressionFit.compare`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jgamma._data import Response
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._formula_fit.standard_errors import ScoreStatistics, positive_part
from jgamma._inference import are_frequencies, joint_pvalue, ranked, weight_unit
from jgamma._numerics.arrays import Floats
from jgamma._regression import FAMILIES, RegressionLikelihood, search_regressions


def compare_families(
    layout: RegressionLayout, rows: DesignRows, response: Response, fixed: dict[str, float]
) -> pd.DataFrame:
    """A row for each family, fitted with whichever of the formulas and fixed values it takes."""
    found, params, has_maximum = {}, {}, {}
    unit = weight_unit(response.weights)
    scale, df = unit, np.inf
    for name in layout.families:
        variant = replace(layout, family=FAMILIES[name])
        parts = variant.parts(rows, response, {n: fixed[n] for n in variant.names if n in fixed})
        likelihood = positive_part(parts.positive)
        (positive,) = search_regressions([parts.positive])
        optimum, has_maximum[name] = parts.optimum(positive), bool(positive.converged)
        params[name] = variant.family.row_params(
            likelihood.matrices, positive.theta, likelihood.offsets
        )
        found[name] = parts.whole().size, -optimum.loss, optimum.converged
        if name == "gengamma":
            general = likelihood
            if positive.converged and are_frequencies(response.weights):
                scale, df = variant.likelihood_scale(
                    ScoreStatistics.of(parts.positive, positive.theta).dispersion, fixed
                )
    table = pd.DataFrame.from_dict(found, "index", columns=["k", "log_likelihood", "converged"])
    size, value = table["k"], table["log_likelihood"]
    # With sigma or q fixed, a special case may not be nested in the general model.
    fixes_only_mu = set(fixed) <= set(replace(layout, family=FAMILIES["exponential"]).names)
    is_tested = [
        fixes_only_mu
        and has_maximum[name]
        and has_maximum["gengamma"]
        and _contains(general, params[name])
        for name in found
    ]
    ratio = (2 * (value["gengamma"] - value)).where(
        np.array(is_tested) & (table.index != "gengamma")
    )
    table = table.assign(
        aic=2 * size - 2 * value / unit,
        lr=ratio,
        p_value=joint_pvalue(ratio / scale, size["gengamma"] - size, df),
        converged=table.pop("converged"),
    )
    # The zeros are the same in every family, so only the positive part's convergence counts.
    order = ranked(table.assign(converged=pd.Series(has_maximum))).index
    return table.loc[order].rename_axis("family")


def _contains(general: RegressionLikelihood, params: Floats) -> bool:
    """Whether the general model can give every row these parameters."""
    theta = np.concatenate([general.project_predictor(i, row) for i, row in enumerate(params)])
    nearest = general.family.row_params(general.matrices, theta, general.offsets)
    return bool(np.allclose(nearest, params, rtol=1e-6, atol=1e-6))
