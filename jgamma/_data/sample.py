"""Reading a column of values to which a distribution is fitted."""

from typing import Any, Literal, TypeAlias

import numpy as np

from jgamma._data.columns import Column, check_aligned
from jgamma._data.flags import read_indicator
from jgamma._data.times import Times
from jgamma._numerics.arrays import Floats

Support: TypeAlias = Literal["positive", "nonzero", "real", "proportion", "count"]


def read_sample(x: Any, censored: Any, weights: Any, support: Support = "positive") -> Times:
    """A column of values, some perhaps right-censored."""
    column = Column.read("x", x)
    count = len(column.values)
    if count == 0:
        raise ValueError("x is empty; there is nothing to fit")
    censored = np.zeros(count) if censored is None else censored
    flags = read_indicator("censored", censored, "a censored row")
    counts = Column.read("weights", np.ones(count) if weights is None else weights)
    check_aligned(column, flags, counts)
    values, bound = values_in(column, support), flags.flags("a censored row")
    if not (used := counts.weights() > 0).any():
        raise ValueError("weights are all 0; there is nothing to fit")
    if bound[used].all():
        raise ValueError(
            "all rows are censored, so the likelihood has no maximum; "
            "check that censored is True for a censored row, and not for an event"
        )
    least, most = values[used & ~bound].min(), values[used].max()
    if support == "count":
        if most == 0 and not bound[used].any():
            raise ValueError(
                "x is 0 in every row, so the mean's estimate is 0 and has no standard error; "
                "at least one count must be positive"
            )
    elif _are_alike(least, most):
        raise ValueError(
            f"x is constant: every uncensored value is {least:g} and no censored one is "
            "larger, so its spread cannot be estimated; at least two different values are needed"
        )
    column.question()
    return Times(values, np.where(bound, np.inf, values), np.zeros(count), counts.values)


def values_in(column: Column, support: Support) -> Floats:
    """The column's values, or an error for the first that is outside the support."""
    values, tiny = column.finite(), np.finfo(float).tiny
    no_density = "the distribution has no density there, so correct such rows"
    if support == "positive":
        return column.positive()
    if support == "nonzero":
        column.reject(np.abs(values) < tiny, "zero", no_density)
    elif support == "proportion":
        column.reject(values > 1, "above 1", "give proportions: divide percentages by 100")
        column.reject(
            (values < tiny) | (values == 1),
            "not strictly between 0 and 1",
            f"{no_density} or model them apart",
        )
    elif support == "count":
        column.reject(values < 0, "negative", "counts start at 0, so correct or drop such rows")
        column.reject(
            values % 1 != 0,
            "not a whole number",
            "give counts, and not rates or averages; for positive amounts, fit stats.gamma",
        )
    return values


def _are_alike(first: float, second: float) -> bool:
    """Whether the values are equal, or their logs are."""
    with np.errstate(divide="ignore"):
        return np.sign(first) == np.sign(second) and np.log(abs(first)) == np.log(abs(second))
