"""Code that mends a series whose times are at fault, for the messages that say so."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from jgamma._data.time_axis.axis import INDEX, Axis
from jgamma._data.time_axis.steps import UNEVEN, Step, as_offset

_ROUND_STEPS = ["1s", "1min", "5min", "10min", "15min", "30min", "1h", "3h", "6h", "12h", "1D"]
_LONGEST_LIST = 10
_PERIODS = {1: "M", 3: "Q", 12: "Y"}


def without_unread(name: str, index: pd.Index, axis: Axis) -> str:
    """Code that drops the rows whose labels are no times."""
    labels = index.to_flat_index()[axis.times.isna()].unique()
    if labels.hasnans:
        return f"{name}[{name}.index.notna()]"
    return f"{name}.drop({labels[:_LONGEST_LIST].tolist()})"


def without_repeats(name: str, index: pd.Index, axis: Axis) -> str:
    """Code that keeps one row for each time, or one of several series that are stacked."""
    if isinstance(index, pd.MultiIndex) and index.is_unique:
        for level in range(index.nlevels):
            label = index.get_level_values(level).tolist()[0]
            is_kept = index.get_level_values(level) == label
            if is_kept.sum() > 1 and axis.times[is_kept].is_unique and isinstance(label, str | int):
                return f"{name}.xs({label!r}, level={level})"
    if index.duplicated().sum() == axis.times.duplicated().sum():
        return f"{name}[~{name}.index.duplicated()]"
    return f"{name}[~{axis.code.replace(INDEX, f'{name}.index')}.duplicated()]"


def in_time_order(name: str, axis: Axis) -> str:
    """Code that sorts the rows. Text has to be converted first, or it would sort by its letters."""
    if axis.is_negated:
        return f"{_as_labelled(axis).converted(name)}.sort_index(ascending=False)"
    if axis.times.is_monotonic_decreasing and not (axis.code == INDEX and axis.times.is_unique):
        return f"{name}.iloc[::-1]"
    return f"{axis.converted(name)}.sort_index()"


def with_every_step(name: str, index: pd.Index, axis: Axis, step: Step) -> str:
    """Code that gives each missing step a row of NaN."""
    series, times = axis.converted(name), axis.times
    if axis.is_numbers:
        if times.dtype.kind != "f" and axis.is_negated:
            labels = f"range({-times[0]}, {-times[-1] - 1}, {-step.size})"
            return f"{_as_labelled(axis).converted(name)}.reindex({labels})"
        if times.dtype.kind != "f":
            return f"{series}.reindex(range({times[0]}, {times[-1] + 1}, {step.size}))"
        numbers = axis.then(f"np.rint(({INDEX} - {times[0]}) / {step.size:.12g}).astype(int)")
        return f"{numbers.converted(name)}.reindex(range({round(step.counts.sum()) + 1}))"
    if axis.is_durations:
        ends = f"'{times[0]}', '{times[-1]}'"
        return f"{series}.reindex(pd.timedelta_range({ends}, freq={step.offset.freqstr!r}))"
    if _has_periods(axis, index) and step.kind != "weekday":
        every = round(np.diff(pd.PeriodIndex(index).asi8)[0] / step.counts[0])
        return series + _reindex_periods(pd.PeriodIndex(index), every)
    if _has_periods(axis, index):
        series += ".to_timestamp()"
    if step.kind == "month" and type(step.offset) in (pd.DateOffset, type(None)):
        return _by_period(series, axis, step.size)
    if step.kind == "clock" and step.size < np.timedelta64(1, "D"):
        series += ".tz_localize(None)"
    elif step.kind == "elapsed" and axis.is_dates and times.tz and step.offset.rule_code == "D":
        series += ".tz_convert('UTC')"
    if isinstance(step.offset, pd.offsets.CustomBusinessDay):
        return f"{series}.asfreq(pd.offsets.CustomBusinessDay(weekmask={step.offset.weekmask!r}))"
    return f"{series}.asfreq({step.offset.freqstr!r})"


def with_rows_inserted(name: str, counts: Any) -> str:
    """Code that fills gaps by position, where labels do not name each step once."""
    gaps = np.flatnonzero(counts > 1)
    places = f"np.repeat({(gaps + 1).tolist()}, {(counts[gaps] - 1).tolist()})"
    rows = f"np.insert(np.arange({len(counts) + 1}), {places}, -1)"
    return f"{name}.reset_index(drop=True).reindex({rows}).reset_index(drop=True)"


def on_even_steps(name: str, index: pd.Index, axis: Axis, step: Step) -> str:
    """Code that moves uneven times to the nearest even ones, and averages any that then meet."""
    if axis.is_numbers:
        first, last = axis.times[[0, -1]]
        numbers = axis.then(f"np.rint(({INDEX} - {first}) / {step.size:.12g}).astype(int)")
        count = round((last - first) / step.size) + 1
        return f"{numbers.converted(name)}.groupby(level=0).mean().reindex(range({count}))"
    if _has_periods(axis, index):
        return axis.converted(name) + _reindex_periods(pd.PeriodIndex(index), 1)
    length = pd.Timedelta(np.median(np.diff(axis.array)))
    months = length / pd.Timedelta(days=30.44)
    if axis.is_dates and months > 0.75:
        period = _PERIODS[_nearest(months, list(_PERIODS))]
        return resampled(name, index, axis, to_offset(f"{period}S"))
    size = _nearest(length, list(map(pd.Timedelta, _ROUND_STEPS)))
    if abs(np.log(size / length)) > UNEVEN:
        size = length.round(size) or length
    offset, times = as_offset(size.to_numpy()), axis.local if axis.is_dates else axis.times
    # Stamps that scatter about the hour would fall on both sides of a bin's edge.
    if times.round(size).nunique() > times.floor(size).nunique() or axis.is_durations:
        axis = axis.then(f"{INDEX}.round({offset.freqstr!r})")
    return resampled(name, index, axis, offset)


def resampled(name: str, index: pd.Index, axis: Axis, offset: Any) -> str:
    """Code for the mean in each step of that frequency."""
    series = axis.converted(name) + ".to_timestamp()" * _has_periods(axis, index)
    return f"{series}.resample({offset.freqstr!r}).mean()"


def _as_labelled(axis: Axis) -> Axis:
    return Axis(-axis.times, axis.code.removeprefix("(-").removesuffix(")"))


def _nearest(value: Any, choices: list[Any]) -> Any:
    return min(choices, key=lambda choice: abs(np.log(choice / value)))


def _has_periods(axis: Axis, index: pd.Index) -> bool:
    return axis.period is not None and isinstance(index[0], pd.Period)


def _by_period(series: str, axis: Axis, months: int) -> str:
    """For dates within their months, which no frequency of pandas would find again."""
    period = _PERIODS.get(months, "M")
    series += ".tz_localize(None)" * (axis.times.tz is not None) + f".to_period({period!r})"
    return series + _reindex_periods(
        axis.local.to_period(period), 1 if months in _PERIODS else months
    )


def _reindex_periods(periods: pd.PeriodIndex, every: int) -> str:
    """`asfreq` converts periods, and fills no gap among them."""
    first, last = (str(period).partition("/")[0] for period in periods[[0, -1]])
    first, last = (re.sub(r"^\d+", lambda year: year[0].zfill(4), end) for end in (first, last))
    every //= periods[0].freq.n
    thinned = f"[::{every}]" * (every > 1)
    return f".reindex(pd.period_range({first!r}, {last!r}, freq={periods.freqstr!r}){thinned})"
