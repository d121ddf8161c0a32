"""Time axes as people hold them."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa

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


def through_csv(index):
    return pd.read_csv(io.StringIO(pd.Series(1, index).to_csv()), index_col=0).index


DAYS, MONTHS, QUARTERS = dates("1999-12-05"), dates("1979", "MS"), dates("1979", "QS")
HOURS = dates("2021-03-05", "h")
MIDNIGHTS = dates("2021-03-01", tz="Europe/Paris")
AUTUMN = dates("2021-10-30", "h", tz="Europe/Paris")
WEEKDAYS = dates("2019-01-07", "B")
OLD_DAYS = dates("1659-01-05", unit="s")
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
    "quarter ends": dates("1979", "QE"),
    "half years": dates("1979", "6MS"),
    "water years": dates("1950", "YS-OCT"),
    "local midnights": MIDNIGHTS,
    "local midnights before a change": dates("2021-01-27", tz="Europe/Paris"),
    "local month starts": dates("2001", "MS", tz="America/New_York"),
    "local hours": AUTUMN,
    "local six hours": dates("2021-03-20", "6h").tz_localize("Europe/Paris"),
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
    "fractions of years": pd.Index(1979 + np.arange(ROWS) / 12, name="time"),
}
_DAY_LAYOUTS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y"),
    *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y", "%d%b%Y", "%Y%m%d", " %d/%m/%Y "),
]
_HOUR_LAYOUTS = ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%b %d %Y %I:%M %p", "%Y%m%d%H"]
_MONTH_LAYOUTS = ["%Y-%m", "%b %Y", "%B %Y", "%b-%y", "%m/%Y", "%Y%m", "%d/%m/%Y"]

# For each, the labels, and the times that they stand for.
AXES = {
    **{name: (index, index) for name, index in _PLAIN.items()},
    **{f"days as {layout}": text(DAYS, layout) for layout in _DAY_LAYOUTS},
    **{f"hours as {layout}": text(HOURS, layout) for layout in _HOUR_LAYOUTS},
    **{f"months as {layout}": text(MONTHS, layout) for layout in _MONTH_LAYOUTS},
    "months as %m/%d/%Y": text(MONTHS, "%m/%d/%Y"),
    "1979Q1": (QUARTERS.to_period().astype(str), QUARTERS),
    "19991205": (DAYS.strftime("%Y%m%d").astype(int), DAYS),
    "197901": (MONTHS.strftime("%Y%m").astype(int), MONTHS),
    "years as text": (_PLAIN["named years"].astype(str), _PLAIN["named years"]),
    "years as floats": (_PLAIN["named years"].astype(float), _PLAIN["named years"]),
    "durations as text": (through_csv(_PLAIN["durations"]), _PLAIN["durations"]),
    "datetime.date": (pd.Index(DAYS.date), DAYS),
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
    "(day, month, year)": levels(DAYS, "day", "month", "year"),
    "(year, month, day, hour)": levels(HOURS, "year", "month", "day", "hour"),
    "(site, date)": (pd.MultiIndex.from_product([["Fulda"], DAYS]), DAYS),
}


RNG = np.random.default_rng(0)
X = RNG.normal(size=ROWS)
Y = RNG.gamma(20, np.exp(X) / 20)


def series(index, values=Y):
    return pd.Series(np.resize(values, len(index)), index)
