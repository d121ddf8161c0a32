"""Forms of the log-gamma function that do not cancel, from Stirling's error and 1/Gamma(1 + a)."""

import math

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.elementwise import forward_differentiated
from jgamma._numerics.logs import log, log1p_ratio
from jgamma._numerics.polynomial import divided_difference, polynomial
from jgamma.special._coefficients import RECIPROCAL_GAMMA, STIRLING

LOG_SQRT_2PI = math.log(2 * math.pi) / 2


def reciprocal_gamma_quotient(a: Array) -> Array:
    """(1/Gamma(1 + a) - 1)/a for 0 <= a <= 1."""
    return (1 - a) * polynomial(RECIPROCAL_GAMMA, a - 0.5)


def stirling_series(t: Array) -> Array:
    """`stirling_error` for t <= 1, at a third of the cost."""
    return t * polynomial(STIRLING, 2 * t - 1)


@forward_differentiated
def stirling_error(t: Array) -> Array:
    """lgamma(a) - (a - 1/2) log a + a - log sqrt(2 pi) at a = 1/t, smooth down to t = 0."""
    a = 1 / t
    exact = _log_factorial_below_one(a) + (a + 0.5) * log(t) + a - LOG_SQRT_2PI
    return jnp.where(t <= 1, stirling_series(t), exact)


@forward_differentiated
def log_factorial(a: Array) -> Array:
    """lgamma(1 + a) for a > 0, exactly 0 at a = 1."""
    stirling = stirling_error(1 / a) + (a + 0.5) * log(a) - a + LOG_SQRT_2PI
    return jnp.where(a <= 1, _log_factorial_below_one(a), stirling)


@forward_differentiated
def log_peak(a: Array) -> Array:
    """`a log a - a - lgamma(a)`, the peak log-density of a gamma's log; exactly -1 at a = 1."""
    t, large = 1 / a, a > 1
    stirling = LOG_SQRT_2PI + stirling_series(t)
    rest = jnp.where(large, stirling, a + _log_factorial_below_one(a))
    return jnp.where(large, 0.5, a + 1) * log(a) - rest


def log_rising_excess(c: Array, a: Array) -> Array:
    """(lgamma(c + a) - lgamma(c))/a - log(c + a) for c >= 1, smooth down to a = 0."""
    start, end = 1 / c, 1 / (c + a)
    at_start, at_end = 2 * start - 1, 2 * end - 1
    stirling = polynomial(STIRLING, at_start) + 2 * end * divided_difference(
        STIRLING, at_start, at_end
    )
    return (1 - start / 2) * log1p_ratio(a * start) - 1 - start * end * stirling


def log_gamma_slope(c: Array, a: Array) -> Array:
    """(lgamma(c + a) - lgamma(c))/a for positive c and c + a, smooth through a = 0."""
    return log_rising_excess(c + 1, a) + log(c + 1 + a) - log1p_ratio(a / c) / c


def _log_factorial_below_one(a: Array) -> Array:
    return -log(1 + a * reciprocal_gamma_quotient(a))
