"""Reading the inputs of a time series model, which are needed at every time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.basis import orthonormal_basis
from jgamma._data.columns import Column, as_series, index_of
from jgamma._data.covariate import are_measurements, check_levels, read_levels
from jgamma._data.labels import read_known_categories
from jgamma._data.table import as_frame, is_table
from jgamma._data.text import converts_to_float
from jgamma._data.time_axis import check_date_columns, timeline
from jgamma._io import (
    Document,
    decode_floats,
    decode_label,
    encode_floats,
    encode_label,
    fields,
    limits,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief


class Regressors(NamedTuple):
    """Any number of columns. A categorical one becomes an indicator of each level but its first."""

    name: str
    columns: tuple[Column, ...]
    levels: dict[str, pd.Index | None]  # for each column as given, by its label; None for numbers
    named: bool  # whether those labels are the user's own
    offset: Floats | float = 0.0  # what a formula adds to each row, with a coefficient of 1

    @classmethod
    def read(cls, name: str, data: Any, prefix: str) -> "Regressors":
        """The columns of None, a column, a table, or an array with a row for each time."""
        given, named = _split(name, data, prefix)
        levels = {label: _levels_of(*column) for label, column in given.items()}
        regressors = cls(name, (), levels, named)._with_data(list(given.values()))
        if len(set(regressors.labels)) < len(regressors.labels):
            raise ValueError(
                f"{name} has two columns of the same name, in {brief(regressors.labels)}"
            )
        return regressors

    def read_more(self, data: Any) -> "Regressors":
        """New rows of the same columns: by name if both have names, or else by position."""
        given, named = _split(self.name, data, self.name)
        if named and self.named and self.levels.keys() <= given.keys():
            return self._with_data([given[label] for label in self.levels])
        if len(given) != len(self.levels) or (named and self.named):
            raise ValueError(
                f"{self.name} has the columns {brief(list(given))}, but the model was fitted with "
                f"{brief(list(self.levels))}; give the same ones, or arrays to match by position"
            )
        return self._with_data(list(given.values()))

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of `columns`, such as `rain` and `season[T.winter]`."""
        return tuple(
            name
            for label, levels in self.levels.items()
            for name in ([label] if levels is None else [f"{label}[T.{x}]" for x in levels[1:]])
        )

    def encode(self) -> Document:
        """The columns as JSON, for a saved fit."""
        pairs = zip(self.labels, self.columns, strict=True)
        columns = [{"label": label, "values": encode_floats(c.values)} for label, c in pairs]
        levels = [
            {"label": label, "levels": None if each is None else [encode_label(x) for x in each]}
            for label, each in self.levels.items()
        ]
        return {"named": self.named, "columns": columns, "levels": levels}

    @classmethod
    def decode(cls, name: str, item: Document, length: int) -> "Regressors":
        """The columns of a saved fit."""
        entries = fields.items(item, "columns", dict)
        limits.PARAMETERS.check("the model", len(entries))
        labels = tuple(fields.field(entry, "label", str) for entry in entries)
        columns = tuple(
            Column(f"{name}[{label!r}]", decode_floats(entry["values"], length), None)
            for label, entry in zip(labels, entries, strict=True)
        )
        require(all(np.isfinite(c.values).all() for c in columns), f"its {name} are not finite")
        regressors = cls(name, columns, _decode_levels(item), fields.field(item, "named", bool))
        require(regressors.labels == labels, f"the levels of its {name} are not their columns")
        return regressors

    def matrix(self, length: int) -> Floats:
        """A row for each time, with nothing missing."""
        return np.column_stack([np.empty((length, 0)), *map(complete, self.columns)])

    def orthonormal_basis(self, rows: NDArray[np.bool_]) -> Floats:
        """B such that [1, columns] @ B has uncorrelated columns of mean square 1, over the rows."""
        design = np.column_stack([np.ones(len(rows)), self.matrix(len(rows))])[rows]

        self._check_observed(design[:, 1:])

        def complaint(column: int, _: list[int]) -> str:
            return (
                f"{self.columns[column - 1].name} is constant, or a combination of "
                "the columns before it, where y is observed; drop it, as an intercept is included"
            )

        return orthonormal_basis(design, np.ones(len(design)), complaint)[0]

    def _check_observed(self, observed: Floats) -> None:
        """Raise if a level of a categorical column occurs in none of these rows."""
        start = 0
        for label, levels in self.levels.items():
            end = start + (1 if levels is None else len(levels) - 1)
            counts = observed[:, start:end].sum(axis=0)
            counts = np.r_[len(observed) - counts.sum(), counts]  # the first level has no column
            if levels is not None and not counts.all():
                raise ValueError(
                    f"{label!r} of {self.name} is {brief(levels[counts == 0].tolist())} in no row "
                    "where y is observed, so that effect cannot be estimated; merge it with "
                    "another level"
                )
            start = end

    def _with_data(self, given: list[tuple[str, Any]]) -> "Regressors":
        columns = []
        for (description, data), levels in zip(given, self.levels.values(), strict=True):
            if levels is None:
                columns.append(Column.read(description, data))
                continue
            codes = read_known_categories(description, data, pd.CategoricalDtype(levels)).codes
            columns += [
                Column(f"{description} == {level!r}", 1.0 * (codes == code), index_of(data))
                for code, level in enumerate(levels[1:], 1)
            ]
        return self._replace(columns=tuple(columns))


