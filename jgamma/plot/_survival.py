"""Survival and hazard curves."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data import Table
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief
from jgamma.mle._empirical import from_enough_at_risk, kaplan_meier
from jgamma.plot._at_risk import Group, add_table, table_height
from jgamma.plot._axes import (
    BAND,
    DATA,
    Axes,
    axes,
    band_name,
    check_kind,
    fit_of,
    make_room,
    require_matplotlib,
    room,
)
from jgamma.plot._legend import (
    add_band_key,
    are_brief,
    entry,
    legend_beside,
    legend_height,
    legend_inside,
    legend_size,
)
from jgamma.survival import Fit, Posterior

_MOST_CURVES = 10
_STEPS = "Kaplan-Meier"
# A legend goes within the axes if it has no more curves than this, in this share of their width.
_MOST_INSIDE, _INSIDE_SHARE = 3, 0.4
# In inches: a new figure, and the legend that may be added beside it.
_WIDTH, _HEIGHT, _LEGEND = 6.4, 4.0, 3.0


class _Curves(NamedTuple):
    """The times, and for each curve its label, its estimates and bounds, and the rows like it."""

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
    """The axes, with fitted survival over Kaplan-Meier estimates, and the numbers at risk below.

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
    A curve's Kaplan-Meier estimate and numbers at risk are of the fitted rows that share its
    categories, and its values of any covariate that has few; they are not adjusted for the others.
    The number at risk at t is the weight of the rows that entered before t, or at 0, and left no
    sooner than t. Left- or interval-censored times have no Kaplan-Meier estimate, and count for as
    long as they are known to have lasted. With late entry the data do not show the survival up to
    the first entries, so the estimate starts on the fitted curve, once enough rows are at risk.
    """
    check_kind("fit", fit_of(fit), Fit, "survival.Model.fit")
    ticks = None if isinstance(at_risk, bool | np.bool_) else _read_ticks(at_risk)
    has_table = ticks is not None or bool(at_risk)
    curves = _curves(fit_of(fit), fit.survival, data, level)
    ax, beside = _axes_for(curves, ax, table_height(len(set(curves.groups))) if has_table else 0)
    times, groups, stepped = fit_of(fit)._times, list[Group](), False
    for name, rows, colour in zip(curves.groups, curves.rows, _draw(ax, curves), strict=True):
        if rows.any() and all(name != group.name for group in groups):
            is_shared = curves.groups.count(name) > 1
            groups.append(Group(name, DATA if is_shared else colour, times.take(rows)))
            fitted = curves.values[np.equal(curves.groups, name), :, 0].mean(axis=0)
            stepped |= _draw_kaplan_meier(ax, groups[-1], curves.grid, fitted)
    if stepped and _STEPS not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color=DATA, linewidth=0.7, label=_STEPS)
    ax.set(ylabel="survival", ylim=(0, 1.02))
    left, below = add_table(ax, groups, ticks) if has_table and groups else (0, 0)
    _add_legend(ax, band_name(fit, level), beside, left, below)
    return ax


def hazard(
    fit: Fit | Posterior, data: Any = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> Axes:
    """The axes, with fitted hazards and their bands. The arguments are those of `survival`."""
    check_kind("fit", fit_of(fit), Fit, "survival.Model.fit")
    curves = _curves(fit_of(fit), fit.hazard, data, level)
    ax, beside = _axes_for(curves, ax)
    list(_draw(ax, curves))
    # At the very start a hazard, or its band, can be unbounded.
    estimates, _, uppers = curves.values[:, len(curves.grid) // 20 :].T
    top = np.fmax(1.25 * estimates.max(), min(1.05 * uppers.max(), 3 * estimates.max()))
    ax.set(ylabel="hazard", ylim=(0, top))
    _add_legend(ax, band_name(fit, level), beside)
    return ax


def _read_ticks(at_risk: Any) -> Floats:
    try:
        ticks = np.unique(np.asarray(at_risk, float))
    except (TypeError, ValueError):
        ticks = np.empty(0)
    if not (len(ticks) and ticks[0] >= 0 and ticks[-1] < np.inf):
        raise ValueError(f"at_risk must be True, False or times from 0 on, but is {brief(at_risk)}")
    return ticks


def _curves(fit: Fit, predict: Callable[..., pd.DataFrame], data: Any, level: float) -> _Curves:
    columns = {str(name): c for design in fit._layout.designs for name, c in design.source.items()}
    fitted = pd.DataFrame(columns, range(len(fit._fitted.labels)))
    if data is None:
        data = fitted.drop_duplicates().sort_values(list(columns)) if columns else fitted[:1]
    table, bounds = Table(data), np.array(fit._times.take(fit._times.weights > 0)[:2])
    if not 0 < len(table) <= _MOST_CURVES:
        raise ValueError(
            f"there would be {len(table)} curves; give data, with the columns "
            f"{brief(list(columns))} and a row for each of 1 to {_MOST_CURVES} curves"
        )
    grid = np.linspace(0, bounds[np.isfinite(bounds)].max(), 301)[1:]
    values = predict(grid, data, level).to_numpy().reshape(len(table), len(grid), 3)
    new = {name: table.series("covariate", name).tolist() for name in columns}
    differing = [name for name in new if len(set(new[name])) > 1]
    few = [n for n, c in columns.items() if c.dtype == "category" or c.nunique() <= _MOST_CURVES]

    def label(row: int, names: list[str]) -> str:
        return ", ".join(f"{name}={_short(new[name][row])}" for name in names)

    rows, counted = range(len(table)), fit._times.weights > 0
    grouping = [name for name in few if name in differing] or few
    return _Curves(
        grid,
        [label(row, differing) or fit.family for row in rows],
        values,
        [label(row, grouping) or "all" for row in rows],
        [np.all([counted, *(fitted[n].to_numpy() == new[n][row] for n in few)], 0) for row in rows],
    )


def _axes_for(curves: _Curves, ax: "Axes | None", below: float = 0) -> tuple[Axes, bool]:
    """The axes, and whether their legend must go beside them. A new figure has room for it all."""
    require_matplotlib()
    width = 72 * _WIDTH if ax is None else room(ax)[0]
    if are_brief(curves.labels, _MOST_INSIDE, _INSIDE_SHARE * width):
        return axes(ax, _WIDTH, _HEIGHT + below / 72), False
    legend = legend_height([*curves.labels, _STEPS, "band"], 72 * _LEGEND) / 72
    return axes(ax, _WIDTH + _LEGEND, max(_HEIGHT, legend + 0.7) + below / 72), True


def _draw(ax: Axes, curves: _Curves) -> Iterator[Any]:
    """The colour of each curve, after drawing it with its band."""
    # Many bands at full strength would hide the curves.
    band = BAND | {"alpha": BAND["alpha"] * min(_MOST_INSIDE / len(curves.labels), 1)}
    ax.set(xlabel="time", xlim=(0, curves.grid[-1]))
    for label, (estimate, lower, upper) in zip(curves.labels, curves.values.mT, strict=True):
        colour = ax.plot(curves.grid, estimate, label=entry(label))[0].get_color()
        ax.fill_between(curves.grid, lower, upper, color=colour, **band)
        yield colour


def _draw_kaplan_meier(ax: Axes, group: Group, grid: Floats, fitted: Floats) -> bool:
    """Whether the group has an estimate, after drawing it from a point of its fitted curve."""
    start, (lower, upper, entries, weights) = from_enough_at_risk(group.times)
    event = lower == upper
    if not ((event | (upper == np.inf)).all() and event.any()):
        return False
    at, values = kaplan_meier(lower, event, entries, weights)
    values = np.r_[1, values] * np.interp(start, np.r_[0, grid], np.r_[1, fitted])
    ax.step(np.r_[start, at], values, where="post", color=group.colour, linewidth=0.7)
    return True


def _add_legend(ax: Axes, band: str, beside: bool, left: float = 0, below: float = 0) -> None:
    add_band_key(ax, band)
    (width, height), right = room(ax), 0.0
    if beside:
        right = legend_size(legend_beside(ax, min(72 * _LEGEND, 0.45 * width), height - below))[0]
    else:
        legend_inside(ax)
    make_room(ax, left=left, right=right, below=below)


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
