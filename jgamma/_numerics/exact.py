"""Sums and products that keep their rounding errors. They must not be differentiated.

A compiler may fuse any product with a sum, so these rely only on products that are exact.
"""

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.fusion import opaque


def two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded sum of two positive numbers, and its error (Dekker 1971)."""
    # XLA would cancel a constant that is added and then taken away.
    total = opaque(a + b)
    return total, jnp.minimum(a, b) - (total - jnp.maximum(a, b))


def product_minus(a: Array, b: Array, c: Array) -> Array:
    """`a * b - c`, with an error below one rounding of the result plus eps^1.5 |a b|."""
    (a_high, a_low), (b_high, b_low) = _split(a), _split(b)
    return opaque(a_high * b_high - c) + (a_high * b_low + a_low * b)


def _split(x: Array) -> tuple[Array, Array]:
    """Two numbers that add up to x, each with at most half of its digits."""
    info = jnp.finfo(x.dtype)
    high = lax.reduce_precision(x, info.nexp, (info.nmant - 1) // 2)
    return high, x - high
