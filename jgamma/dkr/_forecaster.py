"""Predictions of one record at any lead, by a model with known parameters."""

import functools

import jax
import numpy as np
import pandas as pd
import scipy.signal
from jax import Array
from numpy.typing import NDArray

from jgamma._compile import padded_coarsely
from jgamma._numerics.arrays import Floats
from jgamma.dkr import _predict
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._layout import Params
from jgamma.dkr._predictive import contrast, signs

# The lead of a prediction that has no earlier flow to go on.
RAIN_ALONE = 2**30


class Forecaster:
    """The recursion, run once along a record whose flows are positive or NaN. For float64."""

    def __init__(
        self, model: BaselineModel, params: Params, y: Floats, x: Floats, z: Floats
    ) -> None:
        self._model, self._params, self._y = model, params, y
        baseline, gains = _predict.respond(model, params, padded_coarsely(x), padded_coarsely(z))
        path = _predict.path_around(model, params, padded_coarsely(self._y, np.nan), baseline, None)
        self.baseline, self.gains, self._next, self._corrections, self._anomalies = (
            np.array(part)[: len(self._y)] for part in (baseline, gains, *path)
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
        responses = _impulse_response(ar, horizon)[::-1]
        for coefficients, series in (
            (ar, self._anomalies),
            (ma, self._anomalies - self._corrections),
        ):
            for age in range(len(coefficients)):
                reach = coefficients[age : age + horizon]
                delayed = np.r_[np.zeros(horizon + age), series][: len(series)]
                correction += (reach @ responses[: len(reach)]) * delayed
        mean = _corrected(
            self._model, self._params, padded_coarsely(self.baseline), padded_coarsely(correction)
        )
        return np.where(correction == 0, self.baseline, np.asarray(mean)[: len(correction)])

    def signs(self, mean: Floats, lead: int, horizon: int) -> Floats:
        """The signs of uncertainty at a lead, from the errors that are at least `horizon` old."""
        known = pd.Series(self._errors).shift(min(horizon, len(mean))).to_numpy()
        return signs(mean, self.baseline, known, lead)


def _impulse_response(ar: Floats, length: int) -> Floats:
    return scipy.signal.lfilter([1.0], np.r_[1, -ar], np.arange(length) == 0)


@functools.partial(jax.jit, static_argnums=0)
def _corrected(model: BaselineModel, params: Params, baseline: Array, correction: Array) -> Array:
    link = model.link(params)
    return link.inverse(link.forward(baseline) + correction)
