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
from jgamma._numerics.promotion import standard_promotion


def arma_filter(anomaly: Array, observed: Array, ar: Array, ma: Array) -> Array:
    """The correction along one series. The anomaly is ignored where it is not observed."""
    if not ar.size + ma.size:
        return jnp.zeros_like(anomaly)
    ar, ma = of_one_order(ar, ma)
    # Under shard_map, all that a solve closes over has to vary over the same devices.
    return _correction(anomaly, *varying_like((observed, ar, ma), anomaly.sum() + ar + ma))


@jax.custom_jvp
def _correction(anomaly: Array, observed: Array, ar: Array, ma: Array) -> Array:
    return _solve(_lagged(ar + ma, jnp.where(observed, anomaly, 0)), observed, ar, ma)


@functools.partial(_correction.defjvp, symbolic_zeros=True)
@standard_promotion
def _correction_jvp(primals: Jet, tangents: tuple[Tangent, ...]) -> tuple[Array, Array]:
    (anomaly, observed, ar, ma), (danomaly, _, dar, dma) = primals, tangents
    d = _correction(*primals)
    forcing = jnp.zeros_like(d)
    if not isinstance(danomaly, SymbolicZero):
        forcing += _lagged(ar + ma, jnp.where(observed, danomaly, 0))
    for step, if_observed, if_missing in (dar, anomaly, d), (dma, anomaly - d, 0):
        if not isinstance(step, SymbolicZero):
            forcing += _lagged(step, jnp.where(observed, if_observed, if_missing))
    return d, _solve(forcing, observed, ar, ma)


def _solve(forcing: Array, observed: Array, ar: Array, ma: Array) -> Array:
    """The d that is the forcing plus the feedback from earlier values of d."""

    def without_feedback(d: Array) -> Array:
        return d - _lagged(-ma, jnp.where(observed, d, 0)) - _lagged(ar, jnp.where(observed, 0, d))

    return lax.custom_linear_solve(
        without_feedback,
        forcing,
        lambda _, forcing: scan_in_lanes(_forward, (-ma, ar), (forcing, observed)),
        lambda _, forcing: scan_in_lanes(_backward, (-ma, ar), (forcing, observed), reverse=True),
    )


@jax.custom_jvp
def linked_mean(linked: Array, baseline: Array, y: Array, ar: Array, ma: Array) -> Array:
    """The baseline plus the correction, for linked = g(y), in a single pass through memory."""
    if not ar.size + ma.size:
        return baseline
    ar, ma = varying_like(of_one_order(ar, ma), linked.sum() + baseline.sum() + ar.sum() + ma.sum())
    return scan_in_lanes(_whole, (ar + ma, -ma, ar), (linked, baseline, y))


@linked_mean.defjvp
@standard_promotion
def _linked_mean_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    def by_solving(linked: Array, baseline: Array, y: Array, ar: Array, ma: Array) -> Array:
        return baseline + arma_filter(linked - baseline, ~jnp.isnan(y), ar, ma)

    return jax.jvp(by_solving, primals, tangents)


def _forward(feedback: list[Array], pending: Array, now: list[Array]) -> tuple[Array, Array]:
    forcing, observed = now
    d = forcing + pending[0]
    return _shifted(pending, -1) + jnp.where(observed, feedback[0], feedback[1]) * d, d


def _backward(feedback: list[Array], later: Array, now: list[Array]) -> tuple[Array, Array]:
    forcing, observed = now
    adjoint = forcing + sum(jnp.where(observed, feedback[0], feedback[1]) * later)
    return jnp.where(jnp.arange(len(later))[:, None] == 0, adjoint, _shifted(later, 1)), adjoint


def _whole(weights: list[Array], pending: Array, now: list[Array]) -> tuple[Array, Array]:
    (of_anomaly, if_observed, if_missing), (linked, baseline, y), d = weights, now, pending[0]
    added = jnp.where(
        jnp.isnan(y), if_missing * d, of_anomaly * (linked - baseline) + if_observed * d
    )
    return _shifted(pending, -1) + added, baseline + d


def _shifted(lags: Array, by: int) -> Array:
    return lax.pad(lags, lags.dtype.type(0), [(by, -by, 0), (0, 0, 0)])


def of_one_order(ar: Array, ma: Array) -> tuple[Array, Array]:
    """The coefficients, with zeros after the shorter."""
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
