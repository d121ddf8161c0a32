import dataclasses

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.optimize
import scipy.stats
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from examples import river
from jgamma import datasets, dkr
from tests.dkr import brute_force
from tests.garma import brute_force as garma
from tests.saved.make import FOLDER

FULDA = datasets.fulda()
Y, X, Z = (FULDA[name] for name in ("flow_mm", "precip_mm", "temp_c"))
TRAIN = len(Y[:"1985"])


@pytest.fixture(scope="module")
def example():
    return river.main()


@pytest.fixture(scope="module")
def fit(example):
    return example[0]


@pytest.mark.slow
def test_fulda_is_predicted_well_with_honest_intervals(example):
    fit, scores = example
    assert fit.converged
    assert fit.windows["mean_lag"].is_monotonic_increasing
    assert abs(fit.params["snow_threshold"]) < 4  # degrees Celsius
    assert scores.loc["rain alone", "nse"] >= 0.857
    assert scores.loc["1 ahead", "nse"] >= 0.92
    assert scores["coverage"].drop("persistence").between(0.85, 0.95).all()
    assert scores.loc[["1 ahead", "3 ahead", "rain alone"], "crps"].is_monotonic_increasing
    assert scores.loc["persistence", "crps"] == pytest.approx(Y.diff()[TRAIN:].abs().mean())


@pytest.mark.slow
def test_intervals_and_the_printed_nse_come_from_blocks_that_were_left_out(fit):
    own, y = fit.predict(X, Z)["baseline"][365:TRAIN], Y[365:TRAIN]
    assert 0.8 < fit.cross_validated_nse < dkr.nse(y, own) - 0.01
    assert f"NSE from the weather alone: {fit.cross_validated_nse:.3f}\nlog" in str(fit)

    # A fit that never saw the last fifth predicts it as the cross-validation did.
    start = TRAIN - len(y) // 5
    blind = dkr.Model().fit(Y[:TRAIN].mask(np.arange(TRAIN) >= start), X[:TRAIN], Z[:TRAIN])
    unseen = blind.predict(X, Z)["baseline"][start:TRAIN]
    gaps = [np.std(each - unseen) for each in (fit._held_out[start:], own[start - 365 :])]
    assert gaps[0] < gaps[1] / 3

    wrong = dataclasses.replace(fit, _held_out=np.roll(fit._held_out, 100))
    assert "Warning: below 0.5 that is poor" in str(wrong)
    widths = [each.predict(X, Z).eval("upper / lower").median() for each in (fit, wrong)]
    assert widths[1] > 2 * widths[0]


@pytest.mark.slow
def test_a_fit_has_the_names_of_the_exponential_form_too(fit):
    old = jgamma.load(FOLDER / "river.v1.json")
    assert set(old.params.index) < set(fit.params.index)
    assert list(fit.windows)[:3] == list(old.windows) == ["mean_lag", "peak_lag", "gain"]
    flow = fit.predict(X, Z)["baseline"][:TRAIN].mean() - fit.params["base_flow"]
    assert fit.windows["gain"].sum() == pytest.approx(flow / X[:TRAIN].mean(), rel=0.05)


@pytest.mark.slow
def test_fit_agrees_with_the_definition_of_its_model(fit):
    params = jax.device_get(dkr.Model().unpack(fit.params.sort_index()))
    baseline = brute_force.bounded_baseline(params, X.to_numpy(), Z.to_numpy()[:, None], 365)
    link = brute_force.softplus_link(params["link_scale"])

    def mean(y):
        return garma.means(y, link[0](baseline), params["ar"], params["ma"], link)

    table, shape = fit.predict(X, Z, Y), params["shape"]
    assert table.index.equals(FULDA.index)
    assert_allclose(table[["baseline", "mean"]].T, [baseline, mean(Y)], rtol=1e-10)
    terms = scipy.stats.gamma.logpdf(Y, shape, scale=mean(Y) / shape)
    assert fit.log_likelihood == pytest.approx(terms[365:TRAIN].sum(), abs=1e-7)
    four_ahead = mean(Y.where(np.arange(len(Y)) <= 2996))[3000]
    assert fit.predict(X, Z, Y, horizon=4)["mean"].iloc[3000] == pytest.approx(
        four_ahead, rel=1e-10
    )


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.slow
def test_a_prediction_never_uses_later_data(fit, horizon):
    rows = np.arange(len(Y))
    y = Y.where(rows % 50 < 45).mask(rows == 2990, 0.1)  # gaps, and a record low
    other = (
        X.where(rows <= 3000, 99),
        Z.where(rows <= 3000, -30),
        y.where(rows <= 3000 - horizon, 0),
    )
    whole = fit.predict(X, Z, y, horizon=horizon)[:3001]
    assert_array_equal(fit.predict(*other, horizon=horizon)[:3001], whole)
    assert_array_equal(fit.predict(X[:3001], Z[:3001], y[:3001], horizon=horizon), whole)


