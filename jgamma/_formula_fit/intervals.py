"""A fit's intervals for a prediction: by the delta method, or from the profile likelihood."""

import functools
import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jgamma._formula_fit.cohort import Prediction
from jgamma._formula_fit.estimand import THETA, Estimand
from jgamma._inference import (
    Calibration,
    profile_limit,
    wald_interval,
    warn_of_failed_profile,
    with_progress,
)
from jgamma._numerics.arrays import Floats
from jgamma._regression import value_of

if TYPE_CHECKING:
    from jgamma._formula_fit.fit import RegressionFit

# With more degrees of freedom, Student's t is within 2% of the normal.
_MANY_DF = 60
_ELLIPSOID_STEPS = 30
# Each profile takes about a second.
_MAX_PROFILES = 1000


def intervals(
    fit: "RegressionFit[Any]", estimand: Estimand, level: float, by_profile: bool = False
) -> Floats:
    """The estimates, the lower limits and the upper, each on the axes (row, point)."""
    if by_profile and (count := np.prod(estimand.shape)) > _MAX_PROFILES:
        raise ValueError(
            f"there would be {count:,} profiles, and the limit is {_MAX_PROFILES:,}; predict for "
            "fewer rows or points, or leave out method"
        )
    table = np.empty((3, *estimand.shape))
    for rows, points, piece in estimand.pieces(draws=1):
        table[:, rows, points] = DeltaMethod(fit, piece).intervals(level)[..., 0]
    if by_profile and fit._has_errors:
        for row, point in with_progress(np.argwhere(table[1] < table[2]), "profiles", "point"):
            one = estimand.take(slice(row, row + 1), slice(point, point + 1))
            table[1:, row, point] = _profile(DeltaMethod(fit, one), level)
        if (np.isnan(table[1:]) & ~np.isnan(table[0])).any():
            warn_of_failed_profile("a prediction")
    return table


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """An estimand at a fit's estimates. Its variables are theta, or else each row's predictors."""

    fit: "RegressionFit[Any]"
    estimand: Estimand

    @functools.cached_property
    def prediction(self) -> Prediction:
        """The prediction, as a dual."""
        return self.estimand.evaluate(self.fit._coordinates, {})

    @property
    def gradient(self) -> dict[Any, Any]:
        """Its derivatives on the scale of its link."""
        return _gradient(self.prediction)

    def errors(self) -> tuple[Floats, Any]:
        """The standard errors on the scale of the link, and their degrees of freedom.

        Those are the median of the main parameter's coefficients'. But a prediction whose squared
        correlation with a coefficient is r^2 gets at most that coefficient's over r^2.
        """
        fit, layout, cov = self.fit, self.fit._layout, self.fit._coordinates_cov
        variance = self._variance(self.gradient, self._cov_times(self.gradient))
        variance = cov.unless_unknown(variance, self._along) + (0 if fit._has_errors else np.nan)
        main = self.estimand.df_from or layout.family.parameters[0]
        df: Any = fit._calibration.typical_df(layout.slices[main])
        are_unequal = fit.cov_type != "model" or layout.blocks.groups
        if (all_df := fit._calibration.df) is not None and are_unequal:
            for j in np.flatnonzero(all_df[: len(layout.names)] < min(df, _MANY_DF)):
                own = np.pad(layout.basis[j], (0, len(fit._coordinates) - len(layout.names)))
                direction = cov.times(own)
                shared = self._along(direction) ** 2 / (own @ direction) / variance
                df = np.fmin(df, all_df[j] / shared)
        # An infinite value, such as that of the survival at time 0, has no uncertainty.
        is_certain = np.isinf(self.prediction.linked) & fit._has_errors
        return np.where(is_certain, 0, np.sqrt(variance)), df

    def intervals(self, level: float) -> Floats:
        """The estimates and their limits, stacked."""
        (linked, inverse_link, *_), (stderr, df) = self.prediction, self.errors()
        value, critical = (
            value_of(linked) + 0 * np.isnan(stderr),
            self.fit._calibration.critical_value(level, df),
        )
        if self.estimand.has_pole and self.fit.converged:
            unknown = np.where(np.isnan(stderr) & np.isfinite(value), np.nan, 0)
            ends = [inverse_link(self._extreme(c) + unknown) for c in (-critical, critical)]
        else:
            ends = list(wald_interval(value, critical * stderr, inverse_link).values())
        return np.array(np.broadcast_arrays(inverse_link(value), *ends))

    def in_theta(self, prediction: Prediction) -> Floats:
        """The gradient in theta of a prediction at one row and one point."""
        total = np.zeros(len(self.fit._theta))
        for key, derivative in _gradient(prediction).items():
            if key == THETA:
                return derivative.ravel()
            matrix, part = self._block(key)
            total[part] += matrix.weighted_sum(np.ravel(derivative))
        return total

    def _extreme(self, critical: Any) -> Floats:
        """The maximum over the Wald ellipsoid; the minimum if `critical` is negative.

        The delta method cannot serve a prediction with a pole, as the generalized gamma's mean has
        at sigma q = -1. Each step goes halfway to the point of the ellipsoid at which the current
        linearization is most extreme. Where the prediction is infinite, its `poles` lead the way.
        """
        prediction, shifts = self.prediction, dict[Any, Any]()
        best, better = value_of(prediction.linked), np.fmax if np.all(critical > 0) else np.fmin

        def target(dual: Any) -> dict[Any, Any]:
            # A pole may depend on one variable, but those correlated with it must move too.
            gradient = dict.fromkeys(self.gradient, 0.0) | getattr(dual, "first", {})
            axis = self._cov_times(gradient)
            length = np.sqrt(np.maximum(self._variance(gradient, axis), np.finfo(float).tiny))
            return {key: critical * x / length for key, x in axis.items()}

        for pole in prediction.poles:  # since a prediction may jump to infinity
            nearest = self.estimand.evaluate(self.fit._coordinates, target(pole))
            best = better(best, value_of(nearest.linked))
        for _ in range(_ELLIPSOID_STEPS):
            guide = prediction.linked
            if prediction.poles:
                guide = np.where(np.isfinite(value_of(guide)), guide, sum(prediction.poles))
            shifts = {key: (shifts.get(key, x) + x) / 2 for key, x in target(guide).items()}
            prediction = self.estimand.evaluate(self.fit._coordinates, shifts)
            best = better(best, value_of(prediction.linked))
        return best

    def _block(self, key: Any) -> tuple[Any, Any]:
        predictors = self.estimand.sides[key[0]].predictors
        return predictors.matrices[key[1]], predictors.slices[key[1]]

    @functools.cached_property
    def _row_cov(self) -> dict[Any, Floats]:
        """The covariance of each pair of a row's variables."""
        keys = [
            (i, p) for i, side in enumerate(self.estimand.sides) for p in side.predictors.parameters
        ]
        cov, found = self.fit._coordinates_cov, {}
        for a, b in itertools.combinations_with_replacement(keys, 2):
            found[a, b] = found[b, a] = cov.of_rows(*self._block(a), *self._block(b))[:, None, None]
        return found

    def _cov_times(self, gradient: dict[Any, Any]) -> dict[Any, Any]:
        if THETA in gradient:
            return {THETA: self.fit._coordinates_cov.times(gradient[THETA])}
        return {a: sum(self._row_cov[a, b] * d for b, d in gradient.items()) for a in gradient}

    def _variance(self, gradient: dict[Any, Any], axis: dict[Any, Any]) -> Any:
        total: Any = sum(derivative * axis[key] for key, derivative in gradient.items())
        return np.abs(total.sum(axis=0) if THETA in gradient else total)

    def _along(self, direction: Floats) -> Any:
        """The derivatives along a direction in theta."""
        if THETA in self.gradient:
            return np.tensordot(direction, self.gradient[THETA], 1)
        blocks = map(self._block, self.gradient)
        return sum(
            (x @ direction[part])[:, None, None] * d
            for (x, part), d in zip(blocks, self.gradient.values(), strict=True)
        )


