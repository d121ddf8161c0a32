"""Holding parameters, and the profile intervals that are built on it."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma import datasets, dkr, garma, mle, stats, survival
from jgamma._inference import profile
from tests.garma import brute_force
from tests.saved.make import FLOW, FOLDER, RAIN, WARMTH

TRIAL = datasets.gbsg2()
CRITICAL = scipy.stats.chi2.ppf(0.95, 1)


def test_a_fixed_coefficient_is_an_offset(tmp_path):
    model = survival.Model("weibull", mu="horTh + age")
    restricted = model.fit(TRIAL, "time", "cens", fixed={"age": 0.02})
    shortened = TRIAL.assign(time=TRIAL["time"] * np.exp(-0.02 * TRIAL["age"]))
    plain = survival.Model("weibull", mu="horTh").fit(shortened, "time", "cens")
    assert_allclose(restricted.summary().drop("age"), plain.summary(), rtol=1e-6)
    assert (restricted.params["age"], restricted.stderr["age"], restricted.fixed) == (
        0.02,
        0,
        ("q", "age"),
    )
    # A Gompertz's coefficient is on its hazard, so that value would be another model.
    assert restricted.compare()["k"].to_dict() == plain.compare()["k"].drop("gompertz").to_dict()
    restricted.save(tmp_path / "fit.json")
    for fit in restricted, jgamma.load(tmp_path / "fit.json"):
        expected = plain.quantile(0.5, TRIAL[:3]).mul(np.exp(0.02 * TRIAL["age"][:3]), axis=0)
        assert_allclose(fit.quantile(0.5, TRIAL[:3]), expected, rtol=1e-6)


def test_fixed_q_gives_the_special_case():
    general = survival.Model(mu="horTh").fit(TRIAL, "time", "cens", fixed={"q": 1})
    assert general.log_likelihood == pytest.approx(-2632.096149, abs=1e-6)  # flexsurv's Weibull


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [{"ar2": 0.0}, {"ar1": 1.3, "intercept": 0.1}])
def test_a_fixed_lag_gives_the_maximum_and_curvature_of_a_plain_likelihood(fixed):
    fit = garma.Model((3, 0)).fit(FLOW, fixed=fixed)
    free = fit.params.index.difference(fixed, sort=False)

    def plain(values):
        v = (fit.params.to_dict() | dict(zip(free, values, strict=True))).values()
        intercept, *ar, shape = v
        return brute_force.log_likelihood(FLOW.to_numpy(), [intercept] * 400, ar, [], shape, "log")

    point, errors = fit.params[free].to_numpy(), fit.stderr[free].to_numpy()
    assert fit.params[list(fixed)].to_dict() == fixed
    assert fit.log_likelihood == pytest.approx(plain(point), abs=1e-8)
    assert_allclose(brute_force.gradient(plain, point, errors / 1000) * errors, 0, atol=1e-4)
    cov = np.linalg.inv(-brute_force.hessian(plain, point, errors / 100))
    assert_allclose(errors, np.sqrt(np.diag(cov)), rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: garma.Model((1, 0)).fit(FLOW, fixed={"ar1": 1.2}), "stationary"),
        (lambda: garma.Model().fit(FLOW, fixed={"ar2": 0}), "are intercept, ar1, ma1, shape"),
        (lambda: garma.Model().fit(FLOW, fixed=["ar1"]), "must be a dict"),
        (lambda: survival.Model("weibull").fit(TRIAL, "time", fixed={"q": 0}), "sets itself"),
        (lambda: dkr.Model().fit(FLOW, RAIN, fixed={"capacity": -1}), "must be a positive"),
        (lambda: mle.fit(stats.gengamma, FLOW, fixed={"power": 0}), "non-zero"),
    ],
)
def test_what_cannot_be_fixed_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_profile_of_a_gammas_shape_solves_its_closed_form():
    x = FLOW[:20].to_numpy()
    fit = mle.fit(stats.gamma, x)
    for shape in fit.confint(method="profile").loc["shape"]:
        restricted = scipy.stats.gamma.logpdf(x, shape, scale=x.mean() / shape).sum()
        assert 2 * (fit.log_likelihood - restricted) == pytest.approx(CRITICAL, abs=1e-6)


def test_the_profile_of_stacys_shape_is_that_of_q():
    stacy, prentice = (mle.fit(family, FLOW) for family in (stats.gengamma, stats.prentice))
    q = prentice.confint(method="profile", names="q").to_numpy()
    assert_allclose(stacy.confint(method="profile", names="shape"), 1 / q**2, rtol=1e-6)


@pytest.mark.slow
def test_the_profile_of_a_lag_agrees_with_a_search_on_a_plain_likelihood():
    y = FLOW.to_numpy()[:120]
    fit = garma.Model((3, 0)).fit(y)
    for ar1 in fit.confint(method="profile", names="ar1").loc["ar1"]:
        restricted = scipy.optimize.minimize(
            lambda v, a=ar1: (
                -brute_force.log_likelihood(y, [v[0]] * 120, [a, *v[1:3]], [], v[3], "log")
            ),
            fit.params.drop("ar1"),
        )
        assert 2 * (fit.log_likelihood + restricted.fun) == pytest.approx(CRITICAL, abs=1e-4)


@pytest.mark.slow
def test_a_profile_that_the_data_do_not_bound_ends_with_the_range():
    y = np.exp(np.random.default_rng(3).normal(0, 0.1, 60).cumsum())
    fit = garma.Model((1, 0)).fit(y)
    assert fit.confint(0.999, "profile", "ar1")["upper"].item() == pytest.approx(1, abs=1e-6)


def test_a_failed_profile_is_nan_with_a_warning(monkeypatch):
    search = profile.search
    monkeypatch.setattr(profile, "search", lambda o: search(o)._replace(status=mle.Status.STALLED))
    with pytest.warns(mle.ConvergenceWarning, match=r"profile of \['rate'\].*method='wald'"):
        table = mle.fit(stats.gamma, FLOW).confint(method="profile", names="rate")
    assert table.isna().all(axis=None)


def test_files_of_format_1_profile_if_they_hold_their_data():
    column, river = (jgamma.load(FOLDER / f"{kind}.v1.json") for kind in ("column", "river"))
    for fit, remedy in (column, "fit it again"), (river, "method='joint'"):
        for call in fit.robust, lambda fit=fit: fit.confint(method="profile"):
            with pytest.raises(ValueError, match=remedy):
                call()
    old, new = (jgamma.load(FOLDER / f"survival.v{version}.json") for version in (1, 2))
    assert_allclose(*(fit.confint(0.8, "profile", "sigma") for fit in (old, new)), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["two-stage", "joint"])
def test_a_river_fixed_at_its_estimates_stays_there(method):
    def fit(fixed):
        model = dkr.Model(1, max_lag=30, snow=False)
        return model.fit(FLOW, RAIN, WARMTH, method=method, fixed=fixed)

    free = fit(None)
    restricted = fit(free.params[["window1.sigma", "window1.intercept", "ar1"]])
    assert restricted.converged
    assert ((restricted.params - free.params).abs() <= 0.01 * free.stderr).all()
    assert (restricted.stderr[list(restricted.fixed)] == 0).all()
    if method == "joint":
        lower, upper = free.confint(method="profile", names="shape").loc["shape"]
        assert lower < free.params["shape"] < upper
        # Of n gammas, the log of the shape has a variance of about 2/n.
        assert np.log(upper / lower) == pytest.approx(2 * 1.96 * (2 / free.nobs) ** 0.5, rel=0.1)
        assert (free.robust().stderr / free.stderr).drop("link_scale").between(0.3, 4).all()
