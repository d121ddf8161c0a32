"""A posterior in ArviZ's form."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jgamma._compile import compile_optimized, padded
from jgamma._inference.likelihood import Likelihood
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats

_BLOCK = 100
# A few rows with large weights could otherwise fill the memory.
_MAX_TERMS = 2**28
_DIMENSIONS = ("chain", "draw", "row")


def pointwise_at(problem: Problem, theta: Floats, scored: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Each observation's log-likelihood at each draw of theta, and the observations' labels.

    A scored row of weight w is w observations.
    """
    rows = np.flatnonzero(scored)
    places, weights = (np.cumsum(problem.used) - 1)[rows], problem.likelihood.weights
    counts = np.ones(len(rows)) if weights is None else weights[places]
    remedy = "to_arviz(log_likelihood=False) gives the draws alone"
    if (counts % 1).any():
        raise ValueError(
            "weights that are not whole do not count observations, so there is none to leave out "
            f"for arviz.loo; {remedy}"
        )
    if counts.max() > 1 and counts.sum() * len(theta) > _MAX_TERMS:
        raise ValueError(
            f"the weights count {counts.sum():.0f} observations, whose terms at {len(theta)} draws "
            f"would take over {_MAX_TERMS >> 27} GB; {remedy}"
        )
    each = np.repeat(np.arange(len(rows)), counts.astype(int))
    terms = np.empty((len(theta), len(each)))
    for start in range(0, len(theta), _BLOCK):
        block = theta[start : start + _BLOCK]
        weighted = _terms(problem.likelihood, padded(block, least=_BLOCK))[: len(block)]
        terms[start : start + _BLOCK] = weighted[:, places[each]] / counts[each]
    return terms, rows[each] if counts.max() == 1 else np.arange(len(each))


def as_arviz(
    draws: Mapping[str, Floats],
    statistics: Mapping[str, Any],
    terms: tuple[Floats, np.ndarray] | None,
) -> Any:
    """An `InferenceData` before ArviZ 1, and a `DataTree` since."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ; run pip install arviz") from error
    # A DataTree takes a slash for a path, and no variable may have the name of a dimension.
    posterior = {
        name.replace("/", "\N{DIVISION SLASH}") + ("_" if name in _DIMENSIONS else ""): values
        for name, values in draws.items()
    }
    groups, layout = {"posterior": posterior, "sample_stats": statistics}, {}
    if terms is not None:
        outcome = "y_" if "y" in posterior else "y"
        values, labels = terms
        groups["log_likelihood"] = {outcome: values}
        layout = {"coords": {"row": labels}, "dims": {outcome: ["row"]}}
    build: Any = arviz.from_dict
    if arviz.__version__.startswith("0."):
        return build(**groups, **layout)
    return build(groups, **layout)


@compile_optimized
def _terms(likelihood: Likelihood, theta: Array) -> Array:
    return jax.lax.map(likelihood.pointwise, theta)
