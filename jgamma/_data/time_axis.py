"""The time axis of a series: checking it, matching columns on it, and continuing it."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.columns import Column, check_aligned, place

# Months, and the days when clocks change, differ in length by less than this log ratio.
_UNEVEN = 0.2


def timeline(first: Column, *others: Column) -> tuple[pd.Index, list[Column]]:
    """The index that the columns share, with a label for each step, and the columns along it."""
    columns = (first, *others)
    for column, dates in _dated(columns):
        _check_regular(column, dates)
    matched = match_rows(*columns)
    indexes = [column.index for column in (*(column for column, _ in _dated(columns)), *columns)]
    numbers = pd.RangeIndex(len(first.values))
    return next((index for index in indexes if index is not None), numbers), matched


def match_rows(*columns: Column) -> list[Column]:
    """The columns, row for row with the first. Their labels need not be evenly spaced."""
    check_aligned(*columns)
    for (first, expected), (column, dates) in itertools.pairwise(_dated(columns)):
        if (row := _first_difference(dates, expected)) is not None:
            raise ValueError(
                f"{column.name} and {first.name} have different dates: {dates[row]} and "
                f"{expected[row]} at row {row}; reindex them to the same dates"
            )
    return list(columns)


def step_in_days(index: pd.Index) -> float | None:
    """The usual length of a step, if the labels tell it."""
    dates = as_dates(index)
    if dates is None or len(dates) < 2:
        return None
    return float(pd.Series(dates).diff().median() / pd.Timedelta(days=1))


def position_of(name: str, label: Any, index: pd.Index) -> int:
    """The first row at or after the label that the argument `name` gives."""
    dates = as_dates(index)
    try:
        position = (index if dates is None else dates).slice_indexer(label).start
    except (KeyError, TypeError, ValueError):
        position = len(index)
    if position >= len(index):
        raise ValueError(
            f"{name} must be a label of the rows, from {index[0]} to {index[-1]}, but is {label!r}"
        )
    return int(position)


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are times, and not only the numbers or names of rows."""
    return as_dates(index) is not None


def as_dates(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """The index as dates, if it holds dates, periods, or dates written as in 1999-12-31."""
    if index is None or isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("date", "datetime") or (
        index.inferred_type == "string" and index.str.match(r"\d{4}[-/]\d\d").all()
    ):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except ValueError:
            return None
    return None


def following(index: pd.Index, steps: int) -> pd.Index:
    """The next steps' labels: dates or evenly spaced integers go on, and others give positions."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if (dates := as_dates(index)) is not None:
        return pd.date_range(dates[-1], periods=steps + 1, freq=_step(dates), name=index.name)[1:]
    gaps = np.unique(np.diff(index)) if index.inferred_type == "integer" else np.empty(0)
    last, gap = (index[-1], gaps[0]) if len(gaps) == 1 and gaps[0] > 0 else (len(index) - 1, 1)
    return pd.RangeIndex(last + gap, last + gap * (steps + 1), gap, name=index.name)


def check_follows(index: pd.Index, later: pd.Index | None, name: str) -> None:
    """Raise if both are dated, and the later one does not go on from the first step by step."""
    dates = as_dates(later)
    expected = None if dates is None else as_dates(following(index, len(dates)))
    if dates is None or expected is None:
        return
    if (row := _first_difference(dates, expected)) is not None:
        raise ValueError(
            f"{name} has the date {dates[row]} at row {row}, but to go on from the fitted series "
            f"that should be {expected[row]}; give the rows from {expected[0]} on"
        )


def check_same_step(index: pd.Index, other: pd.Index, name: str) -> None:
    """Raise if both are dated, and the other's steps are not of the first's length."""
    dates, others = as_dates(index), as_dates(other)
    if dates is not None and others is not None and len(others) > 1:
        fitted, given = (pd.Series(each).diff().median() for each in (dates, others))
        if abs(np.log(given / fitted)) > _UNEVEN:
            raise ValueError(
                f"{name} has steps of {given}, but the model was fitted to steps of {fitted}; "
                "resample it to those"
            )


def starts_after(index: pd.Index, later: pd.Index) -> bool:
    """Whether both are dated, and the later one starts on the step after the first."""
    dates, expected = as_dates(later[:1]), as_dates(following(index, 1))
    return not (dates is None or expected is None) and _first_difference(dates, expected) is None


def _step(dates: pd.DatetimeIndex) -> Any:
    step = dates.freq or pd.DatetimeIndex(dates, freq="infer").freq
    months = np.unique(np.diff(dates.year * 12 + dates.month))
    if step is None and len(months) == 1 and months[0] > 0 and dates.day.nunique() == 1:
        return pd.DateOffset(months=int(months[0]))  # pandas infers none in the middle of a month
    return step


def _dated(columns: tuple[Column, ...]) -> list[tuple[Column, pd.DatetimeIndex]]:
    return [(column, dates) for column in columns if (dates := as_dates(column.index)) is not None]


def _first_difference(dates: pd.DatetimeIndex, others: pd.DatetimeIndex) -> int | None:
    differ = dates.to_numpy("datetime64[us]") != others.to_numpy("datetime64[us]")
    return int(np.argmax(differ)) if differ.any() else None


def _check_regular(column: Column, dates: pd.DatetimeIndex) -> None:
    def reject(bad: NDArray[np.bool_], problem: str, remedy: str) -> None:
        if bad.any():
            where = place(int(np.argmax(bad)), column.index)
            raise ValueError(f"the date index of {column.name} {problem} {where}; {remedy}")

    reject(np.asarray(dates.isna()), "has no date at", "correct or drop that row")
    reject(dates.duplicated(), "repeats a date at", "keep one row for each date")
    steps = np.diff(dates.to_numpy("datetime64[us]")).astype(np.float64)
    reject(np.r_[False, steps < 0], "is not sorted: it goes back at", "sort it with sort_index()")
    if len(dates) > 2 and _step(dates) is None:
        stretch = np.abs(np.log(steps / np.quantile(steps, 0.5, method="lower")))
        reject(
            np.r_[False, stretch > (_UNEVEN if stretch.max() > _UNEVEN else 0)],
            "has a gap or an uneven step before",
            "give every step a row, for instance with asfreq('D'), and leave y NaN in the new ones",
        )
