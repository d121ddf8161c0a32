import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.signal
import scipy.special
import scipy.stats
import statsmodels.api as sm
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from jgamma import garma, mle
from tests.garma import brute_force

DAYS = pd.date_range("2020-01-01", periods=500, name="day")
SEASON = np.sin(np.arange(500) / 20)
TRUTH = pd.Series({"intercept": 1, "season": 0.3, "ar1": 0.6, "ma1": 0.6, "shape": 20})


def simulated(seed):
    """In NumPy, from the definition."""
    noise = np.log(np.random.default_rng(seed).gamma(20, 1 / 20, 500))
    return np.exp(1 + 0.3 * SEASON + scipy.signal.lfilter([1, 0.6], [1, -0.6], noise))


def plain_likelihood(y, limit=0):
    def function(v):
        return brute_force.log_likelihood(
            y, v[0] + v[1] * SEASON, v[2:3], v[3:4], v[4], "log", limit
        )

    return function


Y = simulated(0)
COVARIATES = pd.DataFrame({"season": SEASON}, DAYS)


@pytest.fixture(scope="module")
def fit():
    return garma.Model().fit(pd.Series(Y, DAYS), COVARIATES)


def assert_is_maximum(fit, function):
    point, errors = fit.params.to_numpy(), fit.stderr.to_numpy()
    assert fit.log_likelihood == pytest.approx(function(point), abs=1e-8)
    assert_allclose(brute_force.gradient(function, point, errors / 1000) * errors, 0, atol=1e-5)
    cov = np.linalg.inv(-brute_force.hessian(function, point, errors / 100))
    assert_allclose(errors, np.sqrt(np.diag(cov)), rtol=1e-3)


def test_fit_is_the_maximum_of_a_plain_likelihood_with_its_curvature(fit):
    assert_is_maximum(fit, plain_likelihood(Y))
    assert (fit.nobs, fit.missing, fit.censored, fit.detection_limit) == (500, 0, 0, None)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


@pytest.mark.slow
def test_intervals_cover_the_true_parameters_at_their_rate():
    intervals = (garma.Model().fit(simulated(seed), COVARIATES).confint() for seed in range(100))
    rates = pd.DataFrame([TRUTH.between(each["lower"], each["upper"]) for each in intervals]).mean()
    assert 0.92 <= rates.mean() <= 0.98
    assert rates.min() >= 0.88


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("link", "theirs"),
    [
        ("log", "Log"),
        pytest.param("identity", "Identity", marks=pytest.mark.slow),
        pytest.param("inverse", "InversePower", marks=pytest.mark.slow),
    ],
)
def test_order_zero_is_the_gamma_glm(link, theirs):
    y, covariates = simulated(1), np.column_stack([SEASON, 1e6 + 1e3 * np.arange(500)])
    family = sm.families.Gamma(getattr(sm.families.links, theirs)())
    glm = sm.GLM(y, sm.add_constant(covariates), family).fit(tol=1e-14)
    fit = garma.Model((0, 0), link).fit(y, covariates)
    assert_allclose(fit.params[["intercept", "x1", "x2"]], glm.params, rtol=1e-7)
    assert_allclose(fit.predict()["mean"], glm.fittedvalues, rtol=1e-8)


@pytest.mark.slow
def test_select_finds_the_true_order(fit, tmp_path):
    best = garma.Model((0, 0)).select(pd.Series(Y, DAYS), COVARIATES, max_order=(2, 1))
    table = best.candidates
    assert (best.order, len(table), table["bic"].idxmin()) == ((1, 1), 6, (1, 1))
    assert_allclose(best.summary(), fit.summary(), rtol=1e-6)
    nested = table["log_likelihood"].unstack().to_numpy()
    assert min(np.diff(nested, axis=0).min(), np.diff(nested, axis=1).min()) >= 0
    best.save(tmp_path / "fit.json")
    assert jgamma.load(tmp_path / "fit.json").candidates.equals(table)


@pytest.mark.slow
def test_generalized_gamma_response_has_the_conditional_mean():
    shape, power = 4, -6  # q = -1/2 and sigma = 1/12
    noise = scipy.stats.gengamma(shape, power)
    draws = np.log(noise.rvs(1000, random_state=0) / noise.mean())
    y = np.exp(1 + scipy.signal.lfilter([1], [1, -0.6], draws))
    fit = garma.Model((1, 0), family="gengamma").fit(y)
    assert (np.abs(fit.params - [1, 0.6, 1 / 12, -0.5]) < 3 * fit.stderr).all()

    def plain(v):
        dist = scipy.stats.gengamma(1 / v[3] ** 2, v[3] / v[2])
        scale = brute_force.means(y, [v[0]] * 1000, v[1:2], [], "log") / dist.mean()
        return (dist.logpdf(y / scale) - np.log(scale)).sum()

    assert_is_maximum(fit, plain)


