"""The CRPS and the limited mean of the generalized inverse normal, one side of 0 at a time.

The quantile function all but jumps across the gap at 0, so no quadrature may cross it.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jgamma.stats import _scores
from jgamma.stats._inverse_normal import moments
from jgamma.stats._inverse_normal.distribution import InverseNormal


def _crps(dist: InverseNormal, x: Array) -> Array:
    """The halves' weighted scores, less the product of the weights times their scores of 0."""
    halves, weights = _halves(dist, x)
    at = jnp.stack([jnp.where(jnp.isfinite(x), x, 1), jnp.zeros_like(x)])
    at = jnp.expand_dims(at, tuple(range(1, weights.ndim - x.ndim + 1)))
    of_x, of_zero = _scores.crps(
        at, halves.quantile_of_log, _scores.depth_of(*halves.log_tails(at))
    )
    value = (weights * of_x).sum(axis=0)
    if len(weights) == 2:
        value -= weights[0] * weights[1] * of_zero.sum(axis=0)
    diverges = jnp.isinf(x) | dist.moment_diverges(0.5)
    return dist.nan_if_invalid(jnp.where(diverges, jnp.inf, value), x)


def _limited_mean(dist: InverseNormal, x: Array) -> Array:
    """E[min(Z, x)], which is -inf if there is a negative half without a mean."""
    (halves, weights), at = _halves(dist, x), jnp.where(jnp.isfinite(x), x, 1)
    each = _scores.limited_mean(at, halves.quantile_of_log, halves.log_tails(at))
    diverges = dist.moment_diverges(1) & (dist.log_weights[0] > -jnp.inf)
    value = jnp.where(diverges, -jnp.inf, (weights * each).sum(axis=0))
    value = jnp.where(jnp.isfinite(x), value, jnp.where(x > 0, moments.mean(dist), x))
    return dist.nan_if_invalid(value, x)


class Scored(InverseNormal):
    """The distribution with both as methods, which the families' templates call."""

    crps, limited_mean = _crps, _limited_mean


def _halves(dist: InverseNormal, x: Array) -> tuple[InverseNormal, Array]:
    """The one or two truncated distributions and their weights, on a new first axis."""
    rank = max(x.ndim, dist.valid.ndim)

    def aligned(pairs: Array) -> Array:
        return jnp.expand_dims(pairs, tuple(range(1, rank + 2 - pairs.ndim)))

    log_weights = aligned(dist.log_weights)
    halves = jax.tree.map(lambda pairs: aligned(pairs)[None], dist.halves)
    if len(dist.halves.tilt) == 1:
        return dist._replace(halves=halves, log_weights=log_weights[:, None]), jnp.ones_like(
            log_weights[:1]
        )
    sides = jnp.log(jnp.eye(2, dtype=x.dtype)).reshape(2, 2, *[1] * rank)
    return dist._replace(halves=halves, log_weights=sides), jnp.exp(log_weights)
