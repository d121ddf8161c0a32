"""The log-densities and tails of the gamma kinds, each with its partials in closed form.

A likelihood's gradient spends its time on arrays in memory, not on arithmetic, so these keep to
one array for each result and few others. Each result ends in a `where`: XLA hands a sum, with any
plain arithmetic that feeds it, to a library, and would store every operand of that arithmetic.

They take the parameters as given, valid or not, and discard what they compute outside the support.
Partials are in x and then in each parameter. For higher derivatives, see `with_closed_form`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive
from jgamma._numerics.elementwise import Jet, jet, materialize
from jgamma._numerics.exponentials import exp_limit, exp_remainder
from jgamma._numerics.logs import LOG_2, atanh_excess, divide, log, log_ratio
from jgamma._numerics.ratio import Ratio
from jgamma.special._standardized import Standardized
from jgamma.special._stirling import LOG_SQRT_2PI, log_peak, stirling_error

Pair: TypeAlias = tuple[Array, Array]


class ClosedForm(ABC):
    """A gamma kind at some x. `start` is the power of x with which its density starts."""

    # Among x and the parameters, the one that changes W's shape.
    shape_position: ClassVar[int]
    # Where x is in the support, and the log-density does not overflow.
    inside: Array

    def __init__(self, valid: Array, start: Array, x: Array) -> None:
        self.valid, self.start, self.x, self.info = valid, start, x, jnp.finfo(x.dtype)
        self.positive = x >= self.info.tiny
        # A density that is finite at 0 has no term in log x, so its formula holds there too.
        lowest = jnp.where(start == 0, 0, self.info.tiny)
        self.reaches_support = x >= jnp.where(valid, lowest, jnp.nan)

    @abstractmethod
    def log_density(self) -> tuple[Array, Jet]:
        """The log-density and its partials."""

    @abstractmethod
    def _point(self) -> tuple[Standardized, Standardized]:
        """The point of W, and the slope of each of its fields in the shape."""

    @abstractmethod
    def _tail_partials(self, in_w: Array, in_shape: Array) -> Jet:
        """The partials of a function of the point, from its slopes in w and in the shape."""

    def tails(self, wanted: Collection[int], in_logs: bool) -> tuple[Pair, list[Pair]]:
        """P[X <= x] and P[X > x] or their logs, and for each argument the partials of the two."""
        point, slopes = self._point()
        inside = self.inside & self.positive & (point.log_density > -jnp.inf)
        is_above = jnp.where(is_positive(self.x), point.w > 0, self.x > 1)
        point = point._replace(w=jnp.where(inside, point.w, 0))
        if self.shape_position in wanted:
            tails, tangents = jax.jvp(Standardized.tails, (point,), (slopes,))
            in_shape = tangents.log_small
        else:
            tails, in_shape = point.tails(), jnp.zeros_like(point.w)
        in_w = -(point.neg_score + tails.excess)

        def tail(upper: bool) -> tuple[Array, Jet]:
            # The factor is the slope of this tail in the log of the small one.
            is_small = tails.is_upper == upper
            if in_logs:
                value, end = tails.log_probability(upper), jnp.where(is_above == upper, -jnp.inf, 0)
                factor = jnp.where(is_small, 1, tails.small / (tails.small - 1))
            else:
                value, end = tails.probability(upper), is_above != upper
                factor = jnp.where(is_small, tails.small, -tails.small)
            end = jnp.where(self.valid & ~jnp.isnan(self.x), end, jnp.nan)
            value, moves = jnp.where(inside, value, end), inside & (factor != 0)
            if not wanted:
                return value, ()
            partials = self._tail_partials(factor * in_w, factor * in_shape)
            in_x, *others = (jnp.where(moves, partial, 0) for partial in partials)
            if 0 in wanted and (upper or not in_logs):
                density = jnp.exp(self.log_density()[0])
                in_x = jnp.where(self.inside & ~self.positive, -density if upper else density, in_x)
            return value, (in_x, *others)

        (cdf, lower), (sf, upper) = tail(False), tail(True)
        return (cdf, sf), list(zip(lower, upper, strict=True))

    def _log_x(self, scale: Array) -> Array:
        """log(x/scale); NaN outside the support, and 0 for a finite density at 0."""
        value = jnp.where(self.positive, log_ratio(self.x, scale), 0)
        return jnp.where(self.reaches_support & (self.x <= self.info.max), value, jnp.nan)

    def _with_ends(self, value: Array) -> Array:
        floor, size = jnp.where(self.valid, -jnp.inf, jnp.nan), jnp.abs(self.x)
        at_zero = jnp.where(self.start < 0, -floor, floor)
        # Taking |x| from the floor changes nothing, but that it passes on a NaN.
        outside = jnp.where(size < self.info.tiny, at_zero, floor - size)
        return jnp.where(self.inside, value, outside)

    def _or_zero(self, partial: Array, at_zero: bool = True) -> Array:
        return jnp.where(self.inside if at_zero else self.inside & self.positive, partial, 0)


class Gamma(ClosedForm):
    """By shape and rate, with u = log(x/mean) and beyond = rate (x - mean)."""

    shape_position = 1

    def __init__(
        self, valid: Array, start: Array, x: Array, shape: Array, rate: Array, mean: Array
    ) -> None:
        super().__init__(valid, start, x)
        self.shape, self.rate, self.mean = shape, rate, mean
        self.peak, self.peak_slope = jet(log_peak, shape, 1)
        self.beyond = beyond = rate * (x - mean)
        self.inside = self.reaches_support & (beyond <= self.info.max)
        octaves, difference, total = Ratio.of(x, mean)
        self.near, s = octaves == 0, difference / total
        excess = 2 * s * atanh_excess(s)
        self.u = octaves * LOG_2 + (2 * s + excess)
        # Near the mean, beyond - 2 shape s = beyond s, which leaves nothing to cancel.
        self.deviance = jnp.where(self.near, beyond * s - shape * excess, beyond - shape * self.u)

    def log_density(self) -> tuple[Array, Jet]:
        """See `ClosedForm`."""
        x, shape, near = self.x, self.shape, self.near
        kernel = jnp.where(near, -self.u - self.deviance, (shape - 1) * self.u - self.beyond)
        in_x = jnp.where(near, -(1 + self.beyond) / x, (shape - 1) / x - self.rate)
        in_shape, in_location = self._density_partials()
        return self._with_ends((self.peak + kernel) - log(self.mean)), (
            self._or_zero(in_x, at_zero=False),
            self._or_zero(in_shape, at_zero=False),
            self._or_zero(in_location),
        )

    def _density_partials(self) -> Pair:
        return self.peak_slope + self.u, self.mean - self.x

    def _point(self) -> tuple[Standardized, Standardized]:
        return _gamma_point(self.shape, 1, self.u, self.beyond, self.deviance)

    def _tail_partials(self, in_w: Array, in_shape: Array) -> Jet:
        in_u = in_w * jnp.sqrt(self.shape)
        return in_u / self.x, in_shape, in_u / self.rate


class MeanGamma(Gamma):
    """By shape and mean: as the shape changes, u stays."""

    def _density_partials(self) -> Pair:
        return self.peak_slope - self.deviance * (1 / self.shape), self.beyond / self.mean

    def _point(self) -> tuple[Standardized, Standardized]:
        point, slopes = super()._point()
        half = 0.5 / self.shape
        in_density = self._density_partials()[0] - half
        return point, Standardized(slopes.q, point.w * half, in_density, point.neg_score * half)

    def _tail_partials(self, in_w: Array, in_shape: Array) -> Jet:
        in_u = in_w * jnp.sqrt(self.shape)
        return in_u / self.x, in_shape, -in_u / self.mean


class GenGamma(ClosedForm):
    """Stacy's form, with z = log(x/scale), y = exp(power z), u = log(y/shape) and y - shape."""

    shape_position = 3

    def __init__(
        self, valid: Array, start: Array, x: Array, scale: Array, power: Array, shape: Array
    ) -> None:
        super().__init__(valid, start, x)
        self.scale, self.power, self.shape, self.z = scale, power, shape, self._log_x(scale)
        log_y = power * self.z
        self.inside = log_y <= exp_limit(x)
        self.u = u = log_y - materialize(log(shape))
        self.beyond = self._or_zero(jnp.where(self.positive, jnp.exp(log_y), 0) - shape)
        near, series = self.positive & (jnp.abs(u) < 1), shape * (u * u) * exp_remainder(2, u)
        self.deviance = jnp.where(near, series, self.beyond - shape * u)

    def log_density(self) -> tuple[Array, Jet]:
        """See `ClosedForm`."""
        power, beyond = self.power, self.beyond
        peak, peak_slope = jet(log_peak, self.shape, 1)
        value = (peak - self.deviance) + (log_ratio(jnp.abs(power), self.scale) - self.z)
        return self._with_ends(value), (
            self._or_zero(-(1 + power * beyond) / self.x, at_zero=False),
            beyond * jnp.where(self.valid, power / self.scale, 0),
            self._or_zero(1 / power - self.z * beyond),
            self._or_zero(peak_slope + self.u),
        )

    def _point(self) -> tuple[Standardized, Standardized]:
        return _gamma_point(self.shape, jnp.sign(self.power), self.u, self.beyond, self.deviance)

    def _tail_partials(self, in_w: Array, in_shape: Array) -> Jet:
        in_u = in_w * (jnp.sign(self.power) * jnp.sqrt(self.shape))
        return in_u * self.power / self.x, -in_u * self.power / self.scale, in_u * self.z, in_shape


