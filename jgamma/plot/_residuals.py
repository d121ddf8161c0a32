"""Checks on a model, from its quantile residuals."""

from typing import Any

import numpy as np
import scipy

from jgamma import survival
from jgamma._data import Column, read_count
from jgamma._numerics.arrays import Floats
from jgamma.plot._axes import BAND, DATA, GUIDE, Axes, axes


def autocorrelation(fit: Any, *, max_lag: int = 30, ax: "Axes | None" = None) -> Axes:
    """The autocorrelation of a fit's `residuals()`, or of a column of residuals.

    If they are independent, 95% of the lags fall within the band. Gaps are passed over.
    """
    values = _residuals(fit)
    lags = np.arange(1, min(read_count("max_lag", max_lag, 1), len(values) - 1) + 1)
    centred = np.nan_to_num(values - np.nanmean(values))
    products = scipy.signal.correlate(centred, centred)[len(values) - 1 :]
    reach, ax = scipy.stats.norm.ppf(0.975) / np.sqrt(np.isfinite(values).sum()), axes(ax)
    ax.axhspan(-reach, reach, color=DATA, **BAND)
    ax.bar(lags, products[lags] / products[0], width=0.4)
    ax.axhline(0, color=DATA, linewidth=0.8)
    ax.set(xlabel="lag", ylabel="autocorrelation of the residuals")
    return ax


def calibration(fit: Any, *, ax: "Axes | None" = None) -> Axes:
    """How often the data fall below each predicted quantile, by a fit's `residuals()`.

    A column of quantile residuals serves too. If the model is right the curve follows the diagonal,
    within the 95% band of Kolmogorov and Smirnov.
    """
    values = _residuals(fit)
    weights = fit._times.weights if isinstance(fit, survival.Fit) else np.ones(len(values))
    known, p = ~np.isnan(values), np.linspace(0, 1, 201)
    ranks = np.searchsorted(p, scipy.stats.norm.cdf(values[known]))
    below = np.bincount(ranks, weights[known], len(p)).cumsum() / weights[known].sum()
    # A weighted row has one residual however often it occurs, hence Kish's effective size.
    size = round(weights[known].sum() ** 2 / (weights[known] ** 2).sum())
    reach, ax = scipy.stats.kstwo.ppf(0.95, size), axes(ax)
    ax.fill_between(p, p - reach, p + reach, color=DATA, **BAND)
    ax.plot(p, p, **GUIDE)
    ax.plot(p, below)
    ax.set(
        xlabel="predicted probability", ylabel="share of the data below", xlim=(0, 1), ylim=(0, 1)
    )
    return ax


def _residuals(fit: Any) -> Floats:
    column = Column.read("residuals", fit.residuals() if hasattr(fit, "residuals") else fit)
    column.reject(np.isinf(column.values), "infinite", "set it to NaN to leave it out")
    if len(np.unique(column.values[~np.isnan(column.values)])) < 2:
        raise ValueError("residuals must hold at least two different values")
    return column.values
