"""What is predicted: a curve of one cohort or of two, at some points, as a function of theta."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jgamma._data import one_thread_at_a_time
from jgamma._formula_fit.cohort import Cohort, Prediction
from jgamma._formula_fit.layout import RegressionLayout
from jgamma._inference import progress_bar
from jgamma._numerics.arrays import Floats
from jgamma._regression import Dual, Predictors, variables

# The most rows times points times draws that are computed together.
_CHUNK = 2**16
# The variable of an average's derivatives, which have a first axis for its coordinates. Those of
# single rows are pairs of a side of the estimand and a parameter.
THETA = "theta"


class RowGroup(NamedTuple):
    """Rows with a start each. With weights they form one cohort, and otherwise each is its own."""

    predictors: Predictors
    start: Floats
    weights: Floats | None = None

    def take(self, rows: Any) -> "RowGroup":
        """Only these rows, unless they form a cohort, or one row stands for all."""
        if self.weights is not None or len(self.start) == 1:
            return self
        return RowGroup(self.predictors.take(rows), self.start[rows])

    def codes(self) -> Any:
        """A number for each row, which is the same for equal rows."""
        arrays = [self.start, *self.predictors.offsets.values()]
        for matrix in self.predictors.matrices.values():
            arrays += [*matrix.dense.round(12).T, *matrix.codes.T, *matrix.values.T]
        return row_codes([x for x in arrays if len(x) == len(self.start)])

    def merged(self, weights: Floats) -> "RowGroup":
        """The rows as one cohort with these weights, in which equal rows are merged."""
        _, firsts, codes = np.unique(self.codes(), return_index=True, return_inverse=True)
        totals = np.bincount(codes, weights)
        return self.take(firsts[totals > 0])._replace(weights=totals[totals > 0] / totals.sum())


def row_codes(columns: Sequence[Any]) -> Any:
    """A hash of each row of these columns."""
    table = pd.DataFrame(dict(enumerate(columns)), copy=False)
    return pd.util.hash_pandas_object(table, index=False).to_numpy()


@dataclass(frozen=True, eq=False)
class Estimand:
    """A curve, which takes a cohort for each side and then the points."""

    layout: RegressionLayout
    curve: Callable[..., Prediction]
    sides: Sequence[RowGroup]
    at: Floats  # on the axes (row, point), with one row if all share the points
    what: str | None = None  # the method of `Cohort`, if the curve is just that
    is_slow: bool = False  # so that a posterior thins its draws
    has_pole: bool = False  # so that the delta method cannot serve
    df_from: str | None = None  # the parameter on which it mainly depends, if not the first

    @property
    def is_average(self) -> bool:
        """Whether each side is one cohort."""
        return self.sides[0].weights is not None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of points that are predicted."""
        counts = [len(self.at)] + [1 if self.is_average else len(s.start) for s in self.sides]
        return np.broadcast_shapes(*counts)[0], self.at.shape[1]

    def take(self, rows: Any, points: slice = slice(None)) -> Self:
        """Only these rows and points."""
        at = self.at if len(self.at) == 1 else self.at[rows]
        return replace(self, sides=[side.take(rows) for side in self.sides], at=at[:, points])

    def pieces(self, draws: int) -> Iterator[tuple[slice, slice, Self]]:
        """The estimand in pieces that are small enough for so many draws, and their places."""
        rows, points = self.shape
        room = max(_CHUNK // (draws * self.members), 1)
        if self.has_pole and self.is_average:  # each point moves theta in its own way
            room = 1
        for row in range(0, rows if points else 0, step := max(room // max(points, 1), 1)):
            for point in range(0, points, room):
                place = slice(row, row + step), slice(point, point + room)
                yield *place, self.take(*place)

    @property
    def members(self) -> int:
        """How many rows make a cohort."""
        return max(len(side.start) for side in self.sides) if self.is_average else 1

    def evaluate(self, theta: Floats, shifts: dict[Any, Floats] | None = None) -> Prediction:
        """The prediction at each column of theta.

        With `shifts`, even if it is empty, it is a dual, at variables that are moved by those.
        """
        if shifts and self.is_average:
            theta, shifts = theta + shifts[THETA].reshape(theta.shape), {}
        cohorts = [self._cohort(i, theta, shifts) for i in range(len(self.sides))]
        return self.curve(*cohorts, self.at[..., None])

    def over_draws(self, theta: Floats, summarize: Callable[[Floats], Any], count: int) -> Floats:
        """So many figures for each row and point, which `summarize` computes from all the draws."""
        estimand, inverse = self, np.arange(self.shape[0])
        if (rows := estimand.shape[0]) > 1:  # with categorical covariates, few of them differ
            columns = [side.codes() for side in estimand.sides] + list(estimand.at.T)
            codes = row_codes([np.zeros(rows), *(x for x in columns if len(x) == rows)])
            _, firsts, inverse = np.unique(codes, return_index=True, return_inverse=True)
            estimand = estimand.take(firsts)
        table, step = np.empty((count, *estimand.shape)), max(_CHUNK // estimand.members, 1)
        blocks = np.split(theta, range(step, theta.shape[1], step), axis=1)
        for *place, piece in progress_bar(
            "Predicting", "block", list(estimand.pieces(blocks[0].shape[1]))
        ):
            found = ((piece.evaluate(block), (*piece.shape, block.shape[1])) for block in blocks)
            values = [np.broadcast_to(p.inverse_link(p.linked), shape) for p, shape in found]
            table[:, *place] = summarize(np.concatenate(values, axis=-1))
        return table[:, inverse]

    def _cohort(self, side: int, theta: Floats, shifts: dict[Any, Floats] | None) -> Cohort:
        predictors, start, weights = self.sides[side]
        eta = {name: x[:, None] for name, x in predictors.eta(theta).items()}
        if shifts is not None:
            moved = {(side, p): eta[p] + shifts.get((side, p), 0) for p in predictors.parameters}
            eta |= {name: x for (_, name), x in variables(moved, order=1).items()}

        def total(x: Any) -> Any:
            if not isinstance(x, Dual):
                return x.sum(axis=0, keepdims=True)
            gradient = np.zeros((len(theta), 1, *x.value.shape[1:]))
            for (_, name), derivative in x.first.items():
                rows = np.broadcast_to(derivative, x.value.shape)[..., 0]
                gradient[predictors.slices[name], 0, :, 0] = predictors.matrices[name].weighted_sum(
                    rows
                )
            return Dual(total(x.value), {THETA: gradient})

        columns = start[:, None, None], None if weights is None else weights[:, None, None]
        cohort = self.layout.cohort_type(self.layout.family, eta, *columns, total)
        return cohort.simplified() if shifts is None and weights is not None else cohort


@one_thread_at_a_time  # as pandas changes the warning filters while it builds a MultiIndex
def prediction_index(rows: pd.Index | None, grid: pd.Index | float) -> pd.Index:
    """The index of every row at every point, or of an average if `rows` is None."""
    if not isinstance(grid, pd.Index):
        return pd.Index(["average"]) if rows is None else rows
    if rows is None:
        return grid
    levels = [rows.get_level_values(i).repeat(len(grid)) for i in range(rows.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, grid[np.tile(np.arange(len(grid)), len(rows))]])


def contrast_index(first: pd.Index, second: pd.Index) -> pd.Index:
    """The index of a contrast that pairs the rows of two tables."""
    if len(second) == 1:  # a single row is compared with each of the others
        return first
    if len(first) == 1:
        return second
    if len(first) != len(second):
        raise ValueError(
            f"data has {len(first)} rows but other has {len(second)}; give as many in each, or a "
            "single row in one, or compare their averages with average=True"
        )
    if not first.equals(second) and set(first) == set(second):
        raise ValueError(
            "other and data have the same index labels in a different order; match them by label "
            "with other.loc[data.index], or by position with other.set_axis(data.index)"
        )
    return first