class Prentice(ClosedForm):
    """Prentice's form, with w = (log x - mu)/sigma and u = q w."""

    shape_position = 3

    def __init__(
        self, valid: Array, start: Array, x: Array, mu: Array, sigma: Array, q: Array
    ) -> None:
        super().__init__(valid, start, x)
        self.sigma, self.q, self.log_x = sigma, q, self._log_x(jnp.ones((), x.dtype))
        self.over_sigma, over_q = 1 / sigma, 1 / q
        self.w = w = (self.log_x - mu) * self.over_sigma
        u = q * w
        # One array holds what is costly: near u = 0 the series, which is positive; further out,
        # minus exp(u); and NaN outside the support, or where the deviance, exp(u)/q^2, overflows.
        highest = jnp.maximum(exp_limit(x) + jnp.minimum(materialize(log(q * q)), 0), 1)
        costly = jnp.where(jnp.abs(u) < 1, exp_remainder(3, u), -jnp.exp(u))
        costly = materialize(jnp.where(u <= highest, jnp.where(self.positive, costly, 0), jnp.nan))
        self.inside, near, second = ~jnp.isnan(costly), costly > 0, 0.5 + u * costly

        self.neg_score = neg_score = jnp.where(near, w * (1 + u * second), -(1 + costly) * over_q)
        deviance = jnp.where(near, w * (w * second), (neg_score - w) * over_q)
        in_q = jnp.where(
            near, w * w * (w * (second - 2 * costly)), (w * neg_score - 2 * deviance) * over_q
        )
        error, error_slope = jet(stirling_error, q * q, 1)
        self.of_w, self.in_q = (-LOG_SQRT_2PI - error) - deviance, -2 * q * error_slope - in_q
        self.neg_score_in_q = jnp.where(
            near, deviance + q * in_q, (-w * costly - neg_score) * over_q
        )

    def log_density(self) -> tuple[Array, Jet]:
        """See `ClosedForm`."""
        in_mu = self.neg_score * self.over_sigma
        return self._with_ends(self.of_w - (materialize(log(self.sigma)) + self.log_x)), (
            self._or_zero(-(1 + in_mu) / self.x, at_zero=False),
            self._or_zero(in_mu),
            self._or_zero((self.w * self.neg_score - 1) * self.over_sigma),
            self._or_zero(self.in_q),
        )

    def _point(self) -> tuple[Standardized, Standardized]:
        slopes = Standardized(
            jnp.ones_like(self.q), jnp.zeros_like(self.w), self.in_q, self.neg_score_in_q
        )
        return Standardized(self.q, self.w, self.of_w, self.neg_score), slopes

    def _tail_partials(self, in_w: Array, in_shape: Array) -> Jet:
        in_mu = -in_w * self.over_sigma
        return -in_mu / self.x, in_mu, in_mu * self.w, in_shape


def _gamma_point(
    shape: Array, sign: Array | int, u: Array, beyond: Array, deviance: Array
) -> tuple[Standardized, Standardized]:
    """The point where a standard gamma is shape + beyond, and its slopes as the gamma stays."""
    root, half = sign * jnp.sqrt(shape), 0.5 / shape
    error, error_slope = jet(lambda shape: stirling_error(divide(1, shape)), shape, 1)
    q, w = 1 / root, root * u
    point = Standardized(q, w, (-LOG_SQRT_2PI - error) - deviance, beyond * q)
    return point, Standardized(
        -q * half, w * half - q, u - error_slope, -point.neg_score * half - q
    )
