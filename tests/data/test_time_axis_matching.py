"""A series and its covariates are matched by their labels, whatever the labels' types."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from jgamma import DataWarning, dkr, garma, plot
from jgamma._data import position_of
from tests.data.axes import AXES, DAYS, HOURS, MID_MONTHS, MIDNIGHTS, MONTHS, X, Y, series

MODEL = garma.Model((0, 0))
YEARS = pd.RangeIndex(1900, 1963)


def assert_matched(own, other, rows=slice(4, 50), other_rows=slice(None, None, -1)):
    fit = MODEL.fit(series(own).iloc[rows], series(other, X).iloc[other_rows])
    assert fit.log_likelihood == MODEL.fit(Y[rows], X[rows]).log_likelihood


@pytest.mark.parametrize("name", AXES)
def test_a_longer_covariate_in_another_order_is_aligned(name):
    labels, times = AXES[name]
    assert_matched(labels, times)
    assert_matched(times, labels)


@pytest.mark.parametrize(
    ("own", "other"),
    [
        (DAYS, DAYS.to_period()),
        (DAYS + pd.Timedelta("9h"), DAYS.to_period()),
        (MID_MONTHS, MONTHS.to_period()),
        (MIDNIGHTS, MIDNIGHTS.tz_localize(None)),
        (MIDNIGHTS, MIDNIGHTS.tz_convert("UTC")),
        (YEARS, YEARS.astype(str)),
        (YEARS, pd.date_range("1900", periods=63, freq="YE")),
        (pd.period_range("1900", periods=63, freq="Y"), YEARS),
        (pd.Index(1979 + np.arange(63) / 12, name="time"), MONTHS.to_period()),
        (pd.Index([f"plot {n}" for n in range(63)]),) * 2,
    ],
)
def test_labels_of_different_types_meet(own, other):
    assert_matched(own, other)


@pytest.mark.parametrize(
    ("own", "other", "cause"),
    [
        (MONTHS, MONTHS + pd.offsets.MonthEnd(), "matched by month"),
        (DAYS + pd.Timedelta("9h"), pd.Index(DAYS.date), "matched by day"),
        (HOURS.tz_localize("Asia/Tokyo"), HOURS, "only one of covariates and y has a time zone"),
    ],
)
def test_times_that_nearly_agree_are_matched_with_a_warning(own, other, cause):
    with pytest.warns(DataWarning, match=cause):
        assert_matched(own, other)


@pytest.mark.parametrize(
    ("own", "other"),
    [(DAYS, DAYS), (DAYS, DAYS.strftime("%d/%m/%Y")), (YEARS, YEARS), (YEARS - 1800, YEARS - 1800)],
)
def test_labels_that_disagree_are_never_matched_by_position(own, other):
    y, x = series(own).iloc[:-5], series(other, X).iloc[5:]
    with pytest.raises(ValueError, match="lacks 5 of the labels of y, the first at row 0"):
        MODEL.fit(y, x)
    assert_matched(own, other, slice(5, -5), slice(5, None))


@pytest.mark.parametrize(
    ("own", "other", "cause"),
    [
        (DAYS, DAYS.delete(9), r"different dates.*row 9 .*12-14"),
        (DAYS, DAYS[np.r_[:10, 9:63]], "repeats the label 1999-12-14"),
        (MIDNIGHTS.tz_convert("UTC"), MIDNIGHTS.tz_localize(None), "different dates"),
        (DAYS[1:], pd.RangeIndex(63), "lengths differ"),
    ],
)
def test_a_covariate_that_cannot_be_matched_is_refused(own, other, cause):
    with pytest.raises(ValueError, match=cause):
        MODEL.fit(series(own), series(other, X))


@pytest.mark.parametrize("index", [pd.RangeIndex(63), pd.RangeIndex(1500, 1563)])
def test_row_numbers_beside_dates_are_positions(index):
    assert_matched(DAYS, index, slice(None), slice(None))


@pytest.mark.parametrize("other", [pd.RangeIndex(63), pd.RangeIndex(200, 263)])
def test_other_row_numbers_are_positions_with_a_warning(other):
    with pytest.warns(DataWarning, match="matched by position"):
        assert_matched(pd.RangeIndex(1, 64), other, slice(None), slice(None))


def test_dated_covariates_are_aligned_beside_an_array():
    rain, heat = series(DAYS, X), series(DAYS, X**2)
    expected = MODEL.fit(Y, np.c_[rain, heat]).log_likelihood
    assert MODEL.fit(Y, {"rain": rain, "heat": heat[::-1]}).log_likelihood == expected


def test_daily_rain_is_not_thinned_to_months_in_silence():
    with pytest.warns(DataWarning, match="covariates has shorter steps than y"):
        MODEL.fit(series(MONTHS), series(pd.date_range("1979", "1984-12-31"), X))


def test_scores_match_several_sites_at_uneven_times():
    y = series(pd.MultiIndex.from_product([["a", "b"], DAYS[[0, 1, 7]]]))
    assert dkr.nse(y, y[::-1]) == 1


@pytest.mark.parametrize("name", ["local midnights", "weekly periods", "(year, month)"])
def test_a_hydrograph_finds_the_flows_of_its_days(name):
    index, times = AXES[name]
    prediction = pd.DataFrame(1.0, index[20:30], ["mean", "lower", "upper"])
    dates = times.start_time if isinstance(times, pd.PeriodIndex) else times
    flow = series(dates.strftime("%d/%m/%Y"))[::-1]
    ax = plot.hydrograph(prediction, y=flow, ax=Figure().subplots())
    assert_array_equal(ax.lines[1].get_ydata(), Y[20:30])


@pytest.mark.parametrize(
    ("index", "label", "row"),
    [
        (DAYS, "2000", 27),
        (DAYS, "01.02.2000", 58),
        (DAYS, "13/01/2000", 39),
        (DAYS, "01/13/2000", 39),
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
def test_the_start_of_a_prediction_is_found(index, label, row):
    assert position_of("start", label, index) == row


def test_a_start_whose_day_and_month_could_be_swapped_is_refused():
    with pytest.raises(ValueError, match=r"ambiguous.*'2000-02-01'"):
        position_of("start", "01/02/2000", DAYS)
