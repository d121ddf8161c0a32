"""A posterior in ArviZ's form."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jgamma._compile import padded, repeated
from jgamma._inference.likelihood import Likelihood
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats

_BLOCK = 100
_DIMENSIONS = ("chain", "draw", "row")


def pointwise_at(problem: Problem, z: Floats, rows: np.ndarray) -> Floats:
    """The terms of the log-likelihood for these rows of the data, a row of them for each z."""
    places = (np.cumsum(problem.used) - 1)[rows]
    blocks = (padded(z[i : i + _BLOCK], least=_BLOCK) for i in range(0, len(z), _BLOCK))
    return np.vstack([_terms(problem.likelihood, block)[:, places] for block in blocks])[: len(z)]


def as_arviz(
    draws: Mapping[str, Floats], statistics: Mapping[str, Any], terms: Floats, rows: np.ndarray
) -> Any:
    """An InferenceData before ArviZ 1, and since then a DataTree."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ; run pip install arviz") from error
    # A DataTree takes a slash for a path, and no variable may have the name of a dimension.
    posterior = {
        name.replace("/", "\N{DIVISION SLASH}") + "_" * (name in _DIMENSIONS): values
        for name, values in draws.items()
    }
    outcome = "y" + "_" * ("y" in posterior)
    groups = {
        "posterior": posterior,
        "sample_stats": statistics,
        "log_likelihood": {outcome: terms},
    }
    layout = {"coords": {"row": rows}, "dims": {outcome: ["row"]}}
    build: Any = arviz.from_dict
    if arviz.__version__.startswith("0."):
        return build(**groups, **layout)
    return build(groups, **layout)


@repeated
def _terms(likelihood: Likelihood, z: Array) -> Array:
    return jax.lax.map(likelihood.pointwise, z)
