"""Counts, proportions, heavy tails and users' families. The figures are from R 4.5."""

import numpy as np
import numpyro.distributions as npd
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jgamma
from jgamma import datasets, glm, mle, survival

DATA = datasets.gbsg2().eval("nodes = pnodes - 1\nsize = tsize / 20\nshare = tsize / 130")
GUMBEL = {"loc": "identity", "scale": "log"}


def test_a_poisson_has_the_errors_of_rs_quasipoisson():
    fit = glm.Model("poisson", "horTh + age").fit(DATA, "nodes", exposure="size")
    assert_allclose(fit.params, [0.6467827401, 0.04346484666, 0.006461199780])
    assert_allclose(fit.stderr, [0.2710796778, 0.10394580692, 0.005101128473], rtol=1e-6)
    assert_allclose(fit.pvalues, [0.01730650557, 0.67596953609, 0.20572238061], rtol=1e-6)
    figures = fit.dispersion, fit.deviance, fit.df_resid, fit.log_likelihood
    assert_allclose(figures, [6.550732197, 3536.234962606, 683, -2562.471752])
    assert_allclose(fit.robust().stderr, [0.330600527469, 0.103576448130, 0.006347679041])  # HC2
    # R's profile takes the normal's quantile, where ours takes Student's t.
    level = 2 * stats.t.cdf(stats.norm.ppf(0.975), 683) - 1
    assert_allclose(fit.confint(level, "profile").loc["age"], [-0.0035261, 0.0164720], atol=1e-6)
    assert "use 'negbinom'" in repr(fit)


def test_a_poissons_errors_are_never_below_its_own():
    y = np.tile([4, 5, 6], 10)
    fit = glm.Model("poisson").fit({"y": y}, "y")
    assert_allclose([fit.stderr.item(), fit.dispersion], [y.sum() ** -0.5, y.var(ddof=1) / 5])


def test_a_poissons_prediction_interval_covers_overdispersed_counts():
    old, new = np.random.default_rng(0).negative_binomial(4, 0.2, (2, 3000))
    _, lower, upper = glm.Model("poisson").fit({"y": old}, "y").predict(level=0.9).iloc[0]
    assert 0.89 < np.mean((lower <= new) & (new <= upper)) < 0.94


@pytest.mark.parametrize(
    ("model", "columns", "params", "log_likelihood"),
    [
        pytest.param(
            glm.Model("negbinom", "horTh + age"),
            {"y": "nodes", "exposure": "size"},
            [0.9860501358, 0.04810941701, 0.0006009813826, 0.7384279716],
            -1673.773227,
            id="MASS",
        ),
        pytest.param(
            glm.Model("negbinom", "horTh", shape="tgrade"),
            {"y": "nodes", "exposure": "size"},
            [1.012683503, 0.0462993799, np.exp(-0.241783021), -0.034554622, -0.146402815],
            -1673.523051,
            id="glmmTMB's dispformula",
        ),
        pytest.param(
            glm.Model("negbinom", "horTh + tsize", zero="tsize"),
            {"y": "nodes"},
            [0.6854637823, 0.062585982, 0.022132905, 0.8088897102, -0.069888927, -0.032759775],
            -1667.789842,
            id="pscl's hurdle",
        ),
        pytest.param(
            glm.Model("poisson", "horTh", inflation="tsize"),
            {"y": "nodes", "exposure": "size"},
            [1.23776315577, 0.07161426955, -0.3506019867, -0.025642930053],
            -2204.482171,
            id="pscl's zeroinfl",
        ),
        pytest.param(
            glm.Model("beta", "tgrade + age", precision="horTh"),
            {"y": "share"},
            [-1.26078003, 0.091111195, 0.202182309, -0.001180518, np.exp(2.713390248), 0.054162055],
            611.5022181,
            id="betareg",
        ),
        pytest.param(
            glm.Model("t", loc="age + pnodes", scale="horTh"),
            {"y": "tsize"},
            [26.5901017, -0.05330983, 0.59919001, np.exp(2.2316177), -0.1353689, np.exp(1.1537618)],
            -2700.609975,
            id="glmmTMB's t",
        ),
    ],
)
def test_estimates_are_rs(model, columns, params, log_likelihood):
    fit = model.fit(DATA, **columns)
    assert_allclose(fit.params, params, rtol=2e-5)
    assert_allclose(fit.log_likelihood, log_likelihood, rtol=1e-9)


