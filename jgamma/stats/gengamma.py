"""The generalized gamma of Stacy (1962): (X/scale)^power is a standard gamma of the given shape.

It holds the gamma (power 1), the Weibull (shape 1), the half-normal (power 2, shape 1/2) and the
inverse gamma (power -1). To fit it, or to come near the log-normal, use `prentice`.

Parameters
----------
scale : array_like
    Positive.
power : array_like
    Positive or negative, not 0.
shape : array_like
    Positive.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma.stats._conversions import (
    from_prentice,
    from_scipy,
    from_stacy,
    to_prentice,
    to_scipy,
    to_stacy,
)
from jgamma.stats._kinds import GenGammaDist

__all__ = [
    "cdf",
    "entropy",
    "from_prentice",
    "from_scipy",
    "from_stacy",
    "hazard",
    "isf",
    "log_hazard",
    "logcdf",
    "logpdf",
    "logsf",
    "mean",
    "mode",
    "moment",
    "pdf",
    "ppf",
    "sample",
    "sf",
    "to_prentice",
    "to_scipy",
    "to_stacy",
    "var",
]


@pure
def logpdf(x: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The log of the density.

    ``log|power| - lgamma(shape) + power shape log(x/scale) - (x/scale)^power - log(x)``

    Examples
    --------
    >>> print(f"{logpdf(4.0, 2.0, 1.5, 3.0):.4f}")
    -1.3832
    """
    return GenGammaDist(scale, power, shape).logpdf(x)


@pure
def pdf(x: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The density, ``exp(logpdf)``.

    Examples
    --------
    >>> print(f"{pdf(4.0, 2.0, 1.5, 3.0):.4f}")
    0.2508
    """
    return jnp.exp(GenGammaDist(scale, power, shape).logpdf(x))


@pure
def cdf(x: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The distribution function, ``P[X <= x]``.

    It is ``gammainc(shape, (x/scale)^power)``, or `gammaincc` of the same for a negative power.

    Examples
    --------
    >>> print(f"{cdf(4.0, 2.0, 1.5, 3.0):.4f}")
    0.5373
    """
    return GenGammaDist(scale, power, shape).tail(x, upper=False)


@pure
def sf(x: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The survival function, ``P[X > x]``, accurate when it is tiny.

    Examples
    --------
    >>> print(f"{sf(25.0, 2.0, 1.5, 3.0):.2e}")
    6.55e-17
    """
    return GenGammaDist(scale, power, shape).tail(x, upper=True)


@pure
def logcdf(x: Real, scale: Real, power: Real, shape: Real) -> Array:
    """``log P[X <= x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logcdf(0.001, 2.0, 1.5, 3.0):.2f}")
    -36.00
    """
    return GenGammaDist(scale, power, shape).log_tails(x)[0]


@pure
def logsf(x: Real, scale: Real, power: Real, shape: Real) -> Array:
    """``log P[X > x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logsf(25.0, 2.0, 1.5, 3.0):.2f}")
    -37.26
    """
    return GenGammaDist(scale, power, shape).log_tails(x)[1]


@pure
def ppf(p: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The quantile function: the x with ``cdf(x) = p``.

    Examples
    --------
    >>> print(f"{ppf(0.5, 2.0, 1.5, 3.0):.3f}")
    3.853
    """
    return GenGammaDist(scale, power, shape).quantile(p, upper=False)


@pure
def isf(p: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The x with ``sf(x) = p``.

    Examples
    --------
    >>> print(f"{isf(1e-06, 2.0, 1.5, 3.0):.2f}")
    14.31
    """
    return GenGammaDist(scale, power, shape).quantile(p, upper=True)


@pure
def hazard(x: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The hazard, ``pdf/sf``, also where both underflow.

    Examples
    --------
    >>> print(f"{hazard(4.0, 2.0, 1.5, 3.0):.4f}")
    0.5420
    """
    return jnp.exp(GenGammaDist(scale, power, shape).log_hazard(x))


@pure
def log_hazard(x: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The log of the hazard, ``logpdf - logsf`` without the cancellation.

    Examples
    --------
    >>> print(f"{log_hazard(4.0, 2.0, 1.5, 3.0):.4f}")
    -0.6126
    """
    return GenGammaDist(scale, power, shape).log_hazard(x)


@pure
def mean(scale: Real, power: Real, shape: Real) -> Array:
    """The mean, ``moment(1)``; it can be infinite for a negative power.

    Examples
    --------
    >>> print(f"{mean(2.0, 1.5, 3.0):.3f}")
    4.012
    """
    return GenGammaDist(scale, power, shape).mean()


@pure
def var(scale: Real, power: Real, shape: Real) -> Array:
    """The variance, ``moment(2) - moment(1)^2``; infinite where the second moment is.

    Examples
    --------
    >>> print(f"{var(2.0, 1.5, 3.0):.3f}")
    2.423
    """
    return GenGammaDist(scale, power, shape).var()


@pure
def mode(scale: Real, power: Real, shape: Real) -> Array:
    """The mode, ``scale (shape - 1/power)^(1/power)``, or 0 if ``0 < power shape <= 1``.

    Examples
    --------
    >>> print(f"{mode(2.0, 1.5, 3.0):.3f}")
    3.518
    """
    return GenGammaDist(scale, power, shape).mode()


@pure
def moment(r: Real, scale: Real, power: Real, shape: Real) -> Array:
    """The raw moment ``E[X^r]``, for real r.

    ``scale^r Gamma(shape + r/power) / Gamma(shape)``, and infinite unless ``shape + r/power > 0``.

    Examples
    --------
    >>> print(f"{moment(2, 2.0, 1.5, 3.0):.2f}")
    18.52
    """
    return GenGammaDist(scale, power, shape).moment(r)


@pure
def entropy(scale: Real, power: Real, shape: Real) -> Array:
    """The differential entropy ``-E[logpdf(X)]``, in nats.

    Examples
    --------
    >>> print(f"{entropy(2.0, 1.5, 3.0):.3f}")
    1.828
    """
    return GenGammaDist(scale, power, shape).entropy()


@pure
def sample(key: Array, scale: Real, power: Real, shape: Real, size: Size = None) -> Array:
    """Exact draws, with implicit gradients in every parameter.

    The parameters must broadcast to `size`, which defaults to their own shape.

    Examples
    --------
    >>> sample(jax.random.key(0), 2.0, 1.5, 3.0, size=(2, 3)).shape
    (2, 3)
    """
    return GenGammaDist(scale, power, shape).sample(key, size)
