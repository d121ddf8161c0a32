"""Scores of predictions. Each skips the times whose observation is NaN, and no others.

A masked value is missing. Negative values, such as log flows, are accepted, but a code for a
missing value, such as -999, is refused.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data import Column, find_codes, index_of, match_rows
from jgamma._numerics.arrays import Floats


def nse(observed: Any, predicted: Any) -> float:
    """The Nash-Sutcliffe efficiency, ``1 - mean squared error / variance``: 1 is perfect.

    Examples
    --------
    >>> nse([1, 2, None, 3], [1, 2, 9, 4])
    0.5
    """
    y, mean = _observed_rows(observed, predicted=predicted)
    return float(1 - np.mean((mean - y) ** 2) / _observed_sd(y) ** 2)


def kge(observed: Any, predicted: Any) -> float:
    """The Kling-Gupta efficiency (Gupta et al. 2009): 1 is perfect.

    It is 1 minus the distance from (1, 1, 1) of the correlation, the ratio of standard deviations
    and the ratio of means. A constant prediction counts as uncorrelated.

    Examples
    --------
    >>> print(f"{kge([1, 2, 3], [2, 3, 4]):.2f}")
    0.50
    """
    y, mean = _observed_rows(observed, predicted=predicted)
    sd_ratio = mean.std() / _observed_sd(y)
    correlation = np.corrcoef(y, mean)[0, 1] if np.ptp(mean) > 0 else 0
    return float(1 - np.linalg.norm(np.array([correlation, sd_ratio, mean.mean() / y.mean()]) - 1))


def rmse(observed: Any, predicted: Any) -> float:
    """The root mean squared error.

    Examples
    --------
    >>> rmse([1, 2], [3, 4])
    2.0
    """
    y, mean = _observed_rows(observed, predicted=predicted)
    return float(np.sqrt(np.mean((mean - y) ** 2)))


def coverage(observed: Any, lower: Any, upper: Any) -> float:
    """The share of observations that lie within their intervals, ends included.

    Examples
    --------
    >>> coverage([1, 5], [0, 0], [2, 2])
    0.5
    """
    y, low, high = _observed_rows(observed, lower=lower, upper=upper)
    return float(np.mean((low <= y) & (y <= high)))


def crps(observed: Any, ensemble: Any) -> float:
    """The mean continuous ranked probability score, ``E|X - y| - E|X - X'|/2``: 0 is perfect.

    `ensemble` has a row for each time, of equally likely values: draws, or evenly spaced quantiles.
    Masked members are left out. For a single value the score is the mean absolute error.

    Examples
    --------
    >>> crps([1.0], [[0.0, 2.0]])
    0.5
    """
    table = _read_members(ensemble)
    rows = Column("ensemble", np.arange(len(table), dtype=float), index_of(ensemble))
    y, rows = match_rows(Column.read("observed", observed), rows)
    table = table[rows.values.astype(int)]
    # Check each row by its minimum, which is NaN or a negative code if any member is.
    least = dataclasses.replace(rows, values=table.min(axis=1).filled(np.nan))
    scored = _check_observed(y, least)
    members, counts = np.ma.sort(table[scored], axis=1), table[scored].count(axis=1)[:, None]
    # For sorted members, E|X - X'| / 2 = sum_i (2 i + 1 - n) x[i] / n^2, with i from 0.
    ranks = 2 * np.arange(table.shape[1]) + 1 - counts
    scores = np.abs(members - y.values[scored, None]) / counts - members * ranks / counts**2
    return float(scores.sum(axis=1).mean())


def table_row(y: Floats, mean: Floats, ensemble: Floats, ends: Floats | None) -> dict[str, float]:
    """All the scores of one kind of prediction."""
    return {
        **{score.__name__: score(y, mean) for score in (nse, kge, rmse)},
        "crps": crps(y, ensemble),
        "coverage": np.nan if ends is None else coverage(y, *ends.T),
        "count": int((~np.isnan(y)).sum()),
    }


def _observed_rows(observed: Any, **predictions: Any) -> list[Floats]:
    given = {"observed": observed} | predictions
    columns = match_rows(*(Column.read(name, values) for name, values in given.items()))
    scored = _check_observed(*columns)
    return [column.values[scored] for column in columns]


def _check_observed(observed: Column, *predictions: Column) -> NDArray[np.bool_]:
    """A mask of the rows to score. It raises if any column is unusable in those rows."""
    scored, leave_out = (
        ~np.isnan(observed.values),
        "set observed to NaN there to leave such rows out",
    )
    if not scored.any():
        raise ValueError("observed has no values to score against")
    observed.reject(np.isinf(observed.values), "infinite", "set it to NaN if it is missing")
    for column in observed, *predictions:
        column.reject(scored & np.isnan(column.values), "missing or NaN", leave_out)
        if column.name not in ("lower", "upper"):
            column.warn(
                scored & np.isinf(column.values), "infinite, and so is the score", leave_out
            )
        values = np.where(scored, column.values, 0)
        # A quantity that can really be negative has more than one negative value.
        is_only_negative = (values < 0) & (len(np.unique(values[values < 0])) == 1)
        codes = (values < 0) & find_codes(values, np.empty(0))
        # In a prediction only nines count as a code. In an observation any integer up to -9 does.
        codes |= is_only_negative & (values == -9)
        if column is observed:
            codes |= is_only_negative & (values <= -9) & (values == np.round(values))
        column.reject(codes, "negative, and like a code for a missing value", leave_out)
        if column is observed and scored.sum() > 3:
            column.warn(
                is_only_negative, "negative by just one amount", "if that is a code, set it to NaN"
            )
    observed.warn_if_suspicious()
    return scored


def _read_members(ensemble: Any) -> np.ma.MaskedArray:
    if isinstance(ensemble, pd.DataFrame | pd.Series):
        ensemble = ensemble.to_numpy(float, na_value=np.nan)
    try:
        table: np.ma.MaskedArray = np.ma.asarray(ensemble, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"ensemble must be a table of numbers ({error})") from None
    if table.ndim not in (1, 2) or table.size == 0:
        raise ValueError(f"ensemble must have a row for each time, but has shape {table.shape}")
    return table.reshape(len(table), -1)


def _observed_sd(y: Floats) -> float:
    if np.ptp(y) == 0:
        raise ValueError("observed is constant, so an efficiency is undefined; use rmse")
    return float(y.std())
