"""The density and the tails of the standardized log-gamma variable W at a point.

`_excess` defines W, of which every gamma kind is a monotone function. A `Standardized` has one
constructor for each quantity that a caller may know exactly, so that no digits are lost in
converting it.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.exponentials import exp_limit, exprel, exprel2, exprel2_series
from jgamma._numerics.logs import divide, log, log1p, log1p_ratio
from jgamma.special._excess import excess_hazard
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error


class Tails(NamedTuple):
    """Both tails of a standardized variable at a point, stored as the one that is not near 1.

    `small` is that tail's probability, and `is_upper` says which tail it is. Its hazard is the
    density over `small`, and `excess` is its signed hazard minus the negative score.
    """

    is_upper: Array
    small: Array
    log_small: Array
    log_small_hazard: Array
    excess: Array
    log_density: Array

    @classmethod
    def of(cls, log_density: Array, hazard: Array, log_hazard: Array, excess: Array) -> Self:
        """The tails, from the small tail's signed hazard and the log of its absolute value."""
        # A tail that underflows is a constant, or its tangent could be 0 times infinity.
        underflows = log_density < -2 * exp_limit(hazard)
        small = jnp.where(underflows, 0, divide(jnp.exp(log_density), jnp.abs(hazard)))
        log_small = jnp.where(log_density == -jnp.inf, -jnp.inf, log_density - log_hazard)
        return cls(hazard > 0, small, log_small, log_hazard, excess, log_density)

    def probability(self, upper: Array | bool) -> Array:
        """P[W > w] where `upper`, otherwise P[W <= w]."""
        return jnp.where(self.is_upper == upper, self.small, 1 - self.small)

    def log_probability(self, upper: Array | bool) -> Array:
        """The log of `probability`, accurate also where that underflows or rounds to 1."""
        return jnp.where(self.is_upper == upper, self.log_small, log1p(-self.small))

    def log_hazard(self, upper: Array | bool = True) -> Array:
        """The log of the density divided by the upper or the lower tail."""
        of_large = self.log_density - log1p(-self.small)
        return jnp.where(self.is_upper == upper, self.log_small_hazard, of_large)


class Standardized(NamedTuple):
    """A point of W: the shape parameter q, w, the log-density, and minus its derivative in w."""

    q: Array
    w: Array
    log_density: Array
    neg_score: Array

    @classmethod
    def standard(cls, q: Array, w: Array) -> Self:
        """The point w. Analytic in q through 0."""
        # Far out the deviance is exp(q w)/q^2.
        overflow = q * w > jnp.maximum(exp_limit(w) + jnp.minimum(log(q * q), 0), 1)
        u = jnp.where(overflow, 0, q * w)
        deviance = jnp.where(overflow, jnp.inf, w * (w * exprel2(u)))
        return cls(q, w, -LOG_SQRT_2PI - stirling_error(q * q) - deviance, w * exprel(u))

    @classmethod
    def of_gamma(cls, shape: Array, x: Array, u: Array) -> Self:
        """The point where a standard gamma equals x. Pass u = log(x/shape), as x may underflow."""
        root = jnp.sqrt(shape)
        q, w = 1 / root, root * u
        near = jnp.abs(u) < 1
        series = exprel2_series(jnp.where(near, u, 0))
        overflow = x == jnp.inf
        x_minus_shape = jnp.where(overflow, 0, x - shape)
        deviance = jnp.where(
            near, w * (w * series), jnp.where(overflow, jnp.inf, x_minus_shape - shape * u)
        )
        neg_score = jnp.where(near, w * (1 + u * series), x_minus_shape * q)
        return cls(q, w, -LOG_SQRT_2PI - stirling_error(divide(1, shape)) - deviance, neg_score)

    @classmethod
    def of_neg_score(cls, q: Array, neg_score: Array) -> Self:
        """The point where (exp(q w) - 1)/q has this value. Analytic in q through 0."""
        change = q * neg_score
        factor = log1p_ratio(change)
        w, near = neg_score * factor, jnp.abs(change * factor) < 1
        size, u = jnp.where(near, neg_score, 0), jnp.where(near, change * factor, 0)
        series = size * (size * (factor * factor * exprel2_series(u)))
        deviance = jnp.where(near, series, divide(neg_score - w, jnp.where(near, 1, q)))
        return cls(q, w, -LOG_SQRT_2PI - stirling_error(q * q) - deviance, neg_score)

    def reflect(self, sign: Array) -> "Standardized":
        """The same point of sign * W."""
        return Standardized(sign * self.q, sign * self.w, self.log_density, sign * self.neg_score)

    def tails(self) -> Tails:
        """Both tails, which is the expensive step."""
        q, w, log_density, neg_score = self
        # This far out, the hazard is exp(q w)/|q| to within rounding, and may overflow.
        steep = q * w > exp_limit(w) / 2
        excess = jnp.where(steep, q, excess_hazard(q, jnp.where(steep, 0, w)))
        hazard = jnp.where(steep, q, neg_score + excess)
        log_hazard = log(jnp.abs(hazard))
        log_hazard = jnp.where(steep, q * w - log_hazard, log_hazard)
        return Tails.of(log_density, hazard, log_hazard, excess)
