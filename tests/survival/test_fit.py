"""Expected values on GBSG2 are those of R's flexsurv 2.3.2, run to a tight tolerance."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from jgamma import datasets
from jgamma.mle import ConvergenceWarning
from jgamma.survival import Model
from tests.survival import oracle

GBSG2 = datasets.gbsg2()
SIX = "horTh + age + tsize + tgrade + pnodes + progrec"


def test_therapy_alone_agrees_with_flexsurv():
    fit = Model(mu="horTh").fit(GBSG2, time="time", event="cens")
    names = ["horTh[T.yes]", "sigma", "q"]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-2609.859255, abs=1e-6)
    assert_allclose(fit.params[names], [0.304921, 1.231621, -0.789852], atol=5e-6)
    assert_allclose(fit.stderr[names], [0.10380, 0.05758, 0.26844], rtol=1e-4)
    assert "299 events, 387 right-censored" in repr(fit)


def test_larger_models_agree_with_flexsurv():
    fit = Model(mu="horTh", sigma="horTh").fit(GBSG2, time="time", event="cens")
    assert fit.log_likelihood == pytest.approx(-2609.534355, abs=1e-6)
    fit = Model(mu=SIX).fit(GBSG2, time="time", event="cens")
    assert fit.log_likelihood == pytest.approx(-2557.059017, abs=1e-6)
    assert_allclose(fit.summary().loc["progrec"].iloc[:2], [0.00130512, 0.0003214], rtol=1e-4)


def test_special_cases_agree_with_flexsurv_alone_and_in_the_table():
    expected = {
        "gengamma": -2609.859255,
        "lognormal": -2614.114749,
        "loglogistic": -2622.835662,
        "gamma": -2628.393837,
        "weibull": -2632.096149,
        "gompertz": -2641.803547,
        "exponential": -2643.559682,
    }
    fits = [Model(family, mu="horTh").fit(GBSG2, "time", "cens") for family in expected]
    table = fits[-1].compare()
    assert list(table.index) == list(expected)
    assert_allclose([fit.log_likelihood for fit in fits], list(expected.values()), atol=1e-6)
    assert_allclose(table["aic"], [fit.aic for fit in fits])
    assert table["k"].tolist() == [4, 3, 3, 3, 3, 3, 2]
    ratio = 2 * (expected["gengamma"] - expected["exponential"])
    assert table.loc["exponential", "p_value"] == pytest.approx(np.exp(-ratio / 2), rel=1e-5)


@pytest.mark.parametrize("family", ["gengamma", "gamma", "weibull"])
def test_all_kinds_of_censoring_give_the_maximum_and_the_curvature_of_scipys_likelihood(family):
    data = oracle.mixed(np.random.default_rng(0)).eval("weights = 2 * weights")  # whole ones
    fit = Model(family, mu="x", sigma="x").fit(data, "lower", None, "upper", "entry", "weights")
    free = fit.params.drop(list(fit.fixed))

    def value(p):
        mu, sigma = p[0] + p[1] * data["x"], p[2] * np.exp(p[3] * data["x"])
        if family == "gamma":  # T/mean is gamma, so each row may have its own q
            shape = sigma**-2
            rows = scipy.stats.gamma(shape, scale=np.exp(mu) / shape)
        else:
            rows = oracle.distribution(mu, sigma, p[4] if family == "gengamma" else 1)
        return oracle.log_likelihood_of(data, rows)

    assert fit.log_likelihood == pytest.approx(value(free.to_numpy()), rel=1e-11)
    steps = 1e-4 * np.eye(len(free))

    def gradient(p):
        return np.array([value(p + step) - value(p - step) for step in steps]) / 2e-4

    at = free.to_numpy()
    hessian = np.array([gradient(at + step) - gradient(at - step) for step in steps]) / 2e-4
    assert_allclose(np.linalg.solve(hessian, gradient(at)), 0, atol=1e-6)
    assert_allclose(fit.cov.loc[free.index, free.index], np.linalg.inv(-hessian), atol=1e-7)


def test_a_formula_on_every_parameter_fits_each_group_by_itself():
    data = oracle.trial(np.random.default_rng(1), 600, 0.5, 0.2)
    whole = Model(mu="arm * x", sigma="arm", q="arm").fit(data, "lower", "event")
    a, b = (Model(mu="x").fit(rows, "lower", "event") for _, rows in data.groupby("arm"))
    assert whole.log_likelihood == pytest.approx(a.log_likelihood + b.log_likelihood)
    assert whole.params["q(arm[T.b])"] == pytest.approx(b.params["q"] - a.params["q"])


@pytest.mark.parametrize(("time", "size"), [(1e-9, 1e9), (1e12, 1e-12)])
def test_units_change_nothing(time, size):
    data = GBSG2.assign(time=GBSG2["time"] * time, progrec=(GBSG2["progrec"] + 1e6) * size)
    fit = Model(mu=SIX).fit(data, "time", "cens")
    assert fit.log_likelihood + 299 * np.log(time) == pytest.approx(-2557.059017, abs=1e-6)
    assert fit.stderr["progrec"] * size == pytest.approx(0.0003214, rel=1e-4)


@pytest.mark.parametrize("width", [1e-13, 1e-8, 1e-4])
def test_narrow_intervals_act_as_exact_times(width):
    time, event = GBSG2["time"], GBSG2["cens"] == 1
    data = GBSG2.assign(time=time * (1 - width * event), upper=time.where(event) * (1 + width))
    fit = Model(mu="horTh").fit(data, "time", upper="upper")
    assert fit.params["q"] == pytest.approx(-0.789852, abs=5e-6)
    assert fit.stderr["q"] == pytest.approx(0.26844, rel=1e-3)


def test_weights_count_as_repeats():
    data = GBSG2.assign(count=np.arange(len(GBSG2)) % 3)
    weighted = Model(mu="horTh").fit(data, "time", "cens", weights="count")
    repeated = Model(mu="horTh").fit(data.loc[data.index.repeat(data["count"])], "time", "cens")
    assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-7)
    assert weighted.bic == pytest.approx(repeated.bic)


def test_profile_intervals_of_the_exponential_solve_its_closed_form():
    time = np.array([1.0, 2.0, 7.0, 4.0])
    fit = Model("exponential").fit({"t": time, "e": [1, 1, 0, 1]}, "t", "e")
    mu = fit.confint(0.9, "profile").loc["Intercept"]
    drop = 3 * (mu - np.log(14 / 3)) + 14 * np.exp(-mu) - 3
    assert_allclose(2 * drop, scipy.stats.chi2.ppf(0.9, 1), rtol=1e-6)


def test_profile_intervals_of_q_agree_with_a_search_on_scipys_likelihood():
    data = oracle.trial(np.random.default_rng(2), 80, 1.0, 0.3)
    fit = Model().fit(data, "lower", "event")
    ends = fit.confint(method="profile", names="q").loc["q"]
    assert ends["lower"] < fit.params["q"] < ends["upper"]
    for q in ends:
        restricted = scipy.optimize.minimize(
            lambda p, q=q: -oracle.log_likelihood(data, p[0], np.exp(p[1]), q),
            [1, 0],
            method="Nelder-Mead",
            tol=1e-9,
        )
        assert 2 * (fit.log_likelihood + restricted.fun) == pytest.approx(3.841459, abs=1e-5)


def highest_at_moderate_q(data, true_q):
    """By SciPy alone, from the truth. A fit that finds no maximum must have passed it."""
    design = np.column_stack([np.ones(len(data)), data["x"], data["arm"] == "b"])
    with np.errstate(all="ignore"):
        return -scipy.optimize.minimize(
            lambda p: -oracle.log_likelihood(data, design @ p[:3], np.exp(p[3]), p[4]),
            [1, 0.5, -0.4, np.log(0.7), true_q or 0.3],
            method="Nelder-Mead",
            bounds=[(None, None)] * 4 + [(-5, 5)],
        ).fun


@pytest.mark.filterwarnings("ignore::jgamma.mle.ConvergenceWarning")
@pytest.mark.parametrize("count", [8, pytest.param(72, marks=pytest.mark.slow)])
def test_simulated_fits_converge_or_explain_and_beat_the_truth(count):
    converged = 0
    for seed in range(count):
        q, censored = np.linspace(-2, 2, 9)[seed % 9], [0, 0.3, 0.6, 0.9][seed % 4]
        size = [100, 200, 500, 1000, 2000][seed % 5]
        data = oracle.trial(np.random.default_rng(seed), size, q, censored)
        fit = Model(mu="x + arm").fit(data, "lower", "event")
        truth = oracle.log_likelihood(data, data["mu"], 0.7, q)
        # Twice the gain is about chi-squared on 5 degrees of freedom: past 40 once in 7 million.
        assert truth <= fit.log_likelihood < truth + 20, seed
        converged += fit.converged
        if not fit.converged:
            assert "simpler family" in fit.message, seed
            assert truth < highest_at_moderate_q(data, q) < fit.log_likelihood, seed
    assert converged >= 0.9 * count


@pytest.mark.parametrize(("sign", "end"), [(1, r"\+inf"), (-1, "-inf")])
def test_a_power_law_sends_q_to_infinity(sign, end):
    with pytest.warns(ConvergenceWarning, match=f"q runs to {end}.*simpler family"):
        fit = Model().fit({"t": np.linspace(0.02, 1, 40) ** sign}, "t")
    assert not fit.converged
    assert fit.stderr.isna().all()
    assert fit.survival(0.5)[["lower", "upper"]].isna().all(axis=None)


def test_a_group_without_events_is_named():
    data = GBSG2.assign(spared=(GBSG2["cens"] == 0) & (GBSG2["age"] < 45))
    with pytest.warns(ConvergenceWarning, match="spared.*no events"):
        Model("weibull", mu="horTh + spared").fit(data, "time", "cens")


def test_one_inspection_time_leaves_the_hessian_singular():
    data = pd.DataFrame({"lower": [0, 0, 5, 5, 5], "upper": [5, 5, None, None, None]})
    with pytest.warns(ConvergenceWarning, match="Hessian is singular.*simpler family"):
        fit = Model().fit(data, "lower", upper="upper")
    assert fit.log_likelihood == pytest.approx(np.log(0.4**2 * 0.6**3))


def test_equal_times_send_sigma_to_zero():
    with pytest.warns(ConvergenceWarning, match="sigma runs to 0"):
        Model("weibull").fit({"t": [3.0] * 5}, "t")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "counts"),
    [
        *itertools.product(["weibull", "gamma", "lognormal"], [(10, 10), (3, 17), (400, 150)]),
        ("gengamma", (3, 17)),
    ],
)
def test_events_in_two_adjacent_intervals_have_no_maximum(family, counts):
    lower = np.repeat([1.0, 2.0], counts)
    with pytest.warns(ConvergenceWarning):
        fit = Model(family).fit({"lower": lower, "upper": lower + 1}, "lower", upper="upper")
    assert not fit.converged
