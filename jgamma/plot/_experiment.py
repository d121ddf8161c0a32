"""The posteriors of an A/B test."""

from types import ModuleType

import numpy as np

from jgamma import abtest, stats
from jgamma._compile import evaluate
from jgamma._numerics.arrays import Floats
from jgamma.abtest._report import in_percent
from jgamma.plot._axes import BAND, GUIDE, Axes, axes, check_kind, literal

_TAIL = 0.001


def posteriors(report: abtest.Report, *, ax: "Axes | None" = None) -> Axes:
    """The density of each arm's rate, shaded over its credible interval."""
    check_kind("report", report, abtest.Report, "abtest.compare")
    table, ax = report.table, axes(ax)
    grids, densities = _curves(stats.gamma, *np.array(report.posterior))
    for i, (label, row) in enumerate(table.iterrows()):
        name = f"{report._name(label)}: {in_percent(row['prob_best'])} chance it is best"
        _draw(ax, grids[i], densities[i], (row["rate_lower"], row["rate_upper"]), name, i)
    ax.set(xlabel=literal(f"{report.unit}; {report.better} is better"))
    return _finished(ax)


def lift(report: abtest.Report, *, ax: "Axes | None" = None) -> Axes:
    """The density of each arm's change in rate from the control, shaded over its interval."""
    check_kind("report", report, abtest.Report, "abtest.compare")
    if report.control is None:
        raise ValueError("the report has no control to measure a lift from; give compare control=")
    table, ax, arms = report.table, axes(ax), np.array(report.posterior)
    control = table.index.tolist().index(report.control)
    ratios, densities = _curves(stats.gammaratio, *arms, *arms[:, control])
    for i, (label, row) in enumerate(table.iterrows()):
        if i != control:
            name = f"{report._name(label)}: {in_percent(row['prob_beats_control'])} chance it wins"
            ends = 100 * row["lift_lower"], 100 * row["lift_upper"]
            _draw(ax, 100 * (ratios[i] - 1), densities[i] / 100, ends, name, i)
    ax.axvline(0, **GUIDE)
    ax.set(xlabel=literal(f"change in rate from {report._name(report.control)}, %"))
    return _finished(ax)


def _curves(family: ModuleType, *params: Floats) -> tuple[Floats, Floats]:
    """A row of points for each arm, evenly spaced over its own bulk, and the density there."""
    columns = [np.reshape(param, (-1, 1)) for param in params]
    ends = evaluate(np.array([_TAIL, 0.9, 1 - _TAIL]), *columns, module=family, name="ppf")
    # Against a control with hardly any events, the far tail is all that would be seen.
    grids = np.linspace(ends[:, 0], np.minimum(ends[:, 2], 4 * ends[:, 1]), 400, axis=1)
    return grids, evaluate(grids, *columns, module=family, name="pdf")


def _draw(ax: Axes, x: Floats, y: Floats, ends: tuple[float, float], name: str, arm: int) -> None:
    # A density that is unbounded at 0 would flatten the others.
    x, y = (x[2:], y[2:]) if y[0] > y[1] else (x, y)
    ax.plot(x, y, color=f"C{arm}", label=literal(name))
    ax.fill_between(x, y, where=list((x >= ends[0]) & (x <= ends[1])), color=f"C{arm}", **BAND)


def _finished(ax: Axes) -> Axes:
    ax.set(ylabel="posterior density", yticks=[], ylim=(0, 1.2 * ax.get_ylim()[1]))
    ax.legend()
    return ax
