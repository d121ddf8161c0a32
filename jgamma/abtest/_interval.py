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
from jgamma.stats._positive import PositiveDist

METHODS = ("equal-tailed", "hdi")
# (log p, upper) -> the point beyond which that tail is p, and the log-density there.
Quantile: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]
# The splits that are compared first, and the most steps in which one is then refined.
_GRID, _MOST_STEPS = (-9.0, -5.0, -3.0, -1.9, -1.1, -0.4, 0.4, 1.1, 1.9, 3.0, 5.0, 9.0), 30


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

    An interval is described by its split: the share expit(split) of the probability 1 - level lies
    below it, and the rest above. Equal tails have a split of 0. The shortest interval is found by a
    search over splits. If that leaves out nothing on one side, it ends where `support` does.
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
        splits = _candidate_splits(ends, level, limit)
        lows, highs = ends(splits)[0]
        # The last candidate is only a point of a grid, so it has to win by more than rounding.
        widths = (highs - lows).at[-1].multiply(1 + jnp.finfo(level.dtype).eps ** 0.5)
        best = jnp.argmin(jnp.where(jnp.isnan(widths), jnp.inf, widths), axis=0)[None]
        split, low, high = (jnp.take_along_axis(x, best, 0)[0] for x in (splits, lows, highs))
    else:
        split = jnp.zeros_like(level)
        low, high = ends(split)[0]
    if support is not None:
        low = jnp.where(split < 1 - limit, support[0], low)
        high = jnp.where(split > limit - 1, support[1], high)
    low, high = (jnp.where(valid, end.reshape(valid.shape), jnp.nan) for end in (low, high))
    return low, high


def _candidate_splits(
    ends: Callable[[Array], tuple[Array, Array]], like: Array, limit: float
) -> Array:
    """As rows: two splits at which the interval is locally shortest, and the best of a grid.

    At a local minimum of the width, the two ends have equal densities, and `gap` rises through 0.
    A density with several modes has several such minima. One that is highest at an end of its
    support has its minimum at the first or last point of the grid, -limit or limit.
    """
    eps = float(jnp.finfo(like.dtype).eps)
    step, grid = eps**0.25, jnp.array([-limit, *_GRID, limit], like.dtype)

    def gap(split: Array) -> Array:
        """The log-density at the lower end, minus that at the upper end."""
        return jnp.subtract(*ends(split)[1])

    def solve(_: Callable[[Array], Array], zeros: Array) -> Array:
        (lows, highs), log_densities = ends(grid[:, None] + zeros[0])
        gaps, widths = jnp.subtract(*log_densities), jnp.nan_to_num(highs - lows, nan=jnp.inf)
        # Widths that are equal to rounding are resolved in favour of the grid's outer points.
        shortest = jnp.argmin(widths.at[1:-1].multiply(1 + eps**0.5), axis=0)
        rises = (gaps[:-1] < 0) & (gaps[1:] >= 0)
        # The two cells of the grid that bracket a root and have the shortest intervals.
        cells = jnp.argsort(jnp.where(rises, jnp.minimum(widths[:-1], widths[1:]), jnp.inf), 0)[:2]
        first, last = (
            grid[jnp.where(jnp.take_along_axis(rises, cells, 0), cells + side, shortest)]
            for side in (0, 1)
        )

        def read(split: Array) -> RootResidual:
            # A finite difference, in one batch, saves compiling a derivative.
            value, next_value = gap(jnp.stack([split, split + step]))
            derivative, one = (next_value - value) / step, jnp.ones_like(split)
            # A move out of the bracket leads to a bisection.
            move = jnp.where(
                is_positive(derivative), value / derivative, jnp.where(value < 0, -limit, limit)
            )
            return RootResidual(
                jnp.where(first < last, jnp.clip(move, -limit, limit), 0), one, 0 * one, 0 * one
            )

        start = jnp.clip(0, first, last) * 0.75 + (first + last) / 8
        roots = find_root(read, start, first, last, jnp.ones_like(start), _MOST_STEPS)
        return jnp.vstack([jnp.where(jnp.isnan(roots), start, roots), grid[shortest]])

    def divide_by_derivative(linear: Callable[[Array], Array], change: Array) -> Array:
        derivative = linear(jnp.ones_like(change))
        return change / jnp.where(is_positive(derivative), derivative, jnp.inf)

    return lax.custom_root(gap, jnp.stack([jnp.zeros_like(like)] * 3), solve, divide_by_derivative)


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
