"""The generalized extreme value distribution, the limit of maxima such as annual floods.

With z = (x - loc)/scale, the CDF is ``exp(-t)``, where ``t = (1 + shape z)^(-1/shape)``. The
support ends at ``loc - scale/shape``: below for a positive shape, and above for a negative one. At
shape = 0 it is Gumbel's distribution, and every function is smooth through there.

Parameters
----------
shape : array_like
    Any real number. A positive shape is a heavy tail, as in Coles (2001) and R's evd. SciPy's
    `genextreme` and Hosking's k have the opposite sign.
loc : array_like, default 0
    The quantile at probability 1/e.
scale : array_like, default 1
    Positive.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, clip, is_positive, or_one
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import divide, log, log1p
from jgamma.stats import _cumulants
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


class _GevDist(HazardDist):
    """H is the t of the CDF, and -log H is a standard Gumbel variable."""

    is_reversed = True
    scales = ("scale",)

    def __init__(self, shape: Real, loc: Real = 0.0, scale: Real = 1.0) -> None:
        self.parameters = shape, loc, scale = as_floats(shape, loc, scale)
        self.valid = jnp.isfinite(shape) & jnp.isfinite(loc) & is_positive(scale)
        self.shape, self.loc = (jnp.where(jnp.isfinite(x), x, 0) for x in (shape, loc))
        self.scale = or_one(scale)

    def ends(self) -> tuple[Array, Array]:
        end = self.loc - divide(self.scale, jnp.where(self.shape == 0, 1, self.shape))
        return jnp.where(self.shape > 0, end, -jnp.inf), jnp.where(self.shape < 0, end, jnp.inf)

    def moment_diverges(self, r: Array | float) -> Array:
        return r * self.shape >= 1

    def mean(self) -> Array:
        diverges = self.moment_diverges(1)
        shape = jnp.where(diverges, 0, self.shape)
        value = self._from_gumbel(
            shape, np.euler_gamma + shape * _cumulants.log_gamma_remainder(-shape)
        )
        return self._nan_if_invalid(jnp.where(diverges, jnp.inf, value))

    def var(self) -> Array:
        diverges = self.moment_diverges(2)
        shape = jnp.where(diverges, 0, self.shape)
        once, twice = _cumulants.log_gamma_remainder(jnp.stack([-shape, -2 * shape]))
        # log(Gamma(1 - 2 shape)/Gamma(1 - shape)^2) is shape^2 gap.
        gap, log_gamma = 4 * twice - 2 * once, shape * (np.euler_gamma + shape * once)
        value = (self.scale * jnp.exp(log_gamma)) ** 2 * gap * exprel(shape**2 * gap)
        return self._nan_if_invalid(jnp.where(diverges, jnp.inf, value))

    def mode(self) -> Array:
        inside = self._from_gumbel(self.shape, -log1p(jnp.where(self.shape > -1, self.shape, 0)))
        return self._nan_if_invalid(jnp.where(self.shape > -1, inside, self.ends()[1]))

    def entropy(self) -> Array:
        return self._nan_if_invalid(log(self.scale) + np.euler_gamma * (self.shape + 1) + 1)

    def _crps(self, x: Array) -> Array:
        return self.scale * HazardDist._crps(_GevDist(self.shape), self._standardize(x))

    def _limited_mean(self, x: Array) -> Array:
        z = self._standardize(x)
        above = self.loc + self.scale * HazardDist._limited_mean(_GevDist(self.shape), z)
        return jnp.where(x <= self.ends()[0], x, above)

    def _hazards(self, x: Array) -> Hazards:
        gumbel, log_scale = shrink(self.shape, self._standardize(x)), log(self.scale)
        log_rate = -(1 + self.shape) * gumbel - log_scale
        return Hazards(jnp.exp(-gumbel), -gumbel, log_rate, -self.shape * gumbel - log_scale)

    def _at_hazard(self, cumulative: Array, log_cumulative: Array) -> Array:
        x, (low, high) = self._from_gumbel(self.shape, -log_cumulative), self.ends()
        # Rounding could carry a point past the end.
        return clip(x, low, high)

    def _standardize(self, x: Array) -> Array:
        return divide(x - self.loc, self.scale)

    def _from_gumbel(self, shape: Array, y: Array) -> Array:
        return self.loc + times(self.scale, stretch(shape, y))

    def _is_inside(self, x: Array) -> Array:
        z, (low, high) = self._standardize(x), self.ends()
        return (self.shape * z > -1) & (x > low) & (x < high) & jnp.isfinite(z)

    def _is_above(self, x: Array) -> Array:
        return x > self.loc

    def _log_density_outside(self, x: Array) -> Array:
        high = self.ends()[1]
        at_end = (x > self.loc) & (x <= high) & (high < jnp.inf)
        limit = PowerLaw(1 + self.shape, -log(self.scale)).log_limit(at_zero=True)
        return jnp.where(at_end, limit, -jnp.inf)

    def _log_hazard_at_upper_end(self) -> Array:
        return PowerLaw(-self.shape, -log(self.scale)).log_limit(at_zero=False)


_define = Definitions(__name__, _GevDist, example=(0.2,))
logpdf = _define("logpdf", "``(1 + shape) log(t) - t - log(scale)``", at=1, gives=-1.496)
pdf = _define("pdf", at=1, gives=0.2241)
cdf = _define("cdf", at=1, gives=0.6691)
sf = _define("sf", at=1e6, gives=3.125e-27)
logcdf = _define("logcdf", at=-4, gives=-3125)
logsf = _define("logsf", at=1e6, gives=-61.03)
ppf = _define("ppf", "At 1 - 1/T it is the level with a return period of T.", at=0.99, gives=7.547)
isf = _define("isf", at=1e-6, gives=74.24)
hazard = _define("hazard", at=1, gives=0.6771)
log_hazard = _define("log_hazard", at=1, gives=-0.39)
mean = _define(
    "mean", "``loc + scale (Gamma(1 - shape) - 1)/shape``; infinite for shape >= 1.", gives=0.8211
)
var = _define(
    "var",
    "``scale^2 (Gamma(1 - 2 shape) - Gamma(1 - shape)^2)/shape^2``; infinite for shape >= 1/2.",
    gives=3.344,
)
mode = _define("mode", "It is where t = 1 + shape, or the upper end for shape <= -1.", gives=-0.179)
entropy = _define("entropy", gives=1.693)
crps = _define(
    "crps",
    "By quadrature, as the closed form is singular at shape 0. It is infinite for shape >= 2.",
    at=1,
    gives=0.4198,
)
limited_mean = _define("limited_mean", "By quadrature.", at=1, gives=0.2679)
sample = _define("sample")
