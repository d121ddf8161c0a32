"""Reading an index of any type as times."""

import dataclasses
import re
import weakref
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data.time_axis.axis import INDEX, Axis, calendar_dates, words
from jgamma._data.time_axis.cycles import find_cycle
from jgamma._data.time_axis.levels import join_levels
from jgamma._data.time_axis.steps import coverage
from jgamma._data.time_axis.text import is_compact_dates, read_text
from jgamma._data.time_axis.zones import in_local_time

_NAMES = Axis(None)
_DURATION = re.compile(r"-?\d+ days?\b")
_SEASON = re.compile(r"(\d{4})[-/](?:\d\d)?(\d\d)")
# Text is slow to read, and a fit's index is read by each prediction.
_parsed: dict[int, list[Axis]] = {}


def readings(index: pd.Index) -> list[Axis]:
    """The equally good readings of the labels: several only if day and month may be swapped."""
    if isinstance(index, pd.MultiIndex):
        return join_levels(
            [readings(index.get_level_values(i)) for i in range(index.nlevels)], index
        )
    if (axes := _parsed.get(id(index))) is None:
        axes = _read(index)
        if index.dtype.kind == "O":
            _parsed[id(index)] = axes
            weakref.finalize(index, _parsed.pop, id(index), None)
    return [dataclasses.replace(axis, name=index.name) for axis in axes]


def read_axis(index: pd.Index) -> Axis:
    """The best reading of the labels."""
    return readings(index)[0]


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are dates, and not only the numbers or names of rows."""
    return read_axis(index).is_dates


def as_dates(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """The labels as dates, if that is what they stand for. A period gives its start."""
    if index is None or isinstance(index, pd.DatetimeIndex):
        return index
    axis = read_axis(index)
    return as_written(axis.times, axis).rename(axis.name) if axis.is_dates else None


def as_written(dates: pd.DatetimeIndex, axis: Axis) -> pd.DatetimeIndex:
    """Dates in the time zone of the axis' labels, if its own is only a guess."""
    if dates.tz is None or str(dates.tz) == str(axis.zone):
        return dates
    if axis.is_clock_time:
        return dates.tz_localize(None)
    return dates.tz_convert(axis.zone)


def _read(index: Any) -> list[Axis]:
    if isinstance(index, pd.DatetimeIndex):
        return [in_local_time(Axis(index, zone=index.tz))]
    if isinstance(index, pd.TimedeltaIndex | pd.RangeIndex):
        return [Axis(index)]
    if isinstance(index, pd.PeriodIndex):
        return [Axis(_starts(index), period=index.freqstr)]
    if index.empty:
        return [_NAMES]
    if isinstance(index, pd.CategoricalIndex):
        return _after(f"pd.Index({INDEX}.tolist())", pd.Index(index.tolist(), tupleize_cols=False))
    if isinstance(index, pd.IntervalIndex):
        return _after(f"{INDEX}.left", index.left)
    if index.dtype.kind == "M":
        return _after(f"pd.DatetimeIndex({INDEX})", pd.DatetimeIndex(index))
    if index.dtype.kind == "m":
        return _after(f"pd.TimedeltaIndex({INDEX})", pd.TimedeltaIndex(index))
    if index.dtype.kind in "iuf":
        return _read_numbers(index)
    if hasattr(index, "calendar"):
        return [_read_model_calendar(index)]
    if index.inferred_type != "date" and (typed := index.infer_objects()).dtype.kind in "Mmiuf":
        return _after(f"{INDEX}.infer_objects()", typed)
    if index.inferred_type == "period" and len({label.freq for label in index.dropna()}) == 1:
        return _after(f"pd.PeriodIndex({INDEX})", pd.PeriodIndex(index))
    return _read_text(list(map(str, index.tolist())))


def _after(code: str, index: pd.Index) -> list[Axis]:
    """The readings of an index that `code` made."""
    return [axis.after(code) for axis in _read(index)]


