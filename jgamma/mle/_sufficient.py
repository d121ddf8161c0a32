"""Fitting many gammas or log-normals at once, from the two means that are sufficient for each."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jgamma import stats
from jgamma._data import RESIDUE
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Indices, Quadratic, newton_each, quadratic
from jgamma._regression import gamma_log_density, gamma_shape, log_peak, variables
from jgamma.mle._family import ColumnFamily

_EPS = float(np.finfo(float).eps)


def fit_by_means(
    family: ColumnFamily, x: Floats, fixed: Mapping[str, float], zero_mass: bool
) -> tuple[Any, Floats, Floats, Any] | None:
    """Which rows of x were fitted; their parameters, log-likelihoods, and zeros and other values.

    A series with an invalid value, a rounding residue or no variation is left out.
    """
    is_gamma = family.module in (stats.gamma, stats.meangamma) and not fixed
    if not (is_gamma or fixed == {"q": 0}) or not x.size:
        return None
    x = np.ascontiguousarray(x.T)  # so that each sum runs over all the series at once
    is_positive: Any = True
    is_regular: Any = True
    count, zeros = np.full(x.shape[1], len(x)), np.zeros(x.shape[1])
    if not x.min() >= np.finfo(float).tiny:
        is_positive = x >= np.finfo(float).tiny
        count, zeros = is_positive.sum(axis=0), (x == 0).sum(axis=0)
        is_regular = count + zeros * zero_mass + np.isnan(x).sum(axis=0) == len(x)
    mean = x.sum(axis=0, where=is_positive) / count
    ratio = x / mean if is_positive is True else np.where(is_positive, x / mean, 1)
    logs = np.log(ratio)
    mean_log = logs.sum(axis=0) / count
    is_regular &= logs.min(axis=0) - logs.max(axis=0) > np.log(RESIDUE)
    if is_gamma:
        ratio -= 1
        spread = np.subtract(ratio, logs, ratio).sum(axis=0) / count
    else:
        logs -= mean_log
        spread = np.square(logs, logs).sum(axis=0, where=is_positive) / count
    is_regular &= (spread > 1e-20) & (spread < np.inf)
    count, zeros, mean, mean_log, spread = (
        column[is_regular] for column in (count, zeros, mean, mean_log, spread)
    )
    if is_gamma:
        log_sigma, loss = _gamma_log_sigma(spread)
        params = family.transform({})(np.array([np.log(mean), log_sigma]))
    else:
        params = np.array([np.log(mean) + mean_log, np.sqrt(spread), 0 * mean])
        loss = (np.log(2 * np.pi * spread) + 1) / 2
    is_regular[is_regular] = is_found = np.isfinite(loss + params.sum(axis=0))
    total = -count * (loss + np.log(mean) + mean_log)
    return is_regular, params[:, is_found], total[is_found], (zeros[is_found], count[is_found])


def _gamma_log_sigma(deviance: Floats) -> tuple[Floats, Floats]:
    """The estimates for these mean deviances, and the mean losses of the logs; NaN if none."""

    def expand(theta: Floats, rows: Indices) -> Quadratic:
        dual = gamma_log_density(variables({0: theta[:, 0]}, order=2)[0], deviance[rows])
        gradient, hessian = -dual.first[0][:, None], -dual.second[0, 0][:, None, None]
        return quadratic(theta, Derivatives(-dual.value, gradient, hessian), _EPS)

    ends = newton_each(expand, -_starting_log_shapes(deviance)[:, None] / 2, _EPS)
    return ends.theta[:, 0], np.where(ends.converged, ends.loss, np.nan)


def _starting_log_shapes(deviance: Floats) -> Floats:
    """Minka's approximation, corrected by interpolation so that most series need no step."""
    rough = np.log(gamma_shape(deviance))
    exact = np.linspace(rough.min(initial=0) - 0.1, rough.max(initial=0) + 0.1, 1024)
    at = np.log(gamma_shape(log_peak(np.exp(exact))[1]))
    return rough + np.interp(rough, at, exact - at)
