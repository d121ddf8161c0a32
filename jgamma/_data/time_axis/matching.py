"""Matching the rows of columns by their labels, whatever the labels' types."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.columns import Column, check_aligned, place
from jgamma._data.time_axis.parsing import (
    are_numbers,
    are_surely_times,
    are_years,
    parse_times,
    readings,
)
from jgamma._data.time_axis.steps import Step
from jgamma._data.warning import warn_of_data
from jgamma._wording import brief


def match_rows(*columns: Column) -> list[Column]:
    """The columns, row for row with the first. Their labels need not be evenly spaced.

    A column is matched by label to the first one whose labels are of the same kind, and may have
    more rows than that. Otherwise it is matched by position.
    """
    matched = [columns[0]]
    for column in columns[1:]:
        for reference in matched:
            if (aligned := _aligned(reference, column)) is not None:
                column = aligned
                break
        check_aligned(matched[0], dataclasses.replace(column, index=None))
        matched.append(column)
    return matched


def position_of(name: str, label: Any, index: pd.Index) -> int:
    """The first row at or after the label that the argument `name` gives."""
    times, key = parse_times(index), label
    if index.dtype.kind not in "Mm" and label in (labels := index.tolist()):
        return labels.index(label)
    if isinstance(times, pd.DatetimeIndex) and isinstance(label, str | pd.Period):
        dates, *alternatives = readings(pd.Index([label]))
        if alternatives:
            raise ValueError(
                f"{name}={brief(label)} is ambiguous: whether the day or the month comes first "
                f"cannot be told; put the year first, as in '{dates[0]:%Y-%m-%d}'"
            )
        key = str(dates[0]) if isinstance(dates, pd.DatetimeIndex) else label
    searched = index if times is None or isinstance(index, pd.PeriodIndex) else times
    try:
        position = searched.slice_indexer(key).start
    except (KeyError, TypeError, ValueError):
        position = len(index)
    if position >= len(index):
        raise ValueError(
            f"{name} must be a label of the rows, from {index[0]} to {index[-1]}, but is "
            f"{brief(label)}"
        )
    return int(position)


def comparable(times: Any, other: Any) -> tuple[Any, Any] | None:
    """Two parsed indexes in one type and time zone, or None if they are of different kinds."""
    if times is None or other is None:
        return None
    kinds = {"f" if are_numbers(each) else each.dtype.kind for each in (times, other)}
    if kinds == {"M"} and times.tz and other.tz:
        return times, other.tz_convert(times.tz)
    if kinds == {"M"}:
        return times.tz_localize(None), other.tz_localize(None)
    if kinds == {"f", "M"}:  # years match yearly dates
        years, dates = (times, other) if are_numbers(times) else (other, times)
        is_yearly = (step := Step.of(dates)) and step.months >= 12
        if are_years(years) and (is_yearly or are_surely_times(years)):
            fractions = dates.year + (0 if is_yearly else (dates.month - 1) / 12)  # as in R's ts
            return (years, fractions) if years is times else (fractions, years)
    return (times, other) if len(kinds) == 1 else None


def _aligned(reference: Column, column: Column) -> Column | None:
    """The column with a row for each of the reference's, or None to match them by position."""
    wanted, given = reference.index, column.index
    if wanted is None or given is None or wanted.empty or given.empty:
        return None
    if wanted.dtype == given.dtype and wanted.equals(given):
        return column
    times, other = parse_times(wanted, like=given), parse_times(given, like=wanted)
    if are_numbers(times) and are_numbers(other) and _are_row_numbers_of_two_tables(times, other):
        check_aligned(reference, column)
        if not times.equals(other) and not (are_years(times) or are_years(other)):
            warn_of_data(
                f"{column.name} and {reference.name} have different row numbers as their index "
                f"labels, and were matched by position; if that is meant, give {column.name} as an "
                "array"
            )
        return None
    pair = comparable(times, other)
    if pair is None and (are_numbers(times) or are_numbers(other)):
        return None
    if pair is None or (min(wanted.nlevels, given.nlevels) > 1 and not other.is_unique):
        pair = wanted.to_flat_index().astype(object), given.to_flat_index().astype(object)
    rows = _rows_of(*pair)
    if isinstance(pair[0], pd.DatetimeIndex):
        rows = _rows_of_dates(reference, column, pair, rows)
    if (rows < 0).any():
        raise ValueError(_why_unmatched(reference, column, pair, rows))
    if are_surely_times(other) and len(rows) > 2:
        steps = [Step.of(each) for each in pair if each.dtype != object]
        if len(steps) == 2 and steps[0] and steps[1] and steps[0].length > 1.5 * steps[1].length:
            warn_of_data(
                f"{column.name} has shorter steps than {reference.name}, and its rows between "
                "those were left out; if totals or means are meant, resample it first"
            )
    return dataclasses.replace(column, values=column.values[rows], index=given[rows])


