"""The pictures of A/B tests, from reports that are filled in by SciPy and so need no compiling."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.stats
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose, assert_array_equal

import jgamma
from jgamma import abtest, plot
from tests.plot.reading import TYPED, legible
from tests.saved.make import FOLDER

SAVED = jgamma.load(FOLDER / "abtest.v2.json")
STORY = "This Kid Paid For A Coat, And What Happened Next Will Restore Your Faith"
HEADLINES = [f"{TYPED}: {STORY} {i}" for i in range(30)]
NIGHT = pd.date_range("2024-03-30 20:00", periods=12, freq="h", tz="Asia/Tokyo")


def conversions(labels, events=None, trials=3000, times=None):
    """A report in percent, with 90% intervals, against the first arm."""
    events = 60 + np.arange(len(labels)) if events is None else np.array(events)
    a, b, arms = events + 0.5, trials - events + 0.5, pd.Index(labels, name="_page$s$")
    dist = scipy.stats.beta(a, b)
    draws = dist.rvs((2000, len(a)), random_state=0)
    lifts = np.quantile(draws / draws[:, :1] - 1, [0.5, 0.05, 0.95], axis=0)
    columns = dict(zip(["rate_lower", "rate_upper"], dist.interval(0.9), strict=True))
    table = (100 * pd.DataFrame(columns | {"rate": dist.mean()}, arms)).assign(
        **dict(zip(["lift", "lift_lower", "lift_upper"], lifts, strict=True)),
        prob_best=a / a.sum(),
        prob_beats_control=(draws > draws[:, :1]).mean(axis=0),
        expected_loss=1 / a,
    )
    history = None
    if times is not None:
        index = pd.MultiIndex.from_product([times, arms], names=["_$day$", arms.name])
        values = np.random.default_rng(0).random((len(index), 2))
        values[0] = np.nan
        history = pd.DataFrame(values, index, ["prob_best", "expected_loss"])
    settings = {"per": 100, "level": 0.9, "threshold": 0.05, "unit": "$ or $"}
    return dataclasses.replace(
        SAVED,
        table=table,
        posterior=abtest.BetaArm(a, b),
        control=labels[0],
        history=history,
        **settings,
    )


def test_a_conversion_s_density_is_its_beta_in_the_table_s_units_shaded_over_the_interval():
    report = conversions(["_a", "$b$"])
    ax = plot.posteriors(report)
    x, y = ax.lines[1].get_data()
    assert_allclose(y, scipy.stats.beta.pdf(x, 61.5, 2939.5, scale=100))
    shaded = ax.collections[1].get_paths()[0].get_extents().intervalx
    assert_allclose(shaded, report.table.loc["$b$", ["rate_lower", "rate_upper"]])
    text = legible(ax)
    for words in "_page$s$=_a: 49.6%", "_page$s$=$b$: 50.4%", "90% credible", "$ or $;":
        assert words in text
    assert ax.get_legend().get_window_extent().y0 > ax.transData.transform((0, y.max()))[1]


@pytest.mark.parametrize(
    ("events", "trials"), [([60, 75], 3000), ([15, 20], 20), ([10**7, 10**7 + 999], 10**9)]
)
def test_a_conversion_s_lift_has_the_density_of_a_ratio_of_betas(events, trials):
    report = conversions(["a", "b"], events, trials)
    control, arm = (scipy.stats.beta(*params) for params in np.transpose(report.posterior))
    x, y = plot.lift(report).lines[0].get_data()
    rates = arm.ppf((np.arange(1000)[:, None] + 0.5) / 1000)
    ratios = 1 + x / 100
    expected = (rates / ratios**2 * control.pdf(rates / ratios)).mean(axis=0) / 100
    assert_allclose(y, expected, atol=2e-3 * y.max())


def test_a_lift_from_a_control_without_events_is_in_logs():
    ax = plot.lift(conversions(["a", "b"], [0, 7], 20))
    x, y = ax.lines[0].get_data()
    assert ax.get_xscale() == "log"
    assert scipy.integrate.trapezoid(y, np.log(x)) == pytest.approx(0.998, abs=1e-3)


@pytest.mark.parametrize(("draw", "arms"), [(plot.posteriors, 2), (plot.lift, 14), (plot.lift, 30)])
def test_long_labels_have_a_row_each_and_are_shown_whole(draw, arms):
    report = conversions(HEADLINES[:arms])
    ax = draw(report)
    text = legible(ax)
    assert all(f"{label} " in f"{text} " for label in HEADLINES[:arms])
    assert "90% credible interval" in text
    estimates = next(line for line in ax.lines if line.get_marker() == "o")
    expected = 100 * report.table["lift"][1:] if draw is plot.lift else report.table["rate"]
    assert_allclose(estimates.get_xdata(), expected)
    assert_array_equal(np.round(estimates.get_ydata()), ax.get_yticks())
    assert ax.get_yticklabels()[-1].get_text().endswith(str(arms - 1))


@pytest.mark.parametrize(("draw", "layout"), [(plot.lift, "constrained"), (plot.history, None)])
def test_labels_are_cut_to_fit_axes_that_are_too_small(draw, layout):
    ax = pyplot.subplots(figsize=(5, 4), layout=layout)[1]
    assert draw(conversions(HEADLINES[:14], times=range(9)), ax=ax) is ax
    text = legible(ax)
    assert "…" in text
    assert all(f" {arm} " in text for arm in range(1, 14))


@pytest.mark.parametrize("draw", [plot.posteriors, plot.history])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_many_arms_are_all_named_in_the_users_axes(draw, layout):
    labels = [f"arm {i}" for i in range(24)]
    text = legible(draw(conversions(labels, times=NIGHT), ax=pyplot.subplots(layout=layout)[1]))
    assert all(f"{label} " in f"{text} " for label in labels)


def test_a_history_has_a_line_of_its_own_for_each_arm_in_both_panels():
    report = conversions(HEADLINES[:14], times=range(40))
    ax = plot.history(report)
    below = ax.figure.axes[-1]
    for panel, column in (ax, "prob_best"), (below, "expected_loss"):
        found = [line.get_ydata() for line in panel.lines[:14]]
        assert_array_equal(found, report.history[column].to_numpy().reshape(40, 14).T[::-1])
        assert len({(line.get_color(), line.get_linestyle()) for line in panel.lines[:14]}) == 14
    assert (below.get_yscale(), below.lines[-1].get_ydata()[0]) == ("log", 0.05)
    text = legible(ax)
    assert all(words in text for words in [*HEADLINES[:14], "_$day$", "$ or $", "threshold, 0.05"])


@pytest.mark.parametrize(
    ("times", "last", "tick"),
    [
        (NIGHT, dates.date2num(NIGHT[-1]), "20:00"),
        (pd.period_range("2020", periods=5, freq="Y"), dates.datestr2num("2024-01-01"), "2022"),
        ([datetime.date(1970, 1, day) for day in range(1, 6)], 4, "03"),
        (NIGHT - NIGHT[0], 11, "_$day$, hours"),
        (pd.CategoricalIndex(["$z$", "_y", "x"], ["$z$", "_y", "x"], True), 2, "$z$ _y x"),
    ],
)
def test_a_history_s_times_may_be_of_any_kind(times, last, tick):
    ax = plot.history(conversions(["a", "b"], times=times))
    assert ax.lines[0].get_xydata()[-1, 0] == last
    assert tick in legible(ax)


def test_a_report_without_a_history_names_the_argument():
    with pytest.raises(ValueError, match="time="):
        plot.history(SAVED)
    assert pyplot.get_fignums() == []


def test_amounts_have_the_densities_of_gammas():
    report = dataclasses.replace(SAVED, _of_amounts=True)
    (a, b), (rate_a, rate_b) = report.posterior
    x, y = plot.posteriors(report).lines[1].get_data()
    assert_allclose(y, scipy.stats.gamma.pdf(x, b, scale=1 / rate_b))
    x, y = plot.lift(report).lines[0].get_data()
    assert_allclose(100 * y, scipy.stats.betaprime.pdf(1 + x / 100, b, a, scale=rate_a / rate_b))
