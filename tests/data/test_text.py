import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jgamma import DataWarning, mle
from jgamma._data import Column, SampleColumns, Table, is_categorical, read_count, read_response

NUMBERS = [1234.5, -2.25, 1_000_000]


def refusal(column, cause):
    with pytest.raises(ValueError, match=cause):
        mle.fit("gamma", column)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["1234,5", "-2,25", "1000000"], "row 0.*decimal commas"),
        (["1,234.5", "-2.25", "1,000,000"], "row 0.*thousands"),
        (["1\u202f234,5", "\u22122,25", "1 000 000"], "decimal commas"),
        (["$1,234.50", "-$2.25"], "signs of units"),
        ([1234.5, "-2,25 €", 1e6], "row 1.*decimal commas"),
        (["12%", "0.5 %"], "signs of units"),
        (["1.234.567", "12"], "thousands"),
        (["1.5", "n/a", "-", ""], "'n/a'.* row 1.*missing.*errors='coerce'"),
        (["7", "<5"], "'<5'.* row 1.*censored or put a number"),
    ],
)
def test_numbers_in_another_notation_are_refused_with_their_cause(texts, cause):
    column = pd.Series(texts)
    assert not is_categorical(column)
    refusal(column, cause)


def test_the_remedy_for_separators_gives_the_numbers():
    file = "x;y\n1.234,5;1\n-2,25;1\n1.000.000;1"
    refusal(
        pd.read_csv(io.StringIO(file), sep=";")["x"], "read the file with decimal= or thousands="
    )
    column = pd.read_csv(io.StringIO(file), sep=";", decimal=",", thousands=".")["x"]
    assert Column.read("x", column).values.tolist() == NUMBERS


START = pd.Timestamp("2020-01-01")
DURATIONS = pd.Series(pd.to_timedelta([3, 40], unit="D"))
DATES = START + DURATIONS


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.to_numpy("datetime64[ns]"),
        DATES.dt.tz_localize("Europe/Paris"),
        DATES.dt.date,
        DATES.dt.to_period("D"),
        DATES.dt.strftime("%Y-%m-%d"),
        DATES.dt.strftime("%d.%m.%Y"),
        DATES.dt.strftime("%d-%b-%y"),
        pl.Series([datetime.date(2020, 1, 4)]),
    ],
)
def test_dates_are_to_be_subtracted(dates):
    refusal(dates, "row 0.*date.*subtract")


@pytest.mark.parametrize("column", [DURATIONS, DURATIONS.astype(object), DURATIONS.astype(str)])
def test_durations_are_to_be_divided_by_a_unit(column):
    refusal(column, "row 0.*divide durations")


def events(column, name="e"):
    times = read_response(Table({"t": [1, 2, 3], name: column}), "t", name, None, None, None)
    return np.isfinite(times.upper).tolist()


@pytest.mark.parametrize(
    "flags",
    [
        ["yes", "no", "Yes "],
        ["Y", "N", "y"],
        np.array(["TRUE", "false", "T"]),
        [True, "no", "1"],
        pd.Series(["yes", "no", "yes"], dtype="category"),
        pl.Series(["yes", "no", "yes"]),
    ],
)
def test_flags_may_be_words(flags):
    assert events(flags) == [True, False, True]
    assert_allclose(
        SampleColumns.read([1, 2, 3], flags).times("positive", False).upper, [np.inf, 2, np.inf]
    )


def test_words_of_unknown_sense_are_to_be_compared():
    column = pd.Series(["dead", "alive", "dead"])
    with pytest.raises(ValueError, match=r"'dead' at row 0.*an event.*column == 'dead' if"):
        events(column)
    assert events(column == "dead") == [True, False, True]


@pytest.mark.parametrize("gap", [None, "", "n/a"])
def test_a_gap_among_flags_is_placed(gap):
    with pytest.raises(ValueError, match=r"row 1.*(missing|fill in)|missing.*row 1"):
        events(["yes", gap, "no"])


def test_an_event_column_named_for_censoring_is_questioned():
    with pytest.warns(DataWarning, match="name says the opposite"):
        assert events(["yes", "no", "no"], "Censored") == [True, False, False]


def test_codes_are_questioned_in_times_and_samples():
    times = [3, 5, 8, 9999]
    with pytest.warns(DataWarning, match="time column 't'.*9999.*row 3"):
        read_response(Table({"t": times}), "t", None, None, None, None)
    with pytest.warns(DataWarning, match="x is.*9999.*row 3"):
        mle.objective("gamma", times)


def test_a_count_may_be_from_numpy():
    assert [read_count("n", n, 1) for n in (np.int8(3), np.uint64(3), np.array(3))] == [3, 3, 3]
    for wrong in np.True_, np.float64(2.5), np.array([3]):
        with pytest.raises(ValueError, match="whole number"):
            read_count("n", wrong, 1)
