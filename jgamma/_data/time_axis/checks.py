"""Checking that the rows of a series are consecutive steps of time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._data.columns import Column, place
from jgamma._data.time_axis import remedies
from jgamma._data.time_axis.axis import INDEX, Axis
from jgamma._data.time_axis.cycles import Cycle, find_cycle, run_starts, starts_again
from jgamma._data.time_axis.labels import readings
from jgamma._data.time_axis.matching import are_equal, match_rows
from jgamma._data.time_axis.spelled_like import settled
from jgamma._data.time_axis.steps import Step, find_step
from jgamma._data.time_axis.text import looks_like_dates
from jgamma._data.warning import warn_of_data
from jgamma._wording import brief

_FILL = "the new rows stay NaN in y, and need values in any other input"
_IN_FULL = "label the rows with full dates, and give every step a row"
_MOST_GAPS_LISTED = 100


class _Fault(NamedTuple):
    problem: str
    rows: Any  # true where it shows
    remedy: str
    is_doubtful: bool = False


def timeline(
    first: Column, *others: Column, like: pd.Index | None = None
) -> tuple[pd.Index, list[Column]]:
    """The index that the columns share, with a label for each step, and the columns along it.

    `like` is the index of a fitted series, which may settle whether the day or the month is first.
    """
    columns = match_rows(first, *others)
    labelled: list[tuple[str, pd.Index, list[Axis]]] = []
    for column in columns:
        if column.index is not None and not any(are_equal(column.index, i) for _, i, _ in labelled):
            labelled.append((column.name, column.index, readings(column.index)))
    if not labelled:
        return pd.RangeIndex(len(first.values)), columns
    name, index, axes = min(labelled, key=lambda item: _vagueness(item[2]))
    if like is not None:
        axes = settled(axes, like)
    if len(index) > 1 or (len(index) and axes[0].is_time):
        _check(name, index, axes)
    return index, columns


def _vagueness(axes: list[Axis]) -> tuple[bool, ...]:
    """A key that puts first the labels that say most about time."""
    return not axes[0].is_time, len(axes) > 1, axes[0].is_positions


def _check(name: str, index: pd.Index, axes: list[Axis]) -> None:
    axis = axes[0]
    if axis.times is None:
        if looks_like_dates(index):
            warn_of_data(
                f"the labels of {name}, such as {brief(index[0])}, could not be read as dates, so "
                "their order and gaps are not checked; convert them with pandas.to_datetime and "
                "their format, or if the rows are consecutive steps use "
                f"`{name}.reset_index(drop=True)`"
            )
        return
    if not axis.is_time and not _may_be_times(axis):
        return
    if axis.is_time_ago:
        axis = axis.then(f"(-{INDEX})", times=-axis.times, is_negated=True)
    if _check_partial_labels(name, index, axis):
        return
    if len(axes) > 1 and not axis.times.hasnans:
        _refuse_ambiguous(name, index, axes)
    fault = _disorder(name, index, axis)
    step = None if fault else find_step(axis)
    if step is not None:
        fault = _irregularity(name, index, axis, step)
    if fault:
        _report(name, index, axis, fault)
    elif step is not None:
        _warn_of_doubts(name, index, axis, step)


def _may_be_times(axis: Axis) -> bool:
    """Whether numbers may be times, and not those of rows after a sort or a shuffle."""
    values = axis.times.dropna().to_numpy()
    if values.min() in (0, 1) and np.array_equal(
        np.sort(values - values.min()), range(len(values))
    ):
        return False
    lengths = np.abs(np.diff(values))
    lengths = lengths[lengths > 0]
    if not len(lengths):
        return False
    return axis.is_years or np.mean(np.abs(lengths / np.median(lengths) - 1) < 0.2) >= 0.5


def _check_partial_labels(name: str, index: pd.Index, axis: Axis) -> bool:
    """Whether the labels are whole numbers that rows share or that cycle, which it then checks."""
    times = axis.times
    is_whole = times.dtype.kind == "i" or (axis.is_dates and index.dtype.kind in "iuf")
    if not is_whole or times.hasnans or len(times) < 2:
        return False
    if (starts := run_starts(times)) is not None and _check_runs(name, index, axis, starts):
        return True
    cycle = find_cycle(times)
    if cycle and (cycle.counts.min() > 0 or not cycle.has_years):
        _check_cycle(name, index, axis, cycle)
        return True
    if axis.is_numbers and not axis.is_negated and starts_again(times):
        _warn_of_steps(name, index, "starts again at", np.r_[False, times[1:] < times[:-1]])
        return True
    return False


def _check_runs(name: str, index: pd.Index, axis: Axis, starts: Any) -> bool:
    """Whether labels that several rows share are in order, in which case it checks for gaps."""
    labels = axis.times[starts]
    found = find_cycle(labels) or (labels.is_monotonic_increasing and find_step(Axis(labels)))
    if not found:
        return False
    if len(gaps := starts[1:][found.counts > 1]):
        rows = np.isin(np.arange(len(index)), gaps)
        _report(name, index, axis, _Fault("has a gap before", rows, _IN_FULL))
    else:
        _warn_of_steps(name, index, "has several rows for each label, as at", index.duplicated())
    return True


def _check_cycle(name: str, index: pd.Index, axis: Axis, cycle: Cycle) -> None:
    counts = cycle.counts
    repeats, gaps = np.r_[False, counts == 0], np.r_[False, counts > 1]
    # So many are more likely the custom of the series, as weekends are, than faults in it.
    many = max(2, len(counts) / 10)
    if gaps.sum() > many:
        _warn_of_steps(name, index, "has many gaps, the first before", gaps)
    elif repeats.sum() > many:
        _warn_of_steps(name, index, "has several rows for a label, as at", repeats)
    elif repeats.any():
        labels = axis.code.replace(INDEX, f"{name}.index")
        remedy = f"keep one row for each step with `{name}[np.r_[True, np.diff({labels}) != 0]]`"
        _report(name, index, axis, _Fault("repeats a time at", repeats, remedy))
    elif gaps.any():
        remedy = _IN_FULL
        if cycle.is_exact and gaps.sum() <= _MOST_GAPS_LISTED:
            remedy = f"give every step a row with `{remedies.with_rows_inserted(name, counts)}`"
        _report(name, index, axis, _Fault("has a gap before", gaps, f"{remedy}: {_FILL}"))
    elif axis.is_time and not cycle.has_years and index.is_unique:  # or its halves are swapped
        _warn_of_steps(name, index, "starts again at", np.r_[False, np.diff(axis.times) < 0])


def _warn_of_steps(name: str, index: pd.Index, problem: str, rows: Any) -> None:
    """Warn that the labels cannot show the rows to be consecutive steps."""
    warn_of_data(
        f"the index of {name} {problem} {place(int(np.argmax(rows)), index)}, and its rows are "
        f"taken as consecutive steps; if they are, say so with `{name}.reset_index(drop=True)`, "
        f"and if not, {_IN_FULL}"
    )


def _disorder(name: str, index: pd.Index, axis: Axis) -> _Fault | None:
    times, noun = axis.times, "date" if axis.is_dates else "time"
    if times.hasnans:
        code = remedies.without_unread(name, index, axis)
        remedy = f"correct that label, or drop such rows with `{code}`"
        return _Fault(f"has no {noun} at", times.isna(), remedy)
    # A series that runs backwards may repeat only the hour of a clock change.
    if not times.is_monotonic_increasing and (times.is_unique or times.is_monotonic_decreasing):
        remedy = f"put it in order with `{remedies.in_time_order(name, axis)}`"
        if axis.is_negated:
            remedy = f"its name says that it counts down as time passes, so {remedy}"
        if axis.is_numbers and axis.is_time:  # for other numbers, every warning offers this
            remedy += f", or if the rows are in order of time use `{name}.reset_index(drop=True)`"
        goes_back = np.r_[False, times[1:] < times[:-1]]
        # Records of the past are often listed, and modelled, from the present back.
        is_doubtful = axis.is_negated and times.is_monotonic_decreasing
        return _Fault("is not sorted: it goes back at", goes_back, remedy, is_doubtful)
    if times.is_unique:
        return None
    code = remedies.without_repeats(name, index, axis)
    remedy = f"keep one row for each {noun}, for instance with `{code}`"
    if times.is_monotonic_increasing and times.duplicated().mean() > 0.4 and index.nlevels == 1:
        remedy = (
            "most labels have several rows: if those are consecutive steps, label them in full or "
            f"use `{name}.reset_index(drop=True)`; for one step a label, use "
            f"`{name}.groupby(level=0, sort=False).mean()`"
        )
    return _Fault(f"repeats a {noun} at", times.duplicated(), remedy)


def _irregularity(name: str, index: pd.Index, axis: Axis, step: Step) -> _Fault | None:
    if not step.is_even:
        code = remedies.on_even_steps(name, index, axis, step)
        remedy = f"correct that label, or put the values on even steps with `{code}`"
        if axis.is_time:
            remedy += f", or to count the rows as equal steps use `{name}.reset_index(drop=True)`"
        return _Fault("has an uneven step before", np.r_[False, step.counts % 1 != 0], remedy)
    if (step.counts == 1).all() or step.has_holidays:
        return None
    remedy = f"give every step a row with `{remedies.with_every_step(name, index, axis, step)}`"
    # Among working days, the longest hole is the one that cannot be a holiday.
    rows = step.counts == step.counts.max() if step.kind == "weekday" else step.counts > 1
    missing = round(step.counts[rows][0]) - 1
    steps = f"{missing} {_unit(step)}{'s' * (missing > 1)}"
    return _Fault(f"has a gap of {steps} before", np.r_[False, rows], f"{remedy}: {_FILL}")


def _unit(step: Step) -> str:
    if step.kind == "month":
        return {1: "month", 3: "quarter", 12: "year"}.get(step.size, "step")
    return "business day" if step.kind == "weekday" else "step"


def _report(name: str, index: pd.Index, axis: Axis, fault: _Fault) -> None:
    """Raise if the labels are times for certain, and otherwise warn."""
    found = f"index of {name} {fault.problem} {place(int(np.argmax(fault.rows)), index)}"
    if axis.is_time:
        message = f"the {'date' if axis.is_dates else 'time'} {found}; {fault.remedy}"
        if not fault.is_doubtful:
            raise ValueError(message)
        warn_of_data(message)
        return
    warn_of_data(
        f"the {found}, but its rows are taken as consecutive steps. If the labels are "
        f"{'years' if axis.is_years else 'times'}, {fault.remedy}. If they only number the rows, "
        f"drop them with `{name}.reset_index(drop=True)`"
    )


def _refuse_ambiguous(name: str, index: pd.Index, axes: list[Axis]) -> None:
    """Raise, as the day and the month could be swapped."""
    options = [f"`{each.converted(name)}` for {each.local[-1]:%d %B %Y}" for each in axes]
    raise ValueError(
        f"the dates of {name} are ambiguous: whether the day or the month comes first in "
        f"{brief(index[-1])} cannot be told; say which is meant with {' or '.join(options)}"
    )


def _warn_of_doubts(name: str, index: pd.Index, axis: Axis, step: Step) -> None:
    """Warn if the rows are consecutive steps only on an assumption."""
    if step.has_holidays:
        where = place(int(np.argmax(step.counts > 1)) + 1, index)
        count = round((step.counts - 1).sum())
        warn_of_data(
            f"the date index of {name} has business days with {count} left out, the first before "
            f"{where}. These gaps are taken as holidays, and the trading days as consecutive "
            "steps; to treat them as missing values instead, use "
            f"`{remedies.with_every_step(name, index, axis, step)}`: {_FILL}"
        )
    if axis.is_clock_time and axis.local.is_unique:
        local = Axis(axis.local, axis.code.partition(".tz_localize")[0])
        filled = f"{local.converted(name)}.asfreq({step.offset.freqstr!r})"
        where = place(int(np.argmax(np.diff(axis.local.values))) + 1, index)
        warn_of_data(
            f"the date index of {name} skips an hour before {where}, which is taken as a clock "
            f"change and not a gap; say so by giving its time zone, as in "
            f"`{axis.converted(name)}`, or give that hour a row with `{filled}`"
        )
