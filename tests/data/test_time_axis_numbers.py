"""Numbers that count down, cycle or are shared by rows get no advice that harms the series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jgamma._data import DataWarning, check_follows, step_in_days
from tests.data.axes import advice, along, series

DAYS = pd.date_range("2019-10-01", periods=800)
ISO = pd.date_range("2019-10-07", periods=130, freq="W-MON").isocalendar().astype(int)
ROWS = np.arange(240)
AGO = ["years_BP", "yr_bp", "YearsAgo", "year BC", "age", "ka"]
CYCLES = {
    "YYYYWW": 100 * ISO.year + ISO.week,
    "YYYYQ": 10 * (1950 + ROWS // 4) + ROWS % 4 + 1,
    "YYYYDDD": 1000 * DAYS.year + DAYS.day_of_year,
    "day of the year": DAYS.day_of_year,
    "one winter": DAYS.day_of_year[:200],
    "day of the month": DAYS.day,
    "week": ISO.week,
    "weekday": DAYS.day_of_week,
    "hour": ROWS % 24,
    "every third hour": 3 * ROWS % 24,
    "month": ROWS % 12 + 1,
}


def labelled(labels, name=None):
    return series(pd.Index(np.asarray(labels), name=name))


def complaint(y):
    """The error if the labels are times for certain, and otherwise the warning."""
    with pytest.raises((ValueError, DataWarning)) as caught:
        along(y=y)
    return caught


def assert_mended(y, problem, clean):
    caught = complaint(y)
    caught.match(problem)
    assert_array_equal(along(y=advice(caught, y=y)[0])[0], clean)


@pytest.mark.parametrize("name", AGO)
@pytest.mark.parametrize("step", [10, 0.25])
def test_time_before_the_present_counts_down(name, step):
    y = labelled(ROWS[::-1] * step, name)
    assert_array_equal(along(y=y)[0], y)
    assert_mended(y.iloc[np.delete(ROWS, 9)], "gap of 1", y.where(ROWS != 9))
    assert_mended(y.iloc[np.roll(ROWS, 5)], "not sorted", y)


def test_years_ago_that_rise_are_questioned_and_ages_are_not():
    y = labelled(ROWS[::-1] * 10, "years_BP")
    with pytest.warns(DataWarning, match="counts down") as caught:
        along(y=y.iloc[::-1])
    assert_array_equal(along(y=advice(caught, y=y.iloc[::-1])[0])[0], y)
    along(y=labelled(ROWS + 20, "age"))


@pytest.mark.parametrize("name", ["year", "depth"])
def test_falling_numbers_may_be_kept_in_their_order(name):
    y = labelled(ROWS[::-1] * 10, name)
    assert_array_equal(along(y=advice(complaint(y), y=y)[1])[0], y)


@pytest.mark.parametrize(
    "labels",
    [
        1990 + ROWS // 12,
        1990 + ROWS[5:-3] // 12,
        DAYS.year,
        DAYS.month,
        100 * DAYS.year + DAYS.month,
        6 + ROWS % 3,
        np.r_[:100, :70],
        DAYS.day[DAYS.day_of_week < 5],
    ],
)
@pytest.mark.parametrize("name", ["year", "time"])
def test_labels_that_hide_the_step_run_with_harmless_advice(labels, name):
    y = labelled(labels, name)
    with pytest.warns(DataWarning, match="taken as consecutive steps") as caught:
        assert_array_equal(along(y=y)[0], y)
    assert_array_equal(along(y=advice(caught, y=y)[0])[0], y)


def test_months_labelled_by_year_have_no_yearly_step_but_show_a_missing_year():
    y = labelled(1990 + ROWS // 12, "year")
    assert step_in_days(y.index) is None
    with pytest.raises(ValueError, match=r"gap before row 24 .* full dates"):
        along(y=y.drop(1992))
    dated = y.set_axis(pd.date_range("1990", periods=240, freq="MS"))[y.index != 1992]
    assert_array_equal(along(y=dated.asfreq("MS"))[0], y.where(y.index != 1992))


@pytest.mark.parametrize("kind", CYCLES)
@pytest.mark.parametrize("name", [None, "week", "time"])
def test_a_cycle_runs_and_its_gap_is_filled_by_the_advice(kind, name):
    y = labelled(CYCLES[kind], name)
    if (kind, name) == ("one winter", "time"):
        assert_mended(y, "starts again", y)
    else:
        assert_array_equal(along(y=y)[0], y)
    rows = np.arange(len(y))
    is_kept = ~np.isin(rows, [5, 6, 49])
    assert_mended(y[is_kept], "gap before row 5", y.where(is_kept))


def test_a_repeat_in_a_cycle_is_dropped_alone():
    y = labelled(ROWS % 24, "hour")
    assert_mended(y.iloc[np.r_[:30, 29:240]], "repeats a time at row 30", y)


def test_a_gap_of_unknown_length_is_not_filled_by_a_guess():
    y = labelled(DAYS.day).iloc[np.r_[:26, 33:200]]
    with pytest.warns(DataWarning, match=r"gap before row 26 .* full dates"):
        along(y=y)


def test_weeks_are_not_taken_for_months_or_continued_past_a_year():
    along(y=labelled(range(202001, 202014)))
    weeks = labelled(CYCLES["YYYYWW"], "year_week").index
    check_follows(weeks[:12], weeks[12:], "x")