def test_means_and_ratios_of_counts_include_their_zeros():
    hurdle = glm.Model("negbinom", "horTh + tsize", zero="tsize").fit(DATA, "nodes")
    inflated = glm.Model("poisson", "horTh", inflation="tsize").fit(DATA, "nodes", exposure="size")
    assert_allclose(hurdle.mean(DATA[:2])["estimate"], [2.971961334, 2.420464711], rtol=1e-6)
    assert_allclose(inflated.mean(DATA[:2])["estimate"], [2.565716029, 1.464247375], rtol=1e-6)
    changes = {
        "horTh[T.yes]": (DATA.assign(horTh="yes"), DATA.assign(horTh="no")),
        "tsize": (DATA.assign(tsize=DATA["tsize"] + 1), DATA),
    }
    for fit in hurdle, inflated:
        for name, (after, before) in changes.items():
            expected = fit.contrast("mean", data=after, other=before, ratio=True, average=True)
            assert_allclose(fit.ratios().loc[name], expected.iloc[0], rtol=1e-6)
    mean, share = inflated.parameters(DATA[:2]).to_numpy().T
    assert_allclose(inflated.prob_zero(DATA[:2])["estimate"], share + (1 - share) * np.exp(-mean))


def test_under_a_hurdle_an_exposure_gives_back_the_poisson():
    plain = glm.Model("poisson").fit(DATA, "nodes", exposure="size")
    log_rate = plain.params.item()
    fixed = {"Intercept": log_rate, "zero": -log_rate}
    hurdle = glm.Model("poisson", zero="1").fit(DATA, "nodes", exposure="size", fixed=fixed)
    assert_allclose(hurdle.log_likelihood, plain.log_likelihood)


def test_a_group_without_events_leaves_the_other_errors():
    data = DATA.assign(nodes=DATA["nodes"].mask(DATA["tgrade"] == "III", 0))
    with pytest.warns(mle.ConvergenceWarning, match="tgrade.T.III.*its mean runs to 0"):
        fit = glm.Model("negbinom", "tgrade").fit(data, "nodes")
    rest = glm.Model("negbinom", "tgrade").fit(data.query("tgrade != 'III'"), "nodes")
    assert_allclose(fit.stderr[rest.params.index], rest.stderr, rtol=1e-5)
    assert np.isnan(fit.stderr["tgrade[T.III]"])


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (glm.Model("negbinom"), np.tile([4, 5, 6], 10), "Use 'poisson'"),
        (glm.Model("t"), np.linspace(0, 1, 30), "Fix it"),
        (glm.Model("poisson", inflation="1"), [0, 1, 1, 1, 2, 1, 2, 1], "Leave out inflation="),
    ],
)
def test_a_family_that_runs_to_a_simpler_one_says_so(model, y, cause):
    with pytest.warns(mle.ConvergenceWarning, match=cause):
        fit = model.fit({"y": y}, "y")
    assert np.isfinite(fit.stderr["Intercept"])


def test_a_tail_too_heavy_for_a_truncated_gamma_is_named():
    data = {"y": 500 * stats.pareto.ppf(np.arange(0.5, 200) / 200, 1.5)}
    with pytest.warns(mle.ConvergenceWarning, match="sigma runs to infinity.*'lognormal'"):
        glm.Model().fit(data, "y", entry=500)


def test_extra_zeros_and_a_small_shape_are_told_apart():
    rng = np.random.default_rng(27)
    x = rng.gamma(2, 0.7, 3000)
    y = rng.poisson(np.exp(-2) * rng.gamma(3, 1 / 3, 3000))
    y *= rng.random(3000) > 1 / (1 + np.exp(0.5 + 0.7 * x))
    fit = glm.Model("negbinom", "x", inflation="x").fit({"x": x, "y": y}, "y")
    a, b, shape, c, d = fit.params
    extra, counts = (
        stats.logistic.cdf(c + d * x),
        stats.nbinom(shape, 1 / (1 + np.exp(a + b * x) / shape)),
    )
    # From a small shape, the search runs to an edge where the log-likelihood is -1063.39.
    assert np.log(extra * (y == 0) + (1 - extra) * counts.pmf(y)).sum() > -1062.7


