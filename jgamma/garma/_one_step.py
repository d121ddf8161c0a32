"""A fitted GARMA run along a series: its one-step-ahead distributions, and its final state."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jgamma._arma import (
    Filtered,
    Order,
    conditional_dist,
    filter_series,
    gaps_to_use,
    kalman_filter,
    log_bias,
    named_link,
    predictive_parameters,
    state_history,
)
from jgamma._compile import compile_quickly, on_blocks, padded_coarsely
from jgamma._data import Outcome, Regressors
from jgamma._numerics.arrays import Floats


class Dynamics(NamedTuple):
    """The parameters other than the baseline's."""

    ar: Any
    ma: Any
    family_params: Any


class FinalState(NamedTuple):
    """The recursion's state after the last observed value. Only a recent gap leaves it a `cov`."""

    mean: Floats
    cov: Floats


class GarmaFilter(NamedTuple):
    """A GARMA with known parameters, and the data that it was fitted to. It works on NumPy."""

    params: Floats  # the baseline's coefficients, ar, ma, and the family's parameters
    order: Order
    link: str
    gaps: str
    y: Outcome
    covariates: Regressors

    @property
    def dynamics(self) -> Dynamics:
        """The ar, ma and family's parameters in `params`."""
        return self.dynamics_of(self.params)

    @property
    def trailing_missing(self) -> int:
        """How many values at the end of the fitted series are missing."""
        return int(np.argmin(np.isnan(self.y.values[::-1])))

    def dynamics_of(self, params: Floats) -> Dynamics:
        """The ar, ma and family's parameters along the last axis of other `params`."""
        after_baseline = params[..., 1 + len(self.covariates.columns) :]
        return Dynamics(*np.split(after_baseline, np.cumsum(self.order), axis=-1))

    def baseline(self, covariates: Regressors, length: int) -> Floats:
        """The baseline on the scale of the link."""
        intercept, slopes = self.params[0], self.params[1 : 1 + len(covariates.columns)]
        return intercept + covariates.matrix(length) @ slopes + covariates.offset

    def fitted_baseline(self) -> Floats:
        """The baseline of the fitted series."""
        return self.baseline(self.covariates, len(self.y.values))

    def filtered(self, y: Floats, baseline: Floats) -> Any:
        """The recursion's `Filtered` terms, with the error taken as 0 where y is missing."""
        terms = _filtered(*self._padded(y, baseline), self.dynamics, link=self.link)
        return Filtered(*(part[: len(y)] for part in terms))

    def gaps_for_prediction(self, y: Floats) -> str:
        """The treatment of gaps. Missing values are predicted too, so a gap at the end counts."""
        return gaps_to_use(self.gaps, np.r_[y[:-1], 1], self.order)

    def one_step(self, y: Floats, baseline: Floats, gaps: str) -> tuple[Floats, Floats]:
        """Each value's conditional mean, and the family's parameters.

        Those are one vector if gaps are skipped, and otherwise a column (sigma, q) for each time.
        """
        if gaps == "skip":
            return self.filtered(y, baseline).mean, self.dynamics.family_params
        mean, sigma_q = _across_gaps(*self._padded(y, baseline), self.dynamics, link=self.link)
        return mean[: len(y)], sigma_q[:, : len(y)]

    def predict(self, y: Floats, baseline: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """Each value's conditional mean, and its quantiles, which are NaN unless mean > 0."""
        gaps = self.gaps_for_prediction(y)
        if gaps == "skip":
            _unit_quantiles.prepare(probabilities, self.dynamics.family_params)
        else:
            _gengamma_unit_quantiles.prepare(1, 1, 1)
        mean, family_params = self.one_step(y, baseline, gaps)
        positive_mean = np.where(mean > 0, mean, np.nan)
        return mean, positive_mean[:, None] * unit_quantiles(probabilities, family_params)

    def final_state(self) -> FinalState:
        """The state on entering the time after the last observed value."""
        dynamics, time = self.dynamics, len(self.y.values) - self.trailing_missing
        y, baseline = np.r_[self.y.values, np.nan], np.r_[self.fitted_baseline(), 1]
        if gaps_to_use(self.gaps, y, self.order) != "skip":
            series = self._padded(y, baseline)
            return FinalState(*_kalman_state(*series, time, dynamics, link=self.link))
        terms = self.filtered(y, baseline)
        last = slice(max(time - max(self.order), 0), time + 1)
        state = state_history(terms.anomaly[last], terms.error[last], dynamics.ar, dynamics.ma)[-1]
        return FinalState(state, np.zeros((len(state), len(state))))

    def _padded(self, y: Floats, baseline: Floats) -> tuple[Floats, Floats]:
        return padded_coarsely(self.y.stand_ins(y), np.nan), padded_coarsely(baseline)


def unit_quantiles(probabilities: Floats, family_params: Floats) -> Floats:
    """Quantiles of y / mean, for the family's parameters from `GarmaFilter.one_step`."""
    if family_params.ndim == 1:
        return _unit_quantiles(probabilities, family_params)
    distinct, rows = np.unique(family_params, axis=1, return_inverse=True)
    sigma, q = np.tile(distinct, len(probabilities))
    quantiles = _gengamma_unit_quantiles(np.repeat(probabilities, distinct.shape[1]), sigma, q)
    return quantiles.reshape(len(probabilities), -1).T[rows.ravel()]


def prediction_table(
    mean: Floats, bounds: Floats, index: pd.Index, level: float, detection_limit: float
) -> pd.DataFrame:
    """The table of `mean`, `lower` and `upper` that predictions and forecasts return."""
    lower, upper = bounds.T
    # A value below the detection limit may be recorded as 0.
    lower = np.where(lower < detection_limit, 0, lower)
    table = pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, index)
    table.attrs["level"] = float(level)  # for a plot's legend
    return table


@compile_quickly
def _filtered(y: Array, baseline: Array, dynamics: Dynamics, *, link: str) -> Filtered:
    return filter_series(y, baseline, dynamics.ar, dynamics.ma, named_link(link))


@compile_quickly
def _across_gaps(
    y: Array, baseline: Array, dynamics: Dynamics, *, link: str
) -> tuple[Array, Array]:
    ar, ma, family_params = dynamics
    return predictive_parameters(y, baseline, ar, ma, named_link(link), family_params)


@compile_quickly
def _kalman_state(
    y: Array, baseline: Array, time: Array, dynamics: Dynamics, *, link: str
) -> tuple[Array, Array]:
    """The mean and the covariance of the state on entering `time`."""
    bias = log_bias(dynamics.family_params)  # about half the variance of log y
    kalman = kalman_filter(y, baseline, dynamics.ar, dynamics.ma, named_link(link), bias)
    return kalman.state[time], 2 * bias * kalman.cov[time]


@compile_quickly
def _unit_quantiles(p: Array, family_params: Array) -> Array:
    ones = jnp.ones_like(p)  # arrays of one shape make the smallest program
    return conditional_dist(ones, family_params[:, None] * ones).quantile(p, upper=False)


@on_blocks(512)
def _gengamma_unit_quantiles(p: Array, sigma: Array, q: Array) -> tuple[Array]:
    return (conditional_dist(jnp.ones_like(p), jnp.stack([sigma, q])).quantile(p, upper=False),)
