"""What is left of exp(u) after its first Taylor terms, without cancellation."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.elementwise import forward_differentiated
from jgamma._numerics.polynomial import polynomial
from jgamma._numerics.promotion import standard_promotion

# The first term left out is below 1e-18 for |u| <= 1.
_EXPREL2 = tuple(1 / math.factorial(n + 2) for n in range(18))


def exprel2_series(u: Array) -> Array:
    """(exp(u) - 1 - u)/u^2 for |u| <= 1."""
    return polynomial(_EXPREL2, u)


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
    """Scale * exp(u) for scale > 0, also where exp(u) alone would overflow or underflow.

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
