"""Student's t distribution, which passes smoothly to the normal as `df` grows.

With z = (x - loc)/scale, the density is proportional to ``(1 + z^2/df)^(-(df + 1)/2)``.

Parameters
----------
df : array_like
    The degrees of freedom, positive and not necessarily whole. Infinity gives the normal.
loc : array_like, default 0
    The centre.
scale : array_like, default 1
    Positive.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import (
    Real,
    Size,
    as_floats,
    cap_infinity,
    draw_shape,
    is_positive,
    or_one,
)
from jgamma._numerics.elementwise import Jet, forward_differentiated, jet
from jgamma._numerics.exponentials import exp_limit, exprel, scaled_exp
from jgamma._numerics.fusion import materialize, store
from jgamma._numerics.logs import (
    LOG_2,
    atanh_excess,
    divide,
    log,
    log1p_gap,
    log_change,
    log_from_quotient,
)
from jgamma._numerics.ratio import Ratio
from jgamma._numerics.roots import RootResidual, find_root
from jgamma.special._betainc.draw import draw
from jgamma.special._betainc.excess import excess_hazard
from jgamma.special._betainc.quantile import with_quantile_gradient
from jgamma.special._quantile import rough_normal_quantile, smaller_tail
from jgamma.special._standardized import Tails
from jgamma.special._stirling import LOG_SQRT_2PI, log_gamma_slope, stirling_series
from jgamma.stats._functions import Definitions
from jgamma.stats._location_scale import LocationScaleDist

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


class _StudentTDist(LocationScaleDist):
    """Student's t, by way of log Z^2: the U of `special._betainc` with the shapes 1/2 and df/2."""

    def __init__(self, df: Real, loc: Real = 0.0, scale: Real = 1.0) -> None:
        self.parameters = df, loc, scale = as_floats(df, loc, scale)
        df = cap_infinity(df)
        super().__init__(is_positive(df / 2), loc, scale)
        self.df, self.half = 2 * or_one(df / 2), jnp.full((), 0.5, df.dtype)

    def ends(self) -> tuple[float, float]:
        return -jnp.inf, jnp.inf

    def moment_diverges(self, r: Array | float) -> Array:
        return r >= self.df

    def mean(self) -> Array:
        return self._nan_if_invalid(jnp.where(self.df > 1, self.loc, jnp.nan))

    def var(self) -> Array:
        value = self.scale**2 * (1 + divide(2, jnp.where(self.df > 2, self.df - 2, 1)))
        diverges = jnp.where(self.df > 1, jnp.inf, jnp.nan)
        return self._nan_if_invalid(jnp.where(self.df > 2, value, diverges))

    def mode(self) -> Array:
        return self._nan_if_invalid(self.loc)

    def entropy(self) -> Array:
        peak, dpeak = jet(_log_peak, self.df, 1)
        return self._nan_if_invalid(
            (self.df + 1) * (dpeak + divide(0.5, self.df)) - peak + log(self.scale)
        )

    def sample(self, key: Array, size: Size) -> Array:
        shape = draw_shape(self.valid.shape, size)
        size_key, sign_key = jax.random.split(key)
        length = _from_log_square(draw(size_key, self.half, self.df / 2, shape))
        z = jnp.where(jax.random.bernoulli(sign_key, self.half, shape), length, -length)
        return self._nan_if_invalid(self._from_standard(z))

    def _standard_density(self, z: Array) -> Jet:
        # With odds = z^2/df, log f = peak - (df + 1)/2 log(1 + odds).
        df = self.df
        peak, dpeak = jet(_log_peak, df, 1)
        inv_df = divide(1, df)
        far, odds, power, (octaves, difference, total) = _odds(z, df)
        s, rest = store(difference / total), divide(1, 1 + odds)
        log1p_odds, share = power * log_from_quotient(octaves, s), odds * rest
        # Where s is odds/(2 + odds), the leading terms of this difference cancel analytically.
        gap = jnp.where(octaves == 0, s * (share + 2 * atanh_excess(s)), log1p_odds - share)
        return (
            peak - (df + 1) / 2 * log1p_odds,
            -(1 + inv_df) * jnp.where(far, df / z, z * rest),
            dpeak + (share * inv_df - gap) / 2,
            jnp.where(far, df, (z * z - 1) * rest),
        )

    def _standard_tails(self, z: Array) -> tuple[Tails, float]:
        size = jnp.where(z > 0, z, -z)
        # Below this floor U's hazard is constant, so the log is given no derivative.
        floor = jnp.finfo(z.dtype).eps * jnp.minimum(jnp.sqrt(self.df), 1)
        u = materialize(2 * log(jnp.where(size > floor, size, floor)))
        tails, _ = _upper_tail(self.df, _log_peak(self.df), size, u)
        return tails._replace(is_upper=z > 0), 0.0

    def _standard_excess(self, z: Array) -> Array:
        """It is (df + z^2) f(z)/(df - 1), and infinite without a mean."""
        log_fall = -(self.df - 1) / 2 * _log1p_odds(z, self.df)
        value = jnp.exp(_log_peak(self.df) + log_fall) * (1 + divide(1, self.df - 1))
        return jnp.where(self.df > 1, value, jnp.inf)

    def _crps(self, x: Array) -> Array:
        """The form of Jordan, Krueger and Lerch (2019), continued through df = 1.

        In units of the scale it is z (2 F - 1) + 2 df f(0) (exp(A) - exp(B))/(df - 1), where A and
        B are multiples of df - 1.
        """
        df, (cdf, sf) = self.df, self.tails(x)
        a, excess = -_log1p_odds(self._standardize(x), df) / 2, df - 1
        near = (log_gamma_slope(df / 2, excess / 2) - log_gamma_slope((df + 1) / 2, excess / 2)) / 2
        far = _log_peak(df) - _log_peak(2 * df - 1) - log(2 - divide(1, df)) / 2
        # The difference of the exponentials, times df/(df - 1).
        gap = jnp.where(
            df < 2,
            df * (a * exprel(a * excess) - near * exprel(near * excess)),
            (jnp.exp(a * excess) - jnp.exp(far)) * (1 + divide(1, excess)),
        )
        return (x - self.loc) * (cdf - sf) + 2 * self.scale * jnp.exp(_log_peak(df)) * gap

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        df = self.df
        log_small, upper = smaller_tail(log_p, upper)
        log_both = log_small + LOG_2
        # At the median U is -inf, so near it the quantile comes from its series.
        linear = materialize(-log_both * exprel(log_both) / 2 * jnp.exp(-_log_peak(df)))
        square = jnp.minimum(linear**2 * (1 + divide(1, df)), 1)
        series = linear * (1 + square / 6 * (1 + square * (7 - divide(6, df + 1)) / 20))
        central = square < jnp.finfo(df.dtype).eps ** (1 / 3)
        u = _solve_log_square(*lax.stop_gradient((df, log_small, series, square)), skip=central)
        u = with_quantile_gradient(u, self.half, df / 2, log_both, jnp.array(True))
        size = jnp.where(central, series, _from_log_square(u))
        return self._from_standard(jnp.where(upper, size, -size))

    def _is_inside(self, x: Array) -> Array:
        return jnp.abs(self._standardize(x)) <= jnp.finfo(x.dtype).max


