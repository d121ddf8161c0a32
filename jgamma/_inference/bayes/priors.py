"""The default priors of a model's parameters, and reading those that a user puts in their place."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats

# In natural steps of a coordinate, where its model says nothing more.
_VAGUE = 5.0


class DefaultPrior(NamedTuple):
    """A normal distribution for ``weights @ z``, the quantity that stands for one parameter.

    The parameter must move with its quantity while those of the others stay, so that a prior on
    the parameter itself can take this one's place.
    """

    quantity: str
    weights: Floats
    mean: float
    deviation: float

    def __str__(self) -> str:
        return f"{self.quantity} ~ Normal({self.mean:z.3g}, {self.deviation:.3g})"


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
    """Priors for the coefficients ``basis @ z[part]`` of the linear predictor ``design @ z[part]``.

    The intercept's is on the predictor at the mean covariates. A slope's is on the `effect` of one
    standard deviation of its column, or of half the step in a column with two values. So none
    depends on a covariate's unit or origin.
    """
    columns = design @ np.linalg.inv(basis)
    centres = np.average(columns, axis=0, weights=weights)
    spreads = np.sqrt(np.average((columns - centres) ** 2, axis=0, weights=weights))
    low, high = columns.min(axis=0), columns.max(axis=0)
    is_constant = spreads <= 1e-9 * np.abs(centres)
    is_binary = (np.minimum(columns - low, high - columns) <= 1e-9 * (high - low)).all(axis=0)
    spreads = np.where(is_binary, (high - low) / 2, spreads)
    # Without an intercept, the other coefficients have to make up the level.
    levels = basis @ np.linalg.lstsq(design, np.full(len(design), mean))[0]
    rows = np.zeros((len(basis), size))
    rows[:, part] = basis
    priors = {}
    for j, name in enumerate(names):
        if is_constant[j]:
            where = " at the mean covariates" * (len(names) > 1)
            priors[name] = DefaultPrior(predictor + where, centres @ rows, mean, deviation)
        elif is_constant.any():
            priors[name] = DefaultPrior(name, rows[j], 0.0, effect / spreads[j])
        else:
            priors[name] = DefaultPrior(
                name, rows[j], levels[j], max(effect, deviation) / spreads[j]
            )
    return priors


def read_priors(priors: Mapping[str, Any] | None, problem: Problem) -> dict[str, Any]:
    """The user's distributions, in the order of the parameters."""
    if priors is None:
        return {}
    from numpyro.distributions import Distribution

    if not isinstance(priors, Mapping):
        raise ValueError(f"priors must be a dict from names to distributions, but is {priors!r}")
    for name, prior in priors.items():
        if name not in problem.names:
            raise ValueError(f"priors names {name!r}, but the parameters are {list(problem.names)}")
        if name in problem.fixed:
            raise ValueError(f"priors names {name!r}, which this fit holds fixed; leave it out")
        if not isinstance(prior, Distribution):
            raise ValueError(
                f"priors[{name!r}] must be from NumPyro or jgamma.distributions, such as "
                f"numpyro.distributions.Normal(0, 1), but is {prior!r}"
            )
        if prior.shape() != () or prior.support.is_discrete:
            raise ValueError(f"priors[{name!r}] must be a continuous distribution of one number")
    return {name: priors[name] for name in problem.names if name in priors}


def support_of(prior: Any) -> tuple[float, float]:
    """The ends of a distribution's support."""
    ends = ("lower_bound", -np.inf), ("upper_bound", np.inf)
    with jax.enable_x64(True):
        low, high = (float(np.asarray(getattr(prior.support, *end))) for end in ends)
    return low, high


def describe(prior: Any) -> str:
    """A distribution as it would be written."""
    parts = [describe(base) for base in [getattr(prior, "base_dist", None)] if base is not None]
    values = [vars(prior)[name] for name in prior.arg_constraints if name in vars(prior)]
    numbers = [f"{float(np.asarray(value)):.4g}" for value in values if np.ndim(value) == 0]
    # Many of NumPyro's classes are built on another, which says nothing that their own numbers do.
    is_wrapper = not numbers or "Truncated" in type(prior).__name__
    return f"{type(prior).__name__}({', '.join(parts * is_wrapper + numbers)})"
