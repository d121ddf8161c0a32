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
    The side: z > 0 if true, z < 0 if false. 1 and 0 also serve; any other value gives NaN.
"""

from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma.stats._functions import Definitions
from jgamma.stats._inverse_normal import draws, moments, scores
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
    "ppf",
    "sample",
    "sf",
    "var",
]

_define = Definitions(__name__, scores.Scored.truncated, example=(4.5, 1.3, 0.7))
logpdf = _define(
    "logpdf", "``log_kernel - log_normalizer``, without the cancellation.", at=0.5, gives=0.9748
)
pdf = _define("pdf", at=0.5, gives=2.651)
cdf = _define("cdf", at=0.5, gives=0.4793)
sf = _define("sf", at=1000, gives=3.117e-13)
logcdf = _define("logcdf", at=0.02, gives=-2417)
logsf = _define("logsf", at=1000, gives=-28.8)
ppf = _define("ppf", at=0.5, gives=0.5079)
isf = _define("isf", at=1e-06, gives=14.4)
crps = _define("crps", "By quadrature. It is infinite for alpha <= 3/2.", at=0.5, gives=0.03854)
limited_mean = _define(
    "limited_mean",
    "By quadrature. On the negative side it is -inf for alpha <= 2.",
    at=0.5,
    gives=0.4575,
)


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
    """The probability that `sample` accepts a proposal; NaN where the method does not apply.

    Examples
    --------
    >>> print(f"{acceptance_rate(4.5, 1.3, 0.7, method='leydold'):.2f}")
    0.25
    """
    return draws.acceptance_rate(InverseNormal.truncated(alpha, mu, tau, positive), method)
