"""The log-density, the log tails and their inverse, for any distribution that a wrapper is given.

A class of ours may define `_log_density`, `_log_tails` and `_quantile_of_log`. NumPyro's classes
are registered: those that wrap another in `_compound`, and the rest in `_closed_forms`.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, FoldedDistribution, TransformedDistribution

from jgamma._numerics.logs import log1p
from jgamma.distributions import _bases
from jgamma.distributions._family import StatsDistribution
from jgamma.distributions._mixtures import Mixture, log_average, log_sum
from jgamma.distributions._special_cases import as_family

LogTails: TypeAlias = tuple[Array, Array]


@functools.singledispatch
def log_tails(base: Distribution, x: Array) -> LogTails:
    """Log P[X <= x] and log P[X > x]. A base with no log tails falls back on its `cdf`."""
    if hasattr(base, "_log_tails"):
        return base._log_tails(x)

    def inside(x: Array) -> LogTails:
        if hasattr(base, "log_cdf") and hasattr(base, "log_sf"):
            return base.log_cdf(x), base.log_sf(x)
        try:
            cdf = base.cdf(x)
        except NotImplementedError:
            raise NotImplementedError(
                f"censoring and truncation need the base's cdf, and {type(base).__name__} has none"
            ) from None
        return guarded_log(cdf), guarded_log(1 - cdf)

    return within_support(base, x, inside)


@functools.singledispatch
def quantile_of_log(base: Distribution, log_p: Array, upper: Array) -> Array:
    """The x whose upper or lower tail is exp(log_p), for finite log_p < 0.

    It raises NotImplementedError if there is no formula; `_intervals` then solves for x.
    """
    if hasattr(base, "_quantile_of_log"):
        return base._quantile_of_log(log_p, upper)
    if _bases.is_discrete(base):  # NumPyro's `icdf` of counts does not invert the steps
        raise NotImplementedError
    try:
        return base.icdf(jnp.where(upper, -jnp.expm1(log_p), jnp.exp(log_p)))
    except ImportError as error:  # NumPyro leaves some quantiles to TensorFlow Probability
        raise NotImplementedError from error


def log_prob_where(base: Distribution, x: Array, mask: Array) -> Array:
    """The log-density where `mask` holds. Other values never reach the base, nor its gradient."""
    base = as_family(_bases.unwrap(base))
    if isinstance(base, Mixture):
        return log_average(base, log_prob_where, x, mask)
    if isinstance(base, StatsDistribution):
        return base.log_prob(jnp.where(mask, x, _bases.feasible_point(base, x)))
    low, high = _bases.ends(base)
    outside = (x < low) | (x > high) | jnp.isinf(x)
    if _bases.is_discrete(base):
        outside |= x > jnp.floor(x)
    inner = log_density(base, jnp.where(mask & ~outside, x, _bases.feasible_point(base, x)))
    return jnp.where(outside, -jnp.inf, inner)


@functools.singledispatch
def log_density(base: Distribution, x: Array) -> Array:
    """The log-density between the ends of the support. In a gap between them it may be -inf."""
    everywhere = jnp.asarray(True)
    if isinstance(base, FoldedDistribution):
        sides = [log_prob_where(base.base_dist, side, everywhere) for side in (x, -x)]
        return log_sum(jnp.stack(sides), axis=0)
    if _bases.is_plain_transform(base) and type(base).log_prob is TransformedDistribution.log_prob:
        log_jacobian = jnp.zeros_like(x)
        for transform in reversed(base.transforms):
            x, image = transform.inv(x), x
            log_jacobian += transform.log_abs_det_jacobian(x, image)
        return log_prob_where(base.base_dist, x, everywhere) - log_jacobian
    return getattr(base, "_log_density", base.log_prob)(x)


def within_support(base: Distribution, x: Array, inside: Callable[[Array], LogTails]) -> LogTails:
    """The log tails at any x, from a formula that holds strictly inside the support."""
    low, high = _bases.half_open_ends(base, x)
    x = jnp.floor(x) if _bases.is_discrete(base) else x
    below, above = x <= low, x >= high
    log_cdf, log_sf = inside(jnp.where(below | above, _bases.feasible_point(base, x), x))
    return (
        jnp.where(below, -jnp.inf, jnp.where(above, 0, log_cdf)),
        jnp.where(below, 0, jnp.where(above, -jnp.inf, log_sf)),
    )


def from_smaller_tail(log_cdf: Array, log_sf: Array) -> LogTails:
    """The log tails, with the larger recomputed from the smaller so that it keeps its digits."""
    return from_one_tail(jnp.where(log_cdf < log_sf, log_cdf, log_sf), upper=~(log_cdf < log_sf))


def from_one_tail(log_tail: Array, upper: Array) -> LogTails:
    """Both log tails, from the upper or the lower one, which must not be near 1."""
    other = log1p(-jnp.exp(log_tail))
    return jnp.where(upper, other, log_tail), jnp.where(upper, log_tail, other)


def guarded_log(p: Array) -> Array:
    """Log p, with a zero gradient at p = 0."""
    return jnp.where(p <= 0, -jnp.inf, jnp.log(jnp.where(p <= 0, 1, p)))
