"""The linear part of the recursion, as a banded triangular solve.

With anomalies u = g(y) - b, the correction d = g(mean) - b obeys

    d[t] = sum_j (ar[j] + ma[j]) u[t-j] - ma[j] d[t-j]     over the observed t - j
         + sum_j ar[j] d[t-j]                               over the missing t - j.

JAX differentiates a solve by more solves, so a gradient costs the same loop run backwards.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jgamma._numerics.arrays import varying_like
from jgamma._numerics.elementwise import Jet, Tangent
from jgamma._numerics.lanes import scan_in_lanes
from jgamma._numerics.settings import standard_settings


def arma_filter(anomaly: Array, observed: Array, ar: Array, ma: Array) -> Array:
    """The correction d at each time of one series. The anomaly is ignored where it is missing."""
    if not ar.size + ma.size:
        return jnp.zeros_like(anomaly)
    ar, ma = pad_to_same_order(ar, ma)
    # Under shard_map, all that a solve closes over has to vary over the same devices.
    return _correction(anomaly, *varying_like((observed, ar, ma), anomaly.sum() + ar + ma))


@jax.custom_jvp
def _correction(anomaly: Array, observed: Array, ar: Array, ma: Array) -> Array:
    return _solve(_lagged(ar + ma, jnp.where(observed, anomaly, 0)), observed, ar, ma)


@functools.partial(_correction.defjvp, symbolic_zeros=True)
@standard_settings
def _correction_jvp(primals: Jet, tangents: tuple[Tangent, ...]) -> tuple[Array, Array]:
    (anomaly, observed, ar, ma), (danomaly, _, dar, dma) = primals, tangents
    d = _correction(*primals)
    # Differentiating the module's equation gives the same system, with another right-hand side.
    forcing = jnp.zeros_like(d)
    if not isinstance(danomaly, SymbolicZero):
        forcing += _lagged(ar + ma, jnp.where(observed, danomaly, 0))
    for tangent, if_observed, if_missing in (dar, anomaly, d), (dma, anomaly - d, 0):
        if not isinstance(tangent, SymbolicZero):
            forcing += _lagged(tangent, jnp.where(observed, if_observed, if_missing))
    return d, _solve(forcing, observed, ar, ma)


def _solve(forcing: Array, observed: Array, ar: Array, ma: Array) -> Array:
    """Solve d[t] = forcing[t] + sum_j c[j] d[t-j], with c = -ma at observed lags, ar at others."""

    def matvec(d: Array) -> Array:
        return d - _lagged(-ma, jnp.where(observed, d, 0)) - _lagged(ar, jnp.where(observed, 0, d))

    return lax.custom_linear_solve(
        matvec,
        forcing,
        lambda _, forcing: scan_in_lanes(_forward_step, (-ma, ar), (forcing, observed)),
        lambda _, forcing: scan_in_lanes(
            _adjoint_step, (-ma, ar), (forcing, observed), reverse=True
        ),
    )


@jax.custom_jvp
def linked_mean(linked: Array, baseline: Array, y: Array, ar: Array, ma: Array) -> Array:
    """g(mean), the baseline plus the correction, in one pass through memory. `linked` is g(y)."""
    if not ar.size + ma.size:
        return baseline
    ar, ma = varying_like(
        pad_to_same_order(ar, ma), linked.sum() + baseline.sum() + ar.sum() + ma.sum()
    )
    return scan_in_lanes(_linked_mean_step, (ar + ma, -ma, ar), (linked, baseline, y))


@linked_mean.defjvp
@standard_settings
def _linked_mean_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    def by_solving(linked: Array, baseline: Array, y: Array, ar: Array, ma: Array) -> Array:
        return baseline + arma_filter(linked - baseline, ~jnp.isnan(y), ar, ma)

    return jax.jvp(by_solving, primals, tangents)


def _forward_step(feedback: list[Array], state: Array, inputs: list[Array]) -> tuple[Array, Array]:
    """One step of the solve. `feedback` is (-ma, ar), and a lane is a column of `state`."""
    forcing, observed = inputs
    d = forcing + state[0]
    return _shifted(state, -1) + jnp.where(observed, feedback[0], feedback[1]) * d, d


def _adjoint_step(feedback: list[Array], later: Array, inputs: list[Array]) -> tuple[Array, Array]:
    """One step, backwards in time, of the transposed solve. `later` has its latest results."""
    forcing, observed = inputs
    adjoint = forcing + sum(jnp.where(observed, feedback[0], feedback[1]) * later)
    return jnp.where(jnp.arange(len(later))[:, None] == 0, adjoint, _shifted(later, 1)), adjoint


def _linked_mean_step(
    weights: list[Array], state: Array, inputs: list[Array]
) -> tuple[Array, Array]:
    """`_forward_step`, with the forcing and the baseline added within the step."""
    anomaly_weight, if_observed, if_missing = weights
    linked, baseline, y = inputs
    d = state[0]
    added = jnp.where(
        jnp.isnan(y), if_missing * d, anomaly_weight * (linked - baseline) + if_observed * d
    )
    return _shifted(state, -1) + added, baseline + d


def _shifted(lags: Array, by: int) -> Array:
    return lax.pad(lags, lags.dtype.type(0), [(by, -by, 0), (0, 0, 0)])


def pad_to_same_order(ar: Array, ma: Array) -> tuple[Array, Array]:
    """The AR and MA coefficients, with the shorter array padded by zeros."""
    order = max(ar.size, ma.size)
    return jnp.pad(ar, (0, order - ar.size)), jnp.pad(ma, (0, order - ma.size))


def _lagged(coefficients: Array, x: Array) -> Array:
    """The sum over j of coefficients[j - 1] x[t - j]."""
    order = coefficients.size
    past = jnp.pad(x, (order, 0))
    terms = (
        coefficients[j - 1] * past[order - j : order - j + x.size] for j in range(1, order + 1)
    )
    return sum(terms, jnp.zeros_like(x))
