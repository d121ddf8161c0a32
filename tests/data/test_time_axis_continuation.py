"""Forecasts continue each kind of axis, and later data must go on from it."""

import re

import numpy as np
import pandas as pd
import pytest

from jgamma._data import (
    Column,
    DataWarning,
    check_follows,
    check_same_step,
    following,
    position_of,
    starts_after,
    step_in_days,
    timeline,
)
from tests.data.axes import AHEAD, AXES, COUNT, DAYS, HOURS, MONTHS, WEEKDAYS, advice, series


@pytest.mark.parametrize("name", AXES)
def test_an_axis_goes_on(name):
    labels, times = AXES[name]
    fitted = labels[np.arange(COUNT)]  # which has lost any frequency
    expected = list(times[COUNT:])
    assert list(following(fitted, AHEAD)) == (
        pytest.approx(expected) if times.dtype.kind == "f" else expected
    )
    assert starts_after(fitted, labels[COUNT:])
    assert not starts_after(fitted, labels[COUNT + 1 :])
    check_follows(fitted, labels[COUNT:], "x")
    check_follows(fitted, pd.RangeIndex(AHEAD), "x")
    check_same_step(fitted, labels[COUNT:], "x")


@pytest.mark.parametrize("freq", ["bh", "SMS", "WOM-2TUE", "2B"])
def test_a_rare_frequency_goes_on(freq):
    index = pd.date_range("2021-01-04 09:00", periods=41, freq=freq)
    assert following(index[:40], 1)[0] == index[40]
    if freq != "2B":
        assert following(pd.DatetimeIndex(list(index[:40])), 1)[0] == index[40]


@pytest.mark.parametrize(
    ("index", "after"),
    [
        (pd.Index([1990, 1995, 2000]), 2005),
        (pd.Index([1990, 1991, 1992, 1995]), 1996),
        (pd.Index([2, 0, 1]), 3),
        (pd.Index(list("abc")), 3),
        (pd.Index([None, np.inf, (1, 2)]), 3),
        (pd.Index([np.nan, np.nan]), 2),
        (pd.DatetimeIndex([None, None]), 2),
        (DAYS[:1], DAYS[1]),
        (MONTHS[:13].map(lambda t: t + pd.DateOffset(day=30)), pd.Timestamp("1980-02-29")),
        (MONTHS[:2].to_period()[[1]], pd.Period("1979-03")),
        (DAYS[:9].strftime("%d/%m/%Y")[::-1], DAYS[9]),
        (DAYS[[0, 1, 1, 2, 3, 7]].insert(2, pd.NaT), DAYS[8]),
    ],
)
def test_any_index_of_a_saved_fit_goes_on(index, after):
    assert following(index, 2)[0] == after


@pytest.mark.parametrize("name", ["days", "days as %d/%m/%Y", "middles of months", "named years"])
def test_rows_that_do_not_follow_are_refused(name):
    labels = AXES[name][0]
    with pytest.raises(ValueError, match="at row 0, but to go on from the fitted series"):
        check_follows(labels[:40], labels[41:], "x")


def test_unnamed_years_that_do_not_follow_are_questioned():
    with pytest.warns(DataWarning, match="has the label 2005 at row 0.* should be 2000"):
        check_follows(pd.RangeIndex(1900, 2000), pd.RangeIndex(2005, 2010), "x")


def test_trading_days_go_on_past_holidays():
    fitted, later = WEEKDAYS[:40].delete(7), WEEKDAYS[41:50].delete(3)
    assert list(following(fitted, 2)) == list(WEEKDAYS[40:42])
    assert starts_after(fitted, later)
    assert following(fitted, len(later), later).equals(later)
    assert not starts_after(fitted, WEEKDAYS[55:])
    assert not starts_after(WEEKDAYS[:40], later)
    check_same_step(fitted, WEEKDAYS[4:6], "x")


def test_shorter_steps_are_resampled_by_the_advice():
    x = series(HOURS.strftime("%d.%m.%Y %H:%M"))
    with pytest.raises(ValueError, match=r"steps of 0 days 01:00.* steps of 1 days") as caught:
        check_same_step(DAYS, x.index, "x")
    (daily,) = advice(caught, x=x)
    check_same_step(DAYS, daily.index, "x")
    assert daily.tolist() == [12.5, 36.5, 56]


@pytest.mark.parametrize(
    ("name", "days"),
    [("quarter hours", 1 / 96), ("19991205", 1), ("months as %b %Y", 31), ("named years", 365.25)],
)
def test_the_step_is_told_in_days(name, days):
    assert step_in_days(AXES[name][0]) == pytest.approx(days)
    assert step_in_days(pd.RangeIndex(1500, 1600)) is None


@pytest.mark.parametrize("name", ["days", "days as %Y-%m-%d", "month starts", "named years"])
def test_the_rows_that_the_advice_names_go_on(name):
    labels = AXES[name][0]
    x = series(labels)[35:]
    with pytest.raises(ValueError, match="give the rows from") as caught:
        check_follows(labels[:40], x.index, "x")
    start = re.search("give the rows from (.+) on", str(caught.value))[1]
    x = x.iloc[position_of("start", int(start) if start.isdigit() else start, x.index) :]
    check_follows(labels[:40], x.index, "x")
    assert x.tolist() == list(range(41, len(labels) + 1))


def test_data_at_the_steps_that_the_advice_names_are_taken():
    with pytest.raises(ValueError, match="give data at those steps") as caught:
        check_same_step(HOURS, DAYS, "x")
    step = re.search("fitted to steps of (.+?);", str(caught.value))[1]
    check_same_step(HOURS, pd.date_range(DAYS[0], DAYS[-1], freq=pd.Timedelta(step)), "x")


YEAR_1982 = pd.date_range("1982", "1982-12-31")


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("layout", ["%m/%d/%Y", "%d/%m/%Y"])
@pytest.mark.parametrize("fitted_layout", ["same", "%Y-%m-%d", None])
def test_a_fitted_index_settles_day_and_month(count, layout, fitted_layout):
    like = YEAR_1982
    if fitted_layout:
        like = like.strftime(layout if fitted_layout == "same" else fitted_layout)
    x = series(pd.date_range("1983", periods=count).strftime(layout))
    assert timeline(Column.read("x", x), like=like)[0].equals(x.index)


@pytest.mark.parametrize("like", [DAYS[:32], DAYS[:32].strftime("%m/%d/%Y")])
def test_a_fitted_index_settles_a_single_date(like):
    timeline(Column.read("x", series(pd.Index(["01/06/2000"]))), like=like)


@pytest.mark.parametrize("like", [pd.RangeIndex(9), YEAR_1982.strftime("%d/%m/%Y")])
def test_a_fitted_index_that_settles_nothing_leaves_the_dates_ambiguous(like):
    x = series(pd.date_range("1983", periods=5).strftime("%m/%d/%Y"))
    with pytest.raises(ValueError, match="day or the month comes first"):
        timeline(Column.read("x", x), like=like)
