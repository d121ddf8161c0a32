"""Reading and checking what users give: columns, tables, censored times and series."""

from jgamma._data.basis import orthonormal_basis
from jgamma._data.columns import (
    Column,
    Table,
    check_aligned,
    interval_ends,
    place,
    read_count,
    read_labels,
    read_number,
)
from jgamma._data.series import (
    Outcome,
    Regressors,
    as_dates,
    check_follows,
    check_same_dates,
    check_same_step,
    complete,
    following,
    starts_after,
    timeline,
)
from jgamma._data.times import Times, read_sample, read_times

__all__ = [
    "Column",
    "Outcome",
    "Regressors",
    "Table",
    "Times",
    "as_dates",
    "check_aligned",
    "check_follows",
    "check_same_dates",
    "check_same_step",
    "complete",
    "following",
    "interval_ends",
    "orthonormal_basis",
    "place",
    "read_count",
    "read_labels",
    "read_number",
    "read_sample",
    "read_times",
    "starts_after",
    "timeline",
]
