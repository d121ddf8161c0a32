"""Reading a column of values to which a distribution is fitted."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from jgamma._data.columns import Column, check_aligned
from jgamma._data.flags import read_indicator
from jgamma._data.outcome import without_residues
from jgamma._data.response import Response, read_bounds, read_entry
from jgamma._data.text import has_numeric_type
from jgamma._numerics.arrays import Floats

# A "nonnegative" family has a density above 0, and a mass of its own at 0.
Support: TypeAlias = Literal["positive", "nonnegative", "nonzero", "real", "proportion", "count"]
_TINY = np.finfo(float).tiny


def floor_of(support: Support) -> float:
    """The lower bound of an interval that is open below."""
    return 0.0 if support in ("positive", "proportion") else -np.inf


class SampleColumns(NamedTuple):
    """The arguments that describe a sample, as numbers with a row each."""

    x: Column
    censored: Column | None
    weights: Column
    upper: Column | None
    entry: Column | None

    @classmethod
    def read(
        cls, x: Any, censored: Any = None, weights: Any = None, upper: Any = None, entry: Any = None
    ) -> "SampleColumns":
        """The columns, if they can be matched row by row. `entry` may be one number."""
        count = len((column := Column.read("x", x)).values)
        if getattr(entry, "ndim", None) == 0 or has_numeric_type(entry):
            entry = np.full(count, entry)
        columns = cls(
            column,
            None if censored is None else read_indicator("censored", censored, "a censored row"),
            Column.read("weights", np.ones(count) if weights is None else weights),
            None if upper is None else Column.read("upper", upper),
            None if entry is None else Column.read("entry", entry),
        )
        check_aligned(*filter(None, columns))
        return columns

    def without_residues(self, support: Support) -> "SampleColumns":
        """The columns with rounding residues set to 0, unless the support is the real line."""
        if support == "real":
            return self
        x, upper = self.x, self.upper
        cleaned = without_residues(x)
        if upper is not None:
            upper = replace(upper, values=np.where(upper.values == x.values, cleaned, upper.values))
        return self._replace(x=replace(x, values=cleaned), upper=upper)

    def times(self, support: Support, zero_mass: bool, needs_spread: bool = True) -> Response:
        """`bounds`, if a distribution can be fitted to them."""
        check_spread(sample := self.bounds(support, zero_mass), support, needs_spread)
        return sample

    def bounds(self, support: Support, zero_mass: bool) -> Response:
        """The bounds of each value. A true zero has both at 0."""
        floor = floor_of(support)
        if self.censored is not None and self.upper is not None:
            raise ValueError(
                "give censored or upper, not both: with upper, equal bounds are an exact value and "
                "an infinite or missing upper bound is a right-censored one"
            )
        if not (count := len(self.x.values)):
            raise ValueError("x is empty; there is nothing to fit")
        if zero_mass and support == "nonnegative":
            raise ValueError("this family has its own mass at zero; leave out zero_mass")
        if zero_mass and floor != 0:
            raise ValueError(
                "zero_mass is for a family of positive amounts or proportions; fit one, such as "
                "'logpearson3' for floods, or leave it out if 0 is an ordinary value"
            )
        if self.upper is None:
            low = high = values_in(self.x, support, zero_mass)
            if self.censored is not None:
                high = np.where(self.censored.flags("a censored row"), np.inf, low)
        else:
            low, high = _read_intervals(self.x, self.upper, support, zero_mass)
        entries = np.full(count, floor)
        if self.entry is not None:
            if support == "count":
                self.entry.reject(
                    (self.entry.values == low) & (low == high),
                    f"not below {self.x.name}",
                    "only counts above the entry are seen, so for none of 0 give 0",
                )
            low, entries = read_entry(self.entry, self.x.name, (low, high), floor)
        return Response(low, high, entries, self.weights.weights())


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
    if support == "nonnegative":
        column.reject(values < 0, "negative", f"{no_density} or model them apart")
    elif support == "nonzero":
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


def check_spread(
    sample: Response, support: Support, needs_spread: bool = True, name: str = "x"
) -> None:
    """Raise if the rows, without any mass at zero, leave a likelihood with no maximum.

    Rows that are all alike can still settle one parameter. A batch has its rows on the last axis.
    """
    if not sample.weights.any(axis=-1).all():
        raise ValueError("weights are all 0; there is nothing to fit")
    floor = floor_of(support)
    is_used = (sample.weights > 0) & (sample.upper > floor)
    if not is_used.any(axis=-1).all():
        raise ValueError(f"{name} is 0 in every row, so there is no positive part to fit")
    least = sample.upper.min(axis=-1, where=is_used, initial=np.inf)
    most = sample.lower.max(axis=-1, where=is_used, initial=-np.inf)
    if (least == np.inf).any():
        raise ValueError(
            "all rows are censored, so the likelihood has no maximum; "
            "check that censored is True for a censored row, and not for an event. For a lower "
            "bound on life, fit a 'weibull' and fix its shape"
        )
    if (most == floor).any():
        raise ValueError(
            "every row is left-censored, so the likelihood has no maximum; some need a lower bound"
        )
    if support == "count":
        if not (is_used & (sample.upper > 0)).any(axis=-1).all():
            raise ValueError(
                f"{name} is 0 in every row, so the mean's estimate is 0 and has no standard error; "
                "at least one count must be positive"
            )
    elif needs_spread and ((least >= most) | _are_alike(least, most)).any():
        raise ValueError(
            f"{name} is constant: every row is {least.max():g} or has bounds that allow it, so its "
            "spread cannot be estimated; at least two different values are needed"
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


def _are_alike(first: Any, second: Any) -> Any:
    """Whether the values are equal, or their logs are."""
    with np.errstate(divide="ignore"):
        return (np.sign(first) == np.sign(second)) & (np.log(abs(first)) == np.log(abs(second)))


def read_points(column: Column, name: str) -> Floats:
    """The values of an outcome at which to predict. Only a "limit" may be infinite."""
    is_open = (column.values == np.inf) & (name == "limit")
    replace(column, values=np.where(is_open, 0, column.values)).finite()
    return column.values


def check_limits(limits: Floats, deductibles: Any, support: Support) -> None:
    """Raise unless the limits of a limited mean are in the support, and above any deductible."""
    least = -np.inf if support in ("real", "nonzero") else 0
    for name, values in ("limit", limits), ("deductible", deductibles):
        if values is not None and np.min(values, initial=0) < least:
            raise ValueError(
                f"{name} must be 0 or more, as the outcome is, but is {np.min(values):g}"
            )
    if deductibles is not None and (is_low := limits < deductibles).any():
        limit, deductible = (x[is_low][0] for x in np.broadcast_arrays(limits, deductibles))
        raise ValueError(
            f"limit {limit:g} is below the deductible {deductible:g}; it caps the loss and not "
            "the payment, so add the deductible to a policy's greatest payment"
        )
