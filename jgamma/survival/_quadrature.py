"""The means and restricted means of any family, by quadrature of its survival."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression import (
    Family,
    GeneralizedGamma,
    Population,
    log_averages,
    over_nodes,
    value_of,
    with_value,
)
from jgamma.survival._cohort import SurvivalCohort
from jgamma.survival._gamma_cohort import GammaCohort

# The survival is integrated in the log of the time since the start, by Gauss's rule between the
# times at which a cumulative hazard has these values. The error is about 1e-8.
_HAZARDS = np.r_[
    1e-9, 1e-6, 1e-4, 3e-3, 0.03, 0.15, 0.5, 1.2, 2.5, 4.5, 8, 13, 20, 2 ** np.r_[5:10]
]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_BATCH = 2**15  # the most pairs of a node and a value that are computed together
_LATEST = 1e290  # which leaves room for a length times a derivative


def cohort_type(family: Family, discount: float) -> type[SurvivalCohort]:
    """The class that makes this family's predictions."""
    if isinstance(family, Population):
        return PopulationCohort
    return (
        GammaCohort if isinstance(family, GeneralizedGamma) and not discount else QuadratureCohort
    )


@dataclass(frozen=True, eq=False)
class QuadratureCohort(SurvivalCohort):
    """For any family that has its survival and its `landmarks`."""

    def _restricted_mean(self, time: Floats) -> tuple[Any, Floats]:
        span = np.maximum(time - self.start, 0)
        survived, lost = self._integrals(np.minimum(self._waits(np.inf), span))
        # The smaller of the two parts has the more accurate quadrature.
        whole = np.exp(-self.discount * self.start) * self._discounted(span)
        kept = np.where(is_kept := lost < whole / 2, whole - lost, value_of(survived))
        return with_value(survived, kept), np.where(is_kept, lost, whole - kept)

    @functools.cached_property
    def _log_conditional_mean(self) -> Any:
        """Beyond the last landmark T, the survival is taken to fall as a power of the time."""
        waits = self._waits(0)
        waits = np.maximum.accumulate(np.where(waits < _LATEST, waits, 0))
        last = self.start + waits[-1]
        power = np.exp(self._member_log_hazard(last) + np.log(last))
        rest = np.exp(self._log_sf(last) + np.log(last)) / (power - 1)
        log = np.log(self.start + self._integrals(waits)[0] + np.where(rest > 0, rest, 0))
        never = self.family.log_tails(np.array(np.inf), self.eta)[1]
        return np.where((power <= 1) | (never > -np.inf), np.inf, log)

    def _waits(self, extra: float) -> Floats:
        """The landmarks and an `extra` one, less the start, in order along a new first axis."""
        eta = {name: value_of(x) for name, x in self.eta.items()}
        shape = np.broadcast_shapes(self.start.shape, *map(np.shape, eta.values()))
        hazards = _HAZARDS.reshape(-1, *[1] * len(shape))
        waits = [time - self.start for time in self.family.landmarks(hazards, self.start, eta)]
        waits += [hazards / self.discount] if self.discount else []
        waits = [np.broadcast_to(x, (len(x), *shape)) for x in (*waits, np.array([[extra]]))]
        return np.sort(np.maximum(np.concatenate(waits), 0), axis=0)

    def _integrals(self, waits: Floats) -> tuple[Any, Floats]:
        """The discounted time that is survived, and that is lost, up to the last of these waits."""
        lows, shape = np.concatenate([0 * waits[:1], waits[:-1]]), waits.shape[1:]
        panels = np.flatnonzero((lows != waits).reshape(len(waits), -1).any(axis=1))
        survived, lost = np.zeros(shape), np.zeros(shape)
        step = max(_BATCH // (len(_NODES) * lost.size or 1), 1)
        for batch in (panels[i : i + step] for i in range(0, len(panels), step)):
            wait, lengths = _gauss_in_logs(lows[batch], waits[batch])
            lengths *= np.exp(-self.discount * (self.start + wait))
            log_sf = self._log_sf(self.start + wait)
            # Where the survival is level, a panel may be very wide. Its own length then is exact.
            exact = np.exp(-self.discount * (self.start + lows[batch]))
            exact *= self._discounted(waits[batch] - lows[batch])
            is_level = (np.ptp(value_of(log_sf), axis=0) < 0.1) & (exact > 0)
            lengths *= np.where(is_level, exact / lengths.sum(axis=0), 1)
            survived = survived + over_nodes(over_nodes(lengths * np.exp(log_sf)))
            lost -= (lengths * np.expm1(value_of(log_sf))).sum(axis=(0, 1))
        return survived, lost


def _gauss_in_logs(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights, on a new first axis. A panel that starts at 0 has no logs taken."""
    nodes, weights = (x.reshape(-1, *[1] * low.ndim) / 2 for x in (1 + _NODES, _WEIGHTS))
    width = np.log1p((high - low) / low)
    at = np.where(low > 0, low * np.exp(width * nodes), high * nodes)
    return at, weights * np.where(low > 0, width * at, high)


@dataclass(frozen=True, eq=False)
class PopulationCohort(SurvivalCohort):
    """Each member is a mixture over its group's effects, weighted by who lasts until the start."""

    family: Population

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
        base, start = self.family.base, self.start[None]
        cohort = cohort_type(base, self.discount)(base, eta, start, None, self.total, self.discount)
        return cohort._log_sf_at_start - self._log_sf_at_start, cohort
