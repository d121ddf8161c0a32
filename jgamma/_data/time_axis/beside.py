"""Checking a series against the dates in a column of its table, if its labels are not times."""

import pandas as pd

from jgamma._data.columns import Column
from jgamma._data.time_axis.axis import TIME_WORDS
from jgamma._data.time_axis.checks import timeline
from jgamma._data.time_axis.labels import read_axis


def check_dates_beside(name: str, frame: pd.DataFrame) -> None:
    """Raise if the table has columns of times, and by none of them are its rows in step."""
    if len(frame) < 3 or read_axis(frame.index).is_time:
        return
    faults = {key: _fault(key, column) for key, column in frame.items() if _is_time(key, column)}
    if faults and all(faults.values()):
        key, fault = next(iter(faults.items()))
        raise ValueError(
            f"{name} has its times in the column {key!r}, {fault}; make them the index of y and of "
            f"{name}, as with `data.set_index({key!r}).sort_index()`, or if they are not the times "
            "of the rows, drop or rename that column"
        )


def _is_time(key: object, column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":
        return str(key).lower() in TIME_WORDS
    return read_axis(pd.Index(column)).is_dates


def _fault(key: object, column: pd.Series) -> str | None:
    labels = pd.Index(column, name=key)
    axis = read_axis(labels)
    if axis.times is not None and axis.times.is_monotonic_decreasing and labels[0] != labels[-1]:
        return "which runs backwards"
    # Numbers may be durations, and dates that many rows share may be those of anything.
    if not axis.is_dates or 2 * labels.nunique() <= len(labels):
        return None
    try:
        timeline(Column("it", axis.times.isna(), labels))
    except ValueError as error:
        return f"and {str(error).partition(';')[0]}"
    return None
