"""Dates written as text.

pandas guesses the order of day and month from one label, and before version 3 reads no year below
1677. So the fields are read here: once for each distinct date, and for each time of day.
"""

import dataclasses
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.time_axis.axis import FIRST_YEAR, INDEX, LAST_YEAR, Axis, calendar_dates
from jgamma._data.time_axis.spellings import layout_of, read_clock, read_date, split_clock
from jgamma._data.time_axis.zones import with_offsets

# Where the year, the month and the day are among three numbers, and how pandas is told so.
_ORDERS = {", dayfirst=True": (2, 1, 0), "": (2, 0, 1), ", yearfirst=True": (0, 1, 2)}
# A year of two digits is taken to be at most this far in the future.
_YEARS_AHEAD = 20
_SAMPLE = 50
_HOUR_24 = r"(?<=[T\s])24(?=:)|(?<=^\d{8})24|(?<=^\d{8}[T\s])24"


def read_text(labels: list[str]) -> list[Axis]:
    """The readings of the labels as dates that leave fewest unread, if they read most."""
    sample = labels[:: len(labels) // _SAMPLE + 1]
    if not any(read_date(split_clock(label)[0]).period for label in sample):
        return []
    parts = np.array(list(map(split_clock, labels)), object)
    (day_of, days), (clock_of, clocks) = (pd.factorize(part) for part in parts.T)
    spellings = list(map(read_date, days))
    periods = np.array([spelling.period for spelling in spellings])
    period = str(pd.Series(periods[periods != ""]).mode()[0])
    # The longest shows the layout best: "May" may or may not be short for a month's name.
    example = max(days[periods == period], key=len)
    fields = np.array([spelling.fields for spelling in spellings]) * (periods == period)[:, None]
    unordered = np.array([spelling.unordered for spelling in spellings])[:, None]
    has_short_year = np.array([spelling.short_year for spelling in spellings])
    clock, offset = np.array(list(map(read_clock, clocks)), "timedelta64[us]")[clock_of].T

    readings: list[Axis] = []
    for option, order in _orders(fields[unordered[:, 0]]).items():
        year, month, day = np.where(unordered, fields[:, order], fields).T
        is_short = (year < 100) & has_short_year
        year = _with_centuries(year, is_short)
        local = pd.DatetimeIndex(calendar_dates(year, month, day)[day_of] + clock)
        if np.mean(local.notna()) < 0.5 or any(local.equals(seen.local) for seen in readings):
            continue
        has_offsets = not np.isnat(offset).all()
        options = option + ", utc=True" * has_offsets
        code = _conversion(period, layout_of(example, order), clocks[0], options, local)
        span = period if period != "D" or not any(clocks) else None
        axis = Axis(local, code, span, order=order if unordered.any() else None)
        if any(text.startswith("24") for text in clocks):
            axis = _with_hour_24(axis)
        if is_short.any():
            axis = _in_its_century(axis)
        readings.append(with_offsets(axis, offset) if has_offsets else axis)
    unread = [axis.times.isna().sum() for axis in readings]
    readings = [axis for axis, count in zip(readings, unread, strict=True) if count == min(unread)]
    # Nobody writes 01.02.2000 for the second of January.
    return readings[:1] if "." in example else readings


def is_compact_dates(numbers: pd.Index) -> bool:
    """Whether whole numbers spell dates, as 197901, 19790101 and 1979010112 do."""
    digits = len(str(numbers.max()))
    if digits not in (6, 8, 10, 12, 14) or isinstance(numbers, pd.RangeIndex):
        return False
    year, month = np.divmod(numbers.to_numpy() // 10 ** (digits - 6), 100)
    fits = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    return bool(fits.mean() > 0.9)


def _orders(fields: NDArray[np.int64]) -> dict[str, tuple[int, int, int]]:
    """The orders worth trying for dates such as 01/02/03."""
    count = 0 if not len(fields) else 2 if fields[:, 2].max() > 99 else 3
    return dict(list(_ORDERS.items())[:count]) or {"": (0, 1, 2)}


def _with_centuries(year: NDArray[np.int64], is_short: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Years in full. Those of two digits run on, over a century's end, up to their widest hole."""
    if not is_short.any():
        return year
    seen = np.unique(year[is_short])
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    latest = datetime.date.today().year + _YEARS_AHEAD
    return np.where(is_short, latest - (latest - last) % 100 - (last - year) % 100, year)


def _conversion(period: str, layout: str, clock: str, options: str, dates: Any) -> str:
    """Code with which pandas reads such labels."""
    text = f"{INDEX}.astype(str).str.strip()"
    if period == "Q":
        text += r".str.replace(r'[Qq](\d)\W*(\d{4})', r'\2Q\1', regex=True)"
        text += r".str.replace(r'\W', '', regex=True)"
        text = f"pd.PeriodIndex({text}, freq='Q').asfreq('M', 'start').astype(str)"
    if not pd.Timestamp.min.year < dates.min().year <= dates.max().year < pd.Timestamp.max.year:
        if period != "Q" and not clock:
            text = f"[datetime.datetime.strptime(t, {layout!r}) for t in {text}]"
        return f"pd.DatetimeIndex({text}, dtype='datetime64[s]')"
    if layout == "%Y%m%d" and clock.isdigit():
        return f"pd.to_datetime({text}, format='{'%Y%m%d%H%M%S'[: 6 + len(clock)]}')"
    if period == "M":
        return f"pd.to_datetime({text}, format={layout!r})"
    return f"pd.to_datetime({text}, format='mixed'{options})"


def _with_hour_24(axis: Axis) -> Axis:
    """The axis, whose code also reads 24:00, which pandas refuses, as the next day's start."""
    text = f"{INDEX}.astype(str).str.strip().str"
    axis = axis.after(f"{text}.replace(r'{_HOUR_24}', '00', regex=True)")
    days = f"pd.to_timedelta({text}.contains(r'{_HOUR_24}').astype(int), unit='D')"
    return dataclasses.replace(axis, code=f"({axis.code} + {days})")


def _in_its_century(axis: Axis) -> Axis:
    """The axis, whose code also moves the years that pandas would put a century late."""
    first, last = axis.times.min().year, axis.times.max().year
    if first > max(1969, datetime.date.today().year - 50):
        return axis
    return axis.then(f"{INDEX}.map(lambda t: t - pd.DateOffset(years=100 * (t.year > {last})))")


def looks_like_dates(labels: pd.Index) -> bool:
    """Whether labels that were not read as dates all hold a year and something more."""
    sample = labels[:: len(labels) // _SAMPLE + 1]
    year = re.compile(r"(?<![^\W_])(1[6-9]|2[01])\d\d(?!\d)")
    return all(isinstance(label, str) and year.search(label) for label in sample)
