"""Reading and checking the columns that analysis functions are given.

Columns are matched by position. Errors count rows from 0, and add a pandas label if it differs.
"""

import dataclasses
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.codes import find_codes, find_total
from jgamma._data.text import how_to_convert
from jgamma._data.threads import one_thread_at_a_time
from jgamma._data.warning import warn_of_data
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief, shortened


@dataclasses.dataclass(frozen=True)
class Column:
    """An argument as float64, with NaN for its gaps, and what is needed to name its rows."""

    name: str
    values: Floats
    index: pd.Index | None
    within: str = ""  # for messages: which of several series it is

    @classmethod
    @one_thread_at_a_time
    def read(cls, name: str, data: Any) -> "Column":
        """The column in a list, an array, or a pandas or polars column."""
        index = index_of(data)
        try:
            # Early versions of polars crash the interpreter when they give their dates to NumPy 2.
            array = np.asarray(as_series(data) if nw.dependencies.is_polars_series(data) else data)
        except ValueError as error:
            raise ValueError(f"{name} must be one column of numbers, but is ragged") from error
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            found = f"has shape {array.shape}" if array.ndim else f"is a {type(data).__name__}"
            raise ValueError(f"{name} must be one column of numbers, but {found}")
        if array.dtype.kind == "c":
            raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
        if array.dtype.kind in "biuf":
            values = array.astype(np.float64)
        else:
            # As Python's objects, NumPy's finest dates and durations would be plain integers.
            items = (pd.Index(array) if array.dtype.kind in "mM" else array).tolist()
            values = _as_numbers(name, items, index)
        if np.ma.isMaskedArray(data):
            values[np.ma.getmaskarray(data).ravel()] = np.nan
        return cls(name, values, index)

    def reject(self, bad: NDArray[np.bool_], problem: str, remedy: str) -> None:
        """Raise for the first bad row, if there is one."""
        if bad.any():
            raise ValueError(self.describe(bad, problem, remedy))

    def warn(self, suspicious: NDArray[np.bool_], problem: str, remedy: str) -> None:
        """Warn of the first suspicious row, if there is one."""
        if suspicious.any():
            warn_of_data(self.describe(suspicious, problem, remedy))

    def warn_if_suspicious(self, fitted: Floats | None = None) -> None:
        """Warn of totals, and of codes for missing values that are far from any `fitted` too."""
        self.warn(
            find_codes(self.values, np.empty(0) if fitted is None else fitted),
            "far from its other values, and like a code for a missing value",
            "it was taken as a measurement, so if it is a code, replace it by NaN",
        )
        self.warn(find_total(self.values), "the sum of its other rows", "if it is a total, drop it")

    def finite(self) -> Floats:
        """The values, none of them missing or infinite."""
        self.reject(np.isnan(self.values), "missing or NaN", "fill in or drop such rows")
        self.reject(np.isinf(self.values), "infinite", "correct or drop such rows")
        return self.values

    def positive(self) -> Floats:
        """The values, all positive and finite."""
        self.reject(
            self.finite() < np.finfo(np.float64).tiny,
            "not positive",
            "the distribution has no density there, so correct such rows or model them apart",
        )
        return self.values

    def weights(self) -> Floats:
        """The values as weights: finite and not negative."""
        self.reject(self.finite() < 0, "negative", "correct or drop such rows")
        return self.values

    def flags(self, meaning: str) -> NDArray[np.bool_]:
        """The values as booleans, where true stands for `meaning`."""
        self.reject(
            ~np.isin(self.finite(), (0, 1)),
            "neither 0 nor 1",
            f"use True or 1 for {meaning}, and False or 0 otherwise",
        )
        return self.values == 1

    def describe(self, rows: NDArray[np.bool_], problem: str, remedy: str) -> str:
        """The message about the first of these rows."""
        row, more = int(np.argmax(rows)), int(rows.sum()) - 1
        others = f" and {more} more" if more else ""
        return (
            f"{self.name} is {problem} ({self.values[row]:g}) at {place(row, self.index)}"
            f"{others}{self.within}; {remedy}"
        )


def index_of(data: Any) -> pd.Index | None:
    """The labels of the rows of a pandas object, or the first coordinate of one from xarray."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.index
    if hasattr(data, "indexes") and getattr(data, "dims", None):
        return data.indexes.get(next(iter(data.dims)))
    return None


@one_thread_at_a_time
def check_aligned(first: Column, *others: Column) -> None:
    """Raise unless the columns can be matched row by row."""
    for other in others:
        if len(other.values) != len(first.values):
            raise ValueError(
                f"lengths differ: {other.name} has {len(other.values)} rows but {first.name} has "
                f"{len(first.values)}; give one value for each row"
            )
        if first.index is None or other.index is None or first.index.equals(other.index):
            continue
        # By position and by label would pair different rows, and either may be meant.
        shared = first.index.isin(other.index)
        if shared.all():
            raise ValueError(
                f"{other.name} and {first.name} have the same index labels in a different order; "
                f"match them by label with {other.name}.loc[{first.name}.index], "
                f"or by position with {other.name}.to_numpy()"
            )
        # pandas gives 0, 1, 2, ... to rows that have no labels.
        has_labels = not any(map(pd.RangeIndex(len(shared)).equals, (first.index, other.index)))
        if has_labels and not first.index[shared].equals(other.index[shared]):
            raise ValueError(
                f"{other.name} and {first.name} share some index labels, but in a different order "
                f"or in other rows; keep the rows that both have with {first.name}.align("
                f"{other.name}, join='inner'), or match by position with {other.name}.to_numpy()"
            )


def as_series(column: Any) -> pd.Series:
    """A column from any library as one of pandas, with its categories in their order."""
    if isinstance(column, pd.Series):
        if not str(column.dtype).startswith("dictionary"):  # which pandas cannot sort
            return column
        return as_series(column.array.__arrow_array__()).set_axis(column.index)  # type: ignore[attr-defined]
    if str(getattr(column, "type", "")).startswith("dictionary"):  # categories in Arrow
        return column.to_pandas() if column.type.ordered else pd.Series(column.to_pylist())
    if isinstance(other := nw.from_native(column, series_only=True, pass_through=True), nw.Series):
        if other.dtype == nw.Enum:
            return pd.Series(pd.Categorical(other.to_list(), other.cat.get_categories().to_list()))
        return pd.Series(other.to_numpy() if other.dtype.is_numeric() else other.to_list())
    if isinstance(column, pd.Categorical | pd.CategoricalIndex) or np.ma.isMaskedArray(column):
        return pd.Series(column)
    if hasattr(column, "__array__") and (column := np.asarray(column)).dtype.kind == "S":
        column = np.strings.decode(column, errors="backslashreplace")
    return pd.Series(column)


def _as_numbers(name: str, items: list[Any], index: pd.Index | None) -> Floats:
    values = np.full(len(items), np.nan)
    for row, item in enumerate(items):
        if item is None or item is pd.NA or item is pd.NaT:
            continue
        try:
            values[row] = float(item)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} is not a number ({brief(item)}) at {place(row, index)}; "
                f"{how_to_convert(item)}"
            ) from None
    return values


def place(row: int, index: pd.Index | None) -> str:
    """A row's position for a message, with its label if that differs."""
    if index is None or str(index[row]) == str(row):
        return f"row {row}"
    return f"row {row} (label {shortened(str(index[row]))})"
