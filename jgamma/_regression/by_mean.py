"""A family whose first predictor is a link of its mean."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jgamma._data import Response
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.family import Eta, Family, Wrapper
from jgamma._regression.start import Start

# Each link of a positive mean as a power, with 0 for the log.
MEAN_LINKS = {"log": 0, "identity": 1, "inverse": -1}


def by_mean(base: Family, link: str) -> Family:
    """The family by its mean, for a base whose first predictor shifts the log of its mean.

    The mean is NaN where the link does not make it positive. Any "exposure" in eta adds to its log.
    """
    return _ByMean.around(
        base, parameters=("mean", *base.parameters[1:]), links=(link, *base.links[1:])
    )


@dataclass(frozen=True, kw_only=True)
class _ByMean(Wrapper):
    def log_mean(self, eta: Eta) -> Any:
        log = eta["mean"]
        if power := MEAN_LINKS[self.links[0]]:
            log = power * namespace(log).log(log)
        return log + eta["exposure"] if "exposure" in eta else log

    def inner(self, eta: Eta) -> Eta:
        log_mean, gap = self.log_mean(eta), self.base.log_mean_gap(eta)
        return {**eta, self.base.parameters[0]: log_mean if type(gap) is int else log_mean - gap}

    def start(self, start: Start) -> None:
        """The base's start, with the mean of the values; off the log link, as a constant."""
        first, power = self.base.parameters[0], MEAN_LINKS[self.links[0]]
        exposure, found = start.known.get("exposure", 0), {}

        def project(parameter: str, values: Any) -> Floats:
            if parameter != first:
                return start.project(parameter, values)
            if power:
                found["level"] = start.average(np.exp(values - exposure)) ** power
                eta = start.project("mean", found["level"])
                # An offset can leave a negative mean.
                eta = start.project("mean", eta + max(found["level"] / 2 - eta.min(), 0))
            else:
                eta = start.project("mean", values - exposure)
            found["log"] = self.log_mean({**start.known, "mean": eta})
            return found["log"]

        self.base.start(replace(start, project=project))
        if self.base.fixed_by_model or "q" in self.parameters:  # whose mu is below the log mean
            project(first, found["log"] + np.log(start.average(start.y * np.exp(-found["log"]))))
        start.steps["mean"] = start.steps.pop(first, 1) * found.get("level", 1)

    def log_density(self, y: Any, eta: Eta) -> Any:
        return self.base.log_density(y, self.inner(eta))

    def log_zero(self, eta: Eta) -> tuple[Any, Any]:
        return self.base.log_zero(self.inner(eta))

    def information(self, eta: Eta) -> dict[str, Any]:
        information = self.base.information(self.inner(eta))
        first = information.pop(self.base.parameters[0], 1)
        return information | {"mean": first if self.links[0] == "log" else first / eta["mean"] ** 2}

    @property
    def exactly_informed(self) -> tuple[str, ...]:
        pairs = zip(self.parameters, self.base.parameters, strict=True)
        return tuple(own for own, inner in pairs if inner in self.base.exactly_informed)

    def moderations(self, sample: Response, eta: Eta) -> dict[str, Floats]:
        """The mean stays where it is. A gamma's start is then close enough as it is."""
        if self.base.exactly_informed:
            return {}
        changes = self.base.moderations(sample, self.inner(eta))
        return {name: change for name, change in changes.items() if name in self.parameters[1:]}
