"""The regularized incomplete gamma functions, their logs and their inverses."""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, is_positive, pure
from jgamma._numerics.exponentials import scaled_exp
from jgamma._numerics.logs import log_ratio
from jgamma.special._quantile import log_of_probability, quantile
from jgamma.special._standardized import Standardized


@pure
def gammainc(a: Real, x: Real) -> Array:
    """The regularized lower incomplete gamma function.

    ``P(a, x) = integral of t^(a-1) exp(-t) from 0 to x, over Gamma(a)``

    Parameters
    ----------
    a : array_like
        The shape, a >= 0.
    x : array_like
        The argument, x >= 0. Negative values give NaN, as in SciPy.

    Examples
    --------
    >>> print(f"{gammainc(2.0, 1.5):.5f}")
    0.44217
    """
    return _tail(a, x, upper=False, in_logs=False)


@pure
def gammaincc(a: Real, x: Real) -> Array:
    """The regularized upper incomplete gamma function, ``Q(a, x) = 1 - P(a, x)``.

    It keeps its relative accuracy when it is tiny. The arguments are those of `gammainc`.

    Examples
    --------
    >>> print(f"{gammaincc(2.0, 50.0):.3e}")
    9.837e-21
    """
    return _tail(a, x, upper=True, in_logs=False)


@pure
def log_gammainc(a: Real, x: Real) -> Array:
    """``log P(a, x)``, also where P underflows or rounds to 1. See `gammainc`.

    Examples
    --------
    >>> print(f"{log_gammainc(500.0, 10.0):.2f}")
    -1470.02
    """
    return _tail(a, x, upper=False, in_logs=True)


@pure
def log_gammaincc(a: Real, x: Real) -> Array:
    """``log Q(a, x)``, also where Q underflows or rounds to 1. See `gammainc`.

    Examples
    --------
    >>> print(f"{log_gammaincc(6.0, 1000.0):.2f}")
    -970.24
    """
    return _tail(a, x, upper=True, in_logs=True)


@pure
def gammaincinv(a: Real, p: Real) -> Array:
    """The x with ``P(a, x) = p``.

    Parameters
    ----------
    a : array_like
        The shape, a > 0.
    p : array_like
        The probability, from 0 to 1.

    Examples
    --------
    >>> print(f"{gammaincinv(3.0, 0.5):.4f}")
    2.6741
    """
    return _inverse(a, p, upper=False)


@pure
def gammainccinv(a: Real, p: Real) -> Array:
    """The x with ``Q(a, x) = p``. The arguments are those of `gammaincinv`.

    Examples
    --------
    >>> print(f"{gammainccinv(1.0, 1e-30):.3f}")
    69.078
    """
    return _inverse(a, p, upper=True)


def _tail(a: Real, x: Real, *, upper: bool, in_logs: bool) -> Array:
    a, x = as_floats(a, x)
    a_inside, x_inside = is_positive(a), is_positive(x)
    shape, safe_x = jnp.where(a_inside, a, 1), jnp.where(x_inside, x, 1)
    tails = Standardized.of_gamma(shape, safe_x, log_ratio(safe_x, shape)).tails()

    # With a or x at 0 or infinity, P is 1 if x is the larger and 0 if a is.
    is_one = (x > a) != upper
    # At x = 0 the first terms of P's series give the derivatives in x, where those are finite.
    # `zero` is 0, but with a derivative.
    zero = jnp.where(x == 0, x, 0)
    series = jnp.where(a == 1, zero - zero**2 / 2, jnp.where(a == 2, zero**2 / 2, 0))
    if in_logs:
        value = tails.log_probability(upper)
        limit = jnp.where(is_one, 0 - series - series**2 / 2, -jnp.inf)
    else:
        value = tails.probability(upper)
        limit = jnp.where(is_one, 1 - series, series)
    defined = (a >= 0) & (x >= 0) & (a != x)
    return jnp.where(a_inside & x_inside, value, jnp.where(defined, limit, jnp.nan))


def _inverse(a: Real, p: Real, *, upper: bool) -> Array:
    a, p = as_floats(a, p)
    log_p = log_of_probability(p)
    a_inside, p_inside = is_positive(a), (log_p > -jnp.inf) & (log_p < 0)
    shape = jnp.where(a_inside, a, 1)
    q = 1 / jnp.sqrt(shape)
    x = scaled_exp(shape, q * quantile(q, jnp.where(p_inside, log_p, -1), upper))
    limit = jnp.where(~p_inside & ((log_p == 0) == upper), 0, jnp.inf)
    return jnp.where(a_inside & p_inside, x, jnp.where((a > 0) & (log_p <= 0), limit, jnp.nan))
