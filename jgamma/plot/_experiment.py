"""The posteriors of an A/B test: over one another if they are few, and otherwise in rows."""

from typing import NamedTuple

import numpy as np

from jgamma import abtest
from jgamma._numerics.arrays import Floats
from jgamma.abtest._report import in_percent
from jgamma.plot import _densities
from jgamma.plot._axes import (
    BAND,
    GUIDE,
    Axes,
    axes,
    check_kind,
    label_axes,
    require_matplotlib,
    room,
)
from jgamma.plot._legend import add_band_key, are_brief, entry, legend_on_top
from jgamma.plot._rows import Headings, Row, draw_rows
from jgamma.plot._text import (
    font_size,
    percent,
)
from jgamma.plot._ticks import label_logs

# Curves share a scale if they are few, their legend is narrow (in points) and their peaks alike.
_MOST_OVERLAID, _ENTRY, _FLATTEST = 4, 310, 10
# Past this a control has hardly any events, and on an even scale only the far tail would be seen.
_LARGEST_LIFT = 10


class _Curve(NamedTuple):
    """An arm's place in the table, its density, its estimate and interval, and its chance."""

    arm: int
    x: Floats
    y: Floats
    estimate: float
    lower: float
    upper: float
    chance: float

    def bounded(self) -> "_Curve":
        """The curve without an end at which it has no bound, and would flatten all the rest."""
        kept = slice(2 if self.y[0] > self.y[1] else 0, -2 if self.y[-1] > self.y[-2] else None)
        return self._replace(x=self.x[kept], y=self.y[kept])

    def shaded(self) -> tuple[Floats, Floats]:
        """The points of the curve over its interval."""
        x = np.clip(self.x, self.lower, self.upper)
        return x, np.interp(x, self.x, self.y)


def posteriors(report: abtest.Report, *, ax: "Axes | None" = None) -> Axes:
    """The axes, with the density of each arm's rate, shaded over its credible interval.

    Up to four arms are drawn over one another, if their labels are short and none would flatten
    the rest. Otherwise each has a row, in the table's order, and a new figure grows to hold them.
    """
    check_kind("report", report, abtest.Report, "abtest.compare")
    figures = report.table[["rate", "rate_lower", "rate_upper", "prob_best"]].to_numpy()
    rates, densities = _densities.rates(report)
    curves = [_Curve(i, rates[i], densities[i], *row) for i, row in enumerate(figures)]
    axis = f"{report.unit}; {report.better} is better"
    return _draw(report, curves, _headings(report, axis, "chance it is best", "mean"), ax)


def lift(report: abtest.Report, *, ax: "Axes | None" = None) -> Axes:
    """The axes, with the density of each arm's change from the control. See `posteriors`.

    If an interval reaches past +1,000%, it is that of the ratio to the control, in logs.
    """
    check_kind("report", report, abtest.Report, "abtest.compare")
    if report.control is None:
        raise ValueError("the report has no control to measure a lift from; give compare control=")
    table, control = report.table, report.table.index.tolist().index(report.control)
    lifts, chances = table[["lift", "lift_lower", "lift_upper"]], table["prob_beats_control"]
    in_logs = bool(table["lift_upper"].max() > _LARGEST_LIFT)
    ratios, densities = _densities.ratios(report, control, in_logs)
    if in_logs:
        x, y, marks = ratios, densities * ratios, 1 + lifts
    else:
        x, y, marks = 100 * (ratios - 1), densities / 100, 100 * lifts
    figures = np.column_stack([marks, chances])
    curves = [_Curve(i, x[i], y[i], *row) for i, row in enumerate(figures) if i != control]
    axis = "rate as a multiple of that of" if in_logs else "% change in rate from"
    axis = f"{axis} {report._name(report.control)}"
    ax = _draw(report, curves, _headings(report, axis, "chance it beats control", "median"), ax)
    if in_logs:
        ax.set_xscale("log")
    bottom, top = ax.get_ylim()
    # The line of no change stops at the highest curve, short of the legend.
    ax.axvline(1 if in_logs else 0, ymax=(ax.dataLim.y1 - bottom) / (top - bottom), **GUIDE)
    if in_logs:
        label_logs(ax.xaxis)
    return ax


def _headings(report: abtest.Report, axis: str, chance: str, estimate: str) -> Headings:
    interval = f"{percent(report.level)} credible interval"
    return Headings(axis, str(report.table.index.name), chance, interval, estimate)


def _draw(report: abtest.Report, curves: list[_Curve], words: Headings, ax: "Axes | None") -> Axes:
    require_matplotlib()
    curves, labels = [curve.bounded() for curve in curves], report.table.index.tolist()
    peaks = [curve.y.max() for curve in curves]
    entries = [
        f"{report._name(labels[c.arm])}: {in_percent(c.chance)} {words.chance}" for c in curves
    ]
    width = _ENTRY if ax is None else room(ax)[0] - 2 * font_size()
    if are_brief(entries, _MOST_OVERLAID, width) and max(peaks) <= _FLATTEST * min(peaks):
        ax = axes(ax)
        label_axes(ax, words.axis)
        _overlay(ax, curves, entries, words.interval)
        return ax
    rows = [
        Row(str(labels[c.arm]), in_percent(c.chance), (c.x, c.y), c.shaded(), c.estimate)
        for c in curves
    ]
    return draw_rows(ax, rows, words)


def _overlay(ax: Axes, curves: list[_Curve], entries: list[str], interval: str) -> None:
    for curve, name in zip(curves, entries, strict=True):
        colour = f"C{curve.arm}"  # so that an arm has one colour in all its pictures
        ax.plot(curve.x, curve.y, color=colour, label=entry(name))
        ax.fill_between(*curve.shaded(), color=colour, **BAND)
    add_band_key(ax, interval)
    ax.set(ylabel="posterior density", yticks=[], ylim=(0, None))
    legend_on_top(ax)
