"""The regularized incomplete beta functions, their logs and their inverses."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, is_positive, pure
from jgamma._numerics.blocks import elementwise_in_blocks
from jgamma.special._betainc.coords import BetaCoords, valid_shapes
from jgamma.special._betainc.quantile import quantile
from jgamma.special._betainc.standardized import StandardizedLogit
from jgamma.special._quantile import log_of_probability


@pure
def betainc(a: Real, b: Real, x: Real) -> Array:
    """The regularized incomplete beta function.

    ``I_x(a, b) = integral of t^(a-1) (1 - t)^(b-1) from 0 to x, over B(a, b)``

    Parameters
    ----------
    a, b : array_like
        The shapes, positive, with a sum and ratios that do not overflow.
    x : array_like
        The argument, 0 <= x <= 1. Other values give NaN, as in SciPy.

    Examples
    --------
    >>> print(f"{betainc(2.0, 3.0, 0.5):.4f}")
    0.6875
    """
    return _evaluate(_tail, a, b, x, upper=False, in_logs=False)


@pure
def betaincc(a: Real, b: Real, x: Real) -> Array:
    """The complement, ``1 - I_x(a, b)``, which keeps its relative accuracy when it is tiny.

    The arguments are those of `betainc`.

    Examples
    --------
    >>> print(f"{betaincc(1.0, 100.0, 0.9):.1e}")
    1.0e-100
    """
    return _evaluate(_tail, a, b, x, upper=True, in_logs=False)


@pure
def log_betainc(a: Real, b: Real, x: Real) -> Array:
    """``log I_x(a, b)``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{log_betainc(2000.0, 1.0, 0.5):.2f}")
    -1386.29
    """
    return _evaluate(_tail, a, b, x, upper=False, in_logs=True)


@pure
def log_betaincc(a: Real, b: Real, x: Real) -> Array:
    """``log(1 - I_x(a, b))``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{log_betaincc(1.0, 2000.0, 0.5):.2f}")
    -1386.29
    """
    return _evaluate(_tail, a, b, x, upper=True, in_logs=True)


@pure
def betaincinv(a: Real, b: Real, p: Real) -> Array:
    """The x with ``betainc(a, b, x) = p``.

    Examples
    --------
    >>> print(f"{betaincinv(2.0, 3.0, 0.6875):.4f}")
    0.5000
    """
    return _evaluate(_inverse, a, b, p, upper=False)


@pure
def betainccinv(a: Real, b: Real, p: Real) -> Array:
    """The x with ``betaincc(a, b, x) = p``.

    Examples
    --------
    >>> print(f"{betainccinv(1.0, 100.0, 1e-100):.4f}")
    0.9000
    """
    return _evaluate(_inverse, a, b, p, upper=True)


def _evaluate(function: Callable[..., Array], a: Real, b: Real, x: Real, **settings: bool) -> Array:
    a, b, x = as_floats(a, b, x)
    if a.ndim == b.ndim == 0:  # scalar shapes need few temporary arrays, so no blocks
        return function(a, b, x, **settings)
    return elementwise_in_blocks(functools.partial(function, **settings), a, b, x)


def _tail(a: Array, b: Array, x: Array, *, upper: bool, in_logs: bool) -> Array:
    valid, a, b = valid_shapes(a, b)
    inside = is_positive(x) & (x < 1)
    tails = StandardizedLogit.of(a, b, BetaCoords.of(a, b, jnp.where(inside, x, 0.5))).tails()

    # At x = 0 or 1, the first terms of the power series give the derivatives in x, where those are
    # finite. `zero` is the distance from that end: 0, but with a derivative.
    at_one = x > 0.5
    near_shape, far_shape = jnp.where(at_one, b, a), jnp.where(at_one, a, b)
    zero = jnp.where(x == 0, x, jnp.where(x == 1, 1 - x, 0))
    series = jnp.where(near_shape == 1, far_shape * zero * (1 - (far_shape - 1) * zero / 2), 0)
    series = jnp.where(near_shape == 2, far_shape * zero * ((far_shape + 1) * zero / 2), series)
    if in_logs:
        value = tails.log_probability(upper)
        limit = jnp.where(at_one != upper, 0 - series - series**2 / 2, -jnp.inf)
    else:
        value = tails.probability(upper)
        limit = jnp.where(at_one != upper, 1 - series, series)
    return jnp.where(valid & (x >= 0) & (x <= 1), jnp.where(inside, value, limit), jnp.nan)


def _inverse(a: Array, b: Array, p: Array, *, upper: bool) -> Array:
    valid, a, b = valid_shapes(a, b)
    log_p = log_of_probability(p)
    inside = is_positive(-log_p)
    x = BetaCoords.at(a, b, quantile(a, b, jnp.where(inside, log_p, -1), upper)).x
    limit = jnp.where((log_p > -1) == upper, 0, 1)
    return jnp.where(valid & (log_p <= 0), jnp.where(inside, jnp.minimum(x, 1), limit), jnp.nan)
