"""The priors that a user gives: their checks, supports, densities and printed descriptions.

NumPyro declares only the support of a transformed distribution's last step, and of a mixture's
first component, so supports and densities come from `jgamma.distributions`. That and NumPyro are
imported on first use, since NumPyro takes a second to load.
"""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jgamma._compile import analysis_settings
from jgamma._inference.likelihood import pytree, static
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief

# NumPyro keeps these arguments under other names.
_ATTRIBUTES = {"base_distribution": "base_dist", "transform": "_inv"}
_DRAWS, _QUANTILES = 4096, 128


def read_priors(priors: Mapping[str, Any] | None, problem: Problem) -> dict[str, Any]:
    """The user's distributions, in the order of the parameters."""
    if priors is None:
        return {}
    import numpyro.distributions as npd

    if not isinstance(priors, Mapping):
        raise ValueError(
            f"priors must be a dict from names to distributions, but is {brief(priors)}"
        )
    for name, prior in priors.items():
        if name not in problem.names:
            raise ValueError(
                f"priors names {name!r}, but the parameters are {brief(list(problem.names))}"
            )
        if name in problem.fixed:
            raise ValueError(f"priors names {name!r}, which this fit holds fixed; leave it out")
        if not isinstance(prior, npd.Distribution):
            raise ValueError(
                f"priors[{name!r}] must be from NumPyro or jgamma.distributions, such as "
                f"numpyro.distributions.Normal(0, 1), but is {brief(prior)}"
            )
        if prior.shape() != () or any(map(_has_point_mass, _components(prior))):
            raise ValueError(
                f"priors[{name!r}] must be a continuous distribution of one number, with no mass "
                "at any single point; to fix a parameter at a value, fit with fixed="
            )
    return {name: priors[name] for name in problem.names if name in priors}


def support_of(prior: Any) -> Floats:
    """The intervals that make up the support, as rows of (low, high) in rising order."""
    from jgamma.distributions._bases import intervals

    with analysis_settings():
        ends = np.array(intervals(prior), float)
    low, high = ends[ends[:, 0].argsort()].T
    high = np.maximum.accumulate(high)
    is_gap = low[1:] > high[:-1]
    return np.column_stack([low[np.r_[True, is_gap]], high[np.r_[is_gap, True]]])


def landmarks_of(prior: Any) -> Floats | None:
    """Points that locate the modes of a mixture prior: quantiles and the ends of its support.

    It is None for a prior that contains no mixture.
    """
    if not any(hasattr(part, "mixing_distribution") for part in _parts(prior)):
        return None
    points = support_of(prior).ravel()
    with contextlib.suppress(NotImplementedError), analysis_settings():  # some cannot be sampled
        draws = jax.jit(lambda key: prior.sample(key, (_DRAWS,)))(jax.random.key(0))
        points = np.r_[points, np.sort(draws)[:: _DRAWS // _QUANTILES]]
    return points[np.isfinite(points)]


def as_argument(prior: Any) -> Any:
    """The prior as a pytree for a compiled program, in float64.

    A class of the user's may depend on more than its leaves, so it is traced afresh in each run.
    """
    libraries = {type(part).__module__.partition(".")[0] for part in _parts(prior)}
    if libraries <= {"numpyro", "jgamma"}:
        return jax.tree.map(_in_float64, prior)
    return _Closure(lambda: prior)


def log_density(argument: Any, x: Array) -> Array:
    """The log-density of a prior from `as_argument`, which is -inf outside its support."""
    from jgamma.distributions._bases import mask
    from jgamma.distributions._tails import log_prob_where

    prior = argument.prior() if isinstance(argument, _Closure) else argument
    value = log_prob_where(prior, x, jax.numpy.asarray(True))
    # In NumPyro, a masked prior is flat.
    return jax.numpy.where(mask(prior), value, 0)


def describe(value: Any) -> str:
    """A distribution, or one of its arguments, as it would be written in code."""
    from numpyro.distributions import MaskedDistribution

    if isinstance(value, MaskedDistribution):
        return f"{describe(value.base_dist)}.mask({bool(value._mask)})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value))}]"
    if isinstance(value, int | float | np.generic | np.ndarray | Array):
        return describe(np.asarray(value).tolist()) if np.ndim(value) else f"{float(value):.6g}"
    if not _is_part(value):
        return repr(getattr(value, "base_constraint", value))
    words, by_position = [], True
    for name, argument in _arguments(value).items():
        # A number that follows a distribution, such as a bound, needs its name.
        is_number = not (_is_part(argument) or isinstance(argument, list))
        if argument is not None:
            words.append(("" if by_position or not is_number else f"{name}=") + describe(argument))
        by_position &= is_number and argument is not None
    return f"{type(value).__name__.lstrip('_')}({', '.join(words)})"


@pytree
class _Closure:
    prior: Callable[[], Any] = static()


def _arguments(part: Any) -> dict[str, Any]:
    """The arguments that define a distribution or a transform; None for any that it lacks."""
    names = inspect.signature(type(part)).parameters.keys()
    omitted = {"validate_args", "domain", "batch_shape", "event_shape"}
    found = {
        n: getattr(part, n, getattr(part, _ATTRIBUTES.get(n, n), None))
        for n in names
        if n not in omitted
    }
    return {name: x for name, x in found.items() if name != "support" or len(found) == 1}


def _is_part(value: Any) -> bool:
    from numpyro.distributions import Distribution, transforms

    return isinstance(value, Distribution | transforms.Transform)


def _parts(value: Any) -> Iterator[Any]:
    """The value itself and every distribution and transform inside it."""
    if _is_part(value):
        yield value
        # A transform refers to its inverse once that has been used, and the inverse to it.
        is_inverse = type(value).__name__ == "_InverseTransform"
        value = [x for name, x in vars(value).items() if name != "_inv" or is_inverse]
    if isinstance(value, list | tuple):
        for each in value:
            yield from _parts(each)


def _components(prior: Any) -> list[Any]:
    """The distributions inside a prior, except the mixing distributions of mixtures."""
    parts = [part for part in _parts(prior) if hasattr(part, "log_prob")]
    weights = {id(getattr(part, "mixing_distribution", None)) for part in parts}
    return [part for part in parts if id(part) not in weights]


def _has_point_mass(prior: Any) -> bool:
    from numpyro.distributions import Delta

    # Hurdles and zero inflation have a gate.
    return isinstance(prior, Delta) or hasattr(prior, "gate") or prior.support.is_discrete


def _in_float64(leaf: Any) -> Any:
    array = np.asarray(leaf)
    return array.astype(np.float64) if array.dtype.kind in "fiu" else array
