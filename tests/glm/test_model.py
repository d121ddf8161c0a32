import jax
import numpy as np
import optax
import pandas as pd
import polars as pl
import pytest
import scipy.optimize
import scipy.special
import scipy.stats
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import jgamma
from jgamma import glm, mle

RNG, N = np.random.default_rng(0), 400
DATA = pd.DataFrame(
    {
        "x": RNG.uniform(-1, 1, N),
        "region": RNG.choice(["east", "north", "west"], N),
        "exposure": RNG.uniform(0, 0.2, N),
        "office": RNG.integers(40, size=N),
        "count": RNG.integers(4, size=N),
    },
    RNG.permutation(N),
)
DATA["y"] = RNG.gamma(3, np.exp(0.4 * DATA["x"] + 0.3 * (DATA["region"] == "west")) / 3)
DATA["claim"] = DATA["y"] * (RNG.random(N) > scipy.special.expit(DATA["x"] - 0.5))
X, Y = DATA["x"].to_numpy(), DATA["y"].to_numpy()
NEW = pd.DataFrame({"x": [-0.5, 0.8], "exposure": [0.1, 0.0]}, ["low", "high"])
MEAN = "x + offset(exposure)"
LINKS = {"log": "Log", "identity": "Identity", "inverse": "InversePower"}
MEANS = {"log": np.exp, "identity": np.positive, "inverse": np.reciprocal}


def distribution(family, mean, sigma, q=None):
    """SciPy's distribution with this mean."""
    if family == "lognormal":
        return scipy.stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
    q = {"gamma": sigma, "weibull": 1}.get(family, q)
    shapes = q**-2, q / sigma
    return scipy.stats.gengamma(*shapes, scale=mean / scipy.stats.gengamma.mean(*shapes))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("link", LINKS)
def test_the_gamma_has_the_coefficients_and_errors_of_statsmodels(link):
    family = sm.families.Gamma(getattr(sm.families.links, LINKS[link])())
    peer = smf.glm("y ~ x + region", DATA, family=family, offset=DATA["exposure"])
    expected = peer.fit(peer.fit(peer.fit(tol=1e-14).params, method="newton").params, use_t=True)
    fit = glm.Model(mean="x + region", link=link).fit(DATA, y="y", offset="exposure")
    names = expected.params.index
    assert_allclose(fit.params[names], expected.params, rtol=1e-9)
    assert_allclose(fit.stderr[names], expected.bse, 1e-7)
    assert_allclose(fit.confint().loc[names], expected.conf_int(), 1e-7)
    assert_allclose(fit.mean()["estimate"], expected.fittedvalues, rtol=1e-9)
    at_our_scale = peer.loglike(expected.params, scale=fit.params["sigma"] ** 2)
    assert fit.log_likelihood == pytest.approx(at_our_scale, rel=1e-12)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", ["gamma", "weibull", "lognormal", "gengamma"])
