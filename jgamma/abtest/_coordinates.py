"""An arm's distribution in the coordinate u over which it is integrated.

For a gamma variable x, u = log(x/mean). For a beta variable, u = logit(x) - logit(mean). In both
cases u covers the real line, and its density is log-concave with its mode at 0.
"""

import math
from typing import NamedTuple, Self, TypeAlias

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive, or_one
from jgamma._numerics.logs import divide, log, log1p, log_ratio
from jgamma.abtest._change_of_variable import ChangeOfVariable
from jgamma.special._betainc.coords import BetaCoords, curvature, valid_shapes
from jgamma.special._betainc.standardized import StandardizedLogit
from jgamma.special._standardized import Standardized, Tails


class SupportSplit(NamedTuple):
    """Changes of variable from the real line onto the parts of the support that a margin c makes.

    map     a gamma's x   a beta's x
    above   (c, inf)      (c, 1)
    below   (0, inf)      (0, 1 - c)
    bottom  (0, c)        (0, c)
    top     none          (1 - c, 1)

    At every point of the line, the x of `above` is that of `below` plus c. Those two parts exist
    where `overlaps`, and `top` exists where `has_top`. For a beta and c > 1, `bottom` and `top` are
    the whole support, and `overshoot` is c - 1. Otherwise `overshoot` is 0.
    """

    above: ChangeOfVariable
    below: ChangeOfVariable
    bottom: ChangeOfVariable
    top: ChangeOfVariable
    overlaps: Array
    has_top: Array
    overshoot: Array


class LogArm(NamedTuple):
    """A gamma distribution, by its shape and mean, in u = log(x/mean)."""

    shape: Array
    mean: Array

    @classmethod
    def of(cls, shape: Array, rate: Array) -> tuple[Array, Self]:
        """Where the parameters are valid, and the arms, with harmless ones in place of the rest."""
        valid = is_positive(shape) & is_positive(rate) & is_positive(shape / rate)
        shape = jnp.where(valid, shape, 1)
        return valid, cls(shape, divide(shape, jnp.where(valid, rate, 1)))

    @property
    def precision(self) -> Array:
        """Minus the second derivative of the log-density, at u = 0."""
        return self.shape

    @property
    def unit(self) -> Array:
        """dx/du at u = 0."""
        return self.mean

    def centre_on(self, other: Self) -> Array:
        """The mean of this arm, in the other arm's coordinate u."""
        return log_ratio(self.mean, other.mean)

    def mean_minus(self, other: Self) -> Array:
        """The mean of this arm, minus the other's."""
        return self.mean - other.mean

    def pooled(self, other: Self) -> Self:
        """The arm whose density of u is proportional to the product of the two densities."""
        rate = self.shape / self.mean + other.shape / other.mean
        return self.of(self.shape + other.shape, rate)[1]

    def inverse_excess(self) -> tuple[Array, Array]:
        """Where E[1/X] is finite, and there E[X] E[1/X] - 1."""
        return self.shape > 1, divide(1, or_one(self.shape - 1))

    def tails(self, u: Array) -> Tails:
        """The lower and upper tail probabilities at u."""
        return self._standardized(u).tails()

    def log_density(self, u: Array) -> Array:
        """The log-density of u."""
        return self._standardized(u).log_density + log(self.shape) / 2

    def log_jacobian(self, u: Array) -> Array:
        """log((dx/du)/unit)."""
        return u

    def jacobian_peak(self) -> Array:
        """The u where dx/du peaks; 0 if it has no peak."""
        return jnp.zeros_like(self.mean)

    def limits(self, depth: float) -> Array:
        """The two u beyond which the log-density is at least `depth` below its peak.

        By Chernoff's bound, each tail probability there is below exp(-depth).
        """
        distance = _chernoff_distance(self.shape, depth)
        return jnp.stack([-distance, jnp.log1p(distance)])

    def power_law_limits(self) -> Array:
        """The two u beyond which the density is a power of x, to rounding."""
        return jnp.stack([_power_law_below(self.shape), jnp.full_like(self.shape, jnp.inf)])

    def split(self, margin: Array) -> SupportSplit:
        """The parts of the support, as functions of the variable of integration s.

        `below` is x = mean exp(s), `above` is that plus the margin, and `bottom` is
        x = margin expit(s).
        """
        gap = jnp.minimum(divide(margin, self.mean), jnp.finfo(margin.dtype).max)
        zero = jnp.zeros_like(gap)
        bottom = ChangeOfVariable.below(zero + 1, log_ratio(or_one(margin), self.mean))
        identity, above = ChangeOfVariable.below(zero, zero), ChangeOfVariable.above(gap, zero)
        return SupportSplit(
            above, identity, bottom, identity, overlaps=zero == 0, has_top=zero != 0, overshoot=zero
        )

    def _standardized(self, u: Array) -> Standardized:
        root = jnp.sqrt(self.shape)
        return Standardized.standard(1 / root, root * u)


