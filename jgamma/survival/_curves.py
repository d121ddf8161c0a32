"""The predictions for single rows, each on the scale of a link and with its gradient.

Each function takes (mu, log sigma, q) as rows, and a time or a probability for each column.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jgamma._formula_fit import LinkedValue
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels, log_tail, standardized

_TINY = np.finfo(float).tiny
# Minus the log of a risk of about 1 in 1,000. Below that risk, `risk_link` is no longer the log.
_RARE = 7.0
_ELLIPSOID_STEPS = 30


def cumulative_hazard(params: Floats, time: Floats) -> LinkedValue:
    """The cumulative hazard, under `risk_link`."""
    log_sf, gradient, _ = log_tail(params, np.log(np.maximum(time, _TINY)), True)
    return risk_link(np.where(time > 0, np.log(-log_sf), -np.inf), gradient / log_sf, np.exp)


def survival(params: Floats, time: Floats) -> LinkedValue:
    """The survival, under the link of its cumulative hazard."""
    linked = cumulative_hazard(params, time)
    return linked._replace(inverse_link=lambda x: np.exp(-linked.inverse_link(x)))


def hazard(params: Floats, time: Floats) -> LinkedValue:
    """The hazard. `risk_link` is applied to the hazard times the time, which has no unit."""
    return as_hazard(*log_hazard(params, time), time)


def as_hazard(value: Floats, gradient: Floats, time: Floats) -> LinkedValue:
    """The hazard, from `log_hazard`."""
    return risk_link(value, gradient, lambda x: np.exp(x - np.log(np.where(time > 0, time, 1))))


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
    value, *derivatives = kernels.log_mean(log_sigma, np.where(finite, q, 0))
    gradient = np.where(finite, [np.ones_like(mu), *derivatives], pole_gradient(params))
    return LinkedValue(np.where(finite, mu + value, np.inf), gradient, np.exp)


def pole_gradient(params: Floats) -> Floats:
    """The direction of rising -sigma q, which stands in for the gradient of an infinite mean."""
    return np.array([np.zeros_like(params[2]), -params[2], -np.ones_like(params[2])])


def extreme_mean(
    log_mean: Callable[[Floats], Sequence[Any]], params: Floats, cov: Floats, critical: Any
) -> Floats:
    """The maximum of `log_mean` over the Wald ellipsoid; the minimum if `critical` is negative.

    The delta method cannot serve the generalized gamma, whose mean has a pole at sigma q = -1. Each
    step goes halfway to the point of the ellipsoid at which the current linearization is most
    extreme.
    """
    point, (value, gradient, *_) = params, log_mean(params)
    best, better = value, np.fmax if np.all(critical > 0) else np.fmin
    for step in range(_ELLIPSOID_STEPS):
        axis = np.einsum("ijn,jn->in", cov, gradient)
        length = np.sqrt(np.maximum((axis * gradient).sum(0), _TINY))
        target = params + critical * axis / length
        point = (point + target) / 2 if step else target
        value, gradient, *_ = log_mean(point)
        best = better(best, value)
    return best


def risk_link(
    log_risk: Floats, gradient: Floats, from_log: Callable[[Floats], Floats]
) -> LinkedValue:
    """The log of a risk, which for a tiny risk joins smoothly to a multiple of -log(-log(risk)).

    For q < 0, the log of an early risk is itself exponential in q. An interval that was symmetric
    in it would widen as the risk vanishes, until it held every value.
    """
    depth = np.maximum(-log_risk / _RARE, 1)

    def inverse_link(x: Floats) -> Floats:
        return from_log(np.where(x < -_RARE, -_RARE * np.exp(-x / _RARE - 1), x))

    value = np.where(depth > 1, -_RARE * (1 + np.log(depth)), log_risk)
    return LinkedValue(value, gradient / depth, inverse_link)
