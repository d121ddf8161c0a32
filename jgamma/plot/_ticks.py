"""Ticks for logarithms, percentages and dates."""

from typing import Any

from jgamma.plot._axes import Axes, axes_size
from jgamma.plot._text import font_size


def label_logs(*scales: Any) -> None:
    """Write plain numbers on log axes, with more between the powers of 10 on a shorter range."""
    for axis in scales:
        low, high = axis.get_view_interval()
        if high > 1e6 * low:  # powers of 10 are clearer
            continue
        digits = "123456789" if high < 3 * low else "25" if high < 1000 * low else ""
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(lambda x, _, d=digits: f"{x:g}" if f"{x:e}"[0] in d else "")


def label_percents(axis: Any) -> None:
    """Write the fractions on an axis as percentages."""
    axis.set_major_formatter(lambda fraction, _: f"{round(100 * fraction, 9):g}%")


def label_dates(ax: Axes, zone: Any = None) -> None:
    """Write short dates on the x axis, and no more of them than fit."""
    from matplotlib import dates

    most = max(int(axes_size(ax)[0] / (4 * font_size())), 5)
    # Unless maxticks > 2 minticks, the locator has no step for some ranges, and warns.
    locator = dates.AutoDateLocator(zone, minticks=3 if most > 6 else 2, maxticks=most)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
