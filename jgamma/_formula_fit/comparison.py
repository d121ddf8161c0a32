"""The families side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jgamma._data import Response
from jgamma._formula_fit.errors import Residuals, positive_part
from jgamma._formula_fit.layout import DesignRows, Layout
from jgamma._inference import are_frequencies, joint_pvalue, ranked, weight_unit
from jgamma._numerics.arrays import Floats
from jgamma._regression import FAMILIES, Regression, search_regressions


def compare_families(
    layout: Layout, rows: DesignRows, times: Response, fixed: dict[str, float]
) -> pd.DataFrame:
    """A row for each family, with those of the formulas and the fixed parameters that it takes."""
    found, params, has_maximum = {}, {}, {}
    unit = weight_unit(times.weights)
    scale, df = unit, np.inf
    for name in layout.families:
        own = replace(layout, family=FAMILIES[name])
        parts = own.parts(rows, times, {n: fixed[n] for n in own.names if n in fixed})
        likelihood, (positive,) = (
            positive_part(parts.positive),
            search_regressions([parts.positive]),
        )
        optimum, has_maximum[name] = parts.optimum(positive), bool(positive.converged)
        params[name] = own.family.row_params(likelihood.matrices, positive.z, likelihood.offsets)
        found[name] = parts.whole().size, -optimum.loss, optimum.converged
        if name == "gengamma":
            general = likelihood
            if positive.converged and are_frequencies(times.weights):
                scale, df = own.likelihood_scale(
                    Residuals.of(parts.positive, positive.z).dispersion, fixed
                )
    table = pd.DataFrame.from_dict(found, "index", columns=["k", "log_likelihood", "converged"])
    size, value = table["k"], table["log_likelihood"]
    # With sigma or q held, a special case may have a value that the general model may not.
    on_mu = set(fixed) <= set(replace(layout, family=FAMILIES["exponential"]).names)
    is_tested = [
        on_mu and has_maximum[name] and has_maximum["gengamma"] and _contains(general, params[name])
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
    # The zeros are the same in every family, so their lack of a maximum leaves the order.
    return table.loc[ranked(table.assign(converged=pd.Series(has_maximum))).index].rename_axis(
        "family"
    )


def _contains(general: Regression, params: Floats) -> bool:
    """Whether the general model can give every row these parameters."""
    theta = np.concatenate([general.matching(role, values) for role, values in enumerate(params)])
    nearest = general.family.row_params(general.matrices, theta, general.offsets)
    return bool(np.allclose(nearest, params, rtol=1e-6, atol=1e-6))
