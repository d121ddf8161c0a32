"""The recursion's state and its uncertainty, where missing values leave some errors unknown.

The state is what the past adds to each of the next corrections. A step shifts it, and adds a
multiple of its first entry and of the new error. This is its Kalman filter (Jones 1980). The loops
do only what must be sequential, since XLA runs a loop with a large body a hundred times slower.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._arma.filter import of_one_order
from jgamma._arma.links import LOG, Link
from jgamma._arma.recursion import filter_series
from jgamma._numerics.arrays import is_positive, varying_like
from jgamma._numerics.promotion import standard_promotion
from jgamma._numerics.recurrence import linear_recurrence


class KalmanFiltered(NamedTuple):
    """At each time, given the values before it. Errors are in units of log y's one step ahead."""

    linked_mean: Array  # the expectation of g(mean)
    variance: Array  # of g(y), over its value were the state known
    third_moment: Array  # likewise
    state: Array
    cov: Array


def kalman_filter(
    y: Array, baseline: Array, ar: Array, ma: Array, link: Link, log_bias: Array | float
) -> KalmanFiltered:
    """The filter, which starts at the first observed value. `log_bias` is log E[y] - E[log y]."""
    observed = is_positive(y)
    anomaly = link.forward(jnp.where(observed, y, 1)) - baseline
    # The size of an error depends on the mean. The plain recursion's is near enough for that.
    near = baseline + (0 if link is LOG else filter_series(y, baseline, ar, ma, link).correction)
    unit = _nonzero(link.unit(near)) * (jnp.cumsum(observed) > 0)
    ar, ma = of_one_order(ar, ma)

    cov = _covariances(unit, observed, ar, ma)
    gain = jax.vmap(_gain, (0, 0, None))(cov, unit, ma)
    of_state, of_error = _feedback(gain, unit, observed, ar, ma)
    mean_error = -link.concavity(near) * log_bias
    seen = (ar + ma + gain) * jnp.where(observed, anomaly, 0)[:, None]
    state = _accumulate(of_state, seen + of_error * mean_error[:, None])

    # The skew is carried by the first entry's regression on its last value: exact for one lag.
    slope = of_state[:, 0] + cov[:, 0, 1:2].sum(1) / _nonzero(cov[:, 0, 0] + 1e-6 * unit**2)
    third = jnp.pad(linear_recurrence(slope**3, of_error[:, 0] ** 3), (1, 0))[:-1]
    linked = baseline + state[:, 0]
    unit = _nonzero(link.unit(linked))
    return KalmanFiltered(linked, 1 + cov[:, 0, 0] / unit**2, 1 + third / unit**3, state, cov)


@jax.custom_jvp
def _covariances(unit: Array, observed: Array, ar: Array, ma: Array) -> Array:
    """The covariance of the state's error at each time, by Riccati's equation."""

    def step(cov: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        return _next_cov(cov, _gain(cov, now[0], ma), *now, ar, ma), cov

    known = varying_like(jnp.zeros(ar.shape * 2, ar.dtype), unit.sum() + ar.sum() + ma.sum())
    return lax.scan(step, known, (unit, observed))[1]


@_covariances.defjvp
@standard_promotion
def _covariances_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    (unit, observed, ar, ma), (dunit, _, dar, dma) = primals, tangents
    cov = _covariances(*primals)
    gain = jax.vmap(_gain, (0, 0, None))(cov, unit, ma)

    # The gain minimizes the covariance, so its own change adds nothing.
    def steps(unit: Array, ar: Array, ma: Array) -> Array:
        return jax.vmap(_next_cov, (0, 0, 0, 0, None, None))(cov, gain, unit, observed, ar, ma)

    added = jax.jvp(steps, (unit, ar, ma), (dunit, dar, dma))[1]
    return cov, _accumulate(_feedback(gain, *primals)[0], added)


def _gain(cov: Array, unit: Array, ma: Array) -> Array:
    """What a surprise adds to the next state, beyond what it would if the state were known."""
    return _advance(cov[0], -ma) / _nonzero(cov[0, 0] + unit**2)


def _feedback(
    gain: Array, unit: Array, observed: Array, ar: Array, ma: Array
) -> tuple[Array, Array]:
    """What the state's first error, and a new error, add to the errors of the next state."""
    observed = observed[..., None]
    of_error = unit[..., None] * jnp.where(observed, -gain, ar + ma)
    return jnp.where(observed, -ma - gain, ar), of_error


def _next_cov(cov: Array, gain: Array, unit: Array, observed: Array, ar: Array, ma: Array) -> Array:
    of_state, of_error = _feedback(gain, unit, observed, ar, ma)
    return _advance(cov, of_state) + jnp.outer(of_error, of_error)


def _accumulate(of_state: Array, added: Array) -> Array:
    """The state, or covariance, on entering each time, from 0 and with this added at each step."""

    def step(total: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        return _advance(total, now[0]) + now[1], total

    start = varying_like(jnp.zeros(added.shape[1:], added.dtype), of_state.sum() + added.sum())
    return lax.scan(step, start, (of_state, added))[1]


def _advance(x: Array, of_first: Array) -> Array:
    """A state or a covariance a step later: shifted, with its first entry fed back."""
    for _ in range(x.ndim):
        shift = [(0, 0, 0)] * (x.ndim - 1) + [(-1, 1, 0)]
        x = (lax.pad(x, x.dtype.type(0), shift) + x[..., :1] * of_first).T
    return x


def _nonzero(x: Array) -> Array:
    return jnp.where(x == 0, 1, x)
