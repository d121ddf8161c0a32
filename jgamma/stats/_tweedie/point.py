"""A value of a Tweedie variable, and the numbers of claims that could have made it.

With p for the power, the number of claims is Poisson with the mean `rate`, and each claim is a
gamma of shape alpha = (2 - p)/(p - 1). Given the total x, whatever the mean, the number of claims
has its peak near n = x^(2 - p)/(dispersion (2 - p)), and a spread of sqrt(n (p - 1)) (Dunn and
Smyth 2005).

Every series here is a sum over that number, j. Where its terms change slowly and vanish before
j = 0, the sum equals the integral over real j to within rounding, by Poisson's summation formula.
So does a sum over every h-th j, times h. Thus a few dozen terms serve however large n is.

All of it is differentiated in forward mode only.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import varying_like
from jgamma._numerics.exponentials import exprel2
from jgamma._numerics.logs import divide, log, log1p_ratio, log_ratio

# No series takes more than 170 terms, which is for the tails at a power one rounding above 1.
_MAX_TERMS = 256


def cutoff(like: Array) -> float:
    """A term is left out if its log is this far below the largest one's."""
    return 3 - math.log(jnp.finfo(like.dtype).eps)


def stride(like: Array) -> float:
    """The longest step, in spreads, whose error exp(-2 pi^2/step^2) is well below rounding."""
    return 0.9 * math.pi * math.sqrt(2 / cutoff(like))


def claim_rate(mean: Array, dispersion: Array, power: Array) -> Array:
    """The expected number of claims, ``mean^(2 - p)/(dispersion (2 - p))``."""
    return divide(_precision(mean, dispersion, power), 2 - power)


def _precision(x: Array, dispersion: Array, power: Array) -> Array:
    """x^(2 - p)/dispersion. The smaller of two exponents magnifies the log's rounding less."""
    is_low = power < 1.5
    raised = jnp.exp(jnp.where(is_low, 1 - power, 2 - power) * log(x))
    return divide(jnp.where(is_low, x, 1) * raised, dispersion)


class Claims(NamedTuple):
    """A number of claims j, which need not be whole, in forms that keep their digits."""

    inverse: Array  # 1/j
    shape: Array  # j alpha
    log_ratio: Array  # log(j/n)
    score: Array  # sqrt(j) log(j/n)

    @property
    def deviance(self) -> Array:
        """The Poisson's half deviance, ``j log(j/n) - j + n``."""
        return self.score**2 * exprel2(-self.log_ratio)


