"""Return levels, log-Pearson III, upper ends, and quantiles that the record contradicts."""

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from jgamma import DataWarning, datasets, glm, mle, plot

POTOMAC = datasets.potomac()
PEAKS = POTOMAC["peak_cfs"].to_numpy()
EXCESSES = scipy.stats.genpareto(0.2, 0, 8).ppf((np.arange(60) + 0.5) / 60)


def maximum(log_likelihood, start):
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 5000}
    found = scipy.optimize.minimize(
        lambda p: -log_likelihood(*p), start, method="Nelder-Mead", options=options
    )
    return found.x, -found.fun


@pytest.mark.slow
def test_dry_years_and_historical_floods_have_their_likelihood_and_its_profile():
    x, limit = np.r_[PEAKS[:50], 5.2e5], 4e5

    def log_likelihood(skew, loc, scale, zero):
        dist = scipy.stats.pearson3(skew, loc, scale)
        seen = (dist.logpdf(np.log(x)) - np.log(x)).sum() + 60 * dist.logcdf(np.log(limit))
        return seen + 7 * np.log(zero) + 111 * np.log1p(-zero)

    rows = {"upper": [*x, 0, limit], "weights": [*np.ones(51), 7, 60], "zero_mass": True}
    fit = mle.fit("logpearson3", [*x, 0, 0], **rows)
    params, best = maximum(log_likelihood, [0.1, 11.5, 0.5, 0.1])
    assert_allclose(fit.params, params, atol=1e-4)
    assert fit.log_likelihood == pytest.approx(best)
    for level, drop in zip(fit.return_level(100).iloc[0], [0, 1.9207, 1.9207], strict=True):

        def at_level(skew, scale, zero, level=level):
            loc = np.log(level) - scale * scipy.stats.pearson3.isf(0.01 / (1 - zero), skew)
            return log_likelihood(skew, loc, scale, zero)

        assert best - maximum(at_level, params[[0, 2, 3]])[1] == pytest.approx(drop, abs=1e-3)
    assert fit.return_level(1.05).iloc[0, :2].tolist() == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("skew", "scale"), [(-1, 0.5), (1e-4, 0.5), (0.8, 1), (1.5, 2)])
def test_the_means_of_log_pearson3_are_in_the_units_of_the_flow(skew, scale):
    fit = mle.fit("logpearson3", [1, 2, 3], fixed={"skew": skew, "loc": 0.5, "scale": scale})
    dist = scipy.stats.pearson3(skew, 0.5, scale)
    area = scipy.integrate.quad(lambda x: dist.sf(np.log(x)), 0, 4)[0]
    assert fit.limited_mean(4)["estimate"].item() == pytest.approx(area, rel=1e-6)
    mean = dist.expect(np.exp, lb=-40, ub=60, points=[0, 1.5]) if skew * scale < 2 else np.inf
    assert fit.mean()["estimate"].item() == pytest.approx(mean, rel=1e-6)


@pytest.mark.slow
def test_spacings_and_a_posterior_of_flows_are_those_of_their_logs():
    flows = mle.fit("logpearson3", [*PEAKS, 0, 0], method="spacings", zero_mass=True)
    logs = mle.fit("pearson3", np.log(PEAKS), method="spacings")
    assert_allclose(flows.params, [*logs.params, 2 / 108], rtol=1e-6)
    levels = [
        mle.fit(*given).posterior().return_level(100)
        for given in (("logpearson3", PEAKS), ("pearson3", np.log(PEAKS)))
    ]
    assert_allclose(np.log(levels[0]), levels[1], atol=0.05)


def test_peaks_have_about_the_joint_profile_of_their_sizes_and_their_number():
    fit = mle.fit("gpd", EXCESSES)
    table = fit.return_level([2, 100], per_year=60 / 40, threshold=30)
    assert_allclose(
        table["estimate"],
        30
        + scipy.stats.genpareto.isf([1 / 3, 1 / 150], fit.params["shape"], 0, fit.params["scale"]),
    )
    for years, limits in table[["lower", "upper"]].iterrows():
        chances = []
        for level in limits - 30:

            def log_likelihood(shape, rate, years=years, level=level):
                scale = level / scipy.stats.genpareto.isf(1 / (years * rate), shape)
                sizes = scipy.stats.genpareto.logpdf(EXCESSES, shape, 0, scale).sum()
                return sizes + 60 * np.log(rate / 1.5) - 40 * (rate - 1.5)

            drop = fit.log_likelihood - maximum(log_likelihood, [0.2, 1.5])[1]
            chances.append(scipy.stats.norm.sf(np.sqrt(2 * drop)))
        assert_allclose(chances, 0.025, atol=0.01)
        assert sum(chances) == pytest.approx(0.05, abs=0.003)
    assert table["upper"].iloc[0] - 30 > 1.03 * fit.quantile(2 / 3)["upper"].item()


