"""Predictions for fitted groups, and for the population."""

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

from jgamma import DataWarning, glm, survival
from tests.mixed.data import grouped, over_effects

DATA, NEW = grouped(), {"x": [3.0]}


def estimate(table):
    return table["estimate"].item()


@pytest.fixture(scope="module")
def slopes():
    return glm.Model("lognormal", "x + (x | g)").fit(DATA, "y")


def log_normal_at(params, x=3.0):
    """The mean and the sd of a new group's log y."""
    sd, slope = params["sd(g)"], x * params["sd(x | g)"]
    variance = sd**2 + slope**2 + 2 * params["cor(Intercept, x | g)"] * sd * slope
    centre = params["Intercept"] + x * params["x"] - params["sigma"] ** 2 / 2
    return centre, (variance + params["sigma"] ** 2) ** 0.5


def test_a_new_group_is_a_wider_log_normal(slopes):
    centre, sd = log_normal_at(slopes.params)
    exact = scipy.stats.lognorm(sd, scale=np.exp(centre))
    assert estimate(slopes.mean(NEW)) == pytest.approx(exact.mean(), rel=1e-8)
    assert_allclose(
        slopes.quantile([0.001, 0.5, 0.99], NEW)["estimate"], exact.ppf([0.001, 0.5, 0.99]), 1e-7
    )
    assert estimate(slopes.cdf(2, NEW)) == pytest.approx(exact.cdf(2), rel=1e-8)
    assert slopes.score({**NEW, "y": [2]}) == pytest.approx(exact.logpdf(2), rel=1e-8)
    assert slopes.residuals(data={**NEW, "y": [2]}).item() == pytest.approx(
        (np.log(2) - centre) / sd
    )
    assert scipy.stats.kstest(slopes.simulate(NEW, draws=2000).iloc[0], exact.cdf).pvalue > 0.01
    _, lower, upper = slopes.predict(NEW).iloc[0]
    assert 0.95 < exact.cdf(upper) - exact.cdf(lower) < 0.995


def test_the_population_s_interval_allows_for_the_variances(slopes):
    def log_mean(params):
        centre, sd = log_normal_at(params)
        return centre + sd**2 / 2

    _, lower, upper = np.log(slopes.mean(NEW, level=0.01)).iloc[0]
    # At so low a level, Student's t is within 3% of the normal.
    stderr = (upper - lower) / 2 / scipy.stats.norm.ppf(0.505)
    assert stderr == pytest.approx(slopes.delta(log_mean)["stderr"].item(), rel=0.03)


def test_a_fitted_group_has_its_effect_and_any_other_label_is_new(slopes):
    effects, rows = slopes.random_effects["g"].loc[4], {"x": 3.0, "g": [4, "4", 99, None]}
    log_mean = slopes.params["Intercept"] + effects["estimate"]
    log_mean += 3 * (slopes.params["x"] + effects["estimate(x)"])
    expected = np.repeat([np.exp(log_mean), estimate(slopes.mean(NEW))], 2)
    assert_allclose(slopes.mean(pd.DataFrame(rows))["estimate"], expected)
    assert estimate(slopes.mean(average=True)) == pytest.approx(slopes.mean()["estimate"].mean())


def test_a_label_that_differs_only_in_case_is_warned_of():
    fit = glm.Model(mean="(1 | g)").fit(DATA.assign(g="Ward " + DATA["g"].astype(str)), "y")
    with pytest.warns(DataWarning, match="new group, and differs only in case"):
        fit.mean({"g": ["ward 3"]})
    with pytest.raises(ValueError, match="'G' differs only in spaces, case"):
        fit.mean({"G": ["Ward 3"]})
    padded = glm.Model(mean="(1 | g)").fit(DATA.assign(g="00" + DATA["g"].astype(str)), "y")
    with pytest.warns(DataWarning, match="same number as '003'"):
        padded.mean({"g": [3]})


