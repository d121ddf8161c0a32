"""Finding the step between the times of an axis."""

import dataclasses
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.frequencies import to_offset

from jgamma._data.time_axis.axis import Axis
from jgamma._data.time_axis.spellings import MONTHS
from jgamma._data.time_axis.zones import DAY

# Months, and the days when clocks change, differ in length by less than this log ratio.
UNEVEN = 0.2
# Markets close for up to six weekdays in a row, at the Chinese New Year.
LONGEST_HOLIDAY = 6

_WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])


class Step(NamedTuple):
    """The step of an axis, and how many of them lie between each time and the next."""

    kind: Literal["number", "elapsed", "clock", "weekday", "month", "offset"]
    size: Any  # a number, a timedelta64, a count of months, or None
    counts: NDArray[np.float64]  # not whole where the times are uneven
    offset: Any = None  # the pandas frequency that gives the times, if there is one

    @property
    def is_even(self) -> bool:
        """Whether all the times are whole steps apart, with or without gaps."""
        return bool((self.counts == np.rint(self.counts)).all())

    @property
    def has_holidays(self) -> bool:
        """Whether weekdays are missing, but no more of them than a market closes on."""
        missing = self.counts - 1
        return self.kind == "weekday" and bool(
            0 < missing.max(initial=0) <= LONGEST_HOLIDAY
            and missing.sum() <= LONGEST_HOLIDAY + len(missing) / 10
        )


def find_step(axis: Axis) -> Step | None:
    """The step of times that increase, if there are two or they state their frequency."""
    times = axis.times
    if axis.is_numbers:
        return _number_step(times.to_numpy()) if len(times) > 1 else None
    if _keeps_its_frequency(times):
        return Step("offset", None, np.ones(len(times) - 1), times.freq)
    if len(times) < 2:
        return None
    elapsed = _fixed_step("elapsed", axis.array)
    if axis.is_durations or (elapsed.size < DAY and (elapsed.counts == 1).all()):
        return elapsed
    local = axis.local
    clock = _fixed_step("clock", local.values) if times.tz and local.is_unique else elapsed
    monthly = _month_step(local) if clock.size >= 28 * DAY else None
    if monthly and (monthly.offset is not None or not clock.is_even):
        return monthly if monthly.offset is not None else _or_inferred(monthly, local)
    step = min(clock, elapsed, key=lambda step: (not step.is_even, np.sum(step.counts != 1)))
    if step.is_even and (step.counts == 1).all():
        return step
    return _weekday_step(local, step) or _or_inferred(step, local)


def in_order(axis: Axis) -> Axis:
    """The axis with its distinct times, sorted."""
    times = axis.times
    if times.is_monotonic_increasing and times.is_unique:
        return axis
    return dataclasses.replace(axis, times=times.dropna().unique().sort_values())


def coverage(axis: Axis) -> float:
    """The share of the steps from the first time to the last that have a label; 0 if uneven."""
    step = find_step(in_order(axis))
    return 1.0 if step is None else step.is_even / step.counts.mean()


