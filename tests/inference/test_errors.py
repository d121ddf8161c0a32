"""Sandwich errors, p-values and the delta method."""

import math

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


def test_sandwich_and_cluster_errors_agree_with_statsmodels(fit):
    ols = sm.OLS(np.log(TRIAL["time"]), DESIGN)
    assert_allclose(fit.robust().cov.iloc[:3, :3], ols.fit(cov_type="HC0").cov_params(), 1e-7)
    groups = {"groups": TRIAL["clinic"], "use_correction": False}
    count, clustered = TRIAL["clinic"].nunique(), fit.robust(TRIAL["clinic"])
    expected = ols.fit(cov_type="cluster", cov_kwds=groups).cov_params() * count / (count - 1)
    assert_allclose(clustered.cov.iloc[:3, :3], expected, 1e-7)
    assert f"sandwich, {count} clusters" in repr(clustered)
    assert clustered.params.equals(fit.params)
    assert_allclose(clustered.robust().cov, fit.robust().cov)


def test_a_gamma_series_has_the_sandwich_of_statsmodels():
    glm = sm.GLM(TRIAL["time"], DESIGN, sm.families.Gamma(sm.families.links.Log()))
    expected = glm.fit(tol=1e-13, cov_type="HC0").bse
    series = garma.Model((0, 0)).fit(TRIAL["time"], TRIAL[["age", "pnodes"]])
    assert_allclose(series.robust().stderr[:3], expected, rtol=1e-6)
    with pytest.raises(ValueError, match=r"use robust\(\) without cluster"):
        series.robust(TRIAL["clinic"])


def test_the_sandwich_of_a_mean_is_the_samples_variance(tmp_path):
    mle.fit(stats.meangamma, TRIAL["time"]).save(tmp_path / "fit.json")
    column = jgamma.load(tmp_path / "fit.json").robust()
    assert column.cov.loc["mu", "mu"] == pytest.approx(TRIAL["time"].var(ddof=0) / len(TRIAL))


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
    assert_allclose(np.log(median), log_median.drop(columns="stderr"), rtol=1e-9)
    with pytest.raises(ValueError, match="profile the original fit"):
        robust.confint(method="profile")


def test_clusters_as_people_hold_them(fit):
    labels, expected = TRIAL["clinic"], fit.robust(TRIAL["clinic"].to_numpy()).cov
    text = labels.astype(str)
    for cluster in labels.tolist(), text, text.astype("category"), pl.Series(text.tolist()):
        assert_allclose(fit.robust(cluster).cov, expected)
    for cluster, message in [
        (labels[1:], "lengths differ"),
        (labels[::-1], "different order"),
        (labels.where(labels.index != 7), "missing.*row 7"),
        (0 * labels, "at least two"),
        ("clinic", "a label for each row"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.robust(cluster)


def test_pvalues_are_walds_and_print_without_changing_the_summary(fit):
    ols = sm.OLS(np.log(TRIAL["time"]), DESIGN).fit()
    expected = 2 * scipy.stats.norm.sf(np.abs(ols.tvalues) * (686 / 683) ** 0.5)
    assert_allclose(fit.pvalues, [*expected, np.nan, np.nan], rtol=1e-5, atol=1e-300)
    assert list(fit.summary().columns) == ["estimate", "stderr", "lower", "upper"]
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