def test_a_new_part_of_a_fitted_group_averages_over_the_parts_alone():
    fit = glm.Model(mean="(1 | g/k)").fit(DATA, "y")
    log_mean = fit.params["Intercept"] + fit.random_effects["g"].loc[2, "estimate"]
    expected = np.exp(log_mean + fit.params["sd(g:k)"] ** 2 / 2)
    assert estimate(fit.mean({"g": [2], "k": [7]})) == pytest.approx(expected)


def test_effects_on_two_parameters_are_both_averaged_over():
    keep = np.random.default_rng(0).random(len(DATA)) < 0.3 + DATA["h"] / 12
    fit = glm.Model(mean="(1 | g)", zero="(1 | h)").fit(DATA.assign(y=DATA["y"] * keep), "y")
    params, row = fit.params, {"other": [0]}
    zero = over_effects(lambda u: scipy.special.expit(params["zero"] + u), params["zero(sd(h))"])
    shape = params["sigma"] ** -2
    below = over_effects(
        lambda u: scipy.special.gammainc(shape, 2 * shape / np.exp(params["Intercept"] + u)),
        params["sd(g)"],
    )
    assert estimate(fit.prob_zero(row)) == pytest.approx(zero, rel=1e-5)
    assert estimate(fit.cdf(2, row)) == pytest.approx(zero + (1 - zero) * below, rel=1e-5)
    assert estimate(fit.quantile(zero + (1 - zero) * below, row)) == pytest.approx(2, rel=1e-4)
    assert estimate(fit.quantile(zero / 2, row)) == 0


def test_groups_far_apart_leave_no_steps_in_the_population_s_cdf():
    rng, g = np.random.default_rng(0), np.arange(20).repeat(5)
    fit = glm.Model("lognormal", "(1 | g)").fit(
        {"g": g, "y": rng.lognormal(rng.normal(size=20)[g], 0.04)}, "y"
    )
    params, y = fit.params, np.linspace(0.5, 2, 40)
    z = (np.log(y) - params["Intercept"] + params["sigma"] ** 2 / 2) / np.hypot(
        *params[["sigma", "sd(g)"]]
    )
    assert_allclose(fit.cdf(y, {"g": [99]})["estimate"], scipy.special.ndtr(z), rtol=1e-8)


@pytest.mark.parametrize("start", [0, 4])
def test_survivors_of_a_population_are_those_of_its_stronger_groups(start):
    fit = survival.Model("weibull", "(1 | g)").fit(DATA, "y")
    intercept, sigma, sd = fit.params[["Intercept", "sigma", "sd(g)"]]

    def surviving(t):
        return over_effects(lambda u: np.exp(-((t / np.exp(intercept + u)) ** (1 / sigma))), sd)

    def area(end):
        return start + scipy.integrate.quad(surviving, start, end, epsabs=1e-7)[0] / surviving(
            start
        )

    hazard = np.log(surviving(6 - 1e-4) / surviving(6 + 1e-4)) / 2e-4
    found = [fit.survival(6, start=start), fit.hazard(6, start=start), fit.rmst(6, start=start)]
    assert_allclose(
        list(map(estimate, found)), [surviving(6) / surviving(start), hazard, area(6)], 1e-5
    )
    assert surviving(estimate(fit.quantile(0.5, start=start))) == pytest.approx(
        surviving(start) / 2
    )
    assert estimate(fit.mean(start=start)) == pytest.approx(estimate(fit.rmst(1e6, start=start)))


@pytest.mark.parametrize(("link", "power"), [("identity", 1), ("inverse", -1)])
def test_no_group_of_the_population_has_a_negative_mean(link, power):
    fit = glm.Model(mean="(1 | g)", link=link).fit(DATA, "y")
    centre, sd = fit.params[["Intercept", "sd(g)"]]
    expected = over_effects(lambda u: max(centre + u, 0.05 * centre * (power < 0)) ** power, sd)
    assert estimate(fit.mean({"g": [99]})) == pytest.approx(expected, rel=0.05)
