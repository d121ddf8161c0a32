"""Pictures and notebook tables. They are of the saved fits, which need no search."""

import dataclasses
import itertools
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.tsa.stattools import acf

import jgamma
from jgamma import glm, plot, survival
from jgamma._data import Response
from jgamma.mle._empirical import empirical_masses, kaplan_meier
from tests.plot.reading import TYPED, legible
from tests.saved.make import FLOW, FOLDER, RAIN, TRIAL, WARMTH

HOSTILE = "<script>$\\oops$"


def saved(kind):
    return jgamma.load(FOLDER / f"{kind}.v1.json")


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()
    pyplot.close("all")


def weibull():
    mu, sigma, _ = saved("column").params
    return scipy.stats.weibull_min(1 / sigma, scale=np.exp(mu))


def test_density(ax):
    assert plot.density(saved("column"), TRIAL["time"], ax=ax) is ax
    x, y = ax.lines[0].get_data()
    assert_allclose(y, weibull().pdf(x))
    heights, edges, _ = ax.patches[0].get_data()
    assert_allclose(heights * edges[1] * len(TRIAL), np.histogram(TRIAL["time"], edges)[0])


@pytest.mark.parametrize("size", [10, 50_000])
def test_qq_of_exact_quantiles_is_the_diagonal(ax, size):
    x = weibull().ppf((np.arange(size) + 0.5) / size)
    fitted, observed = plot.qq(saved("column"), x[::-1], ax=ax).lines[0].get_data()
    assert_allclose(fitted, observed, rtol=1e-6)
    assert observed[[0, -1]].tolist() == x[[0, -1]].tolist()


def test_zeros_have_no_bar_and_a_band_holds_the_order_statistics(ax):
    fit, rain = jgamma.load(FOLDER / "zeros.v2.json"), RAIN[:150]
    heights, edges, _ = plot.density(fit, rain, ax=ax).patches[0].get_data()
    assert_allclose(heights * np.diff(edges) * 150, np.histogram(rain[rain > 0], edges)[0])
    ax.clear()
    mu, sigma, _, zero = fit.params[["mu", "sigma", "q", "zero_mass"]]
    top = scipy.stats.weibull_min.isf((1 - 0.975 ** (1 / 150)) / (1 - zero), 1 / sigma) * np.exp(mu)
    band = plot.qq(fit, rain, ax=ax).collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(top)


def test_return_levels_are_quantiles(ax):
    curve, data = plot.return_level(saved("column"), per_year=4, ax=ax).lines[0].get_data()
    assert_allclose(data, weibull().isf(1 / (4 * curve)))
    ax.clear()
    points = plot.return_level(jgamma.load(FOLDER / "column.v2.json").robust(), ax=ax).lines[1]
    assert_allclose(points.get_xydata()[-1], [2 * len(TRIAL), TRIAL["time"].max()])


def test_turnbull_s_masses_are_those_of_gentleman_and_geyer():
    lower, upper = np.array([[0, 1], [1, 3], [1, 3], [0, 2], [0, 2], [2, 3]], float).T
    starts, ends, masses = empirical_masses(Response(lower, upper, np.zeros(6), np.ones(6)))
    assert_allclose([starts, ends, masses], [[0, 1, 2], [1, 2, 3], [1 / 3] * 3], atol=1e-5)


def test_a_regression_s_residuals_stand_over_its_means(ax):
    fit = jgamma.load(FOLDER / "glm.v2.json")
    points = plot.residuals(fit, ax=ax).lines[0].get_data()
    assert_allclose(points, [fit.mean()["estimate"], fit.residuals()])


def test_residuals_stand_over_a_column_that_is_named(ax):
    fit = glm.Model().fit({"y": [1, 3, 2, 7], "x": [4, 3, 2, 1]}, "y")
    assert_allclose(plot.residuals(fit, "x", ax=ax).lines[0].get_xdata(), [4, 3, 2, 1])
    assert ax.get_xlabel() == "x"


def test_kaplan_meier_with_late_entry_and_weights_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    time, event, weights = rng.integers(5, 30, 200), rng.random(200) < 0.6, rng.integers(1, 4, 200)
    entry = rng.integers(0, time) + 0.5
    expected = SurvfuncRight(*(np.repeat(c, weights) for c in (time, event, entry)))
    times, values = kaplan_meier(time, event, entry, weights)
    assert_allclose(values[np.isin(times, expected.surv_times)], expected.surv_prob)


