"""A regression's default standard errors, which allow for the dispersion of its scores."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from jgamma._inference import Covariance, Dispersion, Problem, are_frequencies
from jgamma._numerics.arrays import Floats
from jgamma._regression import HurdleLikelihood, RegressionLikelihood

# With less than this fraction of one row's information, P[zero] has run to 0 or 1.
_SEPARATED = 1e-2


class StandardErrors(NamedTuple):
    """The standard errors of some predictions, and their degrees of freedom."""

    stderr: Floats
    df: Any


class ScoreStatistics(NamedTuple):
    """The information and the dispersion of the positive part's scores, at the estimates."""

    information: Floats
    ratios: Floats  # for each predictor, its scores' mean square over what the family expects
    dispersion: Dispersion  # of the first predictor

    @classmethod
    def of(cls, problem: Problem, theta: Floats) -> "ScoreStatistics":
        """The statistics at theta. Any part of the problem for zeros is ignored."""
        likelihood = positive_part(problem)
        theta, weights = theta[: likelihood.slices[-1].stop], likelihood.weights
        information, ratios = likelihood.score_dispersions(theta)
        count = float(weights.sum() if are_frequencies(weights) else len(weights))
        df = count - sum(name not in problem.fixed for name in problem.names[likelihood.slices[0]])
        q = likelihood.family.unstacked_params(likelihood.matrices, theta, likelihood.offsets)[2]
        events = count * np.average(likelihood.response.upper < np.inf, weights=weights)
        typical_q = np.sqrt(np.average(q**2, weights=weights))
        # A misfit moves a survival fit's tests away from survreg's, so it takes strong evidence.
        dispersion = Dispersion.of(ratios[0], count, df, typical_q, events, evidence=3)
        return cls(information, ratios, dispersion)


def positive_part(problem: Problem) -> RegressionLikelihood:
    """The likelihood of a regression's problem, without that of any zeros."""
    likelihood = getattr(problem.likelihood, "positive", problem.likelihood)
    assert isinstance(likelihood, RegressionLikelihood)
    return likelihood


def inverse_information(problem: Problem, theta: Floats, information: Floats) -> Covariance:
    """The model-based covariance of theta, given the information of the positive part.

    It is unknown in any direction in which the likelihood of the zeros has no maximum.
    """
    size, axes = len(information), problem.subspace.axes
    free = axes[:size, axes[:size].any(axis=0)]
    positive = free @ np.linalg.solve(free.T @ information @ free, free.T)
    if not isinstance(problem.likelihood, HurdleLikelihood):
        return Covariance.of(positive)
    ((matrix, weights),) = problem.likelihood.zeros.predictors(theta[size:])
    free = scipy.linalg.orth(axes[size:]) if axes[size:].any() else axes[size:, :0]
    values, vectors = np.linalg.eigh(free.T @ ((matrix.T * weights) @ matrix) @ free)
    roots = free @ vectors / np.sqrt(np.maximum(values, 1e-14 * values.max(initial=1e-100)))
    is_known = values > _SEPARATED * np.quantile(problem.likelihood.zeros.counts, 0.1)
    zeros = roots[:, is_known] @ roots[:, is_known].T
    unknown = np.pad(roots[:, ~is_known], [(size, 0), (0, 0)])
    return Covariance(scipy.linalg.block_diag(positive, zeros), unknown)


def scaled_by_dispersion(
    cov: Covariance, slices: Sequence[slice], statistics: ScoreStatistics, scale: float
) -> Covariance:
    """The covariance with the first predictor's, given sigma and q, multiplied by `scale`.

    The covariance of sigma and q is multiplied by the dispersion of their own scores, but never by
    less than 1, as that estimate is noisy. The covariance of any zeros' part is unchanged.
    """
    size, matrix = len(statistics.information), cov.matrix.copy()
    positive, rest = matrix[:size, :size], slice(slices[0].stop, size)
    dispersion = statistics.dispersion
    factors = np.maximum(statistics.ratios[1:], 1) * dispersion.nobs / dispersion.df
    roots = np.sqrt(factors).repeat([s.stop - s.start for s in slices[1 : len(factors) + 1]])
    regression = positive[:, rest] @ np.linalg.pinv(positive[rest, rest], 1e-12, hermitian=True)
    conditional = positive - regression @ positive[rest]
    inflated = regression * roots
    positive[:] = scale * conditional + inflated @ positive[rest, rest] @ inflated.T
    return cov._replace(matrix=matrix)
