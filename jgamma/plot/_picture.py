"""The curves of some survival fits on one axes, over the estimates from their data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._data import Response, read_grid
from jgamma._numerics.arrays import Floats
from jgamma.mle._empirical import from_enough_at_risk, kaplan_meier, smoothed_hazard
from jgamma.plot._at_risk import RiskGroup
from jgamma.plot._axes import (
    BAND,
    DATA,
    GUIDE,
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
from jgamma.plot._subjects import Subject, last_time, subjects_of
from jgamma.plot._text import list_height, wrap_list
from jgamma.survival import Fit

_EMPIRICAL = {"survival": "Kaplan-Meier", "hazard": "smoothed from the data"}
_END = "end of the data"
# A legend goes within the axes if it has no more curves than this, in this share of their width.
_MOST_INSIDE, _LEGEND_SHARE = 3, 0.4
# In points: a new figure, without any table or legend beside it.
_WIDTH, _HEIGHT = 460.8, 288
_POINTS, _FEW_TIMES = 300, 50
# Of several fits, each has a colour and each row a dash. More curves than this have no bands.
_DASHES, _MOST_FITS, _MOST_BANDS = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))), 10, 4


@dataclass
class _Curve:
    """One fit's prediction for one row."""

    fit: str
    subject: Subject
    values: Floats  # a row for each time, with the estimate and its band
    is_excess: bool  # so that the subject's times do not estimate it
    colour: Any  # None for the next of the axes' own
    entry: tuple[str, str]  # the names of the fit and of the row that its entry in the legend has


