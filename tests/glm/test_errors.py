"""Errors, tests and intervals. The figures from R 4.5 are of `glm`, `car::Anova` and `sandwich`."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import jgamma
from jgamma import datasets, glm, mle

DATA = datasets.gbsg2()[::9].reset_index(drop=True)
DATA = DATA.assign(
    site=DATA.index // 5 % 9 + DATA.index // 60,
    years=DATA["age"] / 50,
    spend=DATA["progrec"] * (DATA["pnodes"] < 6),
)
# By link: the errors, the p-values, the dispersion and deviance, and the F test of tgrade.
WEIGHTED = {
    "log": (
        [0.550384025, 0.177226473, 0.326789375, 0.346614041, 0.00934699905],
        [1.40890472e-22, 0.0144019368, 0.0869724174, 0.000517749291, 0.927284517],
        [2.25569935, 284.95974],
        [8.57845683, 0.000455395706],
    ),
    "identity": (
        [646.855983, 145.322335, 528.276606, 516.525682, 8.01796426],
        [0.00158246771, 0.00158156525, 0.204140451, 0.0132837262, 0.869786964],
        [2.41467521, 271.400827],
        [10.7902233, 7.96720108e-05],
    ),
    "inverse": (
        [0.000426749815, 0.000169615082, 0.000198337532, 0.000304669819, 7.79934861e-06],
        [0.30118948, 0.0832876087, 0.0504078577, 0.000512340069, 0.891199327],
        [2.16176086, 292.068912],
        [7.3062103, 0.00129146764],
    ),
}


@pytest.mark.parametrize("link", WEIGHTED)
def test_weights_are_precisions_with_the_errors_and_tests_of_r(link):
    fit = glm.Model(mean="horTh + tgrade + age", link=link).fit(DATA, "time", weights="pnodes")
    stderr, pvalues, figures, test = WEIGHTED[link]
    assert_allclose(fit.stderr[:5], stderr, rtol=1e-6)
    assert_allclose(fit.pvalues[:5], pvalues, rtol=1e-5)
    assert_allclose([fit.dispersion, fit.deviance, fit.df_resid], [*figures, 72], rtol=1e-6)
    assert_allclose(fit.anova().loc["tgrade"], [2, *test], rtol=1e-5)


@pytest.mark.parametrize("family", ["gamma", "weibull", "lognormal"])
def test_the_scale_of_the_weights_changes_no_test(family):
    model = glm.Model(family, "horTh + age", zero="tsize")
    fit, scaled = (
        model.fit(DATA.eval(f"w = pnodes * {k}"), "spend", weights="w") for k in (1, 1e4)
    )
    for call in (
        lambda f: f.pvalues,
        lambda f: f.anova(),
        lambda f: f.predict(),
        lambda f: f.ratios(),
    ):
        assert_allclose(call(scaled), call(fit), rtol=1e-6)


def test_a_term_is_tested_without_the_interactions_that_contain_it():
    table = glm.Model(mean="horTh * tgrade").fit(DATA, "time").anova()
    assert list(table.index) == ["horTh", "tgrade", "horTh:tgrade"]
    assert_allclose(table["statistic"], [0.948848082, 3.04727167, 0.329983691], rtol=1e-6)
    assert_allclose(table["pvalue"], [0.333319801, 0.0537442675, 0.720032105], rtol=1e-6)


def test_robust_errors_are_corrected_for_leverage():
    fit = glm.Model(mean="horTh + age").fit(DATA, "time")
    assert_allclose(fit.robust().stderr[:3], [0.366327814, 0.167238237, 0.00730602301], rtol=1e-6)
    clustered = fit.robust(DATA["site"])
    assert_allclose(clustered.stderr[:3], [0.295548488, 0.251420824, 0.00581747443], rtol=1e-6)
    assert_allclose(clustered.anova()["pvalue"], clustered.pvalues[1:3])


def test_a_log_normal_has_the_tests_and_prediction_intervals_of_least_squares():
    few = DATA[:12]
    fit = glm.Model("lognormal", "horTh + age").fit(few, "time")
    ols = smf.ols("np.log(time) ~ horTh + age", few).fit()
    assert_allclose([fit.dispersion, fit.deviance], [ols.scale, ols.ssr])
    assert_allclose(fit.anova()["pvalue"], ols.pvalues[1:], rtol=1e-6)
    for method in "wald", "profile":
        assert_allclose(
            np.log(fit.ratios(method=method))[["lower", "upper"]], ols.conf_int()[1:], 1e-6
        )
    expected = np.exp(ols.get_prediction(DATA[12:]).conf_int(obs=True))
    assert_allclose(fit.predict(DATA[12:])[["lower", "upper"]], expected, rtol=1e-6)


def test_a_sigma_that_is_given_is_the_dispersion():
    fit = glm.Model().fit(DATA, "time", fixed={"sigma": 2})
    assert (fit.dispersion, fit.stderr["Intercept"]) == pytest.approx((4, 2 / 77**0.5))
    assert np.ptp(fit.confint().loc["Intercept"]) == pytest.approx(2 * 1.959964 * 2 / 77**0.5)


def test_a_frequency_that_is_not_whole_gives_errors_free_of_its_scale():
    model = glm.Model(mean="horTh", zero="horTh")
    fit, scaled = (
        model.fit(DATA.eval(f"w = tsize * {k}"), "spend", frequency="w") for k in (1 / 7, 99.9)
    )
    assert_allclose(scaled.summary(), fit.summary(), rtol=1e-6)
    assert fit.cov_type.startswith("sandwich")


@pytest.mark.parametrize("link", ["log", "identity", "inverse"])
def test_an_exposure_multiplies_the_mean(link):
    model = glm.Model(mean="horTh", link=link)
    fit, rates = (
        model.fit(DATA, "time", exposure="years"),
        model.fit(DATA.eval("time = time / years"), "time"),
    )
    assert_allclose(fit.summary(), rates.summary(), rtol=1e-7)
    assert_allclose(fit.predict(DATA), rates.predict(DATA).mul(DATA["years"], axis=0), rtol=1e-7)
    with pytest.raises(ValueError, match=r"not positive.*not its log"):
        model.fit(DATA.eval("years = log(years)"), "time", exposure="years")


def test_beside_zeros_an_exposure_multiplies_the_rate_of_events():
    model = glm.Model(mean="horTh", zero="horTh + tsize")
    fit = model.fit(DATA, "spend", exposure="years")
    # glm(spend > 0 ~ horTh + tsize + offset(log(years)), binomial("cloglog"))
    assert_allclose(-fit.params[3:], [1.44782436, -0.313005263, -0.0469263143], rtol=1e-6)
    assert_allclose(fit.stderr[3:], [0.407147694, 0.33104182, 0.0143243547], rtol=1e-6)
    once, twice = (fit.prob_zero(DATA.assign(years=k))["estimate"] for k in (1, 2))
    assert_allclose(twice, once**2)
    days = model.fit(DATA.eval("years = years * 365"), "spend", exposure="years")
    assert_allclose(days.mean(), fit.mean(), rtol=1e-6)
    with pytest.raises(ValueError, match=r"ambiguous beside zero=.*exposure="):
        model.fit(DATA, "spend", offset="years")


@pytest.mark.parametrize("parameter", ["mean", "sigma", "q", "zero"])
def test_an_offset_is_a_term_whose_coefficient_is_1(parameter):
    name, formulas = "years" if parameter == "mean" else f"{parameter}(years)", {"zero": "1"}
    fit = glm.Model("gengamma", **formulas | {parameter: "offset(years)"}).fit(DATA, "spend")
    restricted = glm.Model("gengamma", **formulas | {parameter: "years"}).fit(
        DATA, "spend", fixed={name: 1}
    )
    assert_allclose(fit.summary(), restricted.summary().drop(name), rtol=1e-5)
    assert_allclose(fit.quantile(0.9, DATA[:3]), restricted.quantile(0.9, DATA[:3]), rtol=1e-5)


def test_with_zeros_a_ratio_is_of_the_whole_mean():
    means = DATA.groupby("tgrade")["spend"].mean()
    ratios = glm.Model(mean="tgrade", zero="C(tgrade)").fit(DATA, "spend").ratios()
    assert_allclose(ratios["estimate"], means[1:] / means["I"])
    fit = glm.Model(mean="horTh + age", zero="horTh + tsize").fit(DATA, "spend", exposure="years")
    for name, after, before in [
        ("horTh[T.yes]", DATA.assign(horTh="yes"), DATA.assign(horTh="no")),
        ("age", DATA.eval("age = age + 1"), DATA),
        ("tsize", DATA.eval("tsize = tsize + 1"), DATA),
    ]:
        expected = fit.contrast("mean", data=after, other=before, ratio=True, average=True)
        assert_allclose(fit.ratios().loc[[name]], expected)


@pytest.mark.parametrize("what", ["mean", "prob_zero", "quantile"])
def test_averages_and_contrasts_follow_the_delta_method(what):
    fit = glm.Model(mean="age", zero="tsize").fit(DATA, "spend", exposure="years")
    v, at = fit.params.to_numpy(), [0.8] if what == "quantile" else []

    def average(v, rows):
        mean, zero = (
            np.exp(v[0] + v[1] * rows["age"]),
            np.exp(-rows["years"] / np.exp(v[3] + v[4] * rows["tsize"])),
        )
        dist = scipy.stats.gamma(v[2] ** -2, scale=mean * v[2] ** 2)
        if what == "quantile":
            return scipy.optimize.brentq(lambda y: np.mean((1 - zero) * dist.sf(y)) - 0.2, 1, 1e4)
        return np.mean((1 - zero) * mean if what == "mean" else zero)

    def interval(function, df=fit.df_resid):
        gradient = approx_fprime(v, function, centered=True)
        t = 1.959964 if what == "prob_zero" else scipy.stats.t.ppf(0.975, df)
        return function(v) + np.array([0, -t, t]) * np.sqrt(gradient @ fit.cov @ gradient)

    link = scipy.special.logit if what == "prob_zero" else np.log
    found = getattr(fit, what)(*at, average=True).iloc[0]
    assert_allclose(link(found), interval(lambda v: link(average(v, DATA))), rtol=1e-5)
    a, b, point = DATA[:9], DATA[20:25], at[0] if at else None
    found = fit.contrast(what, point, a, b, average=True).iloc[0]
    assert_allclose(found, interval(lambda v: average(v, a) - average(v, b)), rtol=1e-5)
    found = fit.contrast(what, point, a, b[:1], ratio=True)
    expected = interval(lambda v: np.log(average(v, a[2:3]) / average(v, b[:1])))
    assert_allclose(np.log(found.loc[2]), expected, rtol=1e-5)


def test_a_group_without_zeros_leaves_the_other_errors():
    data = DATA.assign(spend=DATA["spend"].mask(DATA["tgrade"] == "III", DATA["time"]))
    with pytest.warns(mle.ConvergenceWarning, match="zero.tgrade.T.III"):
        fit = glm.Model(mean="tgrade", zero="tgrade").fit(data, "spend")
    positive = glm.Model(mean="tgrade").fit(data.query("spend > 0"), "spend")
    assert_allclose(fit.summary()[:4], positive.summary())
    expected = positive.confint(method="profile")
    assert_allclose(fit.confint(method="profile", names=expected.index), expected)
    assert_allclose(fit.robust().stderr[:4], positive.robust().stderr)
    counts = pd.crosstab(data["tgrade"], data["spend"] > 0)
    g_test = scipy.stats.chi2_contingency(counts, lambda_="log-likelihood").pvalue
    assert_allclose(fit.anova()["pvalue"], [positive.anova()["pvalue"].item(), g_test], rtol=1e-5)
    assert fit.stderr[4:].isna().tolist() == [False, False, True]
    third = {"tgrade": ["III"]}
    assert_allclose(fit.mean(third), positive.mean(third), rtol=1e-4)
    assert fit.prob_zero(third)[["lower", "upper"]].isna().all(axis=None)
    assert fit.ratios().notna().all(axis=None)


@pytest.mark.slow
def test_a_posterior_says_when_the_residuals_contradict_its_family():
    rng = np.random.default_rng(0)
    wrong, right = (
        glm.Model().fit({"y": y}, "y") for y in (rng.lognormal(0, 1.3, 2000), rng.gamma(1, 1, 2000))
    )
    with pytest.warns(jgamma.DataWarning, match="residuals vary .* too narrow"):
        assert "residuals vary" in repr(wrong.posterior(chains=2))
    assert "residuals" not in repr(right.posterior(chains=2))


@pytest.mark.slow
def test_the_f_of_many_levels_with_few_rows_has_its_expected_mean():
    rng, level = np.random.default_rng(0), np.arange(120) % 30
    model = glm.Model(mean="C(level)")
    fits = (model.fit({"level": level, "y": rng.gamma(1, size=120)}, "y") for _ in range(60))
    # R's has a mean of about 1.3.
    expected = scipy.stats.f.mean(29, 90)
    assert np.mean([fit.anova()["statistic"] for fit in fits]) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("ratio", [1, 10])
def test_many_levels_of_very_skewed_rows_are_significant_only_if_they_differ(ratio):
    level = np.arange(2000) % 100
    y = (0.3 + np.random.default_rng(0).lognormal(0, 1.4, size=2000)) * ratio ** (level % 2)
    fit = glm.Model(mean="C(level)").fit({"level": level, "y": y}, "y")
    pvalues = np.array([each.anova()["pvalue"].item() for each in (fit, fit.robust())])
    assert (pvalues < 1e-3).all() if ratio > 1 else (pvalues > 0.05).all()


@pytest.mark.parametrize(
    ("mean", "zero", "reference"),
    [
        ("tgrade", "0 + tgrade", "I"),
        ("0 + tgrade", "tgrade", "I"),
        ("C(tgrade, contr.treatment('III'))", "tgrade", "III"),
        ("C(tgrade, contr.sum)", "C(tgrade, contr.helmert)", "I"),
        ("C(tgrade, contr.sum)", "C(tgrade, contr.sum)", "I"),
    ],
)
def test_a_ratio_does_not_depend_on_how_each_formula_codes_a_factor(mean, zero, reference):
    means = DATA.groupby("tgrade")["spend"].mean()
    ratios = glm.Model(mean=mean, zero=zero).fit(DATA, "spend").ratios()["estimate"]
    assert_allclose(ratios, means.drop(reference) / means[reference])
    assert [name.rpartition("[T.")[2][:-1] for name in ratios.index] == list(
        means.drop(reference).index
    )


def test_a_covariate_of_the_zeros_acts_through_every_term_that_reads_it():
    fit = glm.Model(mean="horTh * age + tsize + log(time)", zero="horTh + log(tsize)").fit(
        DATA, "spend"
    )
    ratios = fit.ratios()
    assert list(ratios.index) == ["horTh[T.yes]", "age", "tsize", "log(time)"]
    for name, after, before in [
        ("horTh[T.yes]", DATA.assign(horTh="yes"), DATA.assign(horTh="no")),
        ("tsize", DATA.eval("tsize = tsize + 1"), DATA),
    ]:
        expected = fit.contrast("mean", data=after, other=before, ratio=True, average=True)
        assert_allclose(ratios.loc[[name]], expected)
    assert_allclose(np.log(ratios.loc["log(time)"])[1:], fit.confint().loc["log(time)"])


def test_a_contrast_of_few_treated_clusters_has_the_interval_of_its_coefficient():
    data = DATA.assign(treated=DATA["site"] < 2)
    fit = glm.Model(mean="treated + age + tsize").fit(data, "time").robust(data["site"])
    treated, other = data[:1].assign(treated=True), data[:1].assign(treated=False)
    found = fit.contrast("mean", data=treated, other=other, ratio=True)
    assert_allclose(found, fit.ratios().loc[["treated"]])


def test_the_test_of_a_term_of_the_zeros_is_the_plain_likelihood_ratio():
    fit, without = (glm.Model(zero=f).fit(DATA, "spend", exposure="years") for f in ("tsize", "1"))
    expected = 2 * (fit.log_likelihood - without.log_likelihood)
    assert fit.anova()["statistic"].item() == pytest.approx(expected)


def test_tied_values_have_an_unknown_robust_error():
    fit = glm.Model(mean="g").fit({"g": list("aabbbb"), "y": [2, 2, 1, 2, 3, 5]}, "y")
    with pytest.warns(jgamma.DataWarning, match=r"Intercept.*tied"):
        ends = fit.robust().mean({"g": ["a", "b"]})
    assert ends["upper"].isna().tolist() == [True, False]


def test_a_fit_with_no_rows_to_spare_has_no_dispersion_and_can_be_saved(tmp_path):
    with pytest.warns(mle.ConvergenceWarning):
        glm.Model(mean="age").fit(DATA[:2], "time").save(tmp_path / "fit.json")
    fit = jgamma.load(tmp_path / "fit.json")
    assert np.isnan([fit.dispersion, fit.predict(DATA[:1])["upper"].item()]).all()


@pytest.mark.parametrize("weight", [1, 1e4])
def test_a_misfit_is_seen_at_any_scale_of_the_weights(weight, tmp_path):
    y = np.random.default_rng(0).pareto(8, 300) + 0.1
    fit = glm.Model().fit({"y": y, "w": np.full(300, weight)}, "y", weights="w")
    pearson = np.var(y / y.mean()) * scipy.stats.gamma.fit(y, floc=0)[0]
    fit.save(path := tmp_path / "fit.json")  # a posterior's warning quotes only two digits
    saved = json.loads(path.read_text())["content"]
    assert saved["calibration"]["misfit"] == pytest.approx(pearson)
