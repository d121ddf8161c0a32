"""Draws of a GARMA's parameters around their estimates, for forecasts that allow for their errors.

The ARMA coefficients and the family's parameters are drawn as normal in their unconstrained
coordinates, so every draw is stationary and invertible. In a long series the baseline's
coefficients are jointly normal with them. In a short series that understates the uncertainty: the
AR terms are estimated too low, and the higher they are, the less the series says of its baseline.
So there the ARMA coefficients are corrected for their bias, and for each draw of them the baseline
is estimated again, by weighted least squares on the linearized errors.

It is all in NumPy, so that a forecast has no more to compile. `tools/error_rates/series.py`
measures the coverage.
"""

from typing import Any, NamedTuple

import numpy as np

from jgamma._arma import Order, batch_errors, constrain_arma_numpy, unconstrain_arma_numpy
from jgamma._numerics.arrays import Floats

_DRAWS = 256
# A series of up to this many values is short. In a longer one, only this many of the last values
# are used to compute each draw's final state.
_SHORT = 300
# The recursion takes a series to start on its baseline, which a real one does not. With their full
# weight, its first p values would pin the baseline of a persistent series.
_START_WEIGHT = 0.01
# With a known baseline, an AR(1) estimate is low by 2 ar / n (Kendall 1954). Near a unit root that
# is too little: 3 adds half a point of coverage twelve steps past 60 values with ar = 0.9.
_AR_BIAS = 3
# The bias correction is of first order, so it is capped at this many standard errors.
_MAX_BIAS_SHIFT = 2.5
_STEP = 1e-5  # of the finite differences


class FittedSeries(NamedTuple):
    """A fitted series, from its first observed value to its last."""

    design: Floats  # with the intercept's column
    anomaly: Floats  # g(y) - baseline, or NaN where y is missing
    linked_mean: Floats  # g(mean)
    error_scale: Floats  # mean g'(mean), the size of an error on the link scale
    residual: Floats  # y / mean - 1


@np.errstate(all="ignore")
def draw_parameters(
    estimates: Floats,
    cov: Floats,
    free: np.ndarray,
    order: Order,
    series: FittedSeries,
    link: str,
    seed: int,
) -> tuple[Floats, Floats]:
    """The draws, a row each, and each draw's final state less the final state at the estimates.

    The parameters are the baseline's coefficients, the ARMA's, and then the shape or sigma and q.
    `free` flags those that were estimated. Impossible draws are dropped.
    """
    size, p = series.design.shape[1], order[0]
    dispersion = size + sum(order)  # the position of the shape, or of sigma
    beta, arma = slice(size), slice(size, dispersion)
    is_gamma = len(estimates) == dispersion + 1
    theta, cov = _unconstrained(estimates, cov, arma, p)
    count, is_short = np.isfinite(series.anomaly).sum(), len(series.anomaly) <= _SHORT
    series = FittedSeries(*(part[-_SHORT:] for part in series))
    regression = _BaselineRegression(series, free[beta], p)

    deviations = _normal_draws(cov, np.random.default_rng([abs(seed), 1]))
    # As in a normal regression, correct sigma for the degrees of freedom that the other parameters
    # used, and scale their deviations by each draw's sigma, which gives them Student's tails.
    power = -0.5 if is_gamma else 1.0  # a gamma's sigma is shape^-0.5
    variance_factor = (count + 1) / (count - free[:dispersion].sum())
    deviations[:, dispersion] += free[dispersion] * np.log(variance_factor) / 2 / power
    deviations[:, :dispersion] *= np.exp(power * deviations[:, [dispersion]])
    params = theta + deviations
    if is_short:
        params[:, arma] += regression.bias_correction(theta[arma], cov[arma, arma])
    params[:, arma] = constrain_arma_numpy(params[:, arma], p)
    params[:, dispersion] = np.exp(params[:, dispersion])
    # From here on, row 0 holds the estimates.
    params = np.vstack([estimates, np.where(free, params, estimates)])
    # Putting a fixed coefficient back can leave a draw not stationary or not invertible.
    is_invalid = ~np.isfinite(unconstrain_arma_numpy(params[:, arma], p)).all(axis=1)
    params[is_invalid, arma] = estimates[arma]

    errors, states = regression.errors(params[:, arma])
    if is_short:
        slopes = np.linalg.pinv(cov[arma, arma], 1e-10, hermitian=True) @ cov[arma, beta]
        given_arma = deviations[:, beta] - deviations[:, arma] @ slopes
        params[1:, beta] = estimates[beta] + regression.baseline_deviations(errors, given_arma)

    # Errors and states are linear in the baseline's coefficients.
    changes = regression.coordinates(estimates[beta] - params[:, beta])
    weights = np.c_[np.ones(len(params)), changes]
    errors, states = ((x @ weights[..., None])[..., 0] for x in (errors, states))
    is_possible: Any = np.isfinite(params).all(axis=1)
    if not is_gamma:
        is_possible &= params[:, -2] * params[:, -1] > -1  # otherwise y has no mean
    if link != "log":
        linked_means = series.linked_mean[regression.observed] + errors[0] - errors
        is_possible &= (linked_means[:, p:] > 0).all(axis=1)
    kept = 1 + np.flatnonzero(is_possible[1:]) if is_possible[1:].any() else [0]
    return params[kept], states[kept] - states[0]


