"""The generalized Pareto distribution, the limit of excesses over a high threshold.

On x >= 0, ``P[X > x] = (1 + shape x/scale)^(-1/shape)``. A negative shape ends the support at
``-scale/shape``. At shape = 0 it is the exponential, and every function is smooth through there.

Parameters
----------
shape : array_like
    Any real number. A positive shape is a heavy tail, as in `gev` and SciPy's `genpareto`.
scale : array_like, default 1
    Positive.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, is_positive, or_one
from jgamma._numerics.logs import divide, log, log_ratio
from jgamma.stats._by_hazard import HazardDist, Hazards, shrink, stretch, times
from jgamma.stats._functions import Definitions
from jgamma.stats._positive import PowerLaw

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


class _GpdDist(HazardDist):
    scales = ("scale",)

    def __init__(self, shape: Real, scale: Real = 1.0) -> None:
        self.parameters = shape, scale = as_floats(shape, scale)
        self.valid = jnp.isfinite(shape) & is_positive(scale)
        self.shape, self.scale = jnp.where(jnp.isfinite(shape), shape, 0), or_one(scale)

    def ends(self) -> tuple[float, Array]:
        is_bounded = self.shape < 0
        return 0.0, jnp.where(
            is_bounded, divide(self.scale, jnp.where(is_bounded, -self.shape, 1)), jnp.inf
        )

    def moment_diverges(self, r: Array | float) -> Array:
        return r * self.shape >= 1

    def mean(self) -> Array:
        diverges = self.moment_diverges(1)
        value = divide(self.scale, jnp.where(diverges, 1, 1 - self.shape))
        return self._nan_if_invalid(jnp.where(diverges, jnp.inf, value))

    def var(self) -> Array:
        diverges = self.moment_diverges(2)
        shape = jnp.where(diverges, 0, self.shape)
        value = divide(self.scale, 1 - shape) ** 2 / (1 - 2 * shape)
        return self._nan_if_invalid(jnp.where(diverges, jnp.inf, value))

    def mode(self) -> Array:
        return self._nan_if_invalid(jnp.where(self.shape < -1, self.ends()[1], 0))

    def entropy(self) -> Array:
        return self._nan_if_invalid(log(self.scale) + self.shape + 1)

    def _crps(self, x: Array) -> Array:
        return x - 2 * self._limited_mean(x) + divide(self.scale, 2 - self.shape)

    def _limited_mean(self, x: Array) -> Array:
        inside = self.scale * stretch(self.shape - 1, self._hazards(x).cumulative)
        return jnp.where(self._is_inside(x), inside, jnp.where(self._is_above(x), self.mean(), x))

    def _hazards(self, x: Array) -> Hazards:
        cumulative = shrink(self.shape, divide(x, self.scale))
        log_cumulative = jnp.where(
            is_positive(cumulative), log(cumulative), log_ratio(x, self.scale)
        )
        log_rate = -self.shape * cumulative - log(self.scale)
        return Hazards(cumulative, log_cumulative, log_rate, log_rate - log_cumulative)

    def _at_hazard(self, cumulative: Array, log_cumulative: Array) -> Array:
        x, high = times(self.scale, stretch(self.shape, cumulative)), self.ends()[1]
        return jnp.where(x > high, high, x)  # as rounding could carry a point past the end

    def _is_inside(self, x: Array) -> Array:
        z = x / self.scale
        return is_positive(x) & (self.shape * z > -1) & (x < self.ends()[1]) & (z < jnp.inf)

    def _is_above(self, x: Array) -> Array:
        return is_positive(x) | (x > 1)

    def _log_density_outside(self, x: Array) -> Array:
        high, log_peak = self.ends()[1], -log(self.scale)
        limit = PowerLaw(1 + self.shape, log_peak).log_limit(at_zero=True)
        at_end = jnp.where((x <= high) & (high < jnp.inf), limit, -jnp.inf)
        at_start = log_peak - (1 + self.shape) * divide(x, self.scale)  # for its derivative in x
        return jnp.where(self._is_above(x), at_end, jnp.where(x < 0, -jnp.inf, at_start))

    def _mass_at_end(self, x: Array) -> Array:
        return PowerLaw(jnp.zeros_like(self.shape), -log(self.scale)).mass_at_zero(x)

    def _log_hazard_at_upper_end(self) -> Array:
        return PowerLaw(-self.shape, -log(self.scale)).log_limit(at_zero=False)


_define = Definitions(__name__, _GpdDist, example=(0.2,))
logpdf = _define(
    "logpdf", "``-(1 + 1/shape) log(1 + shape x/scale) - log(scale)``", at=1, gives=-1.094
)
pdf = _define("pdf", at=1, gives=0.3349)
cdf = _define("cdf", at=1, gives=0.5981)
sf = _define("sf", at=1e6, gives=3.125e-27)
logcdf = _define("logcdf", at=0.001, gives=-6.908)
logsf = _define("logsf", at=1e6, gives=-61.03)
ppf = _define("ppf", at=0.99, gives=7.559)
isf = _define("isf", at=1e-6, gives=74.24)
hazard = _define("hazard", "It is ``1/(scale + shape x)``.", at=1, gives=0.8333)
log_hazard = _define("log_hazard", at=1, gives=-0.1823)
mean = _define("mean", "It is ``scale/(1 - shape)``; infinite for shape >= 1.", gives=1.25)
var = _define("var", "It is ``mean^2/(1 - 2 shape)``; infinite for shape >= 1/2.", gives=2.604)
mode = _define("mode", "It is 0, or the upper end for shape < -1.", gives=0)
entropy = _define("entropy", gives=1.2)
crps = _define(
    "crps",
    "``x - 2 limited_mean(x) + scale/(2 - shape)``; infinite for shape >= 2.",
    at=1,
    gives=0.2612,
)
limited_mean = _define(
    "limited_mean", "``scale (1 - sf(x)^(1 - shape))/(1 - shape)``", at=1, gives=0.6472
)
sample = _define("sample")
