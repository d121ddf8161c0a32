"""A river's record, read and checked."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._data import (
    Column,
    Outcome,
    Regressors,
    check_same_step,
    complete,
    count_columns,
    match_rows,
    step_in_days,
    timeline,
    warn_if_far_outside,
    warn_of_data,
    warn_of_other_climate,
    without_residues,
)
from jgamma._numerics.arrays import Floats

DEFAULT_MAX_LAG = 365


class River(NamedTuple):
    """Flow, rain and modulators on one timeline. x has columns only if there are several inputs."""

    y: Outcome
    x: Floats
    z: Floats
    inputs: Regressors
    modulators: Regressors
    labels: pd.Index

    @classmethod
    def of(cls, y: Outcome, x: Regressors, z: Regressors, labels: pd.Index) -> "River":
        """The record of columns that are already checked and aligned."""
        rain = x.matrix(len(labels))
        return cls(
            y, rain if rain.shape[1] > 1 else rain[:, 0], z.matrix(len(labels)), x, z, labels
        )

    @classmethod
    def read(cls, y: Any, x: Any, z: Any, detection_limit: float | None) -> "River":
        """Read and check a record to fit."""
        river = cls._aligned(
            Column.read("y", y), _read_inputs(x), Regressors.read("z", z, "z"), detection_limit
        )
        for column in river._columns():
            column.warn_if_suspicious()
        return river

    def read_new(self, y: Any, x: Any, z: Any) -> "River":
        """Read a record to predict, with this one's columns and detection limit. y may be None."""
        several = len(self.inputs.columns) > 1
        rain = self.inputs.read_more(x) if several else single_input(Column.read("x", x))
        flow = None if y is None else _reindexed_like(rain.columns[0], Column.read("y", y))
        river = self._aligned(flow, rain, self.modulators.read_more(z), None, self.labels)
        check_same_step(self.labels, river.labels, "x")
        flow, *weather = river._columns()
        warn_if_far_outside(flow, self.y.values)
        for column, fitted in zip(weather, np.column_stack([self.x, self.z]).T, strict=True):
            warn_of_other_climate(column, fitted)
        return river._replace(y=self.y._replace(values=river.y.values))

    def followed_by(self, later: "River") -> "River":
        """The two records end to end, labelled by position."""
        y = Outcome(np.r_[self.y.values, later.y.values], later.y.limit)
        x, z = np.r_[self.x, later.x], np.r_[self.z, later.z]
        return River(y, x, z, self.inputs, self.modulators, pd.RangeIndex(len(x)))

    @property
    def column_labels(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names of the inputs, and those of the modulators."""
        return self.inputs.labels, self.modulators.labels

    def warn_unless_daily(self) -> None:
        """Warn that the default `max_lag` does not suit a dated record with another step."""
        days = step_in_days(self.labels)
        if days and not 0.9 < days < 1.1:
            hours = f"{24 * days:.3g} {'hours' if 24 * days > 1 else 'hour'}"
            step = f"{days:.3g} days" if days > 1 else hours
            warn_of_data(
                f"the record has steps of {step}, but the default max_lag={DEFAULT_MAX_LAG} is "
                "meant for daily data, as a year for the windows and the warm-up; for a year of "
                f"these steps use max_lag={max(round(365 / days), 2)}, or give daily totals"
            )

    def _columns(self) -> list[Column]:
        flow = Column("y", self.y.values, self.labels)
        return [flow, *self.inputs.columns, *self.modulators.columns]

    @classmethod
    def _aligned(
        cls,
        y: Column | None,
        x: Regressors,
        z: Regressors,
        limit: float | None,
        like: pd.Index | None = None,
    ) -> "River":
        flows = [] if y is None else [y]
        index, columns = timeline(*flows, *x.columns, *z.columns, like=like)
        if index.empty:
            raise ValueError("x is empty; give the rain at each step")
        flow = columns.pop(0) if flows else Column("y", np.full(len(index), np.nan), index)
        count = len(x.columns)
        x = x._replace(columns=tuple(_amounts(c, index) for c in columns[:count]))
        z = z._replace(columns=tuple(columns[count:]))
        return cls.of(Outcome.read(flow, limit), x, z, index)


def single_input(rain: Column, label: Any = None) -> Regressors:
    """The `Regressors` of a river with one input."""
    named = isinstance(label, str)
    return Regressors("x", (rain,), {label if named else "x": None}, named)


def _read_inputs(x: Any) -> Regressors:
    if count_columns("x", x) < 2:
        names = list(x.columns) if isinstance(x, pd.DataFrame) else [getattr(x, "name", None)]
        return single_input(Column.read("x", x), *names)
    inputs = Regressors.read("x", x, "x")
    if categorical := [label for label, levels in inputs.levels.items() if levels is not None]:
        raise ValueError(
            f"x must hold amounts of water, but {categorical} are categories; move them to z"
        )
    return inputs


def _amounts(rain: Column, index: pd.Index) -> Column:
    complete(rain)
    amounts = without_residues(rain) if rain.values.min() < 0 else rain.values
    rain.reject(amounts < 0, "negative", "if that is a code for missing, fill the rain in")
    return Column(rain.name, amounts, index)


def _reindexed_like(rain: Column, flow: Column) -> Column:
    """The flow on the rain's index, with NaN where the rain starts earlier or ends later."""
    if flow.index is None or rain.index is None or len(flow.values) >= len(rain.values):
        return flow
    rows = match_rows(flow, Column("x", np.arange(len(rain.values), dtype=float), rain.index))[1]
    flow.reject(pd.Index(rows.values).duplicated(), "repeated", "keep one row for each time")
    values = np.full(len(rain.values), np.nan)
    values[rows.values.astype(int)] = flow.values
    return Column(flow.name, values, rain.index)
