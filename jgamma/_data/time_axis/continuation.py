"""Continuing the index of a fitted series, and checking that later data go on from it."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._data.time_axis.matching import comparable
from jgamma._data.time_axis.parsing import (
    are_numbers,
    are_surely_times,
    are_years,
    parse_times,
    time_levels,
)
from jgamma._data.time_axis.steps import Step, frequency, is_irregular
from jgamma._data.warning import warn_of_data


def following(index: pd.Index, steps: int, later: pd.Index | None = None) -> pd.Index:
    """The labels of the next steps: times go on, and other labels give positions.

    Holidays cannot be foreseen, so business days go on with the dates of `later`, if it has any.
    """
    times, ahead = parse_times(index), np.arange(1, steps + 1)
    step = _step_to_continue(times)
    if isinstance(index, pd.PeriodIndex) and index.notna().any():
        periods: Any = index.dropna().sort_values()
        stride = round(np.median(np.diff(periods.unique().asi8))) if step else periods.freq.n
        ordinals = periods[-1].ordinal + stride * ahead
        return pd.PeriodIndex.from_ordinals(ordinals, freq=periods.freq, name=index.name)
    if step and step.workdays and later is not None and _rows_in_step(index, later) == len(later):
        return parse_times(later, like=index).rename(times.name)
    if freq := frequency(times):
        dates = pd.date_range(times[-1], periods=steps + 1, freq=freq, unit=times.unit)
        return dates[1:].rename(times.name)
    if step is None:
        return pd.RangeIndex(len(index), len(index) + steps, name=index.name)
    last = times.max()
    if are_numbers(times):
        length = (last - times.min()) / step.counts(times).round().sum()
        return pd.Index(last + length * ahead, name=times.name).astype(times.dtype)
    if step.workdays:
        offset = pd.offsets.CustomBusinessDay(weekmask=step.workdays)
        return pd.date_range(last, periods=steps + 1, freq=offset, name=times.name)[1:]
    if step.months and isinstance(times, pd.DatetimeIndex):
        months = [pd.DateOffset(months=step.months * i) for i in ahead.tolist()]
        return pd.DatetimeIndex([last + offset for offset in months], name=times.name)
    return (last + pd.to_timedelta(step.length * ahead, "D").round("us")).rename(times.name)


def only_times(index: pd.Index) -> pd.Index:
    """The labels that are needed to continue the index, and positions in place of any others."""
    times = parse_times(index)
    if not (are_surely_times(times) or are_years(times) or _step_to_continue(times)):
        return pd.RangeIndex(len(index), name=index.name)
    if isinstance(index, pd.MultiIndex):
        kept = time_levels(index).values()
        return index.droplevel([i for i in range(index.nlevels) if i not in kept])
    return index


def check_follows(index: pd.Index, later: pd.Index | None, name: str) -> None:
    """Raise if both are times, and the later ones do not go on from the first step by step."""
    row = None if later is None else _rows_in_step(index, later)
    if later is None or row is None or row == len(later):
        return
    expected, times = following(index, row + 1), parse_times(later, like=index)
    message = (
        f"{name} has the {'label' if are_numbers(times) else 'date'} {later[row]} at row {row}, "
        f"but to go on from the fitted series that should be {expected[row]}; give the rows from "
        f"{expected[0]} on"
    )
    if are_surely_times(times) and are_surely_times(parse_times(index)) and times.dtype.kind != "m":
        raise ValueError(message)
    warn_of_data(f"{message}, or if they are those, drop their labels with reset_index(drop=True)")


def starts_after(index: pd.Index, later: pd.Index) -> bool:
    """Whether both are surely times, and the later ones start on the step after the first."""
    are_times = all(are_surely_times(parse_times(each)) for each in (index, later))
    return are_times and bool(_rows_in_step(index, later))


def steps_between(index: pd.Index, other: pd.Index) -> int | None:
    """The number of steps from the first label of `index` to that of `other`, if they tell it."""
    pair = comparable(parse_times(index), parse_times(other, like=index))
    if pair is None or other.equals(pd.RangeIndex(len(other))) or not (step := Step.of(pair[0])):
        return None
    # Count from the nearest fitted row, since holidays before it are not steps.
    times, start = pair[0], pair[1][:1]
    row = int(np.abs(times - start[0]).argmin())
    return row + round(step.counts(times[[row]].append(start))[0])


def step_in_days(index: pd.Index) -> float | None:
    """The usual length of a step, if the labels are surely times."""
    times = parse_times(index)
    if not are_surely_times(times) or not (step := Step.of(times)):
        return None
    return step.length * 365.25 if are_numbers(times) else step.length


def check_same_step(index: pd.Index, other: pd.Index, name: str) -> None:
    """Raise if both are surely times, and the other's step is not that of the first."""
    times, given = parse_times(index), parse_times(other, like=index)
    if not (step_in_days(index) and are_surely_times(given) and (own := Step.of(given))):
        return
    fitted = Step.of(times)
    assert fitted is not None
    if fitted.workdays and isinstance(given, pd.DatetimeIndex) and fitted.counts(given).min() == 1:
        return  # as from a Friday to a Monday
    days = [
        s.length * (365.25 if are_numbers(t) else 1) for s, t in ((own, given), (fitted, times))
    ]
    if is_irregular(np.array(days[0] / days[1])):
        raise ValueError(
            f"{name} has steps of {Step(days[0])}, but the model was fitted to steps of "
            f"{Step(days[1])}; resample it to those, or resample the fitted series and fit again"
        )


def _step_to_continue(times: Any) -> Step | None:
    """The step of parsed labels. Numbers have one only if they rise, evenly or as years."""
    step = Step.of(times)
    if step and are_numbers(times):
        rises = times.is_monotonic_increasing and times.is_unique
        if not rises or not (are_years(times) or not is_irregular(step.counts(times)).any()):
            return None
    return step


def _rows_in_step(index: pd.Index, later: pd.Index) -> int | None:
    """How many of the later rows go on from the index step by step; None if that cannot be told."""
    both = parse_times(index), parse_times(later, like=index)
    if later.empty or not all(are_surely_times(each) or are_years(each) for each in both):
        return None
    if (pair := comparable(*both)) is None or not (step := _step_to_continue(pair[0])):
        return None
    fitted, given = pair[0].dropna().sort_values(), pair[1]
    if given.hasnans:
        return int(given.isna().argmax())
    if frequency(fitted.append(given)):
        return len(later)
    counts = step.counts(fitted[-1:].append(given))
    # A series that never closed gives no reason to take a late start for a holiday.
    if step.are_holidays(counts) and (counts[0] == 1 or step.counts(fitted).max() > 1):
        return len(later)
    return int(np.argmax(np.r_[is_irregular(counts), True]))
