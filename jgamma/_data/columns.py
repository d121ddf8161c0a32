"""Reading and checking the columns that analysis functions are given.

Columns are matched by position. Errors count rows from 0, and add a pandas label if it differs.
"""

import contextlib
import dataclasses
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.codes import find_codes
from jgamma._data.warning import warn_of_data
from jgamma._numerics.arrays import Floats


@dataclasses.dataclass(frozen=True)
class Column:
    """An argument as float64, with NaN for its gaps, and what is needed to name its rows."""

    name: str
    values: Floats
    index: pd.Index | None

    @classmethod
    def read(cls, name: str, data: Any) -> "Column":
        """The column in a list, an array, or a pandas or polars column."""
        index = index_of(data)
        try:
            array = np.asarray(data)
        except ValueError as error:
            raise ValueError(f"{name} must be one column of numbers, but is ragged") from error
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            found = f"has shape {array.shape}" if array.ndim else f"is a {type(data).__name__}"
            raise ValueError(f"{name} must be one column of numbers, but {found}")
        if array.dtype.kind in "mMc":
            raise ValueError(
                f"{name} must hold real numbers, not {array.dtype}; "
                "divide durations by their unit, such as pandas.Timedelta(days=1)"
            )
        if array.dtype.kind in "biuf":
            values = array.astype(np.float64)
        else:
            items = enumerate(array.tolist())
            values = np.array([_as_number(item, name, row, index) for row, item in items])
        if np.ma.isMaskedArray(data):
            values[np.ma.getmaskarray(data).ravel()] = np.nan
        return cls(name, values, index)

    def reject(self, bad: NDArray[np.bool_], problem: str, remedy: str) -> None:
        """Raise for the first bad row, if there is one."""
        if bad.any():
            raise ValueError(self._describe(bad, problem, remedy))

    def warn(self, doubtful: NDArray[np.bool_], problem: str, remedy: str) -> None:
        """Warn of the first doubtful row, if there is one."""
        if doubtful.any():
            warn_of_data(self._describe(doubtful, problem, remedy))

    def warn_of_codes(self, fitted: Floats | None = None) -> None:
        """Warn of a value such as -999 or 9999 that is far from the rest, and from any `fitted`."""
        self.warn(
            find_codes(self.values, np.empty(0) if fitted is None else fitted),
            "far from its other values, and like a code for a missing value",
            "it was taken as a measurement, so if it is a code, replace it by NaN",
        )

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
        self.reject(self.finite() < 0, "negative", "a weight counts how often a row occurs")
        return self.values

    def flags(self, meaning: str) -> NDArray[np.bool_]:
        """The values as booleans, where true stands for `meaning`."""
        self.reject(
            ~np.isin(self.finite(), (0, 1)),
            "neither 0 nor 1",
            f"use True or 1 for {meaning}, and False or 0 otherwise",
        )
        return self.values == 1

    def _describe(self, rows: NDArray[np.bool_], problem: str, remedy: str) -> str:
        row, more = int(np.argmax(rows)), int(rows.sum()) - 1
        others = f" and {more} more" if more else ""
        return (
            f"{self.name} is {problem} ({self.values[row]:g}) at {place(row, self.index)}"
            f"{others}; {remedy}"
        )