def test_peaks_give_one_level_however_they_are_fitted():
    expected = mle.fit("gpd", EXCESSES).return_level(100, 1.5) + 30
    assert_allclose(
        mle.fit("gpd", EXCESSES + 30, entry=30).return_level(100, 1.5), expected, rtol=1e-5
    )
    regression = glm.Model("gpd").fit({"y": EXCESSES}, "y")
    assert_allclose(regression.return_level(100, per_year=1.5, threshold=30), expected, rtol=1e-4)
    with pytest.warns(mle.ConvergenceWarning, match="fit the excesses"):
        high = mle.fit("gpd", EXCESSES + 1000, entry=1000)
    assert_allclose(high.return_level(100, 1.5), expected + 970, rtol=1e-5)
    curve, points = plot.return_level(
        mle.fit("gpd", EXCESSES), per_year=1.5, threshold=30, longest=100, method="wald"
    ).lines
    assert curve.get_ydata()[-1] == pytest.approx(expected["estimate"].item())
    assert points.get_ydata()[-1] == pytest.approx(30 + EXCESSES.max())


def test_with_a_trend_the_level_is_that_of_a_year():
    fit = glm.Model("gev", loc="year").fit(POTOMAC, "peak_cfs")
    a, b, scale, shape = fit.params
    level = fit.return_level(100, {"year": [2050]})
    assert level["estimate"].item() == pytest.approx(
        scipy.stats.genextreme.isf(0.01, -shape, a + 2050 * b, scale)
    )
    assert_allclose(level, fit.quantile(0.99, {"year": [2050]}, method="profile"))
    with pytest.raises(ValueError, match=r"depends on .*year"):
        fit.return_level(100)


@pytest.mark.parametrize("family", ["gev", "gpd", "pearson3", "logpearson3"])
def test_a_finite_upper_end_is_printed(family):
    x = scipy.stats.beta(2.5 if family != "gpd" else 1, 2).ppf((np.arange(60) + 0.5) / 60)
    fit = mle.fit(family, x, method="lmoments")
    end = fit.quantile(1)["estimate"].item()
    assert f"upper end is {end:.6g}, {100 * (end / x.max() - 1):.3g}% above" in str(fit)
    assert f"upper end {end:.6g}" in str(fit.return_level(10, 1))
    assert f"upper end, {end:.4g}" in plot.return_level(fit).get_legend_handles_labels()[1]
    if family in ("gev", "gpd"):
        line = f"upper end is {mle.fit(family, x).quantile(1)['estimate'].item():.4g}"
        assert line[:-1] in str(glm.Model(family).fit({"x": x}, "x"))
    assert "upper end" not in str(
        mle.fit(family, EXCESSES if family == "gpd" else PEAKS, method="lmoments")
    )


def test_a_quantile_of_the_bulk_that_the_extremes_contradict_is_not_silent():
    x = scipy.stats.lognorm(1).ppf((np.arange(3650) + 0.5) / 3650)
    fit = mle.fit("gamma", x)
    count = (
        x > scipy.stats.gamma.isf(1 / 3650, fit.params["shape"], 0, 1 / fit.params["rate"])
    ).sum()
    for call in (
        lambda: fit.return_level(10, 365),
        lambda: fit.quantile(1 - 1 / 3650),
        lambda: glm.Model().fit({"x": x}, "x").quantile(1 - 1 / 3650),
    ):
        with pytest.warns(
            DataWarning, match=f"{count} of its values lie above that, where the fit expects 1 "
        ):
            call()
    with pytest.warns(DataWarning, match="lie at or below"):
        fit.quantile(0.01)
    mle.fit("lognormal", x).quantile(np.linspace(0.001, 0.999, 50), method="wald")


def test_censored_late_and_tied_values_of_the_right_family_contradict_nothing():
    rng, p = np.random.default_rng(0), [0.01, 0.3, 0.5, 0.9, 0.999]
    x = rng.gamma(2, 3, 5000)
    for fit in (
        mle.fit("gamma", x.clip(max=8), censored=x > 8),
        mle.fit("gamma", x[x > 5], entry=5),
        mle.fit("gamma", np.floor(x), upper=np.floor(x) + 1),
        mle.fit(
            "gamma", x * (rng.random(5000) < 0.6), zero_mass=True, weights=rng.random(5000) * 1e3
        ),
        mle.fit("poisson", rng.poisson(1.5, 5000)),
    ):
        assert fit.quantile(p, method="wald")["estimate"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("years", "per_year"), [(0.99, 1), (1, 1), (0.2, 3), (np.nan, 1), (100, 0)]
)
def test_a_period_shorter_than_the_time_between_values_is_refused(years, per_year):
    with pytest.raises(ValueError, match=r"years is|per_year must"):
        mle.fit("gev", PEAKS).return_level(years, per_year)


def test_the_usual_mistakes_with_peaks_are_not_silent():
    fit = mle.fit("gpd", EXCESSES)
    with pytest.raises(ValueError, match="60 / the years"):
        fit.return_level(100)
    with pytest.warns(DataWarning, match="counts the peaks alone"):
        fit.return_level(100, 365.25, method="wald")
    assert "excess" in str(fit.return_level(100, 1.5, method="wald"))
    with pytest.raises(ValueError, match="subtract the threshold"):
        mle.fit("gpd", EXCESSES + 30).return_level(100, 1.5, method="wald")
    with pytest.raises(ValueError, match="leave out threshold"):
        mle.fit("gev", PEAKS).return_level(100, 1, threshold=1000)
    at_entry = mle.fit("gpd", [30, *EXCESSES + 30], entry=30).return_level(100, 1.5)
    assert_allclose(
        at_entry, mle.fit("gpd", [1e-9, *EXCESSES]).return_level(100, 1.5) + 30, rtol=1e-5
    )
