"""The log-logistic, the Gompertz, splines, cures and excess hazards, as fits.

Expected values on GBSG2 are those of R's flexsurv 2.3.2, run to a tight tolerance.
"""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma import DataWarning, datasets
from jgamma.mle import ConvergenceWarning
from jgamma.survival import Model
from tests.survival import oracle

GBSG2 = datasets.gbsg2().eval("years = time / 365.25").eval("b = 0.002 * 1.09**(age + years - 50)")
TREATED = {"horTh": ["yes"]}
MIXED = oracle.mixed(np.random.default_rng(0)).eval("weights = 2 * weights")
CURED = oracle.cured_trial(np.random.default_rng(0))


def on_gbsg2(model, **options):
    return model.fit(GBSG2, "years", "cens", **options)


# The log-likelihood; the therapy's coefficient and its error; and for the treated, the survival at
# 10 years, the hazard at 3, the quantile of 0.3 and the restricted mean at 30.
@pytest.mark.parametrize(
    ("options", "background", "expected"),
    [
        (
            {"family": "loglogistic"},
            None,
            [-858.5616287, 0.329069, 0.103496, 0.285796, 0.143974, 3.212519, 8.599913],
        ),
        (
            {"family": "gompertz"},
            None,
            [-877.5295138, -0.374136, 0.124985, 0.247618, 0.118468, 3.307026, 6.813979],
        ),
        (
            {"knots": 2},
            None,
            [-843.6832838, -0.361403, 0.124880, 0.348452, 0.118764, 3.019851, 9.352488],
        ),
        (
            {"knots": 2, "scale": "odds"},
            None,
            [-844.0600245, -0.474076, 0.159441, 0.358413, 0.124817, 3.058422, 10.323114],
        ),
        (
            {"knots": 2, "scale": "normal"},
            None,
            [-844.4600266, -0.282322, 0.093810, 0.359033, 0.130124, 3.016552, 10.255423],
        ),
        (
            {"gamma1": "horTh"},
            None,
            [-844.9896347, -0.489526, 0.228204, 0.357860, 0.130224, 2.991833, 9.729399],
        ),
        (
            {"family": "weibull"},
            "b",
            [-858.3591686, 0.323751, 0.101372, 0.251091, 0.125995, 3.485601, 7.183748],
        ),
        ({}, "b", [-835.6789756, -0.378711, 0.129828, 0.401912, 0.118683, 3.051688, 10.987741]),
    ],
)
def test_fits_and_predictions_agree_with_flexsurv(options, background, expected):
    fit = on_gbsg2(Model(**{"family": "spline", "mu": "horTh"} | options), background=background)
    # On the normal scale flexsurv has no exact gradient, and stops a little short.
    assert -1e-7 < fit.log_likelihood - expected[0] < 1e-5
    calls = {"survival": 10, "hazard": 3, "quantile": 0.3, "rmst": 30}
    predicted = [getattr(fit, name)(at, TREATED)["estimate"].item() for name, at in calls.items()]
    assert_allclose(
        [*fit.summary().loc["horTh[T.yes]"].iloc[:2], *predicted], expected[1:], rtol=1e-4
    )


def test_a_spline_has_the_knots_and_the_coefficients_of_flexsurv():
    fit = on_gbsg2(Model("spline", "horTh", knots=2))
    names = ["Intercept", "gamma1", "gamma2", "gamma3"]
    assert_allclose(fit.knots, [0.1971252567, 1.375313107, 2.390115447, 6.724161533])
    assert_allclose(fit.params[names], [-1.610326, 3.476991, 0.583400, -0.361061], rtol=1e-4)
    assert_allclose(fit.stderr[names], [0.208638, 0.493860, 0.248153, 0.252450], rtol=1e-4)
    assert fit.bic == pytest.approx(1720.020956, abs=1e-5)
    by_hand = on_gbsg2(Model("spline", "horTh", knots=fit.knots[2:0:-1]))
    assert_allclose(by_hand.params, fit.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("scale", "family"), [("hazard", "weibull"), ("odds", "loglogistic"), ("normal", "lognormal")]
)
def test_a_spline_without_knots_is_a_standard_family(scale, family):
    spline, plain = (
        on_gbsg2(model)
        for model in (Model("spline", "horTh", knots=0, scale=scale), Model(family, "horTh"))
    )
    assert_allclose(
        spline.quantile([1e-9, 0.5, 0.999], TREATED),
        plain.quantile([1e-9, 0.5, 0.999], TREATED),
        rtol=1e-6,
    )
    assert_allclose(spline.mean(TREATED)["estimate"], plain.mean(TREATED)["estimate"], rtol=1e-6)


