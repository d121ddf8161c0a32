"""Reading a table in any of the forms that people hold one."""

import dataclasses
import difflib
import re
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from jgamma._data.columns import Column, as_series, check_aligned, index_of
from jgamma._data.flags import read_indicator
from jgamma._data.text import has_numeric_type
from jgamma._data.threads import one_thread_at_a_time
from jgamma._wording import brief

_BYTE_ORDER_MARK = re.compile("^(\ufeff|ï»¿)")  # the second is the first, read as Latin-1
_AS_GIVEN = " as given"


class Table:
    """Columns that are asked for by name. The named levels of a pandas index count as columns.

    It takes a frame from pandas or polars, a pyarrow Table, an xarray Dataset, a structured array,
    a dict of columns or a list of records.
    """

    @one_thread_at_a_time
    def __init__(self, data: Any, name: str = "data") -> None:
        self._data, self.name = as_frame(name, data), name
        self._is_series = isinstance(data, pd.Series)
        columns = list(self._data)
        self.index = self._data.index if isinstance(self._data, pd.DataFrame) else None
        levels = [] if self.index is None else self.index.names
        self._levels = [level for level in levels if level is not None and level not in columns]
        self.names: list[Hashable] = [*columns, *self._levels]

    def __len__(self) -> int:
        columns = self._data.values() if isinstance(self._data, Mapping) else [self._data]
        return max(map(len, columns), default=0)

    @property
    def labels(self) -> pd.Index:
        """The rows' index, or else their numbers."""
        return pd.RangeIndex(len(self)) if self.index is None else self.index

    @one_thread_at_a_time
    def series(self, argument: str, name: Any) -> pd.Series:
        """The column that the argument `argument` names, or is, with the table's `labels`."""
        if not is_name(name):
            if not isinstance(name, list) and np.ndim(name) != 1:
                raise ValueError(
                    f"{argument} must be the name of a column, or one column, but is {brief(name)}"
                )
            series = as_series(name)
            check_aligned(
                Column(self.name, np.empty(len(self)), self.index),
                Column(argument, np.empty(len(series)), index_of(name)),
            )
            return series.set_axis(self.labels)
        if self.names.count(name) != 1:
            problem = "names two columns" if name in self.names else "is not a column"
            raise ValueError(
                f"{argument}={name!r} {problem} of {self.name}, which has {brief(self.names)}"
                + self._remedy(name)
            )
        if name in self._levels:
            return pd.Series(
                self.labels.get_level_values(self.labels.names.index(name)), self.index
            )
        series = as_series(self._data[name])
        return series.reset_index(drop=True) if self.index is None else series

    def numbers(self, argument: str, name: Any, or_number: bool = False) -> Column:
        """That column as numbers. With `or_number`, one number may stand for every row's."""
        if or_number and has_numeric_type(name) and not (is_name(name) and name in self.names):
            name = np.full(len(self), name)
        column = Column.read(_described(argument, name), self.series(argument, name))
        return dataclasses.replace(column, index=self.index)

    def indicator(self, argument: str, name: Any, meaning: str) -> Column:
        """That column as numbers, where yes or true is 1 and stands for `meaning`."""
        column = read_indicator(_described(argument, name), self.series(argument, name), meaning)
        return dataclasses.replace(column, index=self.index)

    def name_for(self, argument: str, given: Any) -> Hashable:
        """The name under which other tables are to hold a column that was given for this one.

        For an array it is the array's name or the argument's, unless that is another column's.
        """
        if given is None or is_name(given) or has_numeric_type(given):
            return given
        for name in getattr(given, "name", None), argument:
            if name in self.names and self.series(argument, name).equals(
                self.series(argument, given)
            ):
                return name
        return argument + _AS_GIVEN if argument in self.names else argument

    def _remedy(self, name: Hashable) -> str:
        """What to do about a name that is not that of exactly one column."""
        if name in self.names:
            return "; rename or drop one of them"
        if str(name).endswith(_AS_GIVEN):
            return "; the fit was given an array in place of a column, so put it under this name"
        if self._is_series and name in self.labels:
            return "; it is a Series, so take one row as a frame, as with data.iloc[[0]]"
        headers, wanted = {_tidy(header): header for header in self.names}, _tidy(name)
        if wanted in headers:
            return f"; {headers[wanted]!a} differs only in spaces, case or encoding, so rename it"
        for separator in ";\t,|":
            if any(wanted in map(_tidy, str(header).split(separator)) for header in self.names):
                return f"; its columns were not split, so read the file with sep={separator!r}"
        if near := difflib.get_close_matches(wanted, headers, n=1, cutoff=0.75):
            return f"; did you mean {headers[near[0]]!r}?"
        return "; it takes a value for each row, not one number" * isinstance(name, int)


def is_name(given: Any) -> bool:
    """Whether an argument is of a type that names a column."""
    return isinstance(given, str | int | np.integer | tuple)


def _described(argument: str, given: Any) -> str:
    return f"{argument} column {given!r}" if is_name(given) else argument


def _tidy(header: Hashable) -> str:
    text = _BYTE_ORDER_MARK.sub("", str(header))
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).strip('"')


def is_table(data: Any) -> bool:
    """Whether it is in one of the forms of a table, other than a single column."""
    if isinstance(data, Sequence):
        return len(data) > 0 and _is_record(data[0])
    is_structured = isinstance(data, np.ndarray) and bool(data.dtype.names)
    return is_structured or isinstance(data, Mapping) or hasattr(type(data), "columns")


def as_frame(name: str, data: Any) -> Any:
    """A pandas frame, or a dict of columns that `as_series` takes."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return pd.DataFrame(data)
    if hasattr(data, "data_vars"):
        return _from_dataset(name, data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {field: data[field] for field in data.dtype.names}
    if isinstance(data, Mapping):
        return _from_dict(name, data)
    if isinstance(data, Sequence) and not isinstance(data, str) and all(map(_is_record, data)):
        return pd.DataFrame(list(data))
    if hasattr(data, "column_names"):  # Arrow, which knows the index of a frame from pandas
        return data.to_pandas()
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(
            f"{name} must be a data frame, a dict of columns or a list of records, not "
            f"{type(data).__name__}; collect() a lazy frame, or name the columns of an array"
        )
    return {column.name: column.to_native() for column in frame.iter_columns()}


def _is_record(row: Any) -> bool:
    return isinstance(row, Mapping) or hasattr(row, "_fields") or dataclasses.is_dataclass(row)


def _from_dict(name: str, data: Mapping[Any, Any]) -> dict[Hashable, pd.Series]:
    columns = {key: as_series(column) for key, column in data.items()}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = {key: len(column) for key, column in columns.items()}
        raise ValueError(f"the columns of {name} differ in length: {brief(lengths)}")
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(f"the columns of {name} differ in index; join them in a DataFrame")
    # Columns that come from one groupby have the groups as their index.
    levels = {
        level: pd.Series(index.get_level_values(position))
        for index in indexes[:1]
        for position, level in enumerate(index.names)
        if level is not None
    }
    return levels | columns


def _from_dataset(name: str, data: Any) -> Any:
    dims = {key: variable.dims for key, variable in data.data_vars.items() if variable.dims}
    if len(set(map(frozenset, dims.values()))) == 1:
        return data.to_dataframe().reset_index()
    if any(len(each) > 1 for each in dims.values()):
        # To flatten them would repeat some values, and each repeat would count as evidence.
        raise ValueError(
            f"the variables of {name} differ in their dimensions, {brief(dims)}; select those that "
            f"share them, or use {name}.to_dataframe() if the others are to be repeated"
        )
    return _from_dict(name, data)
