"""What `compare` reads from the rows: the kind of events, the dispersion and the hazard."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import jgamma
from jgamma import abtest, survival
from tests.saved.make import FOLDER

ARMS = np.repeat(["a", "b"], 500)
TOTALS = {"arm": ["a", "b"], "y": [900, 940], "n": [1000, 1000]}


def compare(data, **settings):
    columns = [name if name in data else None for name in ("y", "n")]
    return abtest.compare(data, "arm", *columns, **settings)


def revenue(rng):
    euros = rng.lognormal(3, 1, 1000).round(2) * (rng.random(1000) < 0.2)
    return pd.DataFrame({"arm": ARMS, "y": euros, "day": rng.integers(0, 6, 1000)})


def churn(waits):
    end = np.repeat([60, 14], 500)
    return {"arm": ARMS, "y": waits <= end, "n": np.minimum(waits, end)}


def deviations(report):
    return np.sqrt(report.posterior.shape) / report.posterior.rate


@pytest.mark.parametrize(
    ("data", "settings", "kind"),
    [
        ({"arm": ARMS, "y": np.arange(1000) % 2}, {}, "conversion"),
        ({"arm": ARMS, "y": np.arange(1000) % 2, "n": np.ones(1000)}, {}, "conversion"),
        ({"arm": ARMS, "y": np.arange(1000) % 2}, {"prior": abtest.Arm(1, 1)}, "rate"),
        ({"arm": ARMS, "y": np.arange(1000) % 5}, {}, "rate"),
        ({"arm": ARMS, "y": np.arange(1000) % 5 / 1e6}, {}, "amount"),
        ({"arm": ARMS, "y": np.arange(1000) % 2 * 1250}, {}, "amount"),
        ({"arm": ARMS, "n": np.arange(1000) % 7 + 1}, {}, "rate"),
        (TOTALS, {"prior": abtest.BetaArm(1, 1)}, "conversion"),
        (TOTALS, {"prior": abtest.Arm(1, 1)}, "rate"),
        (TOTALS | {"n": [10_000, 10_000]}, {}, "rate"),
        (TOTALS | {"n": [900, 900]}, {}, "rate"),
        (TOTALS | {"n": [1000.5, 1000]}, {}, "rate"),
    ],
)
def test_the_kind_is_read_from_the_rows(data, settings, kind):
    assert compare(data, **settings).kind == kind


def test_totals_that_could_be_of_two_kinds_are_asked_about():
    with pytest.raises(ValueError, match=r'kind="conversion".*kind="rate"'):
        compare(TOTALS)
    report = compare(TOTALS, kind="rate")
    assert_allclose(report.table["prob_best"]["b"], scipy.stats.beta.cdf(0.5, 900.5, 940.5))
    assert "a Poisson's variance, which one row for each arm cannot check" in report.assumptions


def test_poisson_counts_and_single_trials_give_the_report_of_their_totals():
    counts = pd.DataFrame({"arm": ARMS, "y": np.random.default_rng(0).poisson(3, 1000), "n": 1})
    trials = pd.DataFrame({"arm": list("aabb"), "y": [0, 1, 1, 0], "n": 1})
    for rows in counts, trials:
        report = compare(rows)
        assert_frame_equal(report.table, compare(rows.groupby("arm").sum(), kind=report.kind).table)
        assert "which the rows do not contradict" in report.assumptions


def test_each_arm_has_its_own_standard_error():
    rng = np.random.default_rng(0)
    counts = np.array([rng.binomial(10, 0.5, 20_000), rng.negative_binomial(1, 1 / 6, 20_000)])
    report = compare({"arm": np.repeat(["a", "b"], 20_000), "y": counts.ravel()})
    assert_allclose(deviations(report), scipy.stats.sem(counts, axis=1), rtol=0.01)
    assert_allclose(report.dispersion, [0.5, 6], rtol=0.05)
    assert "as estimated from the rows" in " ".join(str(report).split())


def test_a_few_regular_amounts_give_student_s_test():
    first = 1000.5 + np.arange(6)
    report = compare({"arm": np.repeat(["a", "b"], 6), "y": np.r_[first, first + 2.4]})
    pvalue = scipy.stats.ttest_ind(first, first + 2.4).pvalue
    assert pvalue == pytest.approx(0.05, abs=1e-3)
    assert report.table["prob_best"]["a"] == pytest.approx(pvalue / 2, abs=2e-4)


def test_waits_that_all_ended_have_the_standard_error_of_their_mean():
    waits = np.random.default_rng(0).gamma([[4], [0.5]], size=(2, 5000))
    report = compare({"arm": np.repeat(["a", "b"], 5000), "n": waits.ravel()})
    expected = scipy.stats.sem(waits, axis=1) / waits.mean(axis=1) ** 2
    assert_allclose(deviations(report), expected, rtol=0.01)


def test_amounts_with_an_exposure_have_the_standard_error_of_a_ratio():
    rng = np.random.default_rng(0)
    days = rng.integers(1, 15, (2, 20_000))
    spent = rng.gamma(days * [[0.2], [2]], 30)
    data = {"arm": np.repeat(["a", "b"], 20_000), "y": spent.ravel(), "n": days.ravel()}
    # A sum of gammas is a gamma, with the variance shape * scale**2.
    expected = 30 * np.sqrt([0.2, 2] / days.sum(axis=1))
    assert_allclose(deviations(compare(data)), expected, rtol=0.03)


@pytest.mark.parametrize(("unit", "kind"), [(100, None), (1e-9, "amount"), (1e9, "amount")])
def test_amounts_do_not_depend_on_their_unit(unit, kind):
    euros = revenue(np.random.default_rng(0))
    report = compare(euros, control="a")
    other = compare(euros.assign(y=unit * euros["y"]), control="a", kind=kind)
    scaled = ["events", "rate", "rate_lower", "rate_upper", "expected_loss"]
    assert_allclose(other.table[scaled] / unit, report.table[scaled], rtol=1e-9)
    assert_frame_equal(other.table.drop(columns=scaled), report.table.drop(columns=scaled))
    assert other.threshold == pytest.approx(unit * report.threshold)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([0] * 30, [0] * 29 + [49.5]),
        ([0] * 29 + [3.5], [0] * 29 + [900.5]),
        ([0] * 29 + [3.5], [0] * 29 + [1e6]),
        ([9.9] * 30, [0, 19.9] * 15),
        ([9.9] * 3, [10.1] * 3),
        ([12.5], [5.5, 9, 20, 14]),
    ],
)
def test_amounts_with_little_to_go_on_have_no_sure_winner(first, second):
    data = {"arm": ["a"] * len(first) + ["b"] * len(second), "y": first + second}
    report = compare(data, control="a")
    assert np.isfinite(report.table.loc["b"]).all()
    assert report.table["prob_best"].max() < 0.9
    assert not report.decided


def test_totals_of_amounts_need_a_dispersion():
    totals = TOTALS | {"y": [1200.5, 1500.25]}
    for data, kind in (totals, None), (totals, "rate"), (TOTALS, "amount"):
        with pytest.raises(ValueError, match=r"a row for each user.*dispersion="):
            compare(data, kind=kind)
    expected = scipy.stats.beta.cdf(0.5, 0.5 + 1200.5 / 40, 0.5 + 1500.25 / 40)
    assert_allclose(compare(totals, dispersion=40).table["prob_best"]["b"], expected)


@pytest.mark.parametrize("kind", ["amount", "rate"])
def test_the_history_has_the_dispersions_of_the_rows_until_then(kind):
    rows = revenue(np.random.default_rng(0)).round()
    rows.loc[rows["day"] == 0, "y"] = 0
    rows.loc[(rows["day"] > 2) & (rows.index % 3 == 0), "arm"] = "late"
    rows.loc[rows["day"].idxmax(), "y"] = 1e9
    history = compare(rows, kind=kind, time="day").history
    assert history.loc[0, "prob_best"].isna().all() == (kind == "amount")
    for day in range(1, 6):
        expected = compare(rows[rows["day"] <= day], kind=kind).table[history.columns]
        assert_frame_equal(history.loc[day].dropna(), expected, rtol=1e-9)


def test_a_saved_report_of_amounts_opens_whole_and_holds_no_rows(tmp_path):
    report = compare(revenue(np.random.default_rng(0)), time="day")
    report.save(path := tmp_path / "report.json")
    loaded = jgamma.load(path)
    assert (loaded.kind, str(loaded)) == ("amount", str(report))
    assert_series_equal(loaded.dispersion, report.dispersion)
    assert len(path.read_text()) < 3000


def test_an_old_report_that_made_no_decision_still_makes_none(tmp_path):
    document = json.loads((FOLDER / "abtest.v2.json").read_text())
    assert jgamma.load(FOLDER / "abtest.v2.json").decided
    document["content"]["withheld"] = True
    (path := tmp_path / "report.json").write_text(json.dumps(document))
    jgamma.load(path).save(path)
    assert not jgamma.load(path).decided
    assert "No decision. The leader" in str(jgamma.load(path))


@pytest.mark.parametrize("shape", [0.5, 0.75, 2])
def test_censored_waits_whose_hazard_changes_are_refused(shape):
    data = churn(30 * np.random.default_rng(0).weibull(shape, 1000))
    with pytest.raises(ValueError, match=r"hazard is not constant.*jgamma\.survival.*dispersion=1"):
        compare(data)
    assert "as given" in compare(data, dispersion=1).assumptions


@pytest.mark.slow
def test_the_regression_that_a_refusal_names_finds_equal_arms_equal():
    data = churn(30 * np.random.default_rng(1).weibull(0.5, 1000))
    assert compare(data, dispersion=1).table["prob_best"].max() > 0.999
    ratio = survival.Model(mu="arm").fit(data, time="n", event="y").time_ratios().iloc[-1]
    assert ratio["lower"] < 1 < ratio["upper"]


def test_a_constant_hazard_is_accepted_in_whole_days_too_and_so_are_rare_counts():
    rng = np.random.default_rng(1)
    for _ in range(20):
        waits, views = rng.exponential(30, 1000), rng.integers(900, 1100, 1000)
        for times in waits, np.ceil(waits):
            assert "waits" in compare(churn(times)).assumptions
        rare = {"arm": ARMS, "y": rng.random(1000) < views / 5e4, "n": views}
        assert "counts" in compare(rare).assumptions


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        revenue,
        lambda rng: {"arm": ARMS[485:515], "y": rng.negative_binomial(0.5, 0.1, 30)},
        lambda rng: {"arm": ARMS[490:510], "y": rng.poisson(20, 20)},
        lambda rng: {"arm": ARMS[400:], "n": rng.lognormal(0, 1.5, 600)},
    ],
)
def test_equal_arms_have_a_sure_winner_one_time_in_twenty(draw):
    rng = np.random.default_rng(0)
    probs = np.array([compare(draw(rng)).table["prob_best"].max() for _ in range(1000)])
    assert 0.03 <= np.mean(probs > 0.975) <= 0.08
