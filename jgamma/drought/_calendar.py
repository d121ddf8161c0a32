"""The months of a record, and those of its calibration period."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jgamma._data import as_dates, place, warn_of_data
from jgamma._wording import brief

# The least that the World Meteorological Organization (2012) advises; it prefers 30 or more.
FEWEST_YEARS = 20


class Calendar(NamedTuple):
    """Months are counted from the January of the record's first year."""

    labels: pd.Index
    months: np.ndarray  # of each row
    is_calibrated: np.ndarray  # by year and month

    @classmethod
    def read(cls, name: str, labels: pd.Index, calibration: Any) -> Self:
        """The calendar of rows with these labels, in any order and with any months left out."""
        months = _read_months(name, labels)
        first, last = _read_period(calibration, months.min(), months.max())
        is_used = (first <= months) & (months <= last)
        record = f"{_month(months.min())} to {_month(months.max())}"
        if (years := len(np.unique(months[is_used] // 12))) < FEWEST_YEARS:
            raise ValueError(
                f"the calibration has {years} years of {name}, which runs from {record}; an index "
                f"needs at least {FEWEST_YEARS}, and is better with 30"
            )
        if first <= months.min() - 12 or last >= months.max() + 12:
            warn_of_data(
                f"calibration runs from {_month(first)} to {_month(last)}, but {name} only from "
                f"{record}, so at most {years} years were used; give a period within the record"
            )
        every = np.arange(origin := months.min() // 12 * 12, months.max() // 12 * 12 + 12)
        return cls(labels, months - origin, ((first <= every) & (every <= last)).reshape(-1, 12))


def are_dates(labels: pd.Index) -> bool:
    """Whether the labels are dates, in any calendar."""
    return _dates(labels) is not None


def _dates(labels: pd.Index) -> Any:
    return labels if hasattr(labels, "calendar") else as_dates(labels)  # as climate models have


def _read_months(name: str, labels: pd.Index) -> np.ndarray:
    if not len(labels) or (dates := _dates(labels)) is None:
        raise ValueError(
            f"{name} needs a date for each month, as its index, in a column, or as columns named "
            f"year and month; for a Series, use {name}.set_axis(pd.period_range('1980-01', "
            f"periods=len({name}), freq='M')), with its own first month. Stack a table of years by "
            "months into a Series first"
        )
    months = np.asarray(dates.year * 12.0 + dates.month - 1)
    if (is_bad := np.isnan(months)).any():
        raise ValueError(
            f"{name} has no date at {place(int(is_bad.argmax()), labels)}; correct or drop it"
        )
    if (is_repeated := pd.Index(months).duplicated()).any():
        remedy = (
            "sum it by month first, with NaN for a month that lacks any of its days"
            if dates.is_unique
            else "drop the repeats, or pivot to a column for each station"
        )
        raise ValueError(f"{name} has several rows in {_month(months[is_repeated][0])}; {remedy}")
    if (step := np.median(np.diff(np.sort(months))) if len(months) > 1 else 1) > 1:
        raise ValueError(f"{name} must be monthly, but most of its rows are {step:g} months apart")
    return months.astype(int)


def _read_period(calibration: Any, first: int, last: int) -> tuple[int, int]:
    """The first and the last month. Those of the record stand for an end that is None."""
    if calibration is None:
        return first, last
    try:
        is_slice = isinstance(calibration, slice)
        start, end = (calibration.start, calibration.stop) if is_slice else calibration
        ends: Any = (start, "start", first), (end, "end", last)
        ends = [
            default if given is None else _number(pd.Period(str(given).zfill(4)).asfreq("M", side))
            for given, side, default in ends
        ]
    except (TypeError, ValueError):
        raise ValueError(
            f"calibration must be its first and last year or date, such as (1991, 2020), but is "
            f"{brief(calibration)}"
        ) from None
    return ends[0], ends[1]


def _number(month: Any) -> int:
    return 12 * month.year + month.month - 1


def _month(number: float) -> str:
    return f"{int(number) // 12}-{int(number) % 12 + 1:02}"
