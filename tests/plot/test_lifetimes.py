"""Survival beyond the data, several fits at once, smoothed hazards and probability plots."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jgamma
from jgamma import datasets, mle, plot
from jgamma.survival import Model

TRIAL = datasets.gbsg2().eval("years = time / 365.25")
ARMS = pd.DataFrame({"horTh": ["no", "yes"]})
FITS = [Model(f, "horTh").fit(TRIAL, "years", "cens") for f in ("weibull", "gompertz", "spline")]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def table(ax):
    return [text.get_text() for text in ax.texts if text.get_text().startswith(("horTh", "Number"))]


def points(ax):
    return [np.array(line.get_data()) for line in ax.lines if line.get_marker() == "o"]


@pytest.mark.parametrize("what", ["survival", "hazard"])
@pytest.mark.parametrize("times", [30, [0, 10, 30], np.linspace(0, 30, 61)])
def test_several_fits_are_drawn_to_the_last_time_with_one_legend(what, times):
    ax = getattr(plot, what)(FITS, times=times)
    assert ax.get_xlim() == (0, 30)
    curves = [line for line in ax.lines if 30 in line.get_xdata()]
    for line, (fit, arm) in zip(curves, [(f, a) for f in FITS for a in (0, 1)], strict=True):
        t, drawn = line.get_data()
        assert_allclose(drawn, getattr(fit, what)(t, ARMS[arm : arm + 1])["estimate"])
    assert legend(ax)[:5] == ["weibull", "gompertz", "spline(1, hazard)", "horTh=no", "horTh=yes"]
    assert len(legend(ax)) == 7
    assert table(ax) == (["Number at risk", "horTh=no", "horTh=yes"] if what == "survival" else [])


def test_a_second_call_on_the_same_rows_adds_no_second_table_or_estimate():
    ax = plot.survival(FITS[1], ax=plot.survival(FITS[0], times=20))
    assert legend(ax)[:4] == [
        f"{f}, horTh={a}" for f in ("weibull", "gompertz") for a in ("no", "yes")
    ]
    assert table(ax) == ["Number at risk", "horTh=no", "horTh=yes"]
    assert sum(line.get_drawstyle() == "steps-post" for line in ax.lines) == 2
    assert ax.get_xlim() == (0, 20)


def test_fits_of_different_rows_each_have_their_own_numbers_at_risk():
    fits = {
        f"horTh {arm}": Model().fit(rows, "years", "cens") for arm, rows in TRIAL.groupby("horTh")
    }
    ax = plot.survival(fits, at_risk=[0])
    assert table(ax)[1:] == legend(ax)[:2] == list(fits)
    assert {"440", "246"} <= {text.get_text() for text in ax.texts}


def test_a_fit_without_its_rows_is_drawn_for_given_rows_and_times(tmp_path):
    FITS[2].save(tmp_path / "fit.json")
    ax = plot.survival(jgamma.load(tmp_path / "fit.json"), ARMS, times=10)
    assert legend(ax) == ["horTh=no", "horTh=yes", "95% confidence band"]


def test_the_excess_alone_is_not_drawn_over_deaths_from_all_causes():
    fit = Model("weibull").fit(TRIAL, "years", "cens", background=0.02)
    alone, together = plot.survival(fit), plot.survival(fit, background=0.02)
    assert (alone.get_ylabel(), together.get_ylabel()) == ("relative survival", "survival")
    assert ["Kaplan-Meier" in legend(ax) for ax in (alone, together)] == [False, True]
    t, relative = alone.lines[0].get_data()
    assert_allclose(together.lines[0].get_ydata(), relative * np.exp(-0.02 * t))


@pytest.mark.parametrize(
    "truth", [scipy.stats.lognorm(0.8), scipy.stats.weibull_min(2), scipy.stats.expon()]
)
def test_the_smoothed_hazard_follows_the_truth_and_not_the_fit(truth):
    rng = np.random.default_rng(0)
    life, follow = truth.rvs(20_000, rng), rng.uniform(1, 4, 20_000)
    entry = rng.uniform(-1, 1, 20_000).clip(0)
    data = pd.DataFrame({"t": np.minimum(life, follow), "e": life < follow, "s": entry}).query(
        "t > s"
    )
    t, smoothed = (
        plot.hazard(Model("exponential").fit(data, "t", "e", entry="s")).lines[1].get_data()
    )
    is_judged = (truth.cdf(t) > 0.1) & (truth.cdf(t) < 0.85)
    assert is_judged.sum() > 50
    assert_allclose(smoothed[is_judged], (truth.pdf(t) / truth.sf(t))[is_judged], rtol=0.12)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_a_family_is_straight_on_its_own_paper(family):
    ax = plot.probability(Model(family, "horTh").fit(TRIAL, "years", "cens"))
    x, y = ax.transData.transform(ax.lines[0].get_xydata()).T
    assert_allclose(np.diff(y) / np.diff(x), (y[-1] - y[0]) / (x[-1] - x[0]), rtol=1e-6)
    assert len(points(ax)) == 2


def test_failures_are_halfway_up_their_steps_and_censored_units_are_marked():
    fit = mle.fit("weibull", [1, 2, 3, 4, 5], censored=[0, 1, 0, 0, 1])
    ax = plot.probability(fit, paper="lognormal")
    survival = np.cumprod([1, 4 / 5, 2 / 3, 1 / 2])
    assert_allclose(points(ax)[0], [[1, 3, 4], 1 - (survival[1:] + survival[:-1]) / 2])
    assert_allclose(ax.lines[2].get_xdata(), [2, 5])
    assert "log-normal" in ax.get_ylabel()


def test_inspected_units_are_at_the_share_that_had_failed_by_each_inspection():
    data = {"from": [0, 10, 20, 40], "to": [10, 20, 40, np.inf], "n": [2, 5, 13, 80]}
    ax = plot.probability(Model("weibull").fit(data, "from", upper="to", weights="n"))
    assert_allclose(points(ax)[0], [[10, 20, 40], [0.02, 0.07, 0.2]], atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.survival([]), "from 1 to 10"),
        (lambda: plot.survival(FITS, times=0), "positive time"),
        (lambda: plot.survival(FITS, background=0.1), "count some twice"),
        (lambda: plot.probability(FITS[0], paper="normal"), "paper must be"),
        (lambda: plot.probability(mle.fit("poisson", [1, 2, 4])), "plot.qq"),
        (
            lambda: plot.probability(Model().fit(TRIAL, "years", "cens", background=0.01)),
            "all causes",
        ),
    ],
)
def test_what_cannot_be_drawn_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_condition_of_use_is_drawn_as_far_as_its_failures():
    rng = np.random.default_rng(0)
    heat = np.repeat([3.0, 4.0], 30)
    fit = Model("weibull", "heat").fit(
        {"t": rng.weibull(2, 60) * np.exp(8 - 2 * heat), "heat": heat}, "t"
    )
    use = {"heat": [0.0]}
    ax = plot.probability(fit, {"heat": [0.0, 3.0, 4.0]})
    assert ax.get_xlim()[1] > fit.quantile(0.4, use)["estimate"].item()
