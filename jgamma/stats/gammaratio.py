"""The ratio A/B of two independent gamma variables: a scaled beta prime distribution.

Parameters
----------
shape_a, rate_a : array_like
    Those of the numerator, positive.
shape_b, rate_b : array_like
    Those of the denominator, positive.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma.stats._ratio import RatioDist

__all__ = [
    "cdf",
    "isf",
    "logcdf",
    "logpdf",
    "logsf",
    "mean",
    "mode",
    "pdf",
    "ppf",
    "sample",
    "sf",
    "var",
]


@pure
def logpdf(x: Real, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The log of the density.

    With a and b the shapes and ``r = x rate_a/rate_b``, the density is
    ``r^a (1 + r)^(-a - b) / (x Beta(a, b))``.

    Examples
    --------
    >>> print(f"{logpdf(1, 2, 1, 3, 4):.4f}")
    -1.4034
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).logpdf(x)


@pure
def pdf(x: Real, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The density, ``exp(logpdf)``.

    Examples
    --------
    >>> print(f"{pdf(1, 2, 1, 3, 4):.4f}")
    0.2458
    """
    return jnp.exp(RatioDist(shape_a, rate_a, shape_b, rate_b).logpdf(x))


@pure
def cdf(x: Real, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The distribution function, ``P[A/B <= x]``.

    It is ``betainc(shape_a, shape_b, x/(x + rate_b/rate_a))``.

    Examples
    --------
    >>> print(f"{cdf(1, 2, 1, 3, 4):.4f}")
    0.1808
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).tail(x, upper=False)


@pure
def sf(x: Real, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The survival function, ``P[A/B > x]``, accurate when it is tiny.

    Examples
    --------
    >>> print(f"{sf(1e9, 2, 1, 3, 4):.2e}")
    2.56e-25
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).tail(x, upper=True)


@pure
def logcdf(x: Real, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """``log P[A/B <= x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logcdf(0.001, 2, 1, 3, 4):.2f}")
    -14.80
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).log_tails(x)[0]


@pure
def logsf(x: Real, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """``log P[A/B > x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logsf(1e9, 2, 1, 3, 4):.2f}")
    -56.62
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).log_tails(x)[1]


@pure
def ppf(p: Real, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The quantile function: the x with ``cdf(x) = p``.

    Examples
    --------
    >>> print(f"{ppf(0.5, 2, 1, 3, 4):.3f}")
    2.512
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).quantile(p, upper=False)


@pure
def isf(p: Real, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The x with ``sf(x) = p``.

    Examples
    --------
    >>> print(f"{isf(0.001, 2, 1, 3, 4):.2f}")
    58.46
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).quantile(p, upper=True)


@pure
def mean(shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The mean, ``(shape_a/rate_a) rate_b/(shape_b - 1)``; infinite for shape_b <= 1.

    Examples
    --------
    >>> print(f"{mean(2, 1, 3, 4):.3f}")
    4.000
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).mean()


@pure
def var(shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The variance; infinite for shape_b <= 2.

    ``mean^2 (shape_a + shape_b - 1) / (shape_a (shape_b - 2))``

    Examples
    --------
    >>> print(f"{var(2, 1, 3, 4):.3f}")
    32.000
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).var()


@pure
def mode(shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> Array:
    """The mode, ``(rate_b/rate_a) max(shape_a - 1, 0)/(shape_b + 1)``.

    Examples
    --------
    >>> print(f"{mode(2, 1, 3, 4):.3f}")
    1.000
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).mode()


@pure
def sample(
    key: Array, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real, size: Size = None
) -> Array:
    """Exact draws, with implicit gradients in every parameter.

    The parameters must broadcast to `size`, which defaults to their own shape.

    Examples
    --------
    >>> sample(jax.random.key(0), 2, 1, 3, 4, size=(2, 3)).shape
    (2, 3)
    """
    return RatioDist(shape_a, rate_a, shape_b, rate_b).sample(key, size)
