"""Reading and checking an experiment's rows and settings."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data import (
    Column,
    Table,
    find_labels,
    hint_of_case,
    one_thread_at_a_time,
    read_categories,
    read_number,
    warn_of_data,
)
from jgamma._numerics.arrays import Floats
from jgamma.abtest._arm import Arm, fields

# It is the same whatever the unit of exposure, so no choice of unit can sway a result.
JEFFREYS = Arm(0.5, 0.0)
# What spreadsheets, pandas and R call a row of totals.
_TOTAL = re.compile(r"\W*((grand |sub)?totals?|sum|summe|gesamt|overall|(?P<all>all))\W*", re.I)
# With fewer events, one arm may be the sum of the others by chance.
_SURE_TOTAL = 100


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
        position = int(find_labels([control], labels)[0]) if isinstance(control, Hashable) else -1
        if position < 0:
            raise ValueError(
                f"control={control!r} is not among the arms, {labels}"
                f"{hint_of_case(control, labels)}; give one of those"
            )
        return position


@one_thread_at_a_time
def read_rows(data: Any, arm: Hashable, events: Hashable, exposure: Hashable) -> Rows:
    """A column that is None stands for ones."""
    if events is None and exposure is None:
        raise ValueError("name the column of events, or of exposure, or both")
    table = Table(data)
    labels, codes = _read_arms(table, arm)
    counts = sizes = Column("1", np.ones(len(codes)), table.index)
    if events is not None:
        counts = table.indicator("events", events, "an event")
    if exposure is not None:
        sizes = table.numbers("exposure", exposure)
    for column in counts, sizes:
        column.reject(column.finite() < 0, "negative", "correct or drop such rows")
        column.question()
    sizes.reject(
        (sizes.values == 0) & (counts.values > 0),
        "zero in a row with events",
        "events need some exposure, so correct such rows or add them to others of their arm",
    )
    rows = Rows(labels, codes, counts.values, sizes.values)
    _check_whole(counts, rows)
    _check_no_totals(rows, {"events": events, "exposure": exposure})
    return rows


def read_prior(prior: Arm | None) -> Arm:
    """One prior for every arm. Its rate may be 0."""
    shape, rate = fields("prior", JEFFREYS if prior is None else prior)
    shape, rate = read_number("prior.shape", shape, above=0), read_number("prior.rate", rate)
    if rate < 0:
        raise ValueError(f"prior.rate must not be negative, but is {rate:g}")
    return Arm(shape, rate)


def _read_arms(table: Table, name: Hashable) -> tuple[pd.Index, NDArray[np.intp]]:
    column = table.series("arm", name)
    # Sorted, so that the order of the rows does not matter. Categories keep their own order.
    arms = read_categories(f"arm column {name!r}", column)
    if arms.categories.inferred_type.startswith("mixed") and column.dtype == object:
        try:
            arms.categories.argsort()
        except TypeError:
            arms = arms.reorder_categories(sorted(arms.categories, key=repr))
    labels = arms.categories.tolist()
    if len(labels) < 2:
        raise ValueError(f"arm column {name!r} must hold at least two arms, but holds {labels}")
    return pd.Index(labels, name=name, tupleize_cols=False), arms.codes.astype(np.intp)


def _check_whole(counts: Column, rows: Rows) -> None:
    # A count that was made from a rate is whole but for rounding.
    fractional = ~np.isclose(counts.values, np.round(counts.values), rtol=1e-6, atol=1e-9)
    # Shares of the credit for an event are fractions too, but they add up to whole events.
    complain = counts.reject if rows.by_arm(rows.events).max() < 1 else counts.warn
    complain(
        fractional,
        "not a whole number",
        "it must count events, so if it is a rate, multiply it by the exposure "
        "(and divide by 100 if it is a percentage)",
    )


def _check_no_totals(rows: Rows, columns: dict[str, Hashable]) -> None:
    given = [getattr(rows, role) for role, name in columns.items() if name is not None]
    sums = np.array([rows.by_arm(values) for values in given])
    adds_up = np.isclose(2 * sums, sums.sum(axis=1, keepdims=True), rtol=1e-9).all(axis=0)
    # Two arms are each the sum of the rest whenever they are tied.
    is_telling = len(given) == 2 and len(rows.labels) > 2 and rows.events.sum() > 2 * _SURE_TOTAL
    for code, label in enumerate(rows.labels.tolist()):
        named = _TOTAL.fullmatch(str(label))
        if not (named and not named["all"]) and not (adds_up[code] and (named or is_telling)):
            continue
        where = f"arm {label!r}, at row {np.argmax(rows.arm == code)},"
        if named and adds_up[code] and len(rows.labels) > 2:
            raise ValueError(f"{where} is the total of the other arms; drop its rows")
        warn_of_data(
            f"{where} looks like a total of other rows, but was taken as an arm; "
            "if it is one, drop its rows"
        )
