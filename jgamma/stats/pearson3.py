"""Pearson's type III: a gamma with a location, by its first three moments, as in SciPy.

With z = (x - loc)/scale and k = 4/skew^2, ``k (1 + skew z/2)`` is a standard gamma of shape k. So
the support ends at ``loc - 2 scale/skew``: below for a positive skew, and above for a negative one.
At skew = 0 it is the normal, and every function is smooth through there.

Parameters
----------
skew : array_like
    The skewness, any real number. Beyond 2 in size, the density is infinite at the support's end.
loc : array_like, default 0
    The mean.
scale : array_like, default 1
    The standard deviation, positive.
"""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, as_floats, clip, draw_shape
from jgamma._numerics.elementwise import Jet, jet
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.fusion import store
from jgamma._numerics.logs import atanh_remainder, divide, log, log_from_quotient
from jgamma._numerics.ratio import Ratio
from jgamma.special._draw import draw
from jgamma.special._quantile import quantile
from jgamma.special._standardized import Standardized, Tails
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error
from jgamma.stats import _cumulants
from jgamma.stats._functions import Definitions
from jgamma.stats._location_scale import LocationScaleDist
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


class _PearsonIIIDist(LocationScaleDist):
    """Z = (exp(q W) - 1)/q, where q = skew/2, W = log(q^2 G)/q and G is a gamma of shape 1/q^2."""

    def __init__(self, skew: Real, loc: Real = 0.0, scale: Real = 1.0) -> None:
        self.parameters = skew, loc, scale = as_floats(skew, loc, scale)
        # A skew whose square overflows counts as invalid.
        super().__init__(jnp.isfinite(skew * skew), loc, scale)
        self.q = jnp.where(jnp.isfinite(skew * skew), skew / 2, 0)

    def ends(self) -> tuple[Array, Array]:
        end = self.loc - divide(self.scale, jnp.where(self.q == 0, 1, self.q))
        return jnp.where(self.q > 0, end, -jnp.inf), jnp.where(self.q < 0, end, jnp.inf)

    def mean(self) -> Array:
        return self._nan_if_invalid(self.loc)

    def var(self) -> Array:
        return self._nan_if_invalid(self.scale**2)

    def mode(self) -> Array:
        has_pole = jnp.abs(self.q) > 1
        z = jnp.where(has_pole, divide(1, jnp.where(has_pole, self.q, 1)), self.q)
        return self._nan_if_invalid(self._from_standard(-z))

    def entropy(self) -> Array:
        mean_log_jacobian = log(self.scale) - self.q**2 * _cumulants.mean_deviance(self.q)
        return self._nan_if_invalid(_cumulants.entropy(self.q) + mean_log_jacobian)

    def sample(self, key: Array, size: Size) -> Array:
        return self._nan_if_invalid(
            self._from_w(draw(key, self.q, draw_shape(self.valid.shape, size)))
        )

    def _standard_density(self, z: Array) -> Jet:
        """The log-density of Z, with its derivatives in z and the skew, and X's in log(scale)."""
        # With v = q z and deviance = (v - log(1 + v))/q^2,
        # log f = -log sqrt(2 pi) - stirling_error(q^2) - deviance - log(1 + v).
        q, v, inv_q = self.q, self.q * z, divide(1, self.q)
        stirling, d_stirling = jet(stirling_error, q * q, 1)
        # log(1 + v) = octaves log 2 + 2 atanh(s). Near v = 0, s = q t with t = z/(2 + v), and the
        # powers of 1/q cancel analytically.
        octaves, difference, total = Ratio.of_change(v, 1 + v, jnp.ones((), z.dtype))
        near = octaves == 0
        t, inverse = store(jnp.where(near, z, difference) / total), divide(1, 1 + v)
        s = jnp.where(near, q * t, t)
        log1p_v, series = log_from_quotient(octaves, s), 2 * t * atanh_remainder(s)
        deviance = jnp.where(near, t * (z - s * series), (z - log1p_v * inv_q) * inv_q)
        # A factor is applied last, so that two terms cannot both overflow and then be subtracted.
        d_dq = jnp.where(
            near,
            z * (inverse * (1 - z * t) + t * series * (1 - s)),
            z * inverse + (z * (z * inverse) - 2 * deviance) * inv_q,
        )
        value = (-LOG_SQRT_2PI - stirling) - (deviance + log1p_v)
        d_dz, d_dlog_scale = -(z + q) * inverse, (z + 1) * ((z - 1) * inverse)
        return value, d_dz, -q * d_stirling - d_dq / 2, d_dlog_scale

    def _standard_tails(self, z: Array) -> tuple[Tails, Array]:
        point = Standardized.of_neg_score(self.q, z)
        return point.tails(), -self.q * point.w

    def _standard_excess(self, z: Array) -> Array:
        """It is (1 + q z) f(z), which is W's density."""
        log_density = Standardized.of_neg_score(self.q, z).log_density
        return jnp.where((self.q * z > -1) & (log_density > -jnp.inf), jnp.exp(log_density), 0)

    def _crps(self, x: Array) -> Array:
        (cdf, sf), excess = self.tails(x), self._standard_excess(self._standardize(x))
        spread = _cumulants.half_mean_difference(self.q)
        return (x - self.loc) * (cdf - sf) + self.scale * (2 * excess - spread)

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        return self._from_w(quantile(self.q, log_p, upper))

    def _from_w(self, w: Array) -> Array:
        x, (low, high) = self._from_standard(w * exprel(self.q * w)), self.ends()
        # Rounding could carry a point past the end.
        return clip(x, low, high)

    def _is_inside(self, x: Array) -> Array:
        z, (low, high), size = self._standardize(x), self.ends(), jnp.abs(self.q)
        # Neither q z nor the deviance, which is about the lesser of z^2 and z/q, may overflow.
        largest = jnp.finfo(x.dtype).max / 4
        reach = jnp.maximum(largest * jnp.minimum(size, 1 / size), largest**0.5)
        return (self.q * z > -1) & (x > low) & (x < high) & (jnp.abs(z) < reach)

    def _log_density_outside(self, x: Array) -> Array:
        low, high = self.ends()
        # Points between the ends come here if they are at one, where q z = -1, or if z overflows.
        at_end = (x >= low) & (x <= high) & (jnp.abs(self.q * self._standardize(x) + 1) < 0.5)
        # The density's power there is 1/q^2 - 1, and only its sign matters.
        limit = PowerLaw(1 - self.q**2, -log(self.scale)).log_limit(at_zero=True)
        return jnp.where(at_end, limit, -jnp.inf)

    def _log_hazard_at_upper_end(self) -> Array:
        is_unbounded = self.q > 0
        return jnp.where(
            is_unbounded, -log(jnp.where(is_unbounded, self.q, 1)) - log(self.scale), jnp.inf
        )


