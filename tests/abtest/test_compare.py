import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from numpy import inf, nan
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from jgamma import DataWarning, abtest, datasets
from jgamma.abtest import Arm

ROWS = pd.DataFrame({"page": list("BABAB"), "clicks": [15, 14, 24, 10, 0], "days": [5, 5, 8, 4, 0]})
SETTINGS = {"arm": "page", "events": "clicks", "exposure": "days", "prior": Arm(1, 1), "level": 0.9}


def compare(data=ROWS, **changes):
    return abtest.compare(data, **SETTINGS | {"control": "B"} | changes)


def test_the_report_holds_the_worked_values_whatever_the_global_precision():
    with jax.enable_x64(False):
        report = compare()
    a, b = report.table.loc["A"], report.table.loc["B"]
    assert (a["events"], a["exposure"], a["rate"]) == (24, 9, 2.5)
    assert_allclose(a[["rate_lower", "rate_upper"]], scipy.stats.gamma(25, scale=0.1).interval(0.9))
    assert_allclose(
        b[["prob_best", "expected_loss"]], [0.7067287821526643, 0.12785511739100025], 1e-13
    )
    assert_allclose(a[["lift_lower", "lift_upper"]], [-0.43346234, 0.31956054], atol=5e-9)
    assert_allclose(a["lift"], scipy.stats.betaprime(25, 40, scale=1.4).median() - 1, rtol=1e-12)
    assert_allclose(a["prob_beats_control"], 1 - 0.7067287821526643, rtol=1e-13)
    assert b[["lift", "prob_beats_control"]].isna().all()
    assert (report.best, report.decided) == ("B", False)


def test_lower_can_be_better_and_units_carry_through():
    report = compare(better="lower", per=7, threshold=0.9)
    assert_allclose(report.table.loc["A", "expected_loss"], 7 * 0.12785511739100025, rtol=1e-13)
    assert_allclose(report.table.loc["A", ["prob_best", "prob_beats_control"]], 0.7067287821526643)
    text = " ".join(str(report).split())
    assert "in clicks per 7 days. Lower is better." in text
    assert "page=A 24 9 17.5 12.2 to 23.6 70.7% 0.895" in text
    assert "change in rate from page=B 90% interval chance it beats page=B page=A -12.9%" in text
    assert "choose page=A. Its expected loss, 0.895 clicks per 7 days, is within" in text


@pytest.mark.parametrize(
    "data",
    [
        ROWS.sample(frac=1, random_state=0),
        ROWS.convert_dtypes(),
        ROWS.astype(object),
        ROWS.astype({"page": pd.CategoricalDtype(list("ABC"))}),
        ROWS.groupby("page", as_index=False).sum(),
        ROWS.to_dict("list"),
        pl.DataFrame(ROWS.to_dict("list")),
        pl.DataFrame(ROWS.to_dict("list")).cast({"page": pl.Categorical}),
    ],
)
def test_data_as_people_hold_it_give_the_same_report(data):
    assert_frame_equal(compare(data).table, compare().table)


def test_censored_waiting_times_do_not_depend_on_their_unit():
    trial = datasets.rossi().astype({"arrest": bool}).eval("years = week / 52")
    weeks = abtest.compare(trial, "fin", "arrest", "week", "lower", control=0, per=52)
    years = abtest.compare(trial, "fin", "arrest", "years", "lower", control=0)
    assert_frame_equal(weeks.table.drop(columns="exposure"), years.table.drop(columns="exposure"))
    time = trial.groupby("fin")["week"].sum()
    expected = scipy.stats.beta.cdf(time[1] / time.sum(), 48.5, 66.5)
    assert_allclose(weeks.table.loc[1, "prob_best"], expected, rtol=1e-12)


def test_a_column_left_out_is_one_for_each_row():
    rows = ROWS[:4]
    assert compare(rows, events=None).table["events"].tolist() == [2, 2]
    assert compare(rows, exposure=None).table["exposure"].tolist() == [2, 2]