class _BaselineRegression:
    """Least squares for the baseline: given the ARMA, the errors are linear in its coefficients."""

    def __init__(self, series: FittedSeries, free: np.ndarray, p: int) -> None:
        self._series, self._free, self._p = series, free, p
        self.observed = np.isfinite(series.anomaly)
        # Orthonormal columns keep the normal equations well conditioned.
        axes, self._triangle = np.linalg.qr(series.design[:, free])
        self._columns = np.c_[series.anomaly, axes]
        self._weights = 1 / series.error_scale[self.observed, None]
        self._start_weights = np.where(np.arange(self.observed.sum()) < p, _START_WEIGHT, 1)[
            :, None
        ]

    def coordinates(self, coefficients: Floats) -> Floats:
        """Rows of the baseline's coefficients, converted to those of the orthonormal columns."""
        return coefficients[:, self._free] @ self._triangle.T

    def errors(self, arma: Floats) -> tuple[Floats, Floats]:
        """`batch_errors` of the anomaly and of each design column, for each row of `arma`."""
        return batch_errors(self._columns, self.observed, arma[:, : self._p], arma[:, self._p :])

    def bias_correction(self, theta: Floats, cov: Floats) -> Floats:
        """The shift of the unconstrained ARMA coefficients that removes their bias.

        It is one Newton step from the maximum of the likelihood towards that of the restricted
        likelihood, which allows for the estimated baseline and the unknown start. `_AR_BIAS` adds
        a term for the bias that remains.
        """
        nearby = theta + _STEP * np.eye(len(theta) + 1, len(theta), -1)
        errors = self.errors(constrain_arma_numpy(nearby, self._p))[0]
        root, _, restricted_rss = self._least_squares(errors, self._start_weights)
        _, _, rss = self._least_squares(errors, 1)
        # The restricted log-likelihood less the plain one: the fall in the sum of squares over
        # twice the variance, less log det(X'X) / 2.
        difference = (rss - restricted_rss) / (2 * rss[0] / len(self._start_weights))
        difference -= np.log(np.diagonal(root, 0, 1, 2)).sum(axis=1)
        gradient = (difference[1:] - difference[0]) / _STEP
        gradient[: self._p] += _AR_BIAS * np.tanh(theta[: self._p])
        shift = cov @ gradient
        return shift / np.fmax(1, np.sqrt(gradient @ shift) / _MAX_BIAS_SHIFT)

    def baseline_deviations(self, errors: Floats, deviations: Floats) -> Floats:
        """Each draw's baseline coefficients less the estimates, given that draw's ARMA.

        `errors[0]` is at the estimates. `deviations` are draws of the result for the estimated
        ARMA. They are shifted and rescaled as the least-squares solution and its covariance change
        with the ARMA, rather than drawn afresh, so that robust errors stay robust.
        """
        root, projected, _ = self._least_squares(errors, self._start_weights)
        standard = self.coordinates(deviations) @ self._least_squares(errors[:1], 1)[0][0]
        solved = np.linalg.solve(root[1:].mT, standard[..., None] + projected[1:])[..., 0]
        result = np.zeros_like(deviations)
        result[:, self._free] = np.linalg.solve(self._triangle, solved.T).T
        return result

    def _least_squares(
        self, errors: Floats, row_weights: Floats | int
    ) -> tuple[Floats, Floats, Floats]:
        """For each draw: the Cholesky factor L of X'X, L^-1 X'r, and the residual sum of squares.

        X is the filtered design and r the residuals. `errors[0]` is at the estimates.
        """
        errors = errors * self._weights
        fitted, residual = errors[0, :, 1:], self._series.residual[self.observed]
        # Under censoring, gaps or another family, the estimates do not quite solve least squares.
        residual = residual - fitted @ np.linalg.lstsq(fitted, residual)[0]
        residuals = (errors[..., :1] - errors[0, :, :1] + residual[:, None]) * row_weights
        columns = errors[..., 1:] * row_weights
        root: Any = np.linalg.cholesky(columns.mT @ columns)
        projected = np.linalg.solve(root, columns.mT @ residuals)
        return root, projected, (residuals.mT @ residuals - projected.mT @ projected)[:, 0, 0]


def _unconstrained(estimates: Floats, cov: Floats, arma: slice, p: int) -> tuple[Floats, Floats]:
    """The estimates and their covariance, with the ARMA and the shape or sigma unconstrained."""
    theta, jacobian, dispersion = estimates.copy(), np.eye(len(estimates)), arma.stop
    theta[arma] = unconstrain_arma_numpy(estimates[arma], p)
    # A complex step gives the derivatives without cancellation.
    nearby = unconstrain_arma_numpy(estimates[arma] + 1e-20j * np.eye(arma.stop - arma.start), p)
    jacobian[arma, arma] = 1e20 * nearby.imag.T
    theta[dispersion] = np.log(estimates[dispersion])
    jacobian[dispersion, dispersion] = 1 / estimates[dispersion]
    # A robust error that rests on a single value is NaN, and that parameter is taken as known.
    return theta, jacobian @ np.nan_to_num(cov) @ jacobian.T


def _normal_draws(cov: Floats, rng: np.random.Generator) -> Floats:
    """Antithetic normal draws. Their sample covariance is exactly `cov`, unless it is too large."""
    half = rng.standard_normal((_DRAWS // 2, len(cov)))
    if len(cov) <= len(half):
        axes, triangle = np.linalg.qr(half)
        half = axes * np.sign(np.diag(triangle)) * np.sqrt(len(half))
    sds = np.sqrt(np.abs(np.diag(cov)))
    variances, axes = np.linalg.eigh(np.nan_to_num(cov / sds / sds[:, None]))
    # The symmetric root is unique, so that rounding in `cov` cannot change the draws.
    half = half @ (axes * np.sqrt(np.maximum(variances, 0)) @ axes.T) * sds
    return np.stack([half, -half], axis=1).reshape(_DRAWS, -1)
