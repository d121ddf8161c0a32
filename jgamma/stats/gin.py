"""The generalized inverse normal (Robert 1991), which is not the generalized inverse Gaussian.

Its density is proportional to ``|z|^-alpha exp(-(1/z - mu)^2 / (2 tau^2))``, with one mode on each
side of 0. At alpha = 2, 1/Z is normal with mean mu and standard deviation tau.

Parameters
----------
alpha : array_like
    Above 1. The tails fall as ``|z|^-alpha``.
mu : array_like
    Any real number.
tau : array_like
    Positive.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, as_floats, pure
from jgamma.stats._functions import Definitions
from jgamma.stats._inverse_normal import draws, moments, scores
from jgamma.stats._inverse_normal.conjugate import conjugate_update
from jgamma.stats._inverse_normal.distribution import InverseNormal

__all__ = [
    "acceptance_rate",
    "cdf",
    "crps",
    "isf",
    "limited_mean",
    "log_kernel",
    "log_normalizer",
    "logcdf",
    "logpdf",
    "logsf",
    "mean",
    "mode",
    "pdf",
    "posterior",
    "ppf",
    "prob_positive",
    "sample",
    "sf",
    "var",
]

_define = Definitions(__name__, scores.Scored.whole, example=(4.5, 1.3, 0.7))
logpdf = _define(
    "logpdf", "``log_kernel - log_normalizer``, without the cancellation.", at=0.5, gives=0.9737
)
pdf = _define("pdf", at=0.5, gives=2.648)
cdf = _define("cdf", at=0.5, gives=0.4799)
sf = _define("sf", at=1000, gives=3.114e-13)
logcdf = _define("logcdf", at=-1000, gives=-28.8)
logsf = _define("logsf", at=1000, gives=-28.8)
ppf = _define("ppf", at=0.5, gives=0.5077)
isf = _define("isf", at=1e-06, gives=14.39)
crps = _define("crps", "By quadrature. It is infinite for alpha <= 3/2.", at=0.5, gives=0.03855)
limited_mean = _define(
    "limited_mean", "By quadrature. It is -inf for alpha <= 2.", at=0.5, gives=0.455
)


@pure
def log_kernel(x: Real, alpha: Real, mu: Real, tau: Real) -> Array:
    """``-alpha log|x| - (1/x - mu)^2 / (2 tau^2)``, and -inf at 0.

    Examples
    --------
    >>> print(f"{log_kernel(0.5, 4.5, 1.3, 0.7):.4f}")
    2.6192
    """
    return InverseNormal.whole(alpha, mu, tau).log_kernel(x)


@pure
def log_normalizer(alpha: Real, mu: Real, tau: Real) -> Array:
    """The log of the kernel's integral.

    With m = mu/tau and k = (alpha - 1)/2, the integral is
    ``(2 tau^2)^k exp(-m^2/2) Gamma(k) 1F1(k; 1/2; m^2/2)``.

    Examples
    --------
    >>> print(f"{log_normalizer(4.5, 1.3, 0.7):.4f}")
    1.6455
    """
    return InverseNormal.whole(alpha, mu, tau).log_normalizer()


@pure
def prob_positive(alpha: Real, mu: Real, tau: Real) -> Array:
    """``P[Z > 0]``. Negate mu for ``P[Z < 0]``, which then keeps its accuracy when it is tiny.

    Examples
    --------
    >>> print(f"{prob_positive(4.5, 1.3, 0.7):.4f}")
    0.9988
    """
    dist = InverseNormal.whole(alpha, mu, tau)
    return jnp.exp(dist.nan_if_invalid(dist.log_weights[1]))


@pure
def mean(alpha: Real, mu: Real, tau: Real) -> Array:
    """The mean; NaN for alpha <= 2, where both tails diverge.

    Examples
    --------
    >>> print(f"{mean(4.5, 1.3, 0.7):.4f}")
    0.5585
    """
    return moments.mean(InverseNormal.whole(alpha, mu, tau))


@pure
def var(alpha: Real, mu: Real, tau: Real) -> Array:
    """The variance; infinite for 2 < alpha <= 3, and NaN where there is no mean.

    Examples
    --------
    >>> print(f"{var(4.5, 1.3, 0.7):.4f}")
    0.0609
    """
    return moments.var(InverseNormal.whole(alpha, mu, tau))


@pure
def mode(alpha: Real, mu: Real, tau: Real) -> Array:
    """The higher of the two modes, which has the sign of mu; the positive one at mu = 0.

    Examples
    --------
    >>> print(f"{mode(4.5, 1.3, 0.7):.4f}")
    0.4403
    """
    return moments.mode(InverseNormal.whole(alpha, mu, tau))


@pure
def sample(
    key: Array, alpha: Real, mu: Real, tau: Real, size: Size = None, method: str = "auto"
) -> Array:
    """Exact draws, with implicit gradients in every parameter.

    The parameters must broadcast to `size`, which defaults to their own shape. For alpha within
    about 0.02 of 1 (0.2 in float32), the tails are so heavy that some draws overflow to infinity.

    The gradients hold each draw's `cdf` fixed. Mass that changes sign must pass through the gap
    at 0, so where both signs are likely, averages of gradients have very heavy tails. It is then
    better to weight draws of the two `truncgin` halves by `prob_positive`.

    Parameters
    ----------
    method : {"auto", "hormann", "leydold"}
        "auto" rejects from an envelope of exponential pieces. It accepts the most, and works for
        every alpha. The others are ratios of uniforms, in the boxes of Hörmann and Leydold
        (2014) and of Leydold (2001). They need alpha > 2, and otherwise give NaN.

    Examples
    --------
    >>> sample(jax.random.key(0), 4.5, 1.3, 0.7, size=(2, 3)).shape
    (2, 3)
    """
    return draws.sample(InverseNormal.whole(alpha, mu, tau), key, size, method)


@pure
def acceptance_rate(alpha: Real, mu: Real, tau: Real, method: str = "auto") -> Array:
    """The probability that `sample` accepts a proposal; NaN where the method does not apply.

    Examples
    --------
    >>> print(f"{acceptance_rate(4.5, 1.3, 0.7, method='leydold'):.2f}")
    0.25
    """
    return draws.acceptance_rate(InverseNormal.whole(alpha, mu, tau), method)


@pure
def posterior(y: Real, delta: Real, alpha: Real, mu: Real, tau: Real) -> tuple[Array, Array, Array]:
    """The (alpha, mu, tau) of theta, given observations ``y ~ Normal(theta delta, theta^2)``.

    ``alpha' = alpha + N``, ``1/tau'^2 = 1/tau^2 + sum(y^2)``,
    ``mu' = tau'^2 (mu/tau^2 + delta sum(y))``

    A `truncgin` prior has the same update, and keeps its side.

    Parameters
    ----------
    y : array_like
        The N observations, along the last axis. Any other axes broadcast with the rest.
    delta : array_like
        Their mean in units of theta.
    alpha, mu, tau : array_like
        The prior.

    Examples
    --------
    >>> [round(float(p), 3) for p in posterior([1.0, 2.0, 2.0], 1.5, alpha=3, mu=0, tau=1)]
    [6.0, 0.75, 0.316]
    """
    return conjugate_update(*as_floats(y, delta, alpha, mu, tau))
