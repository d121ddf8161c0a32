"""Draws of a GARMA's parameters around their estimates, for forecasts that allow for their errors.

The lags and the spread are normal on the scale of the search, so every draw is stationary and
invertible. In a long series the baseline's coefficients are normal with them. In a short one that
is too sure: the AR terms are estimated too low, and the higher they are, the less the series says
of its baseline. So the lags are corrected for their bias, and the baseline is estimated again for
each draw of them, by weighted least squares on the linearized errors. That is all in NumPy, so that
a forecast has no more to compile. `tools/error_rates/series.py` measures the coverage.
"""

from typing import Any, NamedTuple

import numpy as np

from jgamma._arma import Order, errors_for_each, lags_from_free, lags_to_free
from jgamma._numerics.arrays import Floats

_DRAWS = 256
# A series of up to this many values is short. Of a longer one, so many settle each draw's state.
_SHORT = 300
# The recursion takes a series to start on its baseline, which a real one does not. With their full
# weight, its first p values would pin the baseline of a persistent series.
_START_WEIGHT = 0.01
# With a known baseline, an AR(1) estimate is low by 2 ar / n (Kendall 1954). Near a unit root that
# is too little: 3 adds half a point of coverage twelve steps past 60 values with ar = 0.9.
_AR_BIAS = 3
# The bias is a first-order term, which means little beyond so many standard errors.
_LONGEST_SHIFT = 2.5
_STEP = 1e-5


class Record(NamedTuple):
    """A fitted series, from its first observed value to its last."""

    design: Floats  # with the intercept's column
    anomaly: Floats  # g(y) - baseline, or NaN where y is missing
    linked_mean: Floats  # g(mean)
    unit: Floats  # mean g'(mean), the size of an error on the link scale
    residual: Floats  # y / mean - 1


@np.errstate(all="ignore")
def draw_parameters(
    estimates: Floats,
    cov: Floats,
    free: np.ndarray,
    order: Order,
    record: Record,
    link: str,
    seed: int,
) -> tuple[Floats, Floats]:
    """A row of parameters for each draw, and how far each moves the state after the series."""
    size, p = record.design.shape[1], order[0]
    lags, spread = slice(size, size + sum(order)), size + sum(order)
    z, cov = _unconstrained(estimates, cov, lags, p)
    count, is_short = np.isfinite(record.anomaly).sum(), len(record.anomaly) <= _SHORT
    record = Record(*(part[-_SHORT:] for part in record))
    regression = _Regression(record, free[:size], p)

    moves = _normal_draws(cov, np.random.default_rng([abs(seed), 1]))
    # The spread is that of residuals from which the other parameters have taken their share.
    power = -0.5 if len(z) == spread + 1 else 1.0  # of the shape or of sigma, to give sigma
    moves[:, spread] += (
        free[spread] * np.log((count + 1) / (count - free[:spread].sum())) / 2 / power
    )
    moves[:, :spread] *= np.exp(power * moves[:, [spread]])
    params = z + moves
    if is_short:
        params[:, lags] += regression.bias_correction(z[lags], cov[lags, lags])
    params[:, lags], params[:, spread] = (
        lags_from_free(params[:, lags], p),
        np.exp(params[:, spread]),
    )
    params = np.vstack([estimates, np.where(free, params, estimates)])
    # A held lag may be no constant on the scale of the draws, and spoil one of them.
    params[~np.isfinite(lags_to_free(params[:, lags], p)).all(axis=1), lags] = estimates[lags]

    errors, states = regression.errors(params[:, lags])
    if is_short:
        slopes = np.linalg.pinv(cov[lags, lags], 1e-10, hermitian=True) @ cov[lags, :size]
        given_lags = moves[:, :size] - moves[:, lags] @ slopes
        params[1:, :size] = estimates[:size] + regression.baseline_moves(errors, given_lags)

    weights = np.c_[
        np.ones(len(params)), regression.coordinates(estimates[:size] - params[:, :size])
    ]
    errors, states = ((x @ weights[..., None])[..., 0] for x in (errors, states))
    is_possible: Any = np.isfinite(params).all(axis=1)
    if power > 0:
        is_possible &= params[:, -2] * params[:, -1] > -1  # or y has no mean
    if link != "log":
        linked_means = record.linked_mean[regression.seen] + errors[0] - errors
        is_possible &= (linked_means[:, p:] > 0).all(axis=1)
    kept = 1 + np.flatnonzero(is_possible[1:]) if is_possible[1:].any() else [0]
    return params[kept], states[kept] - states[0]


