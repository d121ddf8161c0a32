"""Placing legends and the names of axes, and making room for them. Lengths are in points."""

from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma.plot._axes import BAND, DATA, Axes, axes_size
from jgamma.plot._text import font_size, literal, text_width, wrap

# The options for a legend to the right of the axes, and what its lines and padding add to its text.
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
BESIDE |= {"alignment": "left", "labelspacing": 0.3}
LEGEND_PADDING = 36
# What ordinary ticks and names take around a subplot: left and below, then right and above.
_MARGINS = np.array([[-50, -38], [15, 30]])


def legend_label(label: str) -> str:
    """The label for an artist. A legend would leave out one that begins with an underscore."""
    return literal(f" {label}" if label.startswith("_") else label)


def add_legend(ax: Axes, **options: Any) -> Any:
    """`ax.legend`, without the spaces that `legend_label` added."""
    legend = ax.legend(**options)
    for text in legend.texts:
        text.set_text(text.get_text().removeprefix(" "))
    return legend


def add_band_to_legend(ax: Axes, label: str) -> None:
    """Give the legend one grey entry for bands of all colours."""
    from matplotlib.patches import Rectangle

    if label not in ax.get_legend_handles_labels()[1]:
        ax.add_artist(Rectangle((0, 0), 0, 0, color=DATA, label=label, in_layout=False, **BAND))


def add_legend_on_top(ax: Axes, **options: Any) -> None:
    """Put the legend at the top of the axes, and raise the y limit to keep the data below it."""
    legend = add_legend(ax, loc="upper right", frameon=False, fontsize="small", **options)
    share = min(1.2 * legend.get_window_extent().height / ax.bbox.height, 0.6)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    limits = np.array([bottom, bottom + (top - bottom) / (1 - share)])
    ax.set_ylim(*scale.inverted().transform(limits))


def fit_inside(labels: list[str], most: int, width: float) -> bool:
    """Whether the labels are few enough, and narrow enough, for a legend within the axes."""
    is_one_line = all("\n" not in label for label in labels)
    return len(labels) <= most and is_one_line and text_width(labels, font_size()) <= width


def label_axis(axis: Any, name: object) -> None:
    """Name an x or y axis as typed, in up to three lines."""
    width, height = axes_size(axis.axes)
    text = wrap(str(name), width if axis.axis_name == "x" else height, axis.label.get_size(), 3)
    axis.set_label_text(literal(text))
    if "\n" in text:
        make_room(axis.axes)


def make_room(*panels: Axes) -> None:
    """Shrink the axes alike, until the text around each is within its subplot's usual margins.

    A layout engine, if the figure has one, will override the result.
    """
    figure: Any = panels[0].figure
    engine = type(figure.figure.get_layout_engine()).__name__
    before, after = np.max([_overflow(ax) for ax in panels], axis=0) / figure.bbox.size
    for ax in panels:
        box, subplot = ax.get_position(), ax.get_subplotspec()
        size = np.maximum(box.size - before - after, np.divide(box.size, 5))
        if subplot is None or engine in ("ConstrainedLayoutEngine", "TightLayoutEngine"):
            ax.set_position((*box.min + before, *size))
            ax.set_in_layout(True)  # which set_position turns off
        elif before.any() or after.any():
            # Unlike a position, a cell of a grid survives a later `tight_layout`.
            widths, heights = np.transpose([before, size, after])
            ratios = {"width_ratios": widths, "height_ratios": heights[::-1]}
            ax.set_subplotspec(subplot.subgridspec(3, 3, wspace=0, hspace=0, **ratios)[1, 1])


def _overflow(ax: Any) -> Floats:
    """How far the axes' text passes the margins, in pixels: [[left, below], [right, above]]."""
    figure, subplot = ax.figure, ax.get_subplotspec()
    cell = subplot.get_topmost_subplotspec().get_position(figure) if subplot else ax.get_position()
    limits = figure.transSubfigure.transform(cell.get_points()) + _MARGINS * figure.dpi / 72
    limits = np.clip(limits, figure.bbox.min + 2, figure.bbox.max - 2)
    drawn = ax.get_tightbbox(for_layout_only=True).get_points()
    return np.maximum((drawn - limits) * [[-1], [1]], 0)
