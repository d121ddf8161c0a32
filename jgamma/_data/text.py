"""Recognizing numbers, dates and durations that are held as text, and how to convert them."""

import datetime
import decimal
import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# Up to this many numbers may well be the names of grades, doses or sites.
FEW_LEVELS = 5
# This many distinct values tell what a column holds.
_SAMPLE = 1000

_DECORATION = re.compile(r"[\s%$€£¥₹'\u2019]")  # signs of units, and separators of thousands
_MINUS = "\u2212"
_DIGITS = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_BOUND = re.compile(r"\s*[<>≤≥]=?\s*-?[\d.,]+\s*|\s*\d+\+\s*")
_GAP = re.compile(
    r"[-\s.?*_/\u2013\u2014]*|#.*[!?]|\s*(#?n[./]?[ad]\.?|nan|<na>|null|none|missing|unknown)\s*",
    re.I,
)
_DATE = re.compile(r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[^\W\d]{3,9})\3\d{2,4})\b.*")
_DURATION = re.compile(r"\s*(-?\d+ days?\b.*|\d+:\d\d(:[\d.]+)?\s*)")
_COMMA_THOUSANDS = re.compile(r"[-+]?([1-9]\d{0,2}(,\d{2,3})*,\d{3}|\d*)(\.\d*)?")
_POINT_THOUSANDS = re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?")


def is_number(item: Any) -> bool:
    """Whether it is of a type that holds a real number."""
    return isinstance(item, numbers.Real | decimal.Decimal | np.bool_)


def is_plain(item: Any) -> bool:
    """Whether `float` takes it."""
    try:
        float(item)
    except (TypeError, ValueError):
        return False
    return True


class Census(NamedTuple):
    """A column's distinct values, by what they seem to be."""

    numbers: list[Any]  # in any notation
    gaps: list[str]  # such as "n/a" and "-"
    bounds: list[str]  # such as "<5"
    words: list[Any]

    @classmethod
    def of(cls, distinct: Sequence[Any]) -> "Census":
        """The census of these values, or of the first ones if there are very many."""
        census = cls([], [], [], [])
        for item in distinct[:_SAMPLE]:
            if not isinstance(item, str):
                (census.numbers if is_number(item) else census.words).append(item)
            elif _GAP.fullmatch(item):
                census.gaps.append(item)
            elif _BOUND.fullmatch(item):
                census.bounds.append(item)
            else:
                (census.numbers if _is_numeral(item) else census.words).append(item)
        return census

    @property
    def is_numeric(self) -> bool:
        """Whether they are measurements, with perhaps a few strays, and not labels."""
        if len(self.numbers) > FEW_LEVELS:
            return len(self.numbers) >= 4 * len(self.words)
        are_classes = self.bounds and self.is_whole  # as 0, 1, 2 and "3+" are
        return bool(self.numbers) and not self.words and not are_classes

    @property
    def is_whole(self) -> bool:
        """Whether the numbers are all plainly written integers."""
        return all(is_plain(item) and float(item).is_integer() for item in self.numbers)


def explain(item: Any, column: Sequence[Any]) -> str:
    """Why an item is not taken as a number, and how to convert the column that it is in."""
    text = item if isinstance(item, str) else ""
    if isinstance(item, datetime.date | np.datetime64 | pd.Period) or is_date(text):
        parse = "read it with pandas.to_datetime, " if text else ""
        return (
            f"it is a date, so {parse}subtract the start and divide by a unit of time, as in a new "
            "column (end - start) / pandas.Timedelta(days=1)"
        )
    if isinstance(item, datetime.time):
        return "it is a time of day, so give its hours since midnight"
    if isinstance(item, datetime.timedelta | np.timedelta64) or _DURATION.fullmatch(text):
        return (
            "divide durations by their unit, as in "
            "pandas.to_timedelta(column) / pandas.Timedelta(days=1)"
        )
    census = Census.of(list(dict.fromkeys(each for each in column if isinstance(each, str))))
    if _BOUND.fullmatch(text):
        return (
            "it is only a bound, so give such rows as censored or put a number in their place, "
            f"and convert the column with {_conversion(census)}"
        )
    if _is_numeral(text):
        return f"{_notation(census)}convert the column with {_conversion(census)}"
    return "correct it, or if such text marks a missing value, make it NaN with " + _conversion(
        census, coerce=True
    )


def _digits(text: str) -> str:
    return _DECORATION.sub("", text).replace(_MINUS, "-")


def is_date(text: str) -> bool:
    """Whether it starts with a date in one of the usual spellings."""
    return bool(_DATE.fullmatch(text)) and not _POINT_THOUSANDS.fullmatch(_digits(text))


def _is_numeral(text: str) -> bool:
    digits = _digits(text)
    if is_plain(digits.replace(",", ".")):
        return bool(_DIGITS.fullmatch(digits))  # which "inf" and "1_2" are not
    return any(form.fullmatch(digits) for form in (_COMMA_THOUSANDS, _POINT_THOUSANDS)) and bool(
        digits
    )


def _separators(census: Census) -> tuple[str, str]:
    """The marks of thousands and of decimals. Either is empty if no number has one."""
    digits = [_digits(text) for text in census.numbers]
    comma, point = (mark * any(mark in each for each in digits) for mark in ",.")
    if comma and all(map(_COMMA_THOUSANDS.fullmatch, digits)):
        return comma, point
    if (comma or not all(map(is_plain, digits))) and all(map(_POINT_THOUSANDS.fullmatch, digits)):
        return point, comma
    return "", comma or point


def _notation(census: Census) -> str:
    thousands, decimals = _separators(census)
    if decimals == ",":
        options = "decimal=','" + ", thousands='.'" * bool(thousands)
        return f"it has decimal commas, so read the file with {options}, or "
    if thousands == "," and not decimals:
        return (
            "if its commas are decimal, read the file with decimal=','; "
            "if they are separators of thousands, "
        )
    if thousands:
        return "it has separators of thousands, so "
    if signs := "".join(_decorations(census)).strip():
        return f"it is written with {signs!r}, so "
    return ""


def _decorations(census: Census) -> list[str]:
    return sorted({sign for text in census.numbers for sign in _DECORATION.findall(text.strip())})


def _conversion(census: Census, coerce: bool = False) -> str:
    """The code that turns a pandas `column` of these values into numbers."""
    thousands, decimals = _separators(census)
    dropped = "".join(_decorations(census)) + thousands
    steps = [
        (dropped, f"[{dropped}]", ""),
        (decimals == ",", ",", "."),
        (any(_MINUS in text for text in census.numbers), _MINUS, "-"),
    ]
    calls = "".join(f".replace({a!r}, {b!r}, regex=True)" for needed, a, b in steps if needed)
    errors = ", errors='coerce'" if coerce or census.gaps else ""
    return f"pandas.to_numeric(column{calls}{errors})"
