import numpy as np
import pandas as pd
import pytest

from jgamma._data import Column, following, timeline

DAYS = pd.date_range("2021-03-20", periods=20)
MONTHS = pd.date_range("2020-01-31", periods=20, freq="ME")


def column(index, name="y"):
    return Column.read(name, pd.Series(np.ones(len(index)), index))


@pytest.mark.parametrize(
    ("index", "after"),
    [
        (pd.DatetimeIndex(list(DAYS)), pd.Timestamp("2021-04-09")),
        (pd.DatetimeIndex(list(MONTHS)), pd.Timestamp("2021-09-30")),
        (DAYS.tz_localize("Europe/Berlin"), pd.Timestamp("2021-04-09", tz="Europe/Berlin")),
        (MONTHS.to_period(), pd.Period("2021-09")),
        (pd.Index(DAYS.date), pd.Timestamp("2021-04-09")),
        (DAYS.strftime("%Y-%m-%d"), pd.Timestamp("2021-04-09")),
        (MONTHS.to_period().to_timestamp() + pd.Timedelta(days=14), pd.Timestamp("2021-09-15")),
        (DAYS.strftime("%Y/%m/%d"), pd.Timestamp("2021-04-09")),
        (pd.Index([1990, 1995, 2000]), 2005),
        (pd.Index([2, 0, 1]), 3),
    ],
)
def test_an_index_carries_through_and_goes_on(index, after):
    assert timeline(Column.read("x", np.ones(len(index))), column(index))[0].equals(index)
    assert following(index, 2)[0] == after


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (DAYS[::-1], r"not sorted: it goes back at row 1 .*sort_index"),
        (DAYS.insert(4, DAYS[3]), r"repeats a date at row 4 \(label 2021-03-23.*one row for each"),
        (DAYS.delete(5), r"gap .* before row 5 \(label 2021-03-26.*asfreq"),
        (DAYS.delete(1), "gap .* before row 1"),
        (MONTHS.delete(9), "gap .* before row 9"),
        (MONTHS.to_period().delete(9), "gap .* before row 9"),
        (DAYS.strftime("%Y-%m-%d").delete(5), "gap .* before row 5"),
        (DAYS.insert(2, pd.NaT), "no date at row 2"),
    ],
)
def test_irregular_dates_are_named(index, message):
    with pytest.raises(ValueError, match=f"the date index of y .*{message}"):
        timeline(column(index))


def test_columns_must_agree_on_their_dates():
    with pytest.raises(ValueError, match=r"x and y have different dates: 2021-03-21.* at row 0"):
        timeline(column(DAYS), column(DAYS.shift(1), "x"))
