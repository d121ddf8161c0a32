"""The negative binomial by its mean: a Poisson count whose rate is a gamma of the given shape.

Its variance is ``mean + mean^2/shape``, and it passes smoothly to the Poisson as the shape grows.
Its quantiles and draws are whole numbers of a floating type, with zero gradients.

Parameters
----------
mean : array_like
    0 or more.
shape : array_like
    Positive and not necessarily whole; R's `size`, and SciPy's `n` with ``p = n/(n + mean)``.
    Infinity gives the Poisson.
log_mean : array_like, optional
    The log of the mean, by keyword and in place of `mean`. The log-mass then stays finite where
    the mean underflows.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, cap_infinity, is_positive
from jgamma._numerics.elementwise import Jet, jet
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import divide, log, log1p_gap, log_change, log_ratio
from jgamma.special._betainc.coords import BetaCoords, curvature
from jgamma.special._betainc.standardized import StandardizedLogit
from jgamma.special._standardized import Tails
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error, stirling_series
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


class _NegativeBinomialDist(CountDist):
    """P[X <= k] is the probability that a Beta(k + 1, shape) exceeds p = mean/(mean + shape)."""

    def __init__(self, mean: Real, shape: Real) -> None:
        self.parameters = mean, shape = as_floats(mean, shape)
        shape = cap_infinity(shape)
        super().__init__(is_positive(shape) & (mean / shape < jnp.inf), mean)
        self.shape = jnp.where(self.valid, shape, 1)

    def var(self) -> Array:
        return self._nan_if_invalid(self.given_mean * (1 + divide(self.given_mean, self.shape)))

    def mode(self) -> Array:
        peak = self.given_mean - self.given_mean / self.shape
        return self._nan_if_invalid(jnp.floor(jnp.maximum(peak, 0)))

    def _beta_coords(self, a: Array) -> BetaCoords:
        """The point p of a Beta(a, shape)."""
        mean, shape, total = self.centre, self.shape, self.centre + self.shape
        x, y, y_change = divide(mean, total), divide(shape, total), divide(a - mean, total)
        x_change = divide((mean - a) * y, a)
        log_x_ratio = log_change(x_change, curvature(mean, shape), curvature(a, shape))
        return BetaCoords(
            x, y, x_change, y_change, log_x_ratio, log_change(y_change, a + shape, total)
        )

    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        # For x > 0 the mass is h/x, where h is the density of the U of `special._betainc` for a
        # Beta(x, shape) at p; the terms in the shape alone are small. At x = 0 it is (1 - p)^shape.
        mean, shape, coords = self.given_mean, self.shape, self._beta_coords(x)
        error, derror = jet(lambda shape: stirling_error(divide(1, shape)), shape, 1)
        error_of_sum, derror_of_sum = jet(
            lambda shape: stirling_series(divide(1, x + shape)), shape, 1
        )
        errors = error_of_sum - error - stirling_series(1 / x)
        log_mode = errors - LOG_SQRT_2PI - (log(x) + log_ratio(x + shape, shape)) / 2
        gap = log1p_gap(coords.y_change, coords.log_y_ratio)
        d_dshape = derror_of_sum - derror + x / (x + shape) * divide(0.5, shape) - gap
        d_dmean = -coords.neg_score(x, shape) / mean

        p = divide(mean, mean + shape)
        log_1mp = log_change(-p, shape, mean + shape)
        value = jnp.where(
            x == 0, materialize(shape * log_1mp), log_mode - coords.deviance(x, shape)
        )
        return value, (
            jnp.zeros_like(value),
            jnp.where(x == 0, -divide(shape, mean + shape), d_dmean),
            jnp.where(x == 0, materialize(-log1p_gap(-p, log_1mp)), d_dshape),
        )

    def _tails(self, k: Array) -> tuple[Tails, Array]:
        return StandardizedLogit.of(k + 1, self.shape, self._beta_coords(k + 1)).tails(), -log(
            k + 1
        )

    def _size_biased(self) -> CountDist:
        return _NegativeBinomialDist(self.centre + divide(self.centre, self.shape), self.shape + 1)

    def _half_skewness(self) -> Array:
        return (0.5 + self.centre / self.shape) / jnp.sqrt(self.var())

    def _overflows(self, k: Array) -> Array:
        return k / jnp.minimum(self.shape, 1) > 1 / jnp.finfo(k.dtype).tiny


class _LogMeanNegativeBinomialDist(ByLogMean, _NegativeBinomialDist):
    """The same by the log of the mean."""

    def __init__(self, log_mean: Real, shape: Real) -> None:
        log_mean, shape = as_floats(log_mean, shape)
        super().__init__(jnp.exp(log_mean), shape)
        self.parameters = log_mean, shape

    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        log_mean, floor = self.parameters[0], self.floor
        is_below = (log_mean < floor) & (x > 0)
        mean = jnp.where(is_below, math.exp(floor), self.given_mean)
        value, (d_dx, _, d_dshape) = _NegativeBinomialDist(mean, self.shape)._log_density(x)
        d_dlog_mean = (x - mean) * divide(self.shape, mean + self.shape)
        return value + jnp.where(is_below, x * (log_mean - floor), 0), (d_dx, d_dlog_mean, d_dshape)


def _dist(
    mean: Real | None = None, shape: Real | None = None, *, log_mean: Real | None = None
) -> CountDist:
    if shape is None:
        raise TypeError("shape is missing; beside log_mean, give it by keyword, as shape=")
    given: Any = log_mean if mean is None else mean
    is_log = is_given_as_log("mean", mean, log_mean)
    return (_LogMeanNegativeBinomialDist if is_log else _NegativeBinomialDist)(given, shape)


_define = Definitions(__name__, _dist, example=(3.5, 2))
logpmf = _define(
    "logpmf",
    "With ``p = mean/(mean + shape)``, the mass is "
    "``Gamma(x + shape) p^x (1 - p)^shape / (Gamma(shape) x!)``.",
    at=2,
    gives=-1.829,
)
pmf = _define("pmf", at=2, gives=0.1606)
cdf = _define("cdf", "It is ``betaincc(floor(x) + 1, shape, p)``.", at=2, gives=0.4612)
sf = _define("sf", at=100, gives=5.635e-19)
logcdf = _define("logcdf", at=0, gives=-2.023)
logsf = _define("logsf", at=2000, gives=-897.8)
ppf = _define("ppf", at=0.5, gives=3)
isf = _define("isf", at=1e-6, gives=36)
mean = _define("mean", gives=3.5)
var = _define("var", "It is ``mean + mean^2/shape``.", gives=9.625)
mode = _define("mode", "``floor(mean - mean/shape)``, or 0 for a shape of at most 1.", gives=1)
sample = _define("sample")
