"""Putting the times of two axes in one form, in which the same time has the same key."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.time_axis.axis import Axis

_ZONES = (
    "only one of {reference} and {column} has a time zone, and the other is taken to be in the "
    "same local time; give it its own with tz_localize"
)
_MONTHS = (
    "the dates of {column} and {reference} differ within their months, and are matched by month; "
    "say that this is meant with `{column}.to_period('M')`"
)


class Keys(NamedTuple):
    """The keys of two axes, and any warning that is due if they are matched by these."""

    wanted: pd.Index
    given: pd.Index
    doubt: str = ""

    def rows(self) -> NDArray[np.intp]:
        """For each wanted key the one row that has it, or else -1."""
        if self.wanted.equals(self.given):
            return np.arange(len(self.wanted))
        single = np.flatnonzero(~self.given.duplicated(keep=False))
        return np.r_[single, -1][self.given[single].get_indexer(self.wanted)]


def is_comparable(axis: Axis, other: Axis) -> bool:
    """Whether both label their rows. Beside labels of another kind, numbers only count them."""
    if axis.is_numbers == other.is_numbers:
        return True
    numbers, labels = (axis, other) if axis.is_numbers else (other, axis)
    if not (numbers.is_years and labels.is_dates):
        return False
    return numbers.is_time or _is_sparse(labels, "M" if numbers.times.dtype.kind == "f" else "Y")


def comparable_keys(axis: Axis, other: Axis) -> Iterator[Keys]:
    """The ways to compare the times of two axes, from the strictest."""
    if axis.is_dates and other.is_dates:
        yield from _date_keys(axis, other)
    elif axis.is_durations and other.is_durations:
        yield Keys(axis.times, other.times)
    elif axis.is_numbers and other.is_numbers:
        yield Keys(*(each.times.round(9) for each in (axis, other)))
    elif (axis.is_dates and other.is_years) or (axis.is_years and other.is_dates):
        yield Keys(_years(axis), _years(other))


def _date_keys(axis: Axis, other: Axis) -> Iterator[Keys]:
    both = axis, other
    instants, local = [_plain(a.array) for a in both], [_plain(a.local) for a in both]
    if axis.zone is not None and other.zone is not None:
        yield Keys(instants[0], instants[1])
        return
    is_shifted = not all(map(pd.Index.equals, instants, local))
    is_within_days = not all(times.is_normalized for times in local)
    has_one_zone = axis.zone is not None or other.zone is not None
    is_doubtful = has_one_zone and is_shifted and is_within_days and not local[0].equals(local[1])
    yield Keys(local[0], local[1], _ZONES * is_doubtful)
    yield Keys(instants[0], instants[1])
    # In UTC, the day of a local midnight is often the one before.
    if any(str(a.times.tz) == "UTC" and (a.local.hour > 12).any() for a in both):
        return
    for period in dict.fromkeys(each.period for each in both if each.period):
        spans = [each.local.to_period(period) for each in both]
        if all(each.is_unique for each in spans):
            yield Keys(spans[0], spans[1])
    if all(_is_sparse(each, "M") for each in both):
        yield Keys(axis.local.to_period("M"), other.local.to_period("M"), _MONTHS)


def _plain(dates: Any) -> pd.DatetimeIndex:
    """Dates in one unit."""
    return pd.DatetimeIndex(np.asarray(dates).astype("datetime64[us]"))


def _is_sparse(axis: Axis, unit: str) -> bool:
    """Whether there are several dates, and each is alone in its month or year."""
    lengths = np.diff(np.sort(axis.local.values)) / np.timedelta64(1, "D")
    return len(lengths) > 0 and bool(np.min(lengths) >= {"M": 25, "Y": 355}[unit])


def _years(axis: Axis) -> pd.Index:
    """Years as numbers, and for fractions of them, months as in R's time series."""
    if axis.is_numbers:
        return pd.Index(np.rint(12 * axis.times.to_numpy()))
    months = 0 if len(axis.times) < 2 or _is_sparse(axis, "Y") else axis.local.month - 1
    return pd.Index(12.0 * axis.local.year + months)
