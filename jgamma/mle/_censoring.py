"""Censoring simulated values in the way in which a sample's own were censored."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from jgamma._data import Response
from jgamma._numerics.arrays import Floats
from jgamma.mle._empirical import kaplan_meier

# From a new value for each row to its lower and upper bounds.
Censor: TypeAlias = Callable[[Floats, Generator], tuple[Floats, Floats]]


def censoring_of(sample: Response, floor: float) -> Censor:
    """The censoring that the rows show. If it `depends_on_row`, the weights must all be 1."""
    exact = sample.lower == sample.upper
    if exact.all():
        return lambda x, _: (x, x)
    if depends_on_row(sample, floor):
        return _by_row(sample, floor)
    return _by_value(*_bins(sample, floor), floor, bool(exact.any()))


def depends_on_row(sample: Response, floor: float) -> bool:
    """Whether two rows could have censored the same value in different ways."""
    (starts, ends), values = _bins(sample, floor), np.sort(sample.lower[sample.kinds()["events"]])
    holds_exact = np.searchsorted(values, starts, "right") < np.searchsorted(values, ends)
    return bool(holds_exact.any() or (ends[:-1] > starts[1:]).any())


def _bins(sample: Response, floor: float) -> tuple[Floats, Floats]:
    """The starts and the ends of the distinct intervals."""
    kinds = sample.kinds()
    lower, inexact = np.where(kinds["left-censored"], floor, sample.lower), ~kinds["events"]
    starts, ends = np.unique([lower[inexact], sample.upper[inexact]], axis=1)
    return starts, ends


def _by_value(starts: Floats, ends: Floats, floor: float, has_exact: bool) -> Censor:
    """For bins, rounding, or one limit in all rows, where the value alone decides its bounds."""
    edges = np.unique(np.r_[floor, starts, ends, np.inf])
    is_bounded = (starts > floor) & (ends < np.inf)
    widths = (ends - starts)[is_bounded]
    is_rounded = not has_exact and len(widths) > 0 and np.ptp(widths) < 1e-6 * widths.max()

    def censor(x: Floats, _: Generator) -> tuple[Floats, Floats]:
        place = np.searchsorted(edges, x)
        low, high = edges[place - 1], edges[place]
        is_seen = np.isin(low, starts)
        if has_exact:
            return np.where(is_seen, low, x), np.where(is_seen, high, x)
        if is_rounded:  # the bins that stayed empty are as wide as the others
            start, end = _bin(x, starts[is_bounded][0], widths[0])
            low, high = np.where(
                is_seen, [low, high], [np.maximum(low, start), np.minimum(high, end)]
            )
        return low, high

    return censor


def _by_row(sample: Response, floor: float) -> Censor:
    """For limits that differ by row: the conditional bootstrap (Davison and Hinkley 1997, 3.5).

    A censored row keeps its limit. Any other limit is drawn from the Kaplan-Meier estimate of the
    limits, conditional on what the row observed. Between its limits, a row is inspected at the
    spacing of the interval around its own event.
    """
    (lower, upper, entry, _), kinds = sample, sample.kinds()
    left, right = kinds["left-censored"], kinds["right-censored"]
    seen, widths = np.where(right, lower, upper), (upper - lower)[~left & ~right]
    if not len(widths):  # each row was inspected once
        return lambda x, _: (np.where(x > seen, seen, floor), np.where(x > seen, np.inf, seen))
    last = _limits(seen, right, entry)
    first = _limits(-np.where(left, upper, lower), left, np.full_like(seen, -np.inf))

    def censor(x: Floats, rng: Generator) -> tuple[Floats, Floats]:
        width = np.where(left | right, rng.choice(widths, len(x)), upper - lower)
        low, high = np.where(width > 0, _bin(x, seen, np.where(width > 0, width, 1)), x)
        start, end = np.maximum(-first(rng), floor), last(rng)
        low = np.where(x > end, end, np.where(x <= start, floor, np.maximum(low, start)))
        return low, np.where(x > end, np.inf, np.where(x <= start, start, np.minimum(high, end)))

    return censor


def _limits(time: Floats, is_limit: np.ndarray, entry: Floats) -> Callable[[Generator], Floats]:
    """A sampler of each row's limit, which is its time if `is_limit`, and otherwise beyond it."""
    times, survival = kaplan_meier(time, is_limit, entry, np.ones_like(time))
    before = np.r_[1, survival][np.searchsorted(times, time)]

    def draw(rng: Generator) -> Floats:
        positions = np.searchsorted(-survival, -before * rng.random(len(time)), "right")
        drawn = np.r_[times, np.inf][positions]
        return np.where(is_limit, time, np.maximum(drawn, time))

    return draw


def _bin(x: Floats, anchor: Floats, width: Floats) -> Floats:
    """The bounds of x among bins of this width, one of which ends at the anchor."""
    return anchor + width * (np.ceil((x - anchor) / width) + np.array([[-1], [0]]))
