"""The rows that a prediction is for, with their starts, arranged into cohorts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from jgamma._data import Column, Table, check_aligned, index_of
from jgamma._formula_fit import (
    DesignRows,
    LinkedValue,
    RegressionFit,
    RegressionLayout,
    contrast_index,
)
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief
from jgamma.survival._cohort import Cohort
from jgamma.survival._lifetimes import Lifetimes

# The most members times rows, points and draws that are computed together.
CHUNK = 2**16
# A bin of mu is this fraction of the distance over which the survival changes. The two points that
# replace a bin's members then miss their average survival by about 1e-6.
_BIN = 1 / 8

# A prediction from one cohort for each group, and a column of times or probabilities.
CohortCurve: TypeAlias = Callable[[Sequence[Cohort], Floats], LinkedValue]


@dataclass(frozen=True, eq=False)
class RowGroup:
    """Rows with a start each. With weights they form one cohort, and otherwise each is its own."""

    layout: RegressionLayout
    rows: DesignRows
    start: Floats
    weights: Floats | None = None
    # With weights, a code for each row. Rows with the same code differ only in mu.
    kinds: Any = None

    @classmethod
    def read(
        cls, fit: RegressionFit[RegressionLayout], data: Any, start: Any, average: bool
    ) -> Self:
        """The rows of the data. Without data, an average is over the fitted rows."""
        if data is None and not (average or fit._layout.needed) and _is_column(start):
            index = index_of(start)
            data = pd.DataFrame(index=range(len(start)) if index is None else index)
        rows = fit._rows(data, or_fitted=average)
        group = cls(fit._layout, rows, _read_start(start, data, rows.labels))
        if not average:
            return group
        if not len(rows.labels):
            raise ValueError("data has no rows, so there is nothing to average")
        weights = fit._response.weights if data is None else np.ones(len(rows.labels))
        return group._as_one_cohort(weights)

    @classmethod
    def read_pair(
        cls, fit: RegressionFit[RegressionLayout], data: Any, other: Any, start: Any, average: bool
    ) -> list[Self]:
        """The two sides of a contrast. Unless they are averaged, they get equally many rows."""
        if average:
            return [cls.read(fit, each, start, True) for each in (data, other)]
        is_named = isinstance(start, str)
        pair = [cls.read(fit, each, start if is_named else 0, False) for each in (data, other)]
        labels = contrast_index(*(group.rows.labels for group in pair))
        shared = None if is_named else _read_start(start, data, labels)
        return [group._broadcast_to(labels, shared) for group in pair]

    @property
    def members(self) -> int:
        """How many rows make a cohort."""
        return 1 if self.weights is None else len(self.weights)

    def cohorts(
        self, theta: Floats, units: slice = slice(None), with_gradient: bool = True
    ) -> Cohort:
        """The cohorts `units` at each column of theta, on the axes (member, cohort, point, column).

        Unless `with_gradient`, their gradients are empty, and similar members may be merged.
        """
        if self.weights is None:
            rows, start, weights, axes = self.rows.take(units), self.start[units], np.ones(1), 0
        else:
            rows, start, weights, axes = self.rows, self.start, self.weights, 1
        params, weights = self.layout.row_params(rows, theta), weights[:, None]
        start = start[:, None]
        if self.weights is not None and not with_gradient:
            params, start, weights = _binned(params, start, weights, self.kinds)
        params, start = np.expand_dims(params, (axes + 1, 3)), np.expand_dims(start, (axes, 2))
        matrices = [np.expand_dims(matrix, axes) for matrix in self.layout.matrices(rows)]

        def sum_gradients(gradient: Floats) -> Floats:
            if not with_gradient:
                return gradient[:0, 0]
            pairs = zip(matrices, self.layout.predictor_gradient(params, gradient), strict=True)
            return np.concatenate([np.einsum("mck,mcpd->kcpd", *pair) for pair in pairs])

        return Cohort(Lifetimes(params, start), weights[:, None, None], sum_gradients)

    def _as_one_cohort(self, weights: Floats) -> Self:
        """The group as one cohort with these weights, in which equal rows are merged."""
        kept = np.flatnonzero(weights > 0)
        pairs = zip(self.layout.matrices(self.rows), self.layout.offsets(self.rows), strict=True)
        first, *others = ((m if o is None else np.c_[m, o])[kept] for m, o in pairs)
        kinds = _distinct([_rounded(others, len(kept)), self.start[kept]])[1]
        firsts, inverse = _distinct([_rounded([first], len(kept)), kinds])
        return replace(
            self,
            rows=self.rows.take(kept[firsts]),
            start=self.start[kept[firsts]],
            weights=np.bincount(inverse, weights[kept]) / weights.sum(),
            kinds=kinds[firsts],
        )

    def _broadcast_to(self, labels: pd.Index, start: Floats | None) -> Self:
        """The group with these labels. A single row is repeated for each."""
        places = np.broadcast_to(np.arange(len(self.start)), len(labels))
        rows = self.rows.take(places)._replace(labels=labels)
        return replace(self, rows=rows, start=self.start[places] if start is None else start)


def in_chunks(
    curve: CohortCurve,
    groups: Sequence[RowGroup],
    at: Floats,
    theta: Floats,
    *,
    with_gradient: bool,
) -> Iterator[LinkedValue]:
    """The curve on the axes (cohort, point, column of theta), in consecutive pieces."""
    count = len(groups[0].start) if groups[0].weights is None else 1
    step = max(CHUNK // (theta.shape[1] * len(at)), 1)
    for first in range(0, count, step):
        units = slice(first, first + step)
        cohorts = [group.cohorts(theta, units, with_gradient) for group in groups]
        stride = max(CHUNK // max(cohort.members.params[0].size for cohort in cohorts), 1)
        for point in range(0, len(at), stride):
            yield curve(cohorts, at[point : point + stride, None])


def _is_column(start: Any) -> bool:
    return (
        not isinstance(start, str) and hasattr(start, "__len__") and getattr(start, "ndim", 1) > 0
    )


def _read_start(start: Any, data: Any, labels: pd.Index) -> Floats:
    """A start for each row, from one number, a column, or the name of one."""
    if isinstance(start, str):
        if data is None:
            raise ValueError(f"start={brief(start)} names a column, so give the data that has it")
        column = Table(data).numbers("start", start)
    elif _is_column(start):
        column = Column.read("start", start)
        check_aligned(Column("data", np.zeros(len(labels)), labels), column)
    else:
        column = Column.read("start", [start])
    column.reject(column.finite() < 0, "negative", "give the time already lasted, from 0 up")
    return np.broadcast_to(column.values, len(labels))


def _rounded(matrices: list[Floats], count: int) -> Floats:
    """The matrices side by side, rounded so that rows that should be equal are."""
    return np.column_stack([np.empty((count, 0)), *matrices]).round(12)


def _distinct(columns: list[Any]) -> tuple[Any, Any]:
    """The position of the first of each distinct row, and each row's number among those."""
    _, firsts, inverse = np.unique(np.column_stack(columns), True, True, axis=0)
    return firsts, inverse.ravel()


