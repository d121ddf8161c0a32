"""Reading the inputs of time series models: their dates, regressors and zeros."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.basis import orthonormal_basis
from jgamma._data.columns import Column, check_aligned, place, read_number
from jgamma._io import Document, decode_floats, encode_floats
from jgamma._numerics.arrays import Floats

# Months, and the days when clocks change, differ in length by less than this log ratio.
_UNEVEN = 0.2


class Regressors(NamedTuple):
    """Any number of columns. `named` says whether their labels are the user's own."""

    name: str
    columns: tuple[Column, ...]
    labels: tuple[str, ...]
    named: bool

    @classmethod
    def read(cls, name: str, data: Any, prefix: str) -> "Regressors":
        """The columns of None, a column, a data frame, a dict, or an array with a row a time."""
        if data is None:
            return cls(name, (), (), named=False)
        if isinstance(data, Mapping) or hasattr(data, "columns"):
            keys = list(data if isinstance(data, Mapping) else data.columns)
            labels = tuple(map(str, keys))
            if len(set(labels)) < len(labels):
                raise ValueError(f"{name} has two columns of the same name, in {list(labels)}")
            columns = tuple(Column.read(f"{name}[{key!r}]", data[key]) for key in keys)
            return cls(name, columns, labels, named=True)
        try:
            table = np.ma.asarray(data) if np.ndim(data) == 2 else None
        except ValueError as error:
            raise ValueError(f"{name} must have a row for each time, but is ragged") from error
        if table is None:
            label = getattr(data, "name", None)
            named = isinstance(label, str) and label != ""
            return cls(
                name, (Column.read(name, data),), (str(label) if named else f"{prefix}1",), named
            )
        columns = tuple(Column.read(f"{name}[:, {i}]", column) for i, column in enumerate(table.T))
        return cls(name, columns, tuple(f"{prefix}{i + 1}" for i in range(len(columns))), False)

    def encode(self) -> Document:
        """The columns as JSON, for a saved fit."""
        pairs = zip(self.labels, self.columns, strict=True)
        columns = [{"label": label, "values": encode_floats(c.values)} for label, c in pairs]
        return {"named": self.named, "columns": columns}

    @classmethod
    def decode(cls, name: str, item: Document, length: int) -> "Regressors":
        """The columns of a saved fit."""
        columns = {c["label"]: decode_floats(c["values"], length) for c in item["columns"]}
        return cls.read(name, columns, "")._replace(named=item["named"])

    def like(self, fitted: "Regressors") -> "Regressors":
        """The same columns as a fit was given: by name if both have names, or else by position."""
        if self.named and fitted.named and set(fitted.labels) <= set(self.labels):
            columns = tuple(self.columns[self.labels.index(label)] for label in fitted.labels)
            return fitted._replace(columns=columns)
        if len(self.columns) != len(fitted.columns) or (self.named and fitted.named):
            raise ValueError(
                f"{self.name} has the columns {list(self.labels)}, but the model was fitted with "
                f"{list(fitted.labels)}; give the same ones, or arrays to match by position"
            )
        return fitted._replace(columns=self.columns)

    def matrix(self, length: int) -> Floats:
        """A row for each time, with nothing missing."""
        return np.column_stack([np.empty((length, 0)), *map(complete, self.columns)])

    def orthonormal_basis(self, rows: NDArray[np.bool_]) -> Floats:
        """B such that [1, columns] @ B has uncorrelated columns of mean square 1, over the rows."""
        design = np.column_stack([np.ones(len(rows)), self.matrix(len(rows))])[rows]

        def complaint(column: int, _: list[int]) -> str:
            return (
                f"{self.columns[column - 1].name} is constant, or a combination of "
                "the columns before it, where y is observed; drop it, as an intercept is included"
            )

        return orthonormal_basis(design, np.ones(len(design)), complaint)[0]


class Outcome(NamedTuple):
    """A series that is 0 or more, with NaN where it is missing."""

    values: Floats
    limit: float  # below this a value is censored; 0 if there is no such limit

    @classmethod
    def read(cls, column: Column, detection_limit: float | None = None) -> "Outcome":
        """The series. Without a limit of the user's, zeros lie below the least positive value."""
        values = column.values
        column.reject(np.isinf(values), "infinite", "set it to NaN if it is missing")
        column.reject(values < 0, "negative", "if that is a code for missing, set it to NaN")
        if detection_limit is not None:
            return cls(values, read_number("detection_limit", detection_limit, above=0))
        zero = values < np.finfo(np.float64).tiny
        return cls(values, float(np.nanmin(values[~zero], initial=np.inf)) if zero.any() else 0.0)

    @property
    def missing(self) -> int:
        """How many values are NaN."""
        return int(np.isnan(self.values).sum())

    @property
    def censored(self) -> NDArray[np.bool_]:
        """Where the value is only known to lie below the limit."""
        return self.values < self.limit

    @property
    def limit_or_none(self) -> float | None:
        """The limit if any value is below it: the censored likelihood is slower to compile."""
        return self.limit if self.censored.any() else None

    def stand_ins(self, values: Floats) -> Floats:
        """Values as a recursion fitted to this series takes them: half the limit if below it.

        If this series needed no limit, a zero is half of its smallest value.
        """
        below = values < max(self.limit, np.finfo(np.float64).tiny)
        return np.where(below, (self.limit or np.nanmin(self.values)) / 2, values)

    def check_enough(self, needed: int, skipped: int, remedy: str) -> None:
        """Raise unless that many exact values, not all the same, follow the first `skipped`."""
        used = self.values[skipped:]
        exact = used[used >= self.limit]
        if exact.size < needed:
            after = f" after a warm-up of {skipped}" if skipped else ""
            raise ValueError(
                f"y is too short for the model: of its {len(self.values)} rows, {exact.size} are "
                f"observed and positive{after}, but {needed} are needed; {remedy}"
            )
        if exact.min() == exact.max():
            raise ValueError(f"y is constant, at {exact[0]:g}, so its spread cannot be estimated")


def complete(column: Column) -> Floats:
    """The values of an input, which is needed at every time."""
    column.reject(
        np.isnan(column.values),
        "missing or NaN",
        "only y may have gaps, so fill them in, for instance with pandas' interpolate()",
    )
    return column.finite()


def timeline(first: Column, *others: Column) -> pd.Index:
    """The index that the columns share, which if it holds dates has one for each step, in order."""
    columns = (first, *others)
    for column, dates in _dated(columns):
        _check_regular(column, dates)
    check_same_dates(*columns)
    indexes = [column.index for column in (*(column for column, _ in _dated(columns)), *columns)]
    return next((index for index in indexes if index is not None), pd.RangeIndex(len(first.values)))


def check_same_dates(*columns: Column) -> None:
    """Raise unless the columns can be matched row by row, and those with dates agree on them."""
    check_aligned(*columns)
    for (first, expected), (column, dates) in itertools.pairwise(_dated(columns)):
        if (row := _first_difference(dates, expected)) is not None:
            raise ValueError(
                f"{column.name} and {first.name} have different dates: {dates[row]} and "
                f"{expected[row]} at row {row}; reindex them to the same dates"
            )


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
