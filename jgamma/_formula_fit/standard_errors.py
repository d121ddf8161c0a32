"""A regression's default standard errors, which allow for the dispersion of its scores.

The dispersion is the sum of squares of the location's scores over its expected value, times the
rows over the residual degrees of freedom. A layout's `error_rule` says what is done with it:

- "pearson": it multiplies the variances. For a gamma it is Pearson's estimate, as in R's glm.
- "no less": the same, but with a ratio of at least 1, since sigma adapts to the largest scores.
- "poisson": it multiplies the variances if it is above 1.
- "model": the errors are the model's, and tests are widened only where they are clearly too small.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import scipy

from jgamma._formula_fit.layout import RegressionLayout
from jgamma._inference import Covariance, Dispersion, Problem, are_frequencies
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimum, Status, inverse_root
from jgamma._regression import RegressionLikelihood, weights_of

# With less than this fraction of one row's information, a predictor has run off to infinity.
_RUN_OFF = 1e-2


class ScoreStatistics(NamedTuple):
    """The information and the dispersion of the scores, at the estimates."""

    gradient: Floats
    information: Floats
    ratios: dict[str, float]  # for each predictor, its scores' mean square over its expected value
    dispersion: Dispersion  # of the first predictor
    noise: tuple[float, float]  # the typical q and the events, by which that is judged
    rule: str
    places: dict[str, Any]  # each predictor's coordinates

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, layout: RegressionLayout, problem: Problem, theta: Floats) -> "ScoreStatistics":
        """The statistics at theta."""
        likelihood = problem.likelihood
        assert isinstance(likelihood, RegressionLikelihood)
        family, response, rows = (
            likelihood.family,
            likelihood.response,
            likelihood.row_statistics(theta),
        )
        first, rule = family.parameters[0], layout.error_rule(likelihood.is_exact)
        weights, eta = weights_of(family, first, response), likelihood.predictors.eta(theta)
        # Each row's score in the location is standardized by the information that it expects.
        unit = np.where(weights > 0, 1 / family.information(eta).get(first, 1), 0)
        squares = {
            p: (x**2 / response.weights * (unit if p == first else 1)).sum()
            for p, x in rows.scores.items()
        }
        expected = {p: x.sum() for p, x in rows.curvatures.items()}
        expected[first] = weights.sum() if rule == "no less" else rows.curvatures[first] @ unit
        ratios = {p: squares[p] / expected[p] for p in squares}

        count = float(weights.sum() if are_frequencies(weights) else np.count_nonzero(weights))
        df = count - len(set(problem.names[layout.slices[first]]) - set(problem.fixed))
        is_event = (response.upper < np.inf) & (response.upper != 0)
        base, inner = family.unwrapped(eta)
        q = base.unpack(inner)[2] if hasattr(base, "unpack") else 1.0
        typical_q, events = (x @ weights / weights.sum() for x in (q**2 + 0 * weights, is_event))
        # A misfit moves a survival fit's tests away from survreg's, so it takes strong evidence.
        noise = typical_q**0.5, count * events
        dispersion, (_, gradient, hessian) = (
            Dispersion.of(ratios[first], count, df, *noise, evidence=3),
            rows.loss,
        )
        return cls(gradient, hessian, ratios, dispersion, noise, rule, likelihood.predictors.slices)

    def scale(self, layout: RegressionLayout, fixed: Collection[str]) -> tuple[float, float]:
        """The divisor of a likelihood ratio in the first formula, and its degrees of freedom."""
        family, (ratio, nobs, df, _) = layout.family, self.dispersion
        spread = [p for p in family.parameters[1:2] if p != family.zeros]
        is_free = any(set(layout.names[layout.slices[p]]) - set(fixed) for p in spread)
        if self.rule == "model":  # without slopes, agree with `mle.fit`
            return self.dispersion.variance_inflation(is_free) if nobs - df > 1 else 1.0, np.inf
        if self.rule == "poisson":
            return (ratio * nobs / df, df) if 0 < df < ratio * nobs else (1.0, np.inf)
        if not is_free:
            return 1.0, np.inf
        return (
            ((ratio if self.rule == "pearson" else max(ratio, 1)) * nobs / df, df)
            if df > 0
            else (np.nan, np.nan)
        )

    def inverse_information(
        self, layout: RegressionLayout, problem: Problem, optimum: Optimum
    ) -> Covariance | None:
        """The model-based covariance of theta, or None if the search found nothing like a maximum.

        If some predictors have run off, as that of the zeros does in a group that has none, the
        others may be at their maximum all the same. The covariance is then unknown in only some
        directions.
        """
        free, unknown = problem.subspace.axes, [np.zeros((len(self.gradient), 0))]
        if optimum.converged and not len(problem.subspace.fixed):
            return Covariance.of(_inverse(self.information))
        if not optimum.converged:
            if (
                optimum.status not in (Status.BOUNDARY, Status.SINGULAR)
                or not np.isfinite(self.information).all()
            ):
                return None
            weights: Any = problem.likelihood.weights
            known = [free[:, ~free[np.r_[*self.places.values()]].any(axis=0)]]
            for name, part in self.places.items():
                axes = free[:, free[part].any(axis=0)]
                if name in layout.family.may_run_off and axes.size:
                    axes = (
                        scipy.linalg.orth(axes)
                        if len(problem.subspace.fixed)
                        else axes / np.linalg.norm(axes, axis=0)
                    )
                    values, vectors = np.linalg.eigh(axes.T @ self.information @ axes)
                    is_flat = np.abs(values) < _RUN_OFF * np.quantile(weights, 0.1)
                    floor = 1e-14 * max(values.max(), np.quantile(weights, 0.1))
                    unknown.append(
                        axes
                        @ vectors[:, is_flat]
                        / np.sqrt(np.maximum(np.abs(values[is_flat]), floor))
                    )
                    axes = axes @ vectors[:, ~is_flat]
                known.append(axes)
            free = np.hstack(known)
        cov = free @ _inverse(free.T @ self.information @ free) @ free.T
        if optimum.converged:
            return Covariance.of(cov)
        # The rest must be at a maximum, and be determined there.
        errors = np.sqrt(np.diag(cov) * np.mean(weights)) / problem.subspace.scale
        is_regular = (
            self.gradient @ cov @ self.gradient < 1e-6 * np.mean(weights) and errors.max() < 1e3
        )
        return (
            Covariance(cov, np.hstack(unknown)) if is_regular and np.hstack(unknown).size else None
        )

    def scaled(self, cov: Covariance, layout: RegressionLayout, scale: float) -> Covariance:
        """The covariance with the first predictor's, given the others, multiplied by `scale`.

        That of sigma and q is multiplied by the dispersion of their own scores, but never by less
        than 1, as that estimate is noisy. That of the zeros is unchanged.
        """
        (first, *others), (_, nobs, df, _) = self.places, self.dispersion
        matrix, rest = cov.matrix, np.delete(np.arange(len(cov.matrix)), self.places[first])
        factors = np.ones(len(matrix))
        for name in set(others) - {layout.family.zeros}:
            # A Tweedie's power has scores that depend on the outcome's unit.
            ratio = self.ratios["dispersion" if name in dict(layout.family.floors) else name]
            factors[self.places[name]] = max(ratio, 1) * nobs / df
        of_rest = matrix[np.ix_(rest, rest)]
        regression = matrix[:, rest] @ np.linalg.pinv(of_rest, 1e-12, hermitian=True)
        conditional, inflated = (
            matrix - regression @ matrix[rest],
            regression * np.sqrt(factors[rest]),
        )
        return cov._replace(matrix=scale * conditional + inflated @ of_rest @ inflated.T)


def _inverse(information: Floats) -> Floats:
    """The inverse of a matrix, or NaN if it is not positive definite."""
    root = inverse_root(information)
    return information * np.nan if root is None else root.T @ root
