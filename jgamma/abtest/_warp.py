"""A smooth way from the whole line onto a half of it.

An arm that is shifted or scaled meets the end of another's support, where an integrand has a cusp.
A change of variable moves each such point to infinity. On the scale of a log or of a logit, adding
a constant to x, or multiplying it by one, always takes the form

    t -> shift + sign log(exp(sign t) + gap).
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive, or_one
from jgamma._numerics.exponentials import exp_limit
from jgamma._numerics.logs import log, log1p


class Warp(NamedTuple):
    """That map. With a gap of 0 it only shifts, and is still differentiable in the gap."""

    sign: Array
    gap: Array
    shift: Array

    @classmethod
    def above(cls, gap: Array, shift: Array) -> Self:
        """The map onto all that is above shift + log(gap)."""
        return cls(jnp.ones_like(gap), gap, shift)

    @classmethod
    def below(cls, gap: Array, shift: Array) -> Self:
        """The map onto all that is below shift - log(gap)."""
        return cls(-jnp.ones_like(gap), gap, shift)

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """The image of t, and the log of the slope there."""
        v, log_gap = self.sign * t, log(or_one(self.gap))
        leads = ~is_positive(self.gap) | (log_gap <= v)
        # The lesser term over the greater. It is linear in the gap wherever that cannot overflow.
        linear = leads & (v > -exp_limit(v) / 2)
        by_logs = is_positive(self.gap) & ~linear
        distance = jnp.where(by_logs, jnp.where(leads, log_gap - v, v - log_gap), -jnp.inf)
        lesser = jnp.where(linear, self.gap * jnp.exp(jnp.where(linear, -v, 0)), jnp.exp(distance))
        correction = log1p(lesser)
        image = self.shift + self.sign * (jnp.where(leads, v, log_gap) + correction)
        return image, jnp.where(leads, 0, v - log_gap) - correction

    def inverse(self, image: Array) -> Array:
        """The t with this image, which is not finite if there is none."""
        v = self.sign * (image - self.shift)
        return self.sign * (v + jnp.log(-jnp.expm1(jnp.log(self.gap) - v)))

    def knee(self) -> Array:
        """The t past which the image levels off; infinite if it never does."""
        return self.sign * jnp.log(self.gap)
