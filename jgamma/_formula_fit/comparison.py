"""The families side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from jgamma._data import Times
from jgamma._formula_fit.layout import Layout, Rows
from jgamma._numerics.arrays import Floats
from jgamma._regression import FAMILIES, Regression, search_regressions


def compare_families(
    layout: Layout, rows: Rows, times: Times, fixed: dict[str, float]
) -> pd.DataFrame:
    """A row for each family, with those of the formulas and the fixed parameters that it takes."""
    likelihoods, found, params = {}, {}, {}
    for name in layout.families:
        own = replace(layout, family=FAMILIES[name])
        parts = own.parts(rows, times, {n: fixed[n] for n in own.names if n in fixed})
        likelihood, (positive,) = parts.positive.likelihood, search_regressions([parts.positive])
        assert isinstance(likelihood, Regression)
        likelihoods[name], optimum = likelihood, parts.optimum(positive)
        params[name] = own.family.row_params(likelihood.matrices, positive.z)
        found[name] = parts.whole().size, -optimum.loss, optimum.converged
    table = pd.DataFrame.from_dict(found, "index", columns=["k", "log_likelihood", "converged"])
    size, value = table["k"], table["log_likelihood"]
    # With sigma or q held, a special case may have a value that the general model may not.
    on_mu = set(fixed) <= set(replace(layout, family=FAMILIES["exponential"]).names)
    nested = [on_mu and _contains(likelihoods["gengamma"], params[name]) for name in found]
    ratio = (2 * (value["gengamma"] - value)).where(np.array(nested) & (table.index != "gengamma"))
    table = table.assign(
        aic=2 * size - 2 * value,
        lr=ratio,
        p_value=scipy.special.chdtrc(size["gengamma"] - size, np.maximum(ratio, 0)),
        converged=table.pop("converged"),
    )
    return table.rename_axis("family").sort_values("aic")


def _contains(general: Regression, params: Floats) -> bool:
    """Whether the general model can give every row these parameters."""
    z = np.concatenate([general.nearest(role, values) for role, values in enumerate(params)])
    return bool(
        np.allclose(general.family.row_params(general.matrices, z), params, rtol=1e-6, atol=1e-6)
    )
