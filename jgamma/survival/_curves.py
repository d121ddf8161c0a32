"""What is predicted. Each is found on a scale without bounds, where its interval is symmetric.

Each function takes (mu, log sigma, q) as rows, and a time or a probability for each column.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jgamma._inputs import Floats
from jgamma.survival import _kernels
from jgamma.survival._terms import log_tail, standardized

_TINY = np.finfo(float).tiny


class Linked(NamedTuple):
    """A value on the unbounded scale, its slopes in the three parameters, and the way back."""

    value: Floats
    gradient: Floats
    restore: Callable[[Floats], Floats]


def cumulative_hazard(params: Floats, time: Floats) -> Linked:
    """On the log scale."""
    log_sf, gradient, _ = log_tail(params, np.log(np.maximum(time, _TINY)), True)
    return Linked(np.where(time > 0, np.log(-log_sf), -np.inf), gradient / log_sf, np.exp)


def survival(params: Floats, time: Floats) -> Linked:
    """On the scale of the log cumulative hazard."""
    return cumulative_hazard(params, time)._replace(restore=lambda x: np.exp(-np.exp(x)))


def hazard(params: Floats, time: Floats) -> Linked:
    """On the log scale."""
    _, log_sigma, q = params
    log_time = np.log(np.maximum(time, _TINY))
    w = standardized(params, log_time)
    value, in_w, in_q = _kernels.log_hazard(q, w)
    # The hazard starts as time^(1/(q sigma) - 1), or at 0 if q <= 0.
    power = np.where(time > 0, 0, 1 - q * np.exp(log_sigma))
    value = np.where(power == 0, value - log_sigma - log_time, -power * np.inf)
    return Linked(value, np.array([-in_w * np.exp(-log_sigma), -in_w * w - 1, in_q]), np.exp)


def quantile(params: Floats, p: Floats) -> Linked:
    """On the log scale."""
    (mu, log_sigma, q), inside = params, (p > 0) & (p < 1)
    (w,) = _kernels.quantile(q, np.log(np.where(inside, p, 0.5)), False)
    tail, sigma = _kernels.log_tail(q, w, p > 0.5), np.exp(log_sigma)
    value = np.where(inside, mu + sigma * w, (p - 0.5) * np.inf)
    return Linked(value, np.array([np.ones_like(w), sigma * w, -sigma * tail.q / tail.w]), np.exp)


def mean(params: Floats, _: Floats) -> Linked:
    """On the log scale. It is infinite for sigma q <= -1, and no interval can be given."""
    mu, log_sigma, q = params
    finite = np.exp(log_sigma) * q > -1
    value, *slopes = _kernels.log_mean(log_sigma, np.where(finite, q, 0))
    return Linked(
        np.where(finite, mu + value, np.inf), np.array([np.ones_like(mu), *slopes]), np.exp
    )


def restricted_mean(params: Floats, time: Floats) -> Linked:
    """On the scale of log(-log(its share of the time))."""
    shifted = np.array([params[0] - np.log(np.where(time > 0, time, 1)), *params[1:]])
    # Each takes a quadrature, and with categorical covariates few differ.
    distinct, where = np.unique(shifted, axis=1, return_inverse=True)
    log_share, *slopes = _kernels.log_restricted_mean(*distinct)[:, where.ravel()]
    # Closer to 1 than this, the share is lost in its rounding.
    value = np.where(log_share > -1e-13, -np.inf, np.log(-log_share))
    return Linked(value, np.array(slopes) / log_share, lambda x: time * np.exp(-np.exp(x)))
