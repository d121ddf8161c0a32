"""First-order recurrences along a series."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import varying_like
from jgamma._numerics.settings import standard_settings


def linear_recurrence(keep: Array, add: Array) -> Array:
    """s[t] = keep[t] s[t-1] + add[t], from 0, along the first axis."""

    def step(state: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        factor, term = now
        state = factor * state + term
        return state, state

    start = varying_like(jnp.zeros(add.shape[1:], add.dtype), keep * add)
    keep = jnp.broadcast_to(keep, (add.shape[0], *keep.shape[1:]))
    return lax.scan(step, start, (keep, add))[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def states_before(step: Callable[..., Array], start: float, *inputs: Array) -> Array:
    """The scalar state before each time t, in the recurrence s <- step(s, *inputs[t]).

    `step` is element-wise. Its derivatives are taken for all times at once, outside the loop, which
    leaves a linear recurrence: much quicker to compile and to run than a differentiated loop.
    """
    first = varying_like(jnp.full((), start, inputs[0].dtype), jnp.stack(inputs))
    return lax.scan(lambda state, now: (step(state, *now), state), first, inputs)[1]


@states_before.defjvp
@standard_settings
def _states_before_jvp(
    step: Callable[..., Array], start: float, inputs: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    states = states_before(step, start, *inputs)
    keep = jax.jvp(lambda states: step(states, *inputs), (states,), (jnp.ones_like(states),))[1]
    add = jax.jvp(functools.partial(step, states), inputs, tangents)[1]
    return states, jnp.pad(linear_recurrence(keep, add), (1, 0))[:-1]
