"""The change of variable that maps the real line onto a half-line.

When one arm is shifted or scaled against another, an integrand has a cusp where either support
ends. Integrating over s, where

    t(s) = shift + sign log(exp(sign s) + gap),

moves that end to infinity. If t is the log or the logit of x, then both adding a constant to x and
multiplying x by one have this form.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive, or_one
from jgamma._numerics.exponentials import exp_limit
from jgamma._numerics.logs import log, log1p


class ChangeOfVariable(NamedTuple):
    """The map t(s). With a gap of 0 it is a plain shift, and still differentiable in the gap."""

    sign: Array
    gap: Array
    shift: Array

    @classmethod
    def above(cls, gap: Array, shift: Array) -> Self:
        """The map onto t > shift + log(gap)."""
        return cls(jnp.ones_like(gap), gap, shift)

    @classmethod
    def below(cls, gap: Array, shift: Array) -> Self:
        """The map onto t < shift - log(gap)."""
        return cls(-jnp.ones_like(gap), gap, shift)

    def __call__(self, s: Array) -> tuple[Array, Array]:
        """t(s) and log(dt/ds)."""
        # With v = sign s, log(exp(v) + gap) = log(larger term) + log1p(ratio), where `ratio` is the
        # smaller term over the larger, and dt/ds = exp(v)/(exp(v) + gap).
        v, log_gap = self.sign * s, log(or_one(self.gap))
        exp_is_larger = ~is_positive(self.gap) | (log_gap <= v)
        # gap exp(-v) has a derivative at a gap of 0, so it is used wherever it cannot overflow.
        direct = exp_is_larger & (v > -exp_limit(v) / 2)
        by_logs = is_positive(self.gap) & ~direct
        log_ratio = jnp.where(by_logs, jnp.where(exp_is_larger, log_gap - v, v - log_gap), -jnp.inf)
        ratio = jnp.where(direct, self.gap * jnp.exp(jnp.where(direct, -v, 0)), jnp.exp(log_ratio))
        correction = log1p(ratio)
        t = self.shift + self.sign * (jnp.where(exp_is_larger, v, log_gap) + correction)
        return t, jnp.where(exp_is_larger, 0, v - log_gap) - correction

    def inverse(self, t: Array) -> Array:
        """s(t), which is not finite for a t outside the half-line."""
        v = self.sign * (t - self.shift)
        return self.sign * (v + jnp.log(-jnp.expm1(jnp.log(self.gap) - v)))

    def knee(self) -> Array:
        """The s at which t(s) turns from linear to constant; infinite if the gap is 0."""
        return self.sign * jnp.log(self.gap)