def test_a_robust_test_of_many_levels_of_counts_is_known():
    data = {"g": np.arange(2000) % 50, "y": np.random.default_rng(0).poisson(3, 2000)}
    fit = glm.Model("poisson", "C(g)").fit(data, "y")
    assert_allclose(fit.robust().anova()["pvalue"], fit.anova()["pvalue"], atol=0.2)


def test_a_censored_weibull_is_the_survival_model():
    fit = glm.Model("weibull", "horTh").fit(DATA, "time", censored=DATA["cens"] == 0, entry=5)
    same = survival.Model("weibull", "horTh").fit(DATA, "time", "cens", entry=5)
    assert_allclose(fit.summary()[1:], same.summary()[1:])
    assert_allclose(fit.log_likelihood, same.log_likelihood)


def test_an_array_stands_for_a_name():
    model = glm.Model(mean="horTh")
    names = {"y": "time", "weights": "pnodes", "exposure": "size"}
    named = model.fit(DATA, **names)
    for convert in pd.Series.copy, pd.Series.to_numpy, pd.Series.tolist:
        fit = model.fit(DATA, **{key: convert(DATA[name]) for key, name in names.items()})
        assert_array_equal(fit.cov, named.cov)
    assert_array_equal(fit.mean(DATA.assign(exposure=DATA["size"])), named.mean(DATA))
    assert_array_equal(fit.robust("age").cov, named.robust(DATA["age"]).cov)
    with pytest.raises(ValueError, match="different order"):
        model.fit(DATA, "time", weights=DATA["pnodes"][::-1])


def test_a_cdf_takes_a_value_for_each_row():
    fit, rows = glm.Model("lognormal", "horTh").fit(DATA, "time"), DATA[:3]
    mu, sigma = fit.parameters(rows)[["mu", "sigma"]].to_numpy().T
    for y in "time", rows["time"], rows["time"].tolist():
        assert_allclose(
            fit.cdf(y, rows)["estimate"], stats.norm.cdf(np.log(rows["time"]), mu, sigma)
        )
    assert fit.cdf([100, 200], rows[:1]).index.tolist() == [(0, 100), (0, 200)]
    with pytest.raises(ValueError, match="y has 2 rows but data has 3"):
        fit.cdf([100, 200], rows)


def test_the_profile_of_a_prediction_is_where_the_likelihood_has_fallen():
    y = np.array([1, 2, 1, 1, 2])
    limits = glm.Model("poisson").fit({"y": y}, "y").mean(method="profile").iloc[0, 1:]

    def excess(mean):
        fall = stats.poisson.logpmf(y, y.mean()).sum() - stats.poisson.logpmf(y, mean).sum()
        return 2 * fall - stats.chi2.ppf(0.95, 1)

    expected = [optimize.brentq(excess, y.mean(), end) for end in (0.01, 10)]
    assert_allclose(limits, expected, rtol=1e-5)


def test_a_saved_fit_of_a_users_family_opens_without_it(tmp_path):
    fit = glm.Model(npd.Gumbel, loc="age", link=GUMBEL).fit(DATA, "tsize")
    fit.save(path := tmp_path / "fit.json")
    bare = jgamma.load(path)
    assert repr(bare) == repr(fit)
    with pytest.raises(ValueError, match=r"load\(path, family=\.\.\.\)"):
        bare.mean(DATA)
    with pytest.raises(ValueError, match="a fit of 'Gumbel', but family is 'Logistic'"):
        jgamma.load(path, family=npd.Logistic)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_users_family_starts_in_any_unit(unit):
    model = glm.Model(npd.Weibull, scale="horTh", link={"scale": "log", "concentration": "log"})
    fit = model.fit(DATA, DATA["time"] * unit)
    assert_allclose(
        fit.log_likelihood,
        glm.Model("weibull", "horTh").fit(DATA, DATA["time"] * unit).log_likelihood,
    )


