"""Each row's log-likelihood, with its exact gradient and Hessian in (mu, log sigma, q).

The model is ``log T = mu + sigma W``. JAX supplies the derivatives in q, and the others follow in
closed form by the chain rule through ``w = (log T - mu) / sigma``.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jgamma._data import Response
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels

# Across an interval this short, relative to the scale on which the density changes, the two tails
# would cancel. Two-point Gauss quadrature is then exact to rounding.
_NARROW = 2e-3


class RowDerivatives(NamedTuple):
    """A value for each row, and its derivatives. The shapes are (n,), (3, n) and (3, 3, n)."""

    value: Floats
    gradient: Floats
    hessian: Floats


def row_derivatives(response: Response, params: Floats) -> RowDerivatives:
    """Each row's log-likelihood, unweighted, for `params` of the shape (3, rows)."""
    lower, upper, entry = (np.log(column) for column in response[:3])
    count = len(lower)
    exact, has_upper, has_lower = lower == upper, upper < np.inf, lower > -np.inf
    if exact.all() and not response.entry.any():
        return _log_density(params, lower)
    total = RowDerivatives(np.zeros(count), np.zeros((3, count)), np.zeros((3, 3, count)))
    is_interval = has_lower & has_upper & ~exact
    for rows, sign, evaluate in [
        (exact, 1, lambda p, i: _log_density(p, lower[i])),
        (has_lower & ~has_upper, 1, lambda p, i: log_tail(p, lower[i], True)),
        (has_upper & ~has_lower, 1, lambda p, i: log_tail(p, upper[i], False)),
        (is_interval, 1, lambda p, i: _log_interval(p, response.lower[i], response.upper[i])),
        (entry > -np.inf, -1, lambda p, i: log_tail(p, entry[i], True)),
    ]:
        if len(index := np.flatnonzero(rows)):
            for whole, part in zip(total, evaluate(params[:, index], index), strict=True):
                whole[..., index] += sign * part
    return total


def standardized(params: Floats, log_time: Floats) -> Floats:
    """``w = (log time - mu) / sigma``."""
    return (log_time - params[0]) * np.exp(-params[1])


def log_tail(params: Floats, log_time: Floats, upper: ArrayLike) -> RowDerivatives:
    """Log P[T > time] where `upper`, and otherwise log P[T <= time]."""
    w = standardized(params, log_time)
    return _chain_rule(kernels.log_tail(params[2], w, upper), params, w)


def gamma_log_density(log_sigma: Floats, deviance: Floats) -> tuple[Floats, ...]:
    """The log-density of log Y for a gamma Y, and its first two derivatives in log sigma.

    It is ``log_peak(shape) - shape * deviance``, where shape = 1/sigma^2. The deviance is
    r - 1 - log r for a value of r times the mean, or the average of that over a sample.
    """
    shape = np.exp(-2 * log_sigma)
    peak, d_peak, d2_peak = kernels.once_if_constant(kernels.log_peak, shape)
    d_dlog_sigma = -2 * shape * (d_peak - deviance)
    return peak - shape * deviance, d_dlog_sigma, 4 * shape * (shape * d2_peak) - 2 * d_dlog_sigma


def gamma_shape(deviance: Any) -> Any:
    """The maximum-likelihood shape for this mean deviance, to within 1.5% (Minka 2002)."""
    return (3 - deviance + np.sqrt((deviance - 3) ** 2 + 24 * deviance)) / (12 * deviance)


def _log_density(params: Floats, log_time: Floats) -> RowDerivatives:
    w = standardized(params, log_time)
    value, gradient, hessian = _chain_rule(kernels.log_density(params[2], w), params, w)
    gradient[1] -= 1
    return RowDerivatives(value - params[1] - log_time, gradient, hessian)


def _log_interval(params: Floats, lower: Floats, upper: Floats) -> RowDerivatives:
    """Log P[lower < T <= upper]."""
    ends = np.log([lower, upper])
    w, q, width = standardized(params, ends[0]), params[2], np.log1p((upper - lower) / lower)
    # Subtract in the tail that is the smaller.
    above = w > 0
    outer, inner = (log_tail(params, end, above) for end in np.where(above, ends, ends[::-1]))
    terms = _log_add(outer, inner, -1)
    rate = (1 + np.abs(q) + np.abs(w) * np.exp(np.maximum(q * w, 0))) * np.exp(-params[1])
    if len(narrow := np.flatnonzero(width * (1 + rate) < _NARROW)):
        length = (upper - lower)[narrow]
        nodes = (np.log(lower[narrow] + length * (0.5 + side * 12**-0.5)) for side in (-1, 1))
        left, right = (_log_density(params[:, narrow], node) for node in nodes)
        for whole, part in zip(terms, _log_add(left, right, 1), strict=True):
            whole[..., narrow] = part
        terms.value[narrow] += np.log(length / 2)
    return terms


def _log_add(first: RowDerivatives, second: RowDerivatives, sign: int) -> RowDerivatives:
    """``log(exp(first) + sign * exp(second))``, with its derivatives."""
    gap = second.value - first.value
    total = 1 + np.exp(gap) if sign > 0 else -np.expm1(gap)
    weight = sign * np.exp(gap) / total
    # A term that vanishes may have derivatives that overflow.
    gradient_gap = np.where(weight == 0, 0, second.gradient - first.gradient)
    hessian_gap = np.where(weight == 0, 0, second.hessian - first.hessian)
    hessian = first.hessian + weight * (hessian_gap + gradient_gap[:, None] * gradient_gap / total)
    return RowDerivatives(
        first.value + np.log(total), first.gradient + weight * gradient_gap, hessian
    )


def _chain_rule(f: kernels.Partials, params: Floats, w: Floats) -> RowDerivatives:
    """The derivatives of f(w, q) in (mu, log sigma, q): dw/dmu = -1/sigma, dw/dlog sigma = -w."""
    inverse, mixed = np.exp(-params[1]), w * f.ww + f.w
    hessian = [
        [f.ww * inverse**2, mixed * inverse, -f.wq * inverse],
        [mixed * inverse, mixed * w, -f.wq * w],
        [-f.wq * inverse, -f.wq * w, f.qq],
    ]
    return RowDerivatives(f.value, np.array([-f.w * inverse, -f.w * w, f.q]), np.array(hessian))