class Picture:
    """The curves of one call, where `what` is "survival" or "hazard".

    Each line remembers its `_curve` or its `_group`, so that a later call can join the picture.
    """

    def __init__(
        self, what: str, fit: Any, data: Any, times: Any, level: float, background: Any
    ) -> None:
        results = _named(fit)
        fits = [fit_of(result) for result in results.values()]
        samples = [own._response for own in fits if own._data or times is None]
        self.what, self.end = what, max(map(last_time, samples), default=np.inf)
        self.grid, self.curves = _grid(self.end if times is None else times), list[_Curve]()
        is_relative = [own._layout.background is not None for own in fits]
        self._is_excess = background is None and all(is_relative)
        self._is_several = len(fits) > 1
        for i, (name, result) in enumerate(results.items()):
            rows, subjects = subjects_of(fits[i], data)
            table = background if is_relative[i] or not any(is_relative) else None
            values = getattr(result, what)(self.grid, rows, level, background=table).to_numpy()
            is_excess = is_relative[i] and background is None
            name += " (excess)" * (is_excess and not self._is_excess)
            for subject, own in zip(subjects, np.split(values, len(subjects)), strict=True):
                colour, row = (f"C{i}", "") if self._is_several else (None, subject.label)
                self.curves.append(_Curve(name, subject, own, is_excess, colour, (name, row)))
        has_bands = not self._is_several or len(self.curves) <= _MOST_BANDS
        self.band = band_name(result, level) if has_bands else None
        self._dashes = _dashes(self.curves) if self._is_several else {}

    def draw(self, ax: "Axes | None", below: float = 0) -> tuple[Axes, list[RiskGroup]]:
        """Draw it, with so much room below. It returns the groups that the axes did not show."""
        earlier = [] if ax is None else [line._curve for line in _lines_with(ax, "_curve")]
        entries = list(dict.fromkeys(curve.entry for curve in earlier + self.curves))
        has_one_fit = len({fit for fit, _ in entries}) == 1
        labels = [
            (row or fit) if has_one_fit else ", ".join(filter(None, (fit, row)))
            for fit, row in entries
        ]
        dashed = [row for row in self._dashes if row]
        ax, labels, self._legend = _axes_for(labels + dashed, ax, below)
        groups = []
        for curve in self.curves:
            self._draw_curve(ax, curve)
            if self.what == "survival":
                groups.append(self._draw_data(ax, curve))
        if self.what == "hazard":
            groups = [self._draw_data(ax, curve) for curve in self.curves]
        unused = dict(zip(entries, map(legend_label, labels), strict=False))
        for line in (lines := _lines_with(ax, "_curve")):
            line.set_label(unused.pop(line._curve.entry, "_"))
        for row, label in zip(dashed, labels[len(entries) :], strict=True):
            _add_to_legend(ax, legend_label(label), color=DATA, linestyle=self._dashes[row])
        for line in _lines_with(ax, "_group"):
            if len(line.get_xdata()):
                colour = "black" if line.get_color() == "black" else DATA
                _add_to_legend(
                    ax, _EMPIRICAL[self.what], color=colour, linewidth=line.get_linewidth()
                )
        last = max(line.get_xdata()[-1] for line in lines)
        if 1.05 * self.end < last and _END not in ax.get_legend_handles_labels()[1]:
            ax.vlines(self.end, 0, 1, transform=ax.get_xaxis_transform(), label=_END, **GUIDE)
        first = self.grid[0] if self.grid[0] > 1.01 * last / _POINTS else 0
        excess = {"survival": "relative ", "hazard": "excess "}[self.what] * self._is_excess
        ax.set(xlabel="time", ylabel=excess + self.what, xlim=(first, last))
        return ax, [group for group in groups if group]

    def finish(self, ax: Axes) -> Axes:
        """Add the legend, with the fitted curves first."""
        if self.band:
            add_band_to_legend(ax, self.band)
        handles = sorted(ax.get_legend_handles_labels()[0], key=lambda x: not hasattr(x, "_curve"))
        add_legend(ax, handles=handles, **self._legend)
        make_room(ax)
        return ax

    def _draw_curve(self, ax: Axes, curve: _Curve) -> None:
        (estimate, lower, upper), dash = curve.values.T, self._dashes.get(curve.subject.label, "-")
        style: Any = {"linewidth": 1.1} if self._is_several else {}
        line: Any = ax.plot(self.grid, estimate, color=curve.colour, linestyle=dash, **style)[0]
        line._curve, curve.colour = curve, line.get_color()
        if self.band:  # many at full strength would hide the curves
            alpha = BAND["alpha"] * min(_MOST_INSIDE / len(self.curves), 1)
            ax.fill_between(self.grid, lower, upper, color=curve.colour, **BAND | {"alpha": alpha})

    def _draw_data(self, ax: Axes, curve: _Curve) -> RiskGroup | None:
        """Draw the estimate from the curve's group, and return that, unless it is there already."""
        times, shown = curve.subject.times, [line._group for line in _lines_with(ax, "_group")]
        if times is None or any(
            _is_same(curve.subject, line._subject) for line in _lines_with(ax, "_group")
        ):
            return None
        alike = [c for c in self.curves if _is_same(curve.subject, c.subject)]
        name, colour = curve.subject.group, DATA if len(alike) > 1 else curve.colour
        if (self._is_several and len(alike) == 1) or any(name == group.name for group in shown):
            name = curve.fit if name == "all" else f"{curve.fit}, {name}"
        points = np.zeros(0), np.zeros(0)
        if fitted := [c.values[:, 0] for c in alike if not c.is_excess]:
            is_hazard = self.what == "hazard"
            points = (
                smoothed_hazard(times)
                if is_hazard
                else _kaplan_meier(times, self.grid, np.mean(fitted, axis=0))
            )
        # Among many fits the data must stand out.
        style: Any = {"color": colour, "linewidth": 0.7}
        if self._is_several and len(alike) > 1:
            style = {"color": "black", "linewidth": 1.8}
        steps = {"drawstyle": "steps-post"} if self.what == "survival" else {}
        dash = self._dashes.get(curve.subject.label, "-")
        line: Any = ax.plot(*points, linestyle=dash, **style | steps)[0]
        line._group, line._subject = RiskGroup(name, colour, times), curve.subject
        return line._group


def highest_estimate(ax: Axes) -> float:
    """The top of the estimates from the data that the axes show."""
    return max(
        (np.nanmax(line.get_ydata(), initial=0) for line in _lines_with(ax, "_group")), default=0
    )


