"""Posteriors with random effects, a frailty or smooths, against integration on a grid."""

import arviz
import numpy as np
import numpyro.distributions as npd
import pytest
import scipy
from numpy.testing import assert_allclose

import jgamma
from jgamma import glm, survival
from tests.mixed import test_frailty
from tests.mixed.data import curved, grouped, indicators

pytestmark = pytest.mark.slow


def assert_draws_follow(draws, grid, log_density):
    density = np.exp(log_density - np.max(log_density))
    cdf = scipy.integrate.cumulative_trapezoid(density, grid, initial=0)
    p = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    assert_allclose(np.interp(np.quantile(draws, p), grid, cdf / cdf[-1]), p, atol=0.035)


@pytest.mark.parametrize("sd", [0, 0.2, 3])
def test_few_groups_have_the_exact_posterior_whether_they_say_little_or_much(sd):
    rng, g = np.random.default_rng(1), np.arange(6).repeat(8)
    logs = rng.normal(sd * rng.normal(size=6)[g], 0.5)
    fit = glm.Model("lognormal", "(1 | g)").fit(
        {"g": g, "y": np.exp(logs)}, "y", fixed={"sigma": 0.5}
    )
    posterior = fit.posterior()
    assert posterior.divergences == 0
    words = (posterior.priors[n].rpartition("(")[2].strip("mean )") for n in ("Intercept", "sd(g)"))
    (centre, deviation), (mean,) = (map(float, text.split(",")) for text in words)
    grid, same = np.linspace(0, 1 + 5 * sd, 400), indicators(g) @ indicators(g).T
    covs = (deviation**2 + x**2 * same + 0.25 * np.eye(48) for x in grid)
    density = [
        scipy.stats.multivariate_normal(cov=cov).logpdf(logs + 0.125 - centre) for cov in covs
    ]
    assert_draws_follow(posterior.draws["sd(g)"], grid, density - grid / mean)


def test_slopes_nesting_and_smooths_sample_and_predict_as_their_fit_does(tmp_path):
    data = grouped(size=900, groups=30)
    fit = glm.Model(mean="s(x) + (x | g) + (1 | g:k) + (1 | h)").fit(data, "y")
    posterior = fit.posterior({"sd(h)": npd.HalfNormal(1)}, draws=500)
    assert posterior.divergences == 0
    assert (abs(posterior.draws.median() - fit.params) < 0.7 * fit.stderr).all()
    for rows in data[:5], data[:5].drop(columns="k"):
        assert_allclose(posterior.mean(rows), fit.mean(rows), rtol=0.08)
        assert_allclose(posterior.predict(rows), fit.predict(rows), rtol=0.15)
    assert_allclose(posterior.random_effects["g"], fit.random_effects["g"], atol=0.05)

    terms = posterior.to_arviz().log_likelihood["y"].to_numpy().reshape(-1, len(data))
    at_draws = scipy.special.logsumexp(terms, axis=0, b=1 / len(terms)).mean()
    assert at_draws == pytest.approx(posterior.score(data))
    posterior.save(path := tmp_path / "posterior.json")
    assert jgamma.load(path).mean(data[:5]).equals(posterior.mean(data[:5]))


def test_a_curve_s_band_and_loo_are_near_the_fit_s():
    fit = glm.Model(mean="s(x)").fit(data := curved(), "y")
    posterior = fit.posterior()
    assert posterior.divergences == 0
    assert_allclose(posterior.mean(data[:20]), fit.mean(data[:20]), rtol=0.025)
    assert arviz.loo(posterior.to_arviz(), pointwise=True).pareto_k.max() < 0.7
    assert posterior.score(data) == pytest.approx(fit.log_likelihood / len(data), abs=0.01)


def test_a_frailty_has_the_exact_posterior():
    data, fixed = test_frailty.clustered(is_late=True), {"Intercept": 0, "x": 0.3, "sigma": 0.5}
    posterior = test_frailty.MODEL.fit(data, "t", "event", entry="entry", fixed=fixed).posterior()
    roots = np.linspace(0.01, 3, 300)
    density = (
        np.array([test_frailty.closed_form(data, *fixed.values(), r**2) for r in roots]) - roots
    )
    assert_draws_follow(posterior.draws["frailty"] ** 0.5, roots, density)
    first = data[data["g"] == data["g"].iloc[0]]
    hazard, shapes = (
        ((first["t"] / np.exp(0.3 * first["x"])) ** 2).sum(),
        1 / posterior.draws["frailty"],
    )
    expected = ((shapes + first["event"].sum()) / (shapes + hazard)).mean()
    assert posterior.random_effects["g"]["estimate"].iloc[0] == pytest.approx(expected, rel=0.05)
    assert posterior.to_arviz().log_likelihood["y"].shape[-1] == len(data)
    assert isinstance(posterior, survival.Posterior)


def test_an_arm_without_events_has_a_posterior_though_no_maximum():
    rng, data = np.random.default_rng(0), grouped(size=600, groups=40).eval("arm = g % 2")
    data["y"] = rng.poisson(data["arm"] * rng.lognormal(0, 0.5, 40)[data["g"]])
    with pytest.warns(jgamma.mle.ConvergenceWarning):
        fit = glm.Model("poisson", "arm + (1 | g)").fit(data, "y")
    posterior = fit.posterior()
    assert posterior.divergences == 0
    # The arm without events says nothing of the sd, which is then that of the other arm alone.
    alone = glm.Model("poisson", "(1 | g)").fit(data.query("arm == 1"), "y")
    assert posterior.draws["sd(g)"].median() == pytest.approx(alone.params["sd(g)"], abs=0.04)
