"""The log-densities and tails of the gamma kinds, with their first derivatives in closed form.

These are the fast path of a likelihood's gradient, whose time goes on memory traffic as much as on
arithmetic. So each stores its log and its exponential, and computes every result from those in a
few steps. Each result ends in a `where`, because XLA hands a sum, with any plain arithmetic that
feeds it, to a library, and would store every operand of that arithmetic.

They take the parameters as given, valid or not, and discard what they compute outside the support.
Partials are ordered x first, then each parameter; `d_dx` is a partial derivative in x. W is the
standardized log-gamma variable of `special._excess`. For higher derivatives, see
`with_closed_form`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive
from jgamma._numerics.elementwise import Jet, jet
from jgamma._numerics.exponentials import exp_limit, expm1, series_or_exp
from jgamma._numerics.fusion import materialize, store
from jgamma._numerics.logs import atanh_excess, divide, log, log_from_quotient, log_ratio
from jgamma._numerics.ratio import Ratio
from jgamma.special._standardized import Standardized
from jgamma.special._stirling import LOG_SQRT_2PI, log_peak, stirling_error

Pair: TypeAlias = tuple[Array, Array]


class ClosedForm(ABC):
    """A gamma kind evaluated at x. Near 0 its density goes as x^power_at_zero."""

    # The position, among x and the parameters, of the one that changes W's shape q.
    shape_position: ClassVar[int]
    # Where x is in the support, and the log-density does not overflow.
    inside: Array

    def __init__(self, valid: Array, power_at_zero: Array, x: Array) -> None:
        self.valid, self.power_at_zero, self.x = valid, power_at_zero, x
        self.info = jnp.finfo(x.dtype)
        self.positive = x >= self.info.tiny
        # A density that is finite at 0 has no term in log x, so its formula holds there too.
        lowest = jnp.where(power_at_zero == 0, 0, self.info.tiny)
        self.reaches_support = x >= jnp.where(valid, lowest, jnp.nan)

    @abstractmethod
    def log_density(self) -> tuple[Array, Jet]:
        """The log-density and its partials."""

    @abstractmethod
    def _point(self) -> tuple[Standardized, Standardized]:
        """The point of W, and the derivative of each of its fields in the shape parameter."""

    @abstractmethod
    def _tail_partials(self, d_dw: Array, d_dshape: Array) -> Jet:
        """The chain rule: all partials of a function, from those in w and in the shape."""

    def tails(self, wanted: Collection[int], in_logs: bool) -> tuple[Pair, list[Pair]]:
        """P[X <= x] and P[X > x] or their logs, and a pair of partials for each argument."""
        point, point_tangent = self._point()
        inside = self.inside & self.positive & (point.log_density > -jnp.inf)
        is_above = jnp.where(is_positive(self.x), point.w > 0, self.x > 1)
        point = point._replace(w=jnp.where(inside, point.w, 0))
        if self.shape_position in wanted:
            tails, tangents = jax.jvp(Standardized.tails, (point,), (point_tangent,))
            d_dshape = tangents.log_small
        else:
            tails, d_dshape = point.tails(), jnp.zeros_like(point.w)
        d_dw = -(point.neg_score + tails.excess)

        def tail(upper: bool) -> tuple[Array, Jet]:
            # The factor is the derivative of this tail with respect to the log of the small tail.
            is_small = tails.is_upper == upper
            if in_logs:
                value, end = tails.log_probability(upper), jnp.where(is_above == upper, -jnp.inf, 0)
                factor = jnp.where(is_small, 1, tails.small / (tails.small - 1))
            else:
                value, end = tails.probability(upper), is_above != upper
                factor = jnp.where(is_small, tails.small, -tails.small)
            end = jnp.where(self.valid & ~jnp.isnan(self.x), end, jnp.nan)
            value = jnp.where(inside, value, end)
            has_gradient = inside & (factor != 0)
            if not wanted:
                return value, ()
            partials = self._tail_partials(factor * d_dw, factor * d_dshape)
            d_dx, *others = (jnp.where(has_gradient, partial, 0) for partial in partials)
            # At x = 0 the CDF's derivative is the density, where that is finite.
            if 0 in wanted and (upper or not in_logs):
                density = jnp.exp(self.log_density()[0])
                d_dx = jnp.where(self.inside & ~self.positive, -density if upper else density, d_dx)
            return value, (d_dx, *others)

        (cdf, lower), (sf, upper) = tail(False), tail(True)
        return (cdf, sf), list(zip(lower, upper, strict=True))

    def _log_x(self, scale: Array) -> Array:
        """log(x/scale); 0 at x = 0, and NaN below that or at infinity.

        It reads no other parameter, so that XLA can lift the log of the data out of a loop.
        """
        octaves, difference, total = Ratio.of(self.x, scale)
        value = jnp.where(self.positive, log_from_quotient(octaves, difference / total), 0)
        return store(jnp.where((self.x >= 0) & (self.x <= self.info.max), value, jnp.nan))

    def _shared(self, exponential: Array, fits: Array) -> Array:
        """The one array that all results read. It is NaN wherever x is not `inside`."""
        shared = materialize(jnp.where(self.reaches_support & fits, exponential, jnp.nan))
        self.inside = ~jnp.isnan(shared)
        return shared

    def _series_or_exp(self, u: Array, exponent: Array, highest: Array | float) -> Array:
        packed = jnp.where(self.positive, series_or_exp(u, exponent), 0)
        return self._shared(packed, exponent <= highest)

    def _with_limits(self, value: Array) -> Array:
        """The log-density: `value` inside the support, its limit at 0, otherwise -inf or NaN."""
        floor, size = jnp.where(self.valid, -jnp.inf, jnp.nan), jnp.abs(self.x)
        at_zero = jnp.where(self.power_at_zero < 0, -floor, floor)
        # Subtracting |x| from -inf changes nothing, except that it passes on a NaN in x.
        outside = jnp.where(size < self.info.tiny, at_zero, floor - size)
        return jnp.where(self.inside, value, outside)

    def _zero_outside(self, partial: Array, at_zero: bool = True) -> Array:
        return jnp.where(self.inside if at_zero else self.inside & self.positive, partial, 0)


class GammaClosedForm(ClosedForm):
    """The gamma by shape and rate.

    With y = rate x, u = log(x/mean) and deviance = y - shape - shape u,

        log f = log_peak(shape) - deviance - u - log(mean).
    """

    shape_position = 1

    def __init__(
        self, valid: Array, power_at_zero: Array, x: Array, shape: Array, rate: Array, mean: Array
    ) -> None:
        super().__init__(valid, power_at_zero, x)
        self.shape, self.rate, self.mean = shape, rate, mean
        self.peak, self.dpeak = jet(log_peak, shape, 1)
        self.y_minus_shape = y_minus_shape = rate * (x - mean)
        self.inside = self.reaches_support & (y_minus_shape <= self.info.max)
        octaves, difference, total = Ratio.of(x, mean)
        self.near, s = octaves == 0, difference / total
        excess = 2 * s * atanh_excess(s)
        self.u = log_from_quotient(octaves, s)
        # Near the mean, (y - shape) - 2 shape s = (y - shape) s, which leaves nothing to cancel.
        self.deviance = jnp.where(
            self.near, y_minus_shape * s - shape * excess, y_minus_shape - shape * self.u
        )

    def log_density(self) -> tuple[Array, Jet]:
        x, shape, near = self.x, self.shape, self.near
        kernel = jnp.where(near, -self.u - self.deviance, (shape - 1) * self.u - self.y_minus_shape)
        d_dx = jnp.where(near, -(1 + self.y_minus_shape) / x, (shape - 1) / x - self.rate)
        d_dshape, d_dlocation = self._density_partials()
        return self._with_limits((self.peak + kernel) - log(self.mean)), (
            self._zero_outside(d_dx, at_zero=False),
            self._zero_outside(d_dshape, at_zero=False),
            self._zero_outside(d_dlocation),
        )

    def _density_partials(self) -> Pair:
        """The log-density's partials in the two parameters."""
        return self.dpeak + self.u, self.mean - self.x

    def _point(self) -> tuple[Standardized, Standardized]:
        return _gamma_point(self.shape, 1, self.u, self.y_minus_shape, self.deviance)

    def _tail_partials(self, d_dw: Array, d_dshape: Array) -> Jet:
        d_du = d_dw * jnp.sqrt(self.shape)
        return d_du / self.x, d_dshape, d_du / self.rate


