"""The posteriors of an A/B test: overlaid if they are few, and otherwise in a row each."""

import math
from typing import NamedTuple

import numpy as np

from jgamma import abtest
from jgamma._numerics.arrays import Floats
from jgamma.abtest._report import in_percent
from jgamma.plot import _densities
from jgamma.plot._axes import (
    BAND,
    DATA,
    GUIDE,
    Axes,
    axes,
    axes_size,
    check_kind,
    require_matplotlib,
)
from jgamma.plot._layout import (
    add_band_to_legend,
    add_legend_on_top,
    fit_inside,
    label_axis,
    legend_label,
    make_room,
)
from jgamma.plot._text import list_height, literal, percent, text_width, wrap_list
from jgamma.plot._ticks import label_logs

# Densities are overlaid if there are at most this many, and their peaks are within this factor.
_MOST_OVERLAID, _PEAK_RATIO = 4, 10
# In points: the widest label in a new figure.
_LABEL_WIDTH = 310
# The share of its row's height that a density fills.
_PEAK = 0.75
# A larger lift means a control with hardly any events. A linear axis would show only the far tail.
_LARGEST_LIFT = 10


class _ArmDensity(NamedTuple):
    """An arm's position in the table, points of its density, and the table's values for it."""

    arm: int
    x: Floats
    y: Floats
    estimate: float
    lower: float
    upper: float
    probability: float

    def trimmed(self) -> "_ArmDensity":
        """The density less two points at any unbounded end, which would flatten the rest."""
        kept = slice(2 if self.y[0] > self.y[1] else 0, -2 if self.y[-1] > self.y[-2] else None)
        return self._replace(x=self.x[kept], y=self.y[kept])

    def shaded(self) -> tuple[Floats, Floats]:
        """The points of the density over the credible interval."""
        x = np.clip(self.x, self.lower, self.upper)
        return x, np.interp(x, self.x, self.y)


class _Captions(NamedTuple):
    """The names of the x axis, and of each arm's probability and estimate."""

    axis: str
    probability: str
    estimate: str


def posteriors(report: abtest.Report, *, ax: "Axes | None" = None) -> Axes:
    """The posterior density of each arm's rate, shaded over its credible interval.

    Up to four arms are overlaid, if their labels are short and their peaks are of similar height.
    Otherwise each has a row, in the table's order, and a new figure grows to hold the rows.
    """
    check_kind("report", report, abtest.Report, "abtest.compare")
    values = report.table[["rate", "rate_lower", "rate_upper", "prob_best"]].to_numpy()
    rates, densities = _densities.rates(report)
    curves = [_ArmDensity(i, rates[i], densities[i], *row) for i, row in enumerate(values)]
    axis = f"{report.unit}; {report.better} is better"
    return _draw(report, curves, _Captions(axis, "chance it is best", "mean"), ax)


def lift(report: abtest.Report, *, ax: "Axes | None" = None) -> Axes:
    """The posterior density of each arm's change from the control, in percent. See `posteriors`.

    If an interval reaches past +1,000%, the ratio to the control is drawn instead, on a log axis.
    """
    check_kind("report", report, abtest.Report, "abtest.compare")
    if report.control is None:
        raise ValueError("the report has no control to measure a lift from; give compare control=")
    table, control = report.table, report.table.index.tolist().index(report.control)
    lifts = table[["lift", "lift_lower", "lift_upper"]]
    in_logs = bool(table["lift_upper"].max() > _LARGEST_LIFT)
    ratios, densities = _densities.ratios(report, control, in_logs)
    if in_logs:
        x, y, marks = ratios, densities * ratios, 1 + lifts
    else:
        x, y, marks = 100 * (ratios - 1), densities / 100, 100 * lifts
    values = np.column_stack([marks, table["prob_beats_control"]])
    curves = [_ArmDensity(i, x[i], y[i], *row) for i, row in enumerate(values) if i != control]
    axis = "rate as a multiple of that of" if in_logs else "% change in rate from"
    axis = f"{axis} {report._name(report.control)}"
    ax = _draw(report, curves, _Captions(axis, "chance it beats control", "median"), ax)
    if in_logs:
        ax.set_xscale("log")
    bottom, top = ax.get_ylim()
    # The line of no change stops at the highest curve, below the legend.
    ax.axvline(1 if in_logs else 0, ymax=(ax.dataLim.y1 - bottom) / (top - bottom), **GUIDE)
    if in_logs:
        label_logs(ax.xaxis)
    return ax


