"""The gamma distribution, by shape and rate.

Parameters
----------
shape : array_like
    Positive.
rate : array_like, default 1
    Positive; the reciprocal of SciPy's `scale`.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma.stats._kinds import GammaDist

__all__ = [
    "cdf",
    "entropy",
    "hazard",
    "isf",
    "log_hazard",
    "log_sample",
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
    "var",
]


@pure
def logpdf(x: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The log of the density.

    ``shape log(rate) - lgamma(shape) + (shape - 1) log(x) - rate x``

    Examples
    --------
    >>> print(f"{logpdf(1.0, 2.0, 3.0):.4f}")
    -0.8028
    """
    return GammaDist(shape, rate).logpdf(x)


@pure
def pdf(x: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The density, ``exp(logpdf)``.

    Examples
    --------
    >>> print(f"{pdf(1.0, 2.0, 3.0):.4f}")
    0.4481
    """
    return jnp.exp(GammaDist(shape, rate).logpdf(x))


@pure
def cdf(x: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The distribution function, ``P[X <= x]``.

    It is ``gammainc(shape, rate x)``.

    Examples
    --------
    >>> print(f"{cdf(1.0, 2.0, 3.0):.4f}")
    0.8009
    """
    return GammaDist(shape, rate).tail(x, upper=False)


@pure
def sf(x: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The survival function, ``P[X > x]``, accurate when it is tiny.

    Examples
    --------
    >>> print(f"{sf(20.0, 2.0, 3.0):.2e}")
    5.34e-25
    """
    return GammaDist(shape, rate).tail(x, upper=True)


@pure
def logcdf(x: Real, shape: Real, rate: Real = 1.0) -> Array:
    """``log P[X <= x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logcdf(0.001, 2.0, 3.0):.2f}")
    -12.31
    """
    return GammaDist(shape, rate).log_tails(x)[0]


@pure
def logsf(x: Real, shape: Real, rate: Real = 1.0) -> Array:
    """``log P[X > x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logsf(20.0, 2.0, 3.0):.2f}")
    -55.89
    """
    return GammaDist(shape, rate).log_tails(x)[1]


@pure
def ppf(p: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The quantile function: the x with ``cdf(x) = p``.

    Examples
    --------
    >>> print(f"{ppf(0.5, 2.0, 3.0):.3f}")
    0.559
    """
    return GammaDist(shape, rate).quantile(p, upper=False)


@pure
def isf(p: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The x with ``sf(x) = p``.

    Examples
    --------
    >>> print(f"{isf(1e-06, 2.0, 3.0):.2f}")
    5.56
    """
    return GammaDist(shape, rate).quantile(p, upper=True)


@pure
def hazard(x: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The hazard, ``pdf/sf``, also where both underflow.

    Examples
    --------
    >>> print(f"{hazard(1.0, 2.0, 3.0):.4f}")
    2.2500
    """
    return jnp.exp(GammaDist(shape, rate).log_hazard(x))


@pure
def log_hazard(x: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The log of the hazard, ``logpdf - logsf`` without the cancellation.

    Examples
    --------
    >>> print(f"{log_hazard(1.0, 2.0, 3.0):.4f}")
    0.8109
    """
    return GammaDist(shape, rate).log_hazard(x)


@pure
def mean(shape: Real, rate: Real = 1.0) -> Array:
    """The mean, ``shape/rate``.

    Examples
    --------
    >>> print(f"{mean(2.0, 3.0):.3f}")
    0.667
    """
    return GammaDist(shape, rate).mean()


@pure
def var(shape: Real, rate: Real = 1.0) -> Array:
    """The variance, ``shape/rate^2``.

    Examples
    --------
    >>> print(f"{var(2.0, 3.0):.3f}")
    0.222
    """
    return GammaDist(shape, rate).var()


@pure
def mode(shape: Real, rate: Real = 1.0) -> Array:
    """The mode, ``max(shape - 1, 0)/rate``.

    Examples
    --------
    >>> print(f"{mode(2.0, 3.0):.3f}")
    0.333
    """
    return GammaDist(shape, rate).mode()


@pure
def moment(r: Real, shape: Real, rate: Real = 1.0) -> Array:
    """The raw moment ``E[X^r]``, for real r.

    ``Gamma(shape + r) / (Gamma(shape) rate^r)``, and infinite unless ``shape + r > 0``.

    Examples
    --------
    >>> print(f"{moment(2, 2.0, 3.0):.2f}")
    0.67
    """
    return GammaDist(shape, rate).moment(r)


@pure
def entropy(shape: Real, rate: Real = 1.0) -> Array:
    """The differential entropy ``-E[logpdf(X)]``, in nats.

    Examples
    --------
    >>> print(f"{entropy(2.0, 3.0):.3f}")
    0.479
    """
    return GammaDist(shape, rate).entropy()


@pure
def sample(key: Array, shape: Real, rate: Real = 1.0, size: Size = None) -> Array:
    """Exact draws, with implicit gradients in every parameter.

    The parameters must broadcast to `size`, which defaults to their own shape.

    Examples
    --------
    >>> sample(jax.random.key(0), 2.0, 3.0, size=(2, 3)).shape
    (2, 3)
    """
    return GammaDist(shape, rate).sample(key, size)


@pure
def log_sample(key: Array, shape: Real, rate: Real = 1.0, size: Size = None) -> Array:
    """The logs of `sample`'s draws, which stay finite where a tiny shape makes those underflow.

    Examples
    --------
    >>> bool(jnp.isfinite(log_sample(jax.random.key(0), 1e-6, size=100)).all())
    True
    """
    return GammaDist(shape, rate).log_sample(key, size)