class MeanGammaClosedForm(GammaClosedForm):
    """The gamma by shape and mean. Here u does not depend on the shape."""

    def _density_partials(self) -> Pair:
        return self.dpeak - self.deviance * (1 / self.shape), self.y_minus_shape / self.mean

    def _point(self) -> tuple[Standardized, Standardized]:
        point, point_tangent = super()._point()
        half = 0.5 / self.shape
        dlog_density = self._density_partials()[0] - half
        return point, Standardized(
            point_tangent.q, point.w * half, dlog_density, point.neg_score * half
        )

    def _tail_partials(self, d_dw: Array, d_dshape: Array) -> Jet:
        d_du = d_dw * jnp.sqrt(self.shape)
        return d_du / self.x, d_dshape, -d_du / self.mean


class LogMeanGammaClosedForm(MeanGammaClosedForm):
    """The gamma by shape and the log of the mean, with u = log x - log_mean."""

    def __init__(
        self, valid: Array, power_at_zero: Array, x: Array, shape: Array, log_mean: Array
    ) -> None:
        ClosedForm.__init__(self, valid, power_at_zero, x)
        self.shape, self.log_x = shape, self._log_x(jnp.ones((), x.dtype))
        self.peak, self.dpeak = jet(log_peak, shape, 1)
        self.u = u = self.log_x - log_mean
        highest = jnp.maximum(exp_limit(x) - jnp.maximum(materialize(log(shape)), 0), 1)
        change = self._shared(jnp.where(self.positive, expm1(u), -1), u <= highest)
        # This difference loses no more than the rounding of log x has already cost u.
        self.unit_deviance = change - u
        self.y_minus_shape, self.deviance = shape * change, shape * self.unit_deviance

    def log_density(self) -> tuple[Array, Jet]:
        d_dshape, d_dlog_mean = self._density_partials()
        return self._with_limits((self.peak - self.deviance) - self.log_x), (
            self._zero_outside(-(1 + d_dlog_mean) / self.x, at_zero=False),
            self._zero_outside(d_dshape, at_zero=False),
            self._zero_outside(d_dlog_mean),
        )

    def _density_partials(self) -> Pair:
        return self.dpeak - self.unit_deviance, self.y_minus_shape

    def _tail_partials(self, d_dw: Array, d_dshape: Array) -> Jet:
        d_du = d_dw * jnp.sqrt(self.shape)
        return d_du / self.x, d_dshape, -d_du


