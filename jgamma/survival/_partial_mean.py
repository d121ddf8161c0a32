"""The partial mean E[T; T <= t], without a quadrature of the survival.

If the mean is finite, this is E[T] P[T* <= t], where the size-biased T* has a density proportional
to t f(t) and is again a generalized gamma. Otherwise it is an incomplete gamma function of a
negative shape. As in `_lifetimes`, a result's first axis holds a value and then its gradient.
"""

from collections.abc import Callable

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels, standardized

# Below this value of sigma q, the mean is too near its pole at -1 to be a factor.
HEAVY = -0.95
# The integrand is cut off where it has fallen by about exp(-_DEPTH).
_DEPTH = 42.0
# The panels, by their distance from the cut-off. They narrow where the integrand is steep.
_PANELS = ((5.0, 0.0), (16.0, 5.0), (48.0, 16.0), (np.inf, 48.0))
_ORDER = 24


def size_biased(params: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The parameters of T*, and a function that turns a gradient in those into one in T's.

    With v = sigma q, they are mu + sigma^2 log1p(v) / v, log sigma - log1p(v) / 2 and q / sqrt(1 +
    v). Where the mean is infinite there is no T*, and they are only placeholders.
    """
    mu, log_sigma, q = params
    sigma = np.exp(log_sigma)
    v = np.where(sigma * q > -1, sigma * q, 0)
    ratio = np.where(v == 0, 1, np.log1p(v) / v)
    series = -1 / 2 + v * (2 / 3 + v * (-3 / 4 + v * 4 / 5))
    d_ratio = np.where(np.abs(v) < 1e-3, series, (1 / (1 + v) - ratio) / v)
    shrink = 1 / np.sqrt(1 + v)

    def chain_rule(with_gradient: Floats) -> Floats:
        value, d_dmu, d_dlog_sigma, d_dq = with_gradient
        d_dv = d_dmu * sigma**2 * d_ratio - (d_dlog_sigma + d_dq * q * shrink) / (2 * (1 + v))
        d_dlog_sigma = d_dlog_sigma + 2 * d_dmu * sigma**2 * ratio + d_dv * v
        return np.array([value, d_dmu, d_dlog_sigma, d_dq * shrink + d_dv * sigma])

    return np.array([mu + sigma**2 * ratio, log_sigma - np.log1p(v) / 2, q * shrink]), chain_rule


def heavy_partial_mean(params: Floats, time: Floats) -> Floats:
    """E[T; T <= time] and its gradient, for columns with sigma q below `HEAVY`.

    With W's density f, it is time f(w)/|q| times the integral of exp(a y - x expm1(y)) over y > 0,
    where a = (1 + sigma q)/q^2 and x = exp(q w)/q^2.
    """
    (_, log_sigma, q), w = params, standardized(params, np.log(time))
    sigma, density = np.exp(log_sigma), kernels.log_density(q, w)
    a, log_x = (1 + sigma * q) / q**2, q * w - np.log(q**2)
    total, d_da, d_dlog_x = _log_integral(a, log_x)
    d_dw = density.w + d_dlog_x * q
    d_dq = density.q - 1 / q - d_da * (2 + sigma * q) / q**3 + d_dlog_x * (w - 2 / q)
    value = time * np.exp(density.value + total) / -q
    with_gradient = np.array([np.ones_like(w), -d_dw / sigma, d_da * sigma / q - d_dw * w, d_dq])
    return np.where(value > 0, value * with_gradient, 0)


def _log_integral(a: Floats, log_x: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of that integral, and its derivatives in a and in log x, by Gauss-Legendre."""
    end = np.logaddexp(0, np.log(_DEPTH + 4 * np.maximum(a, 0)) - log_x)
    end = np.minimum(end, np.where(a < 0, -_DEPTH / a, np.inf))
    nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
    sums = np.zeros((3, len(a)))
    for far, near in _PANELS:
        rows = np.flatnonzero(end > near)
        left, shape, log_rate = np.maximum(end[rows] - far, 0), a[rows], log_x[rows]
        half, part = (end[rows] - near - left) / 2, np.zeros((3, len(rows)))
        for node, weight in zip(nodes, weights, strict=True):
            y = left + half * (1 + node)
            fall = np.exp(log_rate + y) * np.expm1(-y)
            term = weight * np.exp(shape * y + fall)
            part += term, term * y, term * fall
        sums[:, rows] += half * part
    return np.log(sums[0]), sums[1] / sums[0], sums[2] / sums[0]
