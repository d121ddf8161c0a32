"""Credible intervals for a gamma, and for a ratio of two."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import check_choice, is_positive
from jgamma._numerics.elementwise import forward_differentiated, jet
from jgamma._numerics.exponentials import exprel, scaled_exp
from jgamma._numerics.logs import log, log1p
from jgamma._numerics.roots import Reading, find_root
from jgamma.stats._positive import PositiveDist

METHODS = ("equal-tailed", "hdi")


def credible_interval(
    dist_of: Callable[[Array], PositiveDist], a: Array, b: Array | float, level: Array, method: str
) -> tuple[Array, Array]:
    """The interval of `dist_of(a)`, whose density is proportional to x^(a - 1) (1 + x/c)^(-a - b).

    A gamma is the limit of infinite b and c.
    """
    check_choice("method", method, METHODS)
    dist = dist_of(a)
    valid = dist.valid & (level > 0) & (level < 1)
    level = jnp.where(valid, level, 0.5)
    if method == "equal-tailed":
        upper = jnp.array([False, True]).reshape(2, *[1] * level.ndim)
        low, high = dist.quantile((1 - level) / 2, upper=upper)
    else:
        # Without a mode inside the support the density only falls, and the interval starts at 0.
        peaked = valid & (a > 1)
        a, b = jnp.where(peaked, a, 2), jnp.where(peaked, b, jnp.where(b > 0, b, 1))
        low, high = _highest_density(dist_of(a), a, b, level)
        # The search cannot pass the largest float, so an end that it leaves there lies beyond.
        high = jnp.where(high > jnp.finfo(high.dtype).max / 2, jnp.inf, high)
        low, high = (
            jnp.where(peaked, low, 0),
            jnp.where(peaked, high, dist.quantile(level, upper=False)),
        )
    return jnp.where(valid, low, jnp.nan), jnp.where(valid, high, jnp.nan)


def _highest_density(dist: PositiveDist, a: Array, b: Array, level: Array) -> Array:
    """The shortest interval. Ends of equal density have a closed form in w = log(high/low)."""
    k, mode = (a - 1) / (a + b), jnp.where(dist.valid, dist.mode(), 1)
    eps = jnp.asarray(jnp.finfo(a.dtype).eps)

    def ends(log_w: Array) -> Array:
        w = jnp.exp(log_w)
        high = k * w + _log_exprel_of_minus(k * w) - _log_exprel_of_minus((1 - k) * w)
        return scaled_exp(mode, jnp.stack([high - w, high]))

    def gap(log_w: Array) -> Array:
        """log(-log(the mass outside)) is nearly straight in log w."""
        log_cdf, log_sf = dist.log_tails(ends(log_w))
        outside = jnp.where(dist.valid, jnp.logaddexp(log_cdf[0], log_sf[1]), -jnp.exp(log_w))
        outside = jnp.where(is_positive(-outside), -outside, jnp.where(outside < -1, 1e30, 1e-30))
        return log(outside) - log(-log1p(-level))

    def solve(gap: Callable[[Array], Array], start: Array) -> Array:
        def read(log_w: Array) -> Reading:
            value, slope = jet(gap, log_w, 1)
            # So far out that the gap is clipped, any rising slope points the right way.
            return Reading(value, jnp.where(slope > 0, slope, 1), jnp.zeros_like(slope), 16 * eps)

        # With no rate these are Newton's steps, which have to get smaller before they may stop.
        return find_root(read, start, start - 40, start + 40, eps ** (1 / 6))

    normal_width = jnp.sqrt(-8 * log1p(-level) * (1 / (a - 1) + 1 / b))
    start = lax.stop_gradient(log(normal_width * jnp.sqrt(level)))
    return ends(lax.custom_root(gap, start, solve, lambda g, y: y / g(jnp.ones_like(y))))


@forward_differentiated
def _log_exprel_of_minus(x: Array) -> Array:
    return log(exprel(-x))