def _is_same(subject: Subject, other: Subject) -> bool:
    """Whether they have the same fitted rows. Two groups of one fit may only have equal times."""
    is_rival = subject.group != other.group and subject.covariates == other.covariates
    return not is_rival and np.array_equal(subject.times or (), other.times or ())


def _lines_with(ax: Axes, attribute: str) -> list[Any]:
    return [line for line in ax.lines if hasattr(line, attribute)]


def _dashes(curves: list[_Curve]) -> dict[str, Any]:
    labels = list(dict.fromkeys(curve.subject.label for curve in curves))
    if len(labels) > len(_DASHES):
        raise ValueError(
            f"several fits can share at most {len(_DASHES)} kinds of curve, but there would be "
            f"{len(labels)}; give data with fewer rows"
        )
    return dict(zip(labels, _DASHES, strict=False))


def _named(fit: Any) -> dict[str, Any]:
    """The fits or posteriors, by the names that the legend gives them."""
    results = (
        list(fit.values())
        if isinstance(fit, Mapping)
        else list(fit)
        if isinstance(fit, list | tuple)
        else [fit]
    )
    if not 0 < len(results) <= _MOST_FITS:
        raise ValueError(f"fit has {len(results)} fits; give from 1 to {_MOST_FITS}")
    for result in results:
        check_kind("fit", fit_of(result), Fit, "survival.Model.fit")
    names = (
        list(map(str, fit)) if isinstance(fit, Mapping) else [_name(result) for result in results]
    )
    if len(set(names)) < len(names):
        names = [f"{i}: {name}" for i, name in enumerate(names, 1)]
    return dict(zip(names, results, strict=True))


def _name(result: Any) -> str:
    fit = fit_of(result)
    name = (
        f"spline({len(fit.knots) - 2}, {fit._layout.base.scale})" if len(fit.knots) else fit.family
    )
    return name + " with a cure" * fit._layout.has_cure


def _grid(times: Any) -> Floats:
    """The times, with others between them if they are few. One time is the end."""
    given = np.unique(read_grid("time", times))
    if not given.any():
        raise ValueError("times must hold a positive time, such as the last one to draw")
    if len(given) == 1:
        return np.linspace(0, given[0], _POINTS + 1)[1:]
    between = np.linspace(given[0], given[-1], _POINTS + 1)
    return given if len(given) >= _FEW_TIMES else np.union1d(given, between)


def _add_to_legend(ax: Axes, label: str, **style: Any) -> None:
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], label=label, **style)


def _axes_for(
    labels: list[str], ax: "Axes | None", below: float
) -> tuple[Axes, list[str], dict[str, Any]]:
    """The axes, the labels and the legend's options. Many or long labels go beside.

    A new figure has room for that legend, and for a table that is `below` points high.
    """
    require_matplotlib()
    width, height = (_WIDTH, math.inf) if ax is None else axes_size(ax)
    if fit_inside(labels, _MOST_INSIDE, _LEGEND_SHARE * width):
        return axes(ax, _WIDTH / 72, (_HEIGHT + below) / 72), labels, {}
    others = list_height(["data", "band"])
    labels, size = wrap_list(labels, _LEGEND_SHARE * width - LEGEND_PADDING, height - others)
    height = max(_HEIGHT, list_height(labels) + others + 50)
    ax = axes(ax, (1 + _LEGEND_SHARE) * _WIDTH / 72, (height + below) / 72)
    return ax, labels, BESIDE | {"fontsize": size}


def _kaplan_meier(times: Response, grid: Floats, fitted: Floats) -> tuple[Floats, Floats]:
    """The estimate's steps, starting on the fitted curve. They are empty if there is none."""
    start, (lower, upper, entries, weights) = from_enough_at_risk(times)
    event = lower == upper
    if not ((event | (upper == np.inf)).all() and event.any()):
        return np.zeros(0), np.zeros(0)
    at, values = kaplan_meier(lower, event, entries, weights)
    return np.r_[start, at], np.r_[1, values] * np.interp(start, np.r_[0, grid], np.r_[1, fitted])