@pytest.mark.parametrize("clicks", [[0, 0], [3, 0]])
def test_arms_with_no_events_are_valid(clicks):
    report = compare(
        {"page": ["A", "B"], "clicks": clicks, "days": [9, 9]}, prior=None, kind="rate"
    )
    assert np.isfinite(report.table.loc["A"]).all()
    assert "nan" not in str(report)


def test_overdispersed_counts_get_their_own_dispersion_unless_one_is_given():
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"page": list("AB") * 2000, "days": rng.uniform(0.5, 1.5, 4000)})
    plain = compare(units.assign(clicks=rng.poisson(2 * units["days"])), prior=None)
    # The variance is the mean times 4.
    wide = units.assign(clicks=rng.negative_binomial(2 * units["days"] / 3, 1 / 4))
    for report in compare(wide), compare(wide, dispersion=4):
        widths = [r.table["rate_upper"] - r.table["rate_lower"] for r in (report, plain)]
        assert_allclose(widths[0] / widths[1], 2, rtol=0.05)
    with pytest.warns(abtest.OverdispersionWarning, match=r"of (3\.[7-9]|4\.[0-2]).*Leave out"):
        report = compare(wide, dispersion=1)
    assert report.dispersion.tolist() == [1, 1]
    assert "Warning: The events are overdispersed" in str(report)


@pytest.mark.parametrize(
    ("columns", "changes", "message"),
    [
        ({"clicks": [1, -1, 1, 1, 0]}, {}, r"events column 'clicks' is negative \(-1\) at row 1"),
        ({"clicks": [1, 1, nan, 1, 0]}, {}, "events column 'clicks' is missing or NaN .* row 2"),
        ({"clicks": [inf, 1, 1, 1, 0]}, {}, "events column 'clicks' is infinite"),
        ({"days": [1, 1, -2, 1, 0]}, {}, "exposure column 'days' is negative"),
        ({"days": [1, None, 1, 1, 0]}, {}, "exposure column 'days' is missing"),
        ({"days": [1, 1, 1, inf, 0]}, {}, "exposure column 'days' is infinite"),
        ({"days": list("1111x")}, {}, "'days' is not a number"),
        ({"clicks": 1}, {}, "'days' is zero in a row with events .* row 4"),
        ({"page": "B"}, {}, r"at least two arms, but holds \['B'\]"),
        ({"page": ["A", "B", None, "A", "B"]}, {}, "arm column 'page' is missing at row 2"),
        ({"page": list("BABAC")}, {"prior": None}, "arm 'C' has no exposure"),
        ({}, {"events": "click"}, "events='click' is not a column of data, which has"),
        ({}, {"arm": ROWS["page"]}, "arm must be the name of a column"),
        ({}, {"events": None, "exposure": None}, "name the column of events"),
        ({}, {"control": "C"}, r"control='C' is not among the arms, \['A', 'B'\]"),
        ({}, {"better": "more"}, "better must be one of"),
        ({}, {"level": 95}, "level must be a finite number above 0 and below 1"),
        ({}, {"threshold": nan}, "threshold must be"),
        ({}, {"prior": Arm(0, 1)}, "prior.shape must be"),
    ],
)
def test_bad_input_is_named(columns, changes, message):
    with pytest.raises(ValueError, match=message):
        compare(ROWS.assign(**columns), **changes)


@pytest.mark.parametrize(("effect", "power"), [(0.01, 0.5), (-0.02, 0.8)])
def test_planning_for_a_chance_agrees_with_the_normal_formula(effect, power):
    z = scipy.stats.norm.ppf([0.95, power]).sum()
    expected = z**2 * (2 + effect) / (0.3 * effect**2)
    assert abtest.exposure_needed(0.3, effect, chance=0.95, power=power) == pytest.approx(
        expected, 1e-4
    )


