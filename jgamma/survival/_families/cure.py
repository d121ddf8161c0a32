"""A mixture cure: with the probability expit(eta["cure"]), the event never comes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression import Eta, Family, Start, Wrapper, expit, log1mexp, softplus, value_of

CURE = "cure"


def with_cure(base: Family) -> Family:
    """The family of a population in which only those who are not cured follow the base."""
    return _WithCure.around(
        base,
        parameters=(*base.parameters, CURE),
        links=(*base.links, "logit"),
        may_run_off=(*base.may_run_off, CURE),
    )


@dataclass(frozen=True, kw_only=True)
class _WithCure(Wrapper):
    def start(self, start: Start) -> None:
        """As if half of the censored rows were cured."""
        is_censored = start.sample.upper == np.inf
        shares = start.shares * np.where(is_censored, 0.5, 1)
        self.base.start(replace(start, shares=shares / shares.sum()))
        cured = np.clip(start.average(is_censored) / 2, 0.02, 0.98)
        start.fit(CURE, np.log(cured / (1 - cured)))

    def log_density(self, y: Any, eta: Eta) -> Any:
        return self.base.log_density(y, eta) - softplus(eta[CURE])

    def log_upper_tail(self, y: Any, eta: Eta) -> Any:
        return _log_mixed(eta[CURE], self.base.log_upper_tail(y, eta))

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        xp, (log_cdf, log_sf) = namespace(eta[CURE]), self.base.log_tails(y, eta)
        is_early = (log_cdf := log_cdf - softplus(eta[CURE])) < -1
        early = log1mexp(xp.where(is_early, log_cdf, -1))
        return log_cdf, xp.where(is_early, early, _log_mixed(eta[CURE], log_sf))

    def log_interval(self, lower: Any, upper: Any, eta: Eta) -> Any:
        return self.base.log_interval(lower, upper, eta) - softplus(eta[CURE])

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        """The base's, times the share of the survivors who are not cured."""
        log_odds = eta[CURE] - self.base.log_tails(y, eta)[1]
        return np.where(
            log_odds < np.inf, self.base.log_hazard(y, eta) - softplus(log_odds), -np.inf
        )

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        logit = value_of(eta[CURE])
        # The base's survival is S - odds (1 - S).
        log_share = np.minimum(logit + log1mexp(log_sf) - log_sf, 0)
        return self.base.quantile(
            np.where(log_share < 0, log_sf + log1mexp(log_share), -np.inf), eta
        )

    def natural(self, eta: Eta) -> dict[str, Floats]:
        return super().natural(eta) | {CURE: expit(eta[CURE])}

    def information(self, eta: Eta) -> dict[str, Any]:
        return self.base.information(eta) | {CURE: expit(eta[CURE]) * expit(-eta[CURE])}


def _log_mixed(logit: Any, log_sf: Any) -> Any:
    """log(p + (1 - p) S)."""
    return namespace(logit).logaddexp(logit, log_sf) - softplus(logit)