_define = Definitions(__name__, _PearsonIIIDist, example=(1,))
logpdf = _define(
    "logpdf",
    "``(k - 1) log(y) - y - lgamma(k) + log(sqrt(k)/scale)``, with ``y = k (1 + skew z/2)``.",
    at=1,
    gives=-1.723,
)
pdf = _define("pdf", at=1, gives=0.1785)
cdf = _define(
    "cdf",
    "It is ``gammainc(k, y)`` for a positive skew, and `gammaincc` for a negative one.",
    at=1,
    gives=0.8488,
)
sf = _define("sf", at=30, gives=7.346e-24)
logcdf = _define("logcdf", at=-1.999, gives=-28.04)
logsf = _define("logsf", at=500, gives=-985.1)
ppf = _define(
    "ppf",
    "At loc = 0 and scale = 1 it is the frequency factor of flood studies.",
    at=0.99,
    gives=3.023,
)
isf = _define("isf", at=1e-6, gives=8.675)
hazard = _define("hazard", at=1, gives=1.18)
log_hazard = _define("log_hazard", at=1, gives=0.1658)
mean = _define("mean", "It is `loc`.", gives=0)
var = _define("var", "It is ``scale^2``.", gives=1)
mode = _define(
    "mode", "``loc - scale skew/2``, or the support's end for a skew beyond 2 in size.", gives=-0.5
)
entropy = _define("entropy", gives=1.33)
crps = _define("crps", "In closed form.", at=1, gives=0.6861)
limited_mean = _define("limited_mean", "In closed form.", at=1, gives=-0.1165)
sample = _define("sample")
