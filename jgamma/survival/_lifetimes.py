"""Hazards and means of a time T that is known to exceed a start s, with their gradients.

S is the survival, h the hazard and H the cumulative hazard. A `WithGradient` is an array whose
first axis holds a value and then its derivatives in (mu, log sigma, q). The other axes of
parameters, starts and times broadcast.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from jgamma._formula_fit import safe_product
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels, standardized
from jgamma.survival import _curves
from jgamma.survival._partial_mean import HEAVY, heavy_partial_mean, size_biased

WithGradient: TypeAlias = Floats

# If H(t) - H(s) is less than this fraction of H(s), the difference would cancel. Two-point Gauss
# quadrature of the hazard is then exact to rounding.
_NARROW = 2e-3
# Over less than this fraction of s, the hazard is taken as constant. That loses no more digits than
# subtracting s from a mean would.
_BRIEF = 1e-7


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """T given T > start, for (mu, log sigma, q) along the first axis of `params`."""

    params: Floats
    start: Floats

    def cumulative_hazard(self, time: Floats) -> WithGradient:
        """H(t) - H(s), or 0 if t <= s."""
        is_later, at_start = time > self.start, self._cumulative_hazard_at_start
        result = _evaluate_where(is_later, _cumulative_hazard, 0.0, self.params, time)
        if not self.start.any():
            return result
        result = np.where(is_later, result - at_start, 0)
        is_narrow = is_later & ~(result[0] >= _NARROW * at_start[0])
        return _evaluate_where(is_narrow, _integrate_hazard, result, self.params, self.start, time)

    def log_hazard(self, time: Floats) -> WithGradient:
        """log(t h(t)) as in `_curves.log_hazard`, or -inf if t < s."""
        return _evaluate_where(time >= self.start, _log_hazard, -np.inf, self.params, time)

    def mean_residual_life(self) -> WithGradient:
        """E[T | T > s] - s. Where that is infinite, its gradient is `_curves.pole_gradient`."""
        log_mean, log_hazard = self._log_conditional_mean, self._log_hazard_at_start
        mean = np.exp(log_mean[0])
        result = np.array([mean - self.start, *mean * log_mean[1:]])
        # If the event is imminent that difference cancels, and the wait is 1 / h(s).
        wait = self.start * np.exp(-log_hazard[0])
        imminent = np.array([wait, *safe_product(-wait, log_hazard[1:])])
        result = np.where(self._is_imminent, imminent, result)
        infinite = np.array([mean, *_curves.pole_gradient(self.params)])
        return np.where(np.isinf(mean), infinite, result)

    def restricted_mean(self, time: Floats) -> tuple[WithGradient, Floats]:
        """The expected time between s and t that is survived, and the expected time that is lost.

        With P = S(t) / S(s) and M = E[T; T <= t | T > s], they are ``(t - s) P + M - s (1 - P)``
        and ``t (1 - P) - M``. They add up to t - s, but either may be below the other's rounding.
        """
        span, cumulative = np.maximum(time - self.start, 0), self.cumulative_hazard(time)
        survival, failure = np.exp(-cumulative[0]), -np.expm1(-cumulative[0])
        partial = self._partial_mean(time)
        gradient = partial[1:] - safe_product(time * survival, cumulative[1:])
        survived = np.array([span * survival + (partial[0] - self.start * failure), *gradient])
        lost = time * failure - partial[0]

        is_brief = (span > 0) & (self._is_imminent | (span < _BRIEF * self.start))
        if is_brief.any():  # at a constant hazard h, the time survived is (1 - exp(-h span)) / h
            log_hazard = self._log_hazard_at_start
            hazard = np.exp(log_hazard[0]) / self.start
            events = hazard * span
            wait = np.where(events > 0, -np.expm1(-events) / hazard, span)
            gradient = safe_product(span * np.exp(-events) - wait, log_hazard[1:])
            survived = np.where(is_brief, np.array([wait, *gradient]), survived)
            lost = np.where(is_brief, span - wait, lost)
        return survived, lost

    @functools.cached_property
    def _cumulative_hazard_at_start(self) -> WithGradient:
        return _evaluate_where(self.start > 0, _cumulative_hazard, 0.0, self.params, self.start)

    @functools.cached_property
    def _log_hazard_at_start(self) -> WithGradient:
        """log(s h(s))."""
        return _evaluate_where(self.start > 0, _log_hazard, -np.inf, self.params, self.start)

    @property
    def _is_imminent(self) -> Any:
        """Where the expected wait, 1 / h(s), is a tiny fraction of s."""
        return self._log_hazard_at_start[0] > -np.log(_BRIEF)

    @property
    def _is_heavy(self) -> Any:
        """Where the tail is so heavy that the mean is infinite, or nearly so."""
        return np.exp(self.params[1]) * self.params[2] < HEAVY

    @functools.cached_property
    def _size_biased(self) -> tuple["Lifetimes", Callable[[WithGradient], WithGradient]]:
        """T*, whose density is t f(t) / E[T], and the chain rule from its parameters to T's."""
        params, chain_rule = size_biased(self.params)
        return Lifetimes(params, self.start), chain_rule

    @functools.cached_property
    def _log_conditional_mean(self) -> WithGradient:
        """Log E[T | T > s], which is the log of E[T] S*(s) / S(s) for the size-biased T*."""
        log_mean = _evaluate_where(np.True_, _log_mean, 0.0, self.params, self.start)
        if not self.start.any():
            return log_mean
        (biased, chain_rule), cumulative = self._size_biased, self._cumulative_hazard_at_start
        early = log_mean + cumulative - chain_rule(biased._cumulative_hazard_at_start)
        # For a late start H and H* would cancel. Since S = f / h and f* / f = s / E[T], the mean is
        # also s h(s) / h*(s).
        late = self._log_hazard_at_start - chain_rule(biased._log_hazard_at_start)
        late[0] += np.log(self.start)
        return np.where((cumulative[0] > 1) & np.isfinite(log_mean[0]), late, early)

    def _partial_mean(self, time: Floats) -> WithGradient:
        """E[T; T <= t | T > s], in which a T beyond t counts as 0."""
        is_heavy, is_later = self._is_heavy, time > self.start
        result: Any = 0.0
        if not is_heavy.all():  # it is E[T | T > s] P[T* <= t | T* > s]
            (biased, chain_rule), log_mean = self._size_biased, self._log_conditional_mean
            cumulative = chain_rule(biased.cumulative_hazard(time))
            failure, survival = -np.expm1(-cumulative[0]), np.exp(-cumulative[0])
            gradient = failure * log_mean[1:] + safe_product(survival, cumulative[1:])
            result = np.where(is_later, np.exp(log_mean[0]) * np.array([failure, *gradient]), 0)
        if is_heavy.any():  # it is (E[T; T <= t] - E[T; T <= s]) / S(s)
            is_later, at_start = is_heavy & is_later, self._cumulative_hazard_at_start
            # So heavy a tail has most of the first term near t, so the difference does not cancel.
            up_to_time = _evaluate_where(is_later, heavy_partial_mean, 0.0, self.params, time)
            between = up_to_time - self._heavy_partial_mean_at_start
            between[1:] += between[0] * at_start[1:]
            heavy = np.where(is_later, between * np.exp(at_start[0]), 0)
            result = np.where(is_heavy, heavy, result)
        return result

    @functools.cached_property
    def _heavy_partial_mean_at_start(self) -> WithGradient:
        wanted = self._is_heavy & (self.start > 0)
        return _evaluate_where(wanted, heavy_partial_mean, 0.0, self.params, self.start)


