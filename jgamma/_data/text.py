"""Numbers and dates that are held as text: recognizing them, and saying how to convert them."""

import datetime
import decimal
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

# Up to this many numbers may well be the names of grades, doses or sites.
FEW_LEVELS = 5
# This many distinct values are enough to tell what a column holds.
_SAMPLE = 1000

# Digits with any separators, and with signs around them, as in "$1,200", "0,5 %" and "<5".
_NUMERAL = re.compile(r"[^\w#]*\d([\d\s.,'\u2019]*\d)?([eE][-+]?\d+)?[^\w+]*")
# What spreadsheets and people write in place of a missing number.
_GAP = re.compile(r"\W*|#.*|\s*(n\W?[ad]\W?|nan|<na>|null|none|missing|unknown)\s*", re.IGNORECASE)
_DATE = re.compile(r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[^\W\d]{3,9})\3\d{2,4})\b.*")


def has_numeric_type(item: Any) -> bool:
    """Whether it is of a type that holds a real number."""
    return isinstance(item, numbers.Real | decimal.Decimal | np.bool_)


def converts_to_float(item: Any) -> bool:
    """Whether `float` converts it."""
    try:
        float(item)
    except (TypeError, ValueError):
        return False
    return True


def is_date(item: Any) -> bool:
    """Whether it is a date or a period, or text that starts with a date."""
    if isinstance(item, str):
        return bool(_DATE.fullmatch(item))
    return isinstance(item, datetime.date | np.datetime64 | pd.Period)


def number_like_values(distinct: Sequence[Any]) -> list[Any]:
    """The values that are numbers, in any notation. It is empty if the column holds labels.

    A column of more than a few numbers may have some stray words among them.
    """
    found, words = [], 0
    for item in distinct[:_SAMPLE]:
        if has_numeric_type(item) or (_NUMERAL.fullmatch(str(item)) and not is_date(item)):
            found.append(item)
        elif not _GAP.fullmatch(str(item)):
            words += 1
    return found if words <= (len(found) / 4 if len(found) > FEW_LEVELS else 0) else []


def how_to_convert(item: Any) -> str:
    """The remedy for an item that was given in place of a number."""
    text = item if isinstance(item, str) else ""
    if is_date(item):
        return "it is a date, so subtract the start and divide by pandas.Timedelta(days=1)"
    if isinstance(item, datetime.timedelta | datetime.time | np.timedelta64) or " days" in text:
        return "divide durations by their unit, such as pandas.Timedelta(days=1)"
    if re.match(r"\s*[<>≤≥]", text):
        return "it is only a bound, so give such rows as censored or put a number in their place"
    if converts_to_float(item):
        return "convert the column with pandas.to_numeric"
    if _NUMERAL.fullmatch(text):
        return (
            "remove any signs of units, and for decimal commas or separators of thousands read the "
            "file with decimal= or thousands="
        )
    return "correct it, or if it marks a missing value, use pandas.to_numeric with errors='coerce'"
