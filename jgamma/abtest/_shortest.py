"""The shortest credible interval of any distribution, from its quantiles and its density.

An interval is described by its split: the log-odds that the probability outside it lies below it.
Where the width is locally least, the two ends have equal densities, and the gap between their logs
rises through 0. A density with several modes has several such splits, and one that is highest at an
end of its support has its shortest interval at the limit. So a grid of splits is compared first.

A quantile may take seconds to compile. So it is called in one place, four splits at a time: on the
grid, and then for two roots, each with a neighbour for a finite difference.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import is_positive, varying_like
from jgamma._numerics.roots import RootResidual, find_root_with

# From splits to the two ends of each interval, and the log-densities there.
Ends: TypeAlias = Callable[[Array], tuple[Array, Array]]

_GRID = (-9.0, -5.0, -3.0, -1.9, -1.1, -0.4, 0.4, 1.1, 1.9, 3.0, 5.0, 9.0)
_GRID_SIZE = len(_GRID) + 2  # with the two limits
_GRID_STAGES = -(-_GRID_SIZE // 4)
_MOST_STEPS = 30


def shortest_interval(ends: Ends, like: Array, limit: float) -> Array:
    """As rows: the split, the lower end and the upper end. `like` is a vector of the batch."""
    ends = jax.jit(ends)

    def equations(interval: Array) -> Array:
        points, (at_low, at_high) = ends(interval[0])
        return jnp.vstack([at_low - at_high, interval[1:] - points])

    def solve_linear(linear: Callable[[Array], Array], change: Array) -> Array:
        d_dsplit = linear(jnp.zeros_like(change).at[0].set(1))
        split = change[0] / jnp.where(is_positive(d_dsplit[0]), d_dsplit[0], jnp.inf)
        return jnp.vstack([split, change[1:] - d_dsplit[1:] * split])

    start = jnp.stack([jnp.zeros_like(like)] * 3)
    return lax.custom_root(equations, start, lambda _, x: _search(ends, x[0], limit), solve_linear)


def _search(ends: Ends, zeros: Array, limit: float) -> Array:
    """The shortest of two roots and the grid's best point."""
    eps = float(jnp.finfo(zeros.dtype).eps)
    step = eps**0.25
    grid = jnp.array([-limit, *_GRID, limit], zeros.dtype)
    fours = jnp.resize(grid, (_GRID_STAGES + 1, 2, 2, 1)) + zeros

    def stage(number: Array, table: Array) -> Array:
        """Fill in this stage's four rows. Each has a split, its two ends, and the gap."""
        is_grid, (points, neighbours) = number < _GRID_STAGES, fours[number]
        first, last = (jnp.where(is_grid, points, end) for end in _brackets(table[:_GRID_SIZE]))

        def read(split: Array) -> tuple[RootResidual, Array]:
            splits = jnp.stack([split, jnp.where(is_grid, neighbours, split + step)])
            (lows, highs), log_densities = ends(splits)
            gap, next_gap = gaps = jnp.subtract(*log_densities)
            derivative, one = (next_gap - gap) / step, jnp.ones_like(split)
            # A move out of the bracket leads to a bisection.
            outward = jnp.where(gap < 0, -limit, limit)
            move = jnp.where(is_positive(derivative), gap / derivative, outward)
            residual = RootResidual(jnp.clip(move, -limit, limit), one, 0 * one, 0 * one)
            return residual, jnp.stack([splits, lows, highs, gaps], axis=2).reshape(4, 4, -1)

        start = jnp.clip(0, first, last) * 0.75 + (first + last) / 8
        _, rows = find_root_with(read, start, first, last, jnp.ones_like(start), _MOST_STEPS)
        return lax.dynamic_update_slice_in_dim(table, rows, 4 * number, 0)

    blank = varying_like(jnp.zeros((4 * len(fours), 4, len(zeros)), zeros.dtype), zeros)
    table = lax.fori_loop(0, len(fours), stage, blank)[:, :3]
    on_grid = jnp.take_along_axis(table, _shortest_on_grid(table[:_GRID_SIZE])[None, None], 0)
    candidates = jnp.concatenate([table[-4:-2], on_grid])
    # A point of the grid has to win by more than rounding.
    best = jnp.argmin(_widths(candidates).at[-1].multiply(1 + eps**0.5), axis=0)
    return jnp.take_along_axis(candidates, best[None, None], 0)[0]


def _brackets(table: Array) -> tuple[Array, Array]:
    """The two cells of the grid that hold a root and have the shortest intervals.

    If there are fewer, the rest shrink to the grid's best point.
    """
    splits, gaps, widths = table[:, 0], table[:, 3], _widths(table)
    rises = (gaps[:-1] < 0) & (gaps[1:] >= 0)
    cells = jnp.argsort(jnp.where(rises, jnp.minimum(widths[:-1], widths[1:]), jnp.inf), 0)[:2]
    has_root, shortest = jnp.take_along_axis(rises, cells, 0), _shortest_on_grid(table)
    first, last = (jnp.where(has_root, cells + side, shortest) for side in (0, 1))
    return jnp.take_along_axis(splits, first, 0), jnp.take_along_axis(splits, last, 0)


def _shortest_on_grid(table: Array) -> Array:
    """The best row. Widths that are equal to rounding are resolved in favour of the limits."""
    widths = _widths(table)
    return jnp.argmin(widths.at[1:-1].multiply(1 + jnp.finfo(widths.dtype).eps ** 0.5), axis=0)


def _widths(table: Array) -> Array:
    widths = table[:, 2] - table[:, 1]
    return jnp.where(jnp.isnan(widths), jnp.inf, widths)
