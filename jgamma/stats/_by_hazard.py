"""The base class of families whose cumulative hazard H(x) and its inverse are elementary.

H(X) is a standard exponential, so P[X > x] = exp(-H). In a reversed family H falls with x, and
P[X <= x] = exp(-H).
"""

from abc import abstractmethod
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, zero_if_infinite
from jgamma._numerics.exponentials import exp_limit, exprel
from jgamma._numerics.logs import LOG_2, divide, log, log1mexp, log1p, log1p_ratio
from jgamma.special._standardized import Tails
from jgamma.stats._continuous import ContinuousDist
from jgamma.stats._dist import in_forward_mode


class Hazards(NamedTuple):
    """H, which may underflow or overflow; its log; and the log of |dH/dx| and of |d log H/dx|."""

    cumulative: Array
    log_cumulative: Array
    log_rate: Array
    log_relative_rate: Array


class HazardDist(ContinuousDist):
    """A family that is given by its `Hazards` at x, and by the x at which H has a given value."""

    closed_forms = ("logpdf", "logcdf", "logsf", "log_tails")
    is_reversed = False

    @abstractmethod
    def _hazards(self, x: Array) -> Hazards:
        """They are differentiated only in forward mode, and may be NaN outside the support."""

    @abstractmethod
    def _at_hazard(self, cumulative: Array, log_cumulative: Array) -> Array:
        """The x with this H."""

    @in_forward_mode
    def logpdf(self, x: Array) -> Array:
        hazards, outside = self._hazards(x), self._log_density_outside(x)
        value = jnp.where(
            hazards.cumulative < jnp.inf, hazards.log_rate - hazards.cumulative, -jnp.inf
        )
        return self._with_limits(x, value, outside, outside)

    @in_forward_mode
    def log_tails(self, x: Array) -> tuple[Array, Array]:
        return super().log_tails(x)

    def _tails(self, x: Array) -> tuple[Tails, Array]:
        """The standard variable is H where exp(-H) is the smaller tail, and log H elsewhere."""
        cumulative, log_cumulative, log_rate, log_relative_rate = self._hazards(x)
        is_far, factor = cumulative > LOG_2, exprel(-cumulative)
        small = jnp.where(is_far, jnp.exp(-cumulative), cumulative * factor)
        log_small = jnp.where(is_far, -cumulative, log_cumulative + log(factor))
        log_small_hazard = jnp.where(is_far, 0, -cumulative - log(factor))
        is_upper, unused = is_far != self.is_reversed, jnp.zeros_like(small)
        tails = Tails(
            is_upper, small, log_small, log_small_hazard, unused, log_small + log_small_hazard
        )
        return tails, jnp.where(is_far, log_rate, log_relative_rate)

    def log_hazard(self, x: Real) -> Array:
        if self.is_reversed:
            return super().log_hazard(x)
        x = jnp.asarray(x)
        ends = self._log_density_outside(x), self._log_hazard_at_upper_end()
        return self._with_limits(x, self._hazards(x).log_rate, *ends)

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        # Otherwise H = -log(1 - p), whose log must survive the underflow of p.
        is_direct, is_small = upper != self.is_reversed, log_p < -LOG_2
        cumulative = -jnp.where(is_direct, log_p, log1mexp(log_p))
        by_series = ~jnp.asarray(is_direct) & is_small
        log_factor = log(log1p_ratio(-jnp.exp(jnp.where(by_series, log_p, -1))))
        log_cumulative = jnp.where(
            by_series, log_p + log_factor, log(jnp.where(by_series, 1, cumulative))
        )
        return self._at_hazard(cumulative, log_cumulative)


def shrink(shape: Array, z: Array) -> Array:
    """log(1 + shape z)/shape, smooth through shape 0. It has derivatives in forward mode only."""
    product = shape * z
    far = jnp.where(product < jnp.inf, log1p(product), log(jnp.abs(shape)) + log(jnp.abs(z)))
    return jnp.where(jnp.abs(product) < 0.25, z * log1p_ratio(product), divide(far, shape))


def stretch(shape: Array, y: Array) -> Array:
    """(exp(shape y) - 1)/shape, the inverse of `shrink`. An overflow has a zero gradient."""
    near, overflows = jnp.abs(shape * y) < 1, shape * y > exp_limit(y)
    exponent = shape * jnp.where(overflows, 0, y)
    far = divide(jnp.exp(exponent) - 1, jnp.where(near, 1, shape))
    value = jnp.where(near, jnp.where(near, y, 0) * exprel(jnp.where(near, exponent, 0)), far)
    return jnp.where(overflows, jnp.where(y > 0, jnp.inf, -jnp.inf), value)


def times(scale: Array, z: Array) -> Array:
    """`scale * z`, with a zero gradient where z is infinite."""
    return jnp.where(jnp.isinf(z), z, scale * zero_if_infinite(z))