def _evaluate_where(
    where: Any,
    function: Callable[..., WithGradient],
    otherwise: Any,
    params: Floats,
    *times: Floats,
) -> WithGradient:
    """``np.where(where, function(params, *times), otherwise)``, computed only where it is needed.

    The arguments are broadcast, and the function is given them as flat columns.
    """
    where, *columns = np.broadcast_arrays(where, *params, *times)
    result = np.array(np.broadcast_to(otherwise, (4, *where.shape)))
    if where.all():
        flat = np.reshape(columns, (len(columns), -1))
        return function(flat[:3], *flat[3:]).reshape(result.shape)
    if where.any():
        flat = np.array([column[where] for column in columns])
        result[:, where] = function(flat[:3], *flat[3:])
    return result


def _cumulative_hazard(params: Floats, time: Floats) -> WithGradient:
    w = standardized(params, np.log(time))
    tail = kernels.log_tail(params[2], w, True)
    return np.array([-tail.value, tail.w * np.exp(-params[1]), tail.w * w, -tail.q])


def _integrate_hazard(params: Floats, start: Floats, time: Floats) -> WithGradient:
    """H(time) - H(start), by two-point Gauss quadrature of t h(t) over log t."""
    width, total = np.log1p((time - start) / start), np.zeros((4, len(time)))
    for side in -1, 1:
        log_hazard = _log_hazard(params, start * np.exp(width * (0.5 + side * 12**-0.5)))
        part = np.exp(log_hazard[0]) * width / 2
        total += [part, *safe_product(part, log_hazard[1:])]
    return total


def _log_hazard(params: Floats, time: Floats) -> WithGradient:
    return np.vstack(_curves.log_hazard(params, time))


def _log_mean(params: Floats, _: Floats) -> WithGradient:
    return np.vstack(_curves.mean(params)[:2])
