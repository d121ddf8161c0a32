"""Predictions of one record at any lead, by a model with known parameters."""

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from jgamma._arma import (
    Filtered,
    gaps_to_use,
    kalman_filter,
    predictive_parameters,
    state_loadings,
    states_of,
)
from jgamma._compile import compile_quickly, padded_coarsely
from jgamma._numerics.arrays import Floats
from jgamma.dkr import _predict
from jgamma.dkr._baseline import BaselineModel, Response
from jgamma.dkr._layout import Params
from jgamma.dkr._predictive import contrast, signs

# The lead of a prediction that has no earlier flow to go on.
RAIN_ALONE = 2**30
# Errors grow no further after this many steps without a flow.
_LONGEST_LEAD = 256


def response(model: BaselineModel, params: Params, x: Floats, z: Floats) -> Response:
    """The response to the weather alone, in NumPy."""
    weather = padded_coarsely(x), padded_coarsely(z)
    kernels = model.prepare_kernels(params, len(weather[0]))()
    return Response(*(part[: len(x)] for part in _respond(params, kernels, *weather, model=model)))


class Forecaster:
    """The recursion around a baseline, run once along a record whose flows are positive or NaN."""

    def __init__(
        self, model: BaselineModel, params: Params, y: Floats, baseline: Floats, gaps: str
    ) -> None:
        self._model, self._params, self._y, self.baseline = model, params, y, baseline
        self._ar, ma = (np.asarray(params[name]) for name in ("ar", "ma"))
        self._gaps = gaps_to_use(gaps, y, (len(self._ar), len(ma)))
        path = _path(params, *self._padded(), model=model)
        next_means, corrections, anomalies = (part[: len(y)] for part in path)
        if self._gaps == "skip":
            self._states = states_of(anomalies, anomalies - corrections, self._ar, ma)
        else:
            self._states = _expected_states(params, *self._padded(), model=model)[: len(y)]
            next_means = self.mean(1)
        self._errors = contrast(y, next_means)

    def one_step(self) -> tuple[Floats, Floats]:
        """Each flow's mean by the GARMA, and the spread: one for all, or a column for each."""
        if self._gaps == "skip":
            return self.mean(1), np.atleast_1d(self._params["shape"])
        mean, spread = _across_gaps(self._params, *self._padded(), model=self._model)
        return mean[: len(self._y)], spread[:, : len(self._y)]

    def leads(self, horizon: int) -> NDArray[np.int64]:
        """For each time, how long ago the last flow was seen that is at least `horizon` old."""
        times = np.arange(len(self._y))
        seen = pd.Series(np.where(np.isnan(self._y), np.nan, times)).ffill().shift(horizon)
        return np.nan_to_num(times - seen.to_numpy(), nan=RAIN_ALONE).astype(np.int64)

    def mean(self, horizon: int) -> Floats:
        """The recursion from the flows up to `horizon` steps before, with no errors since."""
        if horizon >= len(self._y):
            return self.baseline
        loadings = state_loadings(self._ar, self._states.shape[1], horizon)[-1]
        correction = np.r_[np.zeros(horizon - 1), (self._states * loadings).sum(axis=1)]
        correction = correction[: len(self._y)]
        linked = padded_coarsely(self.baseline), padded_coarsely(correction)
        mean = _corrected(self._params, *linked, model=self._model)[: len(correction)]
        return np.where(correction == 0, self.baseline, mean)

    def signs(self, mean: Floats, lead: int, horizon: int) -> Floats:
        """The signs of uncertainty at a lead, from the errors that are at least `horizon` old."""
        known = pd.Series(self._errors).shift(min(horizon, len(mean))).to_numpy()
        return signs(mean, self.baseline, known, lead)

    def _padded(self) -> tuple[Floats, Floats]:
        return padded_coarsely(self._y, np.nan), padded_coarsely(self.baseline)


def calibrated_leads(leads: np.ndarray, horizon: int) -> np.ndarray:
    """The leads whose spreads stand for these: rounded to half-octaves, so that there are few."""
    rounded = np.round(2 ** (np.round(2 * np.log2(np.minimum(leads, _LONGEST_LEAD))) / 2))
    exact = (leads == horizon) | (leads == RAIN_ALONE)
    return np.where(exact, leads, np.maximum(rounded, horizon)).astype(int)


def after_gaps(leads: np.ndarray, flows: Floats, lead: int) -> np.ndarray:
    """The rows predicted from further back than `lead`, which would overstate its spread.

    A quarter of the flows are kept in any case, for a record in which that lead is rare.
    """
    longest = max(lead, np.quantile(leads[~np.isnan(flows)], 0.25))
    return (leads > longest) & (leads != RAIN_ALONE)


@compile_quickly
def _respond(
    params: Params, kernels: Array, x: Array, z: Array, *, model: BaselineModel
) -> Response:
    return _predict.respond(model, params, kernels, x, z)


@compile_quickly
def _path(params: Params, y: Array, baseline: Array, *, model: BaselineModel) -> Filtered:
    return _predict.path_around(model, params, y, baseline, None)


@compile_quickly
def _expected_states(params: Params, y: Array, baseline: Array, *, model: BaselineModel) -> Array:
    """The states, with an error that was missed taken as 0 until later flows tell more of it."""
    link = model.link(params)
    return kalman_filter(y, link.forward(baseline), params["ar"], params["ma"], link, 0).state


@compile_quickly
def _across_gaps(
    params: Params, y: Array, baseline: Array, *, model: BaselineModel
) -> tuple[Array, Array]:
    link = model.link(params)
    dynamics = params["ar"], params["ma"], link, params["shape"][None]
    return predictive_parameters(y, link.forward(baseline), *dynamics)


@compile_quickly
def _corrected(
    params: Params, baseline: Array, correction: Array, *, model: BaselineModel
) -> Array:
    link = model.link(params)
    return link.inverse(link.forward(baseline) + correction)
