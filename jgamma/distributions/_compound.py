"""Log tails and quantiles of NumPyro's classes that are made from other distributions."""

from typing import TypeAlias

import jax.numpy as jnp
import numpyro.distributions as npd
from jax import Array
from numpyro.distributions.discrete import ZeroInflatedProbs

from jgamma.distributions import _bases, _intervals
from jgamma.distributions._mixtures import Mixture, log_average, log_sum
from jgamma.distributions._tails import (
    LogTails,
    from_smaller_tail,
    guarded_log,
    log_tails,
    quantile_of_log,
    within_support,
)

_ExpandedOrMasked: TypeAlias = npd.ExpandedDistribution | npd.MaskedDistribution
_Truncation: TypeAlias = (
    npd.LeftTruncatedDistribution
    | npd.RightTruncatedDistribution
    | npd.TwoSidedTruncatedDistribution
    | npd.LeftTruncatedGamma
    | npd.RightTruncatedGamma
    | npd.TwoSidedTruncatedGamma
)


@log_tails.register
def _unwrapped_tails(base: _ExpandedOrMasked, x: Array) -> LogTails:
    return log_tails(base.base_dist, x)


@quantile_of_log.register
def _unwrapped_quantile(base: _ExpandedOrMasked, log_p: Array, upper: Array) -> Array:
    return quantile_of_log(base.base_dist, log_p, upper)


@log_tails.register
def _mixture_tails(base: Mixture, x: Array) -> LogTails:
    return from_smaller_tail(*log_average(base, log_tails, x))


@log_tails.register
def _zero_inflated_tails(base: ZeroInflatedProbs, x: Array) -> LogTails:
    def inside(x: Array) -> LogTails:
        log_cdf, log_sf = log_tails(base.base_dist, x)
        kept = jnp.log1p(-base.gate)
        return from_smaller_tail(
            jnp.logaddexp(guarded_log(base.gate), kept + log_cdf), kept + log_sf
        )

    return within_support(base, x, inside)


@log_tails.register
def _folded_tails(base: npd.FoldedDistribution, x: Array) -> LogTails:
    def inside(x: Array) -> LogTails:
        x = jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, _bases.batch_shape(base.base_dist)))
        far = jnp.full_like(x, jnp.inf)
        left, middle, right = _intervals.log_mass(
            base.base_dist, jnp.stack([-far, -x, x]), jnp.stack([-x, x, far])
        )
        return from_smaller_tail(middle, log_sum(jnp.stack([left, right]), axis=0))

    return within_support(base, x, inside)


@quantile_of_log.register
def _folded_quantile(base: npd.FoldedDistribution, log_p: Array, upper: Array) -> Array:
    """Raise, so that the caller bisects: unlike its parent class, a fold is not monotone."""
    raise NotImplementedError


@log_tails.register
def _transformed_tails(base: npd.TransformedDistribution, x: Array) -> LogTails:
    increasing = _bases.is_increasing(base)

    def inside(x: Array) -> LogTails:
        for transform in reversed(base.transforms):
            x = transform.inv(x)
        below, above = log_tails(base.base_dist, x)
        return jnp.where(increasing, below, above), jnp.where(increasing, above, below)

    return within_support(base, x, inside)


@quantile_of_log.register
def _transformed_quantile(base: npd.TransformedDistribution, log_p: Array, upper: Array) -> Array:
    log_p, upper = jnp.broadcast_arrays(log_p, upper == _bases.is_increasing(base))
    x = quantile_of_log(base.base_dist, log_p, upper)
    for transform in base.transforms:
        x = transform(x)
    return x


@log_tails.register
def _truncation_tails(base: _Truncation, x: Array) -> LogTails:
    return _intervals.log_tails_within(base.base_dist, *_bases.ends_like(base, x), x)


@quantile_of_log.register
def _truncation_quantile(base: _Truncation, log_p: Array, upper: Array) -> Array:
    low, high = _bases.ends_like(base, log_p)
    return _intervals.quantile_within(base.base_dist, low, high, log_p, upper)
