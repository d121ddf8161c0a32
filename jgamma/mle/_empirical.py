"""The estimates of Kaplan and Meier and of Turnbull, with weights and late entry."""

import numpy as np
from numpy.typing import NDArray

from jgamma._data import Response
from jgamma._numerics.arrays import Floats

_MAX_STEPS = 2000
# An estimate starts once this many are at risk, or this fraction of the largest number at risk.
_AT_RISK, _FRACTION_AT_RISK = 50, 0.25


def from_enough_at_risk(sample: Response) -> tuple[float, Response]:
    """The first entry at which enough units are at risk, and the sample truncated there.

    Late entry hides all that lies below the first entry, and an event among the first few units
    would pull the whole of a product-limit estimate down.
    """
    sample = sample.take(sample.weights > 0)
    entries, rows = np.unique(sample.entry, return_inverse=True)
    exits = np.maximum(np.searchsorted(entries, sample.lower), rows + 1)
    changes = np.bincount(np.r_[rows, exits], np.r_[sample.weights, -sample.weights])
    at_risk = np.cumsum(changes)[: len(entries)]
    start = entries[np.argmax(at_risk >= min(_AT_RISK, _FRACTION_AT_RISK * at_risk.max()))]
    last_seen = np.where(sample.upper < np.inf, sample.upper, sample.lower)
    lower, upper, entry, weights = sample.take((last_seen > start) | (sample.entry >= start))
    truncated = Response(np.maximum(lower, start), upper, np.maximum(entry, start), weights)
    return float(start), truncated


def kaplan_meier(
    time: Floats, event: NDArray[np.bool_], entry: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The distinct times of exit, and the survival just after each."""
    # A unit that fails as it enters was at risk at that moment.
    entry = np.where(event & (entry == time), np.nextafter(entry, -np.inf), entry)
    kept = (weights > 0) & (entry < time)
    time, event, entry, weights = time[kept], event[kept], entry[kept], weights[kept]
    times, at = np.unique(time, return_inverse=True)
    exits, events = np.bincount(at, weights), np.bincount(at, weights * event)
    entries = np.bincount(np.searchsorted(times, entry, side="right"), weights, len(times))
    at_risk = np.cumsum(entries - exits) + exits
    return times, np.cumprod(np.maximum(1 - events / at_risk, 0), dtype=np.float64)


def empirical_masses(sample: Response) -> tuple[Floats, Floats, Floats]:
    """The nonparametric estimate of the distribution: intervals' starts and ends, and masses.

    An exact value is an interval that starts and ends at itself. For exact and right-censored
    values the estimate is Kaplan and Meier's, and otherwise that of Turnbull (1976), by EM.
    """
    lower, upper, entry, weights = sample.take(sample.weights > 0)
    # The earliest entry hides nothing that could be estimated, and at 0 it would hide the zeros.
    exact, entry = lower == upper, np.where(entry == entry.min(), -np.inf, entry)
    if (exact | (upper == np.inf)).all():
        times, survival = kaplan_meier(lower, exact, entry, weights)
        jumps = np.isin(times, lower[exact])
        return times[jumps], times[jumps], -np.diff(survival, prepend=1)[jumps]
    # Mass lies only where a row's start is followed at once by some row's end.
    opens, ends = np.where(exact, np.nextafter(lower, -np.inf), lower), np.unique(upper)
    starts = np.unique(opens)[np.searchsorted(np.unique(opens), ends) - 1]
    kept = starts >= np.r_[-np.inf, ends[:-1]]
    ends = ends[kept]
    first, last = np.searchsorted(ends, [opens, upper], "right")
    seen = np.minimum(np.searchsorted(ends, entry, "right"), first)
    masses = np.full(len(ends), 1 / len(ends))
    for _ in range(_MAX_STEPS):
        below = np.r_[0, np.cumsum(masses)]
        own = weights / np.maximum(below[last] - below[first], 1e-300)
        # Each row that entered late stands for others that were never seen.
        unseen = weights / np.maximum(1 - below[seen], 1e-300)
        changes = np.bincount(
            np.r_[first, last, 0 * seen, seen], np.r_[own, -own, unseen, -unseen], len(below)
        )
        expected = masses * np.maximum(np.cumsum(changes)[:-1], 0)
        masses, before = expected / expected.sum(), masses
        if np.abs(masses - before).sum() < 1e-6:
            break
    starts = starts[kept]
    return np.where(np.nextafter(starts, np.inf) == ends, ends, starts), ends, masses
