"""A regression's default errors, which allow for what its residuals show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from jgamma._inference import Covariance, Dispersion, Problem, are_frequencies
from jgamma._numerics.arrays import Floats
from jgamma._regression import Regression, WithZeros

# With less information than this share of one row's, a chance of a zero has run to 0 or to 1.
_SEPARATED = 1e-2


class Errors(NamedTuple):
    """The standard errors of some predictions, and their degrees of freedom."""

    stderr: Floats
    df: Any


class Residuals(NamedTuple):
    """What the rows of the positive part show at the estimates."""

    information: Floats
    spread: Floats  # for each role, its scores' mean square over what the family expects
    dispersion: Dispersion  # of the first role

    @classmethod
    def of(cls, problem: Problem, theta: Floats) -> "Residuals":
        """Those of a whole problem."""
        likelihood = positive_part(problem)
        theta, weights = theta[: likelihood.parts[-1].stop], likelihood.weights
        information, spread = likelihood.residual_spread(theta)
        count = float(weights.sum() if are_frequencies(weights) else len(weights))
        df = count - sum(name not in problem.fixed for name in problem.names[likelihood.parts[0]])
        q = likelihood.family.unstacked_params(likelihood.matrices, theta, likelihood.offsets)[2]
        events = count * np.average(likelihood.times.upper < np.inf, weights=weights)
        typical_q = np.sqrt(np.average(q**2, weights=weights))
        # A misfit moves a survival fit's tests away from survreg's, so it takes strong evidence.
        dispersion = Dispersion.of(spread[0], count, df, typical_q, events, evidence=3)
        return cls(information, spread, dispersion)


def positive_part(problem: Problem) -> Regression:
    """The likelihood of a regression's problem, without that of any zeros."""
    likelihood = getattr(problem.likelihood, "positive", problem.likelihood)
    assert isinstance(likelihood, Regression)
    return likelihood


def inverse_information(problem: Problem, theta: Floats, information: Floats) -> Covariance:
    """The model's own covariance of theta, from the information of the positive part.

    It is unknown in any direction in which a chance of a zero has no maximum.
    """
    size, axes = len(information), problem.subspace.axes
    free = axes[:size, axes[:size].any(axis=0)]
    positive = free @ np.linalg.solve(free.T @ information @ free, free.T)
    if not isinstance(problem.likelihood, WithZeros):
        return Covariance.of(positive)
    ((matrix, weights),) = problem.likelihood.zeros.predictors(theta[size:])
    free = scipy.linalg.orth(axes[size:]) if axes[size:].any() else axes[size:, :0]
    values, vectors = np.linalg.eigh(free.T @ ((matrix.T * weights) @ matrix) @ free)
    roots = free @ vectors / np.sqrt(np.maximum(values, 1e-14 * values.max(initial=1e-100)))
    is_known = values > _SEPARATED * np.quantile(problem.likelihood.zeros.counts, 0.1)
    zeros = roots[:, is_known] @ roots[:, is_known].T
    unknown = np.pad(roots[:, ~is_known], [(size, 0), (0, 0)])
    return Covariance(scipy.linalg.block_diag(positive, zeros), unknown)


def scaled_by_residuals(
    cov: Covariance, slices: Sequence[slice], residuals: Residuals, scale: float
) -> Covariance:
    """The covariance with that of the first role, given the others, multiplied by this scale.

    Those of sigma and q grow by the spread of their own scores, which is too noisy to be allowed
    to shrink them. Any zeros' is left as it is.
    """
    size, matrix = len(residuals.information), cov.matrix.copy()
    own, rest = matrix[:size, :size], slice(slices[0].stop, size)
    factors = (
        np.maximum(residuals.spread[1:], 1) * residuals.dispersion.nobs / residuals.dispersion.df
    )
    roots = np.sqrt(factors).repeat([s.stop - s.start for s in slices[1 : len(factors) + 1]])
    slopes = own[:, rest] @ np.linalg.pinv(own[rest, rest], 1e-12, hermitian=True)
    given = own - slopes @ own[rest]
    own[:] = scale * given + (slopes * roots) @ own[rest, rest] @ (slopes * roots).T
    return cov._replace(matrix=matrix)
