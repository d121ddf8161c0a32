"""Matching the rows of columns by their labels, whatever the labels' types."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.columns import Column, check_aligned, place
from jgamma._data.time_axis.axis import Axis
from jgamma._data.time_axis.keys import Keys, comparable_keys, is_comparable
from jgamma._data.time_axis.labels import read_axis, readings
from jgamma._data.warning import warn_of_data
from jgamma._wording import brief

_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d\d?([-/.])\d\d?\1\d")


def match_rows(*columns: Column) -> list[Column]:
    """The columns, row for row with the first. Their labels need not be evenly spaced.

    A column is matched by label to the first whose labels are of the same kind, and may have more
    rows than that. Otherwise it is matched by position.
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


def are_equal(index: pd.Index, other: pd.Index) -> bool:
    """Whether the labels are the same as they stand, without any conversion by pandas."""
    return index.dtype == other.dtype and index.equals(other)


def position_of(name: str, label: Any, index: pd.Index) -> int:
    """The first row at or after the label that the argument `name` gives."""
    axis = read_axis(index)
    # pandas would put the month first, and only labels written alike can tell otherwise.
    if isinstance(label, str) and axis.order is None and _DAY_OR_MONTH_FIRST.match(label):
        dates, *others = readings(pd.Index([label]))
        if others:
            raise ValueError(
                f"{name}={brief(label)} is ambiguous: whether the day or the month comes first "
                f"cannot be told; put the year first, as in '{dates.local[0]:%Y-%m-%d}'"
            )
        label = str(dates.local[0]) if dates.is_dates else label
    for labels, key in _searches(label, index, axis):
        try:
            position = labels.slice_indexer(key).start
        except (KeyError, TypeError, ValueError):
            continue
        if position < len(index):
            return int(position)
        break
    raise ValueError(
        f"{name} must be a label of the rows, from {index[0]} to {index[-1]}, but is {brief(label)}"
    )


def _searches(label: Any, index: pd.Index, axis: Axis) -> Iterator[tuple[pd.Index, Any]]:
    """Where to look for a label, and as what."""
    if axis.is_dates and not isinstance(index, pd.DatetimeIndex):
        if (rows := np.flatnonzero([own == label for own in index.tolist()])).size:
            yield pd.RangeIndex(len(index)), rows[0]
        # Text is read as the index is, for pandas would put the month first.
        if isinstance(label, str | int) and not isinstance(index, pd.MultiIndex):
            joined = read_axis(pd.Index([*index.tolist(), label]))
            if joined.is_dates and not joined.times.hasnans:
                yield joined.times[:-1], joined.times[-1]
        yield axis.times, label.start_time if isinstance(label, pd.Period) else label
    yield index, label
    if axis.times is not None:
        yield axis.times, label


def _aligned(reference: Column, column: Column) -> Column | None:
    """The column with a row for each of the reference's, or None if their labels do not say."""
    wanted, given = reference.index, column.index
    if wanted is None or given is None or wanted.empty or given.empty:
        return None
    if are_equal(wanted, given):
        return column
    axis, other = read_axis(wanted), read_axis(given)
    are_counted_times = all(each.is_numbers and each.is_time for each in (axis, other))
    if (axis.is_positions or other.is_positions) and not are_counted_times:
        _check_positions(reference, column, axis, other)
        return None
    if not is_comparable(axis, other):
        return None
    pairs = itertools.product(readings(wanted), readings(given))
    options = [keys for pair in pairs for keys in comparable_keys(*pair)]
    if not options or (min(wanted.nlevels, given.nlevels) > 1 and not other.times.is_unique):
        options = [Keys(_plain(wanted), _plain(given))]
    keys, rows = min(((keys, keys.rows()) for keys in options), key=_badness)
    if (rows < 0).any():
        if _are_unrelated_numbers(axis, other, rows):
            _warn_of_positions(reference, column)
            return None
        raise ValueError(_why_unmatched(reference, column, keys, rows))
    if keys.doubt:
        warn_of_data(keys.doubt.format(reference=reference.name, column=column.name))
    elif other.is_time and _is_finer(keys, rows):
        warn_of_data(
            f"{column.name} has shorter steps than {reference.name}, and its rows between those "
            "are left out; if totals or means are meant, resample it to the longer steps first"
        )
    if np.array_equal(rows, np.arange(len(given))):
        return column
    return dataclasses.replace(column, values=column.values[rows], index=given[rows])


