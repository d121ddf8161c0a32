"""Reading a column of values to which a distribution is fitted."""

from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from jgamma._data.columns import Column, check_aligned
from jgamma._data.flags import read_indicator
from jgamma._data.times import Times, read_bounds, read_entry
from jgamma._numerics.arrays import Floats

Support: TypeAlias = Literal["positive", "nonzero", "real", "proportion", "count"]
_TINY = np.finfo(float).tiny


def floor_of(support: Support) -> float:
    """The lower bound of an interval that is open below."""
    return 0.0 if support in ("positive", "proportion") else -np.inf


def read_sample(
    x: Any,
    censored: Any,
    weights: Any,
    support: Support = "positive",
    upper: Any = None,
    entry: Any = None,
    zero_mass: bool = False,
    *,
    question: bool = True,
) -> Times:
    """A column of values, some perhaps censored. A true zero has both bounds at 0."""
    column, floor = Column.read("x", x), floor_of(support)
    if not (count := len(column.values)):
        raise ValueError("x is empty; there is nothing to fit")
    if not isinstance(zero_mass, bool | np.bool_):
        raise ValueError(f"zero_mass must be True or False, but is {zero_mass!r}")
    if zero_mass and floor != 0:
        raise ValueError(
            "zero_mass is for a family of positive amounts or proportions; leave it out"
        )
    if censored is not None and upper is not None:
        raise ValueError(
            "give censored or upper, not both: with upper, equal bounds are an exact value and an "
            "infinite or missing upper bound is a right-censored one"
        )
    flags = read_indicator(
        "censored", np.zeros(count) if censored is None else censored, "a censored row"
    )
    counts = Column.read("weights", np.ones(count) if weights is None else weights)
    bound, since = (
        Column.read(n, c) if c is not None else None
        for n, c in {"upper": upper, "entry": entry}.items()
    )
    check_aligned(column, flags, counts, *filter(None, (bound, since)))
    if bound is None:
        low = values_in(column, support, zero_mass)
        high = np.where(flags.flags("a censored row"), np.inf, low)
    else:
        low, high = _read_intervals(column, bound, support, zero_mass)
    entries = np.full(count, floor)
    if since is not None:
        if support == "count":
            since.reject(
                (since.values == low) & (low == high),
                "not below x",
                "only counts above the entry are seen, so for none of 0 give 0",
            )
        low, entries = read_entry(since, "x", (low, high), floor)
    sample = Times(low, high, entries, counts.weights())
    check_spread(sample, support)
    if question:
        column.question()
    return sample


def values_in(column: Column, support: Support, zero_mass: bool = False) -> Floats:
    """The column's values, or an error for the first that is outside the support."""
    values, is_zero = column.finite(), np.abs(column.values) < _TINY
    no_density = "the distribution has no density there, so correct such rows"
    if floor_of(support) == 0:
        column.reject(values < 0, "not positive", f"{no_density} or model them apart")
        column.reject(
            is_zero & (not zero_mass),
            "not positive",
            "for true zeros pass zero_mass=True; for values below a detection limit, censor them "
            "with upper=np.where(x == 0, limit, x)",
        )
    if support == "nonzero":
        column.reject(is_zero, "zero", no_density)
    elif support == "proportion":
        column.reject(values > 1, "above 1", "give proportions: divide any percentages by 100")
        column.reject(values == 1, "not below 1", f"{no_density} or censor them")
    elif support == "count":
        column.reject(values < 0, "negative", "counts start at 0, so correct or drop such rows")
        column.reject(
            values % 1 != 0,
            "not a whole number",
            "give counts, and not rates or averages; for positive amounts, fit stats.gamma",
        )
    return np.where(is_zero, 0, values)


def check_spread(sample: Times, support: Support) -> None:
    """Raise if the rows, without any mass at zero, leave a likelihood with no maximum."""
    if not sample.weights.any():
        raise ValueError("weights are all 0; there is nothing to fit")
    floor = floor_of(support)
    low, high, _, _ = sample.take((sample.weights > 0) & (sample.upper > floor))
    if not len(low):
        raise ValueError("x is 0 in every row, so there is no positive part to fit")
    least, most = high.min(), low.max()
    if least == np.inf:
        raise ValueError(
            "all rows are censored, so the likelihood has no maximum; "
            "check that censored is True for a censored row, and not for an event"
        )
    if most == floor:
        raise ValueError(
            "every row is left-censored, so the likelihood has no maximum; some need a lower bound"
        )
    if support == "count":
        if high.max() == 0:
            raise ValueError(
                "x is 0 in every row, so the mean's estimate is 0 and has no standard error; "
                "at least one count must be positive"
            )
    elif least >= most or _are_alike(least, most):
        raise ValueError(
            f"x is constant: every row is {least:g} or has bounds that allow it, so its spread "
            "cannot be estimated; at least two different values are needed"
        )


def _read_intervals(
    lower: Column, upper: Column, support: Support, zero_mass: bool
) -> tuple[Floats, Floats]:
    floor = floor_of(support)
    low, high = read_bounds(lower, upper, floor)
    if support == "count":
        low = np.where((low == -1) & (low < high), floor, low)
    elif support == "proportion":
        high = np.where((high == 1) & (low < 1), np.inf, high)
    # An open end stands for no value, and a bound at 0 leaves out only that point.
    stand_in, is_inexact = 1.0 if support == "count" else 0.5, low < high
    for column, bounds in (lower, low), (upper, high):
        is_open = is_inexact & np.isin(bounds, (0, floor, np.inf))
        values_in(replace(column, values=np.where(is_open, stand_in, bounds)), support, zero_mass)
    return low, high


def _are_alike(first: float, second: float) -> bool:
    """Whether the values are equal, or their logs are."""
    with np.errstate(divide="ignore"):
        return np.sign(first) == np.sign(second) and np.log(abs(first)) == np.log(abs(second))
