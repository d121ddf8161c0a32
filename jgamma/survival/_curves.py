"""What is predicted. Each is found on a scale without bounds, where its interval is symmetric.

Each function takes (mu, log sigma, q) as rows, and a time or a probability for each column.
"""

from collections.abc import Callable

import numpy as np

from jgamma._formula_fit import Linked
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels, log_tail, standardized

_TINY = np.finfo(float).tiny
# Minus the log of a risk of about 1 in 1,000, below which intervals leave the usual log scale.
_RARE = 7.0
_ELLIPSOID_STEPS = 30


def cumulative_hazard(params: Floats, time: Floats) -> Linked:
    """The cumulative hazard, on the scale of a risk."""
    log_sf, gradient, _ = log_tail(params, np.log(np.maximum(time, _TINY)), True)
    return _risk(np.where(time > 0, np.log(-log_sf), -np.inf), gradient / log_sf, np.exp)


def survival(params: Floats, time: Floats) -> Linked:
    """The survival, on the scale of the cumulative hazard."""
    linked = cumulative_hazard(params, time)
    return linked._replace(restore=lambda x: np.exp(-linked.restore(x)))


def hazard(params: Floats, time: Floats) -> Linked:
    """The hazard. Its product with the time, which has no unit, is on the scale of a risk."""
    _, log_sigma, q = params
    log_time = np.log(np.maximum(time, _TINY))
    w = standardized(params, log_time)
    value, in_w, in_q = kernels.log_hazard(q, w)
    # The hazard starts as time^(1/(q sigma) - 1), or at 0 if q <= 0.
    power = np.where(time > 0, 0, 1 - q * np.exp(log_sigma))
    log_unit = np.where(time > 0, 0, log_time)
    value = np.where(power == 0, value - log_sigma - log_unit, -power * np.inf)
    gradient = np.array([-in_w * np.exp(-log_sigma), -in_w * w - 1, in_q])
    return _risk(value, gradient, lambda x: np.exp(x - (log_time - log_unit)))


def mean(params: Floats, _: Floats | None = None) -> Linked:
    """The mean, on the log scale. It is infinite for sigma q <= -1."""
    mu, log_sigma, q = params
    finite = np.exp(log_sigma) * q > -1
    value, *slopes = kernels.log_mean(log_sigma, np.where(finite, q, 0))
    return Linked(
        np.where(finite, mu + value, np.inf), np.array([np.ones_like(mu), *slopes]), np.exp
    )


def extreme_mean(params: Floats, cov: Floats, deviate: float) -> Floats:
    """The greatest mean within `deviate` standard errors of the parameters; the least if negative.

    The delta method cannot serve the generalized gamma, whose mean has a pole at sigma q = -1.
    Each step goes towards the point of the ellipsoid at which the present tangent is most extreme.
    """
    point, (value, gradient, _) = params, mean(params)
    best, better = value, np.fmax if deviate > 0 else np.fmin
    for step in range(_ELLIPSOID_STEPS):
        # Beyond the pole, the slope is that of the distance from it.
        outwards = np.array([np.zeros_like(value), -point[2], -np.ones_like(value)])
        gradient = np.where(np.isinf(value), outwards, gradient)
        axis = np.einsum("ijn,jn->in", cov, gradient)
        length = np.sqrt(np.maximum((axis * gradient).sum(0), _TINY))
        target = params + deviate * axis / length
        point = (point + target) / 2 if step else target
        value, gradient, _ = mean(point)
        best = better(best, value)
    return np.exp(best)


def restricted_mean(params: Floats, time: Floats) -> Linked:
    """The restricted mean, with -log(its share of the time) on the scale of a risk."""
    shifted = np.array([params[0] - np.log(np.where(time > 0, time, 1)), *params[1:]])
    # Each takes a quadrature, and with categorical covariates few differ.
    distinct, where = np.unique(shifted, axis=1, return_inverse=True)
    log_share, *slopes = kernels.log_restricted_mean(*distinct)[:, where.ravel()]
    # Closer to 1 than this, the share is lost in its rounding.
    value = np.where(log_share > -1e-13, -np.inf, np.log(-log_share))
    return _risk(value, np.array(slopes) / log_share, lambda x: time * np.exp(-np.exp(x)))


def _risk(log_risk: Floats, gradient: Floats, from_log: Callable[[Floats], Floats]) -> Linked:
    """A risk on the log scale, which joins smoothly to the log of minus that where it is tiny.

    For q < 0, the log of an early risk is itself exponential in q. An interval that was symmetric
    in it would widen as the risk vanishes, until it held every value.
    """
    depth = np.maximum(-log_risk / _RARE, 1)

    def restore(x: Floats) -> Floats:
        return from_log(np.where(x < -_RARE, -_RARE * np.exp(-x / _RARE - 1), x))

    value = np.where(depth > 1, -_RARE * (1 + np.log(depth)), log_risk)
    return Linked(value, gradient / depth, restore)
