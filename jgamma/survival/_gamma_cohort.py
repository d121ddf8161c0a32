"""The means and restricted means of a generalized gamma, in closed form."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression import FAMILIES, GeneralizedGamma, value_of
from jgamma.survival._cohort import BRIEF, SurvivalCohort
from jgamma.survival._partial_mean import HEAVY, heavy_partial_mean, size_biased


@dataclass(frozen=True, eq=False)
class GammaCohort(SurvivalCohort):
    """It does not discount."""

    family: GeneralizedGamma

    def _restricted_mean(self, time: Floats) -> tuple[Any, Floats]:
        """Each member's expected time between s and t that is survived, and that is lost.

        With P = S(t) / S(s) and M = E[T; T <= t | T > s], they are ``(t - s) P + M - s (1 - P)``
        and ``t (1 - P) - M``. They add up to t - s, but either may be below the other's rounding.
        """
        span, log_sf = np.maximum(time - self.start, 0), self._log_sf(time)
        failure, partial = -np.expm1(log_sf), self._partial_mean(time)
        survived = span * np.exp(log_sf) + (partial - self.start * failure)
        lost = value_of(time * failure - partial)
        if (
            self.start.any()
            and (is_brief := (span > 0) & (self._is_imminent | (span < BRIEF * self.start))).any()
        ):
            hazard = np.exp(self._log_hazard_at_start)  # which is taken as constant
            wait = np.where(hazard * span > 0, -np.expm1(-hazard * span) / hazard, span)
            survived = np.where(is_brief, wait, survived)
            lost = np.where(is_brief, span - value_of(wait), lost)
        return survived, lost

    def _partial_mean(self, time: Floats) -> Any:
        """E[T; T <= t | T > s], in which a T beyond t counts as 0."""
        _, log_sigma, q = self.family.unpack(self.eta)
        is_heavy, result = np.exp(log_sigma) * q < HEAVY, np.zeros(())
        if not np.all(is_heavy):  # it is E[T | T > s] P[T* <= t | T* > s]
            share = -np.expm1(self._size_biased._log_sf(time))
            result = np.where(share == 0, 0, np.exp(self._log_conditional_mean) * share)
        if np.any(is_heavy):
            # So heavy a tail has most of the first term near t, so the difference does not cancel.
            late, early = (heavy_partial_mean(self.family, self.eta, t) for t in (time, self.start))
            result = np.where(is_heavy, (late - early) * np.exp(-self._log_sf_at_start), result)
        return np.where(time > self.start, result, 0)

    @functools.cached_property
    def _size_biased(self) -> Self:
        """T*, whose density is t f(t) / E[T]."""
        general: Any = FAMILIES["gengamma"]
        return replace(self, family=general, eta=size_biased(*self.family.unpack(self.eta)))

    @functools.cached_property
    def _log_conditional_mean(self) -> Any:
        """Log E[T | T > s], which is the log of E[T] S*(s) / S(s)."""
        log_mean = self.family.log_mean(self.eta)
        if not self.start.any():
            return log_mean
        early = log_mean + self._size_biased._log_sf_at_start - self._log_sf_at_start
        # For a late start H and H* would cancel. Since S = f / h and f* / f = s / E[T], the mean is
        # also s h(s) / h*(s).
        late = (
            self._log_hazard_at_start - self._size_biased._log_hazard_at_start + np.log(self.start)
        )
        return np.where(
            np.isinf(log_mean), log_mean, np.where(self._log_sf_at_start < -1, late, early)
        )
