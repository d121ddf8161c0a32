"""The means and restricted means of times that have random effects, or a frailty."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression import log_averages, over_nodes, value_of, with_value
from jgamma.survival._cohort import SurvivalCohort

# The survival is integrated in the log of the time since the start, by Gauss's rule between the
# times at which the cumulative hazard has these values. The error is about 1e-8.
_HAZARDS = (
    1e-9,
    1e-6,
    1e-4,
    3e-3,
    0.03,
    0.15,
    0.5,
    1.2,
    2.5,
    4.5,
    8,
    13,
    20,
    32,
    64,
    128,
    256,
    512,
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# If the last of those pieces that has a finite end adds this share, the mean is infinite.
_DIVERGES = 1e-3


@dataclass(frozen=True, eq=False)
class PopulationCohort(SurvivalCohort):
    """Each member is a mixture over its group's effects, weighted by who lasts until the start."""

    family: Any

    def simplified(self) -> Self:
        return self

    def _restricted_mean(self, time: Floats) -> tuple[Any, Floats]:
        survived = lost = 0
        for weights, eta in self.family.nodes(self.eta, time + self.start):
            log_share, cohort = self._given_effects(eta)
            own, shares = cohort._restricted_mean(time), weights * np.exp(log_share)
            survived = survived + over_nodes(shares * own[0])
            lost += over_nodes(value_of(shares) * own[1])
        return survived, np.asarray(lost)

    @functools.cached_property
    def _log_conditional_mean(self) -> Any:
        def logs(eta: Any) -> list[Any]:
            log_share, cohort = self._given_effects(eta)
            return [log_share + cohort._log_conditional_mean]

        return log_averages(self.family.nodes(self.eta, self.start), logs)[0]

    def _given_effects(self, eta: Any) -> tuple[Any, SurvivalCohort]:
        """The log of the factor by which the start changes each node's weight, and its cohort."""
        cohort = SurvivalCohort(self.family.base, eta, self.start, None, self.total)
        return cohort._log_sf_at_start - self._log_sf_at_start, cohort


@dataclass(frozen=True, eq=False)
class QuadratureCohort(SurvivalCohort):
    """For any family that has its survival and its quantiles."""

    family: Any

    def simplified(self) -> Self:
        return self

    def _restricted_mean(self, time: Floats) -> tuple[Any, Floats]:
        span = np.maximum(time - self.start, 0)
        survived, lost = map(sum, zip(*self._pieces(span), strict=True))
        # Beyond the last piece, all the time is lost.
        return survived, np.where(
            lost < span / 2,
            np.maximum(lost, span - value_of(survived) - 1e-6 * span),
            span - value_of(survived),
        )

    @functools.cached_property
    def _log_conditional_mean(self) -> Any:
        total, last = self.start, np.zeros(())
        for survived, _ in self._pieces(np.inf):
            total, last = total + survived, np.where(survived > 0, value_of(survived), last)
        log = np.log(total)
        return with_value(log, np.where(last > _DIVERGES * value_of(total), np.inf, value_of(log)))

    def _pieces(self, span: Any) -> Iterator[tuple[Any, Floats]]:
        """The time survived, and that lost, in each piece of this span after the start."""
        waits = [self._member_quantile(np.array(-hazard)) - self.start for hazard in _HAZARDS]
        waits = list(
            np.fmax.accumulate(np.nan_to_num(np.minimum(waits, np.array(span, ndmin=4)), posinf=0))
        )
        waits[:0] = [waits[0] * np.exp(-log) for log in (24, 16, 8)]
        yield waits[0], 0 * waits[0]
        for low, high in itertools.pairwise(np.log(np.maximum(waits, np.finfo(float).tiny))):
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                wait = np.exp(low + (high - low) * (1 + node) / 2)
                log_sf, length = self._log_sf(self.start + wait), wait * (high - low) * weight / 2
                yield length * np.exp(log_sf), length * -np.expm1(value_of(log_sf))
