"""The usual step between the times of an index, and how many steps lie between its rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._numerics.arrays import Floats

# A step may differ from the usual one by this share, as months and days with a clock change do.
TOLERANCE = 0.25
DAYS_IN_MONTH = 365.2425 / 12
# Markets close for up to six weekdays in a row, at the Chinese New Year.
_LONGEST_HOLIDAY = 6
_PER_DAY = {"day": 1, "hour": 24, "minute": 1440, "second": 86400}


class Step(NamedTuple):
    """The usual distance between rows: in days for dates and durations, or else in their units."""

    length: float
    workdays: str | None = None  # as "1111100" from Monday to Sunday, if the series skips weekends

    @classmethod
    def of(cls, times: Any) -> "Step | None":
        """The median distance between the distinct times, or None without two of them."""
        if times is None or len(times := times.dropna().unique().sort_values()) < 2:
            return None
        distances = np.diff(_as_numbers(times))
        length = float(np.quantile(distances, 0.5, method="lower"))
        if not isinstance(times, pd.DatetimeIndex) or (distances == length).all():
            return cls(length)
        if cls(length).months and (distances % length).any():
            return cls(cls(length).months * DAYS_IN_MONTH)
        return cls(length, _workdays(times) if length == 1 else None)

    @property
    def months(self) -> int:
        """The length in whole months, or 0 if it is not within a few days of that."""
        months = round(self.length / DAYS_IN_MONTH)
        return months if abs(self.length - months * DAYS_IN_MONTH) < 4 else 0

    def counts(self, times: Any) -> Floats:
        """The number of steps from each time to the next: 1 in a regular series."""
        if self.workdays is None:
            return np.diff(_as_numbers(times)) / self.length
        days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
        counts = np.busday_count(days[:-1], days[1:], self.workdays).astype(float)
        return np.where(np.is_busday(days[1:], self.workdays), counts, 0.5)  # 0.5: off the grid

    def are_holidays(self, counts: Floats) -> bool:
        """Whether the gaps in these counts are as few and as short as a market's holidays."""
        missing = counts - 1
        return self.workdays is not None and bool(
            missing.min() >= 0
            and missing.max() <= _LONGEST_HOLIDAY
            and missing.sum() <= _LONGEST_HOLIDAY + len(missing) / 10
        )

    def __str__(self) -> str:
        """The step of dates or durations, in words."""
        if self.workdays is not None:
            return "1 business day"
        if self.months:
            count, unit = float(self.months), "month"
        else:
            unit = next(
                (u for u, per_day in _PER_DAY.items() if self.length * per_day > 0.99), "second"
            )
            count = self.length * _PER_DAY[unit]
        return f"{count:.3g} {unit}{'' if f'{count:.3g}' == '1' else 's'}"


def is_irregular(counts: Floats) -> Any:
    """Where a count of steps is not 1, within the tolerance."""
    return ~(np.abs(counts - 1) <= TOLERANCE)


def frequency(times: Any) -> Any:
    """The pandas frequency that gives exactly these dates, or None."""
    if not isinstance(times, pd.DatetimeIndex) or times.empty or not times.is_monotonic_increasing:
        return None
    # An index keeps its stated frequency if its values are changed in place, so that is checked.
    freq = times.freq or pd.DatetimeIndex(times.array.copy(), freq="infer").freq
    exact = freq and pd.date_range(times[0], periods=len(times), freq=freq, unit=times.unit)
    return freq if times.equals(exact) else None


def _as_numbers(times: Any) -> Floats:
    """Numbers as they are, and dates or durations as days since the first."""
    if times.dtype.kind in "iuf":
        return times.to_numpy(float)
    return (times - times[0]).to_numpy() / np.timedelta64(1, "D")


def _workdays(dates: pd.DatetimeIndex) -> str | None:
    """The days of the week on which the dates fall, if they leave out a weekend."""
    occurs = np.bincount(dates.day_of_week, minlength=7) > 0
    if not occurs[5:].any():
        return "1111100"
    # It takes a month of dates to tell another weekend from a gap.
    if occurs.sum() in (5, 6) and len(dates) > 20:
        return "".join("1" if day else "0" for day in occurs)
    return None
