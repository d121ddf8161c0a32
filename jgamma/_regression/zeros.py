"""A family with a mass of its own at zero: a hurdle, or extra zeros among counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.dual import log1mexp, value_of
from jgamma._regression.family import Eta, Family, Wrapper
from jgamma._regression.start import Start

# Below this log of a rate, the probability of an event equals the rate to within rounding.
_RARE = -37.0


def with_zeros(base: Family, parameter: str, has_rate: bool = False) -> Family:
    """The family with the further parameter "zero" or "inflation", each the logit of a probability.

    Under "zero", a hurdle, that is the probability of a zero, and the other values are the base's
    positive ones. If it `has_rate`, the predictor is minus the log of a rate of events instead, and
    the probability is exp(-rate). Under "inflation" a row is 0 with that probability, and
    otherwise from the base, which has zeros too.
    """
    return _WithZeros.around(
        base,
        parameters=(*base.parameters, parameter),
        links=(*base.links, "logit"),
        may_run_off=(*base.may_run_off, parameter),
        has_rate=has_rate,
    )


@dataclass(frozen=True, kw_only=True)
class _WithZeros(Wrapper):
    """Above 0, its density and its upper tail are the base's times a factor."""

    has_rate: bool

    @property
    def zeros(self) -> str:
        return self.parameters[-1]

    @property
    def is_unbounded(self) -> bool:
        return self.base.is_unbounded

    def boundary_distance(self, eta: Eta) -> Any:
        return self.base.boundary_distance(self.inner(eta))

    def start(self, start: Start) -> None:
        is_zero, is_hurdle = start.sample.upper == 0, self.zeros == "zero"
        self.base.start(start.without(is_zero & is_hurdle))
        # A row that entered late was known to be positive.
        fraction = start.without(start.sample.entry > 0).average(is_zero)
        fraction = np.clip(np.nan_to_num(fraction) * (1 if is_hurdle else 0.5), 1e-6, 1 - 1e-6)
        logit = np.log(fraction) - np.log1p(-fraction)
        start.fit(self.zeros, -np.log(-np.log(fraction)) if self.has_rate else logit)

    def log_zero(self, eta: Eta) -> tuple[Any, Any]:
        zero, rest = self._log_probabilities(eta)
        if self.zeros == "zero":
            return zero, rest
        base_zero, base_rest = self.base.log_zero(eta)
        return namespace(zero).logaddexp(zero, rest + base_zero), rest + base_rest

    def log_density(self, y: Any, eta: Eta) -> Any:
        """The log-density of a positive y."""
        return self._log_factor(eta) + self.base.log_density(y, eta)

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        xp, log_sf = namespace(eta[self.zeros]), self.base.log_tails(y, eta)[1]
        log_sf = xp.where(y < 0, 0, self._log_factor(eta) + log_sf)
        return xp.where(y < 0, -np.inf, log1mexp(xp.where(y < 0, -1, log_sf))), log_sf

    def log_interval(self, lower: Any, upper: Any, eta: Eta) -> Any:
        """The log-probability of an interval that starts at 0 or above."""
        return self._log_factor(eta) + self.base.log_interval(lower, upper, eta)

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        """It is infinite at 0, where the CDF jumps."""
        return np.where(y > 0, self.base.log_hazard(y, eta), np.inf)

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        eta = {name: value_of(x) for name, x in eta.items()}
        positive = self.base.quantile(np.minimum(log_sf - self._log_factor(eta), 0), eta)
        return np.where(
            log_sf >= self.log_zero(eta)[1], 0 * np.exp(self._log_factor(eta)), positive
        )

    def log_mean(self, eta: Eta) -> Any:
        return self._log_factor(eta) + self.base.log_mean(eta)

    def limited_mean(self, limit: Floats, eta: Eta) -> Any:
        """For a limit of 0 or more."""
        return np.exp(self._log_factor(eta)) * self.base.limited_mean(limit, eta)

    def natural(self, eta: Eta) -> dict[str, Floats]:
        return super().natural(eta) | {self.zeros: np.exp(self._log_probabilities(eta)[0])}

    def information(self, eta: Eta) -> dict[str, Any]:
        zero, rest = self._log_probabilities(eta)
        information = np.exp(zero - rest - 2 * eta["zero"] if self.has_rate else zero + rest)
        return self.base.information(eta) | {self.zeros: information}

    @property
    def exactly_informed(self) -> tuple[str, ...]:
        if self.zeros != "zero":
            return ()
        return ("zero",) if self.support == "count" else (*self.base.exactly_informed, "zero")

    def _log_probabilities(self, eta: Eta) -> tuple[Any, Any]:
        """The logs of the parameter's probability, and of its complement."""
        xp, x = namespace(eta[self.zeros]), eta[self.zeros]
        if not self.has_rate:
            return -xp.logaddexp(0, -x), -xp.logaddexp(0, x)
        is_rare = -x < _RARE
        return -xp.exp(-x), xp.where(is_rare, -x, log1mexp(-xp.exp(xp.where(is_rare, 0, -x))))

    def _log_factor(self, eta: Eta) -> Any:
        rest = self._log_probabilities(eta)[1]
        is_truncated = self.zeros == "zero" and self.support == "count"
        return rest - self.base.log_zero(eta)[1] if is_truncated else rest
