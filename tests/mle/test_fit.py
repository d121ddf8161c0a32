import jax
import numpy as np
import optax
import pandas as pd
import polars as pl
import pytest
import scipy.optimize
import scipy.special
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose

from jgamma import datasets, mle, stats

GBSG2 = datasets.gbsg2()
TIME, CENSORED = GBSG2["time"].to_numpy(float), GBSG2["cens"].to_numpy() == 0
X = np.random.default_rng(0).gamma(3, 2, 200)


@pytest.fixture(scope="module")
def gbsg2():
    return mle.fit(stats.prentice, TIME, censored=CENSORED)


def test_gbsg2_agrees_with_flexsurv(gbsg2):
    assert gbsg2.converged
    assert gbsg2.log_likelihood == pytest.approx(-2614.0786, abs=5e-5)
    assert_allclose(gbsg2.params[["mu", "sigma", "q"]], [7.0801, 1.2485, -0.8363], atol=5e-5)
    assert_allclose(gbsg2.stderr, [0.1323, 0.0573, 0.2644], atol=5e-5)


def test_fulda_reaches_the_maximum_at_a_negative_power():
    flow = datasets.fulda()["flow_mm"]
    prentice, stacy = mle.fit(stats.prentice, flow), mle.fit(stats.gengamma, flow)
    assert prentice.log_likelihood == pytest.approx(-1989.8480, abs=5e-5)
    assert prentice.params["q"] == pytest.approx(-1.3328, abs=5e-5)
    scale, power, shape = stacy.params
    expected = scipy.stats.gengamma.logpdf(flow, shape, power, scale=scale).sum()
    assert stacy.log_likelihood == pytest.approx(expected, abs=1e-8)
    # shape = 1/q^2
    assert stacy.stderr["shape"] == pytest.approx(2 * shape**1.5 * prentice.stderr["q"])


@pytest.mark.parametrize("factor", [1e6, 1e-6, 1e200, 1e-200])
def test_rescaling_changes_only_mu(gbsg2, factor):
    fit = mle.fit(stats.prentice, TIME * factor, censored=CENSORED)
    assert_allclose(fit.params - [np.log(factor), 0, 0], gbsg2.params, rtol=1e-10)
    assert_allclose(fit.cov, gbsg2.cov, rtol=1e-6)


@pytest.mark.parametrize("true_shape", [0.02, 3, 1e6])
def test_gamma_agrees_with_its_likelihood_equation_and_fisher_information(true_shape):
    x = np.random.default_rng(1).gamma(true_shape, 2, 200)
    gap = -np.log(x / x.mean()).mean()
    shape = scipy.optimize.brentq(lambda a: np.log(a) - scipy.special.digamma(a) - gap, 1e-3, 1e8)
    rate = shape / x.mean()
    information = 200 * np.array(
        [[scipy.special.polygamma(1, shape), -1 / rate], [-1 / rate, shape / rate**2]]
    )
    fit = mle.fit(stats.gamma, x)
    assert_allclose(fit.params, [shape, rate], rtol=1e-7)
    assert_allclose(fit.cov, np.linalg.inv(information), rtol=1e-5)
    assert_allclose(mle.fit(stats.meangamma, x).params, [shape, x.mean()], rtol=1e-7)


def test_fixed_q_gives_the_lognormal_in_closed_form():
    fit = mle.fit(stats.prentice, X, fixed={"q": 0})
    mu, sigma = np.log(X).mean(), np.log(X).std()
    assert_allclose(fit.params, [mu, sigma, 0], rtol=1e-11)
    assert_allclose(fit.stderr, [sigma / 200**0.5, sigma / 400**0.5, 0], rtol=1e-7)
    expected = scipy.stats.lognorm.logpdf(X, sigma, scale=np.exp(mu)).sum()
    assert_allclose([fit.aic, fit.bic], np.array([4, 2 * np.log(200)]) - 2 * expected)
    z = scipy.stats.norm.ppf([0.05, 0.95])
    assert_allclose(
        fit.confint(0.9), [mu + z * sigma / 200**0.5, sigma * np.exp(z / 20), [0, 0]], 1e-7
    )
    assert "fixed" in str(fit)


@pytest.mark.parametrize("family", [stats.gamma, stats.meangamma, stats.gengamma, stats.prentice])
def test_fixing_parameters_at_their_estimates_changes_nothing(family):
    free = mle.fit(family, TIME, censored=CENSORED)
    names = list(free.params.index)
    for subset in [*([name] for name in names), names[:2], names[1:], names]:
        fit = mle.fit(family, TIME, censored=CENSORED, fixed=dict(free.params[subset]))
        assert fit.converged
        assert_allclose(fit.params, free.params, rtol=1e-8)


@pytest.mark.parametrize("q", [-50, -3, 3, 50])
def test_finds_its_own_start_at_extreme_fixed_shapes(q):
    assert mle.fit(stats.prentice, TIME, censored=CENSORED, fixed={"q": q}).converged


@pytest.mark.slow
def test_stacys_form_reaches_values_fixed_far_from_the_start():
    for narrow in 1000 * np.random.default_rng(0).weibull(60, (3, 200)):
        shape = mle.fit(stats.gengamma, narrow, fixed={"scale": 1, "power": 1}).params["shape"]
        assert scipy.special.digamma(shape) == pytest.approx(np.log(narrow).mean(), rel=1e-10)
    wide = np.random.default_rng(0).gamma(0.1, 1, 200)
    scale, _, shape = mle.fit(stats.gengamma, wide, fixed={"power": 80}).params
    assert shape == pytest.approx(np.mean((wide / scale) ** 80), rel=1e-7)


