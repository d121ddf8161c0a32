"""Range reduction for log(x/y): a power of 2, and a factor near 1 whose log is a short series."""

import functools
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.polynomial import Polynomial

from jgamma._numerics.elementwise import Jet, bits
from jgamma._numerics.fusion import opaque
from jgamma._numerics.settings import standard_settings

# Levels of the continued fraction, by bits of precision. Its error is then 3e-10, or 4e-18.
_LEVELS = {32: 5, 64: 9}


class Ratio(NamedTuple):
    """x/y as 2^octaves (1 + s)/(1 - s), where s = difference/total and |s| <= 0.2.

    So log(x/y) = octaves log 2 + 2 atanh(s).
    """

    octaves: Array
    difference: Array
    total: Array

    @classmethod
    def of(cls, x: Array, y: Array) -> Self:
        """The reduced ratio of positive, finite, normal x and y. The difference is exact.

        It works on the floats' bits and has no derivatives, so its caller needs a custom JVP.
        """
        info = jnp.finfo(x.dtype)
        integer = jnp.dtype(f"int{info.bits}")
        # XLA would fold the bitcast of a transposed constant with its elements in the wrong order.
        x_bits, y_bits = (lax.bitcast_convert_type(opaque(value), integer) for value in (x, y))
        # A float's bits are its log2 to within 0.09, so this is log2(x/y) + 1/2 in fixed point.
        half, fraction = 1 << (info.nmant - 1), (1 << info.nmant) - 1
        log2 = x_bits - (y_bits - half)
        # Scale y into [1/8, 1/4), so that the total is below 1 and no power of it overflows.
        bottom_bits = (y_bits & fraction) + ((info.maxexp - 4) << info.nmant)
        top_bits = (log2 & fraction) + (bottom_bits - half)
        top, bottom = (lax.bitcast_convert_type(b, x.dtype) for b in (top_bits, bottom_bits))
        octaves = (log2 >> info.nmant).astype(jnp.int32).astype(x.dtype)
        return cls(octaves, top - bottom, top + bottom)

    @classmethod
    def of_change(cls, change: Array, x: Array, y: Array) -> "Ratio":
        """The reduced ratio, where x and y are rounded but `change` = x/y - 1 has full precision.

        It has derivatives. Where `octaves` is 0, the difference is `change` and the total `2 +
        change`.
        """
        return _of_change(change, x, y)

    def log(self) -> Array:
        """log(x/y)."""
        return self.octaves * math.log(2) + 2 * self.atanh()

    def atanh(self) -> Array:
        """atanh(s)."""
        top, bottom = self._fraction()
        return self.difference * (bottom + self.difference**2 * top) / (self.total * bottom)

    def series(self, first: Array | float, rest: Array) -> Array:
        """`first/total + rest (atanh(s) - s)/difference^3`, with a single division.

        With first = c difference and rest = c difference^3 this is c atanh(s); with first = 0 it is
        c (atanh(s) - s). Dividing only at the end saves an array, since XLA stores a quotient that
        is read twice.
        """
        top, bottom = self._fraction()
        return (first * bottom + rest * top) / (self.total * bottom)

    def _fraction(self) -> tuple[Array, ...]:
        """The numerator and denominator of `_pade` at s^2, each times a power of the total."""
        small, large = self.difference * self.difference, self.total * self.total
        return tuple(_homogeneous(c, small, large) for c in _pade(_LEVELS[bits(small)]))


@jax.custom_jvp
def _of_change(change: Array, x: Array, y: Array) -> Ratio:
    octaves, difference, total = Ratio.of(x, y)
    near = octaves == 0
    return Ratio(octaves, jnp.where(near, change, difference), jnp.where(near, 2 + change, total))


@_of_change.defjvp
@standard_settings
def _of_change_jvp(primals: Jet, tangents: Jet) -> tuple[Ratio, Ratio]:
    (_, x, y), (dchange, dx, dy) = primals, tangents
    ratio = octaves, difference, total = _of_change(*primals)
    # The scaled x, (total + difference)/2, is proportional to x/y, and the scaled y is constant.
    near = octaves == 0
    scaled_x = jnp.where(near, 0, (total + difference) / 2)
    tangent = jnp.where(near, dchange, 0) + (scaled_x / x) * dx - (scaled_x / y) * dy
    return ratio, Ratio(jnp.zeros_like(octaves), tangent, tangent)


@functools.cache
def _pade(levels: int) -> tuple[tuple[float, ...], ...]:
    """The coefficients of A and B, with (atanh(s)/s - 1)/z near A(z)/B(z) for z = s^2.

    They are a convergent of atanh(s)/s = 1/(1 - z/(3 - 4z/(5 - 9z/(7 - ...)))), DLMF 4.39.3.
    """
    z = Polynomial([0, 1])
    bottom, top = Polynomial([2 * levels - 1]), Polynomial([1])
    for n in range(levels - 1, 0, -1):
        bottom, top = (2 * n - 1) * bottom - n * n * z * top, bottom
    return tuple(tuple(p.coef / bottom.coef[0]) for p in ((top - bottom) // z, bottom))


def _homogeneous(coefficients: tuple[float, ...], x: Array, y: Array) -> Array:
    """y^degree times the polynomial at x/y."""
    first, second, *others = (x.dtype.type(c) for c in coefficients)
    total, power = lax.add(lax.mul(first, y), lax.mul(second, x)), x
    for c in others:
        power = lax.mul(power, x)
        total = lax.add(lax.mul(total, y), lax.mul(c, power))
    return total
