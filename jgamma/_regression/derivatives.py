"""The terms of `pointwise`, with their exact gradients and Hessians in (mu, log sigma, q).

Only the derivatives in q are left to JAX. The others follow from them in closed form.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jgamma._data import Response
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels

# Across an interval this short, on the scale on which the density changes, its tails would cancel,
# while two-point Gauss quadrature is exact to rounding.
_NARROW = 2e-3


class Terms(NamedTuple):
    """With the shapes (rows), (3, rows) and (3, 3, rows)."""

    value: Floats
    gradient: Floats
    hessian: Floats


def row_terms(times: Response, params: Floats) -> Terms:
    """The terms for parameters of the shape (3, rows); not finite where those are absurd."""
    lower, upper, entry = (np.log(column) for column in times[:3])
    count = len(lower)
    exact, bounded, started = lower == upper, upper < np.inf, lower > -np.inf
    if exact.all() and not times.entry.any():
        return _exact(params, lower)
    total = Terms(np.zeros(count), np.zeros((3, count)), np.zeros((3, 3, count)))
    for rows, sign, evaluate in [
        (exact, 1, lambda p, i: _exact(p, lower[i])),
        (started & ~bounded, 1, lambda p, i: log_tail(p, lower[i], True)),
        (bounded & ~started, 1, lambda p, i: log_tail(p, upper[i], False)),
        (started & bounded & ~exact, 1, lambda p, i: _between(p, times.lower[i], times.upper[i])),
        (entry > -np.inf, -1, lambda p, i: log_tail(p, entry[i], True)),
    ]:
        if len(index := np.flatnonzero(rows)):
            for whole, part in zip(total, evaluate(params[:, index], index), strict=True):
                whole[..., index] += sign * part
    return total


def standardized(params: Floats, log_time: Floats) -> Floats:
    """W's value, (log time - mu)/sigma."""
    return (log_time - params[0]) * np.exp(-params[1])


def log_tail(params: Floats, log_time: Floats, upper: ArrayLike) -> Terms:
    """Log P[T > time] where `upper`, and otherwise log P[T <= time]."""
    w = standardized(params, log_time)
    return _chain(kernels.log_tail(params[2], w, upper), params, w)


def gamma_in_log_sigma(log_sigma: Floats, deviance: Floats) -> tuple[Floats, ...]:
    """The log-density of a gamma's log, and its first two derivatives in log sigma.

    The deviance is r - 1 - log r for a value of r times the mean, or its mean over a sample.
    """
    shape = np.exp(-2 * log_sigma)
    peak, slope, bend = kernels.once_if_alike(kernels.log_peak, shape)
    in_sigma = -2 * shape * (slope - deviance)
    return peak - shape * deviance, in_sigma, 4 * shape * (shape * bend) - 2 * in_sigma


def gamma_shape(deviance: Any) -> Any:
    """The shape that is likeliest at this mean deviance, to within 1.5% (Minka 2002)."""
    return (3 - deviance + np.sqrt((deviance - 3) ** 2 + 24 * deviance)) / (12 * deviance)


def _exact(params: Floats, log_time: Floats) -> Terms:
    w = standardized(params, log_time)
    value, gradient, hessian = _chain(kernels.log_density(params[2], w), params, w)
    gradient[1] -= 1
    return Terms(value - params[1] - log_time, gradient, hessian)


def _between(params: Floats, lower: Floats, upper: Floats) -> Terms:
    ends = np.log([lower, upper])
    w, q, width = standardized(params, ends[0]), params[2], np.log1p((upper - lower) / lower)
    # Subtract in the tail that is the smaller.
    above = w > 0
    outer, inner = (log_tail(params, end, above) for end in np.where(above, ends, ends[::-1]))
    terms = _mix(outer, inner, -1)
    rate = (1 + np.abs(q) + np.abs(w) * np.exp(np.maximum(q * w, 0))) * np.exp(-params[1])
    if len(narrow := np.flatnonzero(width * (1 + rate) < _NARROW)):
        length = (upper - lower)[narrow]
        nodes = (np.log(lower[narrow] + length * (0.5 + side * 12**-0.5)) for side in (-1, 1))
        left, right = (_exact(params[:, narrow], node) for node in nodes)
        for whole, part in zip(terms, _mix(left, right, 1), strict=True):
            whole[..., narrow] = part
        terms.value[narrow] += np.log(length / 2)
    return terms


def _mix(first: Terms, second: Terms, sign: int) -> Terms:
    """log(exp(first) + sign exp(second))."""
    gap = second.value - first.value
    total = 1 + np.exp(gap) if sign > 0 else -np.expm1(gap)
    share = sign * np.exp(gap) / total
    # A term that vanishes may have derivatives that overflow.
    apart = np.where(share == 0, 0, second.gradient - first.gradient)
    bend = np.where(share == 0, 0, second.hessian - first.hessian)
    hessian = first.hessian + share * (bend + apart[:, None] * apart / total)
    return Terms(first.value + np.log(total), first.gradient + share * apart, hessian)


def _chain(f: kernels.Partials, params: Floats, w: Floats) -> Terms:
    """The derivatives in (mu, log sigma, q), from those in (w, q)."""
    inverse, stretched = np.exp(-params[1]), w * f.ww + f.w
    hessian = [
        [f.ww * inverse**2, stretched * inverse, -f.wq * inverse],
        [stretched * inverse, stretched * w, -f.wq * w],
        [-f.wq * inverse, -f.wq * w, f.qq],
    ]
    return Terms(f.value, np.array([-f.w * inverse, -f.w * w, f.q]), np.array(hessian))
