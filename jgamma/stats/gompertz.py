"""The Gompertz distribution, whose hazard is ``rate exp(shape x)``, as in flexsurv.

At shape = 0 it is the exponential. A negative shape leaves a share ``exp(rate/shape)`` that never
fails. That share is `sf` at infinity; its quantiles and draws are infinite, and so are the mean,
the variance and the CRPS.

Parameters
----------
shape : array_like
    Any real number, in units of 1/x.
rate : array_like
    The hazard at 0, positive.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, as_floats, is_positive, or_one
from jgamma._numerics.elementwise import forward_partials
from jgamma._numerics.exponentials import exp_limit
from jgamma._numerics.logs import divide, log, log_ratio
from jgamma.stats._by_hazard import HazardDist, Hazards, shrink, stretch
from jgamma.stats._functions import Definitions
from jgamma.stats._positive import OnPositiveLine, PowerLaw
from jgamma.stats._scores import gauss_legendre_sum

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


class _GompertzDist(OnPositiveLine, HazardDist):
    """Its closed forms need the exponential integral of either sign, so it integrates in x."""

    scales = ("rate",)

    def __init__(self, shape: Real, rate: Real) -> None:
        self.parameters = shape, rate = as_floats(shape, rate)
        self.valid = jnp.isfinite(shape) & is_positive(rate)
        self.shape, self.rate = jnp.where(jnp.isfinite(shape), shape, 0), or_one(rate)

    def density_at_zero(self) -> PowerLaw:
        return PowerLaw(jnp.zeros_like(self.shape), log(self.rate))

    def moment_diverges(self, r: Array | float) -> Array:
        return self.shape < 0

    def mean(self) -> Array:
        return self._if_all_fail(lambda dist: dist._integral(dist._survival), jnp.inf)

    def var(self) -> Array:
        def variance(dist: "_GompertzDist") -> Array:
            mean = dist._integral(dist._survival)
            return dist._integral(lambda t: (t - mean) ** 2 * dist._density(t))

        return self._if_all_fail(variance, jnp.inf)

    def mode(self) -> Array:
        shape = jnp.where(self.shape > self.rate, self.shape, self.rate)
        return self._nan_if_invalid(divide(log_ratio(shape, self.rate), shape))

    def entropy(self) -> Array:
        def entropy(dist: "_GompertzDist") -> Array:
            return 1 - log(dist.rate) - dist.shape * dist._integral(dist._survival)

        return self._if_all_fail(entropy, jnp.nan)

    def _crps(self, x: Array) -> Array:
        # The lesser of two draws is a Gompertz with twice the rate.
        return x - 2 * self._limited_mean(x) + _GompertzDist(self.shape, 2 * self.rate).mean()

    def _limited_mean(self, x: Array) -> Array:
        settled = self._settled()
        end = jnp.where(x < settled, x, settled)
        inside = self._integral(self._survival, end) + (x - end) * self._survival(x)
        return jnp.where(x > 0, inside, x)

    def _if_all_fail(self, function: Callable[["_GompertzDist"], Array], otherwise: float) -> Array:
        proper = _GompertzDist(jnp.where(self.shape < 0, 0, self.shape), self.rate)
        return self._nan_if_invalid(jnp.where(self.shape < 0, otherwise, function(proper)))

    def _survival(self, t: Array) -> Array:
        cumulative = stretch(self.shape, t)
        return jnp.where(cumulative < jnp.inf, jnp.exp(-self.rate * cumulative), 0)

    def _density(self, t: Array) -> Array:
        return self.rate * jnp.exp(self.shape * t) * self._survival(t)

    def _settled(self) -> Array:
        """The time after which the survival is within rounding of its limit."""
        depth = jnp.full_like(self.rate, 8 - jnp.log(jnp.finfo(self.rate.dtype).eps))
        fades = jnp.where(self.shape < 0, -depth / self.shape, jnp.inf)
        return lax.stop_gradient(jnp.minimum(self._at_hazard(depth, log(depth)), fades))

    def _integral(self, function: Callable[[Array], Array], end: Array | None = None) -> Array:
        """From 0 to `end`, with nodes that spread out after the time 1/rate."""
        unit = lax.stop_gradient(1 / self.rate)
        span = jnp.log1p((self._settled() if end is None else end) / unit)

        def term(u: Array) -> Array:
            t = unit * jnp.expm1(u * span)
            return span * (unit + t) * function(t)

        return gauss_legendre_sum(term, span)

    def _hazards(self, x: Array) -> Hazards:
        growth, log_rate = self.shape * x, log(self.rate)
        x = jnp.where(x < jnp.inf, x, jnp.finfo(x.dtype).max)
        time, is_steep = stretch(self.shape, x), growth > exp_limit(x) / 2
        log_time = jnp.where(is_steep, growth - log(self.shape), log(time))
        cumulative = jnp.where(is_steep, jnp.exp(log_rate + log_time), self.rate * time)
        return Hazards(cumulative, log_rate + log_time, log_rate + growth, growth - log_time)

    def _at_hazard(self, cumulative: Array, log_cumulative: Array) -> Array:
        return _time_of(self.shape, divide(cumulative, self.rate))

    def _is_inside(self, x: Array) -> Array:
        return is_positive(x) | ((x == jnp.inf) & (self.shape < 0))

    def _log_hazard_at_upper_end(self) -> Array:
        return PowerLaw(self.shape, log(self.rate)).log_limit(at_zero=False)


@forward_partials
def _time_of(shape: Array, z: Array) -> Array:
    """The time at which H/rate = z, or infinity if it never does."""
    return jnp.where((shape * z > -1) & (z < jnp.inf), shrink(shape, z), jnp.inf)


_define = Definitions(__name__, _GompertzDist, example=(0.1, 0.001))
logpdf = _define(
    "logpdf", "``log(rate) + shape x - rate (exp(shape x) - 1)/shape``", at=50, gives=-3.382
)
pdf = _define("pdf", at=50, gives=0.03398)
cdf = _define("cdf", at=50, gives=0.771)
sf = _define("sf", at=90, gives=6.503e-36)
logcdf = _define("logcdf", at=0.001, gives=-13.82)
logsf = _define("logsf", at=120, gives=-1628)
ppf = _define("ppf", at=0.5, gives=42.53)
isf = _define("isf", at=1e-6, gives=72.32)
hazard = _define("hazard", at=50, gives=0.1484)
log_hazard = _define("log_hazard", at=50, gives=-1.908)
mean = _define("mean", "By quadrature; infinite for a negative shape.", gives=40.79)
var = _define("var", "By quadrature; infinite for a negative shape.", gives=139.5)
mode = _define("mode", "``log(shape/rate)/shape``, or 0 unless shape > rate.", gives=46.05)
entropy = _define("entropy", "It is NaN for a negative shape.", gives=3.829)
crps = _define("crps", "By quadrature; infinite for a negative shape.", at=50, gives=4.723)
limited_mean = _define(
    "limited_mean", "By quadrature, for either sign of the shape.", at=50, gives=39.75
)
sample = _define("sample")
