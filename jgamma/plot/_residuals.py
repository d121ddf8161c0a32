"""Checks on a model, from its quantile residuals."""

from typing import Any

import numpy as np
import scipy

from jgamma import glm
from jgamma._data import Column, check_aligned, read_count
from jgamma._formula_fit import RegressionFit
from jgamma._numerics.arrays import Floats
from jgamma.plot._axes import BAND, DATA, GUIDE, Axes, axes, axes_size, check_kind, name_of
from jgamma.plot._layout import add_legend_on_top, label_axis
from jgamma.plot._ticks import label_logs

_MOST_POINTS = 5000


def autocorrelation(fit: Any, *, max_lag: int = 30, ax: "Axes | None" = None) -> Axes:
    """The autocorrelation of a fit's `residuals()`, or of a column of residuals.

    If they are independent, 95% of the lags fall within the band. Missing values are skipped.
    """
    values = _residuals(fit)
    lags = np.arange(1, min(read_count("max_lag", max_lag, 1), len(values) - 1) + 1)
    centred = np.nan_to_num(values - np.nanmean(values))
    products = scipy.signal.correlate(centred, centred)[len(values) - 1 :]
    half_width, ax = scipy.stats.norm.ppf(0.975) / np.sqrt(np.isfinite(values).sum()), axes(ax)
    ax.axhspan(-half_width, half_width, color=DATA, label="95% band, if independent", **BAND)
    ax.bar(lags, products[lags] / products[0], width=0.4)
    ax.axhline(0, color=DATA, linewidth=0.8)
    ax.set(xlabel="lag", ylabel="autocorrelation of the residuals")
    ax.locator_params(axis="x", integer=True)
    add_legend_on_top(ax)
    return ax


def calibration(fit: Any, *, ax: "Axes | None" = None) -> Axes:
    """How often the data fall below each predicted quantile, by a fit's `residuals()`.

    `fit` may also be a column of quantile residuals. If the model is right, the curve follows the
    diagonal, within the 95% Kolmogorov-Smirnov band.
    """
    values = _residuals(fit)
    weights = fit._response.weights if isinstance(fit, RegressionFit) else np.ones(len(values))
    known, p = ~np.isnan(values), np.linspace(0, 1, 201)
    ranks = np.searchsorted(p, scipy.stats.norm.cdf(values[known]))
    below = np.bincount(ranks, weights[known], len(p)).cumsum() / weights[known].sum()
    # A weighted row has one residual however often it occurs, hence Kish's effective size.
    size = round(weights[known].sum() ** 2 / (weights[known] ** 2).sum())
    half_width, ax = scipy.stats.kstwo.ppf(0.95, size), axes(ax)
    ax.fill_between(
        p,
        p - half_width,
        p + half_width,
        color=DATA,
        label="95% band, if the model is right",
        **BAND,
    )
    ax.plot(p, p, **GUIDE)
    ax.plot(p, below)
    ax.set(
        xlabel="predicted probability", ylabel="share of the data below", xlim=(0, 1), ylim=(0, 1)
    )
    ax.legend(loc="upper left")
    return ax


def residuals(fit: glm.Fit, against: Any = None, *, ax: "Axes | None" = None) -> Axes:
    """A regression's quantile residuals against its fitted means, or a column of numbers.

    The lines join the 10%, 50% and 90% points of the residuals in bins. If the model is right they
    follow the dashed levels; a trend calls for a term in `mean`, and a fan for one in `sigma`.
    """
    check_kind("fit", fit, glm.Fit, "glm.Model.fit")
    values, rows = _residuals(fit), fit._fitted_rows
    means = fit._layout.family.mean(fit._eta(rows)) + np.zeros(len(values))
    if isinstance(against, str):
        against = fit._source_column("against", against).rename(against)
    column = Column.read("against", means if against is None else against)
    check_aligned(Column("the fitted data", values, rows.labels), column)
    used = np.flatnonzero(fit._response.weights > 0)
    x, values, weights, ax = (
        column.finite()[used],
        values[used],
        fit._response.weights[used],
        axes(ax),
    )
    shown = slice(None, None, 1 + len(x) // _MOST_POINTS)
    ax.plot(x[shown], values[shown], ".", color="0.6", markersize=3, alpha=0.6)
    edges = np.unique(
        np.quantile(x, np.linspace(0, 1, np.clip(len(x) // 50, 1, 12) + 1)[:-1], method="lower")
    )
    bins, p = np.searchsorted(edges, x, "right") - 1, [0.1, 0.5, 0.9]
    groups = [bins == i for i in range(len(edges))]
    points = [np.quantile(values[g], p, weights=weights[g], method="inverted_cdf") for g in groups]
    lines = ax.plot([np.median(x[g]) for g in groups], points, "o-", color="C0", markersize=3)
    for height in scipy.special.ndtri(p):
        ax.axhline(height, **GUIDE)
    lines[0].set_label("10%, 50% and 90% points")
    ax.lines[-1].set_label("if the model is right")
    if against is None and x.max() > 10 * x.min() > 0:
        ax.set_xscale("log")
        label_logs(ax.xaxis)
    ax.set_ylabel("quantile residual")
    label_axis(ax.xaxis, "fitted mean" if against is None else name_of(against, "x"))
    add_legend_on_top(ax, ncols=2 if axes_size(ax)[0] > 300 else 1)
    return ax


def _residuals(fit: Any) -> Floats:
    column = Column.read("residuals", fit.residuals() if hasattr(fit, "residuals") else fit)
    column.reject(np.isinf(column.values), "infinite", "set it to NaN to leave it out")
    if len(np.unique(column.values[~np.isnan(column.values)])) < 2:
        raise ValueError("residuals must hold at least two different values")
    return column.values
