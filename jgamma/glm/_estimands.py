"""A prediction for each row, or for their average, as a function of the coordinates theta."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from jgamma._formula_fit import DesignRows
from jgamma._numerics.arrays import Floats
from jgamma.glm._layout import MeanLayout

PREDICTIONS = ("mean", "prob_zero", "quantile")


class Estimand(NamedTuple):
    """One of `PREDICTIONS` at the points `at`: for each row, or with weights for their mixture."""

    layout: MeanLayout
    what: str
    at: Floats
    rows: DesignRows
    weights: Floats | None = None

    def logs(self, theta: Floats) -> Floats:
        """The log of each row's prediction at each point, a column for each column of theta."""
        if self.weights is not None and self.what == "quantile":
            return np.column_stack([self.with_gradient(column)[0] for column in theta.T])
        params = np.repeat(self.layout.row_params(self.rows, theta), len(self.at), axis=1)
        at = np.tile(self.at.repeat(theta.shape[1]), len(self.rows.labels))
        logs, _ = self._log_prediction(params.reshape(len(params), -1), at)
        logs = logs.reshape(-1, theta.shape[1])
        return logs if self.weights is None else np.log(self.weights @ np.exp(logs))[None]

    def with_gradient(self, theta: Floats) -> tuple[Floats, Floats]:
        """`logs` for a single theta, and the gradient of each as a column."""
        layout, matrices = self.layout, self.layout.matrices(self.rows)
        params = layout.row_params(self.rows, theta)
        if self.weights is None:
            params = np.repeat(params, len(self.at), axis=1)
            logs, gradient = self._log_prediction(params, np.tile(self.at, len(self.rows.labels)))
            pairs = zip(matrices, layout.predictor_gradient(params, gradient), strict=True)
            return logs, np.vstack([m.T.repeat(len(self.at), axis=1) * s for m, s in pairs])
        logs, columns = np.empty(len(self.at)), np.empty((len(theta), len(self.at)))
        for i, p in enumerate(self.at):
            logs[i], gradient = self._average(params, self.weights, p)
            pairs = zip(matrices, layout.predictor_gradient(params, gradient), strict=True)
            columns[:, i] = np.concatenate([s @ m for m, s in pairs])
        return logs, columns

    def _log_prediction(self, params: Floats, at: Floats) -> tuple[Floats, Floats]:
        if self.what == "prob_zero":
            logit, gradient, _ = self.layout.zero(params)
            return -np.logaddexp(0, -logit), gradient * scipy.special.expit(-logit)
        return getattr(self.layout, self.what)(params, at)[:2]

    def _average(self, params: Floats, weights: Floats, p: float) -> tuple[Any, Floats]:
        """The log of the average, and its gradient in each row's parameters."""
        if self.what != "quantile":
            logs, gradient = self._log_prediction(params, self.at)
            total = weights @ np.exp(logs)
            return np.log(total), gradient * (weights * np.exp(logs) / (total or 1))
        # The quantiles of the rows' positive parts bracket the mixture's quantile.
        zero, positive = weights @ scipy.special.expit(params[3]), params.copy()
        positive[3], positive_p = -np.inf, max((p - zero) / (1 - zero), 0)
        ends = self.layout.quantile(positive, np.full(len(weights), positive_p)).value
        if not np.isfinite(ends).all():
            return float(ends.sum()), np.zeros_like(params[:4])
        root = scipy.optimize.brentq(
            lambda log_y: weights @ self.layout.survival(params, log_y)[0] - (1 - p),
            ends.min() - 0.01,
            ends.max() + 0.01,
            xtol=1e-13,
        )
        _, gradient, density = self.layout.survival(params, root)
        return root, gradient * weights / (weights @ density)
