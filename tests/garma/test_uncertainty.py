"""Forecasts that allow for the errors of the estimates."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

import jgamma
from jgamma import garma
from jgamma._arma import batch_errors, constrain_arma_numpy, unconstrain_arma_numpy
from tests.garma import brute_force

ENDS = ["lower", "upper"]


def simulated(length, ar=0.6, shape=10, seed=0):
    noise = np.log(np.random.default_rng(seed).gamma(shape, 1 / shape, length + 100))
    return np.exp(1 + scipy.signal.lfilter([1], [1, -ar], noise))[100:]


def widths(table):
    return np.log(table["upper"] / table["lower"]).to_numpy()


def test_unconstrained_lags_are_those_of_statsmodels():
    free = np.array([0.3, -1.2, 0.8, 0.5, -0.4])
    ar = constrain_stationary_univariate(-np.sinh(free[:3]))
    ma = -constrain_stationary_univariate(np.sinh(free[3:]))
    assert_allclose(constrain_arma_numpy(free, 3), np.r_[ar, ma])
    assert_allclose(unconstrain_arma_numpy(np.r_[ar, ma], 3), free)


def test_errors_for_many_lags_are_those_of_the_plain_recursion():
    y = np.where(np.isin(np.arange(30), [7, 8, 28]), np.nan, simulated(30))
    ar, ma, seen = np.array([[0.5, 0.2], [-0.3, 0.1]]), np.array([[0.4], [-0.6]]), ~np.isnan(y)
    errors, states = batch_errors(y[:, None], seen, ar, ma)
    for row in 0, 1:
        means = brute_force.means(np.r_[y, np.nan], np.zeros(31), ar[row], ma[row], "identity")
        assert_allclose(errors[row, :, 0], (y - means[:-1])[seen])
        assert states[row, 0, 0] == pytest.approx(means[-1])


@pytest.mark.slow
def test_without_lags_or_skew_the_interval_is_that_of_a_normal_regression():
    y, x = simulated(20, 0, 1e4), np.linspace(0, 1, 20)
    table = garma.Model((0, 0)).fit(y, x).forecast(covariates=[2.0], paths=200_000)
    line = scipy.stats.linregress(x, np.log(y))
    errors = np.log(y) - line.intercept - line.slope * x
    leverage = 1 / 20 + (2 - x.mean()) ** 2 / (20 * x.var())
    reach = scipy.stats.t.ppf(0.95, 18) * np.sqrt(errors @ errors / 18 * (1 + leverage))
    assert_allclose(widths(table), 2 * reach, rtol=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jgamma.mle.ConvergenceWarning")
def test_intervals_hold_twelve_steps_past_a_short_persistent_series_with_a_trend():
    time, rates = np.arange(72) / 60, []
    noise = np.log(np.random.default_rng(0).gamma(50, 1 / 50, (2000, 12)))
    onward = scipy.signal.lfilter([1], [1, -0.8], noise)
    for seed in range(1, 151):
        y = simulated(60, 0.8, 50, seed)
        futures = np.exp(1 + (np.log(y[-1]) - 1) * 0.8 ** np.arange(1, 13) + onward)
        table = garma.Model((1, 0)).fit(y, time[:60]).forecast(12, time[60:], paths=2000)
        lower, upper = table[ENDS].to_numpy().T
        rates.append(((lower < futures) & (futures < upper)).mean(axis=0))
    assert_allclose(np.mean(rates, axis=0), 0.9, atol=0.04)


@pytest.mark.parametrize("link", ["log", pytest.param("inverse", marks=pytest.mark.slow)])
def test_a_short_series_gets_wider_intervals_around_the_same_means(link):
    fit = garma.Model((1, 0), link).fit(simulated(40, shape=50))
    table, known = fit.forecast(6), fit.forecast(6, parameter_uncertainty=False)
    assert_array_equal(table["mean"], known["mean"])
    assert (widths(table) > 1.02 * widths(known)).all()


def test_a_long_series_changes_hardly_at_all():
    fit = garma.Model((1, 0)).fit(simulated(1000))
    assert_allclose(fit.forecast(6), fit.forecast(6, parameter_uncertainty=False), rtol=0.02)


@pytest.mark.slow
def test_fixed_parameters_are_not_drawn():
    y, model = simulated(40), garma.Model((2, 0))
    fit = model.fit(y, fixed={"intercept": 1, "ar1": 0.6, "ar2": 0, "shape": 10})
    drawn, known = (fit.simulate(6, paths=20_000, parameter_uncertainty=u) for u in (True, False))
    assert_allclose(drawn, known)
    lower, fixed = garma.Model((1, 0)).fit(y), model.fit(y, fixed={"ar2": 0})
    assert_allclose(fixed.forecast(6), lower.forecast(6), rtol=0.05)


def test_robust_errors_reach_the_forecast_and_its_file(tmp_path):
    # The few values that tell the slope are the noisy ones, which only the sandwich sees.
    x = 1.0 * (np.arange(100) % 10 == 5)
    y = np.where(x, simulated(100, 0, 2), simulated(100, 0, 200))
    fit = garma.Model((0, 0)).fit(y, x)
    table = fit.robust().forecast(covariates=[1.0])
    assert widths(table) > 1.15 * widths(fit.forecast(covariates=[1.0]))
    fit.robust().save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(jgamma.load(tmp_path / "fit.json").forecast(1, [1.0]), table)