def _binned(
    params: Floats, start: Floats, weights: Floats, kinds: Any
) -> tuple[Floats, Floats, Floats]:
    """Fewer members: two points for each bin of mu, which match its mean and variance.

    The members are left as they are unless that halves their number. The arrays have the axes
    (member, draw), and each draw has its own bins.
    """
    mu, log_sigma, q = params
    count, draws = mu.shape
    places = (mu - mu.min(axis=0)) * np.maximum(np.exp(-log_sigma) * np.maximum(abs(q), 1), 1)
    bins = np.floor(places.max() / _BIN) + 1
    if not 4 * bins * (kinds.max() + 1) < count:
        return params, start, weights
    size = int(bins) * (kinds.max() + 1)
    cells = (kinds[:, None] * int(bins) + (places / _BIN).astype(int)) * draws + np.arange(draws)
    # A member of each bin gives it the rest of its parameters. An empty bin copies the first row.
    owners = np.zeros(size * draws, int)
    owners[cells] = np.arange(count)[:, None]
    owners = owners.reshape(size, draws)
    own = params[:, owners, np.arange(draws)]
    offsets = mu - own[0].ravel()[cells]
    mass, first, second = (
        np.bincount(cells.ravel(), (weights * offsets**k).ravel(), size * draws).reshape(size, -1)
        for k in range(3)
    )
    centre, square = (moment / np.where(mass > 0, mass, 1) for moment in (first, second))
    sd = np.sqrt(np.maximum(square - centre**2, 0))
    pairs = np.hstack([own, own])
    pairs[0] += np.vstack([centre - sd, centre + sd])
    return pairs, np.tile(start[owners, 0], (2, 1)), np.tile(mass / 2, (2, 1))
