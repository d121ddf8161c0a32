"""The shared gamma frailty: a factor Z on the hazards of a cluster, with mean 1 and variance t.

A cluster with d events, whose cumulative hazards at Z = 1 add up to H, has the likelihood

    prod(hazards) prod(1 + j t, for j < d) (1 + t H)^(-1/t - d).

Its Z is then a gamma with the shape 1/t + d and the rate 1/t + H. Clusters that entered late are
the less frail ones. So the likelihood is divided by (1 + t E)^(-1/t), the probability that all its
members lasted until their entry, where E adds up their cumulative hazards by then (van den Berg
and Drepper 2016). Theta ends with the root of t.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy

from jgamma._data import Matrix, Response
from jgamma._inference import pytree, static
from jgamma._numerics.arrays import Floats, namespace
from jgamma._optimize import Derivatives, Indices, SparseInverse
from jgamma._regression.dual import log1mexp, value_of, variables
from jgamma._regression.family import Eta, Family, Wrapper
from jgamma._regression.groups import Grouping, Modes
from jgamma._regression.likelihood import RegressionLikelihood
from jgamma._regression.population import variance_of

FRAILTY = "frailty"
# Below this the derivatives of log(1 + x) / x cancel, and its series is exact to rounding.
_SERIES = 1e-3
# If a smaller share of the late rows begin where another ended, those are taken as ties by chance.
_LEAST_CONTINUING = 0.1


@dataclass(frozen=True, kw_only=True)
class WithFrailty(Wrapper):
    """The family of a row whose Z has the mean exp(eta["frailty"]), and perhaps a variance."""

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        log_sf = -_log1p_ratio(eta.get(variance_of(FRAILTY), 0), self._cumulative_hazard(y, eta))
        log_sf = namespace(log_sf).where(y < np.inf, log_sf, -np.inf)
        return log1mexp(log_sf), log_sf

    def log_density(self, y: Any, eta: Eta) -> Any:
        log_sf = self.base.log_tails(y, eta)[1]
        log_hazard = self.base.log_density(y, eta) - log_sf + self._log_factor(y, eta)
        return log_hazard + self.log_tails(y, eta)[1]

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        return self.base.log_hazard(y, eta) + self._log_factor(y, eta)

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        variance, log_mean = (value_of(eta.get(n, 0)) for n in (variance_of(FRAILTY), FRAILTY))
        own = log_sf * scipy.special.exprel(-variance * np.where(np.isinf(log_sf), 0, log_sf))
        return self.base.quantile(own * np.exp(-log_mean), eta)

    def landmarks(self, hazards: Floats, start: Floats, eta: Eta) -> list[Floats]:
        own = Family.landmarks(self, hazards, start, eta)
        return own + self.base.landmarks(hazards, start, eta)

    def _cumulative_hazard(self, y: Any, eta: Eta) -> Any:
        log_sf = self.base.log_tails(y, eta)[1]
        return (0 - log_sf) * namespace(eta[FRAILTY]).exp(eta[FRAILTY])

    def _log_factor(self, y: Any, eta: Eta) -> Any:
        """The log of the mean Z among those who last until y."""
        if (variance := eta.get(variance_of(FRAILTY))) is None:
            return eta[FRAILTY]
        return eta[FRAILTY] - np.log1p(variance * self._cumulative_hazard(y, eta))


def continuing_rows(response: Response, clusters: Indices) -> Any:
    """Which rows continue another of their cluster, and so are no late entry.

    If no cluster has two rows at once, each is one unit's history, perhaps with gaps. Otherwise a
    row continues one that ended just as it began.
    """
    if not (is_late := response.entry > 0).any():
        return is_late
    # Times that were computed in two ways differ by rounding.
    start, end = np.round(np.array([response.entry, response.lower]) / response.lower.max(), 9)
    rows = pd.DataFrame({"cluster": clusters, "start": start, "end": end})
    before = rows.sort_values(["start", "end"]).groupby("cluster")["end"].shift().sort_index()
    if not (before > start).any():
        return before.notna().to_numpy() & is_late
    rows["end"] = rows["end"].where(end > start)
    # A row that ended is continued by at most one other.
    first, second = (
        pd.MultiIndex.from_arrays([clusters, rows[at], rows.groupby(["cluster", at]).cumcount()])
        for at in ("start", "end")
    )
    continues = first.isin(second) & is_late
    return continues & (continues.sum() >= _LEAST_CONTINUING * is_late.sum())


@pytree
class Frailty:
    """The marginal likelihood of exact and right-censored times."""

    events: RegressionLikelihood  # whose terms add up to the events' log hazards
    tails: RegressionLikelihood  # of each exit, and then of each entry
    sums: Matrix  # takes the cumulative hazards of `tails` to each cluster's H, and then to its E
    counts: Floats  # each cluster's events
    exceeding: Floats  # for j from 0 up, how many clusters have more than j events
    clusters: int = static()
    groupings: Any = None

    @classmethod
    def of(cls, rows: RegressionLikelihood, grouping: Grouping) -> Self:
        """The likelihood of these rows, in these clusters."""
        codes, clusters = grouping.codes, grouping.levels
        (time, upper, entry, weights), predictors = rows.response, rows.predictors
        is_event, is_late = time == upper, entry > 0
        happened = Response(time, upper, time, weights * is_event)
        which = np.r_[np.flatnonzero(time > 0), np.flatnonzero(is_late)]
        times, ones = np.r_[time[time > 0], entry[is_late]], np.ones(len(which))
        lasted = Response(times, np.inf * ones, 0 * ones, ones)
        # The hazard before a row that continues another is in that other's already.
        continues = continuing_rows(rows.response, codes)[is_late]
        places = np.r_[codes[time > 0], codes[is_late] + clusters * ~continues]
        signs = np.r_[ones[len(continues) :], np.where(continues, -1, 1)] * weights[which]
        counts = np.bincount(codes, weights * is_event, clusters).round().astype(float)
        return cls(
            RegressionLikelihood.of(None, rows.family, predictors, happened),
            RegressionLikelihood.of(None, rows.family, predictors.take(which), lasted),
            Matrix(np.zeros((len(which), 0)), places[:, None], signs[:, None], 2 * clusters),
            counts,
            clusters - np.bincount(counts.astype(int)).cumsum()[:-1].astype(float),
            clusters,
            [grouping],
        )

    def total(self, theta: Any, root: Any) -> Any:
        """The log-likelihood, in JAX."""
        hazards = -self.tails.pointwise(theta) * self.sums.values[:, 0]
        sums = jnp.zeros(2 * self.clusters).at[self.sums.codes[:, 0]].add(hazards)
        of_clusters = self._of_clusters(sums[: self.clusters], sums[self.clusters :], root).sum()
        return self.events.total(theta) + of_clusters + self._of_counts(root).sum()

    def derivatives(self, theta: Floats, is_final: bool = False) -> Derivatives:
        """The loss, its gradient and its Hessian."""
        tails, sums, jacobians = self._sums(theta)
        seeds = variables({"exits": sums[0], "entries": sums[1], "root": theta[-1]}, order=2)
        clusters, counts = self._of_clusters(*seeds.values()), self._of_counts(seeds["root"])
        last = np.broadcast_to(np.eye(len(theta))[-1], jacobians[0].shape)
        in_theta = dict(zip(seeds, [*jacobians, last], strict=True))
        # But for the curvature in H and E, the derivatives are those of weighted tails.
        slopes = np.r_[clusters.first["exits"], clusters.first["entries"]]
        weighted = self.tails.assembled(tails * -(self.sums @ slopes), len(theta))
        loss, gradient, hessian = self.events.derivatives(theta)
        gradient, hessian = gradient + weighted.gradient, hessian + weighted.hessian
        for (a, b), second in clusters.second.items():
            block = in_theta[a].T @ (second[:, None] * in_theta[b])
            hessian -= block if a == b else block + block.T
        gradient[-1] -= clusters.first["root"].sum() + counts.first["root"].sum()
        hessian[-1, -1] -= counts.second["root", "root"].sum()
        return Derivatives(loss - clusters.value.sum() - counts.value.sum(), gradient, hessian)

    def modes(self, theta: Floats) -> Modes | None:
        """The log of each cluster's expected Z, in units of the root of t."""
        _, (hazards, _), (in_theta, _) = self._sums(theta)
        root = variables({"root": theta[-1]}, order=1)["root"]
        v = (np.log1p(root * root * self.counts) - np.log1p(root * root * hazards)) / root
        jacobian = in_theta * (-theta[-1] / (1 + theta[-1] ** 2 * hazards))[:, None]
        jacobian[:, -1] = v.first["root"]
        precision = scipy.sparse.diags_array(1 + theta[-1] ** 2 * self.counts, format="csr")
        inverse = SparseInverse.of(precision, [self.clusters])
        return Modes(v.value, jacobian, precision, inverse, 0 * v.value) if inverse else None

    def draws(self, theta: Floats, variance: float, rng: np.random.Generator) -> Floats:
        """A draw of each cluster's log Z, given the coefficients and t."""
        hazards = self.sums.weighted_sum(-self.tails.pointwise(theta))[: self.clusters]
        shape = 1 / variance + self.counts
        # This is a gamma's draw in logs, which a small shape cannot make underflow.
        log_draw = np.log(rng.gamma(shape + 1)) - rng.standard_exponential(len(shape)) / shape
        return log_draw - np.log(1 / variance + hazards)

    def _sums(self, theta: Floats) -> tuple[Any, Floats, Floats]:
        """The log tails as a dual; H and E; and their Jacobians in theta."""
        predictors = self.tails.predictors
        tails = self.tails.row_derivatives(predictors.eta(theta))
        jacobians = np.zeros((2 * self.clusters, len(theta)))
        for name, part in predictors.slices.items():
            jacobians[:, part] = self.sums.cross(-tails.first[name], predictors.matrices[name])
        sums = self.sums.weighted_sum(-tails.value)
        return tails, sums.reshape(2, -1), jacobians.reshape(2, self.clusters, -1)

    def _of_clusters(self, exits: Any, entries: Any, root: Any) -> Any:
        t = root * root
        return _log1p_ratio(t, entries) - (1 + t * self.counts) * _log1p_ratio(t, exits)

    def _of_counts(self, root: Any) -> Any:
        return self.exceeding * namespace(root).log1p(root * root * np.arange(len(self.exceeding)))

    def for_sampling(self) -> Self:
        """Only what `total` needs."""
        return replace(self, events=self.events.for_sampling(), groupings=None)


def _log1p_ratio(t: Any, x: Any) -> Any:
    """log(1 + t x) / t, which is x at t = 0."""
    if type(t) is int:
        return x
    xp, product = namespace(x), t * x
    is_small = ~(value_of(product) > _SERIES)
    small = xp.where(value_of(product) <= _SERIES, product, 0)
    series = 1 - small * (1 / 2 - small * (1 / 3 - small * (1 / 4 - small * (1 / 5 - small / 6))))
    return xp.where(is_small, x * series, xp.log1p(product) / xp.where(is_small, 1, t))