@forward_differentiated
def _log_peak(df: Array) -> Array:
    """The log-density at 0, by way of that for df + 2, where Stirling's series holds."""
    inverse, inv_next = 1 / (df + 2), 1 / (df + 1)
    errors = stirling_series(2 / (df + 3)) - stirling_series(2 * inverse)
    step = log_change(-(inv_next**2), df * inv_next, (df + 1) * inverse)
    gap = log1p_gap(inverse, jnp.full_like(df, math.log(1.5)))  # only df = 0 needs that log
    return errors + (step - (df + 2) * gap) / 2 - LOG_SQRT_2PI


def _odds(z: Array, df: Array) -> tuple[Array, Array, Array, Ratio]:
    """The odds z^2/df, and 1 + z^2/df in a form that cannot overflow.

    It returns (far, odds, power, ratio), with 1 + z^2/df = ratio^power. `far` marks where the 1 is
    lost in rounding; there the odds are capped, the ratio is |z|/sqrt(df) and the power is 2.
    """
    root, most = jnp.sqrt(df), 4 / jnp.finfo(z.dtype).eps
    far = jnp.abs(z) > root * most**0.5
    odds = jnp.where(far, most, (jnp.where(far, 0, z) * divide(1, root)) ** 2)
    ratio = Ratio.of_change(odds, jnp.where(far, jnp.abs(z), 1 + odds), jnp.where(far, root, 1))
    return far, odds, jnp.where(far, 2, 1).astype(z.dtype), ratio


def _log1p_odds(z: Array, df: Array) -> Array:
    _, _, power, ratio = _odds(z, df)
    return power * ratio.log()


