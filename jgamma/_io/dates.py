"""Dates with their time zones and steps, to JSON values and back."""

import datetime
import functools
import re
import reprlib
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from jgamma._io import fields, limits
from jgamma._io.fields import require
from jgamma._io.file import Document

# NumPy and pandas would also take "now", and pandas the name of a zone.
_DATE = r"-?\d{3,6}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{3,9})?"
_OFFSET = r"(?:[+-]\d\d:\d\d(?::\d\d(?:\.\d{6})?)?)?"
_MASK = str.maketrans("123456789", "0" * 9)
_FREQUENCY = re.compile(r"-?(?P<n>[1-9]\d{0,18})?(?P<unit>[A-Za-z]{1,6})(-[A-Z0-9]{1,4}){0,4}")


def encode_dates(index: pd.DatetimeIndex) -> Document:
    """The JSON of the dates in UTC, their zone and their step."""
    dates = np.datetime_as_string((index.tz_convert(None) if index.tz else index).to_numpy())
    return {"dates": dates.tolist(), "zone": _encode_zone(index), "step": encode_step(index.freq)}


def decode_dates(item: Document) -> pd.DatetimeIndex:
    """The inverse of `encode_dates`."""
    written = fields.items(item, "dates", str)
    # With their digits masked, a million dates have a form or two, which is far quicker to match.
    forms = "\n".join(written).translate(_MASK).split("\n")
    require(
        len(forms) == len(written) and all(re.fullmatch(f"{_DATE}|NaT", f) for f in set(forms)),
        "its dates are not all written as 1999-12-31T23:59:59",
    )
    first = next((date for date in written if date != "NaT"), "")
    unit = ("s", "ms", "us", "ns")[len(first.partition(".")[2]) // 3]
    dates = pd.DatetimeIndex(np.array(written, f"datetime64[{unit}]"))
    if item["zone"] is not None:
        check_zone(fields.field(item, "zone", str))
        is_known = (dates.year >= datetime.MINYEAR) & (dates.year <= datetime.MAXYEAR)
        require((is_known | dates.isna()).all(), "its dates are outside the years of a time zone")
        dates = dates.tz_localize("UTC").tz_convert(item["zone"])
    return pd.DatetimeIndex(dates, decode_step(item["step"]))


def decode_timestamp(text: str) -> pd.Timestamp:
    """The time that `isoformat` wrote."""
    require(re.fullmatch(_DATE + _OFFSET, text), f"{reprlib.repr(text)} is not a time")
    return pd.Timestamp(text)


def decode_period(ordinal: int, frequency: str) -> pd.Period:
    """The period with this number."""
    _check_frequency(frequency)
    period = pd.Period(ordinal=ordinal, freq=frequency)
    limits.YEARS.check("a period", abs(period.year))
    return period


def check_zone(zone: str) -> None:
    """Raise unless it is a fixed offset or an IANA name: pandas would open others as files."""
    require(
        re.fullmatch(f"UTC{_OFFSET}", zone) or zone in _zone_names(),
        f"the time zone {reprlib.repr(zone)} is neither a fixed offset nor in the IANA database; "
        "before fitting, convert the dates to one such as 'Europe/Paris' with tz_convert",
    )


def encode_step(step: Any) -> Any:
    """The name of a frequency, or its arguments if the name would lose them."""
    if type(step) is pd.DateOffset:
        return {"n": step.n, **step.kwds}
    if isinstance(step, pd.offsets.CustomBusinessDay):
        custom: Any = step
        holidays = list(map(str, custom.holidays))
        return {"n": step.n, "weekmask": custom.weekmask, "holidays": holidays}
    return None if step is None else step.freqstr


def decode_step(item: Any) -> Any:
    """The inverse of `encode_step`."""
    if item is None:
        return None
    if isinstance(item, str):
        _check_frequency(item)
        return item
    require(isinstance(item, dict) and item.get("n"), f"its step is {reprlib.repr(item)}")
    if "holidays" in item:
        holidays, n = fields.items(item, "holidays", str), fields.field(item, "n", int)
        limits.HOLIDAYS.check("its calendar", len(holidays))
        limits.STEP.check("its frequency", abs(n))
        days: Any = list(map(datetime.date.fromisoformat, holidays))
        return pd.offsets.CustomBusinessDay(n, weekmask=item["weekmask"], holidays=days)
    for unit in item:
        limits.STEP.check("its frequency", abs(fields.field(item, unit, int | float)))
    return pd.DateOffset(**item)


def _check_frequency(name: str) -> None:
    if not (parts := _FREQUENCY.fullmatch(name)):
        raise ValueError(f"{reprlib.repr(name)} is not a frequency")
    if parts["unit"] not in ("ms", "us", "ns"):  # of which an ordinary step has very many
        limits.STEP.check("its frequency", int(parts["n"] or 1))


def _encode_zone(index: pd.DatetimeIndex) -> str | None:
    if index.tz is None:
        return None
    if isinstance(index.tz, datetime.timezone):
        return str(datetime.timezone(index.tz.utcoffset(None)))
    # A zone from dateutil does not print as its name, but as the path of its file.
    return str(index.tz).removesuffix("')").rpartition("zoneinfo/")[2]


@functools.cache
def _zone_names() -> frozenset[str]:
    # Some systems add "localtime", a link to the machine's own setting.
    return frozenset(zoneinfo.available_timezones() - {"localtime"})
