"""Forecasts continue each kind of index, and later data must go on from it."""

import numpy as np
import pandas as pd
import pytest

from jgamma import DataWarning, garma
from jgamma._data import following
from tests.data.axes import AHEAD, AXES, COUNT, DAYS, HOURS, MONTHS, WEEKDAYS, X, Y, series

MODEL = garma.Model((0, 0))


def fit_to(index):
    return MODEL.fit(series(index), series(index, X))


def forecast(fit, index):
    return fit.forecast(covariates=series(index, X))


@pytest.mark.parametrize("name", AXES)
def test_an_index_fits_as_an_array_and_goes_on(name):
    labels, times = AXES[name]
    fit = fit_to(labels[np.arange(COUNT)])  # which has lost any frequency
    assert fit.log_likelihood == MODEL.fit(Y[:COUNT], X[:COUNT]).log_likelihood
    expected = list(times[COUNT:])
    assert list(forecast(fit, labels[COUNT:]).index) == (
        pytest.approx(expected) if times.dtype.kind == "f" else expected
    )
    with pytest.raises((ValueError, DataWarning), match="at row 0, but to go on from the fitted"):
        forecast(fit, labels[COUNT + 1 :])


@pytest.mark.parametrize("freq", ["bh", "SMS", "WOM-2TUE", "2B"])
def test_a_rare_frequency_goes_on(freq):
    index = pd.date_range("2021-01-04 09:00", periods=COUNT + AHEAD, freq=freq)
    assert forecast(fit_to(index[:COUNT]), pd.RangeIndex(AHEAD)).index.equals(index[COUNT:])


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
def test_an_index_that_an_earlier_release_saved_unchecked_goes_on(index, after):
    assert following(index, 2)[0] == after


def test_unnamed_years_that_do_not_follow_get_a_warning():
    with pytest.warns(DataWarning, match="has the label 2005 at row 0.* should be 2000"):
        forecast(fit_to(pd.RangeIndex(1940, 2000)), pd.RangeIndex(2005, 2008))


def test_trading_days_go_on_past_holidays():
    later = WEEKDAYS[[51, 52, 54]]
    with pytest.warns(DataWarning, match="holidays"):
        fit = fit_to(WEEKDAYS[:50].delete(7))
    assert forecast(fit, pd.RangeIndex(AHEAD)).index.equals(WEEKDAYS[50:53])
    with pytest.warns(DataWarning, match="holidays"):
        assert forecast(fit, later).index.equals(later)
    for fitted, rows in (fit, WEEKDAYS[60:]), (fit_to(WEEKDAYS[:50]), WEEKDAYS[51:54]):
        with pytest.raises(ValueError, match="to go on from the fitted series"):
            forecast(fitted, rows)


@pytest.mark.parametrize(
    ("other", "step"), [(HOURS, "1 hour"), (MONTHS, "1 month"), (AXES["weeks"][0], "7 days")]
)
def test_a_series_with_other_steps_is_not_predicted(other, step):
    with pytest.raises(ValueError, match=f"steps of {step}, but .* fitted to steps of 1 day;"):
        fit_to(DAYS).predict(series(other), series(other, X))


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("layout", ["%m/%d/%Y", "%d/%m/%Y"])
def test_the_fitted_dates_settle_whether_the_day_or_the_month_is_first(count, layout):
    days = pd.date_range(end="1983-02-01", periods=COUNT)
    later = pd.date_range("1983-02-02", periods=count + 1)[1:]
    fit = fit_to(days + pd.Timedelta(days=1))
    assert forecast(fit, later.strftime(layout)).index.equals(later)


def test_a_fit_without_dates_leaves_day_and_month_ambiguous():
    with pytest.raises(ValueError, match="day or the month comes first"):
        forecast(fit_to(pd.RangeIndex(COUNT)), MONTHS[:5].strftime("%d/%m/%Y"))