def aligned_table(
    covariates: Any, *y: Column, like: pd.Index | None = None
) -> tuple[pd.DataFrame, list[Column]]:
    """The covariates as they were given, indexed by the `timeline` of any y; and y along that."""
    given = _split("covariates", covariates, "x")[0]
    # Only the rows' numbers are matched, so that a column may hold anything.
    numbers = [
        Column(description, np.arange(float(len(data))), index_of(data))
        for description, data in given.values()
    ]
    index, columns = timeline(*y, *numbers, like=like) if y or given else (pd.RangeIndex(0), [])
    taken = {
        label: as_series(data).array.take(rows.values.astype(int))
        for (label, (_, data)), rows in zip(given.items(), columns[len(y) :], strict=True)
    }
    check_date_columns("covariates", frame := pd.DataFrame(taken, index))
    return frame, columns[: len(y)]


def count_columns(name: str, data: Any) -> int:
    """How many columns `Regressors.read` would find, before it expands any categories."""
    return len(_split(name, data, name)[0])


def complete(column: Column) -> Floats:
    """The values of an input, which is needed at every time."""
    column.reject(
        np.isnan(column.values),
        "missing or NaN",
        "only y may have gaps, so fill them in, for instance with pandas' interpolate()",
    )
    column.reject(np.isinf(column.values), "infinite", "correct it, or interpolate over it")
    return column.values


def _split(name: str, data: Any, prefix: str) -> tuple[dict[str, tuple[str, Any]], bool]:
    """For each column's label, its name in messages and its data; and whether it came labelled."""
    if data is None:
        return {}, False
    if is_table(data):
        # The columns of a dict or of a Dataset keep their own labels, to be matched by them.
        table = data if isinstance(data, Mapping) else as_frame(name, data)
        keys = list(table)
        if len(set(map(str, keys))) < len(keys):
            raise ValueError(f"{name} has two columns of the same name, in {brief(keys)}")
        return {str(key): (f"{name}[{key!r}]", table[key]) for key in keys}, True
    try:
        is_matrix = _rank(data) == 2
    except ValueError as error:
        raise ValueError(f"{name} must have a row for each time, but is ragged") from error
    if not is_matrix:
        label = getattr(data, "name", None)
        named = isinstance(label, str) and label != ""
        return {str(label) if named else f"{prefix}1": (name, data)}, named
    matrix = data if index_of(data) is not None else np.ma.asarray(data)
    places = range(matrix.shape[1])
    return {f"{prefix}{i + 1}": (f"{name}[:, {i}]", matrix[:, i]) for i in places}, False


def _rank(data: Any) -> int:
    """The number of axes, without converting a column that states its shape."""
    return len(np.shape(data))


def _levels_of(description: str, data: Any) -> pd.Index | None:
    """The levels of a categorical column, or None if it is to be read as numbers."""
    if _rank(data) != 1 or are_measurements(series := as_series(data)):
        return None
    distinct = series.dropna().unique().tolist()
    # Between two numbers, a slope and a contrast give the same fit.
    if len(distinct) < 2 or (len(distinct) == 2 and all(map(converts_to_float, distinct))):
        return None
    categories = read_levels(description, series, "use column.astype('category')")
    if categories is None:
        return None
    check_levels(description, len(categories.categories), len(series))
    # In the type that loading gives them, so that they are named alike then.
    return pd.Index(categories.categories.tolist(), tupleize_cols=False)


def _decode_levels(item: Document) -> dict[str, pd.Index | None]:
    levels: dict[str, pd.Index | None] = {}
    for entry in fields.items(item, "levels", dict):
        listed, index = fields.field(entry, "levels", list | None), None
        if listed is not None:
            index = pd.Index(list(map(decode_label, listed)), tupleize_cols=False)
            require(index.nunique() == len(index) > 1, "a covariate's levels are not distinct")
        levels[fields.field(entry, "label", str)] = index
    return levels
