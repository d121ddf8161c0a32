"""Survival and hazard curves."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data import Table
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief
from jgamma.mle._empirical import from_enough_at_risk, kaplan_meier
from jgamma.plot._at_risk import RiskGroup, add_table, table_height
from jgamma.plot._axes import (
    BAND,
    DATA,
    Axes,
    axes,
    axes_size,
    band_name,
    check_kind,
    fit_of,
    require_matplotlib,
)
from jgamma.plot._layout import (
    BESIDE,
    LEGEND_PADDING,
    add_band_to_legend,
    add_legend,
    fit_inside,
    legend_label,
    make_room,
)
from jgamma.plot._text import list_height, wrap_list
from jgamma.survival import Fit, Posterior

_MOST_CURVES = 10
_KAPLAN_MEIER = "Kaplan-Meier"
# A legend goes within the axes if it has no more curves than this, in this share of their width.
_MOST_INSIDE, _LEGEND_SHARE = 3, 0.4
# In points: a new figure, without any table or legend beside it.
_WIDTH, _HEIGHT = 460.8, 288


class _FittedCurves(NamedTuple):
    """Curves on a grid of times.

    `values` has shape (curves, times, 3), for the estimate and its band. Each curve belongs to a
    group, which curves may share: `groups` has its name, and `rows` a mask of its fitted rows.
    """

    grid: Floats
    labels: list[str]
    values: Floats
    groups: list[str]
    rows: list[NDArray[np.bool_]]


def survival(
    fit: Fit | Posterior,
    data: Any = None,
    *,
    level: float = 0.95,
    at_risk: Any = True,
    ax: "Axes | None" = None,
) -> Axes:
    """Fitted survival curves over Kaplan-Meier estimates, with the numbers at risk below.

    Parameters
    ----------
    fit : survival.Fit or survival.Posterior
    data : DataFrame or dict of columns, optional
        A row for each curve. By default, each combination of the covariates, if there are few.
    level : float
        The confidence, or the posterior probability, of the pointwise bands.
    at_risk : bool or list of float
        Whether to give the numbers at risk, or the times at which to give them.
    ax : matplotlib.axes.Axes, optional

    Notes
    -----
    A curve's Kaplan-Meier estimate and numbers at risk come from the fitted rows that match it in
    every categorical covariate, and in every other that has at most ten distinct values. They are
    not adjusted for the remaining covariates.
    The number at risk at t is the weight of the rows that entered before t, or at 0, and left no
    sooner than t. Left- or interval-censored times have no Kaplan-Meier estimate, and count for as
    long as they are known to have lasted. With late entry the data do not show the survival up to
    the first entries, so the estimate starts on the fitted curve, once enough rows are at risk.
    """
    check_kind("fit", fit_of(fit), Fit, "survival.Model.fit")
    ticks = None if isinstance(at_risk, bool | np.bool_) else _read_ticks(at_risk)
    has_table = ticks is not None or bool(at_risk)
    curves = _curves(fit_of(fit), fit.survival, data, level)
    below = table_height(len(set(curves.groups))) if has_table else 0
    ax, labels, legend = _axes_for(curves, ax, below)
    times, groups, has_steps = fit_of(fit)._response, list[RiskGroup](), False
    for index, (name, rows) in enumerate(zip(curves.groups, curves.rows, strict=True)):
        colour = _draw_curve(ax, curves, index, labels[index])
        if rows.any() and all(name != group.name for group in groups):
            is_shared = curves.groups.count(name) > 1
            groups.append(RiskGroup(name, DATA if is_shared else colour, times.take(rows)))
            fitted = curves.values[np.equal(curves.groups, name), :, 0].mean(axis=0)
            has_steps |= _draw_kaplan_meier(ax, groups[-1], curves.grid, fitted)
    if has_steps and _KAPLAN_MEIER not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color=DATA, linewidth=0.7, label=_KAPLAN_MEIER)
    ax.set(xlabel="time", ylabel="survival", xlim=(0, curves.grid[-1]), ylim=(0, 1.02))
    if has_table and groups:
        add_table(ax, groups, ticks)
    return _finish(ax, band_name(fit, level), legend)


def hazard(
    fit: Fit | Posterior, data: Any = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> Axes:
    """Fitted hazards and their bands. The arguments are those of `survival`."""
    check_kind("fit", fit_of(fit), Fit, "survival.Model.fit")
    curves = _curves(fit_of(fit), fit.hazard, data, level)
    ax, labels, legend = _axes_for(curves, ax)
    for index, label in enumerate(labels):
        _draw_curve(ax, curves, index, label)
    # At the very start a hazard, or its band, can be unbounded.
    estimates, _, uppers = curves.values[:, len(curves.grid) // 20 :].T
    top = np.fmax(1.25 * estimates.max(), min(1.05 * uppers.max(), 3 * estimates.max()))
    ax.set(xlabel="time", ylabel="hazard", xlim=(0, curves.grid[-1]), ylim=(0, top))
    return _finish(ax, band_name(fit, level), legend)


def _read_ticks(at_risk: Any) -> Floats:
    try:
        ticks = np.unique(np.asarray(at_risk, float))
    except (TypeError, ValueError):
        ticks = np.empty(0)
    if not (len(ticks) and ticks[0] >= 0 and ticks[-1] < np.inf):
        raise ValueError(f"at_risk must be True, False or times from 0 on, but is {brief(at_risk)}")
    return ticks


def _curves(
    fit: Fit, predict: Callable[..., pd.DataFrame], data: Any, level: float
) -> _FittedCurves:
    fitted = fit._layout.covariates
    columns = {str(name): column for name, column in fitted.items()}
    if data is None:
        data = fitted.drop_duplicates().sort_values(list(columns)) if columns else fitted[:1]
    table, bounds = Table(data), np.array(fit._response.take(fit._response.weights > 0)[:2])
    if not 0 < len(table) <= _MOST_CURVES:
        raise ValueError(
            f"there would be {len(table)} curves; give data, with the columns "
            f"{brief(list(columns))} and a row for each of 1 to {_MOST_CURVES} curves"
        )
    grid = np.linspace(0, bounds[np.isfinite(bounds)].max(), 301)[1:]
    values = predict(grid, data, level).to_numpy().reshape(len(table), len(grid), 3)
    new = {name: table.series("covariate", name).tolist() for name in columns}
    differing = [name for name in new if len(set(new[name])) > 1]
    discrete = [
        n for n, c in columns.items() if c.dtype == "category" or c.nunique() <= _MOST_CURVES
    ]

    def label(row: int, names: list[str]) -> str:
        return ", ".join(f"{name}={_short(new[name][row])}" for name in names)

    rows, counted = range(len(table)), (fit._response.weights > 0) & ~_after_an_event(fit)
    grouping = [name for name in discrete if name in differing] or discrete
    return _FittedCurves(
        grid,
        [label(row, differing) or fit.family for row in rows],
        values,
        [label(row, grouping) or "all" for row in rows],
        [
            np.all([counted, *(fitted[n].to_numpy() == new[n][row] for n in discrete)], 0)
            for row in rows
        ],
    )


def _after_an_event(fit: Any) -> Any:
    """Which rows continue a cluster after its first event. The curves are for that first one."""
    (lower, upper, entry, _), blocks = fit._response, fit._layout.blocks
    if not blocks.has_frailty:
        return np.False_
    events = pd.Series(np.where(lower == upper, lower, np.inf))
    first = events.groupby(blocks.groups[0].codes).transform("min").to_numpy()
    return fit._continues & (entry >= first * (1 - 1e-9))


def _axes_for(
    curves: _FittedCurves, ax: "Axes | None", below: float = 0
) -> tuple[Axes, list[str], dict[str, Any]]:
    """The axes, the curves' labels and the legend's options. Many or long labels go beside.

    A new figure has room for that legend, and for a table that is `below` points high.
    """
    require_matplotlib()
    width, height = (_WIDTH, math.inf) if ax is None else axes_size(ax)
    if fit_inside(curves.labels, _MOST_INSIDE, _LEGEND_SHARE * width):
        return axes(ax, _WIDTH / 72, (_HEIGHT + below) / 72), curves.labels, {}
    others = list_height([_KAPLAN_MEIER, "band"])
    labels, size = wrap_list(curves.labels, _LEGEND_SHARE * width - LEGEND_PADDING, height - others)
    height = max(_HEIGHT, list_height(labels) + others + 50)
    ax = axes(ax, (1 + _LEGEND_SHARE) * _WIDTH / 72, (height + below) / 72)
    return ax, labels, BESIDE | {"fontsize": size}


def _draw_curve(ax: Axes, curves: _FittedCurves, index: int, label: str) -> Any:
    """Draw one curve with its band, and return its colour."""
    estimate, lower, upper = curves.values[index].T
    colour = ax.plot(curves.grid, estimate, label=legend_label(label))[0].get_color()
    # Many bands at full strength would hide the curves.
    alpha = BAND["alpha"] * min(_MOST_INSIDE / len(curves.labels), 1)
    ax.fill_between(curves.grid, lower, upper, color=colour, **BAND | {"alpha": alpha})
    return colour


def _draw_kaplan_meier(ax: Axes, group: RiskGroup, grid: Floats, fitted: Floats) -> bool:
    """Draw the group's estimate, starting on its fitted curve. Return False if it has none."""
    start, (lower, upper, entries, weights) = from_enough_at_risk(group.times)
    event = lower == upper
    if not ((event | (upper == np.inf)).all() and event.any()):
        return False
    at, values = kaplan_meier(lower, event, entries, weights)
    values = np.r_[1, values] * np.interp(start, np.r_[0, grid], np.r_[1, fitted])
    ax.step(np.r_[start, at], values, where="post", color=group.colour, linewidth=0.7)
    return True


def _finish(ax: Axes, band: str, legend: dict[str, Any]) -> Axes:
    add_band_to_legend(ax, band)
    add_legend(ax, **legend)
    make_room(ax)
    return ax


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
