"""The product-limit estimate, with late entry and weights, which SciPy's `ecdf` lacks."""

import numpy as np
from numpy.typing import NDArray

from jgamma._numerics.arrays import Floats


def kaplan_meier(
    time: Floats, event: NDArray[np.bool_], entry: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The distinct times of exit, and the survival just after each."""
    kept = (weights > 0) & (entry < time)
    time, event, entry, weights = time[kept], event[kept], entry[kept], weights[kept]
    times, at = np.unique(time, return_inverse=True)
    exits, events = np.bincount(at, weights), np.bincount(at, weights * event)
    entries = np.bincount(np.searchsorted(times, entry, side="right"), weights, len(times))
    at_risk = np.cumsum(entries - exits) + exits
    return times, np.cumprod(np.maximum(1 - events / at_risk, 0), dtype=np.float64)
