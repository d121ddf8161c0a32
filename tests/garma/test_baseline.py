"""Formulas for the baseline. Fits have 0, 1 or 7 columns, since each number compiles anew."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.signal
import scipy.stats
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox

import jgamma
from jgamma import garma
from jgamma._arma import ljung_box
from jgamma._data import steps_between
from tests.garma import brute_force
from tests.garma.test_model import assert_is_maximum

RNG, STEPS = np.random.default_rng(0), np.arange(420)
MONTHS = pd.date_range("1980-01-01", periods=420, freq="MS")
WEATHER = pd.DataFrame(
    {"rain": RNG.gamma(2, 1, 420), "dam": RNG.choice(["on", "off"], 420)}, MONTHS
)
ANGLE = 2 * np.pi * STEPS / 12
BY_HAND = pd.DataFrame(
    {
        "sin1(12)": np.sin(ANGLE),
        "cos1(12)": np.cos(ANGLE),
        "sin2(12)": np.sin(2 * ANGLE),
        "cos2(12)": np.cos(2 * ANGLE),
        "trend(12)": STEPS / 12,
        "log(rain)": np.log(WEATHER["rain"]),
        "dam[T.on]": WEATHER["dam"] == "on",
    }
)
NOISE = scipy.signal.lfilter([1], [1, -0.6], np.log(RNG.gamma(20, 1 / 20, 420)))
Y = np.exp(BY_HAND.astype(float) @ [0.5, 0.2, 0.1, 0, 0.02, 0.3, -0.2] + NOISE)
MODEL = garma.Model((1, 0), baseline="harmonics(12, 2) + trend(12) + log(rain) + dam")
AHEAD = slice(400, 408)


@pytest.fixture(scope="module")
def fits():
    return MODEL.fit(Y[:400], WEATHER[::-1]), garma.Model((1, 0)).fit(Y[:400], BY_HAND[:400])


def test_a_formula_is_its_columns_written_out(fits):
    fit, plain = fits
    pd.testing.assert_series_equal(fit.params, plain.params)
    forecast = fit.forecast(covariates=WEATHER[AHEAD])
    pd.testing.assert_frame_equal(forecast, plain.forecast(covariates=BY_HAND[AHEAD]))
    assert_allclose(MODEL.fit(Y.tolist()[:400], pl.from_pandas(WEATHER[:400])).params, fit.params)


@pytest.mark.parametrize("start", [0, 103, 407])
def test_another_series_takes_up_the_season_at_its_own_date(fits, start):
    fit, plain = fits
    assert_allclose(fit.predict(Y[start:], WEATHER), plain.predict(Y[start:], BY_HAND))


def test_a_series_with_no_place_in_time_gets_a_warning(fits):
    weather = WEATHER.reset_index(drop=True)
    assert_allclose(fits[0].predict(Y.to_numpy(), weather), fits[1].predict(Y, BY_HAND))
    with pytest.warns(jgamma.DataWarning, match="label both by their times"):
        fits[0].predict(Y.to_numpy()[5:], weather[:-5])


@pytest.mark.parametrize("freq", ["D", "B", "MS", "QE", "W", "6h", None])
def test_steps_are_counted_before_within_and_after_a_series(freq):
    times = pd.date_range("1900", periods=900, freq=freq) if freq else pd.RangeIndex(5, 1805, 2)
    for start in 1, 297, 300, 317, 341, 342, 888:
        assert steps_between(times[300:340], times[start : start + 12]) == start - 300


def test_time_alone_needs_no_covariates():
    model = garma.Model((1, 0), baseline="harmonics(24/2) * trend() + harmonics(6)")
    fit, waves = model.fit(Y[:400].to_numpy()), BY_HAND.to_numpy(float)
    columns = np.column_stack([waves[:, :2], STEPS, waves[:, 2:4], waves[:, :2] * STEPS[:, None]])
    plain = garma.Model((1, 0)).fit(Y[:400].to_numpy(), columns[:400])
    assert_allclose(fit.forecast(8), plain.forecast(8, columns[AHEAD]))


def test_the_harmonic_at_half_the_period_has_no_sine():
    names = garma.Model((1, 0), baseline="harmonics(8, 4)").fit(Y).params.index
    assert list(names[-5:]) == ["sin3(8)", "cos3(8)", "cos4(8)", "ar1", "shape"]
    assert len(names) == 10


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        ("0 + rain", "drops the intercept"),
        ("harmonics()", "give a period in steps"),
        ("harmonics(12, 7)", "half the period"),
        ("trend(0)", "must be a positive number"),
        ("I(harmonics(12) ** 2)", "write it as a term"),
        ("snow", "'snow' is not a column of covariates"),
        ("trend() + trend(12)", "collinear"),
        (3, "must be a formula"),
    ],
)
def test_a_bad_baseline_is_named(baseline, message):
    with pytest.raises(ValueError, match=message):
        garma.Model(baseline=baseline).fit(Y, WEATHER)


def test_a_forecast_asks_for_the_columns_that_it_lacks(fits):
    with pytest.raises(ValueError, match=r"lacks the columns \['dam', 'rain'\]"):
        fits[0].forecast(3)
    with pytest.raises(ValueError, match="to go on from the fitted series"):
        fits[0].forecast(covariates=WEATHER[401:])


def test_the_summary_has_the_ljung_box_test_of_statsmodels(fits):
    fit = fits[0]
    statistic, pvalue = acorr_ljungbox(fit.residuals(), [10], model_df=1).iloc[0]
    assert_allclose(fit.ljung_box(), [10, statistic, 9, pvalue])
    assert f"10 lags: {statistic:.2f} on 9 degrees of freedom, p = {pvalue:.2g}" in repr(fit)
    assert garma.Model((1, 0)).fit(Y).ljung_box(24)["pvalue"] < 1e-6


def test_the_ljung_box_test_keeps_its_size_across_gaps():
    series = np.where(RNG.random((500, 300)) < 0.4, np.nan, RNG.normal(size=(500, 300)))
    pvalues = [ljung_box(each, 0, None)["pvalue"] for each in series]
    assert scipy.stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_an_offset_under_the_log_link_scales_the_series(tmp_path):
    size = WEATHER["rain"] + 1
    model = garma.Model((1, 0), baseline="dam + offset(log(rain + 1))")
    fit = model.fit((Y * size)[:400], WEATHER)
    plain = garma.Model((1, 0), baseline="dam").fit(Y[:400], WEATHER)
    assert_allclose(fit.summary(), plain.summary(), rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood - np.log(size[:400]).sum())
    fit.save(tmp_path / "fit.json")
    for each in fit, jgamma.load(tmp_path / "fit.json"):
        pairs = [
            (each.predict(), plain.predict()),
            (each.predict(Y * size, WEATHER), plain.predict(Y, WEATHER)),
            (each.forecast(8, WEATHER[AHEAD]), plain.forecast(8, WEATHER[AHEAD])),
        ]
        for scaled, table in pairs:
            assert_allclose(scaled, table.mul(size[table.index], axis=0), rtol=1e-6)
    with pytest.raises(ValueError, match=r"lacks the columns \['rain'\]"):
        fit.forecast(covariates=WEATHER[400:][["dam"]])


@pytest.mark.slow
@pytest.mark.parametrize(("link", "order"), [("identity", (1, 1)), ("inverse", (1, 0))])
def test_an_offset_adds_to_the_baseline_on_the_scale_of_the_link(link, order):
    x = 2 + 1.5 * np.sin(2 * np.pi * np.arange(421) / 12)
    y = (x[:420] - 0.2) ** (1 if link == "identity" else -1) * np.exp(NOISE / 5)
    fit = garma.Model(order, link, baseline="offset(x)").fit(y, {"x": x[:420]})

    def recursion(v):
        return v[0] + x, v[1:2], v[2:-1]

    assert_is_maximum(fit, lambda v: brute_force.log_likelihood(y, *recursion(v), v[-1], link))
    expected = brute_force.means(np.r_[y, np.nan], *recursion(fit.params.to_numpy()), link)
    assert_allclose(fit.forecast(3, {"x": x[:3]})["mean"][420], expected[420])
