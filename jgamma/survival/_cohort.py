"""The predictions for times T to an event, each known to exceed a start s.

S is the survival, h the hazard and H the cumulative hazard.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from jgamma._formula_fit import Cohort, Prediction, row_codes
from jgamma._numerics.arrays import Floats
from jgamma._regression import GeneralizedGamma, log1mexp, value_of, with_value

# If H(t) - H(s) is less than the first fraction of H(s), the difference would cancel. If t - s is
# less than the second of s, two-point Gauss quadrature of the hazard is then exact to rounding.
_NARROW, _SHORT = 2e-3, 0.01
# Over less than this fraction of s, the hazard is taken as constant. That loses no more digits than
# subtracting s from a mean would.
BRIEF = 1e-7
# Minus the log of a risk of about 1 in 1,000. Below that risk, `_risk_link` is no longer the log.
_RARE = 7.0
# A bin of mu is this fraction of the distance over which the survival changes. The two points that
# replace a bin's members then miss their average survival by about 1e-6.
_BIN = 1 / 8


@dataclass(frozen=True, eq=False)
class SurvivalCohort(Cohort):
    """A cohort whose survival is the weighted average of its members' S(t) / S(s)."""

    discount: float = 0.0  # the continuous rate at which `rmst` discounts

    def cured(self, _: Floats) -> Prediction:
        """The share that never has the event."""
        log = self.log_average(self._log_sf(np.array(np.inf)))
        return Prediction(log - log1mexp(log), scipy.special.expit, log)

    def cumulative_hazard(self, time: Floats) -> Prediction:
        """Minus the log of the survival."""
        log = np.log(0 - self.log_average(self._log_sf(time)))
        return _risk_link(log, np.exp, log)

    def survival(self, time: Floats) -> Prediction:
        """The survival, under the link of its cumulative hazard."""
        log = self.log_average(self._log_sf(time))
        return _risk_link(np.log(0 - log), lambda x: np.exp(-np.exp(x)), log)

    def hazard(self, time: Floats) -> Prediction:
        """The hazard. Its link is applied to the hazard times the time, which has no unit."""
        log, log_time = self._log_hazard(time), np.log(np.where(time > 0, time, 1))
        return _risk_link(log + log_time, lambda x: np.exp(x - log_time), log)

    def quantile(self, p: Floats) -> Prediction:
        """The time at which the survival is 1 - p. Its link is the log of the wait for that."""
        start = self.start if self.weights is None else self.start.min()
        found = _time_after(start, np.log(self._quantile(p) - start))
        return found._replace(poles=(self.cured(p).log,))

    def mean(self, _: Floats) -> Prediction:
        """The mean. Its link is the log of the part after the start."""
        log = self._log_conditional_mean
        if self.start.any():
            # If the event is imminent that difference cancels, and the wait is 1 / h(s).
            wait = np.where(
                self._is_imminent, -self._log_hazard_at_start, np.log(np.exp(log) - self.start)
            )
            log = np.where(np.isinf(log), log, wait)
        found = _time_after(self.average(self.start), self.log_average(log))
        if (weight := self.family.tail_weight(self.eta)) is None:
            return found
        return found._replace(poles=(self.average(weight + 0 * self.start),))

    def rmst(self, time: Floats) -> Prediction:
        """The restricted mean, under `_risk_link` of -log(the fraction of time survived)."""
        survived, lost = map(self.average, self._restricted_mean(time))
        kept, lost = np.maximum(value_of(survived), 0), np.maximum(lost, 0)
        time, start = self._discounted(time), self._discounted(self.start)
        # The time up to the start, in two equal forms: each keeps its digits where it is used.
        before = time - self.average(np.maximum(time - start, 0))
        before = np.where(kept > lost, before, self.average(np.minimum(time, start)))
        minus_log = with_value(-np.log(survived), np.where(lost > 0, np.log1p(lost / kept), 0))
        return _risk_link(
            np.log(minus_log),
            lambda x: np.minimum(before + (kept + lost) * np.exp(-np.exp(x)), time),
            np.log(before + with_value(survived, kept)),
        )

    def simplified(self) -> Self:
        """Two members for each bin of mu, which match its mean and variance, if that halves them.

        A bin's members differ only in mu, and each draw has its own bins.
        """
        assert self.weights is not None
        base = self.family.unwrapped(self.eta)[0]
        q = base.unpack(self.eta)[2] if isinstance(base, GeneralizedGamma) else 1
        sharpness = np.sqrt(base.information(self.eta).get("mu", 1)) * np.maximum(abs(q), 1)
        others = (x for name, x in self.eta.items() if name != "mu")
        mu, sharpness, weights, *alike = (
            x[:, 0]
            for x in np.broadcast_arrays(
                self.eta["mu"], sharpness, self.weights, self.start, *others
            )
        )
        codes = row_codes([x[:, draw].round(12) for x in alike for draw in (0, -1)])
        _, firsts, kinds = np.unique(codes, True, True)
        places = (mu - mu.min(axis=0)) * np.maximum(sharpness, 1)
        bins, draws = np.floor(places.max() / _BIN) + 1, mu.shape[1]
        if not 4 * bins * len(firsts) < len(mu):
            return self
        cells = (kinds[:, None] * int(bins) + (places / _BIN).astype(int)) * draws + np.arange(
            draws
        )
        owners, least = firsts.repeat(int(bins)), mu.min(axis=0)
        mass, first, second = (
            np.bincount(
                cells.ravel(), (weights * (mu - least) ** k).ravel(), len(owners) * draws
            ).reshape(-1, 1, draws)
            for k in range(3)
        )
        centre, square = (moment / np.where(mass > 0, mass, 1) for moment in (first, second))
        sd, both = np.sqrt(np.maximum(square - centre**2, 0)), np.tile(owners, 2)
        eta = {name: x[both] if len(x) > 1 else x for name, x in self.eta.items()}
        eta["mu"] = least + np.concatenate([centre - sd, centre + sd])
        return replace(self, eta=eta, start=self.start[both], weights=np.tile(mass / 2, (2, 1, 1)))

    def _log_sf(self, time: Floats) -> Any:
        """H(s) - H(t), or 0 if t <= s."""
        log_sf, at_start = super()._log_sf(time), self._log_sf_at_start
        if not self.start.any():
            return log_sf
        log_sf = np.where(is_later := time > self.start, log_sf - at_start, 0)
        is_short = is_later & (time < (1 + _SHORT) * self.start)
        if (is_narrow := is_short & ~(log_sf <= _NARROW * at_start)).any():
            width = np.log1p((time - self.start) / self.start)  # the integral is of t h(t) in log t
            nodes = (self.start * np.exp(width * (0.5 + side * 12**-0.5)) for side in (-1, 1))
            total = sum(np.exp(self.family.log_hazard(t, self.eta) + np.log(t)) for t in nodes)
            log_sf = np.where(is_narrow, total * (-width / 2), log_sf)
        return np.where(log_sf > 0, 0, log_sf)  # by rounding, where the events have died out

    def _member_log_hazard(self, time: Floats) -> Any:
        return np.where(time >= self.start, super()._member_log_hazard(time), -np.inf)

    def _member_quantile(self, log_sf: Floats) -> Floats:
        time = super()._member_quantile(log_sf + value_of(self._log_sf_at_start))
        return np.where(log_sf == 0, self.start, np.maximum(time, self.start))

    def _restricted_mean(self, time: Floats) -> tuple[Any, Floats]:
        """Each member's expected time between s and t that is survived, and that is lost."""
        raise NotImplementedError

    @functools.cached_property
    def _log_conditional_mean(self) -> Any:
        """Log E[T | T > s]."""
        raise NotImplementedError

    def _discounted(self, time: Floats) -> Floats:
        """The present value of the time from 0 until this."""
        return -np.expm1(-self.discount * time) / self.discount if self.discount else time

    @functools.cached_property
    def _log_sf_at_start(self) -> Any:
        return self.family.log_tails(self.start, self.eta)[1]

    @functools.cached_property
    def _log_hazard_at_start(self) -> Any:
        return self.family.log_hazard(self.start, self.eta)

    @property
    def _is_imminent(self) -> Any:
        """Where the expected wait, 1 / h(s), is a tiny fraction of s."""
        return value_of(self._log_hazard_at_start) + np.log(self.start) > -np.log(BRIEF)


def _time_after(start: Floats, log_wait: Any) -> Prediction:
    return Prediction(log_wait, lambda x: start + np.exp(x), np.logaddexp(np.log(start), log_wait))


def _risk_link(log_risk: Any, from_log: Callable[[Floats], Floats], log: Any) -> Prediction:
    """The log of a risk, which for a tiny risk joins smoothly to a multiple of -log(-log(risk)).

    For q < 0, the log of an early risk is itself exponential in q. An interval that was symmetric
    in it would widen as the risk vanishes, until it held every value.
    """

    def inverse_link(x: Floats) -> Floats:
        return from_log(np.where(x < -_RARE, -_RARE * np.exp(-x / _RARE - 1), x))

    deep = -_RARE * (1 + np.log(-log_risk / _RARE))
    return Prediction(np.where(log_risk < -_RARE, deep, log_risk), inverse_link, log)
