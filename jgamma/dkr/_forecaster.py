"""Predictions of one record at any lead, by a model with known parameters."""

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from jgamma._arma import impulse_response
from jgamma._compile import one_shot, padded_coarsely
from jgamma._numerics.arrays import Floats
from jgamma.dkr import _predict
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._layout import Params
from jgamma.dkr._predictive import contrast, signs

# The lead of a prediction that has no earlier flow to go on.
RAIN_ALONE = 2**30


class Forecaster:
    """The recursion, run once along a record whose flows are positive or NaN."""

    def __init__(
        self, model: BaselineModel, params: Params, y: Floats, x: Floats, z: Floats
    ) -> None:
        self._model, self._params, self._y = model, params, y
        series = padded_coarsely(y, np.nan), padded_coarsely(x), padded_coarsely(z)
        kernels = model.prepare_kernels(params, len(series[0]))()
        self.baseline, self.gains, self._next, self._corrections, self._anomalies = (
            part[: len(y)] for part in _run(params, kernels, *series, model=model)
        )
        self._errors = contrast(y, self._next)

    def leads(self, horizon: int) -> NDArray[np.int64]:
        """For each time, how long ago the last flow was seen that is at least `horizon` old."""
        times = np.arange(len(self._y))
        seen = pd.Series(np.where(np.isnan(self._y), np.nan, times)).ffill().shift(horizon)
        return np.nan_to_num(times - seen.to_numpy(), nan=RAIN_ALONE).astype(np.int64)

    def mean(self, horizon: int) -> Floats:
        """The recursion from the flows up to `horizon` steps before, with no errors since."""
        if horizon >= len(self._y):
            return self.baseline
        ar, ma = (np.asarray(self._params[name]) for name in ("ar", "ma"))
        # With no further errors the correction is linear in the last anomalies and errors.
        correction = np.zeros_like(self.baseline)
        responses = impulse_response(ar, np.zeros(0), horizon)[::-1]
        for coefficients, series in (
            (ar, self._anomalies),
            (ma, self._anomalies - self._corrections),
        ):
            for age in range(len(coefficients)):
                reach = coefficients[age : age + horizon]
                delayed = np.r_[np.zeros(horizon + age), series][: len(series)]
                correction += (reach @ responses[: len(reach)]) * delayed
        linked = padded_coarsely(self.baseline), padded_coarsely(correction)
        mean = _corrected(self._params, *linked, model=self._model)[: len(correction)]
        return np.where(correction == 0, self.baseline, mean)

    def signs(self, mean: Floats, lead: int, horizon: int) -> Floats:
        """The signs of uncertainty at a lead, from the errors that are at least `horizon` old."""
        known = pd.Series(self._errors).shift(min(horizon, len(mean))).to_numpy()
        return signs(mean, self.baseline, known, lead)


@one_shot
def _run(
    params: Params, kernels: Array, y: Array, x: Array, z: Array, *, model: BaselineModel
) -> tuple[Array, ...]:
    baseline, gains = _predict.respond(model, params, kernels, x, z)
    return baseline, gains, *_predict.path_around(model, params, y, baseline, None)


@one_shot
def _corrected(
    params: Params, baseline: Array, correction: Array, *, model: BaselineModel
) -> Array:
    link = model.link(params)
    return link.inverse(link.forward(baseline) + correction)
