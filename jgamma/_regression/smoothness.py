"""Penalized coefficients, and the choice of each smooth's penalty by the marginal likelihood.

A smooth's coefficients b have the penalty lambda sum(roughness b^2) / 2, which is a normal prior.
The search alternates between a Newton step in all coefficients, and the lambdas at which the
quadratic expansion of the likelihood has the greatest integral. It ends where the updates of Wood
and Fasiolo (2017) do, and for normal rows that is the optimum of REML.
"""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jgamma._inference import (
    Likelihood,
    PredictorScores,
    Problem,
    Transform,
    pytree,
    search,
    static,
)
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Indices, Optimum, Status, quadratic
from jgamma._regression.frailty import Frailty
from jgamma._regression.laplace import Laplace
from jgamma._regression.likelihood import RegressionLikelihood
from jgamma._regression.predictors import Predictors

_MAX_ROUNDS, _UNDAMPED_ROUNDS = 60, 12
# The lambdas are settled once they move the coefficients by less than a hundredth of their errors.
_SETTLED = 1e-4
# A lambda of this many times the data's greatest precision leaves a straight line.
_STRAIGHT = 1e5
_MOST_FALL = 1e3  # of a lambda in one round, as the expansion holds only nearby


class Penalty(NamedTuple):
    """The penalized coefficients of one smooth."""

    parameter: str
    places: Indices
    roughness: Floats


@pytree
class PenalizedLikelihood(Likelihood):
    """The likelihood of rows, with any random effects integrated out, and a ridge penalty."""

    transform: Transform
    rows: RegressionLikelihood  # in which every random effect is 0
    marginal: Laplace | Frailty | None = static()
    ridge: Floats  # the precision of each coordinate's prior
    # The last theta and its derivatives, which a search after a change of the ridge starts with.
    _last: list[Any] = field(default_factory=list, metadata={"static": True})
    method = "host"

    @property
    def weights(self) -> Floats:
        return self.rows.weights

    @property
    def predictors(self) -> Predictors:
        """Those of `rows`."""
        return self.rows.predictors

    @property
    def is_unbounded(self) -> bool:
        return self.rows.is_unbounded

    @property
    def precision(self) -> float:
        return 1e-11 if isinstance(self.marginal, Laplace) else self.rows.precision

    def pointwise(self, theta: Any) -> Any:
        raise NotImplementedError("the rows of a group have one term together")

    def penalty(self, theta: Any) -> Any:
        return self.ridge @ theta**2 / 2

    def boundary_distance(self, theta: Floats) -> float:
        return self.rows.boundary_distance(theta)

    def derivatives(self, theta: Floats) -> Derivatives:
        return self.penalized(theta, self.unpenalized(theta))

    def unpenalized(self, theta: Floats) -> Derivatives:
        """The derivatives without the penalty."""
        last = self._last[:]
        if not (last and np.array_equal(last[0], theta)):
            self._last[:] = last = [theta, (self.marginal or self.rows).derivatives(theta)]
        return last[1]

    def penalized(self, theta: Floats, derivatives: Derivatives) -> Derivatives:
        """These derivatives, with the penalty's."""
        loss, gradient, hessian = derivatives
        return Derivatives(
            loss + self.penalty(theta), gradient + self.ridge * theta, hessian + np.diag(self.ridge)
        )

    def predictor_scores(self, theta: Floats) -> list[PredictorScores]:
        found = self.rows.predictor_scores(theta)
        return [each._replace(penalty=self.ridge[each.places]) for each in found]

    def with_lambdas(self, penalties: Sequence[Penalty], lambdas: Floats) -> Self:
        """The likelihood with these penalties."""
        ridge = np.zeros(len(self.ridge))
        for (_, places, roughness), factor in zip(penalties, lambdas, strict=True):
            ridge[places] = factor * roughness
        return replace(self, ridge=ridge)