def test_planning_for_a_loss_with_no_effect_agrees_with_the_normal_formula():
    # The loss is the difference's standard deviation, sqrt(2 rate/exposure), over sqrt(2 pi).
    assert abtest.exposure_needed(0.3, 0, loss=1e-4) == pytest.approx(0.3 / np.pi / 1e-8, 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chance": None}, "either loss or chance"),
        ({"loss": 1}, "either loss or chance"),
        ({"chance": 0.4}, "chance must be"),
        ({"effect": 0}, "no exposure reaches this target"),
        ({"effect": -1}, "effect must be"),
    ],
)
def test_planning_names_what_is_wrong(changes, message):
    with pytest.raises(ValueError, match=message):
        abtest.exposure_needed(**{"rate": 1, "effect": 0.1, "chance": 0.9} | changes)


def test_an_arm_far_behind_does_not_force_a_decision():
    data = {"g": list("abc"), "e": [5, 6, 3000], "x": [1000] * 3}
    report = abtest.compare(data, "g", "e", "x", better="lower")
    assert report.threshold == pytest.approx(0.01 * 5.5 / 1000)
    assert not report.decided


def test_a_vague_prior_without_events_is_pointed_out_and_labels_may_be_tuples():
    data = {"g": [("a", 1), ("b", 1)], "e": [0, 12], "x": [30, 30]}
    report = abtest.compare(data, "g", "e", "x", control=("a", 1), prior=abtest.Arm(1e-3, 1e-3))
    assert report.best == ("b", 1)
    assert "Warning: Arm ('a', 1) has no events" in repr(report)


def test_the_arm_may_be_the_index_and_the_control_is_matched_as_it_reads():
    assert_frame_equal(compare(ROWS.groupby("page").sum(), control="B ").table, compare().table)
    with pytest.raises(ValueError, match="only in case or spaces from 'B'"):
        compare(control="b")


def test_events_may_be_words():
    report = compare(ROWS[:4].assign(clicks=["yes", "no", "Yes", "YES"]))
    assert report.table["events"].tolist() == [1, 2]


def test_rates_are_to_be_multiplied_by_the_exposure():
    rows = ROWS[:4].assign(days=[500, 700, 900, 300])
    rates = rows["clicks"] / rows["days"]
    with pytest.raises(ValueError, match=r"not a whole number.*row 0.*multiply"):
        compare(rows.assign(clicks=rates))
    with pytest.raises(ValueError, match=r"not a whole number.*percentage"):
        compare(rows[:2].assign(clicks=100 * rates + 0.5))
    assert_frame_equal(compare(rows.assign(clicks=rates * rows["days"])).table, compare(rows).table)


def test_a_row_of_totals_is_to_be_dropped():
    sums = ROWS.pivot_table(index="page", aggfunc="sum", margins=True)
    with pytest.raises(ValueError, match="'All', at row 2, is the total"):
        compare(sums)
    assert_frame_equal(compare(sums.drop("All")).table, compare().table)
    with pytest.warns(DataWarning, match="'Ensemble', at row 2, looks like a total"):
        compare(10 * sums.rename({"All": "Ensemble"}))
    assert len(compare(sums.assign(days=9)).table) == 3  # an arm that is called All


def test_no_decision_is_made_without_events():
    data = {"page": ["A", "B"], "clicks": [0, 0], "days": [5000, 1]}
    with pytest.raises(ValueError, match="No arm has any events"):
        compare(data, prior=None)
    with pytest.warns(DataWarning, match="No arm has any events"):
        report = compare(data | {"days": [50, 10]}, prior=None)
    assert not report.decided
    assert "Warning: No arm has any events" in str(report)


def test_an_effect_typed_as_a_percentage_gets_a_warning():
    with pytest.warns(DataWarning, match=r"500% more.*effect=0\.05"):
        abtest.exposure_needed(0.3, np.int64(5), chance=0.95)
    with pytest.raises(ValueError, match=r"effect=-0\.2"):
        abtest.exposure_needed(0.3, -20, chance=0.95)
