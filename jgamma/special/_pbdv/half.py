"""The distribution of U = log(T/peak), where log(peak) is the mode of log T.

With E = exp(U) - 1, U's log-density lies below its maximum by the deviance

    a (E - U) + (peak E)^2/2.

That is a gamma term plus a normal term, neither of which cancels at any shape or tilt.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.elementwise import jet
from jgamma._numerics.exponentials import exp_limit
from jgamma._numerics.logs import LOG_2, divide, log, log1mexp, log1p_gap, log_ratio
from jgamma.special._pbdv.mills import log_mills, series_limit


def peak_of(shape: Array, tilt: Array) -> Array:
    """The peak: the positive root of t^2 - m t = a. The other root is minus the peak at -m."""
    size = jnp.where(tilt < 0, -tilt, tilt) / 2  # unlike abs, this has a derivative at 0
    scale = lax.stop_gradient(jnp.maximum(size, 1))
    larger = size + scale * jnp.sqrt((size / scale) ** 2 + shape / scale / scale)
    return jnp.where(tilt < 0, divide(shape, larger), larger)


def deviance(shape: Array, peak: Array, u: Array, change: Array) -> Array:
    """U's log-density at 0 minus that at u, given change = exp(u) - 1."""
    return shape * log1p_gap(change, u) + (peak * change) ** 2 / 2


def log_integral(shape: Array, tilt: Array) -> tuple[Array, Array]:
    """A point t, and log(a I/h(t)), where I is the integral of h over log t.

    Here h(t) = t^a exp(-(t - m)^2/2). The point has no gradient, so the derivatives of the log in m
    are the cumulants of T - t.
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


class ModifiedHalfNormal(NamedTuple):
    """The distribution of T. `log_area` is log(a times the integral of exp(-deviance) over u)."""

    shape: Array
    tilt: Array
    peak: Array
    log_area: Array

    @classmethod
    def of(cls, shape: Array, tilt: Array) -> Self:
        """The distribution with its normalizer, the expensive step for each set of parameters."""
        shape, tilt = jnp.broadcast_arrays(shape, tilt)
        peak = peak_of(shape, tilt)
        split, log_relative = log_integral(shape, tilt)
        drop = deviance(shape, peak, log_ratio(split, peak), divide(split - peak, peak))
        return cls(shape, tilt, peak, log_relative - drop)

    def log_mode_density(self) -> Array:
        """U's log-density at its mode, u = 0."""
        return log(self.shape) - self.log_area

    def split(self) -> Array:
        """The t above which the upper tail is computed directly, and below which the lower is."""
        return _split(self.peak, self.tilt)

    def log_tails(self, u: Array, change: Array) -> tuple[Array, Array]:
        """The logs of P[U <= u] and P[U > u], given change = exp(u) - 1."""
        # Beyond this cap, the log of the Mills ratio is lost in the rounding of the deviance.
        t = self.peak * jnp.exp(jnp.minimum(u, exp_limit(u) / 4 - log(self.peak)))
        upper = t > self.split()
        log_tail = log_mills(self.shape, self.tilt, t, upper) - self.log_area
        log_tail = log_tail - deviance(self.shape, self.peak, u, change)
        # At a shape near eps, a tail that is nearly 1 could be rounded to more than 1.
        log_tail = jnp.minimum(log_tail, -jnp.finfo(u.dtype).tiny)
        # A tail that underflows is a constant, or its tangent could be 0 times infinity.
        underflows = log_tail < -2 * exp_limit(u)
        log_other = jnp.where(underflows, 0, log1mexp(jnp.where(underflows, -LOG_2, log_tail)))
        return jnp.where(upper, log_other, log_tail), jnp.where(upper, log_tail, log_other)


def _split(peak: Array, tilt: Array) -> Array:
    return lax.stop_gradient(jnp.maximum(peak, series_limit(tilt)))
