"""Smooth terms, against a smoothing spline's dense formulas and against mgcv."""

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

from jgamma import glm, survival
from tests.mixed.data import FULDA, curved, grouped

DATA = curved()


def log_means(fit, data):
    return np.log(fit.mean(data)["estimate"].to_numpy())


@pytest.mark.core
def test_with_a_knot_at_each_value_it_is_the_smoothing_spline_of_reml():
    rng, x = np.random.default_rng(0), np.arange(15.0).repeat(4) ** 1.2
    logs = np.sin(x / 4) + rng.normal(0, 0.3, len(x))
    fit = glm.Model("lognormal", "s(x)").fit({"x": x, "y": np.exp(logs)}, "y", fixed={"sigma": 0.3})
    # Such a spline is a line plus an integrated Wiener process (Wahba 1978).
    low, line = np.minimum.outer(x, x), np.c_[np.ones(len(x)), x]
    kernel, contrasts = (
        low**2 * (3 * np.maximum.outer(x, x) - low) / 6,
        scipy.linalg.null_space(line.T),
    )

    def cov(log):
        return contrasts.T @ (np.exp(log) * kernel + 0.09 * np.eye(len(x))) @ contrasts

    def loss(log):
        return -scipy.stats.multivariate_normal(cov=cov(log)).logpdf(logs @ contrasts)

    best = scipy.optimize.minimize_scalar(loss, bounds=(-12, 3)).x
    hat = np.eye(len(x)) - 0.09 * contrasts @ np.linalg.solve(cov(best), contrasts.T)
    assert_allclose(log_means(fit, None) - 0.09 / 2, hat @ logs, atol=1e-3)
    assert fit.edf["s(x)"] == pytest.approx(np.trace(hat) - 1, abs=0.01)
    at_fit = scipy.stats.norm(hat @ logs, 0.3).logpdf(logs).sum() - logs.sum()
    assert fit.aic == pytest.approx(2 * np.trace(hat) - 2 * at_fit, abs=0.02)


def test_a_gamma_with_a_periodic_smooth_agrees_with_mgcv():
    model = glm.Model(mean="s(temp_c) + s(month, period=12)")
    fit, new = (
        model.fit(FULDA, "flow_mm", fixed={"sigma": 0.9}),
        {"temp_c": [-5, 5, 15], "month": [1, 4, 9]},
    )
    # By mgcv 1.9.4, with REML, scale = 0.81 and the same knots.
    assert_allclose(log_means(fit, new), [0.00963, 0.22922, -0.83606], atol=0.005)
    assert_allclose(fit.anova()[["df", "statistic"]], [[4.187, 14.28], [5.352, 95.92]], rtol=0.015)
    errors = np.diff(np.log(fit.mean(new)[["lower", "upper"]])).ravel() / 3.92
    assert (errors > [0.11553, 0.09789, 0.09255]).all()  # which take the smoothness as known


def test_a_curve_goes_on_as_a_straight_line():
    fit, ends = glm.Model(mean="s(x)").fit(DATA, "y"), DATA["x"].agg(["min", "max"])
    for end, sign in zip(ends, (-1, 1), strict=True):
        x = end + sign * np.array([-1e-6, 0, 1, 5])
        slopes = np.diff(log_means(fit, {"x": x})) / np.diff(x)
        assert_allclose(slopes, slopes[0], rtol=1e-5)


def test_a_periodic_curve_repeats_and_joins_up():
    data = DATA.assign(x=DATA["x"] + DATA.index % 3)
    fit, x = glm.Model(mean="s(x, period=1)").fit(data, "y"), np.linspace(-0.1, 0.1, 201)
    assert_allclose(log_means(fit, {"x": x}), log_means(fit, {"x": x + 7}), atol=1e-12)
    assert np.abs(np.diff(log_means(fit, {"x": x}), 2)).max() < 1e-4


def test_a_straight_line_costs_one_degree_of_freedom():
    data = DATA.assign(y=np.exp(DATA["x"] + 0.2 * (-1) ** DATA["x"].rank()))
    fit, line = (glm.Model(mean=term).fit(data, "y") for term in ("s(x)", "x"))
    assert fit.edf["s(x)"] == pytest.approx(1, abs=1e-3)
    assert fit.aic == pytest.approx(line.aic, abs=1e-2)
    assert fit.anova().loc["s(x)", "statistic"] == pytest.approx(
        (line.params / line.stderr)["x"] ** 2, 1e-3
    )
    assert glm.Model(mean="x + s(x)").fit(data, "y").anova().loc["s(x)", "pvalue"] > 0.9


@pytest.mark.parametrize("by", ["arm", "flag", "C(flag)"])
def test_each_level_has_the_curve_of_its_own_rows(by):
    data = DATA.assign(flag=DATA["arm"] == "b")
    data["y"] *= np.exp(data["flag"] * (1 + 4 * data["x"] ** 2))
    fit = glm.Model(mean=f"s(x, by={by})").fit(data, "y", fixed={"sigma": 1 / 3})
    for edf, (_, rows) in zip(fit.edf, data.groupby("arm"), strict=True):
        alone = glm.Model(mean="s(x)").fit(rows, "y", fixed={"sigma": 1 / 3})
        assert_allclose(log_means(fit, rows), log_means(alone, rows), atol=1e-3)
        assert edf == pytest.approx(alone.edf.item(), abs=0.02)