def _gradient(prediction: Prediction) -> dict[Any, Any]:
    return getattr(prediction.linked, "first", {})


def _profile(delta: DeltaMethod, level: float) -> Floats:
    """The limits of one prediction."""
    fit, (linked, inverse_link, *_) = delta.fit, delta.prediction
    gradient, value = delta.in_theta(delta.prediction), value_of(linked).item()
    parts = [part for part in fit._layout.slices.values() if gradient[part].any()]
    names = [n for part in parts for n in fit._layout.names[part] if n not in fit.fixed]
    if not np.isfinite(value):  # an infinite mean, whose limits are those of the ellipsoid
        return delta.intervals(level)[1:].ravel()
    problem, optimum = fit._problem_to_profile(names)
    model_variance = gradient @ optimum.cov @ gradient
    scale = fit._theta_cov.variance(gradient) / model_variance * fit._calibration.widening**2
    if len(parts) == 1 and fit.cov_type == "model":  # as for the coefficients of that formula
        scale = fit._likelihood_scale(problem, optimum, names[:1])
    stderr = np.sqrt(scale * model_variance)

    def at(theta: Floats) -> tuple[float, Floats]:
        prediction = delta.estimand.evaluate(theta[:, None], {})
        return value_of(prediction.linked).item(), delta.in_theta(prediction)

    def constrain(subspace: Any, offset: float) -> Any:
        return subspace.with_constraint(at, value + offset * stderr)

    df = np.inf if fit._calibration.widening != 1 else np.ravel(delta.errors()[1])[0]
    critical = Calibration().critical_value(level, df)
    has_pole = delta.estimand.has_pole and delta.estimand.what != "cdf"
    offsets = [
        profile_limit(problem, optimum, gradient, constrain, c, scale, 1e-6, has_pole)
        for c in (-critical, critical)
    ]
    return np.sort(inverse_link(value + np.array(offsets) * stderr).ravel())
