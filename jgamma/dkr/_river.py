"""A river's record, read and checked."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._data import Column, Outcome, Regressors, check_same_step, complete, timeline
from jgamma._numerics.arrays import Floats


class River(NamedTuple):
    """Flow, rain and modulators on one timeline."""

    y: Outcome
    x: Floats
    z: Floats
    modulators: Regressors
    labels: pd.Index

    @classmethod
    def read(cls, y: Any, x: Any, z: Any, detection_limit: float | None) -> "River":
        """A record to fit."""
        flow, modulators = Column.read("y", y), Regressors.read("z", z, "z")
        rain, table, index = _read_weather(x, modulators, flow)
        return cls(Outcome.read(flow, detection_limit), rain, table, modulators, index)

    def another(self, y: Any, x: Any, z: Any) -> "River":
        """A record to predict, with this one's modulators and detection limit. y may be None."""
        flows = [] if y is None else [Column.read("y", y)]
        modulators = Regressors.read("z", z, "z").like(self.modulators)
        rain, table, index = _read_weather(x, modulators, *flows)
        check_same_step(self.labels, index, "x")
        values = Outcome.read(flows[0]).values if flows else np.full(len(rain), np.nan)
        return River(self.y._replace(values=values), rain, table, modulators, index)

    def then(self, later: "River") -> "River":
        """The two records end to end, labelled by position."""
        y = Outcome(np.r_[self.y.values, later.y.values], later.y.limit)
        x, z = np.r_[self.x, later.x], np.r_[self.z, later.z]
        return River(y, x, z, self.modulators, pd.RangeIndex(len(x)))


def _read_weather(x: Any, modulators: Regressors, *flow: Column) -> tuple[Floats, Floats, pd.Index]:
    rain = Column.read("x", x)
    index = timeline(*flow, rain, *modulators.columns)
    if index.empty:
        raise ValueError("x is empty; give the rain at each step")
    rain.reject(complete(rain) < 0, "negative", "if that is a code for missing, fill the rain in")
    return rain.values, modulators.matrix(len(index)), index
