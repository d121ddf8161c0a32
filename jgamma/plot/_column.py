"""A fitted distribution beside its data."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma import mle
from jgamma._data import read_sample
from jgamma._numerics.arrays import Floats
from jgamma.mle._fit import ColumnFit
from jgamma.plot._axes import BAND, DATA, GUIDE, Axes, axes, fit_of, literal
from jgamma.plot._kaplan_meier import kaplan_meier

_MOST_POINTS = 2000


def density(
    fit: mle.Fit | mle.ColumnPosterior,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The density from `mle.fit` over a histogram. Give the data as they were given to it.

    Under censoring, the bars hold the masses of the Kaplan-Meier estimate. A posterior is drawn by
    its median, in a pointwise 95% band.
    """
    result, fit = fit, _checked(fit_of(fit))
    values, before, after = _steps(fit, x, censored, weights)
    # A few far values would squeeze all the rest into one bar.
    end = values[min(int(np.searchsorted(after, 0.99)), len(values) - 1)]
    start = values[0] - 0.1 * (end - values[0]) if values[0] < end < 4 * values[0] else 0
    if values[0] < 0:
        start = values[min(int(np.searchsorted(after, 0.01)), len(values) - 1)]
    if is_count := fit._family.support == "count":
        # Every bar holds as many counts, and is centred on them.
        start, width = max(np.floor(start), 0), np.ceil((end - start + 1) / 50)
        edges = (np.arange(start, end + width + 1, width) - 0.5).tolist()
        grid, start, end = np.unique(np.linspace(start, end, 400).round()), edges[0], edges[-1]
    else:
        edges = np.linspace(start, end, int(np.clip(2 * np.sqrt(len(values)), 6, 50))).tolist()
        grid = np.linspace(start, end, 401)[1:]
    (curve, *band), ax = _curve(result, fit._family.density, grid), axes(ax)
    heights = np.histogram(values, edges, weights=after - before)[0] / (edges[1] - start)
    ax.stairs(heights, edges, fill=True, color="0.8", label="data")
    colour = ax.plot(grid, curve, ".-" if is_count and width == 1 else "-", label=fit.model)[
        0
    ].get_color()
    if band:
        ax.fill_between(grid, band[0], band[1], color=colour, **BAND)
    top = 1.1 * min(max(heights.max(), curve.max()), 2 * heights.max())
    ax.set(
        xlabel=literal(getattr(x, "name", None) or "x"),
        ylabel="probability" if is_count else "density",
    )
    ax.set(xlim=(start, end), ylim=(0, top))
    ax.legend()
    return ax


def qq(
    fit: mle.Fit | mle.ColumnPosterior,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The data's quantiles against those from `mle.fit`, in logs for amounts. See `density`."""
    result, fit = fit, _checked(fit_of(fit))
    values, before, after = _steps(fit, x, censored, weights)
    # Of many values, keep both tails whole and thin the middle.
    shown = np.unique(
        np.rint((len(values) - 1) * np.sin(np.linspace(0, np.pi / 2, _MOST_POINTS)) ** 2)
    )
    rows = shown.astype(int) if len(values) > _MOST_POINTS else slice(None)
    (fitted, *band), ax = _curve(result, "ppf", (before + after)[rows] / 2), axes(ax)
    if band:
        ax.fill_betweenx(values[rows], band[0], band[1], color=DATA, **BAND)
    in_logs = values[0] > 0 and fit._family.support in ("positive", "nonzero")
    (ax.loglog if in_logs else ax.plot)(fitted, values[rows], ".", color=DATA)
    ax.plot(values[[0, -1]], values[[0, -1]], **GUIDE)
    ax.set(xlabel=f"quantile of {fit.model}", ylabel="quantile of the data")
    return ax


def _curve(result: Any, function: str, at: Floats) -> list[Floats]:
    """A function's values, and for a posterior the ends of their band."""
    if isinstance(result, ColumnFit):
        return [result._evaluate(function, at)]
    return list(result._predict(function, pd.Index(at), 0.95).to_numpy().T)


def _steps(fit: ColumnFit, x: Any, censored: Any, weights: Any) -> tuple[Floats, Floats, Floats]:
    """The distinct exact values, and the estimated CDF just before and after each."""
    time, upper, _, counts = read_sample(x, censored, weights, fit._family.support)
    values, survival = kaplan_meier(time, time == upper, np.full_like(time, -np.inf), counts)
    cdf, jumps = 1 - np.r_[1, survival], np.isin(values, time[(time == upper) & (counts > 0)])
    return values[jumps], cdf[:-1][jumps], cdf[1:][jumps]


def _checked(fit: mle.Fit) -> ColumnFit:
    if not isinstance(fit, ColumnFit):
        raise TypeError("fit must come from mle.fit; for the fit of a Model, see plot.calibration")
    return fit
