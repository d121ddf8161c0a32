"""Logarithms that vectorize and keep their relative accuracy.

On CPU, older XLAs' float64 `log` is a scalar library call, and their `log1p` is off by up to 115
units in the last place. These reduce the argument with integer operations and sum a short series.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.elementwise import Jet, Tangent, bits, chain_rule, forward_differentiated
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.polynomial import economized, polynomial
from jgamma._numerics.ratio import Ratio
from jgamma._numerics.settings import standard_settings

LOG_2 = math.log(2)

# (atanh(s)/s - 1)/s^2 as a polynomial in s^2 for |s| <= 0.2, by bits of precision.
_ATANH = {
    precision: economized([1 / (2 * n + 3) for n in range(14)], (0, 0.04), terms)
    for precision, terms in {32: 3, 64: 8}.items()
}


@jax.custom_jvp
@jax.jit
def log_ratio(x: Array, y: Array) -> Array:
    """log(x/y) for positive, finite, normal x and y. The ratio may be near 1, or overflow."""
    return Ratio.of(x, y).log()


@functools.partial(log_ratio.defjvp, symbolic_zeros=True)
@standard_settings
def _log_ratio_jvp(
    primals: tuple[Array, Array], tangents: tuple[Tangent, Tangent]
) -> tuple[Array, Array]:
    (x, y), (dx, dy) = primals, tangents
    value = log_ratio(x, y)
    return value, chain_rule(value, (lambda: divide(1, x), dx), (lambda: divide(-1, y), dy))


@jax.custom_jvp
@jax.jit
def log_change(change: Array, x: Array, y: Array) -> Array:
    """log(x/y), where x and y are rounded but `change` = x/y - 1 is known to full precision."""
    return Ratio.of_change(change, x, y).log()


@functools.partial(log_change.defjvp, symbolic_zeros=True)
@standard_settings
def _log_change_jvp(primals: Jet, tangents: tuple[Tangent, ...]) -> tuple[Array, Array]:
    (change, x, y), (dchange, dx, dy) = primals, tangents
    value, near = log_change(*primals), jnp.abs(change) < 1 / 2
    return value, chain_rule(
        value,
        (lambda: jnp.where(near, divide(1, 1 + jnp.where(near, change, 0)), 0), dchange),
        (lambda: jnp.where(near, 0, divide(1, x)), dx),
        (lambda: jnp.where(near, 0, divide(-1, y)), dy),
    )


def log(x: Array) -> Array:
    """log(x) for positive, finite, normal x."""
    return log_ratio(x, jnp.ones((), x.dtype))


@forward_differentiated
def log1p_ratio(x: Array) -> Array:
    """log(1 + x)/x for finite x > -1, smooth through 0."""
    inverse = 1 / (2 + x)
    near = (x > -1 / 3) & (x < 1 / 2)
    return jnp.where(near, 2 * inverse * (1 + atanh_excess(x * inverse)), log(1 + x) / x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x) for finite x > -1."""
    return x * log1p_ratio(x)


log1p.defjvps(lambda dx, _, x: dx / (1 + x))


def log1p_gap(x: Array, log1p_x: Array) -> Array:
    """`x - log(1 + x)`, without cancellation near 0.

    The caller supplies log(1 + x), which cannot be recovered from an x near -1.
    """
    near = (x > -1 / 3) & (x < 1 / 2)
    small = jnp.where(near, x, 0)
    s = small / (2 + small)
    return jnp.where(near, s * (small - 2 * atanh_excess(s)), x - log1p_x)


@forward_differentiated
def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x < 0, split at -log 2 as in Maechler (2012)."""
    return jnp.where(x > -LOG_2, log(-x * exprel(x)), log1p(-jnp.exp(x)))


@jax.custom_jvp
def divide(x: Array | float, y: Array) -> Array:
    """x/y, with a derivative that does not form 1/y^2, which overflows long before x/y^2."""
    return x / y


@functools.partial(divide.defjvp, symbolic_zeros=True)
@standard_settings
def _divide_jvp(
    primals: tuple[Array, Array], tangents: tuple[Tangent, Tangent]
) -> tuple[Array, Array]:
    (x, y), (dx, dy) = primals, tangents
    ratio = divide(x, y)
    return ratio, chain_rule(ratio, (lambda: 1, dx), (lambda: -ratio, dy)) / y


def atanh_excess(s: Array) -> Array:
    """atanh(s)/s - 1 for |s| <= 0.2."""
    return s * s * atanh_remainder(s)


def atanh_remainder(s: Array) -> Array:
    """(atanh(s) - s)/s^3 for |s| <= 0.2."""
    return polynomial(_ATANH[bits(s)], s * s)


def log_from_quotient(octaves: Array, s: Array) -> Array:
    """The log of a `Ratio`, from its s = difference/total.

    It has fewer steps than `Ratio.log`, but its division comes first, so a caller must `store` it
    or XLA will repeat the series for each reader.
    """
    return octaves * LOG_2 + (2 * s + 2 * s * atanh_excess(s))