def test_each_family_is_at_the_maximum_of_scipy_s_likelihood(family, link):
    q = "I(x > 0)" if family == "gengamma" else "1"
    model = glm.Model(family, "x", "x", q, link=link)
    fit = model.fit(DATA, "y", "exposure", frequency="count")

    def rows(v, data=DATA):
        x = data["x"].to_numpy()
        mean = MEANS[link](v[0] + v[1] * x + data["exposure"].to_numpy())
        return distribution(
            family, mean, v[2] * np.exp(v[3] * x), v[4] + v[5] * (x > 0) if v[4:].size else None
        )

    def total(v):
        return rows(v).logpdf(Y) @ DATA["count"]

    free = fit.params.drop(list(fit.fixed))
    v, cov = free.to_numpy(), fit.cov.loc[free.index, free.index].to_numpy()
    assert fit.log_likelihood == pytest.approx(total(v), rel=1e-11)
    assert np.abs(cov @ approx_fprime(v, total, centered=True)).max() < 1e-6
    df = DATA["count"].sum() - 2
    if family != "gamma":  # whose errors are from the expected information, and are R's
        # The score in the log of the mean, squared, has the mean 1/sigma^2.
        up, down = (rows(v).logpdf(Y * np.exp(step)) + step for step in (1e-5, -1e-5))
        squares = ((up - down) / 2e-5 * v[2] * np.exp(v[3] * X)) ** 2 @ DATA["count"]
        information, scale = -approx_hess(v, total), max(squares, df + 2) / df
        assert_allclose(scale * np.linalg.inv(cov)[:2, :2], information[:2, :2], rtol=2e-3)
        assert (np.diag(cov) > np.diag(np.linalg.inv(information))).all()

    found = fit.quantile(0.9, NEW)
    gradient = approx_fprime(v, lambda v: np.log(rows(v, NEW).ppf(0.9)), centered=True)
    reach = scipy.stats.t.ppf(0.975, df) * np.sqrt(np.diag(gradient @ cov @ gradient.T))
    assert_allclose(found.T, rows(v, NEW).ppf(0.9) * np.exp([0 * reach, -reach, reach]), rtol=1e-6)
    (mean, lower, upper), known = fit.predict(NEW, 0.8).T.to_numpy(), rows(v, NEW)
    assert_allclose(mean, known.mean())
    assert ((coverage := known.cdf(upper) - known.cdf(lower)) > 0.8).all()
    assert (coverage < 0.81).all()
    assert fit.score(DATA) == pytest.approx(total(v) / DATA["count"].sum())
    assert_allclose(fit.residuals(), scipy.stats.norm.ppf(rows(v).cdf(Y)), atol=1e-9)
    assert list(found.index) == ["low", "high"]


@pytest.fixture(scope="module")
def claims():
    return glm.Model(mean=MEAN, zero="x").fit(DATA, y="claim")


def test_zeros_are_a_logistic_regression_beside_the_positive_part(claims):
    logit = sm.Logit(DATA["claim"] == 0, sm.add_constant(X)).fit(disp=0)
    positive = glm.Model(mean="x").fit(DATA.query("claim > 0"), "claim", "exposure")
    assert list(claims.params.index) == ["Intercept", "x", "sigma", "zero", "zero(x)"]
    assert_allclose(claims.params, [*positive.params, *logit.params])
    assert_allclose(claims.stderr, [*positive.stderr, *logit.bse], rtol=1e-6)
    assert claims.log_likelihood == pytest.approx(positive.log_likelihood + logit.llf)
    zero = logit.predict(sm.add_constant(NEW["x"]))
    assert_allclose(claims.prob_zero(NEW)["estimate"], zero)
    assert_allclose(claims.mean(NEW)["estimate"], (1 - zero) * positive.mean(NEW)["estimate"])
    assert_allclose(claims.pvalues, [*positive.pvalues, *logit.pvalues], rtol=1e-5)
    design, prob_zero = sm.add_constant(X), logit.predict()
    leverage = (
        prob_zero * (1 - prob_zero) * ((design @ logit.cov_params().to_numpy()) * design).sum(1)
    )
    moves = logit.model.score_obs(logit.params) @ logit.cov_params().to_numpy()
    robust = np.sqrt((moves**2 / (1 - leverage[:, None])).sum(axis=0))
    assert_allclose(claims.robust().stderr, [*positive.robust().stderr, *robust], rtol=1e-6)


def test_intervals_with_zeros_are_those_of_the_delta_method(claims):
    def logs(v):
        mean, zero = np.exp(v[0] - 0.5 * v[1] + 0.1), scipy.special.expit(v[3] - 0.5 * v[4])
        return np.log([(1 - zero) * mean, distribution("gamma", mean, v[2]).isf(0.3 / (1 - zero))])

    v = claims.params.to_numpy()
    gradient = approx_fprime(v, logs, centered=True)
    reach = scipy.stats.t.ppf(0.975, claims.df_resid) * np.sqrt(
        np.diag(gradient @ claims.cov @ gradient.T)
    )
    found = pd.concat([claims.mean(NEW[:1]), claims.quantile(0.7, NEW[:1])])
    assert_allclose(np.log(found.T), logs(v) + np.outer([0, -1, 1], reach), atol=1e-6)
    inside, beside = claims.quantile([0.05, 0.26], NEW[:1]).to_numpy()
    assert not inside.any()
    assert beside[1] == 0 < beside[2]


