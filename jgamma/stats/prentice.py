"""The generalized gamma in the form of Prentice (1974), which is smooth through the log-normal.

With w = (log X - mu)/sigma and k = 1/q^2, k exp(q w) is a standard gamma of shape k. It holds the
log-normal (q = 0), the Weibull (q = 1) and the gamma (q = sigma). This is flexsurv's `gengamma`.

Parameters
----------
mu : array_like
    The location of log X.
sigma : array_like
    The scale of log X, positive.
q : array_like
    The shape, any real number. Below 0 the right tail is a power law.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma.stats._kinds import PrenticeDist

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
def logpdf(x: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The log of the density.

    ``log|q| + k log(k) - lgamma(k) + k (q w - exp(q w)) - log(sigma x)``

    Examples
    --------
    >>> print(f"{logpdf(2.0, 1.0, 0.4, 0.5):.4f}")
    -0.9766
    """
    return PrenticeDist(mu, sigma, q).logpdf(x)


@pure
def pdf(x: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The density, ``exp(logpdf)``.

    Examples
    --------
    >>> print(f"{pdf(2.0, 1.0, 0.4, 0.5):.4f}")
    0.3766
    """
    return jnp.exp(PrenticeDist(mu, sigma, q).logpdf(x))


@pure
def cdf(x: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The distribution function, ``P[X <= x]``.

    It is ``gammainc(k, k exp(q w))`` for q > 0, `gammaincc` of the same for q < 0, and the normal
    CDF of w at q = 0.

    Examples
    --------
    >>> print(f"{cdf(2.0, 1.0, 0.4, 0.5):.4f}")
    0.2916
    """
    return PrenticeDist(mu, sigma, q).tail(x, upper=False)


@pure
def sf(x: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The survival function, ``P[X > x]``, accurate when it is tiny.

    Examples
    --------
    >>> print(f"{sf(20.0, 1.0, 0.4, 0.5):.2e}")
    1.80e-17
    """
    return PrenticeDist(mu, sigma, q).tail(x, upper=True)


@pure
def logcdf(x: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """``log P[X <= x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logcdf(0.001, 1.0, 0.4, 0.5):.2f}")
    -37.17
    """
    return PrenticeDist(mu, sigma, q).log_tails(x)[0]


@pure
def logsf(x: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """``log P[X > x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logsf(20.0, 1.0, 0.4, 0.5):.2f}")
    -38.56
    """
    return PrenticeDist(mu, sigma, q).log_tails(x)[1]


@pure
def ppf(p: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The quantile function: the x with ``cdf(x) = p``.

    Examples
    --------
    >>> print(f"{ppf(0.5, 1.0, 0.4, 0.5):.3f}")
    2.538
    """
    return PrenticeDist(mu, sigma, q).quantile(p, upper=False)


@pure
def isf(p: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The x with ``sf(x) = p``.

    Examples
    --------
    >>> print(f"{isf(1e-06, 1.0, 0.4, 0.5):.2f}")
    10.38
    """
    return PrenticeDist(mu, sigma, q).quantile(p, upper=True)


@pure
def hazard(x: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The hazard, ``pdf/sf``, also where both underflow.

    Examples
    --------
    >>> print(f"{hazard(2.0, 1.0, 0.4, 0.5):.4f}")
    0.5316
    """
    return jnp.exp(PrenticeDist(mu, sigma, q).log_hazard(x))


@pure
def log_hazard(x: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The log of the hazard, ``logpdf - logsf`` without the cancellation.

    Examples
    --------
    >>> print(f"{log_hazard(2.0, 1.0, 0.4, 0.5):.4f}")
    -0.6318
    """
    return PrenticeDist(mu, sigma, q).log_hazard(x)


@pure
def mean(mu: Real, sigma: Real, q: Real) -> Array:
    """The mean, ``moment(1)``; infinite for ``sigma q <= -1``.

    Examples
    --------
    >>> print(f"{mean(1.0, 0.4, 0.5):.3f}")
    2.666
    """
    return PrenticeDist(mu, sigma, q).mean()


@pure
def var(mu: Real, sigma: Real, q: Real) -> Array:
    """The variance, ``moment(2) - moment(1)^2``; infinite for ``sigma q <= -1/2``.

    Examples
    --------
    >>> print(f"{var(1.0, 0.4, 0.5):.3f}")
    1.142
    """
    return PrenticeDist(mu, sigma, q).var()


@pure
def mode(mu: Real, sigma: Real, q: Real) -> Array:
    """The mode, ``exp(mu) (1 - sigma q)^(sigma/q)``, or 0 if ``sigma q >= 1``.

    Examples
    --------
    >>> print(f"{mode(1.0, 0.4, 0.5):.3f}")
    2.274
    """
    return PrenticeDist(mu, sigma, q).mode()


@pure
def moment(r: Real, mu: Real, sigma: Real, q: Real) -> Array:
    """The raw moment ``E[X^r]``, for real r.

    ``exp(r mu) k^(-r sigma/q) Gamma(k + r sigma/q) / Gamma(k)``, and infinite unless ``r sigma q >
    -1``.

    Examples
    --------
    >>> print(f"{moment(2, 1.0, 0.4, 0.5):.2f}")
    8.25
    """
    return PrenticeDist(mu, sigma, q).moment(r)


@pure
def entropy(mu: Real, sigma: Real, q: Real) -> Array:
    """The differential entropy ``-E[logpdf(X)]``, in nats.

    Examples
    --------
    >>> print(f"{entropy(1.0, 0.4, 0.5):.3f}")
    1.440
    """
    return PrenticeDist(mu, sigma, q).entropy()


@pure
def sample(key: Array, mu: Real, sigma: Real, q: Real, size: Size = None) -> Array:
    """Exact draws, with implicit gradients in every parameter.

    The parameters must broadcast to `size`, which defaults to their own shape.

    Examples
    --------
    >>> sample(jax.random.key(0), 1.0, 0.4, 0.5, size=(2, 3)).shape
    (2, 3)
    """
    return PrenticeDist(mu, sigma, q).sample(key, size)
