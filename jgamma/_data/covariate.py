"""Telling whether a covariate holds categories or numbers, by one rule for every model."""

import datetime
from typing import Any

import pandas as pd

from jgamma._data.columns import place
from jgamma._data.labels import is_categorical, read_categories
from jgamma._data.text import (
    FEW_LEVELS,
    converts_to_float,
    has_numeric_type,
    how_to_convert,
    is_date,
    number_like_values,
)
from jgamma._data.warning import warn_of_data
from jgamma._io import limits
from jgamma._wording import brief

# Text with this many different numbers in it is surely a column of numbers that was misread.
_MANY_NUMBERS = 20
# Up to this many categories may each have one row, as in a small table of counts.
_MANY_LEVELS = 100


def read_levels(
    name: str, series: pd.Series, hint: str | None, as_levels: bool = False
) -> pd.Categorical | None:
    """The column as categories, or None if it is to be read as numbers.

    Text is categories, even if it spells numbers. Text that looks like measurements or dates gets a
    warning or an error, which ends with `hint`, the way to ask for categories. Without a hint
    it is not checked. `as_levels` says that the column is used only as in ``C(x)``, which allows
    dates; numbers are still read as numbers, and C makes levels of them later.
    """
    if not _holds_labels(series, as_levels):
        return None
    if hint is not None and not isinstance(series.dtype, pd.CategoricalDtype):
        _check_text(name, series, hint)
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
    is_plain = all(map(converts_to_float, distinct))
    return len(distinct) >= _MANY_NUMBERS and is_plain and not _are_codes(distinct)


def describe_text(name: str, series: pd.Series) -> str | None:
    """A message that a column of numbers is held as text, or None if it is no such column."""
    distinct = _distinct(series)
    if all(map(has_numeric_type, distinct)) or not number_like_values(distinct):
        return None
    item = next((item for item in distinct if not converts_to_float(item)), distinct[0])
    return f"{name} looks like numbers, but is text ({_find(item, series)}); {how_to_convert(item)}"


def _holds_labels(series: pd.Series, as_levels: bool) -> bool:
    if series.dtype.kind in "mM":
        return as_levels
    if not _is_text(series):
        return is_categorical(series)
    distinct = _distinct(series)
    if not any(map(has_numeric_type, distinct)):
        return True
    # It mixes numbers and text, as a spreadsheet's column may.
    return not all(map(converts_to_float, distinct)) and (as_levels or is_categorical(series))


def _check_text(name: str, series: pd.Series, hint: str) -> None:
    """Refuse or warn of dates and numbers that would be taken as categories."""
    distinct = _distinct(series)
    dates = [x for x in distinct if is_date(x) or isinstance(x, datetime.time | datetime.timedelta)]
    # A few dates as text may well be the names of waves or visits.
    are_names = len(distinct) <= FEW_LEVELS and all(isinstance(x, str) for x in dates)
    if 2 * len(dates) > len(distinct) and not are_names:
        raise ValueError(
            f"{name} is not a number ({_find(dates[0], series)}); {how_to_convert(dates[0])}; "
            f"or {hint} if they are categories"
        )
    found = number_like_values(distinct)
    are_plain = all(map(converts_to_float, found))
    # A few whole numbers may be grades. And with two levels, a slope and a contrast fit alike.
    most_grades = FEW_LEVELS if are_plain and all(float(x).is_integer() for x in found) else 2
    are_grades = len(found) == len(distinct) and len(found) <= most_grades
    if len(found) < 2 or are_grades or _are_codes(distinct):
        return
    problem = describe_text(name, series)
    if len(found) >= (_MANY_NUMBERS if are_plain else FEW_LEVELS + 1):
        raise ValueError(f"{problem}; or {hint} if they are categories")
    warn_of_data(f"{problem}; it was taken as categories, so {hint} if that is meant")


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