class Point(NamedTuple):
    """A positive x under one distribution."""

    power: Array
    rate: Array  # the expected number of claims
    precision: Array  # x^(2 - p)/dispersion, within bounds that keep n and 1/n finite
    log_shortfall: Array  # the log of the true precision over that, where the true one underflows
    log_mean_ratio: Array  # log(mean/x)
    deviance: Array  # half the scaled deviance: log f(x; x) - log f(x; mean)

    @classmethod
    def of(cls, x: Array, mean: Array, dispersion: Array, power: Array) -> Self:
        """The point x."""
        u, true = log_ratio(mean, x), _precision(x, dispersion, power)
        at_mean = cls.at_mean(true, (2 - power) * log(x) - log(dispersion), power)
        precision = at_mean.precision

        def part(weight: Array, sign: int, grown: Array) -> Array:
            """The product precision (exp(v) - 1 - v)/weight, where grown = precision exp(v)."""
            v = sign * weight * u
            near = precision * (weight * u * u * exprel2(v))
            return jnp.where(v > 1, divide(grown - precision * (1 + v), weight), near)

        # The first part is from the number of claims, and the second from their sizes.
        of_mean = _precision(mean, dispersion, power)
        deviance = part(2 - power, 1, of_mean) + part(power - 1, -1, x * divide(of_mean, mean))
        deviance = jnp.where(at_mean.deviance == 0, deviance, jnp.inf)
        return at_mean._replace(
            rate=divide(of_mean, 2 - power), log_mean_ratio=u, deviance=deviance
        )

    @classmethod
    def at_mean(cls, precision: Array, log_precision: Array, power: Array) -> Self:
        """The point x = mean. Its deviance is 0, or infinite where the precision overflows."""
        info, zero = jnp.finfo(precision.dtype), jnp.zeros_like(precision)
        least, most = info.tiny / info.eps, info.max * info.eps**2
        kept = jnp.where(precision < least, least, jnp.where(precision < most, precision, most))
        shortfall = jnp.where(precision < least, log_precision - math.log(least), 0)
        deviance = jnp.where(precision < most, zero, jnp.inf)
        return cls(power, divide(kept, 2 - power), kept, shortfall, zero, deviance)

    @property
    def alpha(self) -> Array:
        """The shape of one claim."""
        return (2 - self.power) / (self.power - 1)

    @property
    def peak(self) -> Array:
        """The n around which the terms are largest."""
        return divide(self.precision, 2 - self.power)

    @property
    def spread(self) -> Array:
        """The standard deviation of the number of claims, given x."""
        return jnp.sqrt(self.peak * (self.power - 1))

    def reach(self, variance: Array | float) -> tuple[Array, Array]:
        """How far below and above n the terms matter, if their variance is n times this.

        The bounds are Bernstein's, on the Poisson's deviance.
        """
        depth, peak = cutoff(self.power) * variance, jnp.maximum(self.peak, 1)
        return jnp.sqrt(2 * peak * depth), depth / 3 + jnp.sqrt(depth * (depth / 9 + 2 * peak))

    def window(self) -> tuple[Array, Array]:
        """The first and the last whole number of claims that matter to the density."""
        (below, above), peak = self.reach(self.power - 1), jnp.maximum(self.peak, 1)
        return jnp.maximum(jnp.floor(peak - below), 1), jnp.ceil(peak + above)

    def log_claims_ratio(self, j: Array) -> Array:
        """log(j/n)."""
        return log_ratio(j, self.peak) - self.log_shortfall

    def whole(self, j: Array) -> Claims:
        """Exactly j claims."""
        t = self.log_claims_ratio(j)
        return Claims(1 / j, j * self.alpha, t, jnp.sqrt(j) * t)

    def away(self, spreads: Array) -> Claims:
        """The claims so many spreads from n, or a few if that would be none.

        It never forms n, whose derivative in the power has a pole at 2 that would have to cancel.
        """
        z, inverse = spreads * jnp.sqrt(self.power - 1), divide(2 - self.power, self.precision)
        change = z * jnp.sqrt(inverse)
        is_empty, least = change < -0.99, -0.99
        z, change = (
            jnp.where(is_empty, least * lax.rsqrt(inverse), z),
            jnp.where(is_empty, least, change),
        )
        factor, ratio = log1p_ratio(change), 1 + change
        shape = ratio * divide(self.precision, self.power - 1)
        return Claims(inverse / ratio, shape, change * factor, z * factor * jnp.sqrt(ratio))


def either(condition: Array, first: Claims, second: Claims) -> Claims:
    """The first where the condition holds, and elsewhere the second."""
    return Claims(*(jnp.where(condition, a, b) for a, b in zip(first, second, strict=True)))


def accumulate(add: Callable[[Array, Array], Array], counts: Array, start: Array) -> Array:
    """``total = add(k, total)`` for k = 0, 1, ... below each element's count."""
    counts = lax.stop_gradient(counts)

    def step(k: Array, total: Array) -> Array:
        index = k.astype(total.dtype)
        return jnp.where(index < counts, add(index, total), total)

    longest = jnp.minimum(jnp.max(counts, initial=0), _MAX_TERMS).astype(jnp.int32)
    return lax.fori_loop(jnp.int32(0), longest, step, varying_like(start, counts))