def _plain(index: pd.Index) -> pd.Index:
    return index.to_flat_index().astype(object)


def _badness(option: tuple[Keys, NDArray[np.intp]]) -> tuple[int, bool]:
    keys, rows = option
    return int((rows < 0).sum()), not keys.wanted.equals(keys.given)


def _is_finer(keys: Keys, rows: NDArray[np.intp]) -> bool:
    """Whether the given rows that lie between the wanted ones are mostly left out."""
    if len(rows) < 3 or len(keys.given) < 2 * len(rows) - 1:
        return False
    ranks = np.argsort(keys.given.argsort())
    return bool(np.diff(np.sort(ranks[rows])).min() > 1)


def _are_unrelated_numbers(axis: Axis, other: Axis, rows: NDArray[np.intp]) -> bool:
    """Whether both only number rows, of different tables."""
    is_plain = [a.is_numbers and not (a.is_time or a.is_years) for a in (axis, other)]
    return all(is_plain) and bool((rows < 0).all()) and len(axis.times) == len(other.times)


def _check_positions(reference: Column, column: Column, axis: Axis, other: Axis) -> None:
    """Raise or warn if row numbers beside a default index would pair other rows than places do."""
    if axis.is_numbers and other.is_numbers and not axis.times.equals(other.times):
        check_aligned(reference, column)
        if axis.times.isin(other.times).any() and not (axis.is_years or other.is_years):
            _warn_of_positions(reference, column)


def _warn_of_positions(reference: Column, column: Column) -> None:
    warn_of_data(
        f"{column.name} and {reference.name} have different row numbers as their index labels, and "
        f"are matched by position; say that this is meant with `{column.name}.to_numpy()`"
    )


def _why_unmatched(reference: Column, column: Column, keys: Keys, rows: NDArray[np.intp]) -> str:
    assert reference.index is not None
    assert column.index is not None
    first, name = reference.name, column.name
    for owner, labels in ((reference, keys.wanted), (column, keys.given)):
        if labels.hasnans and (owner is column or rows[np.argmax(labels.isna())] < 0):
            where = place(int(np.argmax(labels.isna())), owner.index)
            return f"the index of {owner.name} has no date at {where}; correct or drop that row"
    row = int(np.argmax(rows < 0))
    if keys.wanted[row] in keys.given:
        return (
            f"the index of {name} repeats the label {reference.index[row]}, so it cannot be "
            f"matched to {first}; keep one row for each, for instance with "
            f"`{name}[~{name}.index.duplicated()]`"
        )
    found = np.flatnonzero(rows >= 0)
    if len(found) > 1 and np.ptp(found) == len(found) - 1:
        remedy = f"keep the rows that both have with `{first}.iloc[{found[0]}:{found[-1] + 1}]`"
    elif len(found) and reference.index.dtype == column.index.dtype:
        remedy = f"add them, for instance with `{name}.reindex({first}.index).interpolate()`"
    else:
        remedy = f"give {name} a row for each label of {first}"
    if len(rows) == len(column.values):
        remedy += f", or if the rows do belong together as they stand, use `{name}.to_numpy()`"
    else:
        remedy += f" ({name} has {len(column.values)} rows but {first} has {len(rows)})"
    noun = "dates" if read_axis(reference.index).is_dates else "index labels"
    return (
        f"{name} and {first} have different {noun}: {name}, from {column.index[0]} to "
        f"{column.index[-1]}, lacks {len(rows) - len(found)} of the labels of {first}, the "
        f"first at {place(row, reference.index)}; {remedy}"
    )
