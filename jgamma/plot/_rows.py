"""Densities in rows, each between its name and its chance. Lengths are in points."""

from typing import NamedTuple

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma.plot._axes import BAND, DATA, Axes, axes, label_axis, make_room, room
from jgamma.plot._legend import legend_on_top
from jgamma.plot._text import LEADING, fitted, font_size, literal, most_lines, widest, wrapped

# In a new figure: the widest name, the width of the rest, and the least height of all the rows.
_NAME, _REST, _LEAST = 300, 400, 130
# The share of given axes that the names may take.
_NAME_SHARE = 0.5
# A row is as tall as its name and this many font sizes more. Its density fills this share of it.
_PADDING, _PEAK = 0.7, 0.75


class Row(NamedTuple):
    """A name and a chance, the points of a density and of its shaded part, and an estimate."""

    name: str
    chance: str
    curve: tuple[Floats, Floats]
    shaded: tuple[Floats, Floats]
    estimate: float


class Headings(NamedTuple):
    """What the x axis, the names, the chances, the shading and the estimates are."""

    axis: str
    name: str
    chance: str
    interval: str
    estimate: str


def draw_rows(ax: "Axes | None", rows: list[Row], headings: Headings) -> Axes:
    """The axes, or new ones that hold the names at full size, with the first row at the top."""
    names, chances = [row.name for row in rows], [row.chance for row in rows]
    size = font_size("small")
    most, depth = (_NAME, 4) if ax is None else (_NAME_SHARE * room(ax)[0], 2)
    lines = [wrapped(name, most, size) for name in names]
    ax = axes(ax, *_inches(lines, headings.axis))
    _draw_densities(ax, rows, headings)

    # A layout will take the text's room from the axes, so all is fitted to what will remain.
    left, right = widest(lines, size), widest(chances, size) + 2 * size
    width = room(ax)[0] - left - right
    below = label_axis(ax.xaxis, headings.axis, width + right, lines=depth)
    height = room(ax)[1] - below
    legend_on_top(ax, width, ncols=2, fontsize="small", borderaxespad=0.1, columnspacing=1)
    bottom, top = ax.get_ylim()
    names, size = fitted(names, most, 0.95 * height / (top - bottom), size)

    other = ax.secondary_yaxis("right")
    for side, texts, heading in (ax, names, headings.name), (other, chances, headings.chance):
        side.set_yticks(-np.arange(len(rows)), list(map(literal, texts)), fontsize=size)
        side.tick_params(axis="y", length=0)
        label_axis(side.yaxis, heading, height, lines=1)
    make_room(ax, left=widest(names, size), right=right, below=below)
    return ax


def _inches(names: list[str], axis: str) -> tuple[float, float]:
    """The size of a figure for rows with these wrapped names, over an axis with this name."""
    size = font_size("small")
    row = max(most_lines(names) * LEADING + _PADDING, 2.5) * size
    around = (6 + LEADING * most_lines([wrapped(axis, 0.8 * _REST, font_size())])) * font_size()
    return (widest(names, size) + _REST) / 72, (max(len(names) * row, _LEAST) + around) / 72


def _draw_densities(ax: Axes, rows: list[Row], headings: Headings) -> None:
    """Draw the densities equally tall, centred on the heights 0, -1, and so on."""
    floors = -np.arange(len(rows)) - _PEAK / 2
    for floor, row in zip(floors, rows, strict=True):
        scale = _PEAK / row.curve[1].max()
        ax.plot(row.curve[0], floor + scale * row.curve[1], color="C0", linewidth=1)
        ax.fill_between(row.shaded[0], floor, floor + scale * row.shaded[1], color="C0", **BAND)
    ax.collections[-1].set_label(headings.interval)
    for floor in floors:
        ax.axhline(floor, color="0.85", linewidth=0.6, zorder=0)
    estimates = [row.estimate for row in rows]
    ax.plot(estimates, floors, "o", color=DATA, markersize=3, label=headings.estimate)
    ax.set_ylim(0.4 - len(rows), 0.5)
