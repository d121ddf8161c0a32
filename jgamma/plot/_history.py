"""How an A/B test's figures moved as its data came in."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma import abtest
from jgamma.abtest._report import in_percent
from jgamma.plot._axes import (
    Axes,
    axes,
    cells,
    check_kind,
    label_axis,
    make_room,
    require_matplotlib,
    room,
)
from jgamma.plot._legend import entry, legend_beside, legend_height, legend_width
from jgamma.plot._text import font_size
from jgamma.plot._ticks import label_logs, label_percents, time_axis

# In points: the two panels of a new figure, and the widest legend beside them.
_WIDTH, _HEIGHT, _LEGEND = 460, 380, 290
_MOST_MARKED, _LEADERS = 30, 4
# Losses are shown down to the threshold over this; a sure winner's falls without end.
_DEPTH = 100


def history(report: abtest.Report, *, ax: "Axes | None" = None) -> Axes:
    """The axes of each arm's chance of being best over time, above others of its expected loss.

    The report must come from `abtest.compare` with `time=`. Losses are on a logarithmic scale, with
    the report's threshold. The legend lists the arms by final chance, and the first four have
    heavier lines. A given `ax` keeps the chances, and yields its lower half to new axes for the
    losses, which are the last of ``ax.figure.axes``.
    """
    check_kind("report", report, abtest.Report, "abtest.compare")
    if report.history is None:
        raise ValueError("the report has no history to draw; give compare time=")
    require_matplotlib()
    times, table = report.history.index.unique(0), report.table
    ranking = np.argsort(-table["prob_best"].to_numpy(), kind="stable")
    labels = [f"{table.index[i]} ({in_percent(table['prob_best'].iloc[i])})" for i in ranking]
    threshold = f"threshold, {report.threshold:.3g}"
    title = f"{table.index.name} (chance at the end)"
    most = _LEGEND if ax is None else 0.45 * room(ax)[0]
    width = legend_width([*labels, threshold, title], most)
    height = max(_HEIGHT, legend_height([*labels, threshold, title], width) + 50)
    ax = axes(ax, (_WIDTH + width) / 72, height / 72)
    make_room(ax, left=2 * font_size(), below=font_size())  # for the axes' second lines
    height = room(ax)[1]
    below, key = _split(ax, width)

    places, name = time_axis(below, times)
    chances, losses = (
        _by_time(report.history[column], times, table.index)
        for column in ("prob_best", "expected_loss")
    )
    # The limits come first, since a logarithmic axis can find none if every loss is 0.
    highest = np.nanmax(losses, initial=report.threshold)
    lowest = np.nanmin(losses, initial=report.threshold)
    below.set(ylim=(max(lowest / 2, report.threshold / _DEPTH), 2 * highest), yscale="log")
    for rank, (arm, label) in enumerate(zip(ranking, labels, strict=True)):
        style = _style(rank, arm, len(table))
        style["marker"] = "." if len(times) <= _MOST_MARKED else ""
        ax.plot(places, chances[:, arm], label=entry(label), **style)
        below.plot(places, losses[:, arm], **style)
    line: dict[str, Any] = {"color": "black", "linewidth": 1, "linestyle": "--"}
    below.axhline(report.threshold, zorder=4, **line)
    ax.plot([], [], label=threshold, **line)

    # Among many arms, none may come near certainty.
    top = 1 if len(table) <= _LEADERS else min(1.05 * np.nanmax(chances, initial=0.1), 1)
    ax.set_ylim(-0.02 * top, 1.02 * top)
    ax.margins(x=0.01)
    below.margins(x=0.01)
    label_percents(ax.yaxis)
    label_logs(below.yaxis)
    ax.set_ylabel("chance it is best")
    # The right end of this line is left for the year or the day that the ticks share.
    label_axis(below.xaxis, name, room(below)[0] - 14 * font_size(), lines=2)
    label_axis(below.yaxis, f"expected loss, {report.unit}", room(below)[1], lines=2)
    legend = legend_beside(
        ax, width, height, title, bbox_to_anchor=(0, 1), bbox_transform=key.transAxes
    )
    legend.set_in_layout(False)  # it spans both panels, and has its own room
    return ax


def _split(ax: Axes, legend: float) -> tuple[Axes, Axes]:
    """Axes for the losses, and empty ones this wide for the legend, in the place of `ax`."""
    grid = cells(ax, [1, 1], [room(ax)[0] - legend, legend], gap=0.06)
    ax.set_subplotspec(grid[0, 0])
    key = ax.figure.add_subplot(grid[:, 1])
    key.set_axis_off()
    below = ax.figure.add_subplot(grid[1, 0], sharex=ax)
    ax.tick_params(labelbottom=False)
    ax.xaxis.offsetText.set_visible(False)
    return below, key


def _by_time(column: pd.Series, times: pd.Index, arms: pd.Index) -> np.ndarray:
    """The values, with a row for each time and a column for each arm."""
    values = np.full((len(times), len(arms)), np.nan)
    rows, columns = (column.index.get_level_values(level) for level in (0, 1))
    values[times.get_indexer(rows), arms.get_indexer(columns)] = column
    return values


def _style(rank: int, arm: int, arms: int) -> dict[str, Any]:
    """A line unlike any other arm's: each round of the colours has its own dashes."""
    from matplotlib import rcParams

    colours = rcParams["axes.prop_cycle"].by_key().get("color", ["C0"])
    # A few arms keep the colours that they have in `posteriors`.
    turn, colour = divmod(arm if arms <= _LEADERS else rank, len(colours))
    dashes = "-" if turn == 0 else (0, (1, 1.5) if turn == 2 else (4, 1.5, *(1, 1.5) * (turn - 2)))
    width, order = (1.8, 3 - rank / arms) if rank < _LEADERS else (0.9, 2 - rank / arms)
    return {"color": colours[colour], "linestyle": dashes, "linewidth": width, "zorder": order}
