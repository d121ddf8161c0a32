"""Mean predictions along one record at any lead, by a river model with known parameters.

The lead of a prediction is the number of steps since the last flow that it uses.
"""

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from jgamma._arma import (
    Filtered,
    gaps_to_use,
    kalman_filter,
    predictive_parameters,
    state_history,
    state_loadings,
)
from jgamma._compile import compile_quickly, padded_coarsely
from jgamma._numerics.arrays import Floats
from jgamma.dkr import _pure
from jgamma.dkr._baseline import BaselineModel, BaselineTerms
from jgamma.dkr._intervals import relative_difference, uncertainty_features
from jgamma.dkr._layout import Params

# The lead of a prediction that has no earlier flow to go on.
RAIN_ALONE = 2**30
# A longer lead gets the interval of this one.
_LONGEST_LEAD = 256


def baseline_terms(model: BaselineModel, params: Params, x: Floats, z: Floats) -> BaselineTerms:
    """The baseline and its parts, as NumPy arrays."""
    weather = padded_coarsely(x), padded_coarsely(z)
    kernels = model.prepare_kernels(params, len(weather[0]))()
    return BaselineTerms(
        *(part[: len(x)] for part in _baseline_terms(params, kernels, *weather, model=model))
    )


class Forecaster:
    """The GARMA around a baseline, run once along flows that are positive or NaN."""

    def __init__(
        self, model: BaselineModel, params: Params, y: Floats, baseline: Floats, gaps: str
    ) -> None:
        self._model, self._params, self._y, self.baseline = model, params, y, baseline
        self._ar, ma = (np.asarray(params[name]) for name in ("ar", "ma"))
        self._gaps = gaps_to_use(gaps, y, (len(self._ar), len(ma)))
        terms = _filtered(params, *self._padded(), model=model)
        next_means, corrections, anomalies = (part[: len(y)] for part in terms)
        if self._gaps == "skip":
            self._states = state_history(anomalies, anomalies - corrections, self._ar, ma)
        else:
            self._states = _expected_states(params, *self._padded(), model=model)[: len(y)]
            next_means = self.mean(1)
        self._errors = relative_difference(y, next_means)

    def one_step(self) -> tuple[Floats, Floats]:
        """Each flow's conditional mean; and the shape, or with gaps each time's sigma and q."""
        if self._gaps == "skip":
            return self.mean(1), np.atleast_1d(self._params["shape"])
        mean, sigma_q = _across_gaps(self._params, *self._padded(), model=self._model)
        return mean[: len(self._y)], sigma_q[:, : len(self._y)]

    def leads(self, horizon: int) -> NDArray[np.int64]:
        """Each time's lead: the age of the latest flow that is at least `horizon` steps old."""
        times = np.arange(len(self._y))
        seen = pd.Series(np.where(np.isnan(self._y), np.nan, times)).ffill().shift(horizon)
        return np.nan_to_num(times - seen.to_numpy(), nan=RAIN_ALONE).astype(np.int64)

    def mean(self, horizon: int) -> Floats:
        """Each time's mean from the flows at least `horizon` steps old, with later errors at 0."""
        if horizon >= len(self._y):
            return self.baseline
        loadings = state_loadings(self._ar, self._states.shape[1], horizon)[-1]
        correction = np.r_[np.zeros(horizon - 1), (self._states * loadings).sum(axis=1)]
        correction = correction[: len(self._y)]
        linked = padded_coarsely(self.baseline), padded_coarsely(correction)
        mean = _corrected(self._params, *linked, model=self._model)[: len(correction)]
        return np.where(correction == 0, self.baseline, mean)

    def features(self, mean: Floats, lead: int, horizon: int) -> Floats:
        """The `uncertainty_features` at a lead, from errors at least `horizon` steps old."""
        known = pd.Series(self._errors).shift(min(horizon, len(mean))).to_numpy()
        return uncertainty_features(mean, self.baseline, known, lead)

    def _padded(self) -> tuple[Floats, Floats]:
        return padded_coarsely(self._y, np.nan), padded_coarsely(self.baseline)


def rounded_leads(leads: np.ndarray, horizon: int) -> np.ndarray:
    """The leads rounded to half-octaves, so that few distributions have to be learnt."""
    rounded = np.round(2 ** (np.round(2 * np.log2(np.minimum(leads, _LONGEST_LEAD))) / 2))
    exact = (leads == horizon) | (leads == RAIN_ALONE)
    return np.where(exact, leads, np.maximum(rounded, horizon)).astype(int)


def after_gaps(leads: np.ndarray, flows: Floats, lead: int) -> np.ndarray:
    """A mask of the rows whose lead exceeds `lead`, whose errors would overstate that lead's.

    At least a quarter of the flows are left unmasked, for a record in which that lead is rare.
    """
    longest = max(lead, np.quantile(leads[~np.isnan(flows)], 0.25))
    return (leads > longest) & (leads != RAIN_ALONE)


@compile_quickly
def _baseline_terms(
    params: Params, kernels: Array, x: Array, z: Array, *, model: BaselineModel
) -> BaselineTerms:
    return _pure.baseline_terms(model, params, kernels, x, z)


@compile_quickly
def _filtered(params: Params, y: Array, baseline: Array, *, model: BaselineModel) -> Filtered:
    return _pure.filter_around(model, params, y, baseline, None)


@compile_quickly
def _expected_states(params: Params, y: Array, baseline: Array, *, model: BaselineModel) -> Array:
    """The Kalman filter's states, with a missing error's prior mean taken as 0."""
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
