"""Reading and checking what users give: columns, tables, censored times and series."""

from jgamma._data.arguments import interval_ends, read_count, read_flag, read_number
from jgamma._data.basis import coded_basis, in_basis, orthonormal_basis
from jgamma._data.batch import Batch, Block
from jgamma._data.codes import find_codes, may_be_suspicious
from jgamma._data.columns import Column, check_aligned, index_of, place
from jgamma._data.covariate import check_levels, describe_text, read_levels
from jgamma._data.labels import (
    find_labels,
    hint_of_case,
    is_categorical,
    read_categories,
    read_known_categories,
    read_labels,
)
from jgamma._data.matrix import Matrix
from jgamma._data.outcome import RESIDUE, Outcome, without_residues
from jgamma._data.ranges import warn_if_far_outside, warn_of_other_climate
from jgamma._data.regressors import Regressors, aligned_table, complete, count_columns
from jgamma._data.response import (
    Response,
    check_informative,
    read_grid,
    read_response,
    read_weights,
)
from jgamma._data.sample import (
    SampleColumns,
    Support,
    check_limits,
    check_spread,
    floor_of,
    read_points,
)
from jgamma._data.table import Table, as_frame, is_name, is_table
from jgamma._data.threads import one_thread_at_a_time
from jgamma._data.time_axis import (
    as_dates,
    check_follows,
    check_same_step,
    following,
    is_dated,
    match_rows,
    position_of,
    starts_after,
    step_in_days,
    steps_between,
    timeline,
)
from jgamma._data.warning import DataWarning, warn_at_caller, warn_of_data

__all__ = [
    "RESIDUE",
    "Batch",
    "Block",
    "Column",
    "DataWarning",
    "Matrix",
    "Outcome",
    "Regressors",
    "Response",
    "SampleColumns",
    "Support",
    "Table",
    "aligned_table",
    "as_dates",
    "as_frame",
    "check_aligned",
    "check_follows",
    "check_informative",
    "check_levels",
    "check_limits",
    "check_same_step",
    "check_spread",
    "coded_basis",
    "complete",
    "count_columns",
    "describe_text",
    "find_codes",
    "find_labels",
    "floor_of",
    "following",
    "hint_of_case",
    "in_basis",
    "index_of",
    "interval_ends",
    "is_categorical",
    "is_dated",
    "is_name",
    "is_table",
    "match_rows",
    "may_be_suspicious",
    "one_thread_at_a_time",
    "orthonormal_basis",
    "place",
    "position_of",
    "read_categories",
    "read_count",
    "read_flag",
    "read_grid",
    "read_known_categories",
    "read_labels",
    "read_levels",
    "read_number",
    "read_points",
    "read_response",
    "read_weights",
    "starts_after",
    "step_in_days",
    "steps_between",
    "timeline",
    "warn_at_caller",
    "warn_if_far_outside",
    "warn_of_data",
    "warn_of_other_climate",
    "without_residues",
]
