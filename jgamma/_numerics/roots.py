"""Solving an element-wise, monotone equation inside a bracket, without derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import known_at_most
from jgamma._numerics.elementwise import materialize
from jgamma._numerics.logs import log1p_ratio

# Of a million random quantiles of the beta, and 200,000 of the inverse normal, none took over 20.
_MAX_STEPS = 100


class Reading(NamedTuple):
    """A function at a point: its value, its slope, that slope's log's slope, and its rounding.

    The slope of that rate, if it is given as `bend`, makes the search converge sooner.
    """

    value: Array
    slope: Array
    rate: Array
    noise: Array
    bend: Array | float = 0.0


class _Search(NamedTuple):
    steps: Array
    u: Array
    low: Array
    high: Array
    done: Array


def find_root(
    read: Callable[[Array], Reading],
    start: Array,
    low: Array,
    high: Array,
    spread: Array,
    max_steps: int = _MAX_STEPS,
) -> Array:
    """The u where the function is 0, or NaN if the bounded loop did not find it.

    Each step solves exactly for a slope that grows exponentially at its present rate. That
    converges cubically, and crosses a far tail at once. A step out of the bracket is a bisection.
    The function's features are no narrower than `spread`.
    """
    eps = float(jnp.finfo(start.dtype).eps)

    def unfinished(search: _Search) -> Array:
        return (search.steps < max_steps) & ~jnp.all(search.done)

    def step(search: _Search) -> _Search:
        steps, u, low, high, done = search
        value, slope, rate, noise, bend = read(u)
        value = materialize(value)
        newton = -value / slope
        low, high = jnp.where(newton > 0, u, low), jnp.where(newton < 0, u, high)
        move = materialize(newton * log1p_ratio(jnp.clip(rate * newton, -0.99, 1 / eps)))
        middle = spread * _middle(low / spread, high / spread)
        rounding = 16 * eps * (spread + jnp.abs(u))
        settled = jnp.abs(move) < jnp.maximum(eps ** (1 / 3) / 4 * spread, rounding)
        # The bend may have cancelled badly, so the last step goes without it.
        trim = materialize(bend * move * move / 6)
        move = jnp.where(~settled & (jnp.abs(trim) < 0.25), move * (1 - trim), move)
        inside = (u + move > low) & (u + move < high)
        # Where the function is nearly flat, its rounding alone would keep u moving.
        is_noise = jnp.abs(value) < noise
        moved = jnp.where(settled | inside, u + move, jnp.where(is_noise, u, middle))
        settled = settled | is_noise | (high - low < rounding)
        return _Search(next_step(steps, u), jnp.where(done, u, moved), low, high, done | settled)

    start, low, high = jnp.broadcast_arrays(jnp.clip(start, low, high), low, high)
    search = _Search(jnp.int32(0), start, low, high, jnp.zeros_like(start, dtype=bool))
    search = lax.while_loop(unfinished, step, search)
    return jnp.where(search.done, search.u, jnp.nan)


def next_step(steps: Array, like: Array) -> Array:
    """One more step, in a way that leaves a loop over a large array to all of XLA's threads.

    JAX 0.12 compiles a loop of any size into one kernel on one thread, unless it holds a sort.
    """
    if known_at_most(like.size, 2**14):
        return steps + 1
    return jnp.sort(jnp.stack([steps + 1, steps]))[1]


def _middle(low: Array, high: Array) -> Array:
    """The midpoint on the scale sign(u) log(1 + |u|), which soon narrows even a vast bracket."""
    first, second = (jnp.sqrt(jnp.where(u > 0, 1 + u, 1 / (1 - u))) for u in (low, high))
    mean = first * second
    return jnp.where(mean > 1, mean - 1, 1 - 1 / mean)
