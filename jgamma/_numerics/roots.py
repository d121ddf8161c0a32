"""A safeguarded root finder for element-wise, monotone functions. It has no derivatives."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import known_at_most, varying_like
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import log1p_ratio

# Of a million random quantiles of the beta, and 200,000 of the inverse normal, none took over 20.
_MAX_STEPS = 100

_T = TypeVar("_T")


class RootResidual(NamedTuple):
    """What `find_root` needs to know of a function f at a point.

    `value` is f and `derivative` is f'. `growth_rate` is f''/f', the derivative of log|f'|. `noise`
    bounds the rounding error of f. The optional `growth_rate_derivative` speeds up convergence.
    """

    value: Array
    derivative: Array
    growth_rate: Array
    noise: Array
    growth_rate_derivative: Array | float = 0.0


class _RootSearch(NamedTuple):
    steps: Array
    u: Array
    low: Array
    high: Array
    done: Array


def find_root(
    evaluate: Callable[[Array], RootResidual],
    start: Array,
    low: Array,
    high: Array,
    scale: Array,
    max_steps: int = _MAX_STEPS,
) -> Array:
    """The u in [low, high] where the function is 0, or NaN if `max_steps` do not find it.

    Each step is exact for a function whose derivative grows exponentially at the current rate r: it
    is log(1 + r n)/r, where n is Newton's step. That converges cubically, and crosses a far tail at
    once. A step that leaves the bracket is replaced by bisection. `scale` is the width of the
    function's narrowest feature, and sets the tolerance.
    """
    search = lax.while_loop(
        lambda search: (search.steps < max_steps) & ~jnp.all(search.done),
        lambda search: _step(search, evaluate(search.u), scale),
        _start(start, low, high),
    )
    return jnp.where(search.done, search.u, jnp.nan)


def find_root_with(
    evaluate: Callable[[Array], tuple[RootResidual, _T]],
    start: Array,
    low: Array,
    high: Array,
    scale: Array,
    max_steps: int = _MAX_STEPS,
) -> tuple[Array, _T]:
    """`find_root`, and the second result of `evaluate` there, which is compiled only once.

    A bracket of no width costs a single evaluation.
    """
    evaluate = jax.jit(evaluate)  # so that it is also traced only once

    def unfinished(state: tuple[_RootSearch, Array, _T]) -> Array:
        search, is_at_root, _ = state
        return (search.steps <= max_steps) & ~jnp.all(is_at_root)

    def step(state: tuple[_RootSearch, Array, _T]) -> tuple[_RootSearch, Array, _T]:
        search, _, _ = state
        residual, found = evaluate(search.u)
        return _step(search, residual, scale), search.done, found

    search = _start(start, low, high)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, search.u)[1])
    first = search._replace(done=search.low == search.high), search.done, blank
    search, is_at_root, found = lax.while_loop(unfinished, step, varying_like(first, search.u))
    return jnp.where(is_at_root, search.u, jnp.nan), found


def _start(start: Array, low: Array, high: Array) -> _RootSearch:
    start, low, high = jnp.broadcast_arrays(jnp.clip(start, low, high), low, high)
    return _RootSearch(jnp.int32(0), start, low, high, jnp.zeros_like(start, dtype=bool))


def _step(search: _RootSearch, residual: RootResidual, scale: Array) -> _RootSearch:
    steps, u, low, high, done = search
    eps = float(jnp.finfo(u.dtype).eps)
    value, derivative, growth_rate, noise, growth_rate_derivative = residual
    value = materialize(value)
    newton = -value / derivative
    low, high = jnp.where(newton > 0, u, low), jnp.where(newton < 0, u, high)
    change = materialize(newton * log1p_ratio(jnp.clip(growth_rate * newton, -0.99, 1 / eps)))
    middle = scale * _middle(low / scale, high / scale)
    rounding = 16 * eps * (scale + jnp.abs(u))
    converged = jnp.abs(change) < jnp.maximum(eps ** (1 / 3) / 4 * scale, rounding)
    # The rate's derivative may have cancelled badly, so the last step omits this correction.
    correction = materialize(growth_rate_derivative * change * change / 6)
    change = jnp.where(~converged & (jnp.abs(correction) < 0.25), change * (1 - correction), change)
    inside = (u + change > low) & (u + change < high)
    # Where the function is nearly flat, its rounding alone would keep u moving.
    is_noise = jnp.abs(value) < noise
    proposal = jnp.where(converged | inside, u + change, jnp.where(is_noise, u, middle))
    converged = converged | is_noise | (high - low < rounding)
    return _RootSearch(
        increment_steps(steps, u), jnp.where(done, u, proposal), low, high, done | converged
    )


def increment_steps(steps: Array, like: Array) -> Array:
    """`steps + 1`, computed so that a loop over a large array still uses all of XLA's threads.

    JAX 0.12 compiles a loop of any size into one kernel on one thread, unless it contains a sort.
    """
    if known_at_most(like.size, 2**14):
        return steps + 1
    return jnp.sort(jnp.stack([steps + 1, steps]))[1]


def _middle(low: Array, high: Array) -> Array:
    """The midpoint on the scale sign(u) log(1 + |u|), which soon narrows even a vast bracket."""
    first, second = (jnp.sqrt(jnp.where(u > 0, 1 + u, 1 / (1 - u))) for u in (low, high))
    mean = first * second
    return jnp.where(mean > 1, mean - 1, 1 - 1 / mean)
