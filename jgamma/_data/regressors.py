"""Reading the inputs of a time series model, which are needed at every time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jgamma._data.basis import orthonormal_basis
from jgamma._data.columns import Column
from jgamma._io import Document, decode_floats, encode_floats, fields, limits, require
from jgamma._numerics.arrays import Floats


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
        entries = fields.items(item, "columns", dict)
        limits.PARAMETERS.check("the model", len(entries))
        labels = tuple(fields.field(entry, "label", str) for entry in entries)
        columns = tuple(
            Column(f"{name}[{label!r}]", decode_floats(entry["values"], length), None)
            for label, entry in zip(labels, entries, strict=True)
        )
        require(all(np.isfinite(c.values).all() for c in columns), f"its {name} are not finite")
        return cls(name, columns, labels, fields.field(item, "named", bool))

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


def complete(column: Column) -> Floats:
    """The values of an input, which is needed at every time."""
    column.reject(
        np.isnan(column.values),
        "missing or NaN",
        "only y may have gaps, so fill them in, for instance with pandas' interpolate()",
    )
    return column.finite()
