"""Each ordinary index gives the fit of a plain array, and a faulty one names its row."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jgamma import DataWarning, garma
from tests.data.axes import (
    AUTUMN,
    AXES,
    COUNT,
    DAYS,
    HOURS,
    MID_MONTHS,
    MONTHS,
    QUARTERS,
    WEEKDAYS,
    Y,
    series,
)

MODEL = garma.Model((1, 0))
KEPT, BACKWARDS, REPEATED = np.r_[0:10, 19:COUNT], np.r_[:COUNT][::-1], np.r_[:5, 4:COUNT]
YEARS = pd.RangeIndex(1300, 1300 + COUNT)


def assert_fits_as_an_array(y, values=None):
    expected = MODEL.fit(np.asarray(y if values is None else values))
    assert MODEL.fit(y).log_likelihood == expected.log_likelihood


@pytest.mark.parametrize("name", AXES)
@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (KEPT, "gap of 9 steps .* before row 10"),
        (BACKWARDS, "not sorted: it goes back at row 1"),
        (np.r_[5:COUNT, :5], "not sorted: it goes back at row 55"),
        (REPEATED, "repeats a time at row 5"),
    ],
    ids=["gap", "backwards", "cut", "repeat"],
)
def test_a_gap_disorder_or_a_repeat_is_refused(name, rows, cause):
    with pytest.raises(ValueError, match=f"index of y .*{cause}") as caught:
        MODEL.fit(series(AXES[name][0]).iloc[rows])
    assert len(str(caught.value)) < 420


def test_the_remedies_give_the_clean_fit():
    y = series(DAYS[:COUNT])
    assert_fits_as_an_array(y.iloc[KEPT].asfreq("D"), y.where(np.isin(range(COUNT), KEPT)))
    assert_fits_as_an_array(y.iloc[BACKWARDS].sort_index(), y)
    assert_fits_as_an_array(y.iloc[KEPT].reset_index(drop=True))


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
@pytest.mark.parametrize("row", [0, 32, len(DAYS)])
def test_a_label_that_is_no_date_is_named(index, label, row):
    with pytest.raises(ValueError, match=f"has no date or time at row {row}"):
        MODEL.fit(series(index.insert(row, label)))


def test_stamps_may_scatter_a_little_about_their_steps():
    seconds = np.random.default_rng(0).integers(-40, 40, len(HOURS))
    assert_fits_as_an_array(series(HOURS + pd.to_timedelta(seconds, "s")))
    assert_fits_as_an_array(series(MID_MONTHS))
    with pytest.raises(ValueError, match=r"uneven step before row 7 .* usual one is 1 day"):
        MODEL.fit(series(DAYS.delete(7).insert(7, DAYS[7] + pd.Timedelta("12h"))))


def test_a_stale_frequency_hides_no_gap():
    for freq in ("D", "MS"):
        index = pd.date_range("2000", periods=30, freq=freq)
        index.asi8[20:] = pd.date_range("2000", periods=31, freq=freq).asi8[21:]
        assert index.freq == freq
        with pytest.raises(ValueError, match=r"gap of 1 step of 1 (day|month) before row 20"):
            MODEL.fit(series(index))


def test_an_xarray_coordinate_is_checked():
    with pytest.raises(ValueError, match=r"gap of 9 steps .* before row 10"):
        MODEL.fit(xr.DataArray(Y[KEPT], {"time": DAYS[KEPT]}))


def test_stacked_sites_are_refused():
    with pytest.raises(ValueError, match=f"repeats a time at row {len(DAYS)}"):
        MODEL.fit(series(pd.MultiIndex.from_product([["Fulda", "Eder"], DAYS])))


def test_holidays_are_steps_unless_they_are_made_missing():
    y = series(WEEKDAYS).drop(WEEKDAYS[[7, 30]])
    with pytest.warns(DataWarning, match=r"before row 7.*holidays.*asfreq\('B'\)"):
        assert_fits_as_an_array(y)
    assert_fits_as_an_array(y.asfreq("B"), np.insert(y.to_numpy(), [7, 29], np.nan))


@pytest.mark.parametrize("start", ["2021-03-27", AUTUMN[0].date()])
def test_a_clock_change_needs_the_time_zone(start):
    y = series(pd.date_range(start, periods=COUNT, freq="h", tz="Europe/Paris").tz_localize(None))
    with pytest.raises(ValueError, match=r"row 2[67].*clocks changed there, use tz_localize"):
        MODEL.fit(y)
    assert_fits_as_an_array(y.tz_localize("Europe/Paris", ambiguous="infer"))


def test_twelve_days_cannot_be_told_from_twelve_months():
    y = series(pd.Index([f"01/{number:02}/2020" for number in range(1, 13)]))
    with pytest.raises(ValueError, match=r"day or the month comes first.*dayfirst="):
        MODEL.fit(y)
    for dayfirst, after in (True, "2021-01-01"), (False, "2020-01-13"):
        fit = MODEL.fit(y.set_axis(pd.to_datetime(y.index, dayfirst=dayfirst)))
        assert fit.forecast(1).index[0] == pd.Timestamp(after)


def test_a_year_of_two_digits_in_the_wrong_century_is_shown():
    index = pd.date_range("1901-10-31", periods=110, freq="YE-OCT").strftime("%d/%m/%y")
    with pytest.raises(ValueError, match=r"(repeats|read as).*pandas.to_datetime"):
        MODEL.fit(series(index))


@pytest.mark.parametrize(
    "index",
    [
        QUARTERS.to_period().strftime("Q%q %Y"),
        pd.Index([f"{year}/{(year + 1) % 100:02}" for year in range(1920, 1980)]),
        pd.MultiIndex.from_arrays([QUARTERS.year, QUARTERS.quarter]),
        MONTHS.strftime("%YM%m"),
    ],
    ids=lambda index: str(index[0]),
)
def test_dates_that_pandas_cannot_read_are_not_passed_in_silence(index):
    with pytest.warns(DataWarning, match="could not be read as dates"):
        assert_fits_as_an_array(series(index))
    with pytest.raises(ValueError, match="the year goes back at row"):
        MODEL.fit(series(index[::-1]))


@pytest.mark.parametrize("index", [YEARS, YEARS.astype(float), pd.RangeIndex(0, 5 * COUNT, 5)])
@pytest.mark.parametrize(
    ("rows", "cause"), [(KEPT, "gap"), (BACKWARDS, "not sorted"), (REPEATED, "repeats")]
)
def test_numbers_that_may_only_count_rows_get_a_warning(index, rows, cause):
    with pytest.warns(DataWarning, match=f"{cause}.*reset_index"):
        assert_fits_as_an_array(series(index).iloc[rows])


@pytest.mark.parametrize(
    "labels",
    [np.arange(COUNT) % 24, 1990 + np.arange(COUNT) // 12, np.r_[202020:202054, 202101:202127]],
    ids=["hours of the day", "the years of months", "weeks"],
)
def test_numbers_that_cycle_are_fitted_in_the_order_given(labels):
    with pytest.warns(DataWarning, match="how they were taken"):
        assert_fits_as_an_array(series(pd.Index(labels, name="time")))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.random.default_rng(0).permutation(COUNT)),
        pd.Index(np.random.default_rng(0).permutation(900)[:COUNT]),
        pd.RangeIndex(COUNT)[::-1],
        pd.Index(np.arange(100_001, 100_001 + COUNT)),
        pd.Index([f"plot {n}" for n in range(COUNT)]),
        pd.Index([7] * COUNT),
    ],
    ids=range(6),
)
def test_row_numbers_and_names_are_left_alone(index):
    assert_fits_as_an_array(series(index))