def test_by_a_number_the_curve_is_its_slope():
    z = np.random.default_rng(1).normal(size=len(DATA))
    fit = glm.Model(mean="s(x, by=z)").fit(
        DATA.assign(z=z, y=DATA["y"] * np.exp(DATA["truth"] * (z - 1))), "y"
    )
    assert_allclose(log_means(fit, DATA.assign(z=1)), DATA["truth"], atol=0.2)


def test_the_unit_and_the_origin_of_x_change_nothing():
    fits = [
        glm.Model(mean="s(x)").fit(DATA.assign(x=x), "y")
        for x in (DATA["x"], 1e9 - 1e4 * DATA["x"])
    ]
    assert_allclose(*(fit.mean() for fit in fits), rtol=1e-4)


def test_knots_are_added_for_a_curve_that_needs_them_unless_their_number_is_given():
    data = curved(size=3000).eval("truth = sin(50 * x) / 2")
    data["y"] = np.random.default_rng(0).gamma(9, np.exp(data["truth"]) / 9)
    free, given = (glm.Model(mean=term).fit(data, "y") for term in ("s(x)", "s(x, k=20)"))
    assert given.edf.item() < 19 < free.edf.item()
    assert np.std(log_means(free, data) - data["truth"]) < 0.045


def test_a_curve_that_bends_in_one_part_stays_stiff_in_the_rest():
    data = curved(size=4000).eval("truth = 2 * x * 30 * exp(-x * 30)")
    data["y"] = np.random.default_rng(0).gamma(100, np.exp(data["truth"]) / 100)
    fit, flat = glm.Model(mean="s(x)").fit(data, "y"), data.query("x > 0.5")
    # With one penalty all along, a curve that follows the peak has errors of 0.008 there.
    assert np.std(log_means(fit, flat)) < 0.004
    assert np.std(log_means(fit, data) - data["truth"]) < 0.01


def test_overdispersed_counts_are_not_undersmoothed():
    counts = np.random.default_rng(0).poisson(200 * DATA["y"])
    assert glm.Model("poisson", "s(x)").fit(DATA.assign(y=counts), "y").edf.item() < 9


def test_the_scale_of_survey_weights_changes_nothing():
    weights = np.random.default_rng(0).uniform(0.5, 2, len(DATA))
    fits = [
        glm.Model(mean="arm + s(x)").fit(DATA, "y", frequency=w) for w in (weights, 1e3 * weights)
    ]
    assert_allclose(*(fit.mean() for fit in fits), rtol=1e-6)


def test_robust_bands_are_near_the_model_s_if_that_is_true():
    fit = glm.Model(mean="s(x)").fit(curved(size=3000), "y")
    own, robust = (
        np.diff(f.mean({"x": [0.2, 0.6]})[["lower", "upper"]]) for f in (fit, fit.robust())
    )
    assert_allclose(robust, own, rtol=0.1)


def test_smooths_on_two_parameters_combine_with_groups_and_censoring():
    rng, data = np.random.default_rng(0), grouped(size=1500, groups=25)
    effects, log_sigma = rng.normal(0, 0.5, 25), np.cos(data["x"]) / 2 - 1
    time = rng.lognormal(np.sin(data["x"]) + effects[data["g"]], np.exp(log_sigma))
    model = survival.Model("lognormal", "s(x) + (1 | g)", "s(x)")
    fit = model.fit(data.assign(t=time.clip(max=4), event=time < 4), "t", "event")
    assert list(fit.edf.index) == ["s(x)", "sigma(s(x))"]
    rows = pd.DataFrame({"x": [1.0, 2, 3], "g": 0})
    assert_allclose(fit.parameters(rows)["mu"], np.sin(rows["x"]) + effects[0], atol=0.12)
    assert_allclose(np.log(fit.parameters(rows)["sigma"]), np.cos(rows["x"]) / 2 - 1, atol=0.12)
    assert fit.params["sd(g)"] == pytest.approx(effects.std(), rel=0.05)


def test_levels_that_differ_only_in_x_have_no_effect():
    data = curved(size=2000)
    data["arm"] = np.where(np.random.default_rng(1).random(2000) < 0.1 + 0.8 * data["x"], "b", "a")
    _, lower, upper = glm.Model(mean="s(x, by=arm)").fit(data, "y").ratios().iloc[0]
    assert 0.9 < lower < 1 < upper < 1.1


def test_codes_that_multiply_one_curve_are_refused():
    data = DATA.assign(code=DATA.index % 4)
    with pytest.raises(ValueError, match=r"write by=C\(code\) for a curve each, or by=I"):
        glm.Model(mean="s(x, by=code)").fit(data, "y")
    assert [len(glm.Model(mean=f"s(x, by={f}(code))").fit(data, "y").edf) for f in "CI"] == [4, 1]
