"""Telling whether a covariate holds categories or numbers, by one rule for every model."""

import datetime
from typing import Any

import pandas as pd

from jgamma._data.columns import place
from jgamma._data.labels import is_categorical, read_categories
from jgamma._data.text import FEW_LEVELS, Census, explain, is_date, is_number, is_plain
from jgamma._data.warning import warn_of_data
from jgamma._io import limits
from jgamma._wording import brief

# Text with this many different numbers in it is surely a column of numbers that was misread.
_MANY_NUMBERS = 20
# A small table of counts may have a row for each category.
_MANY_LEVELS = 100


def read_levels(
    called: str, series: pd.Series, if_categories: str | None, as_levels: bool = False
) -> pd.Categorical | None:
    """The column as categories, or None if it is to be read as numbers.

    Text is categories, even if it spells numbers. Given `if_categories`, the way to ask for them,
    it is questioned if it looks like measurements or dates. With `as_levels` they were asked for.
    """
    if not _holds_labels(series, as_levels):
        return None
    if if_categories is not None and not isinstance(series.dtype, pd.CategoricalDtype):
        _question_text(called, series, f"or {if_categories} if they are categories")
    return read_categories(called, series, allow_blank=True)


def check_levels(called: str, levels: int, rows: int) -> None:
    """Raise for so many categories that they name the rows, or that no model could hold them."""
    if levels > max(_MANY_LEVELS, 0.9 * rows):
        raise ValueError(
            f"{called} has {levels:,} categories in {rows:,} rows, as an identifier has, so their "
            "effects cannot be told; leave it out, or merge them into a few groups"
        )
    limits.PARAMETERS.check(f"{called}, with {levels:,} categories,", levels)


def are_measurements(series: pd.Series) -> bool:
    """Whether it is text that plainly spells many numbers, and not codes such as '07'."""
    distinct = series.dropna().unique().tolist() if _is_text(series) else []
    return (
        len(distinct) >= _MANY_NUMBERS and all(map(is_plain, distinct)) and not _are_codes(distinct)
    )


def describe_text(called: str, series: pd.Series) -> str | None:
    """Where a column of numbers is text and how to convert it, or None if it is no such column."""
    distinct = series.dropna().unique().tolist()
    if all(map(is_number, distinct)) or not Census.of(distinct).is_numeric:
        return None
    item = next((item for item in distinct if not is_plain(item)), distinct[0])
    where = place(int(series.isin([item]).argmax()), series.index)
    found = f"{brief(item)} at {where}"
    return f"{called} looks like numbers, but is text ({found}); {explain(item, distinct)}"


def _are_codes(distinct: list[Any]) -> bool:
    """Whether they are digits with leading zeros, as months, hours and postcodes are written."""
    is_digits = all(isinstance(item, str) and item.isdecimal() for item in distinct)
    return is_digits and any(item[0] == "0" and len(item) > 1 for item in distinct)


def _is_text(series: pd.Series) -> bool:
    return series.dtype.kind in "OSU" and not isinstance(series.dtype, pd.CategoricalDtype)


def _holds_labels(series: pd.Series, as_levels: bool) -> bool:
    if series.dtype.kind in "mM":
        return as_levels
    if not _is_text(series):
        return is_categorical(series)
    distinct = series.dropna().unique().tolist()
    if not any(map(is_number, distinct)):
        return True
    return not all(map(is_plain, distinct)) and (as_levels or is_categorical(series))


def _question_text(called: str, series: pd.Series, if_categories: str) -> None:
    """Refuse or warn of dates and numbers that would be taken as categories."""
    distinct = series.dropna().unique().tolist()
    times = datetime.date | datetime.time | datetime.timedelta | pd.Period
    # A few dates as text may well be the names of waves or visits.
    dates = [
        item
        for item in distinct
        if isinstance(item, times) or (len(distinct) > FEW_LEVELS and is_date(str(item)))
    ]
    if dates and 2 * len(dates) > len(distinct):
        where = place(int(series.isin(dates[:1]).argmax()), series.index)
        raise ValueError(
            f"{called} is not a number ({brief(dates[0])}) at {where}; {explain(dates[0], [])}; "
            f"{if_categories}"
        )
    census = Census.of(distinct)
    count = len(census.numbers)
    # With two levels, a slope and a contrast give the same fit.
    are_grades = count <= 2 or (count <= FEW_LEVELS and census.is_whole)
    if (
        not census.is_numeric
        or _are_codes(distinct)
        or (are_grades and not (census.gaps and count > 1))
    ):
        return
    message = f"{describe_text(called, series)}; {if_categories}"
    if count >= _MANY_NUMBERS or (count > FEW_LEVELS and not all(map(is_plain, census.numbers))):
        raise ValueError(message)
    warn_of_data(f"{message}, as they were taken to be")