def _starts(periods: Any) -> pd.DatetimeIndex:
    """When each period starts. In nanoseconds that would overflow before 1677."""
    unit = "ns" if periods.freqstr.endswith("ns") else "us"
    return pd.DatetimeIndex(periods.asfreq(unit, "start").asi8.view(f"datetime64[{unit}]"))


def _read_numbers(index: Any) -> list[Axis]:
    values = index.to_numpy(np.float64, na_value=np.nan)
    known = np.isfinite(values)
    if not known.any():
        return [_NAMES]
    if (values[known] % 1 == 0).all() and np.abs(values[known]).max() < 2.0**63:
        whole = index[known].astype(np.int64)
        is_dates = is_compact_dates(whole) and not _is_weeks(whole)
        if is_dates and (axes := _best(read_text(_digits(whole, known)))):
            code = INDEX if index.dtype.kind != "f" else f"{INDEX}.astype(int)"
            return [axis.after(code) for axis in axes]
        if known.all():
            return [Axis(whole)]
    return [Axis(pd.Index(np.where(known, values, np.nan)))]


def _is_weeks(numbers: pd.Index) -> bool:
    """Whether numbers such as 202001 are weeks, though most of them could be months."""
    if (cycle := find_cycle(numbers)) is None or numbers.max() >= 10**6:
        return False
    is_past_december = (numbers.to_numpy() % 100 > 12).any() and cycle.counts.max() == 1
    return bool(is_past_december or words(numbers.name) & {"week", "yearweek", "yyyyww"})


def _digits(whole: pd.Index, known: Any) -> list[str]:
    labels = np.full(len(known), "", object)
    labels[known] = list(map(str, whole.tolist()))
    return labels.tolist()


def _read_text(labels: list[str]) -> list[Axis]:
    seasons = (_SEASON.fullmatch(label.strip()) for label in labels)
    if len(labels) > 1 and all(s and (int(s[1]) + 1) % 100 == int(s[2]) for s in seasons):
        years = pd.Index([int(label.strip()[:4]) for label in labels])  # as in 1979/80
        return _after(f"{INDEX}.str.strip().str[:4].astype(int)", years)
    if _DURATION.match(labels[0]):
        return [Axis(pd.to_timedelta(labels, errors="coerce"), f"pd.to_timedelta({INDEX})")]
    if axes := _best(read_text(labels)):
        return axes
    numbers = pd.Index(pd.to_numeric(labels, errors="coerce"))
    if np.mean(numbers.notna()) > 0.5:
        return _after(f"pd.to_numeric({INDEX})", numbers)
    return [_NAMES]


def _best(axes: list[Axis]) -> list[Axis]:
    """The readings that come nearest to even steps."""
    axes = list(map(in_local_time, axes))
    if len(axes) < 2:
        return axes
    scores = list(map(coverage, axes))
    return [axis for axis, score in zip(axes, scores, strict=True) if score == max(scores)]


def _read_model_calendar(index: Any) -> Axis:
    """A CFTimeIndex: dates where they fit our calendar, or else the time elapsed in its own."""
    elapsed = pd.TimedeltaIndex(index.asi8.astype("timedelta64[us]"))
    is_monthly = len(index) > 1 and np.median(np.abs(np.diff(elapsed.days))) >= 28
    if not is_monthly and index.calendar not in ("standard", "proleptic_gregorian"):
        return Axis(elapsed, f"pd.to_timedelta({INDEX}.asi8, unit='us')")
    code = f"pd.DatetimeIndex({INDEX}.strftime('%Y-%m-%d %X'), dtype='datetime64[s]')"
    if is_monthly:
        starts = pd.DatetimeIndex(calendar_dates(index.year, index.month, 1))
        return Axis(starts, code.replace("%d %X", "01"), "M")
    clock = (3600 * index.hour + 60 * index.minute + index.second).astype("timedelta64[s]")
    return Axis(pd.DatetimeIndex(calendar_dates(index.year, index.month, index.day) + clock), code)
