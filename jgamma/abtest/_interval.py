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
from jgamma._numerics.roots import Reading, find_root
from jgamma.stats._positive import PositiveDist

METHODS = ("equal-tailed", "hdi")
# (log p, upper) -> the point beyond which that tail is p, and the log-density there.
Quantile: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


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


def interval_from_quantiles(
    quantile: Quantile,
    valid: Array,
    level: Array,
    method: str,
    support: tuple[float, float] | None = None,
) -> tuple[Array, Array]:
    """The interval for a vector of levels, in the shape of `valid`.

    A shortest interval that leaves out nothing on one side ends where the support does, if given.
    """
    check_choice("method", method, METHODS)
    valid = valid & ((level > 0) & (level < 1)).reshape(valid.shape)
    log_outside = log1p(-jnp.where(valid.ravel(), level, 0.5))

    def ends(split: Array) -> tuple[Array, Array]:
        """The ends and their log-densities, for this logit of the outside's lower share."""
        upper = jnp.array([False, True]).reshape(2, *[1] * split.ndim)
        return quantile(log_outside + jax.nn.log_sigmoid(jnp.stack([split, -split])), upper)

    split, limit = jnp.zeros_like(level), -math.log(jnp.finfo(level.dtype).eps)
    if method == "hdi":
        split = _shortest_split(lambda split: jnp.subtract(*ends(split)[1]), split, limit)
    low, high = ends(split)[0]
    if support is not None:
        low = jnp.where(split < 1 - limit, support[0], low)
        high = jnp.where(split > limit - 1, support[1], high)
    low, high = (jnp.where(valid, end.reshape(valid.shape), jnp.nan) for end in (low, high))
    return low, high


def _shortest_split(gap: Callable[[Array], Array], start: Array, limit: float) -> Array:
    """The split at which the ends have equal densities, or a limit if there is none."""
    eps = float(jnp.finfo(start.dtype).eps)
    step = eps**0.25

    def solve(_: Callable[[Array], Array], start: Array) -> Array:
        def read(split: Array) -> Reading:
            # A difference of two values in one batch saves compiling a derivative.
            value, next_value = gap(jnp.stack([split, split + step]))
            slope = (next_value - value) / step
            # Where the gap does not rise, the interval is shorter towards its denser end.
            move = jnp.where(slope > 0, value / slope, jnp.where(value < 0, -jnp.inf, jnp.inf))
            move = jnp.clip(move, split - limit, split + limit)
            one = jnp.ones_like(split)
            return Reading(move, one, 0 * one, 0 * one)

        return find_root(read, start, start - limit - 1, start + limit + 1, jnp.ones_like(start))

    def divide_by_slope(linear: Callable[[Array], Array], change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        return change / jnp.where(is_positive(slope), slope, jnp.inf)

    return lax.custom_root(gap, start, solve, divide_by_slope)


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
