"""The Poisson distribution of counts, ``P[X = x] = rate^x exp(-rate) / x!``.

Its quantiles and draws are whole numbers of a floating type, with zero gradients.

Parameters
----------
rate : array_like
    The mean, 0 or more.
log_rate : array_like, optional
    The log of the mean, by keyword and in place of `rate`. It is the quicker way under a log link,
    and the log-mass stays finite where the mean underflows.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.elementwise import Jet
from jgamma._numerics.exponentials import exprel2_series
from jgamma._numerics.fusion import store
from jgamma._numerics.logs import log, log1p_gap, log_ratio
from jgamma.special._standardized import Standardized, Tails
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_series
from jgamma.stats._counts import ByLogMean, CountDist
from jgamma.stats._functions import Definitions, is_given_as_log

__all__ = [
    "cdf",
    "isf",
    "logcdf",
    "logpmf",
    "logsf",
    "mean",
    "mode",
    "pmf",
    "ppf",
    "sample",
    "sf",
    "var",
]


class _PoissonDist(CountDist):
    """P[X <= k] is the probability that a standard gamma of shape k + 1 exceeds `rate`."""

    def __init__(self, rate: Real) -> None:
        self.parameters = as_floats(rate)
        super().__init__(jnp.array(True), *self.parameters)  # the rate is all there is to check

    def var(self) -> Array:
        return self.mean()

    def mode(self) -> Array:
        return jnp.floor(self.mean())

    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        # As in Loader (2000), with no term larger than the result.
        rate, inverse = self.given_mean, 1 / x
        deviance = x * log1p_gap((rate - x) * inverse, log_ratio(rate, x))
        value = -LOG_SQRT_2PI - log(x) / 2 - stirling_series(inverse) - deviance
        d_drate = jnp.where(x == 0, -1, (x - rate) / rate)
        return jnp.where(x == 0, -rate, value), (jnp.zeros_like(value), d_drate)

    def _tails(self, k: Array) -> tuple[Tails, Array]:
        # `centre` is the rate, or 1 in place of a rate that is 0 or invalid.
        point = Standardized.of_gamma(k + 1, self.centre, log_ratio(self.centre, k + 1))
        return point.tails(), -log(k + 1) / 2

    def _size_biased(self) -> CountDist:
        return self

    def _half_skewness(self) -> Array:
        return 0.5 / jnp.sqrt(self.centre)


class _LogRatePoissonDist(ByLogMean, _PoissonDist):
    """The same by the log of the rate."""

    def __init__(self, log_rate: Real) -> None:
        (log_rate,) = as_floats(log_rate)
        super().__init__(jnp.exp(log_rate))
        self.parameters = (log_rate,)

    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        rate, log_x = self.given_mean, store(log(x))
        u = self.parameters[0] - log_x
        deviance = jnp.where(jnp.abs(u) < 1, x * (u * u) * exprel2_series(u), (rate - x) - x * u)
        value = -LOG_SQRT_2PI - log_x / 2 - stirling_series(1 / x) - deviance
        return jnp.where(x == 0, -rate, value), (jnp.zeros_like(value), x - rate)


def _dist(rate: Real | None = None, *, log_rate: Real | None = None) -> CountDist:
    given: Any = log_rate if rate is None else rate
    return (_LogRatePoissonDist if is_given_as_log("rate", rate, log_rate) else _PoissonDist)(given)


_define = Definitions(__name__, _dist, example=(3.5,))
logpmf = _define(
    "logpmf",
    "``x log(rate) - rate - lgamma(x + 1)``, without the cancellation.",
    at=2,
    gives=-1.688,
)
pmf = _define("pmf", at=2, gives=0.185)
cdf = _define("cdf", "It is ``gammaincc(floor(x) + 1, rate)``.", at=2, gives=0.3208)
sf = _define("sf", at=40, gives=1.995e-29)
logcdf = _define("logcdf", at=0, gives=-3.5)
logsf = _define("logsf", at=400, gives=-1508)
ppf = _define("ppf", at=0.5, gives=3)
isf = _define("isf", at=1e-6, gives=15)
mean = _define("mean", "It is `rate`.", gives=3.5)
var = _define("var", "It is `rate`.", gives=3.5)
mode = _define(
    "mode", "It is ``floor(rate)``, the larger mode if `rate` is whole and there are two.", gives=3
)
sample = _define("sample")
