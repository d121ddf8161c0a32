"""Continuing the axis of a fitted series, and checking that later data go on from it."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data.time_axis import remedies
from jgamma._data.time_axis.axis import Axis
from jgamma._data.time_axis.future import future_of, hides_its_step, step_of
from jgamma._data.time_axis.keys import comparable_keys, is_comparable
from jgamma._data.time_axis.labels import as_dates, as_written, read_axis, readings
from jgamma._data.time_axis.steps import LONGEST_HOLIDAY, UNEVEN, in_order
from jgamma._data.time_axis.zones import DAY, HOUR
from jgamma._data.warning import warn_of_data


def following(index: pd.Index, steps: int, later: pd.Index | None = None) -> pd.Index:
    """The next steps' labels: times go on, and other labels give positions.

    Holidays cannot be foreseen, so after trading days the dates of `later` are used, if it has any.
    """
    axis = read_axis(index)
    future = future_of(axis, steps)
    if future is None and isinstance(index, pd.PeriodIndex) and index.notna().any():
        return pd.period_range(index.max() + 1, periods=steps, name=index.name)
    if future is None:
        return pd.RangeIndex(len(index), len(index) + steps, name=index.name)
    if not axis.is_dates:
        if hasattr(index, "calendar"):  # a CFTimeIndex, in whose calendar the time has elapsed
            elapsed = (future.times - axis.times[-1]).to_pytimedelta()
            return type(index)(index[-1] + elapsed, name=index.name)
        return future.times.rename(axis.name)
    if later is not None and _resumes_trading(axis, read_axis(later)):
        future = dataclasses.replace(future, times=as_dates(later))
    if isinstance(index, pd.PeriodIndex):
        return future.local.to_period(index.freqstr).rename(index.name)
    return as_written(future.times, axis).rename(axis.name)


def only_times(index: pd.Index) -> pd.Index:
    """The labels without what is not needed to continue them: names give way to positions."""
    axis = read_axis(index)
    if not (axis.is_time or axis.is_years or future_of(axis, 1)):
        positions = pd.RangeIndex(len(index), name=index.name)
        # Under a name such as "time", positions would be taken for times.
        return positions.rename(None) if read_axis(positions).is_time else positions
    kept: Any = index
    for level in reversed(range(index.nlevels)):
        if kept.nlevels > 1 and axis.times.equals(read_axis(kept.droplevel(level)).times):
            kept = kept.droplevel(level)
    return kept


def check_follows(index: pd.Index, later: pd.Index | None, name: str) -> None:
    """Raise if both are times, and the later ones do not go on from the first step by step."""
    if later is None or later.empty or not _are_times(index, later):
        return
    row = _first_departure(index, later)
    if row is None:
        return
    expected = following(index, row + 1)
    axis = read_axis(later)
    message = (
        f"{name} has the {'date' if axis.is_dates else 'label'} {later[row]} at row {row}, "
        f"but to go on from the fitted series that should be {expected[row]}; give the rows from "
        f"{expected[0]} on"
    )
    if axis.is_time and not axis.is_durations and read_axis(index).is_time:
        raise ValueError(message)
    warn_of_data(f"{message}, or if they are those, drop their labels with reset_index(drop=True)")


def starts_after(index: pd.Index, later: pd.Index) -> bool:
    """Whether both are times, and the later ones start on the step after the first."""
    if later.empty or not (read_axis(index).is_time and read_axis(later).is_time):
        return False
    is_known = _are_times(index, later) and future_of(read_axis(index), 1) is not None
    return is_known and _first_departure(index, later) != 0


def steps_between(index: pd.Index, other: pd.Index) -> int | None:
    """How many steps after the first label of the index the other's is, if the labels tell."""
    axis, later = read_axis(index), read_axis(other)
    if axis.times is None or later.times is None or other.empty or later.is_positions:
        return None
    if (axis.is_dates, axis.is_durations) != (later.is_dates, later.is_durations):
        return None
    times, start = axis.array, later.array[0]
    guess = round((start - times[0]) / (times[-1] - times[0]) * (len(times) - 1))
    # Months and trading days differ in length, so the steps are counted where they are known.
    if guess < 0:
        back = steps_between(other, index) if len(other) > 2 else None
        return guess if back is None else -back
    if guess >= len(times) and (future := future_of(axis, 2 * (guess - len(times)) + 9)):
        times = np.r_[times, future.array]
    return int(np.abs(times - start).argmin()) if guess < len(times) else guess