@pytest.mark.slow
def test_a_users_parameter_called_power_is_not_taken_for_a_tweedies():
    def fit(family, name):
        return glm.Model(family, scale="horTh", link={"scale": "log", name: "log"}).fit(
            DATA, "time"
        )

    called_power = fit(lambda scale, power: npd.Weibull(scale, power), "power")
    called_form = fit(lambda scale, form: npd.Weibull(scale, form), "form")
    assert_allclose(called_power.stderr, called_form.stderr)
    priors = [str(each.posterior(chains=2).priors) for each in (called_power, called_form)]
    assert priors[0].replace("power", "form").split() == priors[1].split()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (glm.Model("negbinom", "horTh", zero="1"), "nodes"),
        (glm.Model(npd.Gumbel, loc="horTh", link=GUMBEL), "tsize"),
    ],
    ids=["hurdle", "NumPyro"],
)
def test_with_many_rows_a_posterior_is_close_to_the_fit(model, y):
    fit = model.fit(DATA, y)
    posterior = fit.posterior(chains=2)
    assert_allclose(posterior.draws.std(), fit.stderr, rtol=0.15)
    assert_allclose(posterior.mean(DATA[:2]), fit.mean(DATA[:2]), rtol=0.03)
    assert_allclose(posterior.predict(DATA[:2], 0.8), fit.predict(DATA[:2], 0.8), rtol=0.12)


def test_a_factor_of_many_levels_gives_each_levels_mean(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": pd.Categorical(np.arange(6000) % 300), "y": rng.gamma(2, size=6000)})
    fit, groups = glm.Model(mean="g").fit(data, "y"), data.groupby("g", observed=True)["y"]
    fit.save(path := tmp_path / "fit.json")
    table = jgamma.load(path).mean(data[:300])
    dispersion = ((data["y"] / groups.transform("mean") - 1) ** 2).sum() / 5700
    reach = stats.t.ppf(0.975, 5700) * np.sqrt(dispersion / 20)
    assert_allclose(table, np.outer(groups.mean(), np.exp([0, -reach, reach])))
    assert path.stat().st_size < 2e6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: glm.Model("t", mean="age"), "no parameter 'mean'.*loc, scale, df"),
        (lambda: glm.Model("poisson", shape="age"), "no parameter 'shape'"),
        (lambda: glm.Model("beta", link="log"), "link must be"),
        (lambda: glm.Model("t", zero="1"), "cannot be negative"),
        (lambda: glm.Model(inflation="1"), "is for counts"),
        (lambda: glm.Model("poisson", zero="1", inflation="1"), "not both"),
        (lambda: glm.Model("t", df=4), "fixed={'df': 4}"),
        (lambda: glm.Model(npd.Gumbel(), link=GUMBEL), "must be the class, Gumbel"),
        (
            lambda: glm.Model("poisson", "offset(log(age))").fit(DATA, "nodes", exposure="age"),
            "twice",
        ),
        (lambda: glm.Model().fit(DATA, "time", censored=2000), "not one number"),
        (lambda: glm.Model(npd.Gumbel), "link names each parameter"),
        (lambda: glm.Model(npd.Gumbel, link={"mu": "log"}), "from the parameters"),
        (lambda: glm.Model(npd.Gumbel, link={"loc": "probit"}), "must be one of"),
        (lambda: glm.Model("poisson").fit(DATA, "size"), "not a whole number"),
        (lambda: glm.Model("poisson").fit(DATA, "nodes", weights="age"), "give frequency="),
        (lambda: glm.Model("beta").fit(DATA, "tsize"), "divide any percentages"),
        (lambda: glm.Model("beta").fit(DATA, "share", exposure="age"), "offset"),
        (lambda: glm.Model().fit(DATA, "time", censored="cens", upper="time"), "not both"),
        (lambda: glm.Model().fit(DATA, "time", entry=100), "after the exit"),
    ],
)
def test_what_cannot_be_fitted_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
