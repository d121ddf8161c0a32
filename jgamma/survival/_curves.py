"""What is predicted. Each is found on a scale without bounds, where its interval is symmetric.

Each function takes (mu, log sigma, q) as rows, and a time or a probability for each column.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jgamma._formula_fit import LinkedValue
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels, log_tail, standardized

_TINY = np.finfo(float).tiny
# Minus the log of a risk of about 1 in 1,000, below which intervals leave the usual log scale.
_RARE = 7.0
_ELLIPSOID_STEPS = 30


def cumulative_hazard(params: Floats, time: Floats) -> LinkedValue:
    """The cumulative hazard, on the scale of a risk."""
    log_sf, gradient, _ = log_tail(params, np.log(np.maximum(time, _TINY)), True)
    return risk(np.where(time > 0, np.log(-log_sf), -np.inf), gradient / log_sf, np.exp)


def survival(params: Floats, time: Floats) -> LinkedValue:
    """The survival, on the scale of the cumulative hazard."""
    linked = cumulative_hazard(params, time)
    return linked._replace(inverse_link=lambda x: np.exp(-linked.inverse_link(x)))


def hazard(params: Floats, time: Floats) -> LinkedValue:
    """The hazard. Its product with the time, which has no unit, is on the scale of a risk."""
    return as_hazard(*log_hazard(params, time), time)


def as_hazard(value: Floats, gradient: Floats, time: Floats) -> LinkedValue:
    """The hazard, from `log_hazard`."""
    return risk(value, gradient, lambda x: np.exp(x - np.log(np.where(time > 0, time, 1))))


def log_hazard(params: Floats, time: Floats) -> tuple[Floats, Floats]:
    """The log of the hazard times the time, or at time 0 of the hazard alone; and its gradient."""
    _, log_sigma, q = params
    log_time = np.log(np.maximum(time, _TINY))
    w = standardized(params, log_time)
    value, d_dw, d_dq = kernels.log_hazard(q, w)
    # The hazard starts as time^(1/(q sigma) - 1), or at 0 if q <= 0.
    power = np.where(time > 0, 0, 1 - q * np.exp(log_sigma))
    log_unit = np.where(time > 0, 0, log_time)
    value = np.where(power == 0, value - log_sigma - log_unit, -power * np.inf)
    return value, np.array([-d_dw * np.exp(-log_sigma), -d_dw * w - 1, d_dq])


def mean(params: Floats, _: Floats | None = None) -> LinkedValue:
    """The mean, on the log scale. It is infinite for sigma q <= -1."""
    mu, log_sigma, q = params
    finite = np.exp(log_sigma) * q > -1
    value, *slopes = kernels.log_mean(log_sigma, np.where(finite, q, 0))
    gradient = np.where(finite, [np.ones_like(mu), *slopes], outwards(params))
    return LinkedValue(np.where(finite, mu + value, np.inf), gradient, np.exp)


def outwards(params: Floats) -> Floats:
    """The slopes of the distance beyond the mean's pole, which stand in for an infinite mean's."""
    return np.array([np.zeros_like(params[2]), -params[2], -np.ones_like(params[2])])


def extreme_mean(
    log_mean: Callable[[Floats], Sequence[Any]], params: Floats, cov: Floats, deviate: Any
) -> Floats:
    """The greatest `log_mean` within `deviate` standard errors of params; the least if negative.

    The delta method cannot serve the generalized gamma, whose mean has a pole at sigma q = -1.
    Each step goes towards the point of the ellipsoid at which the present tangent is most extreme.
    """
    point, (value, gradient, *_) = params, log_mean(params)
    best, better = value, np.fmax if np.all(deviate > 0) else np.fmin
    for step in range(_ELLIPSOID_STEPS):
        axis = np.einsum("ijn,jn->in", cov, gradient)
        length = np.sqrt(np.maximum((axis * gradient).sum(0), _TINY))
        target = params + deviate * axis / length
        point = (point + target) / 2 if step else target
        value, gradient, *_ = log_mean(point)
        best = better(best, value)
    return best


def risk(log_risk: Floats, gradient: Floats, from_log: Callable[[Floats], Floats]) -> LinkedValue:
    """A risk on the log scale, which joins smoothly to the log of minus that where it is tiny.

    For q < 0, the log of an early risk is itself exponential in q. An interval that was symmetric
    in it would widen as the risk vanishes, until it held every value.
    """
    depth = np.maximum(-log_risk / _RARE, 1)

    def inverse_link(x: Floats) -> Floats:
        return from_log(np.where(x < -_RARE, -_RARE * np.exp(-x / _RARE - 1), x))

    value = np.where(depth > 1, -_RARE * (1 + np.log(depth)), log_risk)
    return LinkedValue(value, gradient / depth, inverse_link)
