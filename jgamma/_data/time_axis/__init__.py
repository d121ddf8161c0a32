"""The time axis of a series: reading it, checking it, matching columns on it, and continuing it."""

from jgamma._data.time_axis.checks import check_date_columns, timeline
from jgamma._data.time_axis.continuation import (
    check_follows,
    check_same_step,
    following,
    only_times,
    starts_after,
    step_in_days,
    steps_between,
)
from jgamma._data.time_axis.matching import match_rows, position_of
from jgamma._data.time_axis.parsing import as_dates, is_dated

__all__ = [
    "as_dates",
    "check_date_columns",
    "check_follows",
    "check_same_step",
    "following",
    "is_dated",
    "match_rows",
    "only_times",
    "position_of",
    "starts_after",
    "step_in_days",
    "steps_between",
    "timeline",
]
