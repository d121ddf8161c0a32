"""The times in a MultiIndex, such as (site, date) or (year, month, day)."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._data.time_axis.axis import INDEX, Axis, calendar_dates, words
from jgamma._data.time_axis.spellings import MONTHS, month_number

# The fields that may follow a year, in their order, with the largest value of each.
_FIELDS = {"month": 12, "day": 31, "hour": 24, "minute": 59}
# Counts from the start of a year, with the format of a year, the count, and a 1 for Monday.
_COUNTS = {"dayofyear": "%Y %j %u", "doy": "%Y %j %u", "week": "%G %V %u"}


def join_levels(levels: list[list[Axis]], index: pd.MultiIndex) -> list[Axis]:
    """The readings of an index, given those of each of its levels."""
    levels = [[axis.after(_level(i)) for axis in level] for i, level in enumerate(levels)]
    axes = [level[0] for level in levels]
    fields = _fields(axes, index)
    dated = [level for level in levels if level[0].is_dates or level[0].is_durations]
    if dated:
        # Of a forecast's issue and its target, for instance, the series runs along the target.
        level = max(dated, key=lambda level: level[0].times.nunique())
        return [_with_clock(axis, fields) for axis in level]
    if "year" in fields and fields.keys() & {"month", "quarter"}:
        return [_with_clock(_calendar(fields), fields)]
    if "year" in fields and (counted := _within_year(fields["year"], axes)):
        return [_with_clock(counted, fields)]
    varying = [axis for axis in axes if axis.is_numbers and axis.times.nunique() > 1]
    if len(varying) == 1 and (varying[0].is_time or varying[0].is_years):
        # Years that repeat beside another level, as for seasons, are not the whole axis.
        (axis,) = varying
        if axis.times.is_unique or not axis.times.is_monotonic_increasing:
            return [axis]
    return [Axis(None)]


def _level(number: int) -> str:
    return f"{INDEX}.get_level_values({number})"


def _fields(axes: list[Axis], index: pd.MultiIndex) -> dict[str, Axis]:
    """The levels that are parts of a date: by their names, or else in order after the year."""
    fields: dict[str, Axis] = {}
    for number, axis in enumerate(axes):
        if axis.times is None and all(month_number(str(name)) for name in index.levels[number]):
            months = index.get_level_values(number).map(lambda name: month_number(str(name)))
            code = f"{_level(number)}.map(lambda m: {MONTHS}.index(m[:3].lower()) + 1).astype(int)"
            axis = Axis(pd.Index(months.tolist()), code, name="month")
        if not axis.is_numbers or axis.times.dtype.kind == "f":
            continue
        if "year" in fields and axis.is_years:  # such as day_of_year
            continue
        if named := words(axis.name) & {*_FIELDS, "quarter"}:
            fields[min(named)] = axis
        elif "year" not in fields and axis.is_years:
            fields["year"] = axis
        elif "year" in fields and not words(axis.name) & {*_COUNTS, "season", "site", "station"}:
            field = next((field for field in _FIELDS if field not in fields), None)
            if field and axis.times.max() <= _FIELDS[field]:
                is_quarter = field == "month" and _is_quarters(axis.times, fields["year"].times)
                fields["quarter" if is_quarter else field] = axis
    return fields


def _within_year(year: Axis, axes: list[Axis]) -> Axis | None:
    """The dates of (year, day of the year) or (year, ISO week), if all of them exist."""
    for axis in axes:
        names = words(axis.name)
        if "day" in names and "year" in names:
            names = {"doy"}
        if axis.is_numbers and (named := names & _COUNTS.keys()):
            layout = _COUNTS[min(named)]
            text = [f"{y} {n} 1" for y, n in zip(year.times, axis.times, strict=True)]
            dates = pd.to_datetime(text, format=layout, errors="coerce")
            code = f"[f'{{y}} {{n}} 1' for y, n in zip({year.code}, {axis.code})]"
            if not dates.hasnans:
                return Axis(dates, f"pd.to_datetime({code}, format={layout!r})")
    return None


def _is_quarters(values: pd.Index, years: pd.Index) -> bool:
    return bool(values.max() == 4 and years.nunique() > 1)


def _calendar(fields: dict[str, Axis]) -> Axis:
    year, day = fields["year"], fields.get("day")
    if month := fields.get("month"):
        period = "D" if day else "M"
    else:
        quarter, period = fields["quarter"], "Q"
        month = quarter.then(f"3 * {INDEX} - 2", times=3 * quarter.times - 2)
    parts = [part for part in (year, month, day) if part]
    values: list[Any] = [np.asarray(part.times) for part in parts]
    dates = calendar_dates(values[0], values[1], values[2] if day else 1)
    triples = f"zip({', '.join(part.code for part in parts)})"
    date = "y, m, d" if day else "y, m"
    text = f"[f'{{y:04}}-{{m:02}}{'-{d:02}' * bool(day)}' for {date} in {triples}]"
    return Axis(pd.DatetimeIndex(dates), f"pd.DatetimeIndex({text}, dtype='datetime64[s]')", period)


def _with_clock(axis: Axis, fields: dict[str, Axis]) -> Axis:
    """Days, with the hours and minutes that other levels hold."""
    for field, unit in (("hour", "h"), ("minute", "min")):
        if (part := fields.get(field)) and not axis.times.is_unique:
            code = f"({axis.code} + pd.to_timedelta({part.code}, unit={unit!r}))"
            clock = np.asarray(part.times).astype(f"timedelta64[{unit[0]}]")
            axis = Axis(axis.times + clock, code, zone=axis.zone, name=axis.name)
    return axis