@pytest.mark.slow
def test_a_forecast_goes_on_from_the_record_and_widens_towards_rain_alone(fit):
    forecast = fit.forecast(X[TRAIN:].to_numpy(), Z[TRAIN:].to_numpy())
    assert forecast.index.equals(FULDA.index[TRAIN:])
    assert_array_equal(forecast, fit.predict(X, Z, Y.where(Y.index < "1986"))[TRAIN:])
    one_step = fit.predict(X[TRAIN:], Z[TRAIN:], Y[TRAIN:])
    assert_array_equal(one_step, fit.predict(X, Z, Y)[TRAIN:])
    assert_allclose(forecast["mean"][500:], fit.predict(X, Z)["mean"][TRAIN + 500 :], rtol=1e-6)
    widths = [np.log(table["upper"] / table["lower"]) for table in (forecast, one_step)]
    assert widths[0].iloc[0] == widths[1].iloc[0]
    assert widths[0].median() > 1.5 * widths[1].median()


@pytest.mark.slow
def test_other_units_and_containers_give_the_same_fit(fit):
    y, x, z = (column[:TRAIN].to_numpy() for column in (Y * 1e4, X / 25.4, Z * 1.8 + 32))
    with jax.enable_x64(False):
        other = dkr.Model().fit(list(y), pl.Series(x), pd.DataFrame({"f": z}, dtype="Float64"))
        table = other.predict(x, z, y)
    assert_allclose(table / 1e4, fit.predict(X, Z, Y)[:TRAIN], rtol=1e-3)


@pytest.mark.slow
def test_zeros_are_censored_and_gaps_are_skipped():
    y = (Y - 0.35).clip(lower=0).round(2)
    y.iloc[800:830] = nan
    fit = dkr.Model().fit(y[:TRAIN], X[:TRAIN], Z[:TRAIN])
    assert fit.converged
    assert (fit.nobs, fit.detection_limit) == (TRAIN - 365 - 30, 0.01)
    assert f"30 missing, {(y[:TRAIN] == 0).sum()} censored" in str(fit.summary())
    table = fit.predict(X, Z, y)
    assert (table["mean"] > 0).all()
    assert (
        0.85
        <= dkr.coverage(y.where(y > 0)[TRAIN:], *table[TRAIN:][["lower", "upper"]].T.values)
        <= 0.95
    )


@pytest.mark.slow
def test_joint_fit_recovers_a_simulated_river(fit):
    model, x, z = dkr.Model(snow=True), X[:TRAIN], Z[:TRAIN]
    y = model.simulate(jax.random.key(0), fit.params, x, z)
    joint = model.fit(y, x, z, method="joint")
    assert joint.converged
    assert ((joint.params - fit.params).abs() < 3.5 * joint.stderr).drop("link_scale").all()


@pytest.mark.slow
@pytest.mark.parametrize("block", [1, 5])
def test_30_percent_missing_leave_a_simulated_river_s_dynamics_and_intervals_right(fit, block):
    model, x, z = dkr.Model(snow=True), X[:TRAIN], Z[:TRAIN]
    y = np.array(model.simulate(jax.random.key(0), fit.params, x, z))
    gone = np.repeat(np.random.default_rng(0).random(TRAIN) < 0.3, block)[:TRAIN]
    gapped = np.where(gone, nan, y)
    gapped[0] = 0  # in the warm-up, where it only lets the fit share the censored one's programs
    found = model.fit(gapped, x, z)
    assert ((found.params - fit.params).abs() < 3 * found.stderr)[["ar1", "ma1", "shape"]].all()
    after = np.r_[False, gone[:-1] & ~gone[1:]] & (np.arange(TRAIN) >= 365)
    table = found.predict(x, z, gapped)
    for rows in after, ~after & ~gone & (np.arange(TRAIN) >= 365):
        inside = dkr.coverage(y[rows], table["lower"][rows], table["upper"][rows])
        assert inside == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / rows.sum()))
        assert found.residuals()[rows].std() == pytest.approx(1, abs=3 / np.sqrt(2 * rows.sum()))


@pytest.fixture(scope="module")
def classic_river():
    """One window, simulated in NumPy."""
    x, z, truth = X[:1000].to_numpy() + 0.5, Z[:1000].to_numpy(), [0.4, -0.01, 1, 0.5, 0.5, 0.2, 80]
    baseline, y, anomaly, error = brute_force.classic_baseline(truth[:4], x, z), [], 0, 0
    for level, noise in zip(
        baseline, np.random.default_rng(0).gamma(80, 1 / 80, 1000), strict=True
    ):
        mean = level + 0.5 * anomaly + 0.2 * error
        y.append(mean * noise)
        anomaly, error = y[-1] - level, y[-1] - mean
    return np.array(y), x, z, np.array(truth)