class GenGammaClosedForm(ClosedForm):
    """Stacy's generalized gamma.

    With z = log(x/scale), y = exp(power z), u = log(y/shape) and deviance = y - shape - shape u,

        log f = log_peak(shape) - deviance + log(|power|/scale) - z.
    """

    shape_position = 3

    def __init__(
        self, valid: Array, power_at_zero: Array, x: Array, scale: Array, power: Array, shape: Array
    ) -> None:
        super().__init__(valid, power_at_zero, x)
        self.scale, self.power, self.shape, self.z = scale, power, shape, self._log_x(scale)
        log_y = power * self.z
        self.u = u = log_y - materialize(log(shape))
        packed = self._series_or_exp(u, log_y, exp_limit(x))
        near, series = packed > 0, (u * u) * (0.5 + u * packed)
        self.y_minus_shape = jnp.where(near, shape * (u + series), -packed - shape)
        self.deviance = jnp.where(near, shape * series, self.y_minus_shape - shape * u)

    def log_density(self) -> tuple[Array, Jet]:
        power, y_minus_shape = self.power, self.y_minus_shape
        peak, dpeak = jet(log_peak, self.shape, 1)
        value = (peak - self.deviance) + (log_ratio(jnp.abs(power), self.scale) - self.z)
        return self._with_limits(value), (
            self._zero_outside(-(1 + power * y_minus_shape) / self.x, at_zero=False),
            self._zero_outside(y_minus_shape * (power / self.scale)),
            self._zero_outside(1 / power - self.z * y_minus_shape),
            self._zero_outside(dpeak + self.u),
        )

    def _point(self) -> tuple[Standardized, Standardized]:
        return _gamma_point(
            self.shape, jnp.sign(self.power), self.u, self.y_minus_shape, self.deviance
        )

    def _tail_partials(self, d_dw: Array, d_dshape: Array) -> Jet:
        d_du = d_dw * (jnp.sign(self.power) * jnp.sqrt(self.shape))
        return d_du * self.power / self.x, -d_du * self.power / self.scale, d_du * self.z, d_dshape


