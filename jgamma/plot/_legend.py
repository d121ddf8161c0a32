"""Legends that show users' labels as typed, and keep clear of what is drawn."""

from typing import Any

from jgamma.plot._axes import BAND, DATA, Axes, room
from jgamma.plot._text import (
    LEADING,
    fitted,
    font_size,
    literal,
    mean_lines,
    most_lines,
    widest,
    wrapped,
)

# In font sizes: the width of a legend's handle with its padding, and the gap between entries.
_HANDLE, _GAP = 4.0, 0.5


def entry(label: str) -> str:
    """The label for an artist. A legend would leave out one that begins with an underscore."""
    return literal(f" {label}" if label.startswith("_") else label)


def add_band_key(ax: Axes, label: str) -> None:
    """Give the legend one grey entry for bands of all colours."""
    from matplotlib.patches import Rectangle

    if label not in ax.get_legend_handles_labels()[1]:
        ax.add_artist(Rectangle((0, 0), 0, 0, color=DATA, label=label, in_layout=False, **BAND))


def legend_inside(ax: Axes, **options: Any) -> Any:
    """The legend of all that has a label."""
    legend = ax.legend(**options)
    for text in legend.texts:
        if text.get_text().startswith(" _"):
            text.set_text(text.get_text()[1:])
    return legend


def legend_size(legend: Any) -> tuple[float, float]:
    """The width and height of a legend, in points."""
    width, height = legend.get_window_extent().size * 72 / legend.figure.dpi
    return width, height


def legend_on_top(ax: Axes, width: float = 0, **options: Any) -> None:
    """Put the legend at the top of the axes, and raise their limit to leave that strip empty.

    `width` is that which they will have, in points, if a layout is yet to narrow them.
    """
    options |= {"loc": "upper right", "frameon": False}
    legend = legend_inside(ax, **options)
    if legend_size(legend)[0] > (width or room(ax)[0]) - font_size():
        small = {"ncols": 1, "fontsize": "small", "labelspacing": 0.2, "handlelength": 1.2}
        legend = legend_inside(ax, **options | small)
    share = min((legend_size(legend)[1] + font_size() / 2) / room(ax)[1], 0.6)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))


def legend_height(labels: list[str], width: float) -> float:
    """The height, in points, that `legend_beside` needs to show the labels at full size."""
    size = font_size("small")
    lines = mean_lines([wrapped(label, width - _HANDLE * size, size) for label in labels])
    return (len(labels) + 1.5) * (lines * LEADING + _GAP) * size


def legend_width(labels: list[str], most: float) -> float:
    """The width, in points, that `legend_beside` needs for the labels, if it may have so many."""
    size = font_size("small")
    return min(widest(labels, size) + (_HANDLE + 1) * size, most)


def legend_beside(ax: Axes, width: float, height: float, title: str = "", **options: Any) -> Any:
    """The legend of all that has a label, right of the axes and within so many points."""
    size, (handles, labels) = font_size("small"), ax.get_legend_handles_labels()
    labels = [*map(_as_typed, labels), title]
    each = height / (len(labels) + 0.5)
    gap = min(_GAP * size, each / 4)
    (*labels, title), size = fitted(labels, width - _HANDLE * size, each - gap, size, stacked=True)
    style = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "alignment": "left"}
    sizes = {"fontsize": size, "title_fontsize": size, "labelspacing": gap / size}
    texts = {"handles": handles, "labels": list(map(entry, labels)), "title": literal(title)}
    return legend_inside(ax, **style | sizes | texts | options)


def are_brief(labels: list[str], most: int, width: float) -> bool:
    """Whether the labels are few enough, and narrow enough, for a legend within the axes."""
    return len(labels) <= most and most_lines(labels) == 1 and widest(labels, font_size()) <= width


def _as_typed(label: str) -> str:
    """The label that `entry` was given."""
    return label.removeprefix(" " if label.startswith(" _") else "").replace(literal("$"), "$")
