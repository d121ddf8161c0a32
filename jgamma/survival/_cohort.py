"""The predictions for a cohort, whose survival is the weighted average of its members'.

A row that is predicted alone is a cohort of one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jgamma._formula_fit import LinkedValue, safe_product
from jgamma._numerics.arrays import Floats
from jgamma.survival import _curves
from jgamma.survival._lifetimes import Lifetimes

_EPS = np.finfo(float).eps
# Doubling steps cross the range of floats in 11 iterations, and bisection then needs under 50.
_MAX_STEPS = 100
_LOG_LARGEST = 709.0
_TOLERANCE = 1e-9


class CohortPrediction(NamedTuple):
    """A prediction on the scale of its own interval, and on the log scale for a contrast."""

    linked: LinkedValue
    log: Floats
    log_gradient: Floats


@dataclass(frozen=True, eq=False)
class Cohort:
    """Members along the first axis, with weights that sum to 1. The other axes are a batch.

    `sum_gradients` turns gradients in each member's (mu, log sigma, q) into the gradient of their
    sum in theta.
    """

    members: Lifetimes
    weights: Floats
    sum_gradients: Callable[[Floats], Floats]

    def cumulative_hazard(self, time: Floats) -> CohortPrediction:
        """Minus the log of the average survival."""
        value, gradient, *_ = self._cumulative_hazard(time)
        log, log_gradient = np.log(value), gradient / value
        return CohortPrediction(_curves.risk_link(log, log_gradient, np.exp), log, log_gradient)

    def survival(self, time: Floats) -> CohortPrediction:
        """The average survival."""
        value, gradient, *_ = self._cumulative_hazard(time)
        linked = _curves.risk_link(np.log(value), gradient / value, lambda x: np.exp(-np.exp(x)))
        return CohortPrediction(linked, -value, -gradient)

    def hazard(self, time: Floats) -> CohortPrediction:
        """The members' hazards, averaged over those who survive until the time."""
        *_, survivors, member_gradients = self._cumulative_hazard(time)
        log, gradient = self._log_hazard(time, survivors, member_gradients)
        linked = _curves.as_hazard(log, gradient, time)
        return CohortPrediction(linked, log - np.log(np.where(time > 0, time, 1)), gradient)

    def rmst(self, time: Floats) -> CohortPrediction:
        """The average restricted mean, under `risk_link` of -log(the fraction of time survived)."""
        per_member, lost = self.members.restricted_mean(time)
        survived, lost = (np.maximum(self._average(x), 0) for x in (per_member[0], lost))
        gradient = self.sum_gradients(self.weights * per_member[1:])
        # The time up to the start, in two equal forms: each keeps its digits where it is used.
        before_start = time - self._average(np.maximum(time - self.members.start, 0))
        before_start = np.where(
            survived > lost, before_start, self._average(np.minimum(time, self.members.start))
        )
        minus_log_fraction = np.where(lost > 0, np.log1p(lost / survived), 0)
        linked = _curves.risk_link(
            np.log(minus_log_fraction),
            -gradient / survived / minus_log_fraction,
            lambda x: np.minimum(before_start + (survived + lost) * np.exp(-np.exp(x)), time),
        )
        total = before_start + survived
        return CohortPrediction(linked, np.log(total), safe_product(1 / total, gradient))

    def mean(self, _: Floats | None = None) -> CohortPrediction:
        """The average mean. Its link is the log of the part after the start."""
        per_member = self.members.mean_residual_life()
        remaining = self._average(per_member[0])
        is_infinite = np.isinf(remaining)
        weights = np.where(is_infinite, np.isinf(per_member[0]), 1 / remaining) * self.weights
        start = self._average(self.members.start)
        gradient = self.sum_gradients(safe_product(weights, per_member[1:]))
        return _time_after(start, np.log(remaining), gradient)

    def quantile(self, p: Floats) -> CohortPrediction:
        """The time at which the average survival is 1 - p, as the log wait after the first start.

        It is found by Newton's method on the log of the cumulative hazard, within a bracket.
        """
        start, is_inside = self.members.start.min(axis=0), (p > 0) & (p < 1)
        target = np.log(-np.log1p(-np.where(is_inside, p, 0.5)))
        log_wait = self._average(self.members.params[0]) + 0 * (target + start)
        low, high = np.full_like(log_wait, -np.inf), np.full_like(log_wait, np.inf)
        last = high
        for count in range(_MAX_STEPS):
            wait = np.exp(log_wait)
            time = start + wait
            value, gradient, survivors, member_gradients = self._cumulative_hazard(time)
            rate = np.exp(self._log_hazard(time, survivors, member_gradients)[0]) * (wait / time)
            excess = np.log(value) - target
            step, tolerance = -excess * value / rate, _TOLERANCE + 2 * _EPS * time / wait
            low, high = np.where(excess < 0, log_wait, low), np.where(excess > 0, log_wait, high)
            is_close = np.abs(step) <= tolerance
            is_infinite = low >= _LOG_LARGEST
            is_done = is_close | (high - low <= tolerance) | is_infinite | np.isnan(excess)
            if is_done.all():
                break
            max_step = 2.0**count
            outward = -np.sign(excess) * np.fmin(np.abs(step), max_step)
            is_good = (low < log_wait + step) & (log_wait + step < high) & (abs(step) < last / 2)
            inward = np.where(is_good, step, (low + high) / 2 - log_wait)
            move = np.where(is_done, 0, np.where(np.isfinite(high - low), inward, outward))
            log_wait, last = np.minimum(log_wait + move, _LOG_LARGEST), np.abs(move)
        log_wait = np.select(
            [~is_inside, np.isnan(excess), is_infinite, wait <= 4 * _EPS * time, is_close],
            [(p - 0.5) * np.inf, np.nan, np.inf, -np.inf, log_wait + step],
            log_wait,
        )
        return _time_after(start, log_wait, -gradient / rate)

    def _average(self, values: Floats) -> Floats:
        return safe_product(self.weights, values).sum(axis=0)

    def _cumulative_hazard(self, time: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """H and its gradient; then each member's share of the survivors, and its own gradient."""
        per_member = self.members.cumulative_hazard(time)
        top, gaps = _subtract_max(-per_member[0])
        survivors = self.weights * np.exp(gaps)
        lasting = survivors.sum(axis=0)
        log = np.where(lasting > 0.5, np.log1p(self._average(np.expm1(gaps))), np.log(lasting))
        survivors /= lasting
        gradient = self.sum_gradients(safe_product(survivors, per_member[1:]))
        return np.abs(top + log), gradient, survivors, per_member[1:]

    def _log_hazard(
        self, time: Floats, survivors: Floats, member_gradients: Floats
    ) -> tuple[Floats, Floats]:
        """The cohort's `_curves.log_hazard`."""
        per_member = self.members.log_hazard(time)
        log_events = np.where(survivors > 0, per_member[0] + np.log(survivors), -np.inf)
        top, gaps = _subtract_max(log_events)
        events = np.exp(gaps)
        count = events.sum(axis=0)
        events /= count
        gradient = safe_product(events, per_member[1:])
        gradient = gradient + safe_product(survivors - events, member_gradients)
        return top + np.log(count), self.sum_gradients(gradient)


def _time_after(start: Floats, log_wait: Floats, gradient: Floats) -> CohortPrediction:
    """The time ``start + exp(log_wait)``, from the gradient of `log_wait`."""
    log = np.logaddexp(np.log(start), log_wait)
    linked = LinkedValue(log_wait, gradient, lambda x: start + np.exp(x))
    return CohortPrediction(linked, log, safe_product(np.exp(log_wait - log), gradient))


def _subtract_max(logs: Floats) -> tuple[Floats, Floats]:
    """The maximum over the members, which may be infinite, and each value minus that."""
    top = logs.max(axis=0)
    return top, np.where(logs == top, 0, logs - top)