def _upper_tail(df: Array, peak: Array, z: Array, u: Array) -> tuple[Tails, RootResidual]:
    """The tails at z = exp(u/2), and the log of the upper tail with its derivatives in u."""
    far, odds, power, ratio = _odds(z, df)
    log1p_odds, rest = materialize(power * ratio.log()), jnp.where(far, 0, 1 / (1 + odds))
    shrunk = jnp.where(far, jnp.sqrt(df), z * lax.rsqrt(1 + odds))  # z/sqrt(1 + z^2/df)
    excess, neg_score = excess_hazard(jnp.full((), 0.5, u.dtype), df / 2, u), (shrunk**2 - rest) / 2
    # U's signed hazard gives the mass beyond z, or else between z and the centre.
    hazard = neg_score + excess
    is_outer, exponent = hazard > 0, peak - df / 2 * log1p_odds
    factor = divide(shrunk, 2 * jnp.abs(hazard))
    mass = jnp.where(exponent < -2 * exp_limit(z), 0, jnp.exp(exponent) * factor)
    small = jnp.where(is_outer, mass, 0.5 - mass)
    log_factor = log(jnp.where(is_outer, factor, small))
    log_small = jnp.where(is_outer, exponent, 0) + log_factor
    log_density = exponent - log1p_odds / 2
    log_hazard = jnp.where(is_outer, -log1p_odds / 2, log_density) - log_factor

    derivative = jnp.where(is_outer, -hazard, hazard * mass / small)
    growth_rate = jnp.where(is_outer, excess, -derivative - neg_score)
    rate_derivative = -derivative * growth_rate - (1 + 1 / df) / 2 * shrunk**2 * rest
    noise = 16 * jnp.finfo(u.dtype).eps * jnp.abs(log_small)
    tails = Tails(jnp.array(True), small, log_small, log_hazard, excess, log_density)
    return tails, RootResidual(log_small, derivative, growth_rate, noise, rate_derivative)


def _solve_log_square(df: Array, log_p: Array, series: Array, square: Array, skip: Array) -> Array:
    """The u = log z^2 whose upper tail is exp(log_p) < 1/2, except where `skip` holds.

    `series` is the quantile's series about the median, in the variable `square`. It is the first
    guess where `square` < 1.
    """
    peak, log_df = _log_peak(df), log(df)
    # The density lies below its power-law asymptote, whose quantile is exact far enough out.
    power_law = log_df + (2 * (peak - log_p) - log_df) / df
    inverse_odds = jnp.exp(jnp.minimum(log_df - power_law, 0))
    is_exact = (inverse_odds < jnp.finfo(df.dtype).eps) & ~skip
    # Between the centre and that tail, sqrt((df - 1/2) log(1 + z^2/df)) is nearly normal (Hill
    # 1970).
    normal, effective = rough_normal_quantile(log_p), jnp.maximum(df - 0.5, 0.25)
    normal_square = (normal * (1 - (normal**2 + 3) / 48 / effective**2)) ** 2
    middle = df / effective * normal_square * exprel(jnp.minimum(normal_square / effective, 10))
    is_outer = (inverse_odds < 0.25) & (square >= 1)
    start = jnp.where(is_outer, 1 - (df + 1) / (df + 2) * inverse_odds, middle)
    start = log(jnp.where(square < 1, series**2, start)) + jnp.where(is_outer, power_law, 0)

    def evaluate(u: Array) -> RootResidual:
        at_u = _upper_tail(df, peak, jnp.exp(u / 2), u)[1]
        return at_u._replace(value=jnp.where(skip | is_exact, 0, at_u.value - log_p))

    low = jnp.minimum(log_df, 0) - jnp.finfo(df.dtype).nmant
    high = jnp.minimum(power_law + 1, log_df + jnp.finfo(df.dtype).nmant)
    start = jnp.where(skip | is_exact, jnp.minimum(log_df, 0), start)
    return jnp.where(is_exact, power_law, find_root(evaluate, start, low, high, jnp.ones_like(df)))


def _from_log_square(u: Array) -> Array:
    """exp(u/2), with a zero gradient where that overflows."""
    return scaled_exp(jnp.ones((), u.dtype), u / 2)


_define = Definitions(__name__, _StudentTDist, example=(3,))
logpdf = _define(
    "logpdf",
    "``-log B(1/2, df/2) - log(scale sqrt(df)) - (df + 1)/2 log(1 + z^2/df)``",
    at=1,
    gives=-1.576,
)
pdf = _define("pdf", at=1, gives=0.2067)
cdf = _define(
    "cdf", "Below the centre it is ``betainc(df/2, 1/2, df/(df + z^2))/2``.", at=1, gives=0.8045
)
sf = _define("sf", at=1e6, gives=1.103e-18)
logcdf = _define("logcdf", at=-1e200, gives=-1381)
logsf = _define("logsf", at=1e6, gives=-41.35)
ppf = _define("ppf", at=0.975, gives=3.182)
isf = _define("isf", at=1e-6, gives=103.3)
hazard = _define("hazard", at=1, gives=1.058)
log_hazard = _define("log_hazard", at=1, gives=0.05594)
mean = _define("mean", "It is `loc`; NaN for df <= 1, where both tails diverge.", gives=0)
var = _define(
    "var",
    "``scale^2 df/(df - 2)``; infinite for 1 < df <= 2, and NaN where there is no mean.",
    gives=3,
)
mode = _define("mode", "It is `loc`.", gives=0)
entropy = _define("entropy", gives=1.773)
crps = _define("crps", "In closed form. It is infinite for df <= 1/2.", at=1, gives=0.609)
limited_mean = _define(
    "limited_mean", "In closed form. It is -inf for df <= 1.", at=1, gives=-0.218
)
sample = _define("sample")
