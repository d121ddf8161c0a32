"""Sandwich errors, p-values and the delta method."""

import contextlib
import io
import math

import formulaic
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jgamma
from jgamma import datasets, garma, mle, stats, survival

TRIAL = datasets.gbsg2().assign(count=lambda t: t.index % 3, clinic=lambda t: t["age"] // 2)
DESIGN = sm.add_constant(TRIAL[["age", "pnodes"]])
MODEL = survival.Model("lognormal", mu="age + pnodes")

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(TRIAL, "time")


def bell_mccaffrey(design, y, clusters):
    """The CR2 covariance of least squares, and each coefficient's degrees of freedom, densely."""
    inverse = np.linalg.pinv(design)
    residual_maker, vectors = np.eye(len(y)) - design @ inverse, []
    for rows in pd.Series(clusters).groupby(clusters).indices.values():
        values, axes = np.linalg.eigh(residual_maker[np.ix_(rows, rows)])
        roots = np.where(values > 1e-9, np.abs(values) ** -0.5, 0)
        vectors.append(inverse[:, rows] @ (axes * roots) @ axes.T @ residual_maker[rows])
    moves, grams = np.array(vectors) @ y, np.einsum("gkn,hkn->kgh", vectors, vectors)
    return moves.T @ moves, np.trace(grams, axis1=1, axis2=2) ** 2 / (grams**2).sum(axis=(1, 2))


@pytest.mark.parametrize("formula", ["arm", "arm + age", "age + C(site)"])
def test_few_unequal_clusters_have_the_errors_and_degrees_of_freedom_of_bell_and_mccaffrey(formula):
    site = np.repeat(np.arange(7), [4, 30, 8, 12, 5, 20, 9])
    data = TRIAL[: len(site)].assign(site=site, arm=site % 3 == 0)
    design = formulaic.model_matrix(formula, data.astype({"arm": float}))
    cov, df = bell_mccaffrey(design.to_numpy(float), np.log(data["time"].to_numpy()), site)
    with pytest.warns(jgamma.DataWarning) if "site" in formula else contextlib.nullcontext():
        fit = survival.Model("lognormal", formula).fit(data, "time").robust(site)
    name = formula.split()[0]
    at = list(design.columns).index(name)
    assert fit.stderr[name] == pytest.approx(np.sqrt(cov[at, at]))
    reach = (fit.confint().loc[name, "upper"] - fit.params[name]) / fit.stderr[name]
    assert reach == pytest.approx(scipy.stats.t.ppf(0.975, df[at]))


def test_sandwich_and_cluster_errors_agree_with_least_squares(fit):
    ols = sm.OLS(np.log(TRIAL["time"]), DESIGN)
    assert_allclose(fit.robust().cov.iloc[:3, :3], ols.fit(cov_type="HC2").cov_params(), 1e-7)
    count, clustered = TRIAL["clinic"].nunique(), fit.robust(TRIAL["clinic"])
    expected = bell_mccaffrey(ols.exog, ols.endog, TRIAL["clinic"].to_numpy())[0]
    assert_allclose(clustered.cov.iloc[:3, :3], expected, 1e-7)
    assert f"sandwich, {count} clusters" in repr(clustered)
    assert clustered.params.equals(fit.params)
    assert_allclose(clustered.robust().cov, fit.robust().cov)


def test_a_gamma_series_has_the_sandwich_of_statsmodels():
    glm = sm.GLM(TRIAL["time"], DESIGN, sm.families.Gamma(sm.families.links.Log()))
    expected = glm.fit(tol=1e-13, cov_type="HC0").bse * (686 / 685) ** 0.5
    series = garma.Model((0, 0)).fit(TRIAL["time"], TRIAL[["age", "pnodes"]])
    assert_allclose(series.robust().stderr[:3], expected, rtol=1e-6)
    with pytest.raises(ValueError, match=r"use robust\(\) without cluster"):
        series.robust(TRIAL["clinic"])


def test_the_sandwich_of_a_mean_is_the_samples_variance(tmp_path):
    mle.fit(stats.meangamma, TRIAL["time"]).save(tmp_path / "fit.json")
    column = jgamma.load(tmp_path / "fit.json").robust()
    assert column.cov.loc["mu", "mu"] == pytest.approx(TRIAL["time"].var() / len(TRIAL))
    assert_allclose(
        column.confint().loc["mu"].pipe(np.log).diff().iloc[1] / 2,
        scipy.stats.t.ppf(0.975, 685) * scipy.stats.sem(TRIAL["time"]) / TRIAL["time"].mean(),
    )


def test_weights_count_as_repeats():
    repeated = TRIAL.loc[TRIAL.index.repeat(TRIAL["count"])]
    weighted, plain = MODEL.fit(TRIAL, "time", weights="count"), MODEL.fit(repeated, "time")
    assert_allclose(weighted.robust().cov, plain.robust().cov, 1e-6)
    assert_allclose(
        weighted.robust(TRIAL["clinic"]).cov, plain.robust(repeated["clinic"]).cov, 1e-6
    )


def test_rows_without_weight_make_no_cluster():
    weighted = MODEL.fit(TRIAL, "time", weights="count")
    with pytest.raises(ValueError, match="at least two"):
        weighted.robust(TRIAL["count"] == 0)


def test_predictions_use_the_robust_errors_and_survive_saving(fit, tmp_path):
    fit.robust(TRIAL["clinic"]).save(tmp_path / "fit.json")
    robust = jgamma.load(tmp_path / "fit.json")
    median = robust.quantile(0.5, {"age": [50], "pnodes": [0]})
    log_median = robust.delta(lambda p: p["Intercept"] + 50 * p["age"])
    assert np.log(median["estimate"]).item() == pytest.approx(log_median["estimate"].item())
    # Each goes with its own degrees of freedom, of the 28 or so clusters.
    errors = (np.log(median["upper"]) - log_median["estimate"]) / log_median["stderr"]
    assert scipy.stats.t.ppf(0.975, 28) < errors.item() < scipy.stats.t.ppf(0.975, 10)
    with pytest.raises(ValueError, match="profile the original fit"):
        robust.confint(method="profile")


def test_clusters_as_people_hold_them(fit):
    labels, expected = TRIAL["clinic"], fit.robust(TRIAL["clinic"].to_numpy()).cov
    text = labels.astype(str)
    for cluster in (
        "clinic",
        labels.tolist(),
        text,
        text.astype("category"),
        pl.Series(text.tolist()),
    ):
        assert_allclose(fit.robust(cluster).cov, expected)
    for cluster, message in [
        (labels[1:], "lengths differ"),
        (labels[::-1], "different order"),
        (labels.where(labels.index != 7), "missing.*row 7"),
        (0 * labels, "at least two"),
        ("clinics", "did you mean 'clinic'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.robust(cluster)


def test_pvalues_are_walds_and_are_printed_and_exported(fit):
    ols = sm.OLS(np.log(TRIAL["time"]), DESIGN).fit()
    expected = 2 * scipy.stats.norm.sf(np.abs(ols.tvalues) * (686 / 683) ** 0.5)
    assert_allclose(fit.pvalues, [*expected, np.nan, np.nan], rtol=1e-5, atol=1e-300)
    exported = pd.read_csv(io.StringIO(fit.summary().to_csv()), index_col=0)
    assert list(exported) == ["estimate", "stderr", "lower", "upper", "pvalue"]
    assert_allclose(exported["pvalue"], fit.pvalues)
    assert all(f"{expected[1]:.3g}" in text for text in (repr(fit), fit._repr_html_()))
    assert mle.fit(stats.gengamma, TRIAL["time"]).pvalues.isna().all()


def test_the_delta_method_gives_the_exact_error_of_a_gammas_mean():
    fit = mle.fit(stats.gamma, TRIAL["time"])
    mean = TRIAL["time"].mean()
    error = mean / np.sqrt(686 * fit.params["shape"])
    table = fit.delta(lambda p: {"mean": p["shape"] / p["rate"], "one": 1.0}, level=0.9)
    reach = scipy.stats.norm.ppf(0.95) * error
    expected = [[mean, error, mean - reach, mean + reach], [1, 0, 1, 1]]
    columns = ["estimate", "stderr", "lower", "upper"]
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, ["mean", "one"], columns))
    assert len(fit.delta(lambda p: p["rate"] * jnp.arange(3))) == 3
    with pytest.raises(ValueError, match=r"asks for 'scale'.*\['shape', 'rate'\]"):
        fit.delta(lambda p: p["scale"])
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        fit.delta(lambda p: math.log(p["rate"]))


def test_weights_that_are_not_whole_give_the_same_errors_at_any_scale():
    data, model = TRIAL[::9].eval("w = tsize / 7"), survival.Model("weibull", "horTh + age")
    fit, scaled = (
        model.fit(data.eval(f"w = w * {k}"), "time", "cens", weights="w") for k in (1, 1e3)
    )
    # R's survey::svysurvreg, which does not correct for leverage
    ratio = fit.stderr[:3] / [0.68380753, 0.287355411, 0.0131505755]
    assert ratio.between(1, 1.03).all()
    for call in (
        lambda f: f.summary(),
        lambda f: f.anova(),
        lambda f: f.confint(method="profile", names="age"),
        lambda f: f.survival(900, data[:2]),
        lambda f: f.compare()[["aic", "p_value"]],
        lambda f: f.robust(data["clinic"]).summary(),
    ):
        assert_allclose(call(scaled), call(fit), rtol=1e-5)


def test_a_column_with_survey_weights_has_the_error_of_a_weighted_mean():
    y, w = TRIAL["time"], TRIAL["tsize"] * 1000 / 7
    shares, fit = w / w.sum(), mle.fit("meangamma", y, weights=w)
    expected = np.sqrt((shares**2 * (y - shares @ y) ** 2 / (1 - shares)).sum())
    assert fit.stderr["mu"] == pytest.approx(expected, rel=1e-6)
    assert_allclose(fit.mean(method="profile"), fit.mean(), rtol=0.02)
    assert_allclose(mle.compare(y, weights=w)["aic"], mle.compare(y, weights=w / 999)["aic"])


@pytest.mark.slow
def test_a_posterior_takes_survey_weights_at_their_effective_size():
    y, w = TRIAL["time"], TRIAL["tsize"] * 1000 / 7
    fit = mle.fit("meangamma", y, weights=w)
    expected = fit.params["mu"] / np.sqrt(fit.params["shape"] * w.sum() ** 2 / (w @ w))
    assert fit.posterior(chains=2).summary().loc["mu", "sd"] == pytest.approx(expected, rel=0.1)


def test_an_error_that_rests_on_one_row_or_one_cluster_is_unknown(tmp_path):
    data = TRIAL[:41].assign(plan=["a rare one"] + ["basic", "plus"] * 20)
    plain = survival.Model("lognormal", "plan").fit(data, "time")
    with pytest.warns(jgamma.DataWarning, match="Intercept.*single row"):
        plain.robust().save(tmp_path / "fit.json")
    fit, plans = jgamma.load(tmp_path / "fit.json"), {"plan": ["a rare one", "basic"]}
    assert fit.stderr.isna().tolist() == [True, True, True, False, False]
    assert "single row" in repr(fit)
    rare, basic = np.log(fit.quantile(0.5, plans)).to_numpy()
    assert np.isnan(rare[1:]).all()
    assert basic[2] - basic[0] > 1.96 * scipy.stats.sem(np.log(data["time"][1::2]))
    assert np.isfinite(fit.contrast("rmst", 900, {"plan": ["plus"]}, {"plan": ["basic"]})).all(
        axis=None
    )
    with pytest.warns(jgamma.DataWarning, match="single cluster"):
        assert plain.robust(data["plan"]).pvalues.isna().all()
    merged = data.replace({"plan": {"a rare one": "basic"}})
    assert survival.Model("lognormal", "plan").fit(merged, "time").robust().stderr.notna().all()


def test_few_times_have_the_tests_of_least_squares_and_the_errors_of_survreg():
    fit = MODEL.fit(TRIAL[:12], "time")
    ols = sm.OLS(np.log(TRIAL["time"][:12]), DESIGN[:12]).fit()
    assert_allclose(fit.pvalues[:3], ols.pvalues, rtol=1e-6)
    assert_allclose(fit.confint()[:3], ols.conf_int(), rtol=1e-6)
    assert_allclose(fit.stderr[:3], ols.bse * (9 / 12) ** 0.5, rtol=1e-6)
    assert "1.15 times as large" in repr(fit)


def test_a_survival_anova_and_offset_are_those_of_survreg():
    data = TRIAL[::9].eval("years = age / 50")
    table = survival.Model("weibull", "horTh + tgrade").fit(data, "time", "cens").anova()
    assert_allclose(table.loc["tgrade"], [2, 3.4273305545, 0.18020408276], rtol=1e-6)
    fit = survival.Model("weibull", "horTh + offset(log(years))").fit(data, "time", "cens")
    assert_allclose(
        [*fit.params[:3], fit.log_likelihood],
        [7.9904479, -0.359792725, 0.729634005, -252.69638],
        rtol=1e-7,
    )
    each = fit.survival(900, data)["estimate"].mean()
    assert fit.survival(900, average=True)["estimate"].item() == pytest.approx(each)


def test_no_comparison_prefers_a_fit_without_a_maximum():
    # Values with a sharp lower end, to which the generalized gamma runs off.
    y = 200 * (1 + np.random.default_rng(0).pareto(2, 200))
    for table in mle.compare(y), survival.Model("weibull").fit({"y": y}, "y").compare():
        assert table["log_likelihood"].idxmax() == table.index[-1] == "gengamma"
        assert table["converged"].tolist() == [True] * (len(table) - 1) + [False]
    assert table["p_value"].isna().all()


def test_tests_are_widened_if_the_scores_contradict_a_survival_family():
    rng = np.random.default_rng(0)
    data = {"x": rng.normal(size=1000), "t": rng.lognormal(0, 1, 1000)}
    fit = survival.Model("weibull", "x").fit(data, "t")
    p = fit.params
    scores = (data["t"] / np.exp(p["Intercept"] + p["x"] * data["x"])) ** (1 / p["sigma"]) - 1
    z = p["x"] / fit.stderr["x"] / np.sqrt(np.mean(scores**2))
    assert fit.pvalues["x"] == pytest.approx(2 * scipy.stats.t.sf(abs(z), 998))
    assert "as the family allows" in repr(fit)
