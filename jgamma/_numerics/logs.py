"""Logarithms that vectorize and keep their relative accuracy.

On CPU, XLA's float64 `log` is a scalar library call, and its `log1p` is off by up to 115 units
in the last place. These reduce the argument with integer operations and sum a short series.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.elementwise import Tangent, chain_rule, forward_differentiated
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.polynomial import polynomial
from jgamma._numerics.promotion import standard_promotion

LOG_2 = math.log(2)

# (atanh(s)/s - 1)/s^2 in s^2; the first term left out is below 1e-18 for |s| <= 0.2.
_ATANH = tuple(1 / (2 * n + 3) for n in range(11))


@jax.custom_jvp
@jax.jit
def log_ratio(x: Array, y: Array) -> Array:
    """log(x/y) for positive, finite, normal x and y. The ratio may be near 1, or overflow."""
    info = jnp.finfo(x.dtype)
    integer = jnp.dtype(f"int{info.bits}")
    # XLA would fold the bitcast of a transposed constant with its elements in the wrong order.
    x, y = lax.optimization_barrier(x), lax.optimization_barrier(y)
    x_bits, y_bits = lax.bitcast_convert_type(x, integer), lax.bitcast_convert_type(y, integer)
    # A float's bits are its log2 to within 0.09, so this is near enough round(log2(x/y)).
    octaves = (x_bits - y_bits + (1 << (info.nmant - 1))) >> info.nmant
    y_octaves = (y_bits >> info.nmant) - (info.maxexp - 1)
    top = lax.bitcast_convert_type(x_bits - ((y_octaves + octaves) << info.nmant), x.dtype)
    bottom = lax.bitcast_convert_type(y_bits - (y_octaves << info.nmant), x.dtype)
    s = (top - bottom) / (top + bottom)  # the difference is exact, and |s| <= 0.2
    return octaves.astype(jnp.int32).astype(x.dtype) * LOG_2 + 2 * s * _atanh_ratio(s)


@functools.partial(log_ratio.defjvp, symbolic_zeros=True)
@standard_promotion
def _log_ratio_jvp(
    primals: tuple[Array, Array], tangents: tuple[Tangent, Tangent]
) -> tuple[Array, Array]:
    (x, y), (dx, dy) = primals, tangents
    value = log_ratio(x, y)
    return value, chain_rule(value, (lambda: divide(1, x), dx), (lambda: divide(-1, y), dy))


def log(x: Array) -> Array:
    """log(x) for positive, finite, normal x."""
    return log_ratio(x, jnp.ones((), x.dtype))


@forward_differentiated
def log1p_ratio(x: Array) -> Array:
    """log(1 + x)/x for finite x > -1, smooth through 0."""
    inverse = 1 / (2 + x)
    near = (x > -1 / 3) & (x < 1 / 2)
    return jnp.where(near, 2 * inverse * _atanh_ratio(x * inverse), log(1 + x) / x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x) for finite x > -1."""
    return x * log1p_ratio(x)


log1p.defjvps(lambda dx, _, x: dx / (1 + x))


def log1p_gap(x: Array, log1p_x: Array) -> Array:
    """The gap x - log(1 + x), without cancelling near 0. The log is given, as x may be near -1."""
    near = (x > -1 / 3) & (x < 1 / 2)
    small = jnp.where(near, x, 0)
    s = small / (2 + small)
    return jnp.where(near, s * (small - 2 * s * s * polynomial(_ATANH, s * s)), x - log1p_x)


@forward_differentiated
def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x < 0, split at -log 2 as in Maechler (2012)."""
    return jnp.where(x > -LOG_2, log(-x * exprel(x)), log1p(-jnp.exp(x)))


@jax.custom_jvp
def divide(x: Array | float, y: Array) -> Array:
    """x/y, with a derivative that does not form 1/y^2, which overflows long before x/y^2."""
    return x / y


@functools.partial(divide.defjvp, symbolic_zeros=True)
@standard_promotion
def _divide_jvp(
    primals: tuple[Array, Array], tangents: tuple[Tangent, Tangent]
) -> tuple[Array, Array]:
    (x, y), (dx, dy) = primals, tangents
    ratio = divide(x, y)
    return ratio, chain_rule(ratio, (lambda: 1, dx), (lambda: -ratio, dy)) / y


def _atanh_ratio(s: Array) -> Array:
    return 1 + s * s * polynomial(_ATANH, s * s)
