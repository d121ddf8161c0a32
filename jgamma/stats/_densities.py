"""The log-densities of the gamma kinds, each with its partial derivatives in closed form.

A likelihood's gradient spends its time on arrays in memory, not on arithmetic, so these keep to
one array for each result and one or two more. Each result ends in a `where`: XLA hands a sum, with
any plain arithmetic that feeds it, to a library, and would store every operand of that arithmetic.

They take the parameters as given, valid or not, and what they compute outside the support is
discarded. Nothing here is differentiated: see `with_closed_form`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.elementwise import Jet, jet, stored
from jgamma._numerics.exponentials import exp_limit, exp_remainder
from jgamma._numerics.logs import LOG_2, atanh_excess, log, log_ratio
from jgamma._numerics.ratio import Ratio
from jgamma.special._stirling import LOG_SQRT_2PI, log_peak, stirling_error


class Support(NamedTuple):
    """Whether the parameters are valid, and the power of x with which the density starts."""

    valid: Array
    power: Array

    def holds(self, x: Array) -> Array:
        """Where x is no lower than the support. That takes in 0 if the density is finite there."""
        lowest = jnp.where(self.power == 0, 0, _tiny(x))
        return x >= jnp.where(self.valid, lowest, jnp.nan)

    def log_ratio(self, x: Array, scale: Array) -> Array:
        """log(x/scale), or NaN outside. It is 0 at x = 0, as a finite density there lacks it."""
        inside = self.holds(x) & (x <= jnp.finfo(x.dtype).max)
        return jnp.where(inside, jnp.where(x >= _tiny(x), log_ratio(x, scale), 0), jnp.nan)

    def fill(self, x: Array, inside: Array, value: Array) -> Array:
        """The log-density everywhere, from its value inside."""
        floor = jnp.where(self.valid, -jnp.inf, jnp.nan).astype(x.dtype)
        at_zero = jnp.where(self.power < 0, -floor, floor)
        # Taking |x| from the floor changes nothing, but that it passes on a NaN.
        outside = jnp.where(jnp.abs(x) < _tiny(x), at_zero, floor - jnp.abs(x))
        return jnp.where(inside, value, outside)


def gamma(support: Support, x: Array, shape: Array, rate: Array) -> tuple[Array, Jet]:
    """The gamma's log-density, and its partials in x, the shape and the rate."""
    mean = shape / rate
    terms = _GammaTerms.at(support, x, shape, rate, mean)
    in_shape = jnp.where(terms.inside & (x >= _tiny(x)), terms.peak_slope + terms.u, 0)
    return terms.value, (terms.in_x, in_shape, jnp.where(terms.inside, mean - x, 0))


def meangamma(support: Support, x: Array, shape: Array, mean: Array) -> tuple[Array, Jet]:
    """The gamma's log-density, and its partials in x, the shape and the mean."""
    terms = _GammaTerms.at(support, x, shape, shape / mean, mean)
    in_shape = terms.peak_slope - terms.deviance * (1 / shape)
    in_shape = jnp.where(terms.inside & (x >= _tiny(x)), in_shape, 0)
    return terms.value, (terms.in_x, in_shape, jnp.where(terms.inside, terms.beyond / mean, 0))


class _GammaTerms(NamedTuple):
    """What the gamma's two forms share, with u = log(x/mean) and beyond = rate (x - mean)."""

    inside: Array
    u: Array
    beyond: Array
    deviance: Array  # beyond - shape u
    peak_slope: Array
    value: Array
    in_x: Array

    @classmethod
    def at(
        cls, support: Support, x: Array, shape: Array, rate: Array, mean: Array
    ) -> "_GammaTerms":
        beyond = rate * (x - mean)
        inside = support.holds(x) & (beyond <= jnp.finfo(x.dtype).max)
        octaves, difference, total = Ratio.of(x, mean)
        near, s = octaves == 0, difference / total
        excess = 2 * s * atanh_excess(s)
        u = octaves * LOG_2 + (2 * s + excess)
        # Near the mean, beyond - 2 shape s = beyond s, which leaves nothing to cancel.
        deviance = jnp.where(near, beyond * s - shape * excess, beyond - shape * u)
        peak, peak_slope = jet(log_peak, shape, 1)
        kernel = jnp.where(near, -u - deviance, (shape - 1) * u - beyond)
        value = support.fill(x, inside, (peak + kernel) - log(mean))
        in_x = jnp.where(near, -(1 + beyond) / x, (shape - 1) / x - rate)
        in_x = jnp.where(inside & (x >= _tiny(x)), in_x, 0)
        return cls(inside, u, beyond, deviance, peak_slope, value, in_x)


def gengamma(
    support: Support, x: Array, scale: Array, power: Array, shape: Array
) -> tuple[Array, Jet]:
    """The log-density in Stacy's form, and its partials in x and the parameters."""
    positive, z = x >= _tiny(x), support.log_ratio(x, scale)
    log_y = power * z
    inside, u = log_y <= exp_limit(x), log_y - stored(log(shape))
    beyond = jnp.where(inside, jnp.where(positive, jnp.exp(log_y), 0) - shape, 0)
    near = positive & (jnp.abs(u) < 1)
    deviance = jnp.where(near, shape * (u * u) * exp_remainder(2, u), beyond - shape * u)
    peak, peak_slope = jet(log_peak, shape, 1)
    value = (peak - deviance) + (log_ratio(jnp.abs(power), scale) - z)
    return support.fill(x, inside, value), (
        jnp.where(inside & positive, -(1 + power * beyond) / x, 0),
        beyond * jnp.where(support.valid, power / scale, 0),
        jnp.where(inside, 1 / power - z * beyond, 0),
        jnp.where(inside, peak_slope + u, 0),
    )


def prentice(support: Support, x: Array, mu: Array, sigma: Array, q: Array) -> tuple[Array, Jet]:
    """The log-density in Prentice's form, and its partials in x and the parameters."""
    positive, log_x = x >= _tiny(x), support.log_ratio(x, jnp.ones((), x.dtype))
    over_sigma, over_q = 1 / sigma, 1 / q
    w = (log_x - mu) * over_sigma
    u = q * w
    # One array holds what is costly: near u = 0 the series, which is positive; further out,
    # minus exp(u); and NaN outside the support, or where the deviance, exp(u)/q^2, overflows.
    highest = jnp.maximum(exp_limit(x) + jnp.minimum(stored(log(q * q)), 0), 1)
    costly = jnp.where(jnp.abs(u) < 1, exp_remainder(3, u), -jnp.exp(u))
    costly = stored(jnp.where(u <= highest, jnp.where(positive, costly, 0), jnp.nan))
    inside, near = ~jnp.isnan(costly), costly > 0

    second = 0.5 + u * costly
    fall = jnp.where(near, w * (1 + u * second), -(1 + costly) * over_q)
    deviance = jnp.where(near, w * (w * second), (fall - w) * over_q)
    in_q = jnp.where(near, w * w * (w * (second - 2 * costly)), (w * fall - 2 * deviance) * over_q)
    error, error_slope = jet(stirling_error, q * q, 1)
    value = (-LOG_SQRT_2PI - error - stored(log(sigma))) - deviance - log_x
    return support.fill(x, inside, value), (
        jnp.where(inside & positive, -(1 + fall * over_sigma) / x, 0),
        jnp.where(inside, fall * over_sigma, 0),
        jnp.where(inside, (w * fall - 1) * over_sigma, 0),
        jnp.where(inside, -2 * q * error_slope - in_q, 0),
    )


def _tiny(like: Array) -> Array:
    return jnp.asarray(jnp.finfo(like.dtype).tiny, like.dtype)
