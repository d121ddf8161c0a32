"""The predictions for a cohort, whose survival is the average of its members'.

A row that is predicted alone is a cohort of one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jgamma._formula_fit import LinkedValue, times_gradient
from jgamma._numerics.arrays import Floats
from jgamma.survival import _curves
from jgamma.survival._lifetimes import Lifetimes

_EPS = np.finfo(float).eps
# Steps that double cross the range of floats in 11, and halving then needs under 50.
_MAX_STEPS = 100
_LOG_LARGEST = 709.0
_TOLERANCE = 1e-9


class Prediction(NamedTuple):
    """A quantity on the scale of its own interval, and on the log scale for a contrast."""

    linked: LinkedValue
    log: Floats
    log_gradient: Floats


@dataclass(frozen=True, eq=False)
class Cohort:
    """Members along the first axis, with weights that sum to 1. The other axes are cohorts.

    `total` takes slopes in each member's (mu, log sigma, q) to those of their sum in the
    coordinates of the fit.
    """

    members: Lifetimes
    weights: Floats
    total: Callable[[Floats], Floats]

    def cumulative_hazard(self, time: Floats) -> Prediction:
        """Minus the log of the average survival."""
        value, gradient, *_ = self._cumulative_hazard(time)
        log, slopes = np.log(value), gradient / value
        return Prediction(_curves.risk(log, slopes, np.exp), log, slopes)

    def survival(self, time: Floats) -> Prediction:
        """The average survival."""
        value, gradient, *_ = self._cumulative_hazard(time)
        linked = _curves.risk(np.log(value), gradient / value, lambda x: np.exp(-np.exp(x)))
        return Prediction(linked, -value, -gradient)

    def hazard(self, time: Floats) -> Prediction:
        """The members' hazards, averaged over those who last until the time."""
        *_, survivors, slopes = self._cumulative_hazard(time)
        log, gradient = self._log_hazard(time, survivors, slopes)
        linked = _curves.as_hazard(log, gradient, time)
        return Prediction(linked, log - np.log(np.where(time > 0, time, 1)), gradient)

    def rmst(self, time: Floats) -> Prediction:
        """The average restricted mean. Its scale is from its share of the time after the start."""
        jet, lost = self.members.restricted(time)
        spent, lost = (np.maximum(self._average(x), 0) for x in (jet[0], lost))
        gradient = self.total(self.weights * jet[1:])
        sure = time - self._average(np.maximum(time - self.members.start, 0))
        sure = np.where(spent > lost, sure, self._average(np.minimum(time, self.members.start)))
        # Minus the log of the share that is spent.
        depth = np.where(lost > 0, np.log1p(lost / spent), 0)
        linked = _curves.risk(
            np.log(depth),
            -gradient / spent / depth,
            lambda x: np.minimum(sure + (spent + lost) * np.exp(-np.exp(x)), time),
        )
        return Prediction(
            linked, np.log(sure + spent), times_gradient(1 / (sure + spent), gradient)
        )

    def mean(self, _: Floats | None = None) -> Prediction:
        """The average mean. Its scale is the log of what remains after the start."""
        jet = self.members.remaining()
        remaining = self._average(jet[0])
        is_infinite = np.isinf(remaining)
        shares = np.where(is_infinite, np.isinf(jet[0]), 1 / remaining) * self.weights
        start = self._average(self.members.start)
        return _after(start, np.log(remaining), self.total(times_gradient(shares, jet[1:])))

    def quantile(self, p: Floats) -> Prediction:
        """The time at which the average survival is 1 - p, on the log scale after the first start.

        It is found by Newton's method on the log of the cumulative hazard, within a bracket.
        """
        start, is_inside = self.members.start.min(axis=0), (p > 0) & (p < 1)
        target = np.log(-np.log1p(-np.where(is_inside, p, 0.5)))
        log_wait = self._average(self.members.params[0]) + 0 * (target + start)
        low, high = np.full_like(log_wait, -np.inf), np.full_like(log_wait, np.inf)
        last = high
        for count in range(_MAX_STEPS):
            time = start + (wait := np.exp(log_wait))
            value, gradient, survivors, slopes = self._cumulative_hazard(time)
            rate = np.exp(self._log_hazard(time, survivors, slopes)[0]) * (wait / time)
            excess = np.log(value) - target
            step, least = -excess * value / rate, _TOLERANCE + 2 * _EPS * time / wait
            low, high = np.where(excess < 0, log_wait, low), np.where(excess > 0, log_wait, high)
            is_close = np.abs(step) <= least
            is_endless = low >= _LOG_LARGEST
            is_done = is_close | (high - low <= least) | is_endless | np.isnan(excess)
            if is_done.all():
                break
            reach = 2.0**count
            outward = -np.sign(excess) * np.fmin(np.abs(step), reach)
            is_good = (low < log_wait + step) & (log_wait + step < high) & (abs(step) < last / 2)
            inward = np.where(is_good, step, (low + high) / 2 - log_wait)
            move = np.where(is_done, 0, np.where(np.isfinite(high - low), inward, outward))
            log_wait, last = np.minimum(log_wait + move, _LOG_LARGEST), np.abs(move)
        log_wait = np.select(
            [~is_inside, np.isnan(excess), is_endless, wait <= 4 * _EPS * time, is_close],
            [(p - 0.5) * np.inf, np.nan, np.inf, -np.inf, log_wait + step],
            log_wait,
        )
        return _after(start, log_wait, -gradient / rate)

    def _average(self, values: Floats) -> Floats:
        return times_gradient(self.weights, values).sum(axis=0)

    def _cumulative_hazard(self, time: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The value and gradient, each member's share of the survivors, and the members' slopes."""
        jet = self.members.cumulative_hazard(time)
        top, gaps = _below_top(-jet[0])
        survivors = self.weights * np.exp(gaps)
        lasting = survivors.sum(axis=0)
        log = np.where(lasting > 0.5, np.log1p(self._average(np.expm1(gaps))), np.log(lasting))
        survivors /= lasting
        return np.abs(top + log), self.total(times_gradient(survivors, jet[1:])), survivors, jet[1:]

    def _log_hazard(self, time: Floats, survivors: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The cohort's `_curves.log_hazard`."""
        jet = self.members.log_hazard(time)
        top, gaps = _below_top(np.where(survivors > 0, jet[0] + np.log(survivors), -np.inf))
        events = np.exp(gaps)
        events /= (count := events.sum(axis=0))
        gradient = times_gradient(events, jet[1:]) + times_gradient(survivors - events, slopes)
        return top + np.log(count), self.total(gradient)


def _after(start: Floats, log_wait: Floats, gradient: Floats) -> Prediction:
    """A time, from the log of how long after the start it is."""
    log = np.logaddexp(np.log(start), log_wait)
    linked = LinkedValue(log_wait, gradient, lambda x: start + np.exp(x))
    return Prediction(linked, log, times_gradient(np.exp(log_wait - log), gradient))


def _below_top(logs: Floats) -> tuple[Floats, Floats]:
    """The members' greatest value, which may be infinite, and each one's less that."""
    top = logs.max(axis=0)
    return top, np.where(logs == top, 0, logs - top)
