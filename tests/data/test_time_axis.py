"""Each kind of axis is checked, and the advice for each fault gives the clean series."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from jgamma._data import Column, DataWarning, as_dates, following, timeline
from tests.data.axes import AXES, COUNT, DAYS, HOURS, MONTHS, WEEKDAYS, advice, along, series

KEPT = np.r_[0:10, 19:COUNT]
YEARS = pd.RangeIndex(1300, 1300 + COUNT)


def with_gap(y):
    return np.where(np.isin(np.arange(len(y)), KEPT), y, np.nan)


@pytest.fixture(params=AXES)
def y(request):
    return series(AXES[request.param][0][:COUNT])


def test_an_even_axis_carries_through(y):
    index, (_, column) = timeline(Column.read("x", np.ones(COUNT)), Column.read("y", y))
    assert index.equals(y.index)
    assert_array_equal(column.values, y)


def test_a_gap_is_filled_by_the_advice(y):
    with pytest.raises(ValueError, match=r"index of y has a gap of 9 .* before row 10") as caught:
        along(y=y.iloc[KEPT])
    (mended,) = advice(caught, y=y.iloc[KEPT])
    assert_array_equal(along(y=mended)[0], with_gap(y))


@pytest.mark.parametrize("rows", [np.r_[:COUNT][::-1], np.r_[5:COUNT, :5]], ids=["back", "cut"])
def test_disorder_is_sorted_by_the_advice(y, rows):
    with pytest.raises(ValueError, match="not sorted: it goes back at row") as caught:
        along(y=y.iloc[rows])
    mended = advice(caught, y=y.iloc[rows])[0]
    assert_array_equal(along(y=mended)[0], y)


def test_a_repeat_is_dropped_by_the_advice(y):
    repeated = y.iloc[np.r_[:5, 4:COUNT]]
    with pytest.raises(ValueError, match=r"repeats a (date|time) at row 5") as caught:
        along(y=repeated)
    (mended,) = advice(caught, y=repeated)
    assert_array_equal(along(y=mended)[0], y)


@pytest.mark.parametrize(
    ("index", "label"),
    [
        (DAYS, pd.NaT),
        (DAYS.strftime("%d/%m/%Y"), "Total"),
        (DAYS.strftime("%d/%m/%Y"), "31/02/2000"),
        (DAYS.strftime("%Y-%m-%d"), None),
        (pd.Index(DAYS.date), "mean"),
        (DAYS.strftime("%Y%m%d").astype(int), 99999999),
    ],
)
@pytest.mark.parametrize("rows", [[2], [len(DAYS)], [2, 9, 30]])
def test_labels_that_are_no_dates_are_named(index, label, rows):
    values = series(index).to_numpy()
    for row in rows:
        index, values = index.insert(row, label), np.insert(values, row, 0)
    y = pd.Series(values, index)
    with pytest.raises(ValueError, match=f"has no date at row {rows[0]}") as caught:
        along(y=y)
    assert_array_equal(along(y=advice(caught, y=y)[0])[0], series(DAYS))


@pytest.mark.parametrize(
    ("index", "unit", "reach"),
    [
        (HOURS, "s", 40),
        (DAYS + pd.Timedelta("12h"), "h", 5),
        (MONTHS + pd.Timedelta("14D"), "D", 12),
    ],
)
def test_scattered_stamps_are_evened_by_the_advice(index, unit, reach):
    y = series(index + pd.to_timedelta(np.random.default_rng(0).integers(-reach, reach, 63), unit))
    with pytest.raises(ValueError, match="uneven step before row") as caught:
        along(y=y)
    assert_array_equal(along(y=advice(caught, y=y)[0])[0], y)


def test_one_stray_stamp_is_not_taken_for_the_step():
    y = series(DAYS.delete(7).insert(7, DAYS[7] + pd.Timedelta("1h")))
    with pytest.raises(ValueError, match="uneven step before row 7") as caught:
        along(y=y)
    assert_array_equal(along(y=advice(caught, y=y)[0])[0], y)


def test_thirds_of_months_count_as_equal_steps_by_the_advice():
    y = series(MONTHS.repeat(3) + pd.to_timedelta([0, 10, 20] * len(MONTHS), "D"))
    with pytest.raises(ValueError, match="uneven step before row 3") as caught:
        along(y=y)
    assert_array_equal(along(y=advice(caught, y=y)[1])[0], y)


def test_uneven_periods_are_filled_by_the_advice():
    y = series(AXES["yearly periods of 1301"][0][[0, 2, 4, 7]])
    with pytest.raises(ValueError, match="uneven step before row 3") as caught:
        along(y=y)
    filled = along(y=advice(caught, y=y)[0])[0]
    assert_array_equal(filled, [1, np.nan, 2, np.nan, 3, np.nan, np.nan, 4])


def test_uneven_numbers_are_evened_by_the_advice():
    y = series(pd.Index([0, 10, 20, 33, 40, 50, 60], name="time"))
    with pytest.raises(ValueError, match="uneven step before row 3") as caught:
        along(y=y)
    assert_array_equal(along(y=advice(caught, y=y)[0])[0], y)


def test_labels_coarser_than_the_steps_lose_no_rows_by_the_advice():
    y = series(HOURS[:48].normalize())
    with pytest.raises(ValueError, match="most labels have several rows") as caught:
        along(y=y)
    hourly, daily = advice(caught, y=y)
    assert_array_equal(along(y=hourly)[0], y)
    assert_array_equal(along(y=daily)[0], [12.5, 36.5])


def test_stacked_sites_are_parted_by_the_advice():
    y = series(pd.MultiIndex.from_product([["Fulda", "Eder"], DAYS]))
    with pytest.raises(ValueError, match=f"repeats a date at row {len(DAYS)}") as caught:
        along(y=y)
    assert_array_equal(along(y=advice(caught, y=y)[0])[0], series(DAYS))


def test_a_stale_frequency_hides_no_gap():
    for freq in ("D", "MS"):
        index = pd.date_range("2000", periods=30, freq=freq)
        index.asi8[20:] = pd.date_range("2000", periods=31, freq=freq).asi8[21:]
        assert index.freq == freq
        with pytest.raises(ValueError, match=r"gap of 1 \w+ before row 20"):
            along(y=series(index))


def test_an_xarray_coordinate_is_checked():
    y = xr.DataArray(np.ones(len(KEPT)), {"time": DAYS[KEPT]})
    with pytest.raises(ValueError, match="gap of 9 steps before row 10"):
        along(y=y)


def test_holidays_are_steps_unless_the_advice_makes_them_missing():
    y = series(WEEKDAYS.delete([7, 30]))
    with pytest.warns(DataWarning, match="2 left out, the first before row 7.*holidays") as caught:
        assert_array_equal(along(y=y)[0], y)
    (filled,) = along(y=advice(caught, y=y)[0])
    assert_array_equal(filled, np.insert(y.to_numpy(), [7, 29], np.nan))


def test_a_skipped_hour_in_spring_may_be_a_clock_change_or_a_gap():
    y = series(pd.date_range("2021-03-13", periods=60, freq="h", tz="US/Eastern").tz_localize(None))
    with pytest.warns(DataWarning, match="skips an hour before row 26.*clock change") as caught:
        along(y=y)
    zoned, filled = advice(caught, y=y)
    assert_array_equal(along(y=zoned)[0], y)
    assert_array_equal(along(y=filled)[0], np.insert(y.to_numpy(), 26, np.nan))


def test_twelve_days_or_twelve_months_are_told_apart_by_the_advice():
    y = series(pd.Index([f"01/{number:02}/2020" for number in range(1, 13)]))
    with pytest.raises(ValueError, match="day or the month comes first") as caught:
        along(y=y)
    months, days = advice(caught, y=y)
    assert following(months.index, 1)[0] == pd.Timestamp("2021-01-01")
    assert following(days.index, 1)[0] == pd.Timestamp("2020-01-13")


def test_dates_that_cannot_be_read_are_not_passed_in_silence():
    y = series(pd.Index(["janvier 1979", "février 1979", "avril 1979", "mai 1979", "juin 1979"]))
    with pytest.warns(DataWarning, match="could not be read as dates") as caught:
        along(y=y)
    assert_array_equal(along(y=advice(caught, y=y)[0])[0], y)


@pytest.mark.parametrize("index", [YEARS, YEARS.astype(float), pd.RangeIndex(0, 5 * COUNT, 5)])
@pytest.mark.parametrize(
    ("rows", "problem"),
    [(KEPT, "gap"), (np.r_[:COUNT][::-1], "not sorted"), (np.r_[:5, 4:COUNT], "repeats")],
)
def test_numbers_that_may_be_times_are_only_questioned(index, rows, problem):
    whole = series(index)
    y = whole.iloc[rows]
    with pytest.warns(DataWarning, match=problem) as caught:
        assert_array_equal(along(y=y)[0], y)
    as_times, as_rows = advice(caught, y=y)
    assert_array_equal(along(y=as_times)[0], with_gap(whole) if problem == "gap" else whole)
    assert_array_equal(along(y=as_rows)[0], y)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.random.default_rng(0).permutation(2000)),
        pd.Index(np.random.default_rng(0).permutation(900)[:200]),
        pd.RangeIndex(COUNT)[::-1],
        pd.Index(np.arange(100_001, 100_400)),
        pd.Index(list("gamma")),
        pd.Index([7, 7, 7]),
        pd.MultiIndex.from_product([range(1990, 1995), ["wet", "dry"]]),
    ],
)
def test_row_numbers_and_names_are_left_alone(index):
    assert_array_equal(along(y=series(index))[0], series(index))
    assert as_dates(index) is None
