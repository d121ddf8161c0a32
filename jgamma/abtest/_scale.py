"""An arm on the scale over which it is integrated: the log of a rate, or the logit of a chance.

On either, u is 0 at the arm's mean, and its density is log-concave and highest there.
"""

import math
from typing import NamedTuple, Self, TypeAlias

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive, or_one
from jgamma._numerics.logs import divide, log, log1p, log_ratio
from jgamma.abtest._warp import Warp
from jgamma.special._betainc.place import Place, curvature, valid_shapes
from jgamma.special._betainc.standardized import StandardizedLogit
from jgamma.special._standardized import Standardized, Tails


class Cut(NamedTuple):
    """The ways onto the parts of the support that a margin c > 0 makes, and where each exists.

    As t runs over the line, `above` is always c more than `below`. `bottom` covers what is less
    than c, and `top` what is within c of the support's end. `spare` is what c has beyond that end.
    """

    above: Warp
    below: Warp
    bottom: Warp
    top: Warp
    overlaps: Array
    has_top: Array
    spare: Array


class LogArm(NamedTuple):
    """A gamma's shape and mean. Its u is log(x/mean)."""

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
        """The log-density's curvature at 0."""
        return self.shape

    @property
    def unit(self) -> Array:
        """dx/du at 0."""
        return self.mean

    def apart(self, other: Self) -> Array:
        """The other arm's u at this one's mean."""
        return log_ratio(self.mean, other.mean)

    def mean_less(self, other: Self) -> Array:
        """The mean less the other's."""
        return self.mean - other.mean

    def pooled(self, other: Self) -> Self:
        """The arm whose density of u is proportional to the product of the two."""
        rate = self.shape / self.mean + other.shape / other.mean
        return self.of(self.shape + other.shape, rate)[1]

    def inverse_excess(self) -> tuple[Array, Array]:
        """Where E[1/X] is finite, and there E[X] E[1/X] - 1."""
        return self.shape > 1, divide(1, or_one(self.shape - 1))

    def tails(self, u: Array) -> Tails:
        """Both tails at u."""
        return self._point(u).tails()

    def log_density(self, u: Array) -> Array:
        """The log-density of u."""
        return self._point(u).log_density + log(self.shape) / 2

    def log_stretch(self, u: Array) -> Array:
        """The log of dx/du, over `unit`."""
        return u

    def steepest(self) -> Array:
        """The u where dx/du peaks; 0 if it has no peak."""
        return jnp.zeros_like(self.mean)

    def beyond(self, depth: float) -> Array:
        """Two u past which the log-density has fallen by `depth`, and by Chernoff so has a tail."""
        distance = _chernoff_distance(self.shape, depth)
        return jnp.stack([-distance, jnp.log1p(distance)])

    def features(self) -> Array:
        """The two u beyond which the density is a power of x, to rounding."""
        return jnp.stack([_power_law_below(self.shape), jnp.full_like(self.shape, jnp.inf)])

    def cut(self, size: Array) -> Cut:
        """The parts for a margin of this size."""
        gap = jnp.minimum(divide(size, self.mean), jnp.finfo(size.dtype).max)
        zero = jnp.zeros_like(gap)
        bottom = Warp.below(zero + 1, log_ratio(or_one(size), self.mean))
        whole = Warp.below(zero, zero)
        return Cut(Warp.above(gap, zero), whole, bottom, whole, zero == 0, zero != 0, zero)

    def _point(self, u: Array) -> Standardized:
        root = jnp.sqrt(self.shape)
        return Standardized.standard(1 / root, root * u)


class LogitArm(NamedTuple):
    """A beta's shapes. Its u is logit(x) - log(a/b), and its methods are those of `LogArm`."""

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

    def apart(self, other: Self) -> Array:
        return log_ratio(self.odds, other.odds)

    def mean_less(self, other: Self) -> Array:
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

    def log_stretch(self, u: Array) -> Array:
        place = Place.at(*self, u)
        return place.log_x_ratio + place.log_y_ratio

    def steepest(self) -> Array:
        return -log(self.odds)

    def beyond(self, depth: float) -> Array:
        def above(a: Array, b: Array) -> Array:
            # The fall is at least that of a gamma of shape a at x/mean, which may exceed 1/mean.
            change = _chernoff_distance(a, depth)
            return jnp.log1p(change) - jnp.log1p(-jnp.minimum(change * (a / b), 1))

        # The curvature falls no faster than exp(-|u|), which is how a gamma's does on its left.
        either = _chernoff_distance(self.precision, depth)
        low, high = (jnp.minimum(above(*shapes), either) for shapes in (self[::-1], self))
        return jnp.stack([-low, high])

    def features(self) -> Array:
        return jnp.stack([_power_law_below(self.a), -_power_law_below(self.b)])

    def cut(self, size: Array) -> Cut:
        overlaps = size < 1
        rest, part = jnp.where(overlaps, 1 - size, 0), jnp.where(overlaps, size, 1)
        log_rest, log_part = log1p(-jnp.where(overlaps, size, 0)), log(or_one(part))
        return Cut(
            *(self.last(log_rest, part), self.first(log_rest, part)),
            *(self.first(log_part, rest), self.last(log_part, rest)),
            overlaps=overlaps,
            has_top=size > 0,
            spare=size - part,
        )

    def first(self, log_width: Array, rest: Array) -> Warp:
        """The way to x = width s, where s is the chance at t and width + rest = 1."""
        return Warp.below(rest * self.odds, log_width)

    def last(self, log_width: Array, rest: Array) -> Warp:
        """The way to x = rest + width s."""
        return Warp.above(divide(rest, self.odds), -log_width)


Scaled: TypeAlias = LogArm | LogitArm
SCALES: dict[str, type[Scaled]] = {"rate": LogArm, "conversion": LogitArm}


def bulk(arm: Scaled) -> Array:
    """The two u between which the arm has any feature: elsewhere it is a power law, or nil."""
    low, high = arm.beyond(negligible_depth(arm.mean))
    first, last = arm.features()
    return jnp.stack([jnp.maximum(low, first), jnp.minimum(high, last)])


def reach(arm: Scaled) -> Array:
    """The two u beyond which the tails are far below the smallest float."""
    return arm.beyond(-1.1 * math.log(jnp.finfo(arm.mean.dtype).tiny))


def negligible_depth(like: Array) -> float:
    """How far a log must fall for what is left to be lost in rounding."""
    return -1.25 * math.log(jnp.finfo(like.dtype).eps)


def _chernoff_distance(shape: Array, depth: float) -> Array:
    """A d such that shape (e^u - 1 - u) > depth at u = -d and at u = log(1 + d)."""
    return depth / shape + jnp.sqrt(2 * depth / shape)


def _power_law_below(shape: Array) -> Array:
    return math.log(jnp.finfo(shape.dtype).eps) - jnp.minimum(log(shape), 0)
