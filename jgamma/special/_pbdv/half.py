"""The distribution of U = log(T/peak), where `peak` is the mode of log T.

With E = exp(U) - 1, its log-density lies below its highest value by the deviance

    a (E - U) + (peak E)^2/2:

that of a gamma plus that of a normal, neither of which cancels at any shape or tilt.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.elementwise import jet
from jgamma._numerics.exponentials import exp_limit
from jgamma._numerics.logs import LOG_2, divide, log, log1mexp, log1p_gap, log_ratio
from jgamma.special._pbdv.mills import log_mills, series_reach


def peak_of(shape: Array, tilt: Array) -> Array:
    """The positive root of t^2 - m t = a. The other is minus the peak at the opposite tilt."""
    size = jnp.where(tilt < 0, -tilt, tilt) / 2  # unlike abs, this keeps its slope at 0
    scale = lax.stop_gradient(jnp.maximum(size, 1))
    larger = size + scale * jnp.sqrt((size / scale) ** 2 + shape / scale / scale)
    return jnp.where(tilt < 0, divide(shape, larger), larger)


def deviance(shape: Array, peak: Array, u: Array, change: Array) -> Array:
    """How far U's log-density at u lies below its top, given change = exp(u) - 1."""
    return shape * log1p_gap(change, u) + (peak * change) ** 2 / 2


def log_integral(shape: Array, tilt: Array) -> tuple[Array, Array]:
    """A point t, and the log of a/h(t) times the integral of h, in the terms of `mills`.

    The point is a constant, so the derivatives of the log are cumulants of T about that point.
    """
    split = _split(peak_of(shape, tilt), tilt)
    upper = jnp.array([False, True]).reshape((2,) + (1,) * split.ndim)
    below, above = log_mills(shape, tilt, split, upper)
    return split, below + log(1 + jnp.exp(above - below))


def cumulants(shape: Array, tilt: Array, count: int) -> tuple[Array, ...]:
    """The first `count` cumulants of T: its mean, its variance and so on."""
    shape, tilt = jnp.broadcast_arrays(shape, tilt)
    _, shift, *higher = jet(lambda tilt: log_integral(shape, tilt)[1], tilt, count)
    return _split(peak_of(shape, tilt), tilt) + shift, *higher


class Tails(NamedTuple):
    """The logs of P[U <= u] and P[U > u]."""

    lower: Array
    upper: Array


class Half(NamedTuple):
    """The shape, the tilt, the peak, and the log of a times the integral of exp(-deviance)."""

    shape: Array
    tilt: Array
    peak: Array
    log_area: Array

    @classmethod
    def of(cls, shape: Array, tilt: Array) -> Self:
        """The half with its normalizer: the expensive step, once for each set of parameters."""
        shape, tilt = jnp.broadcast_arrays(shape, tilt)
        peak = peak_of(shape, tilt)
        split, log_relative = log_integral(shape, tilt)
        drop = deviance(shape, peak, log_ratio(split, peak), divide(split - peak, peak))
        return cls(shape, tilt, peak, log_relative - drop)

    def log_top(self) -> Array:
        """U's log-density at 0."""
        return log(self.shape) - self.log_area

    def split(self) -> Array:
        """The t that parts the two tails: each is computed on its own side of it."""
        return _split(self.peak, self.tilt)

    def tails(self, u: Array, change: Array) -> Tails:
        """Both tails at u, given change = exp(u) - 1. One is the other's complement."""
        # Any further out, the ratio's log is lost in the rounding of the deviance.
        t = self.peak * jnp.exp(jnp.minimum(u, exp_limit(u) / 4 - log(self.peak)))
        upper = t > self.split()
        log_tail = log_mills(self.shape, self.tilt, t, upper) - self.log_area
        log_tail = log_tail - deviance(self.shape, self.peak, u, change)
        # At a shape near rounding, a tail that is nearly 1 could be rounded to more than 1.
        log_tail = jnp.minimum(log_tail, -jnp.finfo(u.dtype).tiny)
        # A tail that underflows is a constant, or its tangent could be 0 times infinity.
        vanishes = log_tail < -2 * exp_limit(u)
        log_rest = jnp.where(vanishes, 0, log1mexp(jnp.where(vanishes, -LOG_2, log_tail)))
        return Tails(jnp.where(upper, log_rest, log_tail), jnp.where(upper, log_tail, log_rest))


def _split(peak: Array, tilt: Array) -> Array:
    return lax.stop_gradient(jnp.maximum(peak, series_reach(tilt)))
