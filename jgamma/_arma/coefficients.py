"""ARMA coefficients: their order, stationary and invertible ones, and their impulse response."""

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._data import read_count
from jgamma._numerics.arrays import Floats, Real, as_floats, pure
from jgamma._wording import brief

Order: TypeAlias = tuple[int, int]


def read_order(name: str, order: Any) -> Order:
    """A pair of counts."""
    try:
        p, q = order
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a pair (p, q), such as (1, 1), but is {brief(order)}"
        ) from None
    return read_count(f"{name}'s p", p, 0), read_count(f"{name}'s q", q, 0)


def lag_names(order: Order) -> list[str]:
    """The names ar1, ar2, ... and ma1, ..."""
    pairs = zip(("ar", "ma"), order, strict=True)
    return [f"{kind}{lag + 1}" for kind, count in pairs for lag in range(count)]


@pure
def stationary_ar(partial: Real) -> Array:
    """The AR coefficients with these partial autocorrelations, by the Durbin-Levinson recursion.

    Values in (-1, 1), along the last axis, give every stationary AR exactly once. Trailing zeros
    lower the order.

    Examples
    --------
    >>> print(stationary_ar([0.5, 0.2]))
    [0.4 0.2]
    """
    values = jnp.atleast_1d(as_floats(partial)[0])
    lags = jnp.arange(values.shape[-1])
    if lags.size <= 1:
        return values

    def extend(order: Array, ar: Array) -> Array:
        mirrored = jnp.where(lags < order, ar[..., order - 1 - lags], 0)
        return jnp.where(lags == order, values, ar - values[..., order, None] * mirrored)

    return lax.fori_loop(0, lags.size, extend, jnp.zeros_like(values))


@pure
def invertible_ma(partial: Real) -> Array:
    """Every invertible MA exactly once, from values in (-1, 1): ``-stationary_ar(-partial)``.

    Examples
    --------
    >>> print(invertible_ma([0.5, 0.2]))
    [0.6 0.2]
    """
    return -stationary_ar(-as_floats(partial)[0])


def from_free(free: Array, p: int) -> tuple[Array, Array]:
    """The AR terms from the first p of any real numbers, and the MA terms from the rest."""
    partial = jnp.tanh(free)
    return stationary_ar(partial[:p]), invertible_ma(partial[p:])


def lags_from_free(free: Floats, p: int) -> Floats:
    """`from_free` in NumPy, along the last axis, with the AR and then the MA terms in one array."""
    lags = np.tanh(free)
    for terms, sign in (lags[..., :p], -1), (lags[..., p:], 1):
        for k in range(1, terms.shape[-1]):
            terms[..., :k] += sign * terms[..., k, None] * terms[..., k - 1 :: -1]
    return lags


def lags_to_free(lags: Floats, p: int) -> Floats:
    """The inverse of `lags_from_free`. It is finite only for stationary and invertible terms."""
    partial = lags.copy()
    for terms, sign in (partial[..., :p], -1), (partial[..., p:], 1):
        for k in range(terms.shape[-1] - 1, 0, -1):
            terms[..., :k] -= sign * terms[..., k, None] * terms[..., k - 1 :: -1]
            terms[..., :k] /= 1 - terms[..., k, None] ** 2
    return np.arctanh(partial)


def errors_for_each(
    anomalies: Floats, observed: np.ndarray, ar: Floats, ma: Floats
) -> tuple[Floats, Floats]:
    """The recursion along each column of anomalies, for each row of AR and of MA terms, in NumPy.

    For each such row it gives the errors at the observed times, and the state after the last time.
    """
    size, shape = max(ar.shape[1], ma.shape[1]), (anomalies.shape[1], len(ar))
    ar, ma = (np.pad(x, [(0, 0), (0, size - x.shape[1])]).T[:, None] for x in (ar, ma))
    state, errors = np.zeros((size + 1, *shape)), np.zeros((len(anomalies), *shape))
    for anomaly, seen, error in zip(anomalies[..., None], observed, errors, strict=True):
        if seen:
            error += anomaly - state[0]
        state[:-1] = state[1:] + (ar * anomaly + ma * error if seen else ar * state[0])
    return errors[observed].transpose(2, 0, 1), state[:-1].transpose(2, 0, 1)


def impulse_response(ar: Floats, ma: Floats, length: int) -> Floats:
    """The weights psi[0] = 1, psi[1], ... with which an error enters the values from then on."""
    psi = np.r_[1, ma, np.zeros(length)][:length]
    for t in range(1, length):
        psi[t] += ar[:t] @ psi[t - 1 :: -1][: len(ar)]
    return psi


def states_of(anomaly: Floats, error: Floats, ar: Floats, ma: Floats) -> Floats:
    """A row for each time: what the values before it add to its correction and to the next ones."""
    states = np.zeros((len(anomaly), max(len(ar), len(ma))))
    for coefficients, series in (ar, anomaly), (ma, error):
        for age in range(min(len(coefficients), len(series) - 1)):
            states[age + 1 :, : len(coefficients) - age] += np.outer(
                series[: -age - 1], coefficients[age:]
            )
    return states


def state_loadings(ar: Floats, size: int, steps: int) -> Floats:
    """The matrix that takes a state to the corrections from then on, if no more errors come."""
    lags = np.subtract.outer(np.arange(steps), np.arange(size))
    return np.where(lags >= 0, impulse_response(ar, np.zeros(0), steps)[np.maximum(lags, 0)], 0)
