"""Telling whether a covariate holds categories or numbers, by one rule for every model."""

import datetime
from typing import Any

import pandas as pd

from jgamma._data.columns import place
from jgamma._data.labels import is_categorical, read_categories
from jgamma._data.text import (
    FEW_LEVELS,
    how_to_convert,
    is_date,
    is_number,
    is_plain_number,
    numerals,
)
from jgamma._data.warning import warn_of_data
from jgamma._io import limits
from jgamma._wording import brief

# Text with this many different numbers in it is surely a column of numbers that was misread.
_MANY_NUMBERS = 20
# A small table of counts may have a row for each category.
_MANY_LEVELS = 100


def read_levels(
    name: str, series: pd.Series, if_categories: str | None, as_levels: bool = False
) -> pd.Categorical | None:
    """The column as categories, or None if it is to be read as numbers.

    Text is categories, even if it spells numbers. If it looks like measurements or dates, the user
    is told so, and told `if_categories`, the way to ask for categories; None skips that check.
    `as_levels` says that the user did ask for them.
    """
    if not _holds_labels(series, as_levels):
        return None
    if if_categories is not None and not isinstance(series.dtype, pd.CategoricalDtype):
        _check_text(name, series, f"or {if_categories} if they are categories")
    return read_categories(name, series, allow_blank=True)


def check_levels(name: str, levels: int, rows: int) -> None:
    """Raise if nearly every row has its own category, or if no model could hold so many."""
    if levels > max(_MANY_LEVELS, 0.9 * rows):
        raise ValueError(
            f"{name} has {levels:,} categories in {rows:,} rows, as an identifier has, so their "
            "effects cannot be estimated; leave it out, or merge them into a few groups"
        )
    limits.PARAMETERS.check(f"{name}, with {levels:,} categories,", levels)


def are_measurements(series: pd.Series) -> bool:
    """Whether it is text that spells many plain numbers, and not codes such as '07'."""
    distinct = _distinct(series) if _is_text(series) else []
    is_plain = all(map(is_plain_number, distinct))
    return len(distinct) >= _MANY_NUMBERS and is_plain and not _are_codes(distinct)


def describe_text(name: str, series: pd.Series) -> str | None:
    """A message that a column of numbers is held as text, or None if it is no such column."""
    distinct = _distinct(series)
    if all(map(is_number, distinct)) or not numerals(distinct):
        return None
    item = next((item for item in distinct if not is_plain_number(item)), distinct[0])
    return f"{name} looks like numbers, but is text ({_find(item, series)}); {how_to_convert(item)}"


def _holds_labels(series: pd.Series, as_levels: bool) -> bool:
    if series.dtype.kind in "mM":
        return as_levels
    if not _is_text(series):
        return is_categorical(series)
    distinct = _distinct(series)
    if not any(map(is_number, distinct)):
        return True
    # It mixes numbers and text, as a spreadsheet's column may.
    return not all(map(is_plain_number, distinct)) and (as_levels or is_categorical(series))


def _check_text(name: str, series: pd.Series, if_categories: str) -> None:
    """Refuse or warn of dates and numbers that would be taken as categories."""
    distinct = _distinct(series)
    dates = [x for x in distinct if is_date(x) or isinstance(x, datetime.time | datetime.timedelta)]
    # A few dates as text may well be the names of waves or visits.
    are_names = len(distinct) <= FEW_LEVELS and all(isinstance(x, str) for x in dates)
    if 2 * len(dates) > len(distinct) and not are_names:
        raise ValueError(
            f"{name} is not a number ({_find(dates[0], series)}); {how_to_convert(dates[0])}; "
            f"{if_categories}"
        )
    found = numerals(distinct)
    are_whole = all(is_plain_number(x) and float(x).is_integer() for x in found)
    # With two levels, a slope and a contrast give the same fit.
    are_grades = len(found) == len(distinct) <= (FEW_LEVELS if are_whole else 2)
    if len(found) < 2 or are_grades or _are_codes(distinct):
        return
    message = f"{describe_text(name, series)}; {if_categories}"
    most = _MANY_NUMBERS - 1 if all(map(is_plain_number, found)) else FEW_LEVELS
    if len(found) > most:
        raise ValueError(message)
    warn_of_data(f"{message}, as they were taken to be")


def _are_codes(distinct: list[Any]) -> bool:
    """Whether they are digits with leading zeros, as months, hours and postcodes are written."""
    is_digits = all(isinstance(item, str) and item.isdecimal() for item in distinct)
    return is_digits and any(item[0] == "0" and len(item) > 1 for item in distinct)


def _is_text(series: pd.Series) -> bool:
    return series.dtype.kind in "OSU" and not isinstance(series.dtype, pd.CategoricalDtype)


def _distinct(series: pd.Series) -> list[Any]:
    return series.dropna().unique().tolist()


def _find(item: Any, series: pd.Series) -> str:
    return f"{brief(item)} at {place(int(series.isin([item]).argmax()), series.index)}"