MODELS = {
    "loglogistic": (Model("loglogistic", "x", "x"), MIXED),
    "gompertz": (Model("gompertz", "x", shape="x"), MIXED),
    "hazard": (Model("spline", "x", gamma1="x", knots=2), MIXED),
    "odds": (Model("spline", "x", scale="odds"), MIXED),
    "normal": (Model("spline", "x", scale="normal"), MIXED),
    "cure": (
        Model("gengamma", "x", cure="x"),
        CURED.assign(entry=CURED["lower"] / 9).drop(columns="other"),
    ),
    "cure of intervals": (
        Model("lognormal", "x", cure="1"),
        CURED.eval("lower = 0.7 * lower").drop(columns="other"),
    ),
    "excess": (Model("spline", "x", cure="x"), CURED),
    "fading": (Model("gompertz", "x"), CURED),
}


def fitted(name, method="fit"):
    model, data = MODELS[name]
    columns = {key: key for key in ("upper", "entry", "weights") if key in data}
    return getattr(model, method)(
        data, "lower", background="other" if "other" in data else None, **columns
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_is_at_the_maximum_of_the_written_likelihood_with_its_curvature(name):
    (model, data), fit = MODELS[name], fitted(name)
    free = fit.params.index.drop(list(fit.fixed))
    root = np.linalg.cholesky(fit.cov.loc[free, free])

    def at(u):
        p = fit.params.to_dict() | (fit.params[free] + root @ u).to_dict()
        return oracle.Written(model, fit.knots, p, data["x"]).log_likelihood(data)

    steps = 1e-3 * np.vstack([np.eye(len(free)), np.full(len(free), len(free) ** -0.5)])
    ups, downs = (np.array([at(sign * step) for step in steps]) for sign in (1, -1))
    assert fit.log_likelihood == pytest.approx(at(0 * steps[0]), abs=1e-8)
    assert_allclose((ups - downs) / 2e-3, 0, atol=1e-4)
    assert_allclose((ups + downs - 2 * fit.log_likelihood) / 1e-6, -1, rtol=1e-3)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "cure"])
