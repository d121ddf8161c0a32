"""Reading many series at once, as the columns that a single fit would be given."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._data.codes import find_codes, find_total, may_be_suspicious
from jgamma._data.columns import Column, index_of
from jgamma._data.table import as_frame, is_table
from jgamma._data.time_axis import is_dated
from jgamma._numerics.arrays import Floats, as_numpy
from jgamma._wording import brief


class Block(NamedTuple):
    """Series of about one length: their positions, and a row of values for each, padded by NaN."""

    positions: np.ndarray
    values: Floats
    lengths: np.ndarray


class Batch(NamedTuple):
    """Series with their labels. Each keeps the type and the index that it came with."""

    labels: pd.Index
    column: Callable[[int], Any]
    numbers: Floats | None = None  # a row for each series, if they came as one table of numbers
    dims: tuple[Any, ...] = ()  # xarray's, with that along the series first

    @classmethod
    def read(cls, name: str, data: Any, dims: tuple[Any, ...] = ()) -> "Batch":
        """The columns of a table, of a mapping with any lengths, or of an array with two axes."""
        if isinstance(data, Mapping):
            keys = list(data)
            return cls(pd.Index(keys), lambda i: data[keys[i]])
        if is_table(data):
            frame = as_frame(name, data)
            if not isinstance(frame, pd.DataFrame):
                return cls.read(name, frame)
            is_numeric = all(kind.kind in "biuf" for kind in frame.dtypes.unique())
            numbers = frame.to_numpy(float, na_value=np.nan).T if is_numeric else None
            return cls(frame.columns, lambda i: frame.iloc[:, i], numbers)
        _check_rank(name, data)
        if hasattr(data, "dims"):
            data = data.transpose(*(dims if set(dims) == set(data.dims) else _time_first(data)))
            return cls.read(name, data.to_pandas())._replace(dims=data.dims)
        array = as_numpy(data)
        numbers = np.asarray(array.T, float) if array.dtype.kind in "biuf" else None
        return cls(pd.RangeIndex(array.shape[1]), lambda i: array[:, i], numbers)

    def beside(self, name: str, data: Any) -> "Batch":
        """Another argument, such as weights, with its series in the order of these.

        The argument may have a column for each series, a value for each, or one column for all.
        """
        if is_table(data) or _rank(name, data) > 1:
            other = Batch.read(name, data, self.dims)
            places = self._places(name, other.labels)
            numbers = None if other.numbers is None else other.numbers[places]
            return Batch(self.labels, lambda i: other.column(places[i]), numbers)
        index = index_of(data)
        rows = index_of(self.column(0)) if len(self.labels) else None
        is_by_series = index is not None and self._is_labelled and self.labels.isin(index).all()
        if is_by_series and not index.equals(rows):  # type: ignore[union-attr]
            values = Column.read(name, data).values[self._places(name, index)]
            return Batch(self.labels, values.item, values[:, None])
        column = np.ravel(data) if _rank(name, data) == 0 else as_numpy(data)
        is_numeric = column.dtype.kind in "biuf"
        numbers = (
            np.broadcast_to(1.0 * column, (len(self.labels), len(column))) if is_numeric else None
        )
        return Batch(self.labels, lambda _: data, numbers)

    def blocks(self, errors: dict[int, str]) -> Iterator[Block]:
        """The series as numbers. The error of one that cannot be read goes into `errors`."""
        if self.numbers is not None:
            count, length = self.numbers.shape
            yield Block(np.arange(count), self.numbers, np.full(count, length))
            return
        by_length: dict[int, dict[int, Floats]] = {}
        for i in range(len(self.labels)):
            try:
                values = Column.read("x", self.column(i)).values
                by_length.setdefault(len(values).bit_length(), {})[i] = values
            except ValueError as error:
                errors[i] = str(error)
        for series in by_length.values():
            lengths = np.array(list(map(len, series.values())))
            table = np.full((len(series), lengths.max()), np.nan)
            table[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate([*series.values()])
            yield Block(np.array(list(series)), table, lengths)

    def warn_if_suspicious(self, blocks: list[Block]) -> None:
        """Warn as a single fit would of codes and totals, for the first series that has any."""
        suspicious = sorted(
            block.positions[i]
            for block in blocks
            for i in np.flatnonzero(may_be_suspicious(block.values, block.lengths))
            for values in [block.values[i, : block.lengths[i]]]
            if find_codes(values, np.empty(0)).any() or find_total(values).any()
        )
        if suspicious:
            label = self.labels[suspicious[:1]].tolist()[0]
            within = f", in series {label!r} and {len(suspicious) - 1} more"
            replace(
                Column.read("x", self.column(suspicious[0])), within=within
            ).warn_if_suspicious()

    @property
    def _is_labelled(self) -> bool:
        return not _are_positions(self.labels)

    def _places(self, name: str, labels: Any) -> np.ndarray:
        """Where each series is among another argument's labels."""
        if labels.is_unique and self.labels.isin(labels).all() and not _are_positions(labels):
            return labels.get_indexer(self.labels)
        by_position = labels.equals(self.labels) or _are_positions(labels) or not self._is_labelled
        if by_position and len(labels) in (1, len(self.labels)):
            return np.arange(len(self.labels)) % len(labels)
        if len(labels) == 1 and not labels.isin(self.labels).any():
            return np.zeros(len(self.labels), int)
        raise ValueError(
            f"{name} has the series {brief(labels.tolist())}, but x has "
            f"{brief(self.labels.tolist())}; give it those of x, an array with the shape of x, or "
            "one column for all the series"
        )


def _are_positions(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def _rank(name: str, data: Any) -> int:
    try:
        return len(np.shape(data))
    except ValueError:
        raise ValueError(f"{name} is ragged; give a dict with a column for each series") from None


def _check_rank(name: str, data: Any) -> None:
    if (rank := _rank(name, data)) != 2:
        grid = f"{name}.reshape(len({name}), -1)"
        if hasattr(data, "dims") and rank > 2:
            grid = f"{name}.stack(cell={_time_first(data)[1:]})"
        raise ValueError(
            f"{name} must have two axes, with a column for each series, but has {rank}; use "
            f"mle.fit for one series, and {grid} for a grid"
        )


def _time_first(array: Any) -> tuple[Any, ...]:
    """An array's dimensions, led by any that is named for time or is labelled by dates."""

    def is_time(dim: Any) -> bool:
        return str(dim).lower() in ("year", "date") or is_dated(array.get_index(dim))

    return tuple(sorted(array.dims, key=lambda dim: (dim != "time", not is_time(dim))))