def step_in_days(index: pd.Index) -> float | None:
    """The usual length of a step, if the labels tell it."""
    return days_of(read_axis(index))


def check_same_step(index: pd.Index, other: pd.Index, name: str) -> None:
    """Raise if both tell the length of their steps, and the other's are not the first's."""
    fitted, given = ([days_of(axis) for axis in readings(each)] for each in (index, other))
    ratios = [a / b for a in fitted for b in given if a and b]
    if not ratios or np.abs(np.log(ratios)).min() <= UNEVEN:
        return
    axis = read_axis(other)
    offset, own = (getattr(step_of(each), "offset", None) for each in (read_axis(index), axis))
    if offset is not None and offset == own:  # as from a Friday to a Monday
        return
    remedy = "give data at those steps" if max(ratios) < 1 else "resample it to those"
    if max(ratios) > 1 and type(offset) not in (pd.DateOffset, type(None)) and not axis.is_numbers:
        code = remedies.resampled(name, other, axis, offset)
        remedy += f" with `{code}`, or with sum() for amounts"
    lengths = [pd.Timedelta(days=days[0] or 0).round("ms") for days in (given, fitted)]
    raise ValueError(
        f"{name} has steps of {lengths[0]}, but the model was fitted to steps of {lengths[1]}; "
        f"{remedy}, or resample the fitted series and fit again"
    )


def days_of(axis: Axis) -> float | None:
    """The usual length of a step in days, if the axis tells it."""
    if not axis.is_time or (axis.is_numbers and not axis.is_years) or hides_its_step(axis):
        return None
    lengths = np.diff(in_order(axis).array)
    if not len(lengths):
        return None
    return float(np.median(lengths * 365.25 if axis.is_numbers else lengths / DAY))


def _are_times(index: pd.Index, later: pd.Index) -> bool:
    """Whether both may be times of one kind. Future inputs often have a default index."""
    axis, other = read_axis(index), read_axis(later)
    are_times = all(each.is_time or each.is_years for each in (axis, other))
    if not are_times or other.is_positions or not is_comparable(axis, other):
        return False
    return axis.is_durations == other.is_durations


def _first_departure(index: pd.Index, later: pd.Index) -> int | None:
    """The first row of the later labels that is not the step after the one before, if any is."""
    rows = [_steps_kept(axis, other) for axis in readings(index) for other in readings(later)]
    return max(rows) if max(rows) < len(later) else None


def _steps_kept(axis: Axis, later: Axis) -> int:
    count = len(later.times)
    future, step = future_of(axis, count), step_of(axis)
    if future is None or step is None or _resumes_trading(axis, later):
        return count
    agreements = [np.asarray(keys.wanted == keys.given) for keys in comparable_keys(future, later)]
    if axis.is_numbers and later.is_numbers:
        agreements.append(np.abs(future.times - later.times) < UNEVEN * step.size)
    elif axis.is_dates and later.is_dates and (days_of(axis) or 0) > 0.9:
        # Labels may not show when the clocks next change, or where in a month its stamp will be.
        ours, theirs = (each.array.astype("datetime64[s]") for each in (future, later))
        slack = 4 * DAY if step.offset is None else HOUR
        agreements.append(np.abs(ours - theirs) <= slack)
    return max((int(np.argmin(np.r_[agrees, False])) for agrees in agreements), default=count)


def _resumes_trading(axis: Axis, later: Axis) -> bool:
    """Whether business days go on in the later dates, with nothing but holidays left out."""
    if not (axis.is_dates and later.is_dates) or later.times.hasnans or later.times.empty:
        return False
    step = step_of(axis)
    if step is None or not isinstance(step.offset, pd.offsets.BusinessDay):
        return False
    week = getattr(step.offset, "weekmask", None) or "1111100"
    days = np.r_[in_order(axis).local.values[-1:], later.local.values].astype("datetime64[D]")
    counts = np.busday_count(days[:-1], days[1:], week)
    # A series that never closed gives no reason to take a late start for a holiday.
    return bool(
        np.is_busday(days, week).all()
        and (step.has_holidays or counts[0] == 1)
        and counts.min() >= 1
        and np.sum(counts - 1) <= LONGEST_HOLIDAY + len(counts) / 10
        and counts.max() <= LONGEST_HOLIDAY + 1
    )
