"""A cured share that the data cannot tell from a long tail."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma.survival import Model
from tests.survival.test_families import GBSG2, TREATED, on_gbsg2


@pytest.fixture(scope="module")
def fit():
    return on_gbsg2(Model("lognormal", "horTh", cure="1"))


def profile(share):
    """The greatest log-likelihood of a log-normal with this cured share, by SciPy alone."""
    time, is_event = GBSG2["time"].to_numpy() / 365.25, GBSG2["cens"].to_numpy() == 1
    is_treated = (GBSG2["horTh"] == "yes").to_numpy()

    def loss(p):
        dist = scipy.stats.lognorm(np.exp(p[2]), scale=np.exp(p[0] + p[1] * is_treated))
        return -np.log(
            np.where(is_event, (1 - share) * dist.pdf(time), 1 - (1 - share) * dist.cdf(time))
        ).sum()

    return -scipy.optimize.minimize(loss, [1, 0.3, 0]).fun


def test_the_lower_limit_is_where_the_likelihood_ratio_rejects(fit):
    lower = fit.cured(TREATED)["lower"].item()
    critical = scipy.stats.f.ppf(0.95, 1, GBSG2["cens"].sum() - 4)
    assert 2 * (fit.log_likelihood - profile(lower)) == pytest.approx(critical, abs=0.05)
    assert fit.cured(TREATED, method="wald")["lower"].item() > 3 * lower
    assert f"against no cure is only {2 * (fit.log_likelihood - profile(0)):.2g}" in str(fit)


@pytest.mark.parametrize(("what", "at"), [("survival", 30), ("rmst", 30), ("quantile", 0.7)])
def test_predictions_reach_as_far_as_their_own_profiles(fit, what, at):
    default, *others = (
        getattr(fit, what)(at, TREATED, method=m) for m in (None, "profile", "wald")
    )
    assert_allclose(default["lower"], min(x["lower"].item() for x in others), rtol=0.02)
    assert_allclose(default["upper"], max(x["upper"].item() for x in others), rtol=0.02)


def test_an_infinite_quantile_has_the_same_limit_by_default_and_by_profile():
    fit = on_gbsg2(Model("loglogistic", "horTh", cure="horTh"))
    default, own, wald = (fit.quantile(0.7, TREATED, method=m) for m in (None, "profile", "wald"))
    assert_allclose(default, own)
    assert (
        fit.quantile(0.5, TREATED)["estimate"].item() < own["lower"].item() < wald["lower"].item()
    )


def test_draws_agree_with_the_intervals(fit):
    drawn = fit.rmst(30, TREATED, draws=fit.draws(4000)).iloc[0].quantile([0.025, 0.975])
    assert_allclose(drawn, fit.rmst(30, TREATED, method="profile").iloc[0, 1:], rtol=0.03)


def test_a_fit_saved_without_its_data_keeps_them(fit, tmp_path):
    fit.save(tmp_path / "fit.json", data=False)
    loaded = jgamma.load(tmp_path / "fit.json")
    assert_allclose(loaded.rmst(30, TREATED), fit.rmst(30, TREATED))
    assert_allclose(loaded.draws(5), fit.draws(5))


def test_a_clear_cure_keeps_the_delta_method():
    fit = on_gbsg2(Model("weibull", "horTh", cure="1"))
    assert_allclose(fit.cured(TREATED), fit.cured(TREATED, method="wald"))
