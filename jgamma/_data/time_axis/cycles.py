"""Whole numbers that tell time without rising evenly: hours of the day, 202053, a year's months."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jgamma._data.time_axis.axis import FIRST_YEAR, LAST_YEAR

# The first label of a cycle, and the least and the greatest that its last may be.
_WEEKS, _DAYS_OF_MONTH, _DAYS_OF_YEAR = (1, 52, 53), (1, 28, 31), (1, 365, 366)
# Quarters, weekdays, months, hours, half hours and minutes, counted from 0 or from 1.
_FIXED = [(i, n + i - 1, n + i - 1) for n in (4, 5, 7, 12, 24, 48, 60) for i in (0, 1)]
_CYCLES = [*_FIXED, _DAYS_OF_MONTH, _WEEKS, _DAYS_OF_YEAR]
# What may follow a year in one number, by the power of ten that parts them.
_AFTER_YEAR = [(10, (1, 2, 2)), (10, (1, 4, 4)), (100, _WEEKS), (1000, _DAYS_OF_YEAR)]
# Days in months and years, and weeks in years, differ in number.
_UNEQUAL_RUNS = [{28, 29, 30, 31}, {52, 53}, {365, 366}, {8760, 8784}]


class Cycle(NamedTuple):
    """A reading of numbers as places in a cycle of the calendar or the clock."""

    counts: NDArray[np.int64]  # the steps from each label to the next: 0 for a repeat
    has_years: bool
    is_exact: bool  # false if a gap spans the end of a cycle whose length varies


def find_cycle(times: Any) -> Cycle | None:
    """The cycle that leaves fewest steps missing, if the times are such numbers."""
    if times is None or times.dtype.kind != "i" or len(times) < 2:
        return None
    values = np.asarray(times)
    lengths, cycles = np.diff(values), []
    for base, span in _AFTER_YEAR:
        if values.min() // base >= FIRST_YEAR and values.max() // base <= LAST_YEAR:
            years, places = np.divmod(values, base)
            if (lengths >= 0).all() and places.min() >= (span != _WEEKS):  # some count a week 0
                cycles.append(_cycle(places, np.diff(years), span, years))
    if (lengths < 0).any():
        cycles += [_cycle(values, lengths < 0, span) for span in _CYCLES if values.min() >= span[0]]
    return min(filter(None, cycles), key=lambda cycle: cycle.counts.sum(), default=None)


def _cycle(places: Any, turns: Any, span: tuple[int, int, int], years: Any = None) -> Cycle | None:
    """The steps between places that are so many turns of this cycle apart, if it suits them."""
    first, least, greatest = span
    lengths, is_turn = np.diff(places), turns > 0
    if places.max() > greatest or not (within := lengths[~is_turn & (lengths > 0)]).size:
        return None
    size = np.bincount(within).argmax()
    last = np.maximum(least, places[:-1])
    knows_leaps = span == _DAYS_OF_YEAR and years is not None
    if knows_leaps:
        # A model's calendar may have no leap days, so only a gap is lengthened by one.
        is_leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
        last = np.maximum(
            last, least + (is_leap[:-1] & (greatest in places or places[:-1] < least))
        )
    lengths = np.where(is_turn, np.maximum(lengths + turns * (last - first + 1), 1), lengths)
    counts = -(-lengths // size)  # the last step of a cycle may be short
    if np.mean(counts[counts > 0] == 1) < 0.5:
        return None
    # Numbers that go back far from the cycle's end are only out of order.
    if years is None and lengths[is_turn].min() > max(size, least / 6):
        return None
    is_exact = least == greatest or knows_leaps or bool((counts[is_turn] == 1).all())
    return Cycle(counts, years is not None, is_exact)


def starts_again(times: Any) -> bool:
    """Whether numbers rise from their least several times, as summer months or joined tables do."""
    values = np.asarray(times)
    restarts = values[1:][np.diff(values) < 0]
    is_years = values.min() >= FIRST_YEAR and values.max() <= LAST_YEAR
    is_cyclic = len(restarts) > 0 and np.mean(restarts == values.min()) >= 0.5
    return bool(is_cyclic and not is_years and not times.is_unique)


def run_starts(times: Any) -> NDArray[np.intp] | None:
    """The first row of each label, if all have equally many. The first and last may have fewer."""
    starts = np.flatnonzero(np.r_[True, times[1:] != times[:-1]])
    sizes = np.diff(starts, append=len(times))
    full = {int(sizes.max()), *sizes[1:-1].tolist()}
    is_equal = len(full) == 1 or any(full <= each for each in _UNEQUAL_RUNS)
    return starts if is_equal and sizes.max() > 1 and len(starts) > 1 else None
