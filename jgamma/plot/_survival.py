"""Survival and hazard curves."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data import Table
from jgamma.mle._empirical import kaplan_meier
from jgamma.plot._axes import BAND, DATA, Axes, axes, check_kind, fit_of, literal
from jgamma.survival import Fit, Posterior

_MOST_CURVES = 10


def survival(
    fit: Fit | Posterior, data: Any = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> Axes:
    """The axes, with fitted survival curves and their bands over Kaplan-Meier estimates.

    Parameters
    ----------
    fit : survival.Fit or survival.Posterior
    data : DataFrame or dict of columns, optional
        A row for each curve. By default, each combination of the covariates, if there are few.
    level : float
        The confidence, or the posterior probability, of the pointwise bands.
    ax : matplotlib.axes.Axes, optional

    Notes
    -----
    A curve's Kaplan-Meier estimate is of the fitted rows that share its categories, and its values
    of any covariate that has few; it is not adjusted for the others. There is none for left- or
    interval-censored times.
    """
    check_kind("fit", fit_of(fit), Fit, "survival.Model.fit")
    ax, times = axes(ax), fit_of(fit)._times
    event, stepped = times.lower == times.upper, False
    for colour, rows in _draw(fit_of(fit), fit.survival, data, level, ax):
        if (event | (times.upper == np.inf))[rows].all() and event[rows].any():
            at, values = kaplan_meier(times.lower[rows], event[rows], *times.take(rows)[2:])
            ax.step(np.r_[0, at], np.r_[1, values], where="post", color=colour, linewidth=0.7)
            stepped = True
    if stepped:
        ax.plot([], [], color=DATA, linewidth=0.7, label="Kaplan-Meier")
    ax.set(ylabel="survival", ylim=(0, 1.02))
    ax.legend()
    return ax


def hazard(
    fit: Fit | Posterior, data: Any = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> Axes:
    """The axes, with fitted hazards and their bands. The arguments are those of `survival`."""
    check_kind("fit", fit_of(fit), Fit, "survival.Model.fit")
    ax = axes(ax)
    list(_draw(fit_of(fit), fit.hazard, data, level, ax))
    ax.set_ylabel("hazard")
    ax.legend()
    return ax


def _draw(
    fit: Fit, predict: Callable[..., pd.DataFrame], data: Any, level: float, ax: Axes
) -> Iterator[tuple[Any, NDArray[np.bool_]]]:
    """Each curve's colour and the fitted rows that are like it, after drawing it."""
    columns = {str(name): c for design in fit._layout.designs for name, c in design.source.items()}
    fitted = pd.DataFrame(columns, range(len(fit._fitted.labels)))
    if data is None:
        data = fitted.drop_duplicates().sort_values(list(columns)) if columns else fitted[:1]
    table, bounds = Table(data), np.array(fit._times.take(fit._times.weights > 0)[:2])
    if not 0 < len(table) <= _MOST_CURVES:
        raise ValueError(
            f"there would be {len(table)} curves; give data, with the columns {list(columns)} and "
            f"a row for each of 1 to {_MOST_CURVES} curves"
        )
    grid = np.linspace(0, bounds[np.isfinite(bounds)].max(), 301)[1:]
    curves = predict(grid, data, level).to_numpy().reshape(len(table), len(grid), 3)
    new = {name: table.series("covariate", name).tolist() for name in columns}
    differing = [name for name in new if len(set(new[name])) > 1]
    few = [n for n, c in columns.items() if c.dtype == "category" or c.nunique() <= _MOST_CURVES]
    for row, (estimate, lower, upper) in enumerate(curves.swapaxes(1, 2)):
        label = ", ".join(f"{name}={_short(new[name][row])}" for name in differing)
        colour = ax.plot(grid, estimate, label=literal(label or fit.family))[0].get_color()
        ax.fill_between(grid, lower, upper, color=colour, **BAND)
        alike = [fitted[name].to_numpy() == new[name][row] for name in few]
        yield colour, np.all([fit._times.weights > 0, *alike], axis=0)
    # At the very start a hazard, or its band, can be unbounded.
    estimates, _, uppers = curves[:, len(grid) // 20 :].T
    top = np.fmax(1.25 * estimates.max(), min(1.05 * uppers.max(), 3 * estimates.max()))
    ax.set(xlabel="time", xlim=(0, grid[-1]), ylim=(0, top))


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
