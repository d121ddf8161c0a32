"""The times that a series' labels stand for."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Stands for the user's index in the code that messages suggest.
INDEX = "<index>"
# Numbers in this range may be years, from long chronicles to climate projections.
FIRST_YEAR, LAST_YEAR = 1000, 2300

_YEAR_WORDS = {"year", "years", "yr", "jahr"}
TIME_WORDS = _YEAR_WORDS | {"date", "dates", "datum", "time", "times", "datetime", "timestamp"}
_AGO_WORDS = {"bp", "ybp", "kybp", "ago", "bc", "bce", "before"}
# Ages fall with time in a sediment core, and rise in a life.
_AGE_WORDS = {"age", "ages", "ka", "kyr", "kya", "ma", "myr", "mya"}


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    """One reading of an index.

    Attributes
    ----------
    times
        An index of dates, durations or numbers, with a missing value where a label cannot be
        read. None if the labels are only names.
    code
        The pandas expression that makes `times` of `INDEX`.
    period
        The frequency of the spans that the labels name, such as "M", if they are not instants.
    zone
        The time zone that the labels are written in. That of `times` may be a guess.
    name
        The name of the index, or of its level that holds the times.
    is_clock_time
        Whether the labels have no zone, and yet skip or repeat an hour as that of `times` does.
    order
        Where the year, the month and the day are in labels such as 01/02/03.
    is_negated
        Whether the labels count down, and `times` are their negatives.
    """

    times: Any
    code: str = INDEX
    period: str | None = None
    zone: Any = None
    name: Any = None
    is_clock_time: bool = False
    order: tuple[int, int, int] | None = None
    is_negated: bool = False

    @property
    def is_dates(self) -> bool:
        """Whether the times are on the calendar."""
        return isinstance(self.times, pd.DatetimeIndex)

    @property
    def is_durations(self) -> bool:
        """Whether the times are those elapsed since some origin."""
        return isinstance(self.times, pd.TimedeltaIndex)

    @property
    def is_numbers(self) -> bool:
        """Whether the labels are numbers, which may be times or only count rows."""
        return self.times is not None and self.times.dtype.kind in "iuf"

    @property
    def is_time(self) -> bool:
        """Whether the labels are times for certain: numbers are if their name says so."""
        if self.is_numbers:
            return bool(words(self.name) & TIME_WORDS)
        return self.times is not None

    @property
    def is_years(self) -> bool:
        """Whether the labels are numbers that are named as years, or look like them."""
        return self.is_numbers and (
            bool(words(self.name) & _YEAR_WORDS)
            or FIRST_YEAR <= self.times.min() <= self.times.max() <= LAST_YEAR
        )

    @property
    def is_time_ago(self) -> bool:
        """Whether the labels are numbers that fall as time passes, as years before present do."""
        if not self.is_numbers or self.is_negated or self.is_positions:
            return False
        names = words(self.name)
        if names & _AGO_WORDS and np.nanmedian(self.times) > 0:
            return True
        falls = np.sign(np.diff(self.times.dropna())).sum() < 0
        return bool(names & (_AGO_WORDS | _AGE_WORDS) and falls)

    @property
    def is_positions(self) -> bool:
        """Whether the labels are 0, 1, 2, ..., which pandas gives to rows that have none."""
        return self.is_numbers and np.array_equal(self.times, np.arange(len(self.times)))

    @property
    def local(self) -> pd.DatetimeIndex:
        """The dates as a local clock shows them."""
        return self.times if self.times.tz is None else self.times.tz_localize(None)

    @property
    def array(self) -> Any:
        """The times in NumPy, in UTC if they have a zone."""
        return as_array(self.times)

    def then(self, code: str, **changes: Any) -> "Axis":
        """The axis after a further conversion, which `code` makes of `INDEX`."""
        return dataclasses.replace(self, code=code.replace(INDEX, self.code), **changes)

    def after(self, code: str) -> "Axis":
        """The axis of an index from which `code` first makes the one that was read."""
        return dataclasses.replace(self, code=self.code.replace(INDEX, code))

    def converted(self, series: str) -> str:
        """Code for the series of that name, with these times as its index."""
        if self.code == INDEX:
            return series
        return f"{series}.set_axis({self.code.replace(INDEX, f'{series}.index')})"


def as_array(times: Any) -> Any:
    """An index in NumPy, in UTC if it has a zone."""
    return (times if getattr(times, "tz", None) is None else times.tz_convert(None)).to_numpy()


def words(name: Any) -> set[str]:
    """The words of a name such as "water_year" or "StartDate", in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))}


def calendar_dates(year: Any, month: Any, day: Any) -> NDArray[np.datetime64]:
    """The dates with these fields, in any century, and NaT where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + np.asarray(day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(exists, dates, np.datetime64("NaT", "D")).astype("datetime64[us]")