@pytest.mark.slow
def test_bic_finds_the_true_number_of_windows(classic_river):
    fit = dkr.Model.classic().select(*classic_river[:3], max_windows=2, method="two-stage")
    assert fit.candidates["bic"].idxmin() == len(fit.windows) == 1


@pytest.mark.slow
def test_classic_fit_is_the_maximum_of_its_likelihood(classic_river, tmp_path):
    y, x, z, truth = classic_river
    fit = dkr.Model.classic(1, (1, 1)).fit(y, x, z)
    assert fit.converged

    def plain(v):
        return brute_force.classic_log_likelihood(np.r_[v[:2], np.log(v[2:4]), v[4:]], y, x, z)

    point, errors = fit.params.to_numpy(), fit.stderr.to_numpy()
    assert fit.log_likelihood == pytest.approx(plain(point), abs=1e-8)
    assert_allclose(garma.gradient(plain, point, errors / 1000) * errors, 0, atol=0.01)
    cov = np.linalg.inv(-garma.hessian(plain, point, errors / 300))
    assert_allclose(errors, np.sqrt(np.diag(cov)), rtol=0.01)
    assert (np.abs(point - np.r_[truth[:2], np.exp(truth[2:4]), truth[4:]]) < 3 * errors).all()
    fit.save(tmp_path / "fit.json")
    assert jgamma.load(tmp_path / "fit.json").predict(x, z, y).equals(fit.predict(x, z, y))


@pytest.mark.slow
def test_two_stage_baseline_is_least_squares_with_errors_that_allow_for_correlation(classic_river):
    y, x, z, truth = classic_river
    model = dkr.Model.classic(1, (1, 1))
    fit = model.fit(y, x, z, method="two-stage")
    plain = scipy.optimize.least_squares(
        lambda v: brute_force.classic_baseline(v, x, z) - y, truth[:4]
    )
    naive = np.sqrt(np.diag(np.linalg.inv(plain.jac.T @ plain.jac)) * np.mean(plain.fun**2))
    assert (np.abs(model.pack(fit.params)[:4] - plain.x) < 0.1 * naive).all()
    # The long-run deviation of these errors is 1.9 times their own.
    assert 1.5 < fit.stderr["window1.intercept"] / naive[0] < 3.5


def changed(column, row, value):
    return column.mask(np.arange(len(column)) == row, value)


@pytest.mark.parametrize(
    ("y", "x", "z", "message"),
    [
        (Y, changed(X, 9, nan), Z, r"x is missing .* row 9 \(label 1979-01-10.*interpolate"),
        (Y, X, changed(Z, 9, nan), "z is missing .* row 9 .*interpolate"),
        (changed(Y, 9, -999), X, Z, r"y is negative \(-999\) at row 9 .*set it to NaN"),
        (Y, changed(X, 9, -999), Z, "x is negative .* row 9"),
        (Y, X[1:], Z, "x.* lacks 1 of the labels of y"),
        (Y[:100], X[:100], Z[:100], "too short .* warm-up of 20.* longer record"),
        (Y[::-1], X[::-1], Z[::-1], "not sorted"),
        (Y, 0 * X, Z, "x is 0 throughout"),
        (Y, X, {"c": Z, "f": 1.8 * Z + 32}, r"z\['f'\] is constant, or a combination"),
        ([], [], None, "x is empty"),
    ],
)
def test_bad_records_are_named(y, x, z, message):
    with pytest.raises(ValueError, match=message):
        dkr.Model().fit(y, x, z)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: dkr.Model().fit(Y, X, method="swarm"), "'two-stage', 'joint'"),
        (lambda fit: dkr.Model(snow=True).fit(Y, X), "needs temperature"),
        (lambda fit: fit.predict(X), r"fitted with \['temp_c'\]"),
        (lambda fit: fit.predict(X, FULDA["temp_max_c"]), r"has the columns \['temp_max_c'\]"),
        (lambda fit: fit.predict(X[::7], Z[::7]), "steps of 7 days"),
        (lambda fit: fit.score(Y[-20:], X[-20:], Z[-20:]), "all 20 rows fall in the warm-up"),
        (lambda fit: dkr.Model(1, (2, 0)).pack(fit.params), "must be labelled .*'ar2'"),
        (lambda fit: fit.predict(X, Z, Y, horizon=0), "horizon must be a whole number"),
        (lambda fit: fit.forecast(X[-5:], Z[-5:]), "from 1980-02-05"),
        (lambda fit: fit.score(Y, X, Z, start="1990"), "start must be a label"),
    ],
)
def test_bad_arguments_are_named(call, message):
    fit = jgamma.load(FOLDER / "bounded.v3.json")  # of the first 400 days, with a warm-up of 30
    with pytest.raises(ValueError, match=message):
        call(fit)
