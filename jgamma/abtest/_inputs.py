"""Reading and checking an experiment's rows and settings."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data import Column, Table, place, read_number
from jgamma._numerics.arrays import Floats
from jgamma.abtest._arm import Arm, fields

# It is the same whatever the unit of exposure, so no choice of unit can sway a result.
JEFFREYS = Arm(0.5, 0.0)


class Rows(NamedTuple):
    """The arms' labels in order, and each row's arm, events and exposure."""

    labels: pd.Index
    arm: NDArray[np.intp]
    events: Floats
    exposure: Floats

    def by_arm(self, values: Floats | None = None) -> Floats:
        """The sum of the values in each arm, or else its number of rows."""
        return np.bincount(self.arm, values, len(self.labels)).astype(float)

    def position(self, control: Hashable) -> int:
        """Where the control is among the arms."""
        labels = self.labels.tolist()
        if control not in labels:
            raise ValueError(f"control={control!r} is not among the arms, {labels}")
        return labels.index(control)


def read_rows(data: Any, arm: Hashable, events: Hashable, exposure: Hashable) -> Rows:
    """A column that is None stands for ones."""
    if events is None and exposure is None:
        raise ValueError("name the column of events, or of exposure, or both")
    table = Table(data)
    labels, codes = _read_arms(table, arm)
    counts, sizes = (
        Column(role, np.ones(len(codes)), table.index)
        if name is None
        else table.numbers(role, name)
        for role, name in [("events", events), ("exposure", exposure)]
    )
    for column in counts, sizes:
        column.reject(column.finite() < 0, "negative", "correct or drop such rows")
    sizes.reject(
        (sizes.values == 0) & (counts.values > 0),
        "zero in a row with events",
        "events need some exposure, so correct such rows or add them to others of their arm",
    )
    return Rows(labels, codes, counts.values, sizes.values)


def read_prior(prior: Arm | None) -> Arm:
    """One prior for every arm. Its rate may be 0."""
    shape, rate = fields("prior", JEFFREYS if prior is None else prior)
    shape, rate = read_number("prior.shape", shape, above=0), read_number("prior.rate", rate)
    if rate < 0:
        raise ValueError(f"prior.rate must not be negative, but is {rate:g}")
    return Arm(shape, rate)


def _read_arms(table: Table, name: Hashable) -> tuple[pd.Index, NDArray[np.intp]]:
    column = table.series("arm", name)
    codes, found = pd.factorize(column)
    if (codes < 0).any():
        raise ValueError(
            f"arm column {name!r} is missing at {place(int(np.argmin(codes)), table.index)}; "
            "label or drop such rows"
        )
    if len(found) < 2:
        raise ValueError(
            f"arm column {name!r} must hold at least two arms, but holds {found.tolist()}"
        )
    # Sorted, so that the order of the rows does not matter. Categories keep their own order.
    try:
        order = found.argsort()
    except TypeError:
        order = found.map(repr).argsort()
    return pd.Index(found[order].tolist(), name=name, tupleize_cols=False), np.argsort(order)[codes]
