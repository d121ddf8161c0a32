"""The table of numbers at risk under survival curves. Lengths are in points."""

from typing import Any, NamedTuple

import numpy as np

from jgamma._data import Response
from jgamma._numerics.arrays import Floats
from jgamma.plot._axes import Axes, room
from jgamma.plot._text import font_size, literal, most_lines, widest

# The height of a row, in font sizes.
_ROW = 1.4
# A longer name than this share of the axes' width gives way to a stroke of its colour.
_NAME_SHARE, _STROKE = 0.35, "——"
# The ticks and the name of the y axis already take this much to the left of the axes.
_MARGIN = 35
_ROW_ID = "name of a row at risk"


class Group(NamedTuple):
    """The fitted rows behind a curve."""

    name: str
    colour: Any
    times: Response


def numbers_at_risk(times: Response, at: Floats) -> Floats:
    """The weight of the rows that entered before each time, and are known to have reached it."""
    entered = (times.entry < at[:, None]) | (times.entry <= 0)
    return (entered & (times.lower >= at[:, None])) @ times.weights


def table_height(groups: int) -> float:
    """The height of a table of so many groups, with its heading."""
    return (groups + 1.3) * _ROW * font_size("small")


def add_table(ax: Axes, groups: list[Group], ticks: Floats | None) -> tuple[float, float]:
    """How far the table reaches to the left of the axes' own labels and below them, once written.

    It has a column under each tick, and is written anew when the limits change. It is text on the
    axes themselves, so it keeps its place in any layout.
    """
    from matplotlib.ticker import FixedLocator, MaxNLocator

    size, width = font_size("small"), room(ax)[0]
    # The rows go below those of any earlier picture on these axes.
    first = sum(text.get_gid() == _ROW_ID for text in ax.texts)
    totals = [_count(group.times.weights.sum(), group.times) for group in groups]
    column = widest(totals, size)
    if ticks is None:
        # The default locator changes its ticks when a layout resizes the axes.
        bins = int(np.clip(0.7 * width / (column + size), 3, 8))
        ax.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    else:
        ax.xaxis.set_major_locator(FixedLocator(ticks.tolist()))
        ax.set_xlim(right=max(ax.get_xlim()[1], ticks[-1]))

    if not first:
        is_known = all(np.isin(g.times.upper - g.times.lower, [0, np.inf]).all() for g in groups)
        heading = "Number at risk" if is_known else "Number known to be at risk"
        _write(ax, heading, 0, "axes fraction", 0, -column / 2, ha="left", weight="bold")
    names = [group.name for group in groups]
    if widest(names, size) > _NAME_SHARE * width or most_lines(names) > 1:
        names = [_STROKE] * len(groups)
    indent = column / 2 + size
    for row, (name, group) in enumerate(zip(names, groups, strict=True), first + 1):
        style = {"ha": "right", "color": group.colour, "gid": _ROW_ID}
        style["weight"] = "bold" if name == _STROKE else "normal"
        _write(ax, name, 0, "axes fraction", row, -indent, **style)
    _write_numbers(ax, groups, first + 1)
    below = table_height(len(groups)) - (table_height(0) if first else 0)
    return 0 if first else max(widest(names, size) + indent - _MARGIN, 0), below


def _write_numbers(ax: Axes, groups: list[Group], first: int) -> None:
    written: list[Any] = []

    def write(ax: Axes) -> None:
        while written:
            written.pop().remove()
        ticks, (start, end) = np.asarray(ax.get_xticks(), float), sorted(ax.get_xlim())
        ticks = ticks[(ticks >= max(start, 0)) & (ticks <= end)]
        for row, group in enumerate(groups, first):
            for tick, number in zip(ticks, numbers_at_risk(group.times, ticks), strict=True):
                written.append(_write(ax, _count(number, group.times), tick, "data", row))

    write(ax)
    ax.callbacks.connect("xlim_changed", write)


def _write(
    ax: Axes, text: str, x: float, system: str, row: int, shift: float = 0, **style: Any
) -> Any:
    """The text, in a row that is counted down from the name of the x axis."""
    size = font_size("small")
    style.setdefault("ha", "center")
    return ax.annotate(
        literal(text),
        (x, 0),
        (shift, -(row + 1) * _ROW * size),
        xycoords=(system, ax.xaxis.label),
        textcoords="offset points",
        annotation_clip=False,
        fontsize=size,
        **style,
    )


def _count(number: float, times: Response) -> str:
    """The number, with decimals only if the weights have them and it is small."""
    if number >= 99.5 or number == 0 or (times.weights % 1 == 0).all():
        return f"{number:,.0f}"
    return f"{number:.1f}" if number >= 1 else f"{number:.2g}"
