"""Time axes as people hold them, and a way to follow the advice in a message."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import pyarrow as pa

from jgamma._data import Column, timeline

COUNT, AHEAD = 60, 3
ROWS = COUNT + AHEAD


def dates(start, freq="D", **options):
    return pd.date_range(start, periods=ROWS, freq=freq, **options)


def periods(start, freq):
    return pd.period_range(start, periods=ROWS, freq=freq)


def text(index, layout):
    return pd.Index([label.strftime(layout) for label in index.to_pydatetime()]), index


def levels(index, *fields, named=True):
    arrays = [getattr(index, field) for field in fields]
    return pd.MultiIndex.from_arrays(arrays, names=fields if named else None), index


def hour_ending(layout):
    """Hours from 1 to 24, on the day in which they end."""
    starts = HOURS - pd.Timedelta("1h")
    return pd.Index([t.strftime(layout.format(t.hour + 1)) for t in starts]), HOURS


def through_csv(index):
    return pd.read_csv(io.StringIO(pd.Series(1, index).to_csv()), index_col=0).index


DAYS, MONTHS, QUARTERS = dates("1999-12-05"), dates("1979", "MS"), dates("1979", "QS")
HOURS = dates("2021-03-05", "h")
MIDNIGHTS = dates("2021-03-01", tz="Europe/Paris")
AUTUMN = dates("2021-10-30", "h", tz="Europe/Paris")
WEEKDAYS, MONDAYS = dates("2019-01-07", "B"), dates("2020-06-01", "W-MON")
OLD_DAYS, OLD_MONTHS = dates("1659-01-05", unit="s"), dates("1659-01-01", "MS", unit="s")
MID_MONTHS = MONTHS + pd.to_timedelta(MONTHS.days_in_month / 2, "D")

# Axes whose forecasts have labels like their own.
_PLAIN = {
    "days": DAYS,
    "days of 1659": OLD_DAYS,
    "days in milliseconds": DAYS.as_unit("ms"),
    "nine in the morning": DAYS + pd.Timedelta(hours=9),
    "quarter hours": dates("2021", "15min"),
    "weeks": dates("2021", "W-WED"),
    "four weeks": dates("2021", "28D"),
    "thirty days": dates("2021", "30D"),
    "business days": WEEKDAYS,
    "Sunday to Thursday": dates("2019", pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
    "month starts": MONTHS,
    "month ends": dates("1979", "ME"),
    "last business days": dates("1979", "BME"),
    "fifteenths": MONTHS + pd.Timedelta(days=14),
    "middles of months": MID_MONTHS,
    "quarter ends": dates("1979", "QE"),
    "half years": dates("1979", "6MS"),
    "water years": dates("1950", "YS-OCT"),
    "local midnights": MIDNIGHTS,
    "local midnights before a change": dates("2021-01-27", tz="Europe/Paris"),
    "local month starts": dates("2001", "MS", tz="America/New_York"),
    "local hours": AUTUMN,
    "local six hours": dates("2021-03-20", "6h").tz_localize("Europe/Paris"),
    "clock hours": AUTUMN.tz_localize(None),
    "midnights as UTC": MIDNIGHTS.tz_convert("UTC"),
    "midnights as naive UTC": MIDNIGHTS.tz_convert(None),
    "London's months as UTC": dates("2001", "MS", tz="Europe/London").tz_convert("UTC"),
    "Adelaide's days as UTC": dates("2021-03-01", tz="Australia/Adelaide").tz_convert("UTC"),
    "yearly periods of 1301": periods("1301", "Y"),
    "monthly periods of 1601": periods("1601-01", "M"),
    "daily periods of 2500": periods("2500-01-01", "D"),
    "weekly periods": periods("2020-01-01", "W"),
    "fiscal quarters": periods("1990Q1", "Q-MAR"),
    "two-month periods": periods("1990-01", "2M"),
    "durations": pd.timedelta_range("0h", periods=ROWS, freq="6h"),
    "named years": pd.Index(np.arange(1900, 1900 + ROWS), name="Year"),
    "named decades": pd.Index(np.arange(100, 100 + 10 * ROWS, 10), name="year"),
    "fractions of years": pd.Index(1979 + np.arange(ROWS) / 12, name="time"),
}
_DAY_LAYOUTS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y"),
    *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y", "%d%b%Y", "%Y%m%d", " %d/%m/%Y "),
]
_HOUR_LAYOUTS = ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%b %d %Y %I:%M %p", "%Y%m%d%H"]
_MONTH_LAYOUTS = ["%Y-%m", "%b %Y", "%B %Y", "%b-%y", "%m/%Y", "%Y%m", "%YM%m", "%d/%m/%Y"]

# For each, the labels, and the times that they stand for.
AXES = {
    **{name: (index, index) for name, index in _PLAIN.items()},
    **{f"days as {layout}": text(DAYS, layout) for layout in _DAY_LAYOUTS},
    **{f"hours as {layout}": text(HOURS, layout) for layout in _HOUR_LAYOUTS},
    **{f"months as {layout}": text(MONTHS, layout) for layout in _MONTH_LAYOUTS},
    "hours to 24:00": hour_ending("%Y-%m-%d {:02}:00"),
    "hours to 24:00, day first": hour_ending("%d/%m/%Y {:02}:00:00"),
    "hours to 2021030524": hour_ending("%Y%m%d{:02}"),
    "months as %m/%d/%Y": text(MONTHS, "%m/%d/%Y"),
    "two-digit years from 1950": text(dates("1950-10-31", "YE-OCT"), "%d/%m/%y"),
    "days of 1659 as text": text(OLD_DAYS, "%d/%m/%Y"),
    "months of 1659 as text": text(OLD_MONTHS, "%Y-%m"),
    "1979Q1": (QUARTERS.to_period().astype(str), QUARTERS),
    "Q1 1979": (QUARTERS.to_period().strftime("Q%q %Y"), QUARTERS),
    "19991205": (DAYS.strftime("%Y%m%d").astype(int), DAYS),
    "197901": (MONTHS.strftime("%Y%m").astype(int), MONTHS),
    "years as text": (_PLAIN["named years"].astype(str), _PLAIN["named years"]),
    "years as floats": (_PLAIN["named years"].astype(float), _PLAIN["named years"]),
    "1979/80": (
        pd.Index([f"{y}/{(y + 1) % 100:02}" for y in range(1979, 1979 + ROWS)], name="year"),
        pd.RangeIndex(1979, 1979 + ROWS),
    ),
    "durations as text": (through_csv(_PLAIN["durations"]), _PLAIN["durations"]),
    "datetime.date": (pd.Index(DAYS.date), DAYS),
    "datetime.date of 1659": (pd.Index(OLD_DAYS.date), OLD_DAYS),
    "objects": (DAYS.astype(object), DAYS),
    "periods as objects": (MONTHS.to_period().astype(object), MONTHS),
    "categories": (pd.CategoricalIndex(DAYS), DAYS),
    "categories of text": (pd.CategoricalIndex(DAYS.strftime("%d/%m/%Y")), DAYS),
    "Arrow timestamps": (DAYS.astype(pd.ArrowDtype(pa.timestamp("us"))), DAYS),
    "Arrow local times": (
        MIDNIGHTS.astype(pd.ArrowDtype(pa.timestamp("us", "Europe/Paris"))),
        MIDNIGHTS,
    ),
    "Arrow dates": (pd.Index(DAYS.date, pd.ArrowDtype(pa.date32())), DAYS),
    "Arrow text": (DAYS.strftime("%d/%m/%Y").astype(pd.ArrowDtype(pa.string())), DAYS),
    "days with mixed offsets": (through_csv(MIDNIGHTS), MIDNIGHTS),
    "hours with mixed offsets": (through_csv(AUTUMN), AUTUMN),
    "objects with mixed offsets": (
        pd.Index([pd.Timestamp(str(label)) for label in MIDNIGHTS]),
        MIDNIGHTS,
    ),
    "one offset": (through_csv(HOURS.tz_localize("+05:30")), HOURS.tz_localize("+05:30")),
    "(year, month)": levels(MONTHS, "year", "month"),
    "(year, month), unnamed": levels(MONTHS, "year", "month", named=False),
    "(year, quarter)": levels(QUARTERS, "year", "quarter"),
    "(day, month, year)": levels(DAYS, "day", "month", "year"),
    "(year, month, day, hour)": levels(HOURS, "year", "month", "day", "hour", named=False),
    "(year, month's name)": (pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month_name()]), MONTHS),
    "(year, day of the year)": levels(DAYS, "year", "day_of_year"),
    "(year, week)": (pd.MultiIndex.from_frame(MONDAYS.isocalendar()[["year", "week"]]), MONDAYS),
    "(site, date)": (pd.MultiIndex.from_product([["Fulda"], DAYS]), DAYS),
}


def series(index):
    """Values that tell their rows apart."""
    return pd.Series(np.arange(1.0, len(index) + 1), index)


def along(**inputs):
    """The values of each input, as a model gets them."""
    columns = timeline(*(Column.read(name, data) for name, data in inputs.items()))[1]
    return [column.values for column in columns]


def advice(caught, **inputs):
    """The result of each piece of code in an error, or in the first of some warnings."""
    message = str(caught.value if hasattr(caught, "value") else caught[0].message)
    scope = {"pd": pd, "np": np, "datetime": datetime, **inputs}
    return [eval(code, scope) for code in re.findall("`(.+?)`", message)]