@pytest.mark.slow
def test_zeros_are_censored_below_the_smallest_positive_value(tmp_path):
    y = np.where(Y < 1.5, 0, Y)
    fit, limit = garma.Model().fit(y, SEASON), np.nanmin(Y[Y >= 1.5])
    assert (fit.censored, fit.detection_limit) == ((y == 0).sum(), limit)
    assert f"{fit.censored} censored" in repr(fit)
    assert_is_maximum(fit, plain_likelihood(y, limit))
    shape = fit.params["shape"]
    below = scipy.stats.gamma.cdf(limit, shape, scale=fit.predict()["mean"] / shape)
    shares = (scipy.special.ndtr(fit.residuals()) / below)[y == 0]
    assert scipy.stats.kstest(shares, "uniform").pvalue > 0.01
    # A censored draw feeds back as half the limit, as it did in the fit.
    first, second = fit.simulate(
        covariates=[-3, 0], paths=20_000, parameter_uncertainty=False
    ).to_numpy()
    intercept, slope, ar, ma, _ = fit.params
    filled = np.r_[np.where(y < limit, limit / 2, y), limit / 2, nan]
    expected = brute_force.means(
        filled, intercept + slope * np.r_[SEASON, -3, 0], [ar], [ma], "log"
    )
    assert second[first < limit].mean() == pytest.approx(expected[-1], rel=0.01)
    given = garma.Model().fit(Y, SEASON, detection_limit=limit)
    assert_allclose(given.params, fit.params, rtol=1e-8)
    given.save(tmp_path / "fit.json")
    assert jgamma.load(tmp_path / "fit.json").predict().equals(given.predict())


def test_predictions_and_residuals_follow_the_fitted_gamma(fit):
    intercept, slope, ar, ma, shape = fit.params
    mean = brute_force.means(Y, intercept + slope * SEASON, [ar], [ma], "log")
    dist = scipy.stats.gamma(shape, scale=mean / shape)
    assert_allclose(fit.predict(level=0.8).T, [mean, dist.ppf(0.1), dist.ppf(0.9)], rtol=1e-10)
    assert_allclose(fit.residuals(), scipy.special.ndtri(dist.cdf(Y)), atol=1e-9)
    assert fit.residuals().index.equals(DAYS)
    assert_array_equal(fit.predict(Y[:200], SEASON[:200]), fit.predict()[:200])


def continuations(fit, steps, y):
    """Of the fitted model, in NumPy, with the season at 0 and from the last observed value."""
    intercept, slope, ar, ma, shape = fit.params
    last = np.flatnonzero(~np.isnan(y))[-1]
    baseline = intercept + slope * np.r_[SEASON, np.zeros(steps)]
    centre = np.log(brute_force.means(np.r_[y, [nan] * steps], baseline, [ar], [ma], "log"))
    noise = np.log(np.random.default_rng(0).gamma(shape, 1 / shape, (200_000, 499 - last + steps)))
    return np.exp(centre[last + 1 :] + scipy.signal.lfilter([1, ma], [1, -ar], noise))[:, -steps:]


@pytest.mark.parametrize("unseen", [0, 2])
def test_forecasts_agree_with_an_independent_simulation(unseen):
    y = np.where(np.arange(500) < 500 - unseen, Y, nan)
    fit = garma.Model().fit(pd.Series(y, DAYS), COVARIATES)
    forecast = fit.forecast(covariates=np.zeros(6), parameter_uncertainty=False)
    paths = continuations(fit, 6, y)
    assert forecast.index.equals(pd.date_range("2021-05-15", periods=6))
    assert_allclose(forecast["mean"], paths.mean(axis=0), rtol=3e-3)
    assert_allclose(forecast[["lower", "upper"]].T, np.quantile(paths, [0.05, 0.95], 0), rtol=0.02)


@pytest.mark.slow
def test_data_as_people_hold_it(fit):
    shuffled = np.random.default_rng(0).permutation(500)
    gapped = np.where(np.isin(np.arange(500), [3, 100, 101]), nan, Y)
    clean = garma.Model().fit(gapped, SEASON)
    for y, covariates in [
        ([None if np.isnan(value) else value for value in gapped], list(SEASON)),
        (pd.Series(gapped, shuffled).astype("Float64"), pd.Series(SEASON, shuffled, dtype=object)),
        (pl.Series(gapped, nan_to_null=True), pl.DataFrame({"season": SEASON})),
        (np.ma.masked_invalid(gapped), {"season": SEASON}),
    ]:
        assert_array_equal(garma.Model().fit(y, covariates).params, clean.params)
    with jax.enable_x64(False):
        rescaled = garma.Model().fit(Y * 1e9, SEASON * 1e-9)
    assert_allclose(rescaled.params * [1, 1e-9, 1, 1, 1], fit.params + np.log([1e9, 1, 1, 1, 1]))


