"""The times that come after those of an axis."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data.time_axis.axis import Axis
from jgamma._data.time_axis.cycles import find_cycle, run_starts
from jgamma._data.time_axis.steps import Step, find_step, in_order
from jgamma._data.time_axis.zones import DAY


def step_of(axis: Axis) -> Step | None:
    """The step of any axis: that of a saved fit may never have been checked."""
    return None if axis.times is None else find_step(in_order(axis))


def hides_its_step(axis: Axis) -> bool:
    """Whether the labels start again or are shared by rows, so that their spacing is no step."""
    if len(axis.times) < 2:
        return False
    return find_cycle(axis.times) is not None or run_starts(axis.times) is not None


def future_of(axis: Axis, steps: int) -> Axis | None:
    """The axis of the steps after the latest time, if they can be told."""
    step = step_of(axis)
    if step is None or hides_its_step(axis) or (axis.is_numbers and not _goes_on(axis, step)):
        return None
    axis, ahead = in_order(axis), np.arange(1, steps + 1)
    last = axis.times[-1]
    times: pd.Index
    if axis.is_numbers and axis.times.dtype.kind != "f":
        times = pd.RangeIndex(last + step.size, last + step.size * (steps + 1), step.size)
    elif axis.is_numbers:
        times = pd.Index(last + step.size * ahead)
    elif axis.is_durations:
        times = pd.timedelta_range(last, periods=steps + 1, freq=step.offset)[1:]
    elif axis.times.tz is not None and _is_elapsed(step):
        times = pd.date_range(last, periods=steps + 1, freq=_hours(step), unit=axis.times.unit)[1:]
    else:
        times = _local_future(axis.local, step, steps)
        if axis.times.tz is not None:
            is_summer = np.ones(steps, bool)
            times = times.tz_localize(axis.times.tz, is_summer, nonexistent="shift_forward")
    return dataclasses.replace(axis, times=times)


def _is_elapsed(step: Step) -> bool:
    """Whether the step ignores what the clock shows."""
    is_tick = isinstance(step.offset, pd.offsets.Tick) and step.offset.rule_code != "D"
    return step.kind == "elapsed" or (is_tick and step.kind == "offset")


def _hours(step: Step) -> Any:
    """The step as a frequency that ignores clock changes, as one of days would not."""
    return pd.offsets.Hour(24 * step.offset.n) if step.offset.rule_code == "D" else step.offset


def _goes_on(axis: Axis, step: Step) -> bool:
    """Whether numbers are times, or at least evenly spaced, and not what a shuffle left."""
    is_sorted = axis.times.is_monotonic_increasing and axis.times.is_unique
    return is_sorted and (axis.is_time or axis.is_years or bool((step.counts == 1).all()))


def _local_future(local: pd.DatetimeIndex, step: Step, steps: int) -> pd.DatetimeIndex:
    if step.offset is not None:
        return pd.date_range(local[-1], periods=steps + 1, freq=step.offset, unit=local.unit)[1:]
    # No frequency gives such dates, so they keep their usual place in the month.
    months = local.values.astype("datetime64[M]")
    future = months[-1] + np.timedelta64(step.size, "M") * np.arange(1, steps + 1)
    (start, length), (next_start, next_length) = (_spans(each) for each in (months, future))
    within = local.values.astype(start.dtype) - start
    if np.ptp(within / length) < 1e-9:
        return pd.DatetimeIndex(next_start + next_length * (within[0] / length[0]))
    if _scatter(length - within) < _scatter(within):
        return pd.DatetimeIndex(next_start + next_length - _middle(length - within))
    last_day = next_length - DAY + _middle(within) % DAY
    return pd.DatetimeIndex(next_start + np.minimum(_middle(within), last_day))


def _spans(months: Any) -> tuple[Any, Any]:
    """The starts and the lengths of months."""
    start = months.astype("datetime64[s]")
    return start, (months + np.timedelta64(1, "M")).astype(start.dtype) - start


def _scatter(values: Any) -> Any:
    return np.abs(values - _middle(values)).sum()


def _middle(values: Any) -> Any:
    return np.sort(values)[len(values) // 2]
