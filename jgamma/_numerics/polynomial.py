"""Polynomials with constant coefficients."""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

Coefficients: TypeAlias = tuple[float, ...]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def polynomial(coefficients: Coefficients, x: Array) -> Array:
    """The polynomial at x, constant term first."""
    if len(coefficients) < 2:
        return jnp.full_like(x, sum(coefficients))
    # Horner's rule on the even and the odd terms apart: two chains that a CPU runs side by side.
    square = x * x
    return _horner(coefficients[::2], square) + x * _horner(coefficients[1::2], square)


@polynomial.defjvp
def _polynomial_jvp(
    coefficients: Coefficients, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # Left to itself, reverse mode would store every partial sum.
    (x,), (dx,) = primals, tangents
    derivative = tuple(power * c for power, c in enumerate(coefficients))[1:]
    return polynomial(coefficients, x), polynomial(derivative, x) * dx


def divided_difference(coefficients: Coefficients, x: Array, y: Array) -> Array:
    """(p(x) - p(y))/(x - y) for the polynomial p, without cancellation.

    It divides p(t) by t - y, and evaluates the quotient at x, both by Horner's rule.
    """
    value = quotient = jnp.zeros_like(x * y)
    for c in reversed(coefficients[1:]):
        value = value * y + c
        quotient = quotient * x + value
    return quotient


def economized(series: Sequence[float], domain: tuple[float, float], terms: int) -> Coefficients:
    """A power series cut to `terms` coefficients by Chebyshev economization over the domain."""
    chebyshev = Polynomial(series).convert(kind=Chebyshev, domain=domain)
    return tuple(map(float, chebyshev.truncate(terms).convert(kind=Polynomial).coef))


def _horner(coefficients: Coefficients, x: Array) -> Array:
    # lax operations trace several times faster than Python's operators.
    *rest, last = (x.dtype.type(c) for c in coefficients)
    total = jnp.full_like(x, last)
    for c in reversed(rest):
        total = lax.add(lax.mul(total, x), c)
    return total
