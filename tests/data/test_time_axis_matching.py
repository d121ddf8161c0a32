"""Columns are matched by their labels, whatever the labels' types."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from jgamma import plot
from jgamma._data import Column, DataWarning, as_dates, match_rows, position_of
from tests.data.axes import AXES, DAYS, HOURS, MID_MONTHS, MIDNIGHTS, MONTHS, advice, along, series

YEARS = pd.RangeIndex(1900, 1963)


@pytest.mark.parametrize("name", AXES)
def test_a_longer_covariate_in_another_order_is_aligned(name):
    labels, times = AXES[name]
    for own, other in ((labels, times), (times, labels)):
        y, x = series(own).iloc[4:50], series(other).iloc[::-1]
        if name != "clock hours":  # whose repeated hour only their order tells apart
            assert_array_equal(along(y=y, x=x)[1], y)
        assert_array_equal(along(y=y, x=series(other))[1], y)


@pytest.mark.parametrize(
    ("own", "other"),
    [
        (DAYS, DAYS.to_period()),
        (DAYS + pd.Timedelta("9h"), pd.Index(DAYS.date)),
        (MID_MONTHS, MONTHS.to_period()),
        (MONTHS.strftime("%b %Y"), MONTHS + pd.offsets.MonthEnd()),
        (MIDNIGHTS, MIDNIGHTS.tz_localize(None)),
        (MIDNIGHTS, MIDNIGHTS.tz_convert("UTC")),
        (MIDNIGHTS.tz_convert("UTC"), MIDNIGHTS.strftime("%d/%m/%Y")),
        (YEARS, YEARS.astype(str)),
        (YEARS, pd.date_range("1900", periods=63, freq="YE")),
        (pd.period_range("1900", periods=63, freq="Y"), YEARS),
        (pd.Index(1979 + np.arange(63) / 12), MONTHS.to_period()),
        (pd.Index([f"plot {n}" for n in range(63)]),) * 2,
    ],
)
def test_labels_of_different_types_meet(own, other):
    y = series(own).iloc[2:]
    assert_array_equal(along(y=y, x=series(other).iloc[::-1])[1], y)


@pytest.mark.parametrize(
    ("own", "other"),
    [(DAYS, DAYS), (DAYS, DAYS.strftime("%d/%m/%Y")), (YEARS, YEARS), (YEARS - 1800, YEARS - 1800)],
)
def test_labels_that_disagree_are_never_matched_by_position(own, other):
    y, x = series(own).iloc[:-5], series(other).iloc[5:]
    with pytest.raises(
        ValueError, match=r"lacks 5 of the labels of y, the first at row 0"
    ) as caught:
        along(y=y, x=x)
    shorter, array = advice(caught, y=y, x=x)
    assert_array_equal(along(y=shorter, x=x), [np.arange(6, 59)] * 2)
    assert_array_equal(along(y=y, x=array), [y, x])


def test_a_hole_in_a_covariate_is_filled_by_the_advice():
    y, x = series(DAYS), series(DAYS).drop(DAYS[9])
    with pytest.raises(ValueError, match=r"x and y have different dates.*row 9 .*12-14") as caught:
        along(y=y, x=x)
    assert_array_equal(along(y=y, x=advice(caught, y=y, x=x)[0])[1], y)


def test_a_repeat_in_a_covariate_is_dropped_by_the_advice():
    y, x = series(DAYS), series(DAYS).iloc[np.r_[:10, 9:63]]
    with pytest.raises(ValueError, match="index of x repeats the label 1999-12-14") as caught:
        along(y=y, x=x)
    assert_array_equal(along(y=y, x=advice(caught, x=x)[0])[1], y)


@pytest.mark.parametrize("index", [pd.RangeIndex(63), pd.RangeIndex(1500, 1563)])
def test_row_numbers_beside_dates_are_positions(index):
    assert_array_equal(along(y=series(DAYS), x=series(index))[1], series(index))
    with pytest.raises(ValueError, match="lengths differ"):
        along(y=series(DAYS)[1:], x=series(index))


def test_dated_covariates_are_aligned_beside_an_array():
    _, x, z = along(y=np.ones(63), x=series(DAYS), z=series(DAYS).iloc[::-1])
    assert_array_equal(x, z)


@pytest.mark.parametrize("other", [pd.RangeIndex(63), pd.RangeIndex(200, 263)])
def test_other_row_numbers_are_positions_with_a_warning(other):
    y, x = series(pd.RangeIndex(1, 64)), series(other)
    with pytest.warns(DataWarning, match="matched by position") as caught:
        assert_array_equal(along(y=y, x=x)[1], x)
    assert_array_equal(along(y=y, x=advice(caught, x=x)[0])[1], x)


def test_month_ends_meet_month_starts_with_a_warning():
    y, x = series(MONTHS), series(MONTHS + pd.offsets.MonthEnd())
    with pytest.warns(DataWarning, match="matched by month") as caught:
        assert_array_equal(along(y=y[3:], x=x)[1], y[3:])
    assert_array_equal(along(y=y[3:], x=advice(caught, x=x)[0])[1], y[3:])


def test_daily_rain_is_not_thinned_to_months_in_silence():
    y, x = series(MONTHS[:12]), series(pd.date_range("1979", "1979-12-31"))
    with pytest.warns(DataWarning, match="x has shorter steps than y"):
        along(y=y, x=x)
    assert along(y=y, x=x.resample("MS").sum())[1][0] == 31 * 32 / 2


def test_hours_without_a_zone_are_questioned_beside_hours_with_one():
    y, x = series(HOURS.tz_localize("Asia/Tokyo"))[20:40], series(HOURS)
    with pytest.warns(DataWarning, match="only one of y and x has a time zone"):
        assert_array_equal(along(y=y, x=x)[1], y)
    assert_array_equal(along(y=y, x=x.tz_localize("Asia/Tokyo"))[1], y)


def test_scores_match_several_sites_at_uneven_times():
    y = series(pd.MultiIndex.from_product([["a", "b"], DAYS[[0, 1, 7]]]))
    assert_array_equal(match_rows(Column.read("y", y), Column.read("x", y[::-1]))[1].values, y)


@pytest.mark.parametrize("index", [MIDNIGHTS, DAYS.to_period(), AXES["(year, month)"][0]])
def test_a_hydrograph_finds_the_flows_of_its_days(index):
    prediction = pd.DataFrame(1.0, index[20:30], ["mean", "lower", "upper"])
    flow = series(as_dates(index).strftime("%d/%m/%Y"))[::-1]
    ax = plot.hydrograph(prediction, y=flow, ax=Figure().subplots())
    assert_array_equal(ax.lines[1].get_ydata(), np.arange(21, 31))


@pytest.mark.parametrize(
    ("index", "label", "row"),
    [
        (DAYS, "2000", 27),
        (DAYS.to_period(), pd.Period("2000-01-02"), 28),
        (DAYS.strftime("%d/%m/%Y"), "02/01/2000", 28),
        (DAYS.strftime("%d/%m/%Y"), "2000-01", 27),
        (DAYS.strftime("%Y%m%d").astype(int), 20000102, 28),
        (pd.Index(DAYS.date), DAYS.date[28], 28),
        (AXES["(year, month)"][0], (1980, 2), 13),
        (AXES["yearly periods of 1301"][0], "1310", 9),
        (AXES["days with mixed offsets"][0], "2021-04-01", 31),
        (YEARS, 1910, 10),
    ],
)
def test_a_label_is_found(index, label, row):
    assert position_of("start", label, index) == row


def test_a_start_whose_day_and_month_could_be_swapped_is_refused():
    days = pd.date_range("2020", periods=366)
    with pytest.raises(ValueError, match=r"ambiguous.*'2020-02-01'"):
        position_of("start", "01/02/2020", days)
    starts = ["2020-02-01", "01.02.2020", "13/02/2020", "02/13/2020"]
    assert [position_of("start", start, days) for start in starts] == [31, 31, 43, 43]
