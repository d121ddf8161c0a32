"""The Kalman filter of the recursion's state, for a series with missing values (Jones 1980).

A missing value leaves its error unknown, and so makes the state uncertain. With u the anomaly and
e the new error, the state of `recursion.py` moves as

    u[t] = state[t][0] + e[t],    state[t+1] = shift(state[t]) + ar u[t] + ma e[t].

The standard deviation of e[t] is proportional to `scale[t]` = mean g'(mean). The loops hold only
what must be sequential, since XLA runs a loop with a large body a hundred times slower.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._arma.filter import pad_to_same_order
from jgamma._arma.links import LOG, Link
from jgamma._arma.recursion import filter_series
from jgamma._numerics.arrays import is_positive, varying_like
from jgamma._numerics.recurrence import linear_recurrence
from jgamma._numerics.settings import standard_settings


class KalmanFiltered(NamedTuple):
    """The filter's moments at each time, given the observed values before it."""

    linked_mean: Array  # the expectation of g(mean)
    variance: Array  # of g(y), relative to its variance if the state were known
    third_moment: Array  # of g(y), relative in the same way
    state: Array  # the state's mean
    cov: Array  # the state's covariance, in units of the one-step variance of log y


def kalman_filter(
    y: Array, baseline: Array, ar: Array, ma: Array, link: Link, log_bias: Array | float
) -> KalmanFiltered:
    """Filter a series from its first observed value. `log_bias` is log E[y] - E[log y]."""
    observed = is_positive(y)
    anomaly = link.forward(jnp.where(observed, y, 1)) - baseline
    # An error's scale depends on the mean, for which the recursion that skips gaps is close enough.
    correction = 0 if link is LOG else filter_series(y, baseline, ar, ma, link).correction
    plain_eta = baseline + correction
    scale = _nonzero(link.error_scale(plain_eta)) * (jnp.cumsum(observed) > 0)
    ar, ma = pad_to_same_order(ar, ma)

    cov = _covariances(scale, observed, ar, ma)
    gain = jax.vmap(_gain, (0, 0, None))(cov, scale, ma)
    state_feedback, error_feedback = _feedback(gain, scale, observed, ar, ma)
    mean_error = -link.concavity(plain_eta) * log_bias
    from_data = (ar + ma + gain) * jnp.where(observed, anomaly, 0)[:, None]
    state = _accumulate(state_feedback, from_data + error_feedback * mean_error[:, None])

    # For the third moment, treat the error of state[0] as an AR(1), whose coefficient is its
    # regression on its previous value. That is exact for a model with one lag.
    slope = state_feedback[:, 0] + cov[:, 0, 1:2].sum(1) / _nonzero(cov[:, 0, 0] + 1e-6 * scale**2)
    third = jnp.pad(linear_recurrence(slope**3, error_feedback[:, 0] ** 3), (1, 0))[:-1]
    linked = baseline + state[:, 0]
    scale = _nonzero(link.error_scale(linked))
    return KalmanFiltered(linked, 1 + cov[:, 0, 0] / scale**2, 1 + third / scale**3, state, cov)


@jax.custom_jvp
def _covariances(scale: Array, observed: Array, ar: Array, ma: Array) -> Array:
    """The covariance of the state's error at each time, by Riccati's equation."""

    def step(cov: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        scale, observed = inputs
        return _next_cov(cov, _gain(cov, scale, ma), scale, observed, ar, ma), cov

    initial = varying_like(jnp.zeros(ar.shape * 2, ar.dtype), scale.sum() + ar.sum() + ma.sum())
    return lax.scan(step, initial, (scale, observed))[1]


@_covariances.defjvp
@standard_settings
def _covariances_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    (scale, observed, ar, ma), (dscale, _, dar, dma) = primals, tangents
    cov = _covariances(*primals)
    gain = jax.vmap(_gain, (0, 0, None))(cov, scale, ma)

    # The gain minimizes the covariance, so the derivative through the gain is 0.
    feedback = _feedback(gain, *primals)[0]

    def propagated(scale: Array, ar: Array, ma: Array) -> Array:
        """Each step's covariance from the fixed one before it, carried on through later steps."""
        added = jax.vmap(_next_cov, (0, 0, 0, 0, None, None))(cov, gain, scale, observed, ar, ma)
        return _accumulate(feedback, added)

    return cov, jax.jvp(propagated, (scale, ar, ma), (dscale, dar, dma))[1]


def _gain(cov: Array, scale: Array, ma: Array) -> Array:
    """The Kalman gain, less the gain ar + ma that applies when the state is known."""
    return _advance(cov[0], -ma) / _nonzero(cov[0, 0] + scale**2)


def _feedback(
    gain: Array, scale: Array, observed: Array, ar: Array, ma: Array
) -> tuple[Array, Array]:
    """How the error of state[0], and a new standardized error, enter the next state's error."""
    observed = observed[..., None]
    error_feedback = scale[..., None] * jnp.where(observed, -gain, ar + ma)
    return jnp.where(observed, -ma - gain, ar), error_feedback


def _next_cov(
    cov: Array, gain: Array, scale: Array, observed: Array, ar: Array, ma: Array
) -> Array:
    state_feedback, error_feedback = _feedback(gain, scale, observed, ar, ma)
    return _advance(cov, state_feedback) + jnp.outer(error_feedback, error_feedback)


def _accumulate(state_feedback: Array, added: Array) -> Array:
    """The sequence x[0] = 0, x[t+1] = `_advance`(x[t]) + added[t], of states or covariances."""

    def step(total: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        feedback, increment = inputs
        return _advance(total, feedback) + increment, total

    start = varying_like(
        jnp.zeros(added.shape[1:], added.dtype), state_feedback.sum() + added.sum()
    )
    return lax.scan(step, start, (state_feedback, added))[1]


def _advance(x: Array, feedback: Array) -> Array:
    """T x for a state, or T x T' for a covariance, where T x = shift(x) + feedback x[0]."""
    for _ in range(x.ndim):
        shift = [(0, 0, 0)] * (x.ndim - 1) + [(-1, 1, 0)]
        x = (lax.pad(x, x.dtype.type(0), shift) + x[..., :1] * feedback).T
    return x


def _nonzero(x: Array) -> Array:
    return jnp.where(x == 0, 1, x)