def test_simulations_and_residuals_follow_the_model(claims):
    draws = claims.simulate(NEW, draws=20_000)
    assert_allclose(draws.mean(axis=1), claims.mean(NEW)["estimate"], rtol=0.04)
    assert_allclose((draws == 0).mean(axis=1), claims.prob_zero(NEW)["estimate"], atol=0.012)
    assert scipy.stats.kstest(claims.residuals(), "norm").pvalue > 0.05


def test_compare_has_each_family_s_own_fit(claims):
    table = claims.compare()
    assert set(table.index) == {"gamma", "weibull", "lognormal", "gengamma"}
    weibull = glm.Model("weibull", MEAN, zero="x").fit(DATA, "claim")
    assert table.loc["weibull", "aic"] == pytest.approx(weibull.aic)
    assert table.index[0] == "gamma"


def test_a_profile_ends_where_the_likelihood_ratio_is_critical(claims):
    model, ends = glm.Model(mean=MEAN, zero="x"), claims.confint(method="profile")["upper"]
    for name in "Intercept", "x":
        lost = model.fit(DATA, "claim", fixed={name: ends[name]}).deviance - claims.deviance
        assert lost / claims.dispersion == pytest.approx(
            scipy.stats.f.ppf(0.95, 1, claims.df_resid)
        )
    for name in "zero", "zero(x)":
        restricted = model.fit(DATA, "claim", fixed={name: ends[name]})
        assert 2 * (claims.log_likelihood - restricted.log_likelihood) == pytest.approx(
            3.841459, 1e-5
        )


def test_a_frequency_counts_rows_and_an_average_has_its_own_sigma():
    weighted = glm.Model(mean="x").fit(DATA, "y", frequency="count")
    repeated = glm.Model(mean="x").fit(DATA.loc[DATA.index.repeat(DATA["count"])], "y")
    assert_allclose(weighted.summary(), repeated.summary())
    data = DATA.assign(n=DATA["count"] + 1)
    averages = glm.Model(mean="x", sigma="log(n)").fit(data, "y", fixed={"sigma(log(n))": -0.5})
    family = sm.families.Gamma(sm.families.links.Log())
    peer = smf.glm("y ~ x", data, family=family, var_weights=data["n"]).fit(tol=1e-14)
    assert_allclose(averages.params[:2], peer.params, rtol=1e-6)
    assert_allclose(averages.stderr[:2], peer.bse, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [glm.Model(mean="x", zero="x", link="inverse"), glm.Model("gengamma", "x", zero="1")],
    ids=["gamma", "gengamma"],
)
def test_the_objective_is_the_likelihood_of_the_fit(model):
    data, columns = DATA.eval("n = count + 1"), {"exposure": "exposure", "weights": "n"}
    fit, objective = (call(data, "claim", **columns) for call in (model.fit, model.objective))
    solution = mle.maximize(objective.log_likelihood, objective.init)
    assert_allclose(objective.params(solution.params), fit.params, rtol=1e-6)
    assert jax.jit(objective.pointwise)(solution.params).sum() == pytest.approx(fit.log_likelihood)


@pytest.mark.slow
def test_any_optimizer_ends_at_the_same_maximum(claims):
    fit = glm.Model(mean=MEAN, zero="x").fit(DATA, "claim", optimizer=optax.adam(0.05))
    assert_allclose(fit.params, claims.params)


@pytest.mark.slow
def test_with_this_much_data_the_posterior_is_near_the_fit(claims, tmp_path):
    post = claims.posterior(draws=500, chains=2)
    assert_allclose(post.summary()["sd"], claims.stderr, rtol=0.15)
    assert_allclose(post.ratios(), claims.ratios(), rtol=0.03)
    for name in ("mean", "prob_zero", "predict"):
        assert_allclose(getattr(post, name)(NEW), getattr(claims, name)(NEW), rtol=0.08)
    assert_allclose(post.quantile(0.9, NEW), claims.quantile(0.9, NEW), rtol=0.06)
    for what in "mean", "prob_zero":
        sides = what, None, NEW, NEW[:1]
        expected = claims.contrast(*sides, ratio=True, average=True)
        assert_allclose(post.contrast(*sides, ratio=True, average=True), expected, rtol=0.06)
    assert post.score(DATA) == pytest.approx(claims.score(DATA), abs=0.01)
    assert post.simulate(NEW, draws=3).shape == (2, 3)
    post.save(tmp_path / "post.json")
    assert_allclose(jgamma.load(tmp_path / "post.json").mean(NEW), post.mean(NEW))


