"""Kaplan and Meier's estimate, Turnbull's and a smoothed hazard, with weights and late entry."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jgamma._data import Response
from jgamma._inference import weight_unit
from jgamma._numerics.arrays import Floats

_MAX_STEPS = 2000
# An estimate starts once this many are at risk, or this fraction of the largest number at risk.
_AT_RISK, _FRACTION_AT_RISK = 50, 0.25
# A smoothed hazard has so many bins. It needs so many events, and ends when so few are at risk.
_BINS, _LEAST_EVENTS, _LEAST_AT_RISK = 200, 10, 10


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


def smoothed_hazard(sample: Response) -> tuple[Floats, Floats]:
    """Times, and the local linear estimate of the hazard (Nielsen and Tanggaard 2001) at each.

    The kernel is normal, with Silverman's bandwidth for the events' times, or wider where that
    would hold too few of them. An interval counts as its midpoint. With few events, or more
    than a tenth of them left-censored, it is empty.
    """
    start, sample = from_enough_at_risk(sample)
    time, is_event = sample.typical(), sample.upper < np.inf
    weights = sample.weights / weight_unit(sample.weights)
    count = weights @ is_event
    if count < _LEAST_EVENTS or count < 10 * weights @ sample.kinds()["left-censored"]:
        return np.zeros(0), np.zeros(0)

    def quantiles(rows: Any, p: Any) -> Floats:
        return np.quantile(time[rows], p, weights=weights[rows], method="inverted_cdf")

    end = quantiles(slice(None), max(1 - _LEAST_AT_RISK / weights.sum(), 0.5))
    low, high = quantiles(is_event, [0.25, 0.75])
    if not (start < end and low < high):
        return np.zeros(0), np.zeros(0)
    # The bins are narrow where the events are dense, and everywhere narrower than 1% of the whole.
    edges = np.r_[
        np.linspace(start, end, _BINS // 2), quantiles(is_event, np.linspace(0, 1, _BINS // 2))
    ]
    edges = np.unique(edges.clip(start, end))
    happened = _weight_below(time, weights * is_event, edges)[0]
    exposure = np.diff(
        _weight_below(sample.entry, weights, edges)[1] - _weight_below(time, weights, edges)[1]
    )
    events, centres = np.diff(happened), (edges[1:] + edges[:-1]) / 2
    gaps = centres - centres[:, None]
    order = np.abs(gaps).argsort(axis=1)
    reach = (events[order].cumsum(axis=1) < min(2 * count**0.5, events.sum())).sum(
        axis=1, keepdims=True
    )
    nearest = np.take_along_axis(
        np.abs(gaps), np.take_along_axis(order, reach.clip(max=len(events) - 1), 1), 1
    )
    gaps /= np.maximum((high - low) / 1.34 * 1.06 * count**-0.2, nearest)
    kernel = np.exp(-(gaps**2) / 2)
    first, second = ((kernel * gaps**k) @ exposure for k in (1, 2))
    kernel *= second[:, None] - first[:, None] * gaps
    with np.errstate(invalid="ignore"):
        return centres, np.maximum(kernel @ events / (kernel @ exposure), 0)


def _weight_below(values: Floats, weights: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """For each edge, the weight of the values up to it, and their weighted distance below it."""
    bins = np.searchsorted(edges, values)
    total, moment = (
        np.bincount(bins, w, len(edges) + 1).cumsum()[:-1] for w in (weights, weights * values)
    )
    return total, total * edges - moment