def _are_row_numbers_of_two_tables(numbers: pd.Index, other: pd.Index) -> bool:
    """Whether one is a default index, or they are equally long, not years, and share no label."""
    if any(each.equals(pd.RangeIndex(len(each))) for each in (numbers, other)):
        return numbers.name is None or other.name is None
    are_plain = not (are_years(numbers) or are_years(other))
    return are_plain and len(numbers) == len(other) and not numbers.isin(other).any()


def _rows_of(wanted: Any, given: Any) -> NDArray[np.intp]:
    """For each wanted label the one row of `given` that has it, or else -1."""
    if wanted.dtype.kind == "f" or given.dtype.kind == "f":
        wanted, given = (each.astype(float).round(9) for each in (wanted, given))
    if wanted.equals(given):
        return np.arange(len(wanted))
    single = np.flatnonzero(~given.duplicated(keep=False))
    return np.r_[single, -1][given[single].get_indexer(wanted)]


def _rows_of_dates(
    reference: Column, column: Column, dates: tuple[Any, Any], rows: NDArray[np.intp]
) -> NDArray[np.intp]:
    """The exactly matching `rows`, or if some are missing, those of the same day, month or year."""
    names = f"{column.name} and {reference.name}"
    zones = [parse_times(c.index).tz for c in (reference, column) if c.index is not None]
    if zones.count(None) == 1 and (rows >= 0).all() and not dates[0].is_normalized:
        warn_of_data(
            f"only one of {names} has a time zone, and the other was taken to be in the same "
            "local time; give it its own with tz_localize"
        )
    step = Step.of(dates[0])
    if (rows >= 0).all() or not step or step.length < 1:
        return rows
    freqs = [c.index.freqstr for c in (reference, column) if isinstance(c.index, pd.PeriodIndex)]
    unit = freqs[0] if freqs else "M" if step.months else "D"
    wanted, given = (each.tz_localize(None).to_period(unit) for each in dates)
    by_period = _rows_of(wanted, given)
    # A late stamp may be a midnight elsewhere, and so belong to the next day.
    is_late = any((each.hour > 12).any() for each in dates) and unit == "D"
    if (by_period < 0).any() or not wanted.is_unique or is_late:
        return rows
    if not freqs:
        noun = "month" if unit == "M" else "day"
        warn_of_data(
            f"the times of {names} differ within each {noun}, and were matched by {noun}; if that "
            f"is meant, convert {column.name} with to_period({unit!r})"
        )
    return by_period


def _why_unmatched(
    reference: Column, column: Column, labels: tuple[Any, Any], rows: NDArray[np.intp]
) -> str:
    assert column.index is not None
    (wanted, given), row = labels, int(np.argmax(rows < 0))
    where = place(row, reference.index)
    if pd.isna(wanted)[row]:
        return f"the index of {reference.name} has no date at {where}; correct or drop that row"
    if wanted[row] in given:
        return (
            f"the index of {column.name} repeats the label {wanted[row]}, so it cannot be matched "
            f"to {reference.name}; keep one row for each"
        )
    noun = "dates" if isinstance(wanted, pd.DatetimeIndex) else "index labels"
    return (
        f"{column.name} and {reference.name} have different {noun}: {column.name}, from "
        f"{column.index[0]} to {column.index[-1]}, lacks {np.sum(rows < 0)} of the labels of "
        f"{reference.name}, the first at {where}; add those rows or keep only the shared ones, or "
        f"give {column.name} as an array to match by position"
    )
