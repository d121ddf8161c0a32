"""A fitted distribution's CDF, quantiles and means, each with its gradient.

A gradient has a row for each point, and a column for each parameter. Its last column is for the
mass at zero.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import compile_optimized, padded
from jgamma._numerics.arrays import Floats, as_floats
from jgamma.mle._distribution import FittedDistribution
from jgamma.stats._functions import make_dist

# A profile evaluates one point at a time, so a few points are padded to only this length.
_BLOCK = 8


def logit_cdf(x: Floats, dist: FittedDistribution) -> tuple[Floats, Floats, Floats]:
    """The logit of P[X <= x], its gradient, and its derivative in x (for a count, about its step).

    With a mass m = `dist.zero` at zero, it is ``log(m + (1 - m) F) - log(1 - m) - log S``.
    """
    log_density, log_cdf, log_sf, d_log_cdf, d_log_sf = _tails(x, dist)
    log_zero, log_rest = np.log(dist.zero * (x >= 0)), np.log1p(-dist.zero)
    log_total = np.logaddexp(log_zero, log_rest + log_cdf)
    positive_fraction = np.exp(log_rest + log_cdf - log_total)
    d_dzero = np.exp(log_sf - log_total) + 1 / (1 - dist.zero)
    gradient = np.vstack([positive_fraction * d_log_cdf - d_log_sf, d_dzero]).T
    d_dx = np.exp(log_rest + log_density - log_total) + np.exp(log_density - log_sf)
    return log_total - log_rest - log_sf, gradient, d_dx


def logit_cdf_above(
    start: float, x: Floats, dist: FittedDistribution
) -> tuple[Floats, Floats, Floats]:
    """`logit_cdf` conditional on X > start, where the CDF is ``1 - S(x) / S(start)``."""
    log_density, _, log_sf, _, d_log_sf = _tails(np.r_[start, x], dist)
    log_ratio = log_sf[1:] - log_sf[0]
    cdf = -np.expm1(log_ratio)
    gradient = np.vstack([(d_log_sf[:, :1] - d_log_sf[:, 1:]) / cdf, 0 * x]).T
    return np.log(cdf) - log_ratio, gradient, np.exp(log_density - log_sf)[1:] / cdf


def quantile(
    logit: Floats, dist: FittedDistribution, above: float | None = None
) -> tuple[Floats, Floats]:
    """The quantile at the probability with this logit, given X > `above`, and its gradient."""
    if above is None and not dist.zero:
        return _own_quantile(logit, dist)
    # The family's own upper tail there is the one asked for, times a factor.
    if above is None:
        log_factor, d_log_factor = (
            -np.log1p(-dist.zero),
            np.r_[0 * dist.params, 1 / (1 - dist.zero)],
        )
    else:
        _, _, (log_factor,), _, d_log_sf = _tails(np.array([above]), dist)
        d_log_factor = np.append(d_log_sf, 0)
    log_sf = np.minimum(log_factor - np.logaddexp(0, logit), 0)
    x, gradient = _own_quantile(np.log(-np.expm1(log_sf)) - log_sf, dist)
    gradient = gradient - np.outer(
        np.nan_to_num(np.exp(log_sf - _tails(x, dist)[0]), posinf=0), d_log_factor
    )
    return np.where(log_sf < 0, x, above or 0), np.where(log_sf[:, None] < 0, gradient, 0)


def _own_quantile(logit: Floats, dist: FittedDistribution) -> tuple[Floats, Floats]:
    log_tail = padded(-np.logaddexp(0, np.abs(logit)), least=_BLOCK)
    upper = padded(logit > 0, least=_BLOCK)
    table = _compiled_quantile(log_tail, upper, dist.params, module=dist.module)[:, : len(logit)]
    return table[0], np.vstack([table[1:], np.zeros(len(logit))]).T


def mean(dist: FittedDistribution, in_logs: bool) -> tuple[Floats, Floats]:
    """The mean or its log, and the gradient."""
    table = _compiled_mean(dist.params, *dist.settings, module=dist.module)
    return _with_zero_mass(table[:, None], dist, in_logs)


def limited_mean(
    limits: Floats, deductible: float | None, dist: FittedDistribution, in_logs: bool
) -> tuple[Floats, Floats]:
    """`FittedDistribution.limited_mean` or its log, and the gradient."""
    points = padded(np.r_[deductible or 0, limits], least=_BLOCK)
    table = _compiled_limited_mean(points, dist.params, *dist.settings, module=dist.module)
    lowest = 0 if deductible is None else table[:, :1]
    return _with_zero_mass(table[:, 1 : len(limits) + 1] - lowest, dist, in_logs)


def _with_zero_mass(
    table: Floats, dist: FittedDistribution, in_logs: bool
) -> tuple[Floats, Floats]:
    """From rows of an expectation and its gradient, without the mass at zero.

    A family with a mass at zero is positive, and always takes logs. Others ignore the last column.
    """
    value, gradient = table[0], table[1:]
    if in_logs:
        value, gradient = np.log(np.maximum(value, 0)) + np.log1p(-dist.zero), gradient / value
    return value, np.vstack([gradient, np.full_like(value, -1 / (1 - dist.zero))]).T


def _tails(x: Floats, dist: FittedDistribution) -> tuple[Floats, ...]:
    """The log-density, both log tails and their gradients, all without the mass at zero."""
    points = padded(x, least=_BLOCK if len(x) <= _BLOCK else 1024)
    table = _compiled_tails(points, dist.params, *dist.settings, module=dist.module)[:, : len(x)]
    return *table[:3], *np.split(table[3:], 2)


@compile_optimized
def _compiled_tails(x: Array, params: Array, *settings: Array, module: ModuleType) -> Array:
    """Rows: the log-density, log F, log S, the gradient of log F, and that of log S."""

    def tails(params: Array) -> tuple[Array, Array]:
        values = jnp.stack(make_dist(module, *as_floats(*params, *settings)).log_tails(x))
        return values, values  # the second comes back undifferentiated, as jacfwd's aux

    jacobian, values = jax.jacfwd(tails, has_aux=True)(params)
    log_density = make_dist(module, *as_floats(*params, *settings)).logpdf(x)
    return jnp.vstack([log_density, values, *jacobian.mT])


@compile_optimized
def _compiled_quantile(
    log_tail: Array, upper: Array, params: Array, *, module: ModuleType
) -> Array:
    return _with_gradient(lambda dist: dist.quantile_of_log(log_tail, upper), module, params)


@compile_optimized
def _compiled_limited_mean(x: Array, params: Array, *settings: Array, module: ModuleType) -> Array:
    return _with_gradient(lambda dist: dist.limited_mean(x), module, params, *settings)


@compile_optimized
def _compiled_mean(params: Array, *settings: Array, module: ModuleType) -> Array:
    return jnp.hstack(jax.value_and_grad(lambda params: module.mean(*params, *settings))(params))


def _with_gradient(
    function: Callable[[Any], Array], module: ModuleType, params: Array, *settings: Array
) -> Array:
    """Rows: a function of the distribution at some points, and its derivative in each parameter."""

    def twice(params: Array) -> tuple[Array, Array]:
        values = function(make_dist(module, *as_floats(*params, *settings)))
        return values, values

    jacobian, values = jax.jacfwd(twice, has_aux=True)(params)
    return jnp.vstack([values, jacobian.T])