class Table:
    """A pandas or polars frame, or a dict of columns, whose columns are asked for by name."""

    def __init__(self, data: Any, name: str = "data") -> None:
        if isinstance(data, Mapping):
            given = {key: _as_series(column) for key, column in data.items()}
            if len({len(column) for column in given.values()}) > 1:
                lengths = {key: len(column) for key, column in given.items()}
                raise ValueError(f"the columns of {name} differ in length: {lengths}")
            indexes = [c.index for c in data.values() if isinstance(c, pd.Series)]
            if not all(index.equals(indexes[0]) for index in indexes):
                raise ValueError(f"the columns of {name} differ in index; join them in a DataFrame")
            data = given
        elif type(data).__name__ == "LazyFrame":
            raise TypeError(f"{name} is a LazyFrame, which holds no rows yet; call its collect()")
        elif not hasattr(data, "columns"):
            raise TypeError(
                f"{name} must be a data frame or a dict of columns, not {type(data).__name__}"
            )
        self._data, self.name = data, name
        self.names: list[Hashable] = list(data if isinstance(data, Mapping) else data.columns)
        self.index = data.index if isinstance(data, pd.DataFrame) else None

    def __len__(self) -> int:
        columns = self._data.values() if isinstance(self._data, Mapping) else [self._data]
        return max(map(len, columns), default=0)

    @property
    def labels(self) -> pd.Index:
        """The rows' index, or else their numbers."""
        return pd.RangeIndex(len(self)) if self.index is None else self.index

    def series(self, role: str, name: Hashable) -> pd.Series:
        """The column that the argument `role` names."""
        if not isinstance(name, str | int | np.integer | tuple):
            raise ValueError(f"{role} must be the name of a column, not a {type(name).__name__}")
        if self.names.count(name) != 1:
            problem = "names two columns" if name in self.names else "is not a column"
            raise ValueError(f"{role}={name!r} {problem} of {self.name}, which has {self.names}")
        return _as_series(self._data[name])

    def numbers(self, role: str, name: Hashable) -> Column:
        """That column as numbers."""
        column = Column.read(f"{role} column {name!r}", self.series(role, name))
        return dataclasses.replace(column, index=self.index)


def index_of(data: Any) -> pd.Index | None:
    """The labels of the rows of a pandas object, or the first coordinate of one from xarray."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.index
    if hasattr(data, "indexes") and getattr(data, "dims", None):
        return data.indexes.get(next(iter(data.dims)))
    return None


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
        if first.index.isin(other.index).all():
            # By position and by label would pair different rows, and either may be meant.
            raise ValueError(
                f"{other.name} and {first.name} have the same index labels in a different order; "
                f"match them by label with {other.name}.loc[{first.name}.index], "
                f"or by position with {other.name}.to_numpy()"
            )


def read_labels(name: str, data: Any) -> Column:
    """A column of labels of any type, as a number for each that is the same just when they are."""
    if isinstance(data, str) or not hasattr(data, "__len__"):
        raise ValueError(f"{name} must be a column with a label for each row, but is {data!r}")
    if getattr(data, "ndim", 1) != 1 or hasattr(data, "columns"):
        raise ValueError(f"{name} must be one column of labels; join several into one first")
    codes = pd.factorize(_as_series(data))[0]
    index = data.index if isinstance(data, pd.Series) else None
    column = Column(name, np.where(codes < 0, np.nan, codes), index)
    column.finite()
    return column


def read_count(name: str, value: Any, least: int) -> int:
    """A whole number, no less than `least`."""
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, but is {value!r}")
    return int(value)


def read_number(name: str, value: Any, above: float = -np.inf, below: float = np.inf) -> float:
    """One finite number, strictly between the limits."""
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not above < number < below:
        limits = [f" above {above:g}"] * (above > -np.inf) + [f" below {below:g}"] * (
            below < np.inf
        )
        raise ValueError(f"{name} must be a finite number{' and'.join(limits)}, but is {value!r}")
    return float(number)


def interval_ends(level: float) -> Floats:
    """The probabilities at the ends of a central interval."""
    level = read_number("level", level, above=0, below=1)
    return np.array([1 - level, 1 + level]) / 2


def _as_series(column: Any) -> pd.Series:
    if isinstance(column, pd.Series):
        return column
    if hasattr(column, "to_list") and hasattr(getattr(column, "dtype", None), "categories"):
        with contextlib.suppress(AttributeError, TypeError):  # a polars Enum keeps its order
            return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    return pd.Series(
        np.asarray(column)
        if hasattr(column, "__array__") and not np.ma.isMaskedArray(column)
        else column
    )


def _as_number(item: Any, name: str, row: int, index: pd.Index | None) -> float:
    if item is None or item is pd.NA or item is pd.NaT:
        return np.nan
    try:
        return float(item)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} is not a number ({item!r}) at {place(row, index)}; convert the column first"
        ) from None


def place(row: int, index: pd.Index | None) -> str:
    """A row, in words."""
    label = "" if index is None or str(index[row]) == str(row) else f" (label {index[row]})"
    return f"row {row}{label}"
