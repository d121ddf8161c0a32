import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import DataWarning, mle
from jgamma._data import Column, SampleColumns, Table, is_categorical, read_count, read_times
from tests.data.remedies import follow

NUMBERS = [1234.5, -2.25, 1_000_000]


def refusal(column, cause):
    with pytest.raises(ValueError, match=cause) as error:
        Column.read("x", column)
    return error.value


@pytest.mark.parametrize(
    ("texts", "cause", "expected"),
    [
        (["1234,5", "-2,25", "1000000"], "row 0.*decimal commas", NUMBERS),
        (["1.234,5", "-2,25", "1.000.000"], "decimal=',', thousands='.'", NUMBERS),
        (["1,234.5", "-2.25", "1,000,000"], "thousands", NUMBERS),
        (["1\u202f234,5", "\u22122,25", "1 000 000"], "decimal commas", NUMBERS),
        (["1'234.5", "-2.25", "1'000'000"], "written with", NUMBERS),
        (["$1,234.50", "-$2.25", "$1,000,000"], "thousands", NUMBERS),
        (["1234,5 €", "-2,25 €", "1000000 €"], "decimal commas", NUMBERS),
        ([1234.5, "-2,25", 1e6], "row 1.*decimal commas", NUMBERS),
        (["12%", "0.5 %"], "'%'", [12, 0.5]),
        (["1.234.567", "12"], "thousands", [1234567, 12]),
        (["1,234", "12"], "if its commas are decimal.*thousands", [1234, 12]),
        (["0,125", "1,250"], "has decimal commas", [0.125, 1.25]),
        (["1.5", "n/a", "-", ""], "'n/a'.* row 1.*missing", [1.5, np.nan, np.nan, np.nan]),
        (["?", "1,5"], "row 0.*missing", [np.nan, 1.5]),
    ],
)
def test_the_advice_for_numbers_held_as_text_gives_the_numbers(texts, cause, expected):
    column = pd.Series(texts)
    assert not is_categorical(column)
    mended = follow(refusal(column, cause), "pandas.to_numeric", column=column)
    assert_array_equal(Column.read("x", mended).values, expected)


def test_the_advice_for_reading_the_file_again_gives_the_numbers():
    file = "x;y\n1.234,5;1\n-2,25;1\n1.000.000;1"
    message = str(refusal(pd.read_csv(io.StringIO(file), sep=";")["x"], "read the file with"))
    options = eval(f"dict({message.split('the file with ')[1].split(', or')[0]})")
    assert pd.read_csv(io.StringIO(file), sep=";", **options)["x"].tolist() == NUMBERS


def test_a_bound_is_not_advised_away_as_missing():
    column = pd.Series(["7", "<5"])
    error = refusal(column, "'<5'.* row 1.*censored or put a number")
    assert "coerce" not in str(error)
    assert follow(error, "pandas.to_", column=column.replace("<5", "2.5")).tolist() == [7, 2.5]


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
    error = refusal(dates, "row 0.*date.*subtract")
    assert follow(error, "(end - start)", end=DATES, start=START).tolist() == [3, 40]


@pytest.mark.parametrize("column", [DURATIONS, DURATIONS.astype(object), DURATIONS.astype(str)])
def test_durations_are_to_be_divided_by_a_unit(column):
    error = refusal(column, "row 0.*divide durations")
    assert follow(error, "pandas.to_timedelta", column=column).tolist() == [3, 40]


def events(column, name="e"):
    times = read_times(Table({"t": [1, 2, 3], name: column}), "t", name, None, None, None)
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
        read_times(Table({"t": times}), "t", None, None, None, None)
    with pytest.warns(DataWarning, match="x is.*9999.*row 3"):
        mle.objective("gamma", times)


def test_a_count_may_be_from_numpy():
    assert [read_count("n", n, 1) for n in (np.int8(3), np.uint64(3), np.array(3))] == [3, 3, 3]
    for wrong in np.True_, np.float64(2.5), np.array([3]):
        with pytest.raises(ValueError, match="whole number"):
            read_count("n", wrong, 1)
