"""Reading the labels of an index as dates, durations or numbers, with pandas."""

import re
import warnings
import weakref
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data.threads import one_thread_at_a_time
from jgamma._data.time_axis.steps import Step, is_irregular

# Numbers in this range may be years, from long chronicles to climate projections.
_FIRST_YEAR, _LAST_YEAR = 1000, 2300
# Dates written as one whole number, such as 19991205, by their count of digits.
_COMPACT_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DATE_PARTS = ("year", "month", "day", "hour", "minute")
_MONTHS = list(range(1, 13))
_DAY_AND_MONTH = re.compile(r"\d\d?([-/. ])\d\d?\1\d")
_UTC_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)$")

# Text is slow to parse, and every prediction reads the index of its fit again.
_parsed: dict[int, list[Any]] = {}


def parse_times(index: pd.Index, like: pd.Index | None = None) -> Any:
    """The labels as an index of dates, durations or numbers, or None if they are only names.

    A label that cannot be read, among others that can, becomes a missing value.
    """
    return readings(index, like)[0]


@one_thread_at_a_time
def readings(index: pd.Index, like: pd.Index | None = None) -> list[Any]:
    """The possible results of `parse_times`: two if day and month could be swapped, or else one.

    `like` is the index of a fitted series. A reading that has its step is preferred.
    """
    if (found := _parsed.get(id(index))) is None:
        found = _read(index)
        if index.dtype.kind in "OU":
            _parsed[id(index)] = found
            weakref.finalize(index, _parsed.pop, id(index), None)
    if len(found) > 1 and like is not None and is_dated(like):
        fitted = parse_times(like).tz_localize(None)
        if step := Step.of(fitted):
            # A single date has no step of its own, so it has to follow the fitted ones.
            runs = [dates if len(dates) > 1 else fitted[-1:].append(dates) for dates in found]
            fits = [not is_irregular(step.counts(run)).any() for run in runs]
            if sum(fits) == 1:
                return [found[fits.index(True)]]
    return found


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are dates, and not only the numbers or names of rows."""
    return as_dates(index) is not None


def as_dates(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """The labels as dates, if that is what they stand for. A period gives its start."""
    times = None if index is None else parse_times(index)
    return times if isinstance(times, pd.DatetimeIndex) else None


def are_numbers(times: Any) -> bool:
    """Whether parsed labels are numbers, which may be times or may only count the rows."""
    return times is not None and times.dtype.kind in "iuf"


def are_years(times: Any) -> bool:
    """Whether parsed labels are numbers in the range of years."""
    return are_numbers(times) and _FIRST_YEAR <= times.min() <= times.max() <= _LAST_YEAR


def are_surely_times(times: Any) -> bool:
    """Whether parsed labels are dates, durations or years. pandas gives row numbers no name."""
    if are_numbers(times):
        return are_years(times) and times.name is not None and 2 * times.nunique() > len(times)
    return times is not None


def time_levels(index: Any) -> dict[str, int]:
    """The positions of the levels that hold the times: a "date", or a "year", "month" and so on."""
    dated = [i for i, level in enumerate(index.levels) if is_dated(level)]
    if dated:
        return {"date": max(dated, key=lambda i: index.get_level_values(i).nunique())}
    # Grouping by the year and the month of dates gives both levels the same name.
    if index.nlevels == 2 and are_years(index.levels[0]) and list(index.levels[1]) == _MONTHS:
        return {"year": 0, "month": 1}
    named = {str(name).lower(): i for i, name in enumerate(index.names)}
    parts = {part: named[part] for part in _DATE_PARTS if part in named}
    return parts if {"year", "month"} <= parts.keys() else {}


def _read(index: Any) -> list[Any]:
    if isinstance(index, pd.MultiIndex):
        return _read_levels(index)
    if isinstance(index, pd.CategoricalIndex) or index.dtype == object:
        index = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)  # infers the type
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    if isinstance(index, pd.PeriodIndex):
        # Before pandas 3, to_timestamp() fails for years before 1677.
        starts = index.asfreq("us", "S").asi8.view("datetime64[us]")
        return [pd.DatetimeIndex(starts, name=index.name)]
    if index.dtype.kind in "Mm":
        return [pd.DatetimeIndex(index) if index.dtype.kind == "M" else pd.TimedeltaIndex(index)]
    if index.isna().all():
        return [None]
    if index.dtype.kind in "iuf":
        return [_read_numbers(index)]
    return _read_text(pd.Index([str(label).strip() for label in index], name=index.name))


def _read_levels(index: pd.MultiIndex) -> list[Any]:
    levels = {part: index.get_level_values(i) for part, i in time_levels(index).items()}
    if "year" not in levels:
        return _read(levels["date"]) if levels else [None]
    numbers = pd.DataFrame({"day": 1} | levels).apply(pd.to_numeric, errors="coerce")
    dates = pd.DatetimeIndex(pd.to_datetime(numbers, errors="coerce"))
    return [dates if _is_mostly_read(dates) else None]


def _read_numbers(index: Any) -> Any:
    values = index.to_numpy(float, na_value=np.nan)
    numbers = pd.Index(np.where(np.isfinite(values), values, np.nan), name=index.name)
    if not numbers.notna().any():
        return None
    if (numbers.dropna() % 1 != 0).any() or np.nanmax(np.abs(numbers)) >= 2.0**63:
        return numbers
    layout = _COMPACT_FORMATS.get(len(f"{np.nanmedian(numbers):.0f}"))
    if layout and not isinstance(index, pd.RangeIndex):
        dates = pd.to_datetime(numbers.map("{:.0f}".format), format=layout, errors="coerce")
        if np.mean((dates.year >= _FIRST_YEAR) & (dates.year <= _LAST_YEAR)) > 0.9:
            return dates
    return numbers if numbers.hasnans else index.astype(np.int64)


def _read_text(labels: Any) -> list[Any]:
    if _is_mostly_read(numbers := pd.to_numeric(labels, errors="coerce")):
        return [_read_numbers(numbers)]
    # Any one label may be a stray, such as "Total".
    example = max(labels[[0, len(labels) // 2, -1]], key=lambda x: sum(map(str.isdigit, x)))
    if " days" in example:
        return [pd.to_timedelta(labels, errors="coerce")]
    if not re.search(r"\d\d", example):
        return [None]
    # Nobody writes 01.02.2000 for the second of January.
    ambiguous = _DAY_AND_MONTH.match(example)
    orders = [False] if not ambiguous else [True] if ambiguous[1] == "." else [True, False]
    if re.fullmatch(r"[A-Za-z]{3}-\d\d", example):  # a spreadsheet's month, and no day of one
        return [_to_dates(labels, "%b-%y", False)]
    # pandas infers one format from the first label. Reading each by itself is many times slower.
    for layout in None, "mixed":
        found = [_to_dates(labels, layout, dayfirst) for dayfirst in orders]
        if not all(dates.hasnans for dates in found):
            break
    scores = [_regularity(dates) for dates in found]
    best = [dates for dates, score in zip(found, scores, strict=True) if score == max(scores)]
    if not _is_mostly_read(best[0]):
        return [None]
    return best[:1] if best[0].equals(best[-1]) else best


def _to_dates(labels: Any, layout: str | None, dayfirst: bool) -> pd.DatetimeIndex:
    # Reading in UTC allows offsets that differ between summer and winter.
    with warnings.catch_warnings(action="ignore"):  # pandas warns of each format that it infers
        dates = pd.to_datetime(labels, errors="coerce", dayfirst=dayfirst, utc=True, format=layout)
    dates = dates.where(dates.year > 1)  # pandas puts a label without a year in the year 1
    last = labels[dates.notna()][-1] if dates.notna().any() else ""
    return dates.tz_convert(pd.Timestamp(last).tz if _UTC_OFFSET.search(last) else None)


def _regularity(dates: pd.DatetimeIndex) -> tuple[int, int]:
    """How many labels were read, and how many of those are one step from the next in time."""
    step, ordered = Step.of(dates), dates.dropna().sort_values()
    return len(ordered), int(np.sum(~is_irregular(step.counts(ordered)))) if step else 0


def _is_mostly_read(times: Any) -> bool:
    return bool(np.mean(times.notna()) >= 0.5)
