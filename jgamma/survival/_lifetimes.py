"""The time to an event, given that it comes after a start.

A jet is an array that holds a value and then its slopes in (mu, log sigma, q), along its first
axis. The other axes of parameters, starts and times broadcast.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._formula_fit import times_gradient
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels, standardized
from jgamma.survival import _curves
from jgamma.survival._partial_mean import HEAVY, heavy_partial_mean, size_biased

# Where the cumulative hazard grows by less than this share, its two values would cancel, while
# two-point Gauss quadrature of the hazard is exact to rounding.
_NARROW = 2e-3
# Over less than this share of the start the hazard is as good as constant: to take it so loses no
# more digits than to subtract the start from a mean would.
_BRIEF = 1e-7


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """T given T > start, for (mu, log sigma, q) along the first axis of `params`."""

    params: Floats
    start: Floats

    def cumulative_hazard(self, time: Floats) -> Floats:
        """The jet of the hazard's integral from the start to the time, or 0 if that is no later."""
        is_later, before = time > self.start, self._before
        since = _fill(0.0, is_later, _cumulative_hazard, self.params, time)
        if not self.start.any():
            return since
        since = np.where(is_later, since - before, 0)
        is_narrow = is_later & ~(since[0] >= _NARROW * before[0])
        return _fill(since, is_narrow, _integrated_hazard, self.params, self.start, time)

    def log_hazard(self, time: Floats) -> Floats:
        """The jet of `_curves.log_hazard`, which is -inf before the start."""
        return _fill(-np.inf, time >= self.start, _log_hazard, self.params, time)

    def remaining(self) -> Floats:
        """The jet of the mean less the start. Where that is infinite its slopes are `outwards`."""
        log_mean, log_rate = self._log_mean, self._log_rate
        mean = np.exp(log_mean[0])
        jet = np.array([mean - self.start, *mean * log_mean[1:]])
        wait = self.start * np.exp(-log_rate[0])
        jet = np.where(self._is_abrupt, np.array([wait, *times_gradient(-wait, log_rate[1:])]), jet)
        return np.where(np.isinf(mean), np.array([mean, *_curves.outwards(self.params)]), jet)

    def restricted(self, time: Floats) -> tuple[Floats, Floats]:
        """The jet of the time spent without an event from the start to `time`, and the time lost.

        Each is found apart, as either may be lost in the rounding of the other.
        """
        span, since = np.maximum(time - self.start, 0), self.cumulative_hazard(time)
        lasts, ends, partial = np.exp(-since[0]), -np.expm1(-since[0]), self._partial_mean(time)
        slopes = partial[1:] - times_gradient(time * lasts, since[1:])
        spent = np.array([span * lasts + (partial[0] - self.start * ends), *slopes])
        lost = time * ends - partial[0]
        if (is_brief := (span > 0) & (self._is_abrupt | (span < _BRIEF * self.start))).any():
            rate = np.exp(self._log_rate[0]) / self.start
            events = rate * span
            wait = np.where(events > 0, -np.expm1(-events) / rate, span)
            slopes = times_gradient(span * np.exp(-events) - wait, self._log_rate[1:])
            spent = np.where(is_brief, np.array([wait, *slopes]), spent)
            lost = np.where(is_brief, span - wait, lost)
        return spent, lost

    @functools.cached_property
    def _before(self) -> Floats:
        """The jet of the cumulative hazard up to the start."""
        return _fill(0.0, self.start > 0, _cumulative_hazard, self.params, self.start)

    @functools.cached_property
    def _log_rate(self) -> Floats:
        """The jet of the log of the start times the hazard there."""
        return _fill(-np.inf, self.start > 0, _log_hazard, self.params, self.start)

    @property
    def _is_abrupt(self) -> Any:
        """Where the event is all but sure to come within a brief share of the start."""
        return self._log_rate[0] > -np.log(_BRIEF)

    @functools.cached_property
    def _biased(self) -> tuple["Lifetimes", Callable[[Floats], Floats]]:
        params, pull_back = size_biased(self.params)
        return Lifetimes(params, self.start), pull_back

    @functools.cached_property
    def _log_mean(self) -> Floats:
        """The jet of log E[T | T > start], which is E[T] S*/S for the size-biased survival S*."""
        whole = _fill(0.0, np.True_, _log_mean, self.params, self.start)
        if not self.start.any():
            return whole
        biased, pull_back = self._biased
        early = whole + self._before - pull_back(biased._before)
        # Far out the two tails would cancel. Each is a density over a hazard, and the densities'
        # ratio is start/E[T].
        late = self._log_rate - pull_back(biased._log_rate)
        late[0] += np.log(self.start)
        return np.where((self._before[0] > 1) & np.isfinite(whole[0]), late, early)

    def _partial_mean(self, time: Floats) -> Floats:
        """The jet of E[T, if T <= time and otherwise 0 | T > start]."""
        is_heavy = np.exp(self.params[1]) * self.params[2] < HEAVY
        jet: Any = 0.0
        if not is_heavy.all():
            biased, pull_back = self._biased
            since, log_mean = pull_back(biased.cumulative_hazard(time)), self._log_mean
            ends = -np.expm1(-since[0])
            slopes = ends * log_mean[1:] + times_gradient(np.exp(-since[0]), since[1:])
            jet = np.where(time > self.start, np.exp(log_mean[0]) * np.array([ends, *slopes]), 0)
        if is_heavy.any():
            is_later = is_heavy & (time > self.start)
            # So heavy a tail has most of this mean near the time, so nothing cancels.
            between = _fill(0.0, is_later, heavy_partial_mean, self.params, time) - self._heavy_part
            between[1:] += between[0] * self._before[1:]
            jet = np.where(is_heavy, np.where(is_later, between * np.exp(self._before[0]), 0), jet)
        return jet

    @functools.cached_property
    def _heavy_part(self) -> Floats:
        is_heavy = np.exp(self.params[1]) * self.params[2] < HEAVY
        return _fill(0.0, is_heavy & (self.start > 0), heavy_partial_mean, self.params, self.start)


def _fill(
    jet: Floats | float, where: Any, function: Callable[..., Floats], params: Floats, *times: Floats
) -> Floats:
    """The jet, with the function's in these places. The function takes flat columns."""
    where, *columns = np.broadcast_arrays(where, *params, *times)
    filled = np.array(np.broadcast_to(jet, (4, *where.shape)))
    if where.all():
        flat = np.reshape(columns, (len(columns), -1))
        return function(flat[:3], *flat[3:]).reshape(filled.shape)
    if where.any():
        flat = np.array([column[where] for column in columns])
        filled[:, where] = function(flat[:3], *flat[3:])
    return filled


def _cumulative_hazard(params: Floats, time: Floats) -> Floats:
    w = standardized(params, np.log(time))
    tail = kernels.log_tail(params[2], w, True)
    return np.array([-tail.value, tail.w * np.exp(-params[1]), tail.w * w, -tail.q])


def _integrated_hazard(params: Floats, start: Floats, time: Floats) -> Floats:
    width, total = np.log1p((time - start) / start), np.zeros((4, len(time)))
    for side in -1, 1:
        log_rate = _log_hazard(params, start * np.exp(width * (0.5 + side * 12**-0.5)))
        part = np.exp(log_rate[0]) * width / 2
        total += [part, *times_gradient(part, log_rate[1:])]
    return total


def _log_hazard(params: Floats, time: Floats) -> Floats:
    return np.vstack(_curves.log_hazard(params, time))


def _log_mean(params: Floats, _: Floats) -> Floats:
    return np.vstack(_curves.mean(params)[:2])