@np.errstate(all="ignore")
def search_smoothness(
    problem: Problem, penalties: Sequence[Penalty], scales: Sequence[float]
) -> tuple[Problem, Optimum]:
    """The problem with the chosen penalties, and its optimum. It starts from those that it has.

    `scales` has the dispersion of each smooth's scores, by which the data count for less.
    """
    likelihood: Any = problem.likelihood
    lambdas = np.array([likelihood.ridge[p.places[0]] / p.roughness[0] for p in penalties])
    for done in range(_MAX_ROUNDS if penalties else 0):
        end = search(problem, tolerance=1)
        if end.status not in (Status.CONVERGED, Status.MAX_STEPS) and done > 2:
            break
        derivatives, axes = likelihood.unpenalized(end.theta), problem.subspace.tangents(end.theta)
        if not np.isfinite(derivatives.hessian).all():
            break
        before = lambdas.copy()
        for j, penalty in enumerate(penalties):
            others = likelihood.with_lambdas(penalties, lambdas * (np.arange(len(lambdas)) != j))
            evidence = smooth_evidence(
                others.penalized(end.theta, derivatives), end.theta, axes, penalty
            )
            best = _best_lambda(evidence, scales[j], lambdas[j])
            lambdas[j] = best if done < _UNDAMPED_ROUNDS else np.sqrt(best * before[j])
        likelihood = likelihood.with_lambdas(penalties, lambdas)
        step = _expansion(likelihood.penalized(end.theta, derivatives), axes)
        problem = replace(problem, likelihood=likelihood).at(end.theta)
        if step.decrement < _SETTLED * np.mean(likelihood.weights):
            break
        moved = problem.at(end.theta + step.newton_step)
        if likelihood.derivatives(moved.start).loss < step.loss:
            problem = moved
    return problem, search(problem)


class Evidence(NamedTuple):
    """What the data say of a smooth's coefficients, with all others integrated out.

    In ``b = basis @ c`` the penalty is lambda |c|^2 / 2, and the log-likelihood is the sum of
    ``pulls c - precisions c^2 / 2``.
    """

    basis: Floats
    precisions: Floats
    pulls: Floats
    slopes: Floats  # of the pulls, in the coordinates that are not integrated out


def smooth_evidence(
    derivatives: Derivatives, theta: Floats, axes: Floats, penalty: Penalty
) -> Evidence:
    """The evidence, from derivatives without this smooth's penalty. The others move along `axes`."""
    (_, gradient, hessian), (_, places, roughness) = derivatives, penalty
    root = _expansion(derivatives, axes[:, ~axes[places].any(axis=0)]).cov_root
    at_zero, across = gradient - hessian[:, places] @ theta[places], hessian[places] @ root
    precision = hessian[np.ix_(places, places)] - across @ across.T
    slopes = across @ (root.T @ hessian) - hessian[places]
    values, vectors = np.linalg.eigh(precision / np.sqrt(np.outer(roughness, roughness)))
    basis, is_informed = vectors / np.sqrt(roughness)[:, None], values > 1e-15 * values.max(initial=0)
    pulls = (across @ (at_zero @ root) - at_zero[places]) @ basis
    return Evidence(basis, values * is_informed, pulls * is_informed, (basis * is_informed).T @ slopes)


def _expansion(derivatives: Derivatives, axes: Floats) -> Any:
    loss, gradient, hessian = derivatives
    along = Derivatives(loss, gradient @ axes, axes.T @ hessian @ axes)
    return quadratic(np.zeros(len(axes)), along, np.finfo(float).eps, axes)


def _best_lambda(evidence: Evidence, scale: float, current: float) -> float:
    """The lambda of the highest marginal likelihood, of which there can be several maxima."""
    _, precisions, pulls, _ = evidence
    if not precisions.any():
        return current

    def loss(log: Any) -> Any:
        factor = np.exp(log)[..., None]
        return (np.log1p(precisions / factor) - pulls**2 / scale / (precisions + factor)).sum(-1)

    top = np.log(_STRAIGHT * precisions.max())
    least = min(current / _MOST_FALL, 1e-3 * precisions.max())
    grid = np.linspace(np.log(max(least, 1e-4 * precisions[precisions > 0].min())), top, 200)
    for _ in range(3):
        best = loss(grid).argmin()
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 41)
    return float(np.exp(grid[20]))
