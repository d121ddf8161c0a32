"""Scores of predictions. Each skips the times whose observation is NaN, and no others."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Column, match_rows
from jgamma._numerics.arrays import Floats


def nse(observed: Any, predicted: Any) -> float:
    """The Nash-Sutcliffe efficiency, ``1 - mean squared error / variance``: 1 is perfect.

    Examples
    --------
    >>> nse([1, 2, None, 3], [1, 2, 9, 4])
    0.5
    """
    y, mean = _observed_rows(observed, predicted=predicted)
    return float(1 - np.mean((mean - y) ** 2) / _predictive(y) ** 2)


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
    stretch = mean.std() / _predictive(y)
    correlation = np.corrcoef(y, mean)[0, 1] if np.ptp(mean) > 0 else 0
    return float(1 - np.linalg.norm(np.array([correlation, stretch, mean.mean() / y.mean()]) - 1))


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
    For a single value the score is the mean absolute error.

    Examples
    --------
    >>> crps([1.0], [[0.0, 2.0]])
    0.5
    """
    table = np.asarray(ensemble, float)
    if table.ndim not in (1, 2) or table.size == 0:
        raise ValueError(f"ensemble must have a row for each time, but has shape {table.shape}")
    table = table.reshape(len(table), -1)
    index = ensemble.index if isinstance(ensemble, pd.Series | pd.DataFrame) else None
    row_means = table.mean(axis=1)
    y, _ = _observed_rows(
        observed, ensemble=row_means if index is None else pd.Series(row_means, index)
    )
    members = np.sort(table[~np.isnan(Column.read("observed", observed).values)], axis=1)
    count = members.shape[1]
    half_spread = members @ (2 * np.arange(count) + 1 - count) / count**2
    return float(np.mean(np.abs(members - y[:, None]).mean(axis=1) - half_spread))


def table_row(y: Floats, mean: Floats, ensemble: Floats, ends: Floats | None) -> dict[str, float]:
    """All the scores of one kind of prediction."""
    return {
        **{score.__name__: score(y, mean) for score in (nse, kge, rmse)},
        "crps": crps(y, ensemble),
        "coverage": np.nan if ends is None else coverage(y, *ends.T),
        "count": int((~np.isnan(y)).sum()),
    }


def _observed_rows(observed: Any, **predictions: Any) -> list[Floats]:
    first = Column.read("observed", observed)
    others = [Column.read(name, values) for name, values in predictions.items()]
    first, *others = match_rows(first, *others)
    seen = ~np.isnan(first.values)
    if not seen.any():
        raise ValueError("observed has no values to score against")
    first.reject(np.isinf(first.values), "infinite", "set it to NaN if it is missing")
    for other in others:
        remedy = "set observed to NaN there to leave such rows out"
        other.reject(seen & np.isnan(other.values), "missing or NaN", remedy)
    return [column.values[seen] for column in (first, *others)]


def _predictive(y: Floats) -> float:
    if np.ptp(y) == 0:
        raise ValueError("observed is constant, so an efficiency is undefined; use rmse")
    return float(y.std())