def test_weights_count_rows():
    counts = np.random.default_rng(2).integers(0, 3, len(TIME))
    weighted = mle.fit(stats.prentice, TIME, censored=CENSORED, weights=counts)
    repeated = mle.fit(stats.prentice, TIME.repeat(counts), censored=CENSORED.repeat(counts))
    assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-6)
    assert weighted.bic == pytest.approx(repeated.bic)
    tiny = mle.fit(stats.prentice, TIME, censored=CENSORED, weights=1e-20 * counts)
    assert_allclose(tiny.params, weighted.params, rtol=1e-9)


SHUFFLED = GBSG2.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("x", "censored"),
    [
        (GBSG2["time"].tolist(), CENSORED.tolist()),
        (TIME.astype("float32")[:, None], CENSORED.astype(int)),
        (GBSG2["time"].astype("Int64"), pd.Series(CENSORED, dtype="boolean")),
        (GBSG2["time"].astype(object), pd.Series(CENSORED, dtype="category")),
        (SHUFFLED["time"], SHUFFLED["cens"] == 0),
        (pl.Series(TIME), pl.Series(CENSORED)),
    ],
)
def test_data_as_people_hold_it(gbsg2, x, censored):
    assert_allclose(mle.fit(stats.prentice, x, censored=censored).params, gbsg2.params, rtol=1e-10)


def test_computes_in_float64_and_compiles_once(gbsg2, caplog):
    with jax.enable_x64(False), jax.log_compiles():
        again = mle.fit(stats.prentice, TIME, censored=CENSORED)
        mle.fit(stats.meangamma, TIME[:500], censored=CENSORED[:500], fixed={"shape": 2})
        assert not jax.config.jax_enable_x64
    assert again.params.equals(gbsg2.params)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
def test_an_optax_optimizer_on_request():
    fit = mle.fit(stats.prentice, X, fixed={"q": 0}, optimizer=optax.adam(0.05))
    assert fit.params["sigma"] == pytest.approx(np.log(X).std(), rel=1e-11)


@pytest.mark.parametrize("family", [stats.prentice, stats.gengamma])
def test_maximum_at_infinite_q_is_reported(family):
    with pytest.warns(mle.ConvergenceWarning, match=r"q runs to \+inf.*simpler family"):
        fit = mle.fit(family, np.linspace(0.02, 1, 50))
    assert not fit.converged
    assert fit.stderr.isna().all()
    assert "NOT CONVERGED" in str(fit)


def test_lognormal_data_have_no_estimates_in_stacys_form():
    x = np.exp(scipy.stats.norm.ppf(np.linspace(0.005, 0.995, 100)))
    with pytest.warns(mle.ConvergenceWarning, match="Fit stats.prentice"):
        assert not mle.fit(stats.gengamma, x).converged


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, nan, 3], {}, r"x is missing or NaN \(nan\) at row 1;"),
        ([1, 2, None, None], {}, "at row 2 and 1 more"),
        (pd.Series([1, None], ["a", "b"], dtype="Int64"), {}, r"at row 1 \(label b\)"),
        (pl.Series([1.0, None]), {}, "missing or NaN .* at row 1"),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), {}, "missing or NaN .* at row 1"),
        ([1, 2, inf], {}, "x is infinite .* at row 2"),
        ([0, 1, 2], {}, r"x is not positive \(0\) at row 0"),
        ([1, -999], {}, r"x is not positive \(-999\) at row 1"),
        ([1, "n/a"], {}, r"not a number \('n/a'\) at row 1"),
        (pd.to_timedelta([1, 2], "D"), {}, "divide durations by their unit"),
        ([[1, 2], [3, 4]], {}, r"one column .* shape \(2, 2\)"),
        (3.0, {}, "one column .* is a float"),
        ([], {}, "x is empty"),
        ([2, 2, 2], {}, "x is constant"),
        ([2, 2, 1], {"censored": [0, 0, 1]}, "x is constant"),
        ([1, 2], {"censored": [1, 1]}, "all rows are censored"),
        ([1, 2], {"censored": [0, 1], "weights": [0, 1]}, "all rows are censored"),
        ([1, 2], {"censored": [1, 2]}, "censored is neither 0 nor 1 .* at row 1"),
        ([1, 2], {"censored": [False, None]}, "censored is missing .* at row 1"),
        ([1, 2], {"censored": [0]}, "lengths differ: censored has 1 rows but x has 2"),
        ([1, 2], {"weights": [1, 1, 1]}, "lengths differ: weights has 3"),
        ([1, 2], {"weights": [1, -1]}, "weights is negative .* at row 1"),
        ([1, 2], {"weights": [0, 0]}, "weights are all 0"),
        (
            SHUFFLED["time"],
            {"censored": GBSG2["cens"] == 0},
            "same index labels in a different order",
        ),
        ([1, 2], {"fixed": {"k": 1}}, "'k', but the parameters of stats.prentice are mu, sigma, q"),
        ([1, 2], {"fixed": {"sigma": 0}}, "must be a positive number"),
        ([1, 2], {"fixed": {"q": nan}}, "must be a finite number"),
    ],
)
def test_bad_input_is_named(x, options, message):
    with pytest.raises(ValueError, match=message):
        mle.fit(stats.prentice, x, **options)


def test_unknown_family_and_bad_level_are_named(gbsg2):
    with pytest.raises(ValueError, match="one of gamma, meangamma"):
        mle.fit("gumbel", X)
    with pytest.raises(ValueError, match=r"level must be .* below 1, but is 95"):
        gbsg2.confint(95)
