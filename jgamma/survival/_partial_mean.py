"""The partial mean E[T; T <= t], without a quadrature of the survival.

If the mean is finite, this is E[T] P[T* <= t], where the size-biased T* has a density proportional
to t f(t) and is again a generalized gamma. Otherwise it is an incomplete gamma function of a
negative shape.
"""

from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression import Eta, GeneralizedGamma, chain, standard_log_density, value_of

# Below this value of sigma q, the mean is too near its pole at -1 to be a factor.
HEAVY = -0.95
# The integrand is cut off where it has fallen by about exp(-_DEPTH).
_DEPTH = 42.0
# The panels, by their distance from the cut-off. They narrow where the integrand is steep.
_PANELS = ((5.0, 0.0), (16.0, 5.0), (48.0, 16.0), (np.inf, 48.0))
_ORDER = 24


def size_biased(mu: Any, log_sigma: Any, q: Any) -> Eta:
    """The predictors of T*. Where the mean is infinite there is none, and they are placeholders."""
    v = np.exp(log_sigma) * q
    v = np.where(v > -1, v, 0)
    series = 1 - v * (1 / 2 - v * (1 / 3 - v * (1 / 4 - v * (1 / 5 - v / 6))))
    ratio, half = np.where(v * v < 1e-6, series, np.log1p(v) / v), np.log1p(v) / 2
    return {
        "mu": mu + np.exp(2 * log_sigma) * ratio,
        "sigma": log_sigma - half,
        "q": q * np.exp(-half),
    }


def heavy_partial_mean(family: GeneralizedGamma, eta: Eta, time: Floats) -> Any:
    """E[T; T <= time] where sigma q is below `HEAVY`, and otherwise 0.

    With W's density f, it is time f(w)/|q| times the integral of exp(a y - x expm1(y)) over y > 0,
    where a = (1 + sigma q)/q^2 and x = exp(q w)/q^2.
    """
    (_, log_sigma, q), w = family.unpack(eta), family.standardized(np.log(time), eta)
    a, log_x = (1 + np.exp(log_sigma) * q) / (q * q), q * w - np.log(q * q)
    wanted, *columns = np.broadcast_arrays(
        (np.exp(log_sigma) * q < HEAVY) & (time > 0), *map(value_of, (a, log_x))
    )
    integral = np.zeros((3, *wanted.shape))
    integral[:, wanted] = _log_integral(*(column[wanted] for column in columns))
    log = standard_log_density(q, w) + chain(integral[0], [a, log_x], list(integral[1:]))
    return np.where(wanted, time * np.exp(log) / -q, 0)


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
