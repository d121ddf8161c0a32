"""The gamma distribution by shape and mean, as regression models use it: the rate is shape/mu.

Parameters
----------
shape : array_like
    Positive; the reciprocal of a GLM's dispersion.
mu : array_like, optional
    The mean, positive. It defaults to `shape`, which gives the standard gamma.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma.stats._kinds import MeanGammaDist

__all__ = [
    "cdf",
    "entropy",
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
    "var",
]


@pure
def logpdf(x: Real, shape: Real, mu: Real | None = None) -> Array:
    """The log of the density.

    ``shape log(shape/mu) - lgamma(shape) + (shape - 1) log(x) - shape x/mu``

    Examples
    --------
    >>> print(f"{logpdf(1.0, 2.0, 3.0):.4f}")
    -1.4776
    """
    return MeanGammaDist(shape, mu).logpdf(x)


@pure
def pdf(x: Real, shape: Real, mu: Real | None = None) -> Array:
    """The density, ``exp(logpdf)``.

    Examples
    --------
    >>> print(f"{pdf(1.0, 2.0, 3.0):.4f}")
    0.2282
    """
    return jnp.exp(MeanGammaDist(shape, mu).logpdf(x))


@pure
def cdf(x: Real, shape: Real, mu: Real | None = None) -> Array:
    """The distribution function, ``P[X <= x]``.

    It is ``gammainc(shape, shape x/mu)``.

    Examples
    --------
    >>> print(f"{cdf(1.0, 2.0, 3.0):.4f}")
    0.1443
    """
    return MeanGammaDist(shape, mu).tail(x, upper=False)


@pure
def sf(x: Real, shape: Real, mu: Real | None = None) -> Array:
    """The survival function, ``P[X > x]``, accurate when it is tiny.

    Examples
    --------
    >>> print(f"{sf(60.0, 2.0, 3.0):.2e}")
    1.74e-16
    """
    return MeanGammaDist(shape, mu).tail(x, upper=True)


@pure
def logcdf(x: Real, shape: Real, mu: Real | None = None) -> Array:
    """``log P[X <= x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logcdf(0.001, 2.0, 3.0):.2f}")
    -15.32
    """
    return MeanGammaDist(shape, mu).log_tails(x)[0]


@pure
def logsf(x: Real, shape: Real, mu: Real | None = None) -> Array:
    """``log P[X > x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logsf(60.0, 2.0, 3.0):.2f}")
    -36.29
    """
    return MeanGammaDist(shape, mu).log_tails(x)[1]


@pure
def ppf(p: Real, shape: Real, mu: Real | None = None) -> Array:
    """The quantile function: the x with ``cdf(x) = p``.

    Examples
    --------
    >>> print(f"{ppf(0.5, 2.0, 3.0):.3f}")
    2.518
    """
    return MeanGammaDist(shape, mu).quantile(p, upper=False)


@pure
def isf(p: Real, shape: Real, mu: Real | None = None) -> Array:
    """The x with ``sf(x) = p``.

    Examples
    --------
    >>> print(f"{isf(1e-06, 2.0, 3.0):.2f}")
    25.03
    """
    return MeanGammaDist(shape, mu).quantile(p, upper=True)


@pure
def hazard(x: Real, shape: Real, mu: Real | None = None) -> Array:
    """The hazard, ``pdf/sf``, also where both underflow.

    Examples
    --------
    >>> print(f"{hazard(1.0, 2.0, 3.0):.4f}")
    0.2667
    """
    return jnp.exp(MeanGammaDist(shape, mu).log_hazard(x))


@pure
def log_hazard(x: Real, shape: Real, mu: Real | None = None) -> Array:
    """The log of the hazard, ``logpdf - logsf`` without the cancellation.

    Examples
    --------
    >>> print(f"{log_hazard(1.0, 2.0, 3.0):.4f}")
    -1.3218
    """
    return MeanGammaDist(shape, mu).log_hazard(x)


@pure
def mean(shape: Real, mu: Real | None = None) -> Array:
    """The mean, ``mu``.

    Examples
    --------
    >>> print(f"{mean(2.0, 3.0):.3f}")
    3.000
    """
    return MeanGammaDist(shape, mu).mean()


@pure
def var(shape: Real, mu: Real | None = None) -> Array:
    """The variance, ``mu^2/shape``.

    Examples
    --------
    >>> print(f"{var(2.0, 3.0):.3f}")
    4.500
    """
    return MeanGammaDist(shape, mu).var()


@pure
def mode(shape: Real, mu: Real | None = None) -> Array:
    """The mode, ``mu max(shape - 1, 0)/shape``.

    Examples
    --------
    >>> print(f"{mode(2.0, 3.0):.3f}")
    1.500
    """
    return MeanGammaDist(shape, mu).mode()


@pure
def moment(r: Real, shape: Real, mu: Real | None = None) -> Array:
    """The raw moment ``E[X^r]``, for real r.

    ``(mu/shape)^r Gamma(shape + r) / Gamma(shape)``, and infinite unless ``shape + r > 0``.

    Examples
    --------
    >>> print(f"{moment(2, 2.0, 3.0):.2f}")
    13.50
    """
    return MeanGammaDist(shape, mu).moment(r)


@pure
def entropy(shape: Real, mu: Real | None = None) -> Array:
    """The differential entropy ``-E[logpdf(X)]``, in nats.

    Examples
    --------
    >>> print(f"{entropy(2.0, 3.0):.3f}")
    1.983
    """
    return MeanGammaDist(shape, mu).entropy()


@pure
def sample(key: Array, shape: Real, mu: Real | None = None, size: Size = None) -> Array:
    """Exact draws, with implicit gradients in every parameter.

    The parameters must broadcast to `size`, which defaults to their own shape.

    Examples
    --------
    >>> sample(jax.random.key(0), 2.0, 3.0, size=(2, 3)).shape
    (2, 3)
    """
    return MeanGammaDist(shape, mu).sample(key, size)
