"""Remainders of the Taylor series of exp, without cancellation, and exp without overflow."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.elementwise import bits, forward_differentiated
from jgamma._numerics.polynomial import polynomial
from jgamma._numerics.promotion import standard_promotion

# By bits of precision. For |u| <= 1 the first term left out is below 1e-18, or 3e-9.
_LAST_POWER = {32: 11, 64: 19}


def exp_remainder(order: int, u: Array) -> Array:
    """exp(u) without its first `order` Taylor terms, over u^order, for |u| <= 1."""
    powers = range(order, _LAST_POWER[bits(u)] + 1)
    return polynomial(tuple(1 / math.factorial(n) for n in powers), u)


def exprel2_series(u: Array) -> Array:
    """(exp(u) - 1 - u)/u^2 for |u| <= 1."""
    return exp_remainder(2, u)


@forward_differentiated
def exprel(u: Array) -> Array:
    """(exp(u) - 1)/u, smooth through 0."""
    return jnp.where(jnp.abs(u) < 1, 1 + u * exprel2_series(u), (jnp.exp(u) - 1) / u)


@forward_differentiated
def exprel2(u: Array) -> Array:
    """(exp(u) - 1 - u)/u^2, smooth through 0."""
    inverse = 1 / u
    return jnp.where(jnp.abs(u) < 1, exprel2_series(u), ((jnp.exp(u) - 1) * inverse - 1) * inverse)


@jax.custom_jvp
def scaled_exp(scale: Array, u: Array) -> Array:
    """`scale * exp(u)` for scale > 0, also where exp(u) alone would overflow or underflow.

    A result that itself overflows has zero derivatives, like a point outside the support.
    """
    half = jnp.exp(u / 2)
    return scale * half * half


@scaled_exp.defjvp
@standard_promotion
def _scaled_exp_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (scale, u), (dscale, du) = primals, tangents
    value = scaled_exp(scale, u)
    return value, jnp.where(value < jnp.inf, value, 0) * (dscale / scale + du)


def exp_limit(like: Array) -> float:
    """The largest u to exponentiate, leaving room for modest factors."""
    return math.log(jnp.finfo(like.dtype).max) - 1
