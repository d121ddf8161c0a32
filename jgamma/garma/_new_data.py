"""Reading the series and covariates that are given to a fit's `predict` and `forecast`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._data import (
    Column,
    Outcome,
    Regressors,
    aligned_table,
    check_follows,
    check_same_step,
    following,
    read_count,
    steps_between,
    timeline,
    warn_if_far_outside,
    warn_of_data,
)
from jgamma._numerics.arrays import Floats
from jgamma.garma._baseline import BaselineFormula


class NewDataReader(NamedTuple):
    """The fitted data, against which new data are matched and checked."""

    y: Floats
    covariates: Regressors
    times: pd.Index
    formula: BaselineFormula | None

    def read_series(self, y: Any, covariates: Any) -> tuple[Floats, Regressors, pd.Index]:
        """The values, covariates and index of a series to predict; without y, the fitted ones."""
        if y is None:
            if covariates is not None:
                raise ValueError("covariates came without y; to go past the end, use forecast")
            return self.y, self.covariates, self.times
        column = Column.read("y", y)
        if self.formula is None:
            index, regressors, (column,) = self._read_covariates(covariates, column)
        else:
            frame, (column,) = aligned_table(covariates, column, like=self.times)
            index = frame.index
            start = self._steps_from_start(index, column.values) if self.formula.uses_time else 0
            regressors = self.formula.rows(frame, start)
        values = Outcome.read(column).values
        column.warn_if_suspicious(self.y)
        check_same_step(self.times, index, "y")
        return values, regressors, index

    def read_future(self, steps: int | None, covariates: Any) -> tuple[Regressors, pd.Index]:
        """The covariates and the index of the steps after the fitted series."""
        if self.formula is None:
            index, regressors, _ = self._read_covariates(covariates)
            return regressors, self._future_index(steps, index if regressors.columns else None)
        frame = aligned_table(covariates, like=self.times)[0]
        if frame.columns.empty and not self.formula.needed:
            frame = pd.DataFrame(index=self._future_index(steps, None))
            return self.formula.rows(frame, len(self.times)), frame.index
        return self.formula.rows(frame, len(self.times)), self._future_index(steps, frame.index)

    def _read_covariates(self, data: Any, *y: Column) -> tuple[pd.Index, Regressors, list[Column]]:
        """The common index of new covariates and of y, if given, and both aligned with it."""
        given = self.covariates.read_more(data)
        if not (y or given.columns):
            return pd.RangeIndex(0), given, []
        index, columns = timeline(*y, *given.columns, like=self.times)
        aligned_y, aligned = columns[: len(y)], columns[len(y) :]
        for column, fitted in zip(aligned, self.covariates.columns, strict=True):
            warn_if_far_outside(column, fitted.values)
        return index, given._replace(columns=tuple(aligned)), aligned_y

    def _future_index(self, steps: int | None, index: pd.Index | None) -> pd.Index:
        """The index of a forecast. `index` is that of its covariates, if it has any."""
        if index is None:
            return following(self.times, read_count("steps", steps, 1))
        check_follows(self.times, index, "covariates")
        if steps not in (None, len(index)):
            raise ValueError(f"covariates has {len(index)} rows, but steps is {steps}")
        return following(self.times, read_count("steps", len(index), 1), index)

    def _steps_from_start(self, index: pd.Index, y: Floats) -> int:
        """How many steps after the first fitted row a new series starts; 0 if that is unknown."""
        start, shared = steps_between(self.times, index), min(len(y), len(self.times))
        if start is None and not np.array_equal(y[:shared], self.y[:shared], equal_nan=True):
            warn_of_data(
                "the labels of y do not place it beside the fitted series, so its trend and season "
                "start as that one's did; if it starts elsewhere, label both by their times"
            )
        return start or 0
