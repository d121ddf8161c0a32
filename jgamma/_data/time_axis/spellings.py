"""The usual spellings of one date, and of one time of day."""

import re
from typing import NamedTuple

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_MARK = r"[-/.,_\s]+"
_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_MONTH, _NAME = r"(?P<month>\d\d?)", rf"(?P<month>(?:{'|'.join(MONTHS)})[a-z]*)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+)?"
_DATES = [
    (period, re.compile(_WEEKDAY + pattern, re.IGNORECASE))
    for period, pattern in [
        ("D", _YEAR + _MARK + _MONTH + _MARK + _DAY),
        ("D", rf"(?P<first>\d\d?){_MARK}(?P<second>\d\d?){_MARK}(?P<third>\d{{4}}|\d\d)\.?"),
        ("D", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)"),
        ("D", rf"{_DAY}(?:{_MARK})?{_NAME}(?:{_MARK})?{_ANY_YEAR}"),
        ("D", _NAME + _MARK + _DAY + _MARK + _ANY_YEAR),
        ("D", _YEAR + _MARK + _NAME + _MARK + _DAY),
        ("M", rf"{_YEAR}(?:[-/\s]|-?m|(?=\d\d)){_MONTH}"),
        ("M", _YEAR + _MARK + _NAME),
        ("M", rf"{_NAME}(?:{_MARK})?{_ANY_YEAR}"),
        ("M", _MONTH + _MARK + _YEAR),
        ("Q", rf"{_YEAR}\W*q(?P<quarter>[1-4])"),
        ("Q", rf"q(?P<quarter>[1-4])\W*{_YEAR}"),
    ]
]
_START_OF_CLOCK = re.compile(r"[T\s](?=\d\d?(?::|\s*[AaPp][Mm]))|(?<=^\d{8})[T\s]?(?=\d\d)")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:\.\d+)?))?)?\s*(?P<half>[ap]m)?"
    r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?(?::\d\d)?)?",
    re.IGNORECASE,
)


class Spelling(NamedTuple):
    """What the text of a date says."""

    period: str  # "D", "M" or "Q", and empty if it is no date
    fields: tuple[int, int, int]  # year, month and day, unless unordered
    unordered: bool = False  # the fields are as written, as those of 01/02/03
    short_year: bool = False


def split_clock(label: str) -> tuple[str, str]:
    """The text of the date, and that of the time of day, which may be empty."""
    label = label.strip()
    if found := _START_OF_CLOCK.search(label):
        return label[: found.start()].rstrip(", "), label[found.end() :]
    return label, ""


def read_date(text: str) -> Spelling:
    """The fields of a date."""
    period, found = _match(text)
    parts = found.groupdict() if found else {}
    if not parts:
        return Spelling("", (0, 0, 0))
    if "third" in parts:
        fields = int(parts["first"]), int(parts["second"]), int(parts["third"])
        return Spelling(period, fields, True, len(parts["third"]) == 2)
    month = 3 * int(parts["quarter"]) - 2 if period == "Q" else month_number(parts["month"])
    fields = int(parts["year"]), month, int(parts.get("day", 1))
    return Spelling(period, fields, False, len(parts["year"]) == 2)


def read_clock(text: str) -> tuple[int | None, int | None]:
    """Microseconds after midnight, and ahead of UTC; None for what the text does not say."""
    if not (found := _CLOCK.fullmatch(text)):
        return (None if text else 0), None
    hour, minute, second, hours, minutes = (
        float(found[part] or 0) for part in ("hour", "minute", "second", "hours", "minutes")
    )
    if hour > 24 or minute > 59 or second > 60:
        return None, None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    clock = round(1e6 * (3600 * hour + 60 * minute + second))
    offset = round(6e7 * (60 * hours + minutes)) * (-1 if found["sign"] == "-" else 1)
    return clock, offset if found["sign"] or found["utc"] else None


def month_number(text: str) -> int:
    """The number of a month, from digits or an English name, and 0 if it is neither."""
    start = text.strip()[:3].lower()
    return int(start) if start.isdecimal() else MONTHS.index(start) + 1 if start in MONTHS else 0


def layout_of(text: str, order: tuple[int, int, int]) -> str:
    """The format of a date for strptime, where unordered fields are in that order."""
    found = _match(text)[1]
    assert found is not None
    unordered = [("first", "second", "third")[place] for place in order]
    roles = dict(zip(unordered, ("year", "month", "day"), strict=True))
    for group, part in reversed(found.groupdict().items()):
        directive = {
            "year": "%Y" if len(part) == 4 else "%y",
            "month": "%m" if part.isdecimal() else "%b" if len(part) == 3 else "%B",
            "day": "%d",
        }.get(roles.get(group, group), part)
        text = text[: found.start(group)] + directive + text[found.end(group) :]
    return text


def _match(text: str) -> tuple[str, re.Match[str] | None]:
    for period, pattern in _DATES:
        if found := pattern.fullmatch(text):
            return period, found
    return "", None