def test_the_objective_is_the_written_likelihood_with_its_gradient(name):
    (model, data), objective, knots = MODELS[name], fitted(name, "objective"), fitted(name).knots

    def written(u):
        p = dict(zip(objective.names, np.asarray(objective.params(u)), strict=True))
        return oracle.Written(model, knots, p, data["x"]).log_likelihood(data)

    u, step = objective.init + 0.01, 1e-6 * np.cos(np.arange(len(objective.init)))
    value, gradient = jax.jit(jax.value_and_grad(objective.log_likelihood))(u)
    assert value == pytest.approx(written(u), rel=1e-9)
    assert gradient @ step == pytest.approx((written(u + step) - written(u - step)) / 2, rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("keeps_rows", [False, True])
def test_a_saved_fit_gives_the_same(name, keeps_rows, tmp_path):
    fit, data = fitted(name), MODELS[name][1]
    fit.save(tmp_path / "fit.json", data=keeps_rows)
    loaded = jgamma.load(tmp_path / "fit.json")
    assert repr(loaded) == repr(fit)
    assert_allclose(loaded.rmst(20, data[:3]), fit.rmst(20, data[:3]), rtol=1e-12)
    assert loaded.score(data) * fit.nobs == pytest.approx(fit.log_likelihood)
    assert loaded.draws(2).shape == (2, len(fit.params))
    if keeps_rows:
        assert_allclose(loaded.anova(), fit.anova(), rtol=1e-6)


@pytest.mark.parametrize("knots", [[1, 0], [0], [0, 1e9], [0, 1], "ab"])
def test_damaged_knots_are_refused(knots, tmp_path):
    fitted("odds").save(path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    document["content"]["knots"] = knots
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        jgamma.load(path)


@pytest.mark.parametrize("unit", [1e-6, 365.25, 1e9])
@pytest.mark.parametrize(
    "model",
    [Model("gompertz", "horTh"), Model("spline", "horTh", gamma1="horTh", knots=5, cure=None)],
)
def test_the_unit_of_time_changes_nothing(model, unit):
    fit, scaled = on_gbsg2(model), model.fit(GBSG2.assign(t=GBSG2["years"] * unit), "t", "cens")
    assert_allclose(scaled.rmst(30 * unit, TREATED) / unit, fit.rmst(30, TREATED), rtol=1e-6)


def test_weights_place_the_knots_as_repeats_do():
    model, counts = Model("spline", "horTh", knots=3), GBSG2["pnodes"] % 4
    repeated = model.fit(GBSG2.loc[GBSG2.index.repeat(counts)], "years", "cens")
    assert_allclose(on_gbsg2(model, weights=counts).params, repeated.params, rtol=1e-6)


def test_a_spline_fits_units_that_were_each_inspected_once():
    rng = np.random.default_rng(0)
    seen, life = rng.uniform(0.1, 3, 3000), rng.weibull(2, 3000)
    data = {"lower": np.where(life > seen, seen, 0), "upper": np.where(life > seen, np.inf, seen)}
    _, lower, upper = Model("spline").fit(data, "lower", upper="upper").survival(1.0).iloc[0]
    assert lower < np.exp(-1) < upper


def test_the_comparison_has_seven_families_and_any_splines():
    fit = on_gbsg2(Model("spline", "horTh", knots=2, scale="odds"))
    table = fit.compare(splines=1)
    assert len(table) == 11
    expected = {"spline": 1720.774437, "loglogistic": 1736.71589, "gompertz": 1774.65166}
    assert_allclose(table.loc[list(expected), "bic"], list(expected.values()), atol=1e-5)
    assert set(table.dropna().index) == {"weibull", "gamma", "lognormal", "exponential"}
    assert table.loc["spline(1, normal)", "aic"] == pytest.approx(
        on_gbsg2(Model("spline", "horTh", scale="normal")).aic
    )
    assert len(fit.compare(splines=2)) == 13


def test_the_comparison_keeps_the_cure_and_the_background():
    table = fitted("excess").compare()
    alone = Model("weibull", "x", cure="x").fit(CURED, "lower", "event", background="other")
    assert table.loc["weibull", "aic"] == pytest.approx(alone.aic)


def test_hazard_ratios_agree_with_flexsurv_in_any_parameterization():
    z = scipy.stats.norm.ppf(0.975) * np.array([0, -1, 1])
    for model, log, stderr in [
        (Model("weibull", "horTh"), -0.3932403, 0.1248267),
        (Model("gompertz", "horTh"), -0.3741362, 0.1249852),
        (Model("spline", "horTh", knots=2), -0.3614030, 0.1248805),
    ]:
        assert_allclose(
            on_gbsg2(model).hazard_ratios().loc["horTh[T.yes]"], np.exp(log + z * stderr), rtol=1e-5
        )
    fit = on_gbsg2(Model("exponential", "0 + tgrade + age"))
    assert_allclose(
        fit.hazard_ratios(0.9, "profile"),
        1 / fit.time_ratios(0.9, "profile").iloc[:, [0, 2, 1]],
        rtol=1e-5,
    )


@pytest.mark.parametrize(
    "model",
    [
        Model("lognormal", "horTh"),
        Model("weibull", "horTh", "horTh"),
        Model("gompertz", "horTh", shape="age"),
        Model("spline", "horTh", scale="odds"),
        Model("spline", "horTh", gamma1="horTh"),
    ],
)
def test_hazard_ratios_are_refused_where_they_change_with_time(model):
    with pytest.raises(ValueError, match="not proportional"):
        (fit := on_gbsg2(model)).hazard_ratios()
    assert (
        np.ptp(fit.contrast("hazard", [1, 5], GBSG2[1:2], GBSG2[:1], ratio=True)["estimate"]) > 0.01
    )


def test_start_and_stop_rows_recover_a_switch_of_the_hazard():
    rng, size = np.random.default_rng(0), 4000
    switch, risk = rng.uniform(0, 1.5, size), rng.exponential(size=size)
    time = np.sqrt(np.where(risk < switch**2, risk, switch**2 + (risk - switch**2) / 0.25))
    before = pd.DataFrame(
        {"start": 0.0, "stop": np.minimum(time, switch), "event": time < switch, "on": 0}
    )
    after = pd.DataFrame({"start": switch, "stop": time, "event": True, "on": 1})[time > switch]
    for family in "weibull", "spline":
        fit = Model(family, "on").fit(pd.concat([before, after]), "stop", "event", entry="start")
        _, lower, upper = fit.hazard_ratios().loc["on"]
        assert 0.22 < lower < 0.25 < upper < 0.28


def test_a_higher_risk_is_ordered_alike_in_every_family():
    expected = on_gbsg2(Model("weibull", "pnodes")).concordance()
    for model in (
        Model("gompertz", "pnodes"),
        Model("spline", "pnodes"),
        Model("lognormal", cure="pnodes"),
    ):
        assert on_gbsg2(model).concordance() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["odds", "fading"])
def test_simulated_times_follow_the_fit(name):
    fit, row = fitted(name), {"x": [0.3]}
    times = fit.simulate(row, draws=20_000).to_numpy()
    expected = oracle.Written(MODELS[name][0], fit.knots, fit.params.to_dict(), 0.3).sf([1, 3, 1e9])
    assert_allclose((times.T > [1, 3, 1e9]).mean(axis=0), expected, atol=0.012)


def test_residuals_of_a_true_cure_are_standard_normal():
    data = oracle.cured_trial(np.random.default_rng(1), 2000)
    data = data.assign(event=data["event"] & (data["lower"] < 5), lower=data["lower"].clip(upper=5))
    residuals = Model("weibull", "x", cure="x").fit(data, "lower", "event").residuals()
    assert scipy.stats.kstest(residuals, "norm").pvalue > 0.05


def test_a_negative_hazard_is_told_by_the_fit_and_by_its_predictions():
    rng = np.random.default_rng(0)
    data = {"t": np.r_[rng.lognormal(0, 0.1, 100), rng.lognormal(3, 0.1, 100)]}
    with pytest.warns(DataWarning, match="hazard is negative near"):
        fit = Model("spline", knots=2).fit(data, "t")
    assert "hazard is negative" in repr(fit)
    with pytest.warns(DataWarning, match="hazard is negative near"):
        assert fit.hazard([2, 4, 8])["estimate"].min() == 0
    assert Model("spline", knots=0).fit(data, "t").converged


def test_a_cure_that_the_data_lack_is_named():
    data = oracle.trial(np.random.default_rng(3), 200, 1.0, 0.0)
    with pytest.warns(ConvergenceWarning, match="Leave out cure="):
        Model("weibull", "x", cure="1").fit(data, "lower", "event")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Model("weibull", knots=2), "those of a spline"),
        (lambda: Model("spline", scale="logit"), "scale must be"),
        (lambda: Model("spline", knots=1.5), "knots must be"),
        (lambda: Model("spline", knots=365), "at most 20"),
        (lambda: Model("spline", sigma="age"), "has no parameter 'sigma'"),
        (lambda: Model("weibull", shape="age"), "has no parameter 'shape'"),
        (lambda: Model("spline", gamma1="s(age)"), "put those in mu"),
        (lambda: Model(cure=True), "cure='1'"),
        (lambda: Model(cure="1", frailty="tgrade"), r"\(1 \| tgrade\)"),
        (lambda: on_gbsg2(Model("spline", knots=[1, 9])), "strictly between"),
        (lambda: on_gbsg2(Model("spline", gamma1="age")), "column age in mu"),
        (lambda: Model("spline", knots=3).fit({"t": [1, 1, 1, 1, 2]}, "t"), "too few distinct"),
        (lambda: Model().fit(GBSG2, "time", "cens", background="b"), "unit of the times"),
        (lambda: on_gbsg2(Model(), background=-GBSG2["b"]), "negative"),
        (lambda: Model().fit(MIXED, "lower", upper="upper", background=0.1), "interval-censored"),
        (lambda: fitted("gompertz").time_ratios(), "contrast"),
        (lambda: fitted("excess").residuals(), "only at the exit"),
        (lambda: fitted("odds").cured({"x": [0]}), "cure='1'"),
    ],
)
def test_what_cannot_be_done_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["loglogistic", "gompertz", "hazard", "normal", "excess"])
def test_the_posterior_of_many_rows_is_near_the_fit(name, tmp_path):
    fit, row = fitted(name), {"x": [0.3]}
    fit.posterior(draws=500, chains=2).save(tmp_path / "posterior.json")
    posterior = jgamma.load(tmp_path / "posterior.json")
    for call in lambda r: r.rmst(10, row, discount=0.03), lambda r: r.quantile(0.3, row):
        expected = call(fit).iloc[0]
        assert_allclose(call(posterior).iloc[0], expected, atol=0.15 * np.ptp(expected))
    by_draw = posterior.survival(2, row, draws=posterior.draws)
    assert np.median(by_draw) == pytest.approx(
        posterior.survival(2, row)["estimate"].item(), abs=1e-3
    )


@pytest.mark.parametrize(
    "model",
    [
        Model("gompertz", "horTh + (1 | pnodes)"),
        Model("spline", "horTh + s(age, k=5)", frailty="pnodes"),
        Model("loglogistic", "horTh + (1 | pnodes)", cure="1"),
    ],
)
def test_with_groups_the_restricted_mean_is_still_the_area_under_the_survival(model):
    fit, row = on_gbsg2(model), TREATED | {"age": [50]}
    times, weights = np.polynomial.legendre.leggauss(200)
    area = (
        10 * weights * np.exp(-0.3 * (1 + times)) @ fit.survival(10 * (1 + times), row)["estimate"]
    )
    assert fit.rmst(20, row, discount=0.03)["estimate"].item() == pytest.approx(area, rel=1e-6)
    if model.cure is None:
        untreated = row | {"horTh": ["no"], "pnodes": [3]}
        within = fit.contrast("hazard", 2, row | {"pnodes": [3]}, untreated, ratio=True)
        assert_allclose(fit.hazard_ratios()["estimate"], within["estimate"])
