"""A fitted distribution beside its data."""

from typing import Any

import jax
import numpy as np

from jgamma import mle
from jgamma._inputs import Floats
from jgamma.mle._families import FAMILIES
from jgamma.mle._fit import read_rows
from jgamma.plot._axes import DATA, GUIDE, Axes, axes, literal
from jgamma.plot._kaplan_meier import kaplan_meier

_MOST_POINTS = 2000


def density(
    fit: mle.Fit, x: Any, *, censored: Any = None, weights: Any = None, ax: "Axes | None" = None
) -> Axes:
    """The density from `mle.fit` over a histogram. Give the data as they were given to it.

    Under censoring, the bars hold the masses of the Kaplan-Meier estimate.
    """
    values, before, after = _steps(x, censored, weights)
    # A few far values would squeeze all the rest into one bar.
    end = values[min(int(np.searchsorted(after, 0.99)), len(values) - 1)]
    start = values[0] - 0.1 * (end - values[0]) if values[0] < end < 4 * values[0] else 0
    grid = np.linspace(start, end, 401)[1:]
    curve, ax = _evaluate(fit, "pdf", grid), axes(ax)
    edges = np.linspace(start, end, int(np.clip(2 * np.sqrt(len(values)), 6, 50))).tolist()
    heights = np.histogram(values, edges, weights=after - before)[0] / (edges[1] - start)
    ax.stairs(heights, edges, fill=True, color="0.8", label="data")
    ax.plot(grid, curve, label=fit.model)
    top = 1.1 * min(max(heights.max(), curve.max()), 2 * heights.max())
    ax.set(xlabel=literal(getattr(x, "name", None) or "x"), ylabel="density")
    ax.set(xlim=(start, end), ylim=(0, top))
    ax.legend()
    return ax


def qq(
    fit: mle.Fit, x: Any, *, censored: Any = None, weights: Any = None, ax: "Axes | None" = None
) -> Axes:
    """The data's quantiles against those from `mle.fit`, on log scales. See `density`."""
    values, before, after = _steps(x, censored, weights)
    # Of many values, keep both tails whole and thin the middle.
    shown = np.unique(
        np.rint((len(values) - 1) * np.sin(np.linspace(0, np.pi / 2, _MOST_POINTS)) ** 2)
    )
    rows = shown.astype(int) if len(values) > _MOST_POINTS else slice(None)
    fitted, ax = _evaluate(fit, "ppf", (before + after)[rows] / 2), axes(ax)
    ax.loglog(fitted, values[rows], ".", color=DATA)
    ax.plot(values[[0, -1]], values[[0, -1]], **GUIDE)
    ax.set(xlabel=f"quantile of {fit.model}", ylabel="quantile of the data")
    return ax


def _steps(x: Any, censored: Any, weights: Any) -> tuple[Floats, Floats, Floats]:
    """The distinct exact values, and the estimated CDF just before and after each."""
    exact, bounded = read_rows(x, censored, weights)
    time, counts = (np.concatenate(parts) for parts in zip(exact, bounded, strict=True))
    values, survival = kaplan_meier(time, np.arange(len(time)) < len(exact.x), 0 * time, counts)
    cdf, jumps = 1 - np.r_[1, survival], np.isin(values, exact.x)
    return values[jumps], cdf[:-1][jumps], cdf[1:][jumps]


def _evaluate(fit: mle.Fit, function: str, at: Floats) -> Floats:
    for family in FAMILIES:
        if family.name == getattr(fit, "model", None):
            with jax.enable_x64(True):
                return np.asarray(getattr(family.module, function)(at, *fit.params))
    raise TypeError("fit must come from mle.fit; for the fit of a Model, see plot.calibration")