def test_survival_and_hazard_have_a_curve_for_each_group(ax):
    data = TRIAL.assign(arm=TRIAL["horTh"].map({"no": "_none", "yes": HOSTILE}))
    fit = survival.Model("exponential", "arm").fit(data, "time", "cens")
    group = data[data["arm"] == HOSTILE]
    rate = group["cens"].sum() / group["time"].sum()
    curve, steps = plot.survival(fit, ax=ax).lines[:2]
    assert_allclose(curve.get_ydata(), np.exp(-rate * curve.get_xdata()))
    censored = scipy.stats.CensoredData.right_censored(group["time"], group["cens"] == 0)
    assert_allclose(steps.get_ydata(), scipy.stats.ecdf(censored).sf.evaluate(steps.get_xdata()))
    assert [t.get_text() for t in ax.get_legend().texts][2:] == [
        "Kaplan-Meier",
        "95% confidence band",
    ]
    assert_allclose(plot.hazard(fit, {"arm": [HOSTILE]}).lines[0].get_ydata(), rate)
    assert "<script>" not in fit._repr_html_()
    assert "arm[T._none]" in fit.summary()._repr_html_()
    with pytest.raises(ValueError, match="give data"):
        plot.survival(saved("survival"))


def at_risk(ax):
    """The table's rows from the top, each from the left."""
    cells = sorted(
        (-text.xyann[1], text.xy[0], text.xyann[0], text.get_text()) for text in ax.texts
    )
    return [[cell[-1] for cell in row] for _, row in itertools.groupby(cells, lambda c: c[0])]


@pytest.fixture(scope="module")
def cohort():
    data = {
        "arm": ["_a"] * 4 + ["$b$"] * 4,
        "entry": [0, 0, 2, 3, 0, 1, 0, 0],
        "exit": [2, 5, 4, 6, 1, 6, 4, 6],
        "event": [1, 0, 1, 1, 1, 0, 1, 1],
        "n": [1, 2, 4, 8, 0.5, 1.2, 3, 0],
    }
    model = survival.Model("exponential", "arm")
    return model.fit(data, "exit", "event", entry="entry", weights="n")


def test_numbers_at_risk_allow_for_groups_weights_and_late_entry(cohort, ax):
    plot.survival(cohort, at_risk=[0, 2, 4, 6], level=0.8, ax=ax)
    assert at_risk(ax) == [
        ["Number at risk"],
        [r"arm=\$b\$", "3.5", "4.2", "4.2", "1.2"],
        ["arm=_a", "3", "3", "14", "8"],
    ]
    text = legible(ax)
    assert text.count("arm=$b$") == text.count("arm=_a") == 2
    assert "80% confidence band" in text
    plot.survival(cohort, {"arm": ["_a"]}, at_risk=[0, 2, 4, 6], ax=ax).figure.tight_layout()
    assert len(at_risk(ax)) == 3  # those rows are counted already
    legible(ax)


def test_numbers_at_risk_follow_the_limits_and_can_be_left_out(cohort, ax):
    own = plot.survival(cohort)
    own.set_xlim(2, 5.2)
    counts = dict(zip(own.get_xticks(), at_risk(own)[2][1:], strict=False))
    assert [counts[time] for time in (2, 3, 4, 5)] == ["3", "6", "14", "10"]
    legible(own)
    assert not plot.survival(cohort, at_risk=False, ax=ax).texts
    with pytest.raises(ValueError, match="at_risk must be"):
        plot.survival(cohort, at_risk=[-1])


def test_curves_with_the_same_rows_share_one_count_and_long_labels_go_beside():
    rows = {"horTh": "yes", "tgrade": "II", "age": [45, 50, 55, 60]}
    ax = plot.survival(saved("survival"), pd.DataFrame(rows), at_risk=[0, 1000])
    times = TRIAL.query("horTh == 'yes' and tgrade == 'II'")["time"]
    assert at_risk(ax)[1][1:] == [str(len(times)), str((times >= 1000).sum())]
    assert len(at_risk(ax)) == 2
    legible(ax)
    assert ax.get_legend().get_window_extent().x0 > ax.bbox.x1


def test_a_hydrograph_names_its_level_and_its_columns():
    predicted = saved("garma").predict(level=0.8)[20:40]
    for ax in None, pyplot.subplots(figsize=(5, 4), layout="constrained")[1]:
        text = legible(plot.hydrograph(predicted, FLOW.rename(TYPED), RAIN.rename("$a$ mm"), ax=ax))
        assert all(words in text for words in ("80% prediction interval", TYPED, "$a$ mm"))
    with pytest.raises(ValueError, match=r"has the level 0\.8"):
        plot.hydrograph(predicted, level=0.5)
    predicted.attrs = {}
    assert plot.hydrograph(predicted, level=0.5).collections[0].get_label().startswith("50% ")


def test_columns_are_named_as_typed_and_checks_give_their_level():
    assert TYPED in legible(plot.density(saved("column"), TRIAL["time"].rename(TYPED)))
    fit = jgamma.load(FOLDER / "glm.v2.json")
    assert TYPED in legible(plot.residuals(fit, RAIN[:150].rename(TYPED)))
    for check in plot.autocorrelation, plot.calibration:
        assert check([1, 3, 2]).get_legend().texts[0].get_text().startswith("95% band")