class _Regression:
    """A record's errors, which for given lags are linear in the baseline's free coefficients."""

    def __init__(self, record: Record, free: np.ndarray, p: int) -> None:
        self._record, self._free, self._p = record, free, p
        self.seen = np.isfinite(record.anomaly)
        # Orthonormal columns keep the normal equations well conditioned.
        axes, self._triangle = np.linalg.qr(record.design[:, free])
        self._columns = np.c_[record.anomaly, axes]
        self._weights = 1 / record.unit[self.seen, None]
        self._start = np.where(np.arange(self.seen.sum()) < p, _START_WEIGHT, 1)[:, None]

    def coordinates(self, coefficients: Floats) -> Floats:
        """Rows of the baseline's coefficients, as those of the orthonormal columns."""
        return coefficients[:, self._free] @ self._triangle.T

    def errors(self, lags: Floats) -> tuple[Floats, Floats]:
        """The errors and the last state of the anomaly and each column, for each row of lags."""
        return errors_for_each(self._columns, self.seen, lags[:, : self._p], lags[:, self._p :])

    def bias_correction(self, z: Floats, cov: Floats) -> Floats:
        """The move of the unconstrained lags that undoes their bias.

        It is a Newton step from the likelihood to the restricted one, which allows for the
        baseline's having been estimated and for the unknown start, with a term for what is left.
        """
        nearby = z + _STEP * np.eye(len(z) + 1, len(z), -1)
        errors = self.errors(lags_from_free(nearby, self._p))[0]
        root, _, squares = self._least_squares(errors, self._start)
        fitted = self._least_squares(errors, 1)[2]
        gain = (fitted - squares) / (2 * fitted[0] / len(self._start))
        gain -= np.log(np.diagonal(root, 0, 1, 2)).sum(axis=1)
        gradient = (gain[1:] - gain[0]) / _STEP
        gradient[: self._p] += _AR_BIAS * np.tanh(z[: self._p])
        move = cov @ gradient
        return move / np.fmax(1, np.sqrt(gradient @ move) / _LONGEST_SHIFT)

    def baseline_moves(self, errors: Floats, deviations: Floats) -> Floats:
        """Each draw's baseline coefficients less the estimates, whose `errors` are the first.

        The `deviations` are draws of that for the estimated lags. They are moved and stretched as
        the least squares' solution and its covariance are, so that robust errors stay robust.
        """
        root, projected, _ = self._least_squares(errors, self._start)
        standard = self.coordinates(deviations) @ self._least_squares(errors[:1], 1)[0][0]
        solved = np.linalg.solve(root[1:].mT, standard[..., None] + projected[1:])[..., 0]
        moves = np.zeros_like(deviations)
        moves[:, self._free] = np.linalg.solve(self._triangle, solved.T).T
        return moves

    def _least_squares(self, errors: Floats, start: Floats | int) -> tuple[Floats, Floats, Floats]:
        """For each draw, L with L L' = X'X, and L^-1 X'r, and the least sum of squares.

        The first `errors` are at the estimates, and `start` weighs the rows.
        """
        errors = errors * self._weights
        fitted, residual = errors[0, :, 1:], self._record.residual[self.seen]
        # Under censoring, gaps or another family, the estimates do not quite solve least squares.
        residual = residual - fitted @ np.linalg.lstsq(fitted, residual)[0]
        residuals = (errors[..., :1] - errors[0, :, :1] + residual[:, None]) * start
        columns = errors[..., 1:] * start
        root: Any = np.linalg.cholesky(columns.mT @ columns)
        projected = np.linalg.solve(root, columns.mT @ residuals)
        return root, projected, (residuals.mT @ residuals - projected.mT @ projected)[:, 0, 0]


def _unconstrained(estimates: Floats, cov: Floats, lags: slice, p: int) -> tuple[Floats, Floats]:
    """The estimates and their covariance, with the lags and the spread on the search's scale."""
    z, jacobian, spread = estimates.copy(), np.eye(len(estimates)), lags.stop
    # An imaginary step gives the derivatives without cancellation.
    nearby = lags_to_free(estimates[lags] + 1e-20j * np.eye(spread - lags.start), p)
    z[lags], jacobian[lags, lags] = lags_to_free(estimates[lags], p), 1e20 * nearby.imag.T
    z[spread], jacobian[spread, spread] = np.log(z[spread]), 1 / z[spread]
    # A robust error that rests on a single value is NaN, and that parameter is taken as known.
    return z, jacobian @ np.nan_to_num(cov) @ jacobian.T


def _normal_draws(cov: Floats, rng: np.random.Generator) -> Floats:
    """Draws in opposite pairs, whose sample covariance is exactly `cov` if there are enough."""
    half = rng.standard_normal((_DRAWS // 2, len(cov)))
    if len(cov) <= len(half):
        axes, triangle = np.linalg.qr(half)
        half = axes * np.sign(np.diag(triangle)) * np.sqrt(len(half))
    sizes = np.sqrt(np.abs(np.diag(cov)))
    variances, axes = np.linalg.eigh(np.nan_to_num(cov / sizes / sizes[:, None]))
    # The symmetric root is unique, so that rounding in `cov` cannot change the draws.
    half = half @ (axes * np.sqrt(np.maximum(variances, 0)) @ axes.T) * sizes
    return np.stack([half, -half], axis=1).reshape(_DRAWS, -1)
