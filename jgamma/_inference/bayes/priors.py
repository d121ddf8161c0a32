"""The default priors of a model's parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats

# The standard deviation of `coordinate_priors`, in units of `Subspace.scale`.
_VAGUE = 5.0


class DefaultPrior(NamedTuple):
    """A normal prior on ``weights @ theta``, the quantity that corresponds to one parameter.

    The parameter must change with this quantity when the other parameters' quantities stay fixed. A
    user's prior on the parameter itself can then replace this one.
    """

    quantity: str
    weights: Floats
    mean: float
    deviation: float
    words: str = ""  # that describe it, if the quantity means nothing to users

    def __str__(self) -> str:
        return self.words or f"{self.quantity} ~ Normal({self.mean:z.3g}, {self.deviation:.3g})"


def coordinate_priors(problem: Problem) -> dict[str, DefaultPrior]:
    """A wide prior on each coordinate, around the start of the search."""
    rows = problem.names, np.eye(len(problem.start)), problem.start, problem.subspace.scale
    return {
        name: DefaultPrior(f"the coordinate of {name}", weights, start, _VAGUE * step)
        for name, weights, start, step in zip(*rows, strict=False)
    }


def coefficient_priors(
    names: Sequence[str],
    design: Floats,
    basis: Floats,
    part: slice,
    size: int,
    *,
    predictor: str,
    mean: float,
    deviation: float,
    effect: float,
    weights: Floats | None = None,
) -> dict[str, DefaultPrior]:
    """Priors for a linear predictor ``design @ theta[part]``, by the names of its coefficients.

    The coefficients are ``basis @ theta[part]``. The intercept's prior is Normal(mean, deviation)
    on the predictor at the mean covariates. A slope's is Normal(0, effect / sd), where sd is the
    standard deviation of its column, or half the range of a column with two values. So no prior
    depends on a covariate's unit or origin.
    """
    columns = design @ np.linalg.inv(basis)
    centres = np.average(columns, axis=0, weights=weights)
    sds = np.sqrt(np.average((columns - centres) ** 2, axis=0, weights=weights))
    low, high = columns.min(axis=0), columns.max(axis=0)
    is_constant = sds <= 1e-9 * np.abs(centres)
    is_binary = (np.minimum(columns - low, high - columns) <= 1e-9 * (high - low)).all(axis=0)
    sds = np.where(is_binary, (high - low) / 2, sds)
    # Without an intercept, the other coefficients have to make up the level.
    levels = basis @ np.linalg.lstsq(design, np.full(len(design), mean))[0]
    rows = np.zeros((len(basis), size))
    rows[:, part] = basis
    priors = {}
    for j, name in enumerate(names):
        if is_constant[j]:
            where = " at the mean covariates" if len(names) > 1 else ""
            priors[name] = DefaultPrior(predictor + where, centres @ rows, mean, deviation)
        elif is_constant.any():
            priors[name] = DefaultPrior(name, rows[j], 0.0, effect / sds[j])
        else:
            priors[name] = DefaultPrior(name, rows[j], levels[j], max(effect, deviation) / sds[j])
    return priors
