"""The generalized inverse normal of `gin`, truncated to one side of 0.

Parameters
----------
alpha : array_like
    Above 1.
mu : array_like
    Any real number.
tau : array_like
    Positive.
positive : array_like of bool, default True
    The side: z > 0 if true, z < 0 if false. Any value but those, 1 and 0 gives NaN.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma.stats._inverse_normal import draws, moments
from jgamma.stats._inverse_normal.distribution import InverseNormal

__all__ = [
    "acceptance_rate",
    "cdf",
    "isf",
    "log_kernel",
    "log_normalizer",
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
def logpdf(x: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The log of the density, ``log_kernel - log_normalizer`` without the cancellation.

    Examples
    --------
    >>> print(f"{logpdf(0.5, 4.5, 1.3, 0.7):.4f}")
    0.9748
    """
    return InverseNormal.truncated(alpha, mu, tau, positive).logpdf(x)


@pure
def pdf(x: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The density, ``exp(logpdf)``.

    Examples
    --------
    >>> print(f"{pdf(0.5, 4.5, 1.3, 0.7):.4f}")
    2.6508
    """
    return jnp.exp(InverseNormal.truncated(alpha, mu, tau, positive).logpdf(x))


@pure
def cdf(x: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The distribution function, ``P[Z <= x]``.

    Examples
    --------
    >>> print(f"{cdf(0.5, 4.5, 1.3, 0.7):.4f}")
    0.4793
    """
    return jnp.exp(InverseNormal.truncated(alpha, mu, tau, positive).log_tails(x)[0])


@pure
def sf(x: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The survival function, ``P[Z > x]``, accurate when it is tiny.

    Examples
    --------
    >>> print(f"{sf(1000.0, 4.5, 1.3, 0.7):.2e}")
    3.12e-13
    """
    return jnp.exp(InverseNormal.truncated(alpha, mu, tau, positive).log_tails(x)[1])


@pure
def logcdf(x: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """``log P[Z <= x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logcdf(0.02, 4.5, 1.3, 0.7):.2f}")
    -2416.55
    """
    return InverseNormal.truncated(alpha, mu, tau, positive).log_tails(x)[0]


@pure
def logsf(x: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """``log P[Z > x]``, also where that underflows or rounds to 1.

    Examples
    --------
    >>> print(f"{logsf(1000.0, 4.5, 1.3, 0.7):.2f}")
    -28.80
    """
    return InverseNormal.truncated(alpha, mu, tau, positive).log_tails(x)[1]


@pure
def ppf(p: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The quantile function: the x with ``cdf(x) = p``.

    Examples
    --------
    >>> print(f"{ppf(0.5, 4.5, 1.3, 0.7):.4f}")
    0.5079
    """
    return InverseNormal.truncated(alpha, mu, tau, positive).quantile(p, upper=False)


@pure
def isf(p: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The x with ``sf(x) = p``.

    Examples
    --------
    >>> print(f"{isf(1e-06, 4.5, 1.3, 0.7):.2f}")
    14.40
    """
    return InverseNormal.truncated(alpha, mu, tau, positive).quantile(p, upper=True)


@pure
def log_kernel(x: Real, alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """``-alpha log|x| - (1/x - mu)^2 / (2 tau^2)`` on the chosen side, and -inf elsewhere.

    Examples
    --------
    >>> print(f"{log_kernel(0.5, 4.5, 1.3, 0.7):.4f}")
    2.6192
    """
    return InverseNormal.truncated(alpha, mu, tau, positive).log_kernel(x)


@pure
def log_normalizer(alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The log of the kernel's integral.

    With m = mu/tau, negated for the negative side, the integral is
    ``tau^(alpha-1) exp(-m^2/4) Gamma(alpha - 1) D_(1-alpha)(-m)``.

    Examples
    --------
    >>> print(f"{log_normalizer(4.5, 1.3, 0.7):.4f}")
    1.6443
    """
    return InverseNormal.truncated(alpha, mu, tau, positive).log_normalizer()


@pure
def mean(alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The mean; infinite, with the sign of the side, for alpha <= 2.

    Examples
    --------
    >>> print(f"{mean(4.5, 1.3, 0.7):.4f}")
    0.5611
    """
    return moments.mean(InverseNormal.truncated(alpha, mu, tau, positive))


@pure
def var(alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The variance; infinite for alpha <= 3.

    Examples
    --------
    >>> print(f"{var(4.5, 1.3, 0.7):.4f}")
    0.0534
    """
    return moments.var(InverseNormal.truncated(alpha, mu, tau, positive))


@pure
def mode(alpha: Real, mu: Real, tau: Real, positive: Real = True) -> Array:
    """The mode.

    On the positive side it is ``2 / (mu + sqrt(mu^2 + 4 alpha tau^2))``.

    Examples
    --------
    >>> print(f"{mode(4.5, 1.3, 0.7):.4f}")
    0.4403
    """
    return moments.mode(InverseNormal.truncated(alpha, mu, tau, positive))


@pure
def sample(
    key: Array,
    alpha: Real,
    mu: Real,
    tau: Real,
    positive: Real = True,
    size: Size = None,
    method: str = "auto",
) -> Array:
    """Exact draws, with implicit gradients in alpha, mu and tau.

    The parameters must broadcast to `size`, which defaults to their own shape. The methods are
    those of `gin.sample`.

    Examples
    --------
    >>> sample(jax.random.key(0), 4.5, 1.3, 0.7, size=(2, 3)).shape
    (2, 3)
    """
    return draws.sample(InverseNormal.truncated(alpha, mu, tau, positive), key, size, method)


@pure
def acceptance_rate(
    alpha: Real, mu: Real, tau: Real, positive: Real = True, method: str = "auto"
) -> Array:
    """The exact chance that `sample` accepts a proposal; NaN where the method does not apply.

    Examples
    --------
    >>> print(f"{acceptance_rate(4.5, 1.3, 0.7, method='leydold'):.2f}")
    0.25
    """
    return draws.acceptance_rate(InverseNormal.truncated(alpha, mu, tau, positive), method)
