"""How an A/B test's probabilities and losses changed as its data came in."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma import abtest
from jgamma.abtest._report import in_percent
from jgamma.plot._axes import Axes, axes, axes_size, check_kind, require_matplotlib
from jgamma.plot._layout import BESIDE, LEGEND_PADDING, add_legend, legend_label, make_room
from jgamma.plot._text import font_size, list_height, literal, text_width, wrap, wrap_list
from jgamma.plot._ticks import label_dates, label_logs, label_percents

# In points: the two panels of a new figure, and the widest label in the legend beside them.
_WIDTH, _HEIGHT, _LABEL_WIDTH = 460, 380, 260
# The most times that get markers, and the number of leading arms that get heavier lines.
_MOST_MARKED, _LEADERS = 30, 4
# Losses are shown down to the threshold divided by this, since a clear winner's goes to 0.
_DEPTH = 100
_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def history(report: abtest.Report, *, ax: "Axes | None" = None) -> Axes:
    """Each arm's probability of being best over time, and in a second panel its expected loss.

    The report must come from `abtest.compare` with `time=`. Losses are on a log axis, with the
    report's threshold. The legend lists the arms by their final probability, and the first four
    have heavier lines. The upper axes are returned. A given `ax` gives up its lower half to new
    axes for the losses, which are ``ax.figure.axes[-1]``.
    """
    check_kind("report", report, abtest.Report, "abtest.compare")
    if report.history is None:
        raise ValueError("the report has no history to draw; give compare time=")
    require_matplotlib()
    times, table = report.history.index.unique(0), report.table
    ranking = np.argsort(-table["prob_best"].to_numpy(), kind="stable")
    labels = [f"{table.index[i]} ({in_percent(table['prob_best'].iloc[i])})" for i in ranking]
    labels += [f"threshold, {report.threshold:.3g}", f"{table.index.name} (chance at the end)"]
    width, height = (_LABEL_WIDTH, math.inf) if ax is None else axes_size(ax) * [0.35, 1]
    labels, size = wrap_list(labels, width, height)
    width, height = text_width(labels, size) + LEGEND_PADDING, list_height(labels) + 50
    *labels, threshold, title = labels
    ax = axes(ax, (_WIDTH + width) / 72, max(_HEIGHT, height) / 72)
    below, beside = _split(ax, width)

    positions, name = _time_axis(below, times)
    probabilities, losses = (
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
        ax.plot(positions, probabilities[:, arm], label=legend_label(label), **style)
        below.plot(positions, losses[:, arm], **style)
    line: dict[str, Any] = {"color": "black", "linewidth": 1, "linestyle": "--"}
    below.axhline(report.threshold, zorder=4, **line)
    ax.plot([], [], label=threshold, **line)

    # Among many arms, none may come near certainty.
    top = 1 if len(table) <= _LEADERS else min(1.05 * np.nanmax(probabilities, initial=0.1), 1)
    ax.set_ylim(-0.02 * top, 1.02 * top)
    ax.margins(x=0.01)
    below.margins(x=0.01)
    label_percents(ax.yaxis)
    label_logs(below.yaxis)
    ax.set_ylabel("chance it is best")
    width, height = axes_size(below)
    # In a narrow panel, a centred name would run into the date that the ticks share.
    loc: Any = "left" if width < 200 else "center"
    below.set_xlabel(literal(wrap(name, width, font_size(), 2)), loc=loc)
    below.set_ylabel(literal(wrap(f"expected loss, {report.unit}", height, font_size(), 3)))
    make_room(ax, below)
    options = BESIDE | {"bbox_to_anchor": (0, 1), "bbox_transform": beside.transAxes}
    legend = add_legend(ax, **options, fontsize=size, title=literal(title), title_fontsize=size)
    legend.set_in_layout(False)  # it spans both panels, and `beside` keeps its place
    return ax


def _split(ax: Axes, legend_width: float) -> tuple[Axes, Axes]:
    """Shrink `ax` to its upper left, and return new axes below it and empty ones beside both."""
    subplot = ax.get_subplotspec()
    if subplot is None:
        box = ax.get_position()
        subplot = ax.figure.add_gridspec(left=box.x0, right=box.x1, bottom=box.y0, top=box.y1)[0]
    widths = [axes_size(ax)[0] - legend_width, legend_width]
    grid = subplot.subgridspec(2, 2, wspace=0, hspace=0.06, width_ratios=widths)
    ax.set_subplotspec(grid[0, 0])
    beside = ax.figure.add_subplot(grid[:, 1])
    beside.set_axis_off()
    below = ax.figure.add_subplot(grid[1, 0], sharex=ax)
    ax.tick_params(labelbottom=False)
    ax.xaxis.offsetText.set_visible(False)
    return below, beside


def _time_axis(ax: Axes, times: pd.Index) -> tuple[NDArray[Any], str]:
    """Set the ticks for ordered times of any type; return their positions and the axis's name."""
    name = "time" if times.name is None else str(times.name)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    elif times.inferred_type in ("date", "datetime"):
        times = pd.to_datetime(times, utc=getattr(times[0], "tzinfo", None) is not None)
    if isinstance(times, pd.DatetimeIndex):
        ax.xaxis_date(times.tz)
        label_dates(ax, times.tz)
        return (times if times.tz is None else times.tz_convert(None)).to_numpy(), name
    if isinstance(times, pd.TimedeltaIndex):
        seconds = times.total_seconds().to_numpy()
        unit = next((u for u, s in _SECONDS.items() if abs(seconds).max() >= 3 * s), "seconds")
        return seconds / _SECONDS[unit], f"{name}, {unit}"
    if pd.api.types.is_any_real_numeric_dtype(times):
        ax.locator_params(axis="x", nbins=6, integer=pd.api.types.is_integer_dtype(times))
        return times.to_numpy(float), name
    width = 7 * font_size()  # of one label
    ticks = range(0, len(times), math.ceil(len(times) / max(axes_size(ax)[0] // width, 2)))
    ax.set_xticks(ticks, [literal(wrap(str(times[i]), width, font_size(), 2)) for i in ticks])
    return np.arange(len(times)), name


def _by_time(column: pd.Series, times: pd.Index, arms: pd.Index) -> np.ndarray:
    """The values, with a row for each time and a column for each arm."""
    values = np.full((len(times), len(arms)), np.nan)
    rows, columns = (column.index.get_level_values(level) for level in (0, 1))
    values[times.get_indexer(rows), arms.get_indexer(columns)] = column
    return values


def _style(rank: int, arm: int, arms: int) -> dict[str, Any]:
    """A distinct line style for each arm. Each time the colours repeat, the dashes change."""
    from matplotlib import rcParams

    colours = rcParams["axes.prop_cycle"].by_key().get("color", ["C0"])
    # A few arms keep the colours that they have in `posteriors`.
    turn, colour = divmod(arm if arms <= _LEADERS else rank, len(colours))
    # Solid, dashed and dotted, and then dashes with more and more dots between them.
    dashes = ["-", "--", ":"][turn] if turn < 3 else (0, (4, 1.5, *(1, 1.5) * (turn - 2)))
    width, order = (1.8, 3 - rank / arms) if rank < _LEADERS else (0.9, 2 - rank / arms)
    return {"color": colours[colour], "linestyle": dashes, "linewidth": width, "zorder": order}
