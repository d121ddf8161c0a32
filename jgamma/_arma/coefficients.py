"""ARMA coefficients: their names, their unconstrained form, and linear algebra on them."""

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._data import read_count
from jgamma._numerics.arrays import Floats, Real, as_floats, pure
from jgamma._wording import brief

Order: TypeAlias = tuple[int, int]


def read_order(name: str, order: Any) -> Order:
    """The argument as a pair (p, q) of non-negative integers."""
    try:
        p, q = order
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a pair (p, q), such as (1, 1), but is {brief(order)}"
        ) from None
    return read_count(f"{name}'s p", p, 0), read_count(f"{name}'s q", q, 0)


def arma_names(order: Order) -> list[str]:
    """The coefficients' names: ar1, ar2, ..., then ma1, ma2, ..."""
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
    """MA coefficients from values in (-1, 1), as ``-stationary_ar(-partial)``.

    Such values give every invertible MA exactly once.

    Examples
    --------
    >>> print(invertible_ma([0.5, 0.2]))
    [0.6 0.2]
    """
    return -stationary_ar(-as_floats(partial)[0])


def constrain_arma(theta: Array, p: int) -> tuple[Array, Array]:
    """Stationary AR and invertible MA coefficients from unconstrained coordinates.

    Each coordinate is the arctanh of a partial autocorrelation. The first p are the AR part's.
    """
    partial = jnp.tanh(theta)
    return stationary_ar(partial[:p]), invertible_ma(partial[p:])


def constrain_arma_numpy(theta: Floats, p: int) -> Floats:
    """`constrain_arma` in NumPy, along the last axis. One array holds the AR, then the MA terms."""
    arma = np.tanh(theta)
    for terms, sign in (arma[..., :p], -1), (arma[..., p:], 1):
        for k in range(1, terms.shape[-1]):
            terms[..., :k] += sign * terms[..., k, None] * terms[..., k - 1 :: -1]
    return arma


def unconstrain_arma_numpy(arma: Floats, p: int) -> Floats:
    """The inverse of `constrain_arma_numpy`; finite only for a stationary, invertible ARMA."""
    partial = arma.copy()
    for terms, sign in (partial[..., :p], -1), (partial[..., p:], 1):
        for k in range(terms.shape[-1] - 1, 0, -1):
            terms[..., :k] -= sign * terms[..., k, None] * terms[..., k - 1 :: -1]
            terms[..., :k] /= 1 - terms[..., k, None] ** 2
    return np.arctanh(partial)


def batch_errors(
    anomalies: Floats, observed: np.ndarray, ar: Floats, ma: Floats
) -> tuple[Floats, Floats]:
    """The one-step errors of several series under several sets of coefficients, in NumPy.

    `anomalies` is (times, series), and `ar` and `ma` have a row for each set. The result is the
    errors, (sets, observed times, series), and the final states, (sets, lags, series).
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
    """The MA(infinity) weights: psi[j] is the effect of an error j steps later, and psi[0] = 1."""
    psi = np.r_[1, ma, np.zeros(length)][:length]
    for t in range(1, length):
        psi[t] += ar[:t] @ psi[t - 1 :: -1][: len(ar)]
    return psi


def state_history(anomaly: Floats, error: Floats, ar: Floats, ma: Floats) -> Floats:
    """The state on entering each time, a row each. `recursion.py` defines the state."""
    states = np.zeros((len(anomaly), max(len(ar), len(ma))))
    for coefficients, series in (ar, anomaly), (ma, error):
        for age in range(min(len(coefficients), len(series) - 1)):
            states[age + 1 :, : len(coefficients) - age] += np.outer(
                series[: -age - 1], coefficients[age:]
            )
    return states


def state_loadings(ar: Floats, size: int, steps: int) -> Floats:
    """The matrix L such that L @ state is the next `steps` corrections, if later errors are 0."""
    lags = np.subtract.outer(np.arange(steps), np.arange(size))
    return np.where(lags >= 0, impulse_response(ar, np.zeros(0), steps)[np.maximum(lags, 0)], 0)
