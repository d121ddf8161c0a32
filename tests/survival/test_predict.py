import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from jgamma import datasets
from jgamma.survival import Model
from tests.survival import oracle

NEW = pd.DataFrame({"x": [0.7]})
QUANTITIES = {
    "survival": (2.0, lambda dist: dist.sf(2), lambda s: np.log(-np.log(s))),
    "cumulative_hazard": (2.0, lambda dist: -dist.logsf(2), np.log),
    "hazard": (2.0, lambda dist: dist.pdf(2) / dist.sf(2), np.log),
    "quantile": (0.8, lambda dist: dist.ppf(0.8), np.log),
    "mean": (None, lambda dist: dist.mean(), np.log),
    "rmst": (
        5.0,
        lambda dist: scipy.integrate.quad(dist.sf, 0, 5, epsrel=1e-12)[0],
        lambda mean: np.log(-np.log(mean / 5)),
    ),
}


@pytest.fixture(scope="module")
def therapy():
    return Model(mu="horTh").fit(datasets.gbsg2(), time="time", event="cens")


def test_predictions_agree_with_flexsurv(therapy):
    yes = {"horTh": ["yes"]}
    tables = therapy.quantile(0.5, yes), therapy.survival(1000, yes), therapy.rmst(1825, yes)
    assert_allclose(pd.concat(tables)["estimate"], [2083.94, 0.722537, 1398.89], rtol=5e-6)


@pytest.mark.parametrize(
    ("family", "name"),
    [("gamma", name) for name in QUANTITIES]
    + [("gengamma", name) for name in QUANTITIES if name != "mean"],
)
def test_intervals_are_the_delta_method_on_scipys_distribution(family, name):
    data = oracle.trial(np.random.default_rng(0), 300, -0.6, 0.3)
    fit = Model(family, mu="x", sigma="x").fit(data, "lower", "event")
    at, quantity, link = QUANTITIES[name]

    def linked(p):
        sigma = p[2] * np.exp(0.7 * p[3])
        return link(quantity(oracle.distribution(p[0] + 0.7 * p[1], sigma, [*p, sigma][4])))

    p = fit.params.to_numpy()
    gradient = np.array([linked(p + h) - linked(p - h) for h in 1e-5 * np.eye(len(p))]) / 2e-5
    reach = scipy.stats.norm.ppf(0.95) * np.sqrt(gradient @ fit.cov @ gradient)
    got = getattr(fit, name)(*([] if at is None else [at]), NEW, level=0.9).iloc[0]
    assert got["lower"] < got["estimate"] < got["upper"]
    assert_allclose(np.sort(link(got)), linked(p) + reach * np.array([-1, 0, 1]), rtol=1e-6)


def test_ends_of_the_range_and_labels(therapy):
    new = pd.DataFrame({"horTh": ["yes", "no"]}, ["Ann", "Bea"])
    table = therapy.survival([0, 1000], new)
    assert table.index.tolist() == [("Ann", 0), ("Ann", 1000), ("Bea", 0), ("Bea", 1000)]
    assert table.loc["Bea", 0].tolist() == [1, 1, 1]
    assert therapy.quantile([0, 1], new[:1]).to_numpy().tolist() == [[0] * 3, [np.inf] * 3]
    assert (therapy.rmst(0, new) == 0).all(axis=None)
    assert therapy.hazard([1, 2], new[:0]).empty


def test_a_heavy_tail_has_no_mean():
    data = oracle.trial(np.random.default_rng(0), 500, -1.5, 0, sigma=1.5)
    assert Model().fit(data, "lower").mean().iloc[0].tolist() == [np.inf] * 3


@pytest.mark.parametrize("q", [-0.6, 0.8])
def test_the_means_bounds_are_its_extremes_over_the_wald_ellipsoid(q):
    # Unmodelled covariates would pull q towards 0, where SciPy's form overflows.
    data = oracle.trial(np.random.default_rng(0), 600, q, 0.3)
    fit = Model().fit(data.assign(time=data["lower"] / np.exp(data["mu"])), "time", "event")
    mu, sigma, q = fit.params
    root = np.linalg.cholesky(fit.cov) / [[1], [sigma], [1]] * scipy.stats.norm.ppf(0.95)

    def mean(direction):
        move = root @ direction / np.linalg.norm(direction)
        return oracle.distribution(mu + move[0], sigma * np.exp(move[1]), q + move[2]).mean()

    least = scipy.optimize.minimize(mean, [-1, -1, 1], method="Nelder-Mead").fun
    most = -scipy.optimize.minimize(lambda x: -mean(x), [1, 1, -1], method="Nelder-Mead").fun
    assert_allclose(
        fit.mean(level=0.9).iloc[0], [oracle.distribution(mu, sigma, q).mean(), least, most], 1e-5
    )


def test_a_mean_near_its_pole_is_bounded_below_only(therapy):
    new = {"horTh": ["no"]}
    mean = therapy.mean(new).iloc[0]
    assert therapy.rmst(2000, new)["upper"].item() < mean["lower"] < mean["estimate"] < np.inf
    assert mean["upper"] == np.inf


def test_bands_close_as_the_risk_vanishes(therapy):
    new, days = {"horTh": ["no"]}, np.geomspace(1, 200, 50)
    risk, hazard = therapy.cumulative_hazard(days, new), therapy.hazard(days, new)
    assert (np.diff(risk, axis=0) >= 0).all()
    assert max(risk["upper"].iloc[0], hazard["upper"].iloc[0]) < 1e-4


def test_time_ratios_are_ratios_of_quantiles(therapy):
    no, yes = therapy.quantile(0.3, {"horTh": ["no", "yes"]})["estimate"]
    assert therapy.time_ratios().loc["horTh[T.yes]", "estimate"] == pytest.approx(yes / no)


def test_simulated_times_follow_the_fitted_distribution(therapy):
    new = {"horTh": ["no", "yes"]}
    draws, params = therapy.simulate(new, draws=4000, seed=1), therapy.parameters(new)
    for row in 0, 1:
        assert (
            scipy.stats.kstest(draws.loc[row], oracle.distribution(*params.loc[row]).cdf).pvalue
            > 0.01
        )
    assert therapy.simulate().shape == (686, 1)


def test_residuals_follow_their_definitions():
    data = oracle.trial(np.random.default_rng(0), 1000, 1.0, 0.5)
    fit = Model("weibull", mu="x + arm").fit(data, "lower", "event")
    mu, sigma, _ = fit.parameters(data).to_numpy().T
    hazard, event = (data["lower"] / np.exp(mu)) ** (1 / sigma), data["event"]
    assert_allclose(fit.residuals("cox-snell"), hazard)
    assert_allclose(fit.residuals("martingale"), event - hazard, atol=1e-12)
    assert_allclose(fit.residuals("deviance") ** 2, 2 * (hazard - event * (1 + np.log(hazard))))
    assert scipy.stats.kstest(fit.residuals(), "norm").pvalue > 0.01
    assert_allclose(fit.residuals()[event], scipy.stats.norm.isf(np.exp(-hazard[event])))


def test_martingale_residuals_of_a_weibull_sum_to_zero_under_any_censoring():
    data = oracle.mixed(np.random.default_rng(0))
    fit = Model("weibull", mu="x").fit(data, "lower", upper="upper", entry="entry")
    assert fit.residuals("martingale").sum() == pytest.approx(0, abs=1e-8)
    with pytest.raises(ValueError, match="use 'quantile' or 'martingale'"):
        fit.residuals("deviance")