def _draw(
    report: abtest.Report, curves: list[_ArmDensity], captions: _Captions, ax: "Axes | None"
) -> Axes:
    require_matplotlib()
    curves, labels = [curve.trimmed() for curve in curves], report.table.index.tolist()
    peaks = [curve.y.max() for curve in curves]
    entries = [
        f"{report._name(labels[c.arm])}: {in_percent(c.probability)} {captions.probability}"
        for c in curves
    ]
    width = _LABEL_WIDTH if ax is None else axes_size(ax)[0]
    interval = f"{percent(report.level)} credible interval"
    if not fit_inside(entries, _MOST_OVERLAID, width) or max(peaks) > _PEAK_RATIO * min(peaks):
        names = [str(labels[curve.arm]) for curve in curves]
        return _draw_rows(ax, curves, names, report.table.index.name, captions, interval)
    ax = axes(ax)
    label_axis(ax.xaxis, captions.axis)
    for curve, entry in zip(curves, entries, strict=True):
        colour = f"C{curve.arm}"  # so that an arm has one colour in all its pictures
        ax.plot(curve.x, curve.y, color=colour, label=legend_label(entry))
        ax.fill_between(*curve.shaded(), color=colour, **BAND)
    add_band_to_legend(ax, interval)
    ax.set(ylabel="posterior density", yticks=[], ylim=(0, None))
    add_legend_on_top(ax)
    return ax


def _draw_rows(
    ax: "Axes | None",
    curves: list[_ArmDensity],
    names: list[str],
    heading: object,
    captions: _Captions,
    interval: str,
) -> Axes:
    """Equally tall densities at y = 0, -1, ..., with names on the left and probabilities right."""
    # In given axes, the legend and a long x label may take 50 points from the rows.
    width, height = (_LABEL_WIDTH, math.inf) if ax is None else axes_size(ax) * [0.4, 1] - [0, 50]
    names, size = wrap_list(names, width, height)
    row_height = max(2.5 * size, *(list_height([name]) for name in names))
    ax = axes(
        ax, (text_width(names, size) + 400) / 72, (max(len(names) * row_height, 110) + 130) / 72
    )

    centres = -np.arange(len(curves))
    baselines = centres - _PEAK / 2
    for baseline, curve in zip(baselines, curves, strict=True):
        scale, (x, y) = _PEAK / curve.y.max(), curve.shaded()
        ax.plot(curve.x, baseline + scale * curve.y, color="C0", linewidth=1)
        ax.fill_between(x, baseline, baseline + scale * y, color="C0", **BAND)
        ax.axhline(baseline, color="0.85", linewidth=0.6, zorder=0)
    ax.collections[-1].set_label(interval)
    estimates = [curve.estimate for curve in curves]
    ax.plot(estimates, baselines, "o", color=DATA, markersize=3, label=captions.estimate)
    ax.set_ylim(0.4 - len(curves), 0.5)

    right, probabilities = ax.secondary_yaxis("right"), [in_percent(c.probability) for c in curves]
    for side, texts in (ax, names), (right, probabilities):
        side.set_yticks(centres, [literal(text) for text in texts], fontsize=size)
        side.tick_params(axis="y", length=0)
    right.set_ylabel(captions.probability)
    label_axis(ax.yaxis, heading)
    make_room(ax)
    label_axis(ax.xaxis, captions.axis)
    add_legend_on_top(ax, ncols=2 if axes_size(ax)[0] > 200 else 1, borderaxespad=0)
    return ax