class PrenticeClosedForm(ClosedForm):
    """Prentice's generalized gamma.

    With w = (log x - mu)/sigma, u = q w and deviance = (exp(u) - 1 - u)/q^2,

        log f = -log sqrt(2 pi) - stirling_error(q^2) - deviance - log(sigma x).
    """

    shape_position = 3

    def __init__(
        self, valid: Array, power_at_zero: Array, x: Array, mu: Array, sigma: Array, q: Array
    ) -> None:
        super().__init__(valid, power_at_zero, x)
        self.sigma, self.q, self.log_x = sigma, q, self._log_x(jnp.ones((), x.dtype))
        self.inv_sigma, inv_q = 1 / sigma, 1 / q
        self.w = w = (self.log_x - mu) * self.inv_sigma
        u = q * w
        # Far out the deviance is about exp(u)/q^2, which must not overflow.
        highest = jnp.maximum(exp_limit(x) + jnp.minimum(materialize(log(q * q)), 0), 1)
        packed = self._series_or_exp(u, u, highest)
        near, exprel2 = packed > 0, 0.5 + u * packed

        self.neg_score = neg_score = jnp.where(near, w * (1 + u * exprel2), -(1 + packed) * inv_q)
        deviance = jnp.where(near, w * (w * exprel2), (neg_score - w) * inv_q)
        ddeviance_dq = jnp.where(
            near, w * w * (w * (exprel2 - 2 * packed)), (w * neg_score - 2 * deviance) * inv_q
        )
        error, derror = jet(stirling_error, q * q, 1)
        self.log_density_w = (-LOG_SQRT_2PI - error) - deviance
        self.d_dq = -2 * q * derror - ddeviance_dq
        self.dneg_score_dq = jnp.where(
            near, deviance + q * ddeviance_dq, (-w * packed - neg_score) * inv_q
        )

    def log_density(self) -> tuple[Array, Jet]:
        d_dmu = self.neg_score * self.inv_sigma
        value = self.log_density_w - (materialize(log(self.sigma)) + self.log_x)
        return self._with_limits(value), (
            self._zero_outside(-(1 + d_dmu) / self.x, at_zero=False),
            self._zero_outside(d_dmu),
            self._zero_outside((self.w * self.neg_score - 1) * self.inv_sigma),
            self._zero_outside(self.d_dq),
        )

    def _point(self) -> tuple[Standardized, Standardized]:
        point_tangent = Standardized(
            jnp.ones_like(self.q), jnp.zeros_like(self.w), self.d_dq, self.dneg_score_dq
        )
        return Standardized(self.q, self.w, self.log_density_w, self.neg_score), point_tangent

    def _tail_partials(self, d_dw: Array, d_dshape: Array) -> Jet:
        d_dmu = -d_dw * self.inv_sigma
        return -d_dmu / self.x, d_dmu, d_dmu * self.w, d_dshape


def _gamma_point(
    shape: Array, sign: Array | int, u: Array, y_minus_shape: Array, deviance: Array
) -> tuple[Standardized, Standardized]:
    """The point of W where a standard gamma equals y, and its partial in the shape at fixed y."""
    root, half = sign * jnp.sqrt(shape), 0.5 / shape
    error, derror = jet(lambda shape: stirling_error(divide(1, shape)), shape, 1)
    q, w = 1 / root, root * u
    point = Standardized(q, w, (-LOG_SQRT_2PI - error) - deviance, y_minus_shape * q)
    return point, Standardized(-q * half, w * half - q, u - derror, -point.neg_score * half - q)
