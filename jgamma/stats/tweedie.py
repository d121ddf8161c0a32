"""The Tweedie distribution with a power between 1 and 2: a Poisson sum of gammas.

It is the usual model of a policy's losses and of a period's rain. With p for the power, the number
of claims has the mean ``rate = mean^(2 - p)/(dispersion (2 - p))``, and each claim has the shape
``(2 - p)/(p - 1)``. So X is 0 with probability ``exp(-rate)``, and has a density above 0. Near
power 1 it is `dispersion` times a Poisson count, and near power 2 a gamma of shape 1/dispersion.

Parameters
----------
mean : array_like
    Positive.
dispersion : array_like
    Positive. The variance is ``dispersion mean^power``.
power : array_like
    Strictly between 1 and 2.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, Size, as_floats, draw_shape, is_positive
from jgamma._numerics.elementwise import jet
from jgamma._numerics.exponentials import exprel, scaled_exp
from jgamma._numerics.logs import log, log1mexp
from jgamma._numerics.roots import RootResidual, find_root
from jgamma._numerics.settings import standard_settings
from jgamma.special._quantile import guess_quantile, smaller_tail
from jgamma.stats import poisson
from jgamma.stats._dist import Dist, in_forward_mode
from jgamma.stats._functions import Definitions, make_dist
from jgamma.stats._kinds import MeanGammaDist
from jgamma.stats._tweedie import tails
from jgamma.stats._tweedie.density import log_scaled_density
from jgamma.stats._tweedie.pairs import mean_of_lesser
from jgamma.stats._tweedie.point import Point, claim_rate

__all__ = [
    "cdf",
    "crps",
    "isf",
    "limited_mean",
    "logcdf",
    "logpdf",
    "logsf",
    "mean",
    "pdf",
    "ppf",
    "sample",
    "sf",
    "var",
]


class _TweedieDist(Dist):
    closed_forms = ("logpdf", "logcdf", "logsf", "log_tails")
    scales = ("x", "mean", "dispersion")

    def __init__(self, mean: Real, dispersion: Real, power: Real) -> None:
        self.parameters = mean, dispersion, power = as_floats(mean, dispersion, power)
        in_range = is_positive(mean), is_positive(dispersion), (power > 1) & (power < 2)
        self.arguments = tuple(map(jnp.where, in_range, self.parameters, (1, 1, 1.5)))
        self.centre, self.dispersion, self.power = self.arguments
        rate = claim_rate(*self.arguments)
        self.valid = in_range[0] & in_range[1] & in_range[2] & is_positive(rate)
        self.rate = jnp.where(is_positive(rate), rate, 1)
        self.alpha = (2 - self.power) / (self.power - 1)

    @in_forward_mode
    def logpdf(self, x: Array) -> Array:
        value = log_scaled_density(self._locate(x)) - log(self._or_harmless(x))
        return self._with_limits(x, value, -jnp.inf, -self.rate, -jnp.inf)

    @in_forward_mode
    def log_tails(self, x: Array) -> tuple[Array, Array]:
        log_cdf, log_sf = tails.log_tails(self._locate(x))
        return (
            self._with_limits(x, log_cdf, -jnp.inf, -self.rate, 0.0),
            self._with_limits(x, log_sf, 0.0, log1mexp(-self.rate), -jnp.inf),
        )

    def tails(self, x: Real) -> tuple[Array, Array]:
        log_cdf, log_sf = self.log_tails(x)
        return jnp.exp(log_cdf), jnp.exp(log_sf)

    def mean(self) -> Array:
        return self._nan_if_invalid(self.centre)

    def var(self) -> Array:
        return self._nan_if_invalid(self.dispersion * self.centre**self.power)

    def sample(self, key: Array, size: Size) -> Array:
        shape, (count_key, size_key) = draw_shape(self.valid.shape, size), jax.random.split(key)
        rate, alpha, mean = lax.stop_gradient((self.rate, self.alpha, self.centre))
        count = make_dist(poisson, rate).sample(count_key, shape)
        some = jnp.maximum(count, 1)
        total = MeanGammaDist(some * alpha, mean * (some / rate)).sample(size_key, shape)
        # Claims that underflow are still not the mass at zero.
        x = jnp.where(count > 0, jnp.maximum(total, jnp.finfo(total.dtype).tiny), 0)
        return self._nan_if_invalid(self._at_fixed_tail(x, jnp.zeros_like(x), x > mean))

    def _limited_mean(self, x: Array) -> Array:
        partial = self.centre * jnp.exp(tails.log_tails(self._locate(x), size_biased=True)[0])
        return jnp.where(is_positive(x), partial, 0) + x * self.tails(x)[1]

    def _crps(self, x: Array) -> Array:
        return x - 2 * self._limited_mean(x) + self.centre * mean_of_lesser(self.rate, self.alpha)

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        log_small, upper = smaller_tail(log_p, upper)
        fixed = _TweedieDist(*lax.stop_gradient(self.arguments))
        return self._at_fixed_tail(
            fixed._search(lax.stop_gradient(log_small), upper), log_small, upper
        )

    def _search(self, log_p: Array, upper: Array) -> Array:
        """The least x whose upper or lower tail reaches exp(log_p), by a search in log(x/mean)."""
        info, sign = jnp.finfo(log_p.dtype), jnp.where(upper, -1, 1).astype(log_p.dtype)
        at_zero = jnp.where(upper, log1mexp(-self.rate), -self.rate)
        is_zero = sign * (log_p - at_zero) <= 4 * info.eps * -at_zero

        def evaluate(u: Array) -> RootResidual:
            point = self._locate(scaled_exp(self.centre, u))
            log_density, slope = jet(
                lambda u: log_scaled_density(self._locate(scaled_exp(self.centre, u))), u, 1
            )
            log_tail = jnp.where(upper, *tails.log_tails(point)[::-1])
            derivative, value = sign * jnp.exp(log_density - log_tail), log_tail - log_p
            # Far out the two logs cancel. There the log tail is as steep as the log-density.
            is_far = -log_tail * info.eps**0.5 > 1
            derivative = jnp.where(is_far, slope, derivative)
            growth = jnp.where(is_far, upper, slope - derivative)
            # Near power 1 the tail is a staircase. Until the root is within two stairs, follow the
            # slope of its saddlepoint approximation. From then on, move less than a stair at once.
            tilt = point.precision * u * exprel((self.power - 1) * u)
            smooth = jnp.maximum(-sign * tilt, jnp.sqrt(point.precision))
            least = jnp.abs(value) * jnp.maximum(point.peak, 1) / 0.7
            is_guided = (least > 3 * smooth) | (least > jnp.abs(derivative))
            is_guided &= (point.spread < 0.5) & (self.alpha > 4)
            guide = sign * jnp.where((least > 3 * smooth) & (point.peak > 1), smooth, least)
            return RootResidual(
                jnp.where(is_zero, 0, value),
                jnp.where(is_guided, guide, derivative),
                jnp.where(is_guided, 0, growth),
                -4 * info.eps * log_p,
            )

        # The start is from a gamma with the mean and about the variance of the positive part.
        claims = jnp.maximum(self.rate, 1)
        q = lax.rsqrt(claims * self.alpha / (1 + self.alpha))
        start = log(claims / self.rate) - sign * q * guess_quantile(-sign * q, log_p)
        low, high = (
            log(jnp.asarray(end)) - log(self.centre) for end in (4 * info.tiny, info.max / 4)
        )
        width = lax.rsqrt(1 + claims * self.alpha)  # of the total of a given number of claims
        u = find_root(evaluate, jnp.where(is_zero, 0, start), low, high, width)
        return jnp.where(is_zero, 0, scaled_exp(self.centre, u))

    def _at_fixed_tail(self, x: Array, log_tail: Array, upper: Array) -> Array:
        """`x`, with its implicit derivatives as the point with this log tail; none at 0."""
        is_zero = ~is_positive(x)

        @standard_settings
        def residual(point: Array) -> Array:
            return jnp.where(upper, *self.log_tails(point)[::-1]) - log_tail

        def tangent_solve(linear: Callable[[Array], Array], tangent: Array) -> Array:
            slope = linear(jnp.ones_like(tangent))
            return tangent / jnp.where(slope == 0, jnp.inf, slope)

        root = lax.custom_root(residual, self._or_harmless(x), lambda _, x: x, tangent_solve)
        return jnp.where(is_zero, x, root)

    def _locate(self, x: Array) -> Point:
        return Point.of(self._or_harmless(x), *self.arguments)

    def _or_harmless(self, x: Array) -> Array:
        """`x` where it is positive and finite, and elsewhere a point with a short series."""
        return jnp.where(is_positive(x), x, lax.stop_gradient(self.centre))

    def _with_limits(
        self, x: Array, inside: Array, below: float, at_zero: Array, above: float
    ) -> Array:
        outside = jnp.where(x < 0, below, jnp.where(x > 1, above, at_zero))
        return self._nan_if_invalid(
            jnp.where(jnp.isnan(x), x, jnp.where(is_positive(x), inside, outside))
        )


_define = Definitions(__name__, _TweedieDist, example=(2, 3, 1.5))
logpdf = _define(
    "logpdf", "At x = 0 it is the log of the probability there, ``-rate``.", at=1, gives=-2.011
)
pdf = _define("pdf", "At x = 0 it is the probability there.", at=0, gives=0.3895)
cdf = _define("cdf", "It includes the mass at zero.", at=1, gives=0.5424)
sf = _define("sf", at=200, gives=6.762e-36)
logcdf = _define("logcdf", at=0, gives=-0.9428)
logsf = _define("logsf", at=5000, gives=-2271)
ppf = _define("ppf", "It is 0 up to the probability of a zero.", at=0.9, gives=5.915)
isf = _define("isf", at=1e-6, gives=37.71)
mean = _define("mean", gives=2)
var = _define("var", "It is ``dispersion mean^power``.", gives=8.485)
crps = _define(
    "crps",
    "One term is by adaptive quadrature. Within 0.001 of power 1 that loses digits.",
    at=1,
    gives=0.5668,
)
limited_mean = _define("limited_mean", at=1, gives=0.5308)
sample = _define("sample")
