"""Harrell's concordance between predicted and observed times."""

from typing import Any

import numpy as np

from jgamma._data import Response
from jgamma._numerics.arrays import Floats

# Equal rows can give log times that differ by roundings, and must still tie.
_TIED = 1e-12


def concordance(response: Response, log_predicted: Floats) -> float:
    """The weighted fraction of comparable pairs that are predicted in order; a tie counts half."""
    if np.isnan(log_predicted).any():
        return np.nan
    lower, upper, entry, weights = response
    is_exact, count = lower == upper, len(lower)
    # Replace times by ranks, spaced so that ties can be broken: a censored row leaves just after
    # the events at its time, and an interval's upper bound is just before them.
    ticks = 4 * np.unique([lower, upper, entry], return_inverse=True)[1].reshape(3, count)
    leaves, ends = ticks[0] + 2 * ~is_exact, ticks[1] + np.where(is_exact, 1, -1)
    enters = np.minimum(ticks[2] + 2, leaves)
    # Going backwards in time, a row joins the risk set at its exit, and leaves it at its entry.
    order = np.argsort(-np.concatenate([leaves, enters, ends]), kind="stable")
    none = np.zeros(count)
    joins = np.concatenate([weights, -weights * (entry > 0), none])[order]
    events = np.concatenate([none, none, weights * (upper < np.inf)])[order]
    used = (joins != 0) | (events != 0)
    joins, events, ranks = joins[used], events[used], np.tile(_ranks(log_predicted), 3)[order][used]
    pairs = events @ np.cumsum(joins)
    if not pairs > 1e-12 * (events @ np.cumsum(np.abs(joins))):
        raise ValueError(
            "no pair of rows has a known order, so there is no concordance; it needs an event "
            "that comes while another row is still followed"
        )
    somers_d = _concordant_minus_discordant(ranks, joins, events) / pairs
    return float(np.clip(0.5 + somers_d / 2, 0, 1))


def _ranks(values: Floats) -> Any:
    """Numbers from 0 up in the order of the values, which are equal for those that tie."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.r_[0, np.cumsum(np.diff(distinct) > _TIED)][places]


def _concordant_minus_discordant(ranks: Any, joins: Floats, events: Floats) -> float:
    """The sum of joins[i] events[j] sign(ranks[i] - ranks[j]) over i < j.

    Each pair is counted at the highest bit in which its ranks differ, in one pass for each bit.
    """
    total, places = 0.0, np.arange(len(ranks))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        higher, is_set = ranks >> (bit + 1), (ranks >> bit) & 1 == 1
        firsts = np.maximum.accumulate(np.where(np.diff(higher, prepend=-1) != 0, places, 0))
        for sign, side in (1, is_set), (-1, ~is_set):
            running = np.r_[0, np.cumsum(joins * side)]
            total += sign * (events * ~side) @ (running[:-1] - running[firsts])
        # This keeps those that agree in all the bits so far together, and in their order.
        order = np.r_[places[~is_set], places[is_set]]
        ranks, joins, events = ranks[order], joins[order], events[order]
    return total
