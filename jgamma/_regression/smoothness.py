"""Penalized coefficients, and the choice of each smooth's penalty by the marginal likelihood.

A smooth's coefficients b have the penalty lambda sum(roughness b^2) / 2, which is a normal prior.
The search alternates between a Newton step in all coefficients, and the lambdas at which the
quadratic expansion of the likelihood has the greatest integral. It ends where the updates of Wood
and Fasiolo (2017) do, and for normal rows that is the optimum of REML.
"""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, Self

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
from jgamma._optimize import Derivatives, Optimum, Status
from jgamma._regression.evidence import Evidence, Penalty, expansion_along
from jgamma._regression.frailty import Frailty
from jgamma._regression.laplace import Laplace
from jgamma._regression.likelihood import RegressionLikelihood
from jgamma._regression.predictors import Predictors

_MAX_ROUNDS, _UNDAMPED_ROUNDS = 60, 12
# The lambdas are settled once they move the coefficients by less than a hundredth of their errors.
_SETTLED = 1e-4
_MOST_FALL = 1e3  # of a lambda in one round, as the expansion holds only nearby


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

    def lambdas(self, penalties: Sequence[Penalty]) -> Floats:
        """The factor of each penalty."""
        return np.array(
            [self.ridge[places[0]] / roughness[0] for _, places, roughness in penalties]
        )

    def evidence(self, theta: Floats, axes: Floats, penalty: Penalty, scale: float) -> Evidence:
        """That of the expansion at theta, in which the other coordinates move along `axes`."""
        others = replace(self, ridge=self.ridge * ~np.isin(np.arange(len(theta)), penalty.places))
        return Evidence.of(others.derivatives(theta), theta, axes, penalty, scale)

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
    for done in range(_MAX_ROUNDS if penalties else 0):
        end = search(problem, tolerance=1)
        if end.status not in (Status.CONVERGED, Status.MAX_STEPS) and done > 2:
            break
        if not np.isfinite(likelihood.unpenalized(end.theta).hessian).all():
            break
        lambdas, axes = likelihood.lambdas(penalties), problem.subspace.tangents(end.theta)
        for j, penalty in enumerate(penalties):
            evidence = likelihood.evidence(end.theta, axes, penalty, scales[j])
            if evidence.precisions.any():
                best = evidence.best_lambda(lambdas[j] / _MOST_FALL)
                lambdas[j] = best if done < _UNDAMPED_ROUNDS else np.sqrt(best * lambdas[j])
                likelihood = likelihood.with_lambdas(penalties, lambdas)
        step = expansion_along(likelihood.derivatives(end.theta), axes)
        problem = replace(problem, likelihood=likelihood).at(end.theta)
        if step.decrement < _SETTLED * np.mean(likelihood.weights):
            break
        moved = problem.at(end.theta + step.newton_step)
        if likelihood.derivatives(moved.start).loss < step.loss:
            problem = moved
    return problem, search(problem)
