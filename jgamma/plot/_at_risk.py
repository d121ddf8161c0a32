"""The table of numbers at risk under survival curves. Lengths are in points."""

from typing import Any, NamedTuple

import numpy as np

from jgamma._data import Response
from jgamma._numerics.arrays import Floats
from jgamma.plot._axes import Axes, axes_size
from jgamma.plot._layout import fit_inside
from jgamma.plot._text import font_size, literal, text_width

_ROW_HEIGHT = 1.4  # in font sizes
# Marks the text that names a row, so that a second picture on the same axes can count the rows.
_ROW_ID = "name of a row at risk"


class RiskGroup(NamedTuple):
    """The fitted rows behind one Kaplan-Meier curve and one row of the table."""

    name: str
    colour: Any
    times: Response


def numbers_at_risk(times: Response, at: Floats) -> Floats:
    """The weight of the rows that entered before each time, and are known to have reached it."""
    entered = (times.entry < at[:, None]) | (times.entry <= 0)
    return (entered & (times.lower >= at[:, None])) @ times.weights


def table_height(groups: int) -> float:
    """The height of a table of so many groups, with its heading."""
    return (groups + 1.3) * _ROW_HEIGHT * font_size("small")


def add_table(ax: Axes, groups: list[RiskGroup], ticks: Floats | None) -> None:
    """Write a row for each group, with a column under each tick, below any earlier table.

    The table is text on the axes themselves, so it stays under its ticks in any layout.
    """
    from matplotlib.ticker import FixedLocator, MaxNLocator

    size, width = font_size("small"), axes_size(ax)[0]
    column = text_width([_format(g.times.weights.sum(), g.times) for g in groups], size)
    if ticks is None:
        # The default locator would change its ticks when a layout resizes the axes.
        bins = int(np.clip(0.5 * width / (column + size), 3, 8))
        ax.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    else:
        ax.xaxis.set_major_locator(FixedLocator(ticks.tolist()))
        ax.set_xlim(right=max(ax.get_xlim()[1], ticks[-1]))

    first_row = 1 + sum(text.get_gid() == _ROW_ID for text in ax.texts)
    if first_row == 1:
        is_known = all(np.isin(g.times.upper - g.times.lower, [0, np.inf]).all() for g in groups)
        heading = "Number at risk" if is_known else "Number known to be at risk"
        _write(ax, heading, 0, shift=-column / 2, ha="left", weight="bold")
    # Long names are replaced by a stroke in the curve's colour.
    names_fit = fit_inside([group.name for group in groups], len(groups), 0.4 * width)
    for row, group in enumerate(groups, first_row):
        name = group.name if names_fit else "——"
        _write(ax, name, row, shift=-column / 2 - size, ha="right", color=group.colour, gid=_ROW_ID)
    _write_numbers(ax, groups, first_row)


def _write_numbers(ax: Axes, groups: list[RiskGroup], first_row: int) -> None:
    """Write the numbers now, and again whenever the x limits change."""
    written: list[Any] = []

    def write(ax: Axes) -> None:
        while written:
            written.pop().remove()
        ticks, (start, end) = np.asarray(ax.get_xticks(), float), sorted(ax.get_xlim())
        ticks = ticks[(ticks >= max(start, 0)) & (ticks <= end)]
        for row, group in enumerate(groups, first_row):
            for tick, number in zip(ticks, numbers_at_risk(group.times, ticks), strict=True):
                written.append(_write(ax, _format(number, group.times), row, tick, ha="center"))

    write(ax)
    ax.callbacks.connect("xlim_changed", write)


def _write(
    ax: Axes, text: str, row: int, tick: float | None = None, shift: float = 0, **style: Any
) -> Any:
    """Write under a tick, or else at the axes' left edge. Row 0 is just under the x label."""
    size = font_size("small")
    return ax.annotate(
        literal(text),
        (0 if tick is None else tick, 0),
        (shift, -(row + 1) * _ROW_HEIGHT * size),
        xycoords=("axes fraction" if tick is None else "data", ax.xaxis.label),
        textcoords="offset points",
        annotation_clip=False,
        fontsize=size,
        **style,
    )


def _format(number: float, times: Response) -> str:
    """The number, with decimals only if the weights have them and it is small."""
    if number >= 99.5 or number == 0 or (times.weights % 1 == 0).all():
        return f"{number:,.0f}"
    return f"{number:.1f}" if number >= 1 else f"{number:.2g}"
