"""The beta distribution on 0 <= x <= 1, whose density is proportional to x^(a-1) (1 - x)^(b-1).

Parameters
----------
a, b : array_like
    The shapes, positive, with a sum and ratios that do not overflow.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, as_floats, draw_shape, is_positive
from jgamma._numerics.elementwise import Jet
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import LOG_2, divide, log
from jgamma._numerics.ratio import Ratio
from jgamma.special._betainc.coords import BetaCoords, neg_score_at, valid_shapes
from jgamma.special._betainc.draw import draw
from jgamma.special._betainc.quantile import quantile
from jgamma.special._betainc.standardized import StandardizedLogit, log_mode_density
from jgamma.special._standardized import Tails
from jgamma.stats._continuous import ContinuousDist
from jgamma.stats._dist import ClosedFormDist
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


class _BetaDist(ClosedFormDist, ContinuousDist):
    """An increasing function of the U of `special._betainc`."""

    def __init__(self, a: Real, b: Real) -> None:
        self.parameters = as_floats(a, b)
        self.valid, self.a, self.b = valid_shapes(*self.parameters)
        self.x_mean, self.y_mean = divide(self.a, self.a + self.b), divide(self.b, self.a + self.b)

    def ends(self) -> tuple[float, float]:
        return 0.0, 1.0

    def mean(self) -> Array:
        return self._nan_if_invalid(self.x_mean)

    def var(self) -> Array:
        return self._nan_if_invalid(divide(self.x_mean * self.y_mean, self.a + self.b + 1))

    def mode(self) -> Array:
        a, b, inside = self.a - 1, self.b - 1, (self.a > 1) & (self.b > 1)
        end = jnp.where((a == 0) & (b == 0), 0.5, a > b).astype(a.dtype)
        return self._nan_if_invalid(jnp.where(inside, divide(a, jnp.where(inside, a + b, 1)), end))

    def entropy(self) -> Array:
        at_mean, d_da, d_db = self._at_mean()
        return self._nan_if_invalid((self.a - 1) * d_da + (self.b - 1) * d_db - at_mean)

    def sample(self, key: Array, size: Size) -> Array:
        u = draw(key, self.a, self.b, draw_shape(self.valid.shape, size))
        return self._nan_if_invalid(self._from_standard(u))

    def _limited_mean(self, x: Array) -> Array:
        return self.x_mean * _BetaDist(self.a + 1, self.b).tails(x)[0] + x * self.tails(x)[1]

    def _crps(self, x: Array) -> Array:
        """The form of Taillardat and others (2016), about the mean."""
        (cdf, sf), a, b = self.tails(x), self.a, self.b
        of_logit = jnp.where(self._is_inside(x), x * (1 - x) * jnp.exp(self.logpdf(x)), 0)
        # B(2a, 2b)/B(a, b)^2
        overlap = jnp.exp(2 * log_mode_density(a, b) - log_mode_density(2 * a, 2 * b))
        return (x - self.x_mean) * (cdf - sf) + 2 * divide(of_logit - overlap, a + b)

    def _at_mean(self) -> Jet:
        """The log-density at the mean, and its partials in the shapes with x held there."""
        a, b = jnp.broadcast_arrays(self.a, self.b)
        log_mode, pullback = jax.vjp(log_mode_density, a, b)
        value = log_mode - log(self.x_mean) - log(self.y_mean)
        return tuple(map(materialize, (value, *pullback(jnp.ones_like(log_mode)))))

    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        # With s = (a + b) x - a, log f is its value at the mean plus (a - 1) log(x/x_mean) - s
        # and (b - 1) log(y/y_mean) + s.
        a, b = self.a, self.b
        at_mean, d_da, d_db = self._at_mean()
        y, s = 1 - x, neg_score_at(a, b, x)
        x_ratio = Ratio.of_change(s * divide(1, a), x, self.x_mean)
        y_ratio = Ratio.of_change(-s * divide(1, b), y, self.y_mean)
        value = at_mean + _log_power(a, s, x_ratio) + _log_power(b, -s, y_ratio)
        central = (x_ratio.octaves == 0) & (y_ratio.octaves == 0)
        d_dx = jnp.where(central, x - y - s, (a - 1) * y - (b - 1) * x) / (x * y)
        return value, (d_dx, d_da + x_ratio.log(), d_db + y_ratio.log())

    def _tails(self, x: Array) -> tuple[Tails, Array]:
        coords = BetaCoords.of(self.a, self.b, jnp.where(self._is_inside(x), x, 0.5))
        return StandardizedLogit.of(self.a, self.b, coords).tails(), -log(coords.x) - log(coords.y)

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        return self._from_standard(quantile(self.a, self.b, log_p, upper))

    def _from_standard(self, u: Array) -> Array:
        return jnp.minimum(BetaCoords.at(self.a, self.b, u).x, 1)

    def _is_inside(self, x: Array) -> Array:
        return is_positive(x) & (x < 1)

    def _is_above(self, x: Array) -> Array:
        return x > 0.5

    def _log_density_outside(self, x: Array) -> Array:
        start, stop = (end.log_limit(at_zero=True) for end in self._densities_at_ends())
        return jnp.where((x < 0) | (x > 1), -jnp.inf, jnp.where(x > 0.5, stop, start))

    def _mass_at_end(self, x: Array) -> Array:
        start, stop = self._densities_at_ends()
        return start.mass_at_zero(x) + stop.mass_at_zero(x - 1)

    def _densities_at_ends(self) -> tuple[PowerLaw, PowerLaw]:
        return PowerLaw(self.a - 1, log(self.b)), PowerLaw(self.b - 1, log(self.a))

    def _log_hazard_at_upper_end(self) -> float:
        return jnp.inf


def _log_power(shape: Array, s: Array, ratio: Ratio) -> Array:
    """`(shape - 1) log(ratio) - s`, for s = shape (ratio - 1), without cancellation near 1."""
    octaves, d, power = ratio.octaves, ratio.difference, shape - 1
    series = ratio.series(jnp.where(octaves == 0, -d * (s + 2), 2 * power * d), 2 * power * d**3)
    return series + jnp.where(octaves == 0, 0, power * LOG_2 * octaves - s)


_define = Definitions(__name__, _BetaDist, example=(2, 3))
logpdf = _define(
    "logpdf", "``(a - 1) log(x) + (b - 1) log(1 - x) - log B(a, b)``", at=0.25, gives=0.5232
)
pdf = _define("pdf", at=0.5, gives=1.5)
cdf = _define("cdf", "It is ``betainc(a, b, x)``.", at=0.5, gives=0.6875)
sf = _define("sf", at=0.999, gives=3.997e-9)
logcdf = _define("logcdf", at=1e-200, gives=-919.2)
logsf = _define("logsf", at=0.999, gives=-19.34)
ppf = _define("ppf", at=0.6875, gives=0.5)
isf = _define("isf", at=1e-6, gives=0.9937)
hazard = _define("hazard", at=0.5, gives=4.8)
log_hazard = _define("log_hazard", at=0.5, gives=1.569)
mean = _define("mean", "It is ``a/(a + b)``.", gives=0.4)
var = _define("var", "It is ``mean (1 - mean)/(a + b + 1)``.", gives=0.04)
mode = _define(
    "mode",
    "``(a - 1)/(a + b - 2)`` if both shapes exceed 1, and 1/2 if both are 1. Otherwise it is 1 "
    "if a > b, and 0 if not.",
    gives=0.3333,
)
entropy = _define("entropy", gives=-0.2349)
crps = _define("crps", "In closed form.", at=0.5, gives=0.07321)
limited_mean = _define(
    "limited_mean", "``mean betainc(a + 1, b, x) + x sf(x)``", at=0.5, gives=0.3563
)
sample = _define("sample")
