import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.special
import scipy.stats
from numpy import nan
from numpy.testing import assert_allclose

import jgamma
from jgamma import datasets, garma
from tests.garma import brute_force
from tests.garma.test_model import SEASON, assert_is_maximum, simulated
from tools import gap_study

WHOLE = simulated(0)
GONE = np.random.default_rng(1).random(500) < 0.25
GONE[[0, *range(200, 230), 498]], GONE[[1, 199, 230, 497, 499]] = True, False
Y = np.where(GONE, nan, WHOLE)


@pytest.fixture(scope="module")
def fit():
    return garma.Model().fit(Y, SEASON)


def marginal(v, y=Y):
    return brute_force.marginal_dist(y, v[0] + v[1] * SEASON, v[2:3], v[3:4], v[4])


@pytest.mark.slow
def test_fit_is_the_maximum_of_a_likelihood_from_dense_projections(fit):
    assert_is_maximum(fit, lambda v: np.nansum(marginal(v).logpdf(Y)))
    assert (fit.nobs, fit.missing) == ((~GONE).sum(), GONE.sum())
    assert f"{GONE.sum()} missing" in str(fit.summary())


def test_the_pure_likelihood_skips_gaps_only_on_request():
    process = np.ones(500), [0.5, -0.3, 0.2], [0.4, 0.3], 3.0
    dense = np.nansum(brute_force.marginal_dist(Y, *process).logpdf(Y))
    series = garma.GammaGarma(*process, "log")
    assert series.log_prob(Y) == pytest.approx(dense, rel=1e-12)
    plain = brute_force.log_likelihood(WHOLE, *process, "log")
    assert series.log_prob(WHOLE) == pytest.approx(plain, rel=1e-12)
    skipped = brute_force.log_likelihood(Y, *process, "log")
    assert garma.log_likelihood(Y, *process, "log", gaps="skip") == pytest.approx(skipped, 1e-12)

    def traced(y, level):
        return garma.log_likelihood(y, level * process[0], *process[1:], "log")

    both, program = (
        np.array([Y, WHOLE]),
        jax.jit(jax.vmap(jax.value_and_grad(traced, 1), (0, None))),
    )
    for batch, expected in (both, [dense, plain]), (both[[1, 1]], [plain, plain]):
        values, gradients = program(batch, 1.0)
        assert_allclose(values, expected, rtol=1e-12)
        differences = (program(batch, 1 + 1e-6)[0] - program(batch, 1 - 1e-6)[0]) / 2e-6
        assert_allclose(gradients, differences, rtol=1e-6)
    with pytest.raises(ValueError, match="'skip', 'marginalize'"):
        garma.log_likelihood(Y, *process, gaps="fill")


@pytest.mark.slow
@pytest.mark.parametrize("link", ["identity", "inverse"])
def test_the_gradient_across_gaps_is_that_of_the_value(link):
    def value(v):
        return garma.log_likelihood(Y, v[0], v[1:3], v[3], v[4], link, gaps="marginalize")

    point = np.array([3.0 if link == "identity" else 0.4, 0.4, 0.1, 0.2, 9])
    expected = brute_force.gradient(value, point, point * 1e-5)
    assert_allclose(jax.grad(value)(point), expected, rtol=1e-6)


@pytest.mark.slow
def test_intervals_and_residuals_are_those_of_a_simulated_predictive_distribution(fit):
    intercept, slope, ar, ma, shape = fit.params
    log_noise = scipy.stats.loggamma(shape, loc=-np.log(shape))
    centre, misses = brute_force.projection(
        Y, intercept + slope * SEASON, [ar], [ma], log_noise.mean()
    )
    table, residuals = fit.predict(), fit.residuals()
    errors = log_noise.rvs((40, 100_000), random_state=0) - log_noise.mean()
    for t in 200, 201, 215, 230, 231, 499:
        draws = np.exp(centre[t] + misses[t, t - 39 : t + 1] @ errors)
        expected = draws.mean(), *np.quantile(draws, [0.05, 0.95])
        assert_allclose(table.iloc[t], expected, rtol=0.01)
        score = nan if GONE[t] else scipy.special.ndtri((draws < Y[t]).mean())
        assert_allclose(residuals[t], score, atol=0.03)


@pytest.mark.slow
def test_a_forecast_starts_from_the_state_that_a_recent_gap_leaves_uncertain(fit):
    forecast = fit.forecast(covariates=np.zeros(4), paths=100_000, parameter_uncertainty=False)
    ahead = fit.predict(np.r_[Y, [nan] * 4], np.r_[SEASON, np.zeros(4)])[500:]
    assert_allclose(forecast["mean"], ahead["mean"], rtol=5e-4)
    assert_allclose(forecast, ahead, rtol=0.01)


@pytest.mark.slow
def test_a_saved_fit_goes_on_marginalizing(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert jgamma.load(tmp_path / "fit.json").predict().equals(fit.predict())


def test_missing_values_before_and_after_the_series_change_nothing():
    padded = np.r_[[nan] * 5, WHOLE, [nan] * 5], np.pad(SEASON, 5)
    assert_allclose(garma.Model().fit(*padded).params, garma.Model().fit(WHOLE, SEASON).params)


@pytest.mark.slow
def test_two_months_missing_leave_the_fulda_s_memory_alone():
    flow, model = datasets.fulda()["flow_mm"][:700], garma.Model((1, 0))
    whole, fit = model.fit(flow), model.fit(flow.drop(flow.index[100:160]).asfreq("D"))
    assert ((fit.params - whole.params).abs() < whole.stderr).all()


@pytest.mark.slow
@pytest.mark.parametrize("process", [gap_study.PROCESSES[i] for i in (0, 6)], ids=str)
def test_estimates_are_unbiased_and_intervals_cover_with_30_percent_missing(process):
    trials = [gap_study.trial(process, block, seed) for block in (1, 5) for seed in range(25)]
    found = pd.DataFrame(trials).mean()
    assert abs(found["ar1 shift"]) < 0.007
    assert abs(found["shape shift"]) < 0.02
    assert found["all covered"] > 0.88
    assert_allclose(found[["below", "above"]], 0.05, atol=0.015)
    assert found["residual variance"] == pytest.approx(1, abs=0.08)
