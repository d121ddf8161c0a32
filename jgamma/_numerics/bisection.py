"""Bisection, for increasing functions with no usable derivative, such as an arbitrary CDF."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import is_positive, varying_like


def bisect(function: Callable[[Array], Array], low: Array, high: Array, downward: Array) -> Array:
    """The root of an element-wise, increasing function, with implicit derivatives.

    `low` and `high` have the root's shape and may be infinite. Of the two floats around the root,
    the result is the lower where `downward` holds, and the higher elsewhere.
    """
    info = jnp.finfo(low.dtype)
    bracket = tuple(jnp.clip(lax.stop_gradient(end), -info.max, info.max) for end in (low, high))

    def solve(residual: Callable[[Array], Array], _: Array) -> Array:
        def step(_: int, bracket: tuple[Array, ...]) -> tuple[Array, ...]:
            middle = midpoint(*bracket)
            value = residual(middle)
            # A NaN comes from overflow, so the root lies nearer to 0.
            past_root = jnp.where(jnp.isnan(value), middle > 0, value > 0)
            return jnp.where(past_root, bracket[0], middle), jnp.where(
                past_root, middle, bracket[1]
            )

        # Each step settles one bit of the root: its sign, its exponent, and then its digits.
        start = varying_like(bracket, residual(bracket[0]))
        below, above = lax.fori_loop(0, info.bits + 2, step, start)
        return jnp.where(downward, below, above)

    def tangent_solve(linear: Callable[[Array], Array], tangent: Array) -> Array:
        derivative = linear(jnp.ones_like(tangent))
        return tangent / jnp.where(is_positive(derivative), derivative, jnp.inf)

    return lax.custom_root(function, bracket[0], solve, tangent_solve)


def midpoint(low: Array, high: Array) -> Array:
    """A point with about as many floats between it and either end."""
    tiny = jnp.finfo(low.dtype).tiny
    near = jnp.maximum(jnp.minimum(jnp.abs(low), jnp.abs(high)), tiny)
    far = jnp.maximum(jnp.maximum(jnp.abs(low), jnp.abs(high)), tiny)
    size = jnp.where(far / 2 > near, jnp.sqrt(near) * jnp.sqrt(far), near + (far - near) / 2)
    return jnp.where(high <= 0, -size, jnp.where(low < 0, 0, size))
