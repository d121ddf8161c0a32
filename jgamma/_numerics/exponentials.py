"""Remainders of the Taylor series of exp, without cancellation, and exp without overflow."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.elementwise import bits, forward_differentiated
from jgamma._numerics.polynomial import economized, polynomial
from jgamma._numerics.settings import standard_settings

# By bits of precision. For |u| <= 1 the first term left out is below 1e-18, or 3e-9.
_LAST_POWER = {32: 11, 64: 19}


# (exp(r) - 1 - r - r^2/2)/r^3 for |r| <= 1, to 7e-17 or 3e-8 of itself.
_THIRD_REMAINDER = {
    precision: economized([1 / math.factorial(n) for n in range(3, 25)], (-1, 1), terms)
    for precision, terms in {32: 7, 64: 14}.items()
}
# (exp(r) - 1 - r)/r^2 for |r| <= log(2)/2, to 3e-18 or 1.4e-7 of itself.
_SECOND_REMAINDER = {
    precision: economized([1 / math.factorial(n) for n in range(2, 20)], (-0.35, 0.35), terms)
    for precision, terms in {32: 5, 64: 11}.items()
}
# log 2, as 15 bits whose multiples are exact, and the rest (Cody and Waite 1980).
_LOG_2_HIGH, _LOG_2_LOW = 0.693145751953125, 1.4286068203094173e-06


def exprel2_series(u: Array) -> Array:
    """(exp(u) - 1 - u)/u^2 for |u| <= 1."""
    return polynomial(tuple(1 / math.factorial(n) for n in range(2, _LAST_POWER[bits(u)] + 1)), u)


def series_or_exp(u: Array, exponent: Array) -> Array:
    """(exp(u) - 1 - u - u^2/2)/u^3 where |u| < 1, and elsewhere -exp(exponent).

    The sign tells which it is, so both fit in one array, and one polynomial serves both. The
    exponent may not pass `exp_limit`. It works on the floats' bits, and has no derivatives.
    """
    near, (power, r) = jnp.abs(u) < 1, _reduced(exponent)
    r = jnp.where(near, u, r)
    series = polynomial(_THIRD_REMAINDER[bits(u)], r)
    return jnp.where(near, series, -power * (1 + (r + r * r * (0.5 + r * series))))


def expm1(u: Array) -> Array:
    """exp(u) - 1 up to `exp_limit`, by one short polynomial. It has no derivatives."""
    power, r = _reduced(u)
    return power * (r + r * r * polynomial(_SECOND_REMAINDER[bits(u)], r)) + (power - 1)


def _reduced(u: Array) -> tuple[Array, Array]:
    """A power of 2 and an r with |r| <= log(2)/2, such that exp(u) = power exp(r)."""
    info = jnp.finfo(u.dtype)
    lowest = math.log(info.tiny) - 1  # where the power becomes 0
    u = jnp.where(u > lowest, u, lowest)
    octaves = jnp.round(u * (1 / math.log(2)))
    # This sum has the biased exponent in its last bits, and is quicker than a conversion.
    biased = octaves + (2.0**info.nmant + info.maxexp - 1)
    power_bits = lax.bitcast_convert_type(biased, f"int{info.bits}") << info.nmant
    r = (u - octaves * _LOG_2_HIGH) - octaves * _LOG_2_LOW
    return lax.bitcast_convert_type(power_bits, u.dtype), r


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
@standard_settings
def _scaled_exp_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (scale, u), (dscale, du) = primals, tangents
    value = scaled_exp(scale, u)
    return value, jnp.where(value < jnp.inf, value, 0) * (dscale / scale + du)


def exp_limit(like: Array) -> float:
    """The largest u to exponentiate, leaving room for modest factors."""
    return math.log(jnp.finfo(like.dtype).max) - 1
