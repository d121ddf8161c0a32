"""Ticks for logarithms, shares and times."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma.plot._axes import Axes, room
from jgamma.plot._text import font_size, literal, widest, wrapped

_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_MOST_LABELS = 12
# An axis that spans more than this factor is clearer in powers of 10.
_PLAINEST = 1e6


def label_logs(*scales: Any) -> None:
    """Write plain numbers on logarithmic axes, and between the powers of 10 if there is room."""
    for axis in scales:
        low, high = axis.get_view_interval()
        if high > _PLAINEST * low:
            continue
        axis.set_major_formatter("{x:g}")
        if high <= 2 * low:
            axis.set_minor_formatter("{x:g}")
            continue
        is_upright = axis.axis_name == "y"
        # The ratio between two ticks whose numbers would touch.
        apart = font_size() * (1.2 if is_upright else 2.4) / room(axis.axes)[is_upright]
        closest = (high / low) ** apart
        digits = "" if closest > 1.6 else "25" if closest > 10 / 9 else "23456789"
        axis.set_minor_formatter(lambda x, _, d=digits: f"{x:g}" * (f"{x:e}"[0] in d))


def label_percents(axis: Any) -> None:
    """Write the shares on an axis as percentages."""
    axis.set_major_formatter(lambda share, _: f"{round(100 * share, 9):g}%")


def label_dates(ax: Axes, zone: Any = None) -> None:
    """Write dates along the axes briefly, and no more of them than fit."""
    from matplotlib import dates

    most = max(int(room(ax)[0] / (3.5 * font_size())), 6)
    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=most)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def time_axis(ax: Axes, times: pd.Index) -> tuple[NDArray[Any], str]:
    """The places of ordered times of any kind and the name of their axis, whose ticks it sets."""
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
    _label_places(ax, times)
    return np.arange(len(times)), name


def _label_places(ax: Axes, labels: pd.Index) -> None:
    """Write evenly spaced labels, as many as fit, at 0, 1, and so on."""
    width, size = room(ax)[0], font_size()
    for count in range(_MOST_LABELS, 1, -1):
        places = range(0, len(labels), -(-len(labels) // count))
        texts = [wrapped(str(labels[place]), width / 4, size) for place in places]
        if len(places) * (widest(texts, size) + size) <= width:
            break
    ax.set_xticks(places, [literal(text) for text in texts])
