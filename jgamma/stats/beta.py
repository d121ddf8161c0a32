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
from jgamma._numerics.elementwise import Jet, materialize
from jgamma._numerics.logs import LOG_2, divide, log
from jgamma._numerics.ratio import Ratio
from jgamma.special._betainc.draw import draw
from jgamma.special._betainc.place import Place, neg_score_at, valid_shapes
from jgamma.special._betainc.quantile import quantile
from jgamma.special._betainc.standardized import StandardizedLogit, log_top
from jgamma.special._standardized import Tails
from jgamma.stats._continuous import ContinuousDist
from jgamma.stats._dist import ClosedDensity
from jgamma.stats._functions import Definitions
from jgamma.stats._positive import PowerLaw

__all__ = [
    "cdf",
    "entropy",
    "hazard",
    "isf",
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


class _Beta(ClosedDensity, ContinuousDist):
    """An increasing function of the U of `special._betainc`."""

    def __init__(self, a: Real, b: Real) -> None:
        self.parameters = as_floats(a, b)
        self.valid, self.a, self.b = valid_shapes(*self.parameters)
        self.x_top, self.y_top = divide(self.a, self.a + self.b), divide(self.b, self.a + self.b)

    def ends(self) -> tuple[float, float]:
        return 0.0, 1.0

    def mean(self) -> Array:
        return self._checked(self.x_top)

    def var(self) -> Array:
        return self._checked(divide(self.x_top * self.y_top, self.a + self.b + 1))

    def mode(self) -> Array:
        a, b, inside = self.a - 1, self.b - 1, (self.a > 1) & (self.b > 1)
        end = jnp.where((a == 0) & (b == 0), 0.5, a > b).astype(a.dtype)
        return self._checked(jnp.where(inside, divide(a, jnp.where(inside, a + b, 1)), end))

    def entropy(self) -> Array:
        at_mean, in_a, in_b = self._at_mean()
        return self._checked((self.a - 1) * in_a + (self.b - 1) * in_b - at_mean)

    def sample(self, key: Array, size: Size) -> Array:
        u = draw(key, self.a, self.b, draw_shape(self.valid.shape, size))
        return self._checked(self._restore(u))

    def _at_mean(self) -> Jet:
        """The log-density at the mean, and its slopes in the shapes as that point stays."""
        a, b = jnp.broadcast_arrays(self.a, self.b)
        top, back = jax.vjp(log_top, a, b)
        value = top - log(self.x_top) - log(self.y_top)
        return tuple(map(materialize, (value, *back(jnp.ones_like(top)))))

    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        a, b, (at_mean, in_a, in_b) = self.a, self.b, self._at_mean()
        y, rate = 1 - x, neg_score_at(a, b, x)
        x_ratio = Ratio.of_change(rate * divide(1, a), x, self.x_top)
        y_ratio = Ratio.of_change(-rate * divide(1, b), y, self.y_top)
        value = at_mean + _log_power(a, rate, x_ratio) + _log_power(b, -rate, y_ratio)
        central = (x_ratio.octaves == 0) & (y_ratio.octaves == 0)
        in_x = jnp.where(central, x - y - rate, (a - 1) * y - (b - 1) * x) / (x * y)
        return value, (in_x, in_a + x_ratio.log(), in_b + y_ratio.log())

    def _tails(self, x: Array) -> tuple[Tails, Array]:
        place = Place.of(self.a, self.b, jnp.where(self._is_inside(x), x, 0.5))
        return StandardizedLogit.of(self.a, self.b, place).tails(), -log(place.x) - log(place.y)

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        return self._restore(quantile(self.a, self.b, log_p, upper))

    def _restore(self, u: Array) -> Array:
        return jnp.minimum(Place.at(self.a, self.b, u).x, 1)

    def _is_inside(self, x: Array) -> Array:
        return is_positive(x) & (x < 1)

    def _is_above(self, x: Array) -> Array:
        return x > 0.5

    def _log_density_outside(self, x: Array) -> Array:
        start, stop = (law.log_limit(at_zero=True) for law in self._densities_at_ends())
        return jnp.where((x < 0) | (x > 1), -jnp.inf, jnp.where(x > 0.5, stop, start))

    def _mass_at_end(self, x: Array) -> Array:
        start, stop = self._densities_at_ends()
        return start.first_mass(x) + stop.first_mass(x - 1)

    def _densities_at_ends(self) -> tuple[PowerLaw, PowerLaw]:
        return PowerLaw(self.a - 1, log(self.b)), PowerLaw(self.b - 1, log(self.a))

    def _last_log_hazard(self) -> float:
        return jnp.inf


def _log_power(shape: Array, rate: Array, ratio: Ratio) -> Array:
    """(shape - 1) log(ratio) - rate, for rate = shape (ratio - 1), without cancelling near 1."""
    (octaves, d, _), power = ratio, shape - 1
    series = ratio.series(jnp.where(octaves == 0, -d * (rate + 2), 2 * power * d), 2 * power * d**3)
    return series + jnp.where(octaves == 0, 0, power * LOG_2 * octaves - rate)


_define = Definitions(__name__, _Beta, example=(2, 3))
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
sample = _define("sample")
