"""The log-logistic distribution, whose odds of failure by x are ``(x/scale)^shape``.

It is flexsurv's `llogis` and SciPy's `fisk`.

Parameters
----------
shape : array_like
    Positive. Above 1 the hazard rises and then falls. The upper tail falls as ``x^-shape``.
scale : array_like, default 1
    The median, positive.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, is_positive, or_one
from jgamma._numerics.exponentials import exprel, scaled_exp
from jgamma._numerics.logs import divide, log, log1p, log1p_ratio, log_ratio
from jgamma.stats import _cumulants
from jgamma.stats._by_hazard import HazardDist, Hazards
from jgamma.stats._functions import Definitions
from jgamma.stats._positive import OnPositiveLine, PowerLaw

__all__ = [
    "cdf",
    "crps",
    "entropy",
    "hazard",
    "isf",
    "limited_mean",
    "log_hazard",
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


class _LogLogisticDist(OnPositiveLine, HazardDist):
    def __init__(self, shape: Real, scale: Real = 1.0) -> None:
        self.parameters = shape, scale = as_floats(shape, scale)
        self.valid = is_positive(shape) & is_positive(scale)
        self.shape, self.scale = or_one(shape), or_one(scale)

    def density_at_zero(self) -> PowerLaw:
        return PowerLaw(self.shape - 1, -log(self.scale))

    def moment_diverges(self, r: Array | float) -> Array:
        return r >= self.shape

    def mean(self) -> Array:
        value = self.scale * jnp.exp(self._log_moment(1))
        return self._nan_if_invalid(jnp.where(self.moment_diverges(1), jnp.inf, value))

    def var(self) -> Array:
        first, second = self._log_moment(1), self._log_moment(2)
        value = self.scale**2 * jnp.exp(second) * -jnp.expm1(2 * first - second)
        return self._nan_if_invalid(jnp.where(self.moment_diverges(2), jnp.inf, value))

    def mode(self) -> Array:
        shape = jnp.where(self.shape > 1, self.shape, 2)
        value = self.scale * jnp.exp(divide(log_ratio(shape - 1, shape + 1), shape))
        return self._nan_if_invalid(jnp.where(self.shape > 1, value, 0))

    def entropy(self) -> Array:
        return self._nan_if_invalid(log_ratio(self.scale, self.shape) + 2)

    def _log_moment(self, r: float) -> Array:
        """The log of E[(X/scale)^r] = Gamma(1 + r/shape) Gamma(1 - r/shape), or 0 if infinite."""
        t = jnp.where(self.moment_diverges(r), 0, divide(r, self.shape))
        return t * t * _cumulants.log_gamma_remainder(jnp.stack([t, -t])).sum(axis=0)

    def _hazards(self, x: Array) -> Hazards:
        logit = self.shape * log_ratio(x, self.scale)
        is_late = logit > 0
        odds = jnp.exp(jnp.where(is_late, -logit, logit))
        cumulative = jnp.where(is_late, logit, 0) + log1p(odds)
        log_cumulative = jnp.where(is_late, log(cumulative), logit + log(log1p_ratio(odds)))
        common = log_ratio(self.shape, x) - log1p(odds)
        log_rate = common + jnp.where(is_late, 0, logit)
        return Hazards(cumulative, log_cumulative, log_rate, log_rate - log_cumulative)

    def _at_hazard(self, cumulative: Array, log_cumulative: Array) -> Array:
        # The odds are exp(H) - 1.
        logit = cumulative + log_cumulative + log(exprel(-cumulative))
        return scaled_exp(self.scale, divide(logit, self.shape))


_define = Definitions(__name__, _LogLogisticDist, example=(3, 2))
logpdf = _define("logpdf", "``log(shape/x) + log(odds) - 2 log(1 + odds)``", at=1, gives=-1.216)
pdf = _define("pdf", at=1, gives=0.2963)
cdf = _define("cdf", "It is ``odds/(1 + odds)``.", at=1, gives=0.1111)
sf = _define("sf", at=1e6, gives=8e-18)
logcdf = _define("logcdf", at=0.001, gives=-22.8)
logsf = _define("logsf", at=1e6, gives=-39.37)
ppf = _define("ppf", at=0.9, gives=4.16)
isf = _define("isf", at=1e-6, gives=200)
hazard = _define("hazard", at=1, gives=0.3333)
log_hazard = _define("log_hazard", at=1, gives=-1.099)
mean = _define(
    "mean", "``scale b/sin(b)`` with b = pi/shape; infinite for shape <= 1.", gives=2.418
)
var = _define("var", "It is infinite for shape <= 2.", gives=3.825)
mode = _define(
    "mode", "``scale ((shape - 1)/(shape + 1))^(1/shape)``, or 0 for shape <= 1.", gives=1.587
)
entropy = _define("entropy", gives=1.595)
crps = _define("crps", "By quadrature. It is infinite for shape <= 1/2.", at=1, gives=0.6707)
limited_mean = _define("limited_mean", "By quadrature.", at=1, gives=0.9708)
sample = _define("sample")