def test_a_series_without_a_maximum_says_so():
    with pytest.warns(mle.ConvergenceWarning, match="lower order"):
        fit = garma.Model().fit(np.tile([1.0, 2.0], 250), SEASON)
    assert not fit.converged
    assert fit.stderr.isna().all()
    with pytest.warns(mle.ConvergenceWarning, match="parameters as known"):
        forecast = fit.forecast(covariates=np.zeros(3))
    assert_allclose(forecast["mean"], [1, 2, 1], rtol=0.05)


def changed(values, row, value):
    return np.where(np.arange(len(values)) == row, value, values)


@pytest.mark.parametrize(
    ("y", "covariates", "message"),
    [
        (changed(Y, 5, -999), None, r"y is negative \(-999\) at row 5; .* set it to NaN"),
        (changed(Y, 5, inf), None, "y is infinite .* at row 5"),
        (Y, {"a": changed(SEASON, 7, nan)}, r"covariates\['a'\] is missing .* row 7; .* fill"),
        (Y, SEASON[1:], "covariates has 499 rows but y has 500"),
        (Y[:8], None, "too short .* 8 are observed .* 9 are needed"),
        ([], None, "too short"),
        ([2] * 20, None, "y is constant"),
        (Y, {"a": SEASON, "b": 1 - SEASON}, r"covariates\['b'\] is constant, or a combination"),
        (Y, {"shape": SEASON}, "name of a parameter"),
        (Y, {"a": ["wet"] * 500}, r"covariates\['a'\] is not a number"),
    ],
)
def test_bad_data_is_named(y, covariates, message):
    with pytest.raises(ValueError, match=message):
        garma.Model().fit(y, covariates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: garma.Model(order=1), r"pair \(p, q\)"),
        (lambda fit: garma.Model(order=(1, -1)), "order's q must be a whole number"),
        (lambda fit: garma.Model(family="normal"), "'gamma', 'gengamma'"),
        (lambda fit: garma.Model().select(Y, criterion="cv"), "'aic', 'bic'"),
        (lambda fit: garma.Model().fit(Y, detection_limit=0), "detection_limit must be .* above 0"),
        (lambda fit: fit.forecast(3), r"fitted with \['season'\]"),
        (lambda fit: fit.forecast(3, {"rain": [1, 2, 3]}), r"has the columns \['rain'\]"),
        (lambda fit: fit.forecast(3, [1, 2]), "2 rows, but steps is 3"),
        (lambda fit: fit.forecast(3, COVARIATES[:3]), "from 2021-05-15"),
        (lambda fit: fit.predict(level=90), "level must be .* above 0 and below 1"),
    ],
)
def test_bad_arguments_are_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


@pytest.mark.slow
def test_a_forecast_of_many_blocks_is_that_of_its_paths(fit):
    future = {"covariates": np.zeros(16), "paths": 2**18}  # so many paths make blocks of 8 steps
    table, paths = fit.forecast(**future), fit.simulate(**future)
    assert_allclose(table["upper"], paths.quantile(0.95, axis=1))
    paths = fit.simulate(**future, parameter_uncertainty=False)
    assert_allclose(paths.mean(axis=1), table["mean"], rtol=0.005)
    steps = np.log(paths.to_numpy())
    correlations = [np.corrcoef(steps[t], steps[t + 1])[0, 1] for t in range(5, 15)]
    assert np.ptp(correlations) < 0.01  # a block goes on from where the one before it ended


def test_under_heavy_tails_a_covariate_is_tested_as_in_a_gamma_regression():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=500), "y": rng.lognormal(0, 1.2, 500)})
    fit = garma.Model((0, 0)).fit(data["y"], data[["x"]])
    peer = sm.GLM(data["y"], sm.add_constant(data["x"]), sm.families.Gamma(sm.families.links.Log()))
    # Ours rest on the observed information, and statsmodels' on the expected.
    widths = np.diff(fit.confint()[:2]) / np.diff(peer.fit().conf_int())
    assert_allclose(widths, 1, atol=0.05)
    assert "times as much as the family allows" in repr(fit)