def test_hydrograph_matches_columns_by_label(ax):
    predicted = saved("garma").predict()[20:40]
    plot.hydrograph(predicted, y=FLOW[::-1], x=RAIN, ax=ax)
    assert_allclose([line.get_ydata() for line in ax.lines], [predicted["mean"], FLOW[20:40]])
    with pytest.raises(ValueError, match="lengths differ"):
        plot.hydrograph(predicted, y=[1, 2])
    history = plot.hydrograph(predicted[-1:], y=FLOW[:39]).lines[1]
    assert_allclose(history.get_ydata(), FLOW[9:39])


def test_calibration_counts_weights_and_density_starts_near_the_data(ax):
    data = {"t": [1.0, 2.0, 9.0, 1e7], "n": [6, 3, 1, 0]}
    fit = survival.Model("exponential").fit(data, "t", weights="n")
    assert_allclose(np.unique(plot.calibration(fit, ax=ax).lines[-1].get_ydata()), [0, 0.6, 0.9, 1])
    assert plot.survival(fit).get_xlim() == (0, 9)
    assert plot.density(saved("column"), [36, 37, 38]).get_xlim() == (35.8, 38)


def test_kernels(ax):
    fit = saved("river")
    lags, weights = plot.kernels(fit, ax=ax).lines[0].get_data()
    dist = scipy.stats.gamma(fit.params["window1.delta"], scale=fit.params["window1.sigma"])
    assert_allclose(weights, (dist.cdf(lags + 1) - dist.cdf(lags)) / dist.cdf(30), atol=1e-12)


@pytest.mark.parametrize("gain", [1, -1])
def test_a_window_s_area_is_its_share_of_the_gain(ax, monkeypatch, gain):
    fit = saved("river")
    monkeypatch.setattr(type(fit), "kernels", pd.DataFrame({1: [0.8, 0.2, 0], 2: [0, 0.5, 0.5]}))
    monkeypatch.setattr(type(fit), "windows", pd.DataFrame({"gain": {1: 3, 2: gain}}))
    quick, slow, both = (line.get_ydata() for line in plot.kernels(fit, ax=ax).lines)
    assert_allclose([quick, gain * slow, both], [[0.6, 0.15, 0], [0, 0.125, 0.125], quick + slow])
    assert ax.get_legend().texts[1].get_text() == f"window 2: {25 * gain}%, mean lag 1.5"
    assert ax.get_ylim()[0] <= slow.min()


def test_a_slow_window_stays_in_sight_beside_a_quick_one(ax, monkeypatch):
    fit = saved("river")
    monkeypatch.setattr(type(fit), "kernels", pd.DataFrame({1: np.eye(200)[1], 2: 1 / 200}))
    monkeypatch.setattr(type(fit), "windows", pd.DataFrame({"gain": {1: 3, 2: 1}}))
    plot.kernels(fit, ax=ax)
    to_axes = ax.transScale + ax.transLimits
    assert (to_axes.transform([3, 0.25 / 200]) > 0.2).all()


def test_a_rivers_residuals_are_those_of_its_gamma():
    fit = saved("river")
    shape, mean = fit.params["shape"], fit.predict(RAIN, WARMTH, FLOW)["mean"]
    expected = scipy.stats.norm.isf(scipy.stats.gamma.sf(FLOW, shape, scale=mean / shape))
    assert_allclose(fit.residuals()[30:], expected[30:], atol=1e-7)
    assert fit.residuals()[:30].isna().all()
    assert mean.attrs == {"level": 0.9}


def test_residual_checks(ax):
    fit = saved("survival")
    bars = plot.autocorrelation(fit, max_lag=5, ax=ax).containers[0]
    assert_allclose(bars.datavalues, acf(fit.residuals(), nlags=5)[1:])
    p, below = plot.calibration([-1, None, 0.1, 0.2, 3]).lines[-1].get_data()
    assert below[np.isin(p, [0, 0.5, 1])].tolist() == [0, 0.25, 1]


@pytest.mark.slow
def test_posteriors_and_lift(ax):
    report = saved("abtest")
    table = report.table.set_axis(pd.Index([0, HOSTILE], name="fin"))
    report = dataclasses.replace(report, table=table)
    (a, b), (rate_a, rate_b) = report.posterior
    x, y = plot.posteriors(report, ax=ax).lines[1].get_data()
    assert_allclose(y, scipy.stats.gamma.pdf(x, b, scale=1 / rate_b))
    x, y = plot.lift(report).lines[0].get_data()
    assert_allclose(100 * y, scipy.stats.betaprime.pdf(1 + x / 100, b, a, scale=rate_a / rate_b))
    assert "fin=&lt;script&gt;" in report._repr_html_()
    assert "<script>" not in report._repr_html_()


def test_a_fit_of_another_model_is_named():
    with pytest.raises(TypeError, match=r"from dkr.Model.fit, but is a jgamma.survival.Fit"):
        plot.kernels(saved("survival"))


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="`plot` extra"):
        plot.calibration([1, 2])
