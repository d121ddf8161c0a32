"""What the predictions of all regressions share: their index, their options and their score."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from jgamma._data import Response, one_thread_at_a_time, read_flag, read_number
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._numerics.arrays import Floats

# About this many pairs of a draw and a row are computed at once, to bound the memory.
_CHUNK = 2**16


@one_thread_at_a_time  # as pandas changes the warning filters while it builds a MultiIndex
def cross_index(rows: pd.Index, grid: pd.Index | float) -> pd.Index:
    """The index of every row at every point of the grid; for a scalar grid, the rows' own."""
    if not isinstance(grid, pd.Index):
        return rows
    levels = [rows.get_level_values(i).repeat(len(grid)) for i in range(rows.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, grid[np.tile(np.arange(len(grid)), len(rows))]])


def prediction_index(rows: pd.Index | None, grid: pd.Index | float) -> pd.Index:
    """The index of a prediction for these rows, or of an average if `rows` is None."""
    if rows is not None:
        return cross_index(rows, grid)
    return grid if isinstance(grid, pd.Index) else pd.Index(["average"])


def contrast_index(first: pd.Index, second: pd.Index) -> pd.Index:
    """The index of a contrast that pairs the rows of two tables."""
    if len(second) == 1:  # a single row is compared with each of the others
        return first
    if len(first) == 1:
        return second
    if len(first) != len(second):
        raise ValueError(
            f"data has {len(first)} rows but other has {len(second)}; give as many in each, or a "
            "single row in one, or compare their averages with average=True"
        )
    if not first.equals(second) and set(first) == set(second):
        raise ValueError(
            "other and data have the same index labels in a different order; match them by label "
            "with other.loc[data.index], or by position with other.set_axis(data.index)"
        )
    return first


def check_options(level: float, **switches: Any) -> None:
    """Check the level and the flags before any long work is done."""
    read_number("level", level, above=0, below=1)
    for name, value in switches.items():
        read_flag(name, value)


@np.errstate(all="ignore")
def mean_log_likelihood(
    layout: RegressionLayout, rows: DesignRows, response: Response, theta: Floats
) -> float:
    """The rows' weighted mean log-likelihood. Each likelihood is averaged over theta's columns."""
    kept, draws, total = np.flatnonzero(response.weights > 0), theta.shape[1], 0.0
    for chunk in np.array_split(kept, min(1 + len(kept) * draws // _CHUNK, len(kept))):
        params = layout.row_params(rows.take(chunk), theta).reshape(-1, len(chunk) * draws)
        terms = layout.log_likelihood(params, response.take(chunk.repeat(draws))).reshape(-1, draws)
        total += response.weights[chunk] @ scipy.special.logsumexp(terms, axis=1, b=1 / draws)
    return float(total / response.weights.sum())