def usual(lengths: Any) -> Any:
    """The shortest length that is common: longer ones may be gaps, and rare ones slips."""
    if (lengths == lengths[0]).all():
        return lengths[0]
    distinct, counts = np.unique(lengths, return_counts=True)
    is_common = (counts >= len(lengths) / 5) & ((counts > 1) | (len(lengths) < 3))
    return distinct[is_common][0] if is_common.any() else np.sort(lengths)[(len(lengths) - 1) // 2]


def as_offset(length: np.timedelta64) -> Any:
    """The frequency of that length, in days if it is whole ones."""
    return to_offset(pd.Timedelta(length)) if length % DAY else pd.offsets.Day(int(length // DAY))


def _keeps_its_frequency(times: Any) -> bool:
    """Whether the index states a frequency that steps cannot show, and that is not stale."""
    if times.freq is None or len(times) < 2:
        return times.freq is not None and len(times) == 1
    if isinstance(times.freq, pd.offsets.Tick | pd.offsets.Day):
        return False
    rows = 1, len(times) // 2, len(times) - 1
    return all(times[0] + row * times.freq == times[row] for row in rows)


def _number_step(values: Any) -> Step:
    lengths = np.diff(values)
    size = usual(lengths)
    if values.dtype.kind != "f":
        return Step("number", size, lengths / size)
    # Fractions of a year are rounded, so a step is known only from the mean of many.
    size = lengths[np.abs(lengths / size - 1) < UNEVEN].mean()
    whole = np.maximum(np.rint(lengths / size), 1)
    if (np.abs(lengths / size - whole) < UNEVEN * np.sqrt(whole)).all():
        return Step("number", lengths.sum() / whole.sum(), whole)
    return Step("number", size, lengths / size)


def _fixed_step(kind: Literal["elapsed", "clock"], values: Any) -> Step:
    lengths = np.diff(values)
    size = usual(lengths)
    return Step(kind, size, lengths / size, as_offset(size))


def _month_step(local: pd.DatetimeIndex) -> Step | None:
    """Months, quarters or years, if the dates are at about the same place in their months."""
    lengths = np.diff(local.values.astype("datetime64[M]")).astype(np.int64)
    spread = min(np.ptp(local.day), np.ptp(local.days_in_month - local.day))
    if lengths.min() < 1 or spread > 7:
        return None
    size = int(usual(lengths))
    return Step("month", size, lengths / size, _month_offset(local, size))


def _month_offset(local: pd.DatetimeIndex, size: int) -> Any:
    days = local.values.astype("datetime64[D]")
    if np.ptp(local.values - days):
        return None
    months = days.astype("datetime64[M]")
    first, last = (
        months.astype(days.dtype),
        (months + np.timedelta64(1, "M")).astype(days.dtype) - DAY,
    )
    anchors = {
        "{}S": first,
        "{}E": last,
        "B{}S": np.busday_offset(first, 0, "forward"),
        "B{}E": np.busday_offset(last, 0, "backward"),
    }
    for alias, anchor in anchors.items():
        if (days == anchor).all():
            if size not in (3, 12):
                return size * to_offset(alias.format("M"))
            month = MONTHS[local.month[0] - 1].upper()
            return to_offset(f"{alias.format('Q' if size == 3 else 'Y')}-{month}")
    return pd.DateOffset(months=size) if local.day.min() == local.day.max() <= 28 else None


def _weekday_step(local: pd.DatetimeIndex, step: Step) -> Step | None:
    """Working days, if the dates are days that never fall on a weekend."""
    if not step.is_even or step.size != DAY:
        return None
    is_worked = np.bincount(local.day_of_week, minlength=7) > 0
    if not is_worked[5:].any():
        week, offset = "1111100", pd.offsets.BusinessDay()
    elif is_worked.sum() in (5, 6) and len(local) > 20:  # another weekend, seen for a month
        week = " ".join(_WEEKDAYS[is_worked])
        offset = pd.offsets.CustomBusinessDay(weekmask=week)
    else:
        return None
    days = local.values.astype("datetime64[D]")
    return Step("weekday", DAY, np.busday_count(days[:-1], days[1:], week).astype(float), offset)


def _or_inferred(step: Step, local: pd.DatetimeIndex) -> Step:
    """A rarer frequency that gives all the dates, such as business hours, or else the step."""
    aliases: list[Any] = [pd.DatetimeIndex(local.to_numpy(), freq="infer").freq]
    if step.kind != "month" and 13 * DAY <= step.size <= 17 * DAY:
        aliases += ["SMS", "SME"]
    for alias in filter(None, aliases):
        dates = pd.date_range(local[0], local[-1], freq=alias, unit=local.unit)
        if dates.equals(local):
            return Step("offset", None, np.ones(len(local) - 1), dates.freq)
    return step
