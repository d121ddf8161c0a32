"""Checking that the rows of a series are consecutive steps: a missing row shifts every lag."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data.columns import Column, place
from jgamma._data.time_axis.matching import match_rows
from jgamma._data.time_axis.parsing import (
    are_numbers,
    are_surely_times,
    are_years,
    is_dated,
    parse_times,
    readings,
)
from jgamma._data.time_axis.steps import TOLERANCE, Step, frequency, is_irregular
from jgamma._data.warning import warn_of_data
from jgamma._wording import brief, shortened

_DROP_LABELS = "if the rows are consecutive steps as they stand, use reset_index(drop=True)"
_FILL = "give every step a row, as with asfreq() or reindex(), and leave only y missing there"


def timeline(
    first: Column, *others: Column, like: pd.Index | None = None
) -> tuple[pd.Index, list[Column]]:
    """The index that the columns share, checked to be regular, and the columns along it.

    `like` is the index of a fitted series, which may settle whether the day or the month is first.
    """
    columns = match_rows(first, *others)
    labelled = [(column.name, column.index) for column in columns if column.index is not None]
    if not labelled:
        return pd.RangeIndex(len(first.values)), columns

    def informativeness(pair: tuple[str, pd.Index]) -> tuple[bool, ...]:
        found, is_default = readings(pair[1]), pair[1].equals(pd.RangeIndex(len(pair[1])))
        return are_surely_times(found[0]), len(found) == 1, not is_default

    name, index = max(labelled, key=informativeness)
    if len(index):
        _check_regular(name, index, like)
    return index, columns


def check_date_columns(name: str, frame: pd.DataFrame) -> None:
    """Raise if a column holds the times in place of the index, and they are not regular.

    Of several columns of times, one that is regular is enough.
    """
    if len(frame) < 3 or are_surely_times(parse_times(frame.index)):
        return
    faults = {}
    for key, column in frame.items():
        labels = pd.Index(column, name=key)
        if column.dtype.kind in "biuf":
            if str(key).lower() in ("year", "date", "time"):
                runs_backwards = labels.is_monotonic_decreasing and labels[0] != labels[-1]
                faults[key] = "is not sorted: it runs backwards" if runs_backwards else None
        elif is_dated(labels[:: len(labels) // 20 + 1]) and is_dated(labels):
            times = parse_times(labels)
            # Dates that many rows share may be those of anything, unless they run backwards.
            is_shared = 2 * times.nunique() <= len(times) and not times.is_monotonic_decreasing
            fault = None if is_shared or times.nunique() < 2 else _find_fault(labels, times)
            faults[key] = fault and fault[0]
    if faults and all(faults.values()):
        key, problem = next(iter(faults.items()))
        raise ValueError(
            f"the column {key!r} of {name} holds times, and {problem}; make it the index of y and "
            f"of {name} and sort that, or drop the column if it does not hold the times of the rows"
        )


def _check_regular(name: str, index: pd.Index, like: pd.Index | None) -> None:
    """Raise for the first fault if the labels are surely times, and warn if they may be."""
    times, *alternatives = readings(index, like)
    if times is None:
        _check_unread_labels(name, index)
        return
    if alternatives and not times.hasnans:
        raise ValueError(
            f"the dates of {name} are ambiguous: whether the day or the month comes first in "
            f"{brief(index[-1])} cannot be told; convert them with pandas.to_datetime and dayfirst="
        )
    if are_numbers(times) and _are_row_numbers(times):
        return
    if fault := _find_fault(index, times):
        problem, remedy = fault
        is_text = index.inferred_type == "string"
        if is_text and not times.hasnans:  # a label that is no date could not be converted
            remedy = f"convert the labels with pandas.to_datetime and their format, and {remedy}"
        message = f"the index of {name} {problem}; {remedy}; or {_DROP_LABELS}"
        if are_surely_times(times):
            raise ValueError(message)
        warn_of_data(f"{message}, which is how they were taken")
    elif (step := Step.of(times)) and step.workdays and (gaps := step.counts(times) > 1).any():
        warn_of_data(
            f"the index of {name} has business days with gaps, the first before "
            f"{place(int(gaps.argmax()) + 1, index)}. They were taken as holidays, and the trading "
            "days as consecutive steps; to treat them as missing values, use asfreq('B')"
        )


def _check_unread_labels(name: str, index: pd.Index) -> None:
    """Warn if each label holds a year and so may be a date, and raise if those years go back."""
    years = [re.search(r"(?<!\d)(1[6-9]|2[01])\d\d(?!\d)", str(label)) for label in index]
    if not all(years):
        return
    problem = (
        f"the labels of {name}, such as {shortened(str(index[0]))}, could not be read as dates"
    )
    remedy = f"convert them with pandas.to_datetime, or {_DROP_LABELS}"
    if (goes_back := np.diff([int(year[0]) for year in years if year]) < 0).any():
        where = place(int(goes_back.argmax()) + 1, index)
        raise ValueError(f"{problem}, and are not sorted: the year goes back at {where}; {remedy}")
    warn_of_data(f"{problem}, so gaps in them are not checked; {remedy}")


def _find_fault(index: pd.Index, times: Any) -> tuple[str, str] | None:
    """The first reason why the times are not consecutive steps, and its remedy."""

    def first(rows: Any) -> str:
        return place(int(np.argmax(rows)), index)

    if times.hasnans:
        return f"has no date or time at {first(times.isna())}", "correct or drop that row"
    step = Step.of(times)
    is_clock = isinstance(times, pd.DatetimeIndex) and not times.tz and step and step.length < 0.05
    clock_change = ", or if the clocks changed there, use tz_localize" if is_clock else ""
    if not times.is_unique and not times.is_monotonic_decreasing:
        remedy = f"keep one row for each time{clock_change}"
        return f"repeats a time at {first(times.duplicated())}", remedy
    if not times.is_monotonic_increasing:
        goes_back = np.r_[False, times[1:] < times[:-1]]
        problem = f"is not sorted: it goes back at {first(goes_back)}"
        if index.dtype.kind in "OU":  # a year of two digits may have been put in the wrong century
            problem += (
                f", read as {times[goes_back.argmax()]} after {times[goes_back.argmax() - 1]}"
            )
        return problem, "put the rows in order of time, as with sort_index()"
    if step is None:
        return ("repeats a time at row 1", "keep one row for each time") if len(times) > 1 else None
    counts = step.counts(times)
    if not is_irregular(counts).any() or step.are_holidays(counts) or frequency(times):
        return None
    # Among business days, the longest gap is the one that cannot be a holiday.
    row = int(counts.argmax() if step.workdays else is_irregular(counts).argmax())
    where, size = place(row + 1, index), f"{step.length:g}" if are_numbers(times) else step
    if counts[row] < 2 - TOLERANCE:
        problem = f"has an uneven step before {where}, where the usual one is {size}"
        return problem, "correct that label, or resample the series"
    missing = round(counts[row]) - 1
    problem = f"has a gap of {missing} step{'s' if missing > 1 else ''} of {size} before {where}"
    return problem, _FILL + clock_change


def _are_row_numbers(numbers: Any) -> bool:
    """Whether these look like row numbers after a sort or a shuffle, and not like times."""
    values = numbers.dropna().to_numpy()
    if values.min() in (0, 1) and np.array_equal(
        np.sort(values - values.min()), range(len(values))
    ):
        return True
    distances = np.abs(np.diff(values))
    distances = distances[distances > 0]
    if not len(distances):
        return True
    return not are_years(numbers) and np.mean(is_irregular(distances / np.median(distances))) > 0.5