class LogitArm(NamedTuple):
    """A beta distribution in u = logit(x) - log(a/b). `LogArm` describes the shared methods."""

    a: Array
    b: Array

    @classmethod
    def of(cls, a: Array, b: Array) -> tuple[Array, Self]:
        valid, a, b = valid_shapes(a, b)
        return valid, cls(a, b)

    @property
    def mean(self) -> Array:
        return divide(self.a, self.a + self.b)

    @property
    def complement(self) -> Array:
        """1 - mean."""
        return divide(self.b, self.a + self.b)

    @property
    def odds(self) -> Array:
        """The odds at the mean."""
        return divide(self.a, self.b)

    @property
    def precision(self) -> Array:
        return curvature(self.a, self.b)

    @property
    def unit(self) -> Array:
        return self.mean * self.complement

    def centre_on(self, other: Self) -> Array:
        return log_ratio(self.odds, other.odds)

    def mean_minus(self, other: Self) -> Array:
        # In this form no digits are lost near 1.
        return self.mean * other.complement - other.mean * self.complement

    def pooled(self, other: Self) -> Self:
        return self.of(self.a + other.a, self.b + other.b)[1]

    def inverse_excess(self) -> tuple[Array, Array]:
        return self.a > 1, divide(self.complement, or_one(self.a - 1))

    def tails(self, u: Array) -> Tails:
        return StandardizedLogit.at(*self, u).tails()

    def log_density(self, u: Array) -> Array:
        return StandardizedLogit.at(*self, u).log_density

    def log_jacobian(self, u: Array) -> Array:
        place = BetaCoords.at(*self, u)
        return place.log_x_ratio + place.log_y_ratio

    def jacobian_peak(self) -> Array:
        return -log(self.odds)

    def limits(self, depth: float) -> Array:
        def above(a: Array, b: Array) -> Array:
            # The log-density falls at least as much as a gamma's of shape a, at the same x/mean.
            # If the gamma's limit is beyond x = 1, this one is infinite.
            change = _chernoff_distance(a, depth)
            return jnp.log1p(change) - jnp.log1p(-jnp.minimum(change * (a / b), 1))

        # A second bound: the curvature decays no faster than exp(-|u|), like a gamma's for u < 0.
        either = _chernoff_distance(self.precision, depth)
        low, high = (jnp.minimum(above(*shapes), either) for shapes in (self[::-1], self))
        return jnp.stack([-low, high])

    def power_law_limits(self) -> Array:
        return jnp.stack([_power_law_below(self.a), -_power_law_below(self.b)])

    def split(self, margin: Array) -> SupportSplit:
        overlaps = margin < 1
        rest, capped = jnp.where(overlaps, 1 - margin, 0), jnp.where(overlaps, margin, 1)
        log_rest, log_capped = log1p(-jnp.where(overlaps, margin, 0)), log(or_one(capped))
        return SupportSplit(
            above=self.onto_top(log_rest, capped),
            below=self.onto_bottom(log_rest, capped),
            bottom=self.onto_bottom(log_capped, rest),
            top=self.onto_top(log_capped, rest),
            overlaps=overlaps,
            has_top=margin > 0,
            overshoot=margin - capped,
        )

    def onto_bottom(self, log_width: Array, rest: Array) -> ChangeOfVariable:
        """The map from s to the u of x = width p, in (0, width).

        Here p is the x at u = s, and rest = 1 - width. So u = log(width) - log(exp(-s) + rest a/b).
        """
        return ChangeOfVariable.below(rest * self.odds, log_width)

    def onto_top(self, log_width: Array, rest: Array) -> ChangeOfVariable:
        """The map from s to the u of x = rest + width p, in (rest, 1). See `onto_bottom`."""
        return ChangeOfVariable.above(divide(rest, self.odds), -log_width)


TransformedArm: TypeAlias = LogArm | LogitArm
TRANSFORMED_ARMS: dict[str, type[TransformedArm]] = {"rate": LogArm, "conversion": LogitArm}


def bulk_limits(arm: TransformedArm) -> Array:
    """The two u outside which the density is negligible, or is a plain power of x."""
    low, high = arm.limits(negligible_depth(arm.mean))
    first, last = arm.power_law_limits()
    return jnp.stack([jnp.maximum(low, first), jnp.minimum(high, last)])


def outer_limits(arm: TransformedArm) -> Array:
    """The two u beyond which the tails are far below the smallest float."""
    return arm.limits(-1.1 * math.log(jnp.finfo(arm.mean.dtype).tiny))


def negligible_depth(like: Array) -> float:
    """How far below its peak a log-integrand must be for the rest to be lost in rounding."""
    return -1.25 * math.log(jnp.finfo(like.dtype).eps)


def _chernoff_distance(shape: Array, depth: float) -> Array:
    """A d such that shape (e^u - 1 - u) > depth at u = -d and at u = log(1 + d)."""
    return depth / shape + jnp.sqrt(2 * depth / shape)


def _power_law_below(shape: Array) -> Array:
    return math.log(jnp.finfo(shape.dtype).eps) - jnp.minimum(log(shape), 0)
