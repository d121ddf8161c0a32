"""The five families side by side."""

import numpy as np
import pandas as pd
import scipy.stats

from jgamma.survival._layout import FAMILIES
from jgamma.survival._problem import Problem
from jgamma.survival._search import search


def compare_families(general: Problem) -> pd.DataFrame:
    """Each family with those of the generalized gamma's formulas that it takes."""
    problems = {name: general.as_family(name, len(kind.roles)) for name, kind in FAMILIES.items()}
    summits = {name: search(problem)[0] for name, problem in problems.items()}
    size = pd.Series({name: len(summit.loss.z) for name, summit in summits.items()})
    value = pd.Series({name: -summit.loss.value * general.unit for name, summit in summits.items()})
    nested = [
        name != "gengamma" and _contains(general, problem.params(summits[name].loss.z))
        for name, problem in problems.items()
    ]
    ratio = (2 * (value["gengamma"] - value)).where(np.array(nested))
    columns = {
        "k": size,
        "log_likelihood": value,
        "aic": 2 * size - 2 * value,
        "lr": ratio,
        "p_value": scipy.stats.chi2.sf(ratio, size["gengamma"] - size),
        "converged": [summit.converged for summit in summits.values()],
    }
    return pd.DataFrame(columns).rename_axis("family").sort_values("aic")


def _contains(general: Problem, params: np.ndarray) -> bool:
    """Whether the general model can give every row these parameters."""
    z = np.concatenate([general.constant(role, values) for role, values in enumerate(params)])
    return bool(np.allclose(general.params(z), params, rtol=1e-6, atol=1e-6))
