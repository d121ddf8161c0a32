"""The response of a model, which may be censored or truncated, and reading it from a table."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.columns import Column
from jgamma._data.outcome import without_residues
from jgamma._data.table import Table
from jgamma._data.warning import warn_of_data
from jgamma._numerics.arrays import Floats


class Response(NamedTuple):
    """Each row's value lies in (lower, upper], or is exact if the two are equal.

    It was observed only because it exceeds `entry`, the point of left truncation.
    """

    lower: Floats
    upper: Floats
    entry: Floats
    weights: Floats

    def take(self, rows: Any) -> "Response":
        """The response in only these rows."""
        return Response(*(column[rows] for column in self))

    def typical(self) -> Floats:
        """The midpoint of each row's bounds, or its one finite bound, or 0 if it has none."""
        low = np.where(np.isinf(self.lower), self.upper, self.lower)
        high = np.where(np.isinf(self.upper), self.lower, self.upper)
        low, high = np.where(np.isinf(low), 0, [low, high])
        return low + (high / 2 - low / 2)

    def kinds(self) -> dict[str, NDArray[np.bool_]]:
        """For each kind of censoring, which rows have it."""
        exact, right = self.lower == self.upper, self.upper == np.inf
        left = (self.lower == self.entry) & ~exact & ~right
        return {
            "events": exact,
            "right-censored": right,
            "left-censored": left,
            "interval-censored": ~(exact | right | left),
        }


def read_response(
    table: Table,
    time: Hashable,
    event: Hashable,
    upper: Hashable,
    entry: Hashable,
    weights: Hashable,
    *,
    to_fit: bool = True,
) -> Response:
    """The survival times in the columns with these names. All but `time` may be None.

    If they are `to_fit` a model, and not only to score one, what is left of rounding counts as 0.
    """
    if event is not None and upper is not None:
        raise ValueError(
            "give event or upper, not both: with upper, equal bounds are an exact time and an "
            "infinite or missing upper bound is a right-censored one"
        )
    start = table.numbers("time", time)
    counts, given = read_weights(table, weights), start.values
    if to_fit:
        start = replace(start, values=without_residues(start))
    start.reject(start.values < 0, "negative", "times count from an origin, so correct such rows")
    start.warn_if_suspicious()
    if upper is None:
        end = start if event is None else table.indicator("event", event, "an event")
        if re.fullmatch(r"(is[ _.]?)?censored", str(event), re.IGNORECASE):
            warn_of_data(
                f"{end.name} was read with 1, yes or true for an event, but its name says the "
                "opposite; give a column that is true for an event, under another name"
            )
        low = start.finite()
        high = low if event is None else np.where(_read_events(end), low, np.inf)
        start.reject(
            high < np.finfo(float).tiny,
            "zero for an event",
            "no event can come at 0, so give such rows as left-censored by way of upper=",
        )
    else:
        end = table.numbers("upper", upper)
        end = replace(end, values=np.where(end.values == given, start.values, end.values))
        low, high = read_bounds(start, end, 0.0)
        end.reject(high == 0, "zero", "no event can come at 0; use infinity or NaN for an open end")
        end.warn_if_suspicious(fitted=low)

    since = np.zeros_like(low)
    if entry is not None:
        column = table.numbers("entry", entry, or_number=True)
        low, since = read_entry(column, start.name, (low, high if upper is not None else low), 0.0)
    return Response(low, high, since, counts)


def read_weights(table: Table, name: Hashable, argument: str = "weights") -> Floats:
    """How often each row occurs: once, if the name is None."""
    if not len(table):
        raise ValueError("data has no rows; there is nothing to fit")
    if name is None:
        return np.ones(len(table))
    if not (counts := (column := table.numbers(argument, name)).weights()).any():
        raise ValueError(f"{column.name} is 0 in every row; there is nothing to fit")
    return counts


def _read_events(column: Column) -> NDArray[np.bool_]:
    if np.isin(column.finite(), (1, 2)).all():
        column.reject(
            column.values == 2,
            "coded 1/2",
            "use 1 for an event and 0 for censoring: if 2 is the event, as in R, subtract 1",
        )
    return column.flags("an event")


def read_entry(
    entry: Column, name: str, bounds: tuple[Floats, Floats], floor: float
) -> tuple[Floats, Floats]:
    """The lower bounds, raised to the entry where they were open, and the entries."""
    (low, high), since = bounds, entry.values
    replace(entry, values=np.where(since == floor, 0, since)).finite()
    entry.reject(since < floor, "negative", "use 0 for a unit that was followed from the origin")
    entry.reject(
        np.where((low == floor) & (low < high), since >= high, since > low),
        f"after the exit in {name}",
        "measure both from the same origin, and correct or drop such rows",
    )
    return np.maximum(low, since), since


def read_bounds(lower: Column, upper: Column, floor: float) -> tuple[Floats, Floats]:
    """The two bounds, with `floor` or infinity for one that is missing."""
    lower.reject(lower.values == np.inf, "infinite", "give the last time known to be event-free")
    lower.reject(
        np.isnan(lower.values) & np.isnan(upper.values),
        f"missing, as is {upper.name},",
        "fill in a bound or drop such rows",
    )
    low = np.where(np.isnan(lower.values), floor, lower.values)
    high = np.where(np.isnan(upper.values), np.inf, upper.values)
    upper.reject(
        high < low,
        f"below the lower bound in {lower.name}",
        "check that the columns are not swapped, and use infinity or NaN for an open end",
    )
    return low, high


def check_informative(times: Response, table: Table, event: Hashable, upper: Hashable) -> None:
    """Raise if the times that `read_response` gave leave the likelihood without a maximum."""
    is_used = times.weights > 0
    has_events, has_lasted = (times.upper[is_used] < np.inf).any(), times.lower[is_used].any()
    if has_events and has_lasted:
        return
    name = (
        table.numbers("upper", upper).name
        if event is None
        else table.indicator("event", event, "an event").name
    )
    if not has_events:
        raise ValueError(
            f"{name} shows no events: every row, from row 0 on, is right-censored, so the "
            "likelihood has no maximum; check that an event is 1 or True, or has a finite bound. "
            "For a lower bound on life, fit a 'weibull' without covariates, and fix its shape"
        )
    raise ValueError(
        f"with {name}, every row is left-censored, so the likelihood has no maximum; "
        "some rows need a positive lower bound"
    )


def read_grid(name: str, values: Any) -> pd.Index | float:
    """Times or probabilities: an index if there may be several, or else the one number."""
    single = np.ndim(values) == 0
    column = Column.read("times" if name == "time" else name, [values] if single else values)
    column.reject(column.finite() < 0, "negative", "give values from 0 up")
    column.reject((column.values > 1) & (name == "p"), "above 1", "give a probability, such as 0.5")
    return float(column.values[0]) if single else pd.Index(column.values, name=name)