@pytest.mark.slow
def test_a_posterior_s_contrast_of_quantiles_is_that_of_each_draw_s_mixture(claims):
    with pytest.warns(mle.ConvergenceWarning):  # few draws, as each needs its own search
        post = claims.posterior(draws=10, warmup=50, chains=2)

    def quantile(v, rows):
        x, exposure = rows.to_numpy().T
        positive = distribution("gamma", np.exp(v[0] + v[1] * x + exposure), v[2])
        share = scipy.special.expit(-v[3] - v[4] * x)
        return scipy.optimize.brentq(lambda y: np.mean(share * positive.sf(y)) - 0.1, 0.1, 50)

    ratios = [quantile(v, NEW) / quantile(v, NEW[:1]) for v in post.draws.to_numpy()]
    expected = np.quantile(ratios, [0.5, 0.025, 0.975], method="inverted_cdf")
    found = post.contrast("quantile", 0.9, NEW, NEW[:1], ratio=True, average=True)
    assert_allclose(found.iloc[0], expected, rtol=1e-8)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
@pytest.mark.parametrize("link", LINKS)
def test_units_change_nothing(link, scale):
    model = glm.Model(mean="x", link=link)
    plain, scaled = model.fit(DATA, "y"), model.fit(DATA.assign(y=Y * scale), "y")
    assert_allclose(scaled.mean(NEW) / scale, plain.mean(NEW), rtol=1e-8)


def test_tables_of_any_kind_give_the_same_fit(claims):
    columns = DATA.to_dict("list")
    for data in columns, pl.DataFrame(columns), DATA.convert_dtypes(), DATA.astype(object):
        fit = glm.Model(mean=MEAN, zero="x").fit(data, "claim")
        assert_allclose(fit.params, claims.params)


@pytest.mark.parametrize(
    ("settings", "columns", "message"),
    [
        ({}, {"y": DATA["claim"]}, "is zero .* zero='1'"),
        ({}, {"y": -Y}, "is negative .* at row 0"),
        ({}, {"y": np.r_[np.nan, Y[1:]]}, "missing"),
        ({}, {"y": 2.0}, "is constant"),
        ({}, {"exposure": -np.inf}, "no exposure"),
        ({"zero": "1"}, {}, "no zeros; leave out zero="),
        ({"zero": "1"}, {"y": 0.0}, "only zeros"),
        ({"mean": "x + I(2 * x)"}, {}, "collinear"),
        ({"q": "x"}, {}, "sets q"),
        ({"link": "logit"}, {}, "link must be"),
        ({"family": "exponential"}, {}, "family must be"),
    ],
)
def test_what_cannot_be_fitted_is_named(settings, columns, message):
    offset = None if "zero" in settings else "exposure"
    with pytest.raises(ValueError, match=message):
        glm.Model(**settings).fit(DATA.assign(**columns), "y", offset)


def test_a_group_with_no_zeros_is_named():
    data = DATA.assign(claim=DATA["claim"].mask(DATA["region"] == "west", DATA["y"]))
    with pytest.warns(mle.ConvergenceWarning, match=r"zero\(region\[T.west\]\).*formula of zero"):
        assert not glm.Model(mean="region", zero="region").fit(data, "claim").converged
    assert glm.Model(mean="region", zero="1").fit(data, "claim").converged


def test_predictions_need_the_offset_and_a_positive_mean(claims):
    with pytest.raises(ValueError, match="'exposure' is not a column"):
        claims.mean(NEW[["x"]])
    with pytest.raises(ValueError, match="offset='exposure' is not a column"):
        glm.Model(mean="x").fit(DATA, "y", "exposure").mean(NEW[["x"]])
    with pytest.warns(RuntimeWarning, match="not positive in 1 rows"):
        table = glm.Model(mean="x", link="identity").fit(DATA, "y").predict({"x": [0, -9]})
    assert table.isna().all(axis=1).tolist() == [False, True]
