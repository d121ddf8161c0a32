"""Credible intervals: for a gamma and a ratio of two, and from any quantile function."""

import math
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import check_choice, is_positive
from jgamma._numerics.elementwise import forward_differentiated, jet
from jgamma._numerics.exponentials import exprel, scaled_exp
from jgamma._numerics.logs import log, log1p
from jgamma._numerics.roots import RootResidual, find_root
from jgamma.abtest._shortest import shortest_interval
from jgamma.stats._positive import PositiveDist

METHODS = ("equal-tailed", "hdi")
# (log p, upper) -> the point beyond which that tail is p, and the log-density there.
Quantile: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


def credible_interval(
    dist_of: Callable[[Array], PositiveDist], a: Array, b: Array | float, level: Array, method: str
) -> tuple[Array, Array]:
    """The interval of `dist_of(a)`, whose density is proportional to x^(a - 1) (1 + x/c)^(-a - b).

    That is a ratio of two gammas. A gamma is its limit for infinite b and c.
    """
    check_choice("method", method, METHODS)
    dist = dist_of(a)
    valid = dist.valid & (level > 0) & (level < 1)
    level = jnp.where(valid, level, 0.5)
    if method == "equal-tailed":
        upper = jnp.array([False, True]).reshape(2, *[1] * level.ndim)
        low, high = dist.quantile((1 - level) / 2, upper=upper)
    else:
        # Without a mode inside the support, the density decreases and the interval starts at 0.
        peaked = valid & (a > 1)
        a, b = jnp.where(peaked, a, 2), jnp.where(peaked, b, jnp.where(b > 0, b, 1))
        low, high = _highest_density(dist_of(a), a, b, level)
        # The search cannot pass the largest float, so an end that stops there is infinite.
        high = jnp.where(high > jnp.finfo(high.dtype).max / 2, jnp.inf, high)
        low, high = (
            jnp.where(peaked, low, 0),
            jnp.where(peaked, high, dist.quantile(level, upper=False)),
        )
    return jnp.where(valid, low, jnp.nan), jnp.where(valid, high, jnp.nan)


def interval_from_quantiles(
    quantile: Quantile,
    valid: Array,
    level: Array,
    method: str,
    support: tuple[float, float] | None = None,
) -> tuple[Array, Array]:
    """The intervals for a vector of levels, in the shape of `valid`.

    The share expit(split) of the probability 1 - level lies below an interval, and the rest above.
    If the shortest interval leaves out nothing on one side, it ends where `support` does.
    """
    check_choice("method", method, METHODS)
    valid = valid & ((level > 0) & (level < 1)).reshape(valid.shape)
    log_outside = log1p(-jnp.where(valid.ravel(), level, 0.5))

    def ends(split: Array) -> tuple[Array, Array]:
        """The interval's two ends for this split, and the log-densities there."""
        upper = jnp.array([False, True]).reshape(2, *[1] * split.ndim)
        return quantile(log_outside + jax.nn.log_sigmoid(jnp.stack([split, -split])), upper)

    limit = -math.log(jnp.finfo(level.dtype).eps)
    if method == "hdi":
        split, low, high = shortest_interval(ends, level, limit)
    else:
        split = jnp.zeros_like(level)
        low, high = ends(split)[0]
    if support is not None:
        low = jnp.where(split < 1 - limit, support[0], low)
        high = jnp.where(split > limit - 1, support[1], high)
    low, high = (jnp.where(valid, end.reshape(valid.shape), jnp.nan) for end in (low, high))
    return low, high


def _highest_density(dist: PositiveDist, a: Array, b: Array, level: Array) -> Array:
    """The shortest interval, for the density of `credible_interval` with a > 1.

    Its ends have equal densities. Given w = log(high/low), and with k = (a - 1)/(a + b), that means

        high = mode exp(k w) exprel(-k w)/exprel(-(1 - k) w),    exprel(x) = (exp(x) - 1)/x.

    So it remains to find the w at which the probability between the ends is `level`.
    """
    k, mode = (a - 1) / (a + b), jnp.where(dist.valid, dist.mode(), 1)
    eps = jnp.asarray(jnp.finfo(a.dtype).eps)

    def ends(log_w: Array) -> Array:
        w = jnp.exp(log_w)
        high = k * w + _log_exprel_of_minus(k * w) - _log_exprel_of_minus((1 - k) * w)
        return scaled_exp(mode, jnp.stack([high - w, high]))

    def gap(log_w: Array) -> Array:
        """The error in log(-log(probability outside)), which is nearly linear in log w."""
        log_cdf, log_sf = dist.log_tails(ends(log_w))
        outside = jnp.where(dist.valid, jnp.logaddexp(log_cdf[0], log_sf[1]), -jnp.exp(log_w))
        outside = jnp.where(is_positive(-outside), -outside, jnp.where(outside < -1, 1e30, 1e-30))
        return log(outside) - log(-log1p(-level))

    def solve(gap: Callable[[Array], Array], start: Array) -> Array:
        def read(log_w: Array) -> RootResidual:
            value, derivative = jet(gap, log_w, 1)
            # Where `gap` is clipped it is flat, and any positive derivative points the right way.
            return RootResidual(
                value,
                jnp.where(derivative > 0, derivative, 1),
                jnp.zeros_like(derivative),
                16 * eps,
            )

        # Without a second derivative these are plain Newton steps, which need a finer tolerance.
        return find_root(read, start, start - 40, start + 40, eps ** (1 / 6))

    normal_width = jnp.sqrt(-8 * log1p(-level) * (1 / (a - 1) + 1 / b))
    start = lax.stop_gradient(log(normal_width * jnp.sqrt(level)))
    return ends(lax.custom_root(gap, start, solve, lambda g, y: y / g(jnp.ones_like(y))))


@forward_differentiated
def _log_exprel_of_minus(x: Array) -> Array:
    return log(exprel(-x))
