"""Finding the time zone of labels that show its clock changes but do not name it.

Any zone with the same changes will do: it only has to make the steps even, and to continue them.
"""

import datetime
import functools
import zoneinfo
from typing import Any

import numpy as np

from jgamma._data.time_axis.axis import INDEX, Axis, as_array

HOUR, DAY = np.timedelta64(1, "h"), np.timedelta64(1, "D")
# Between them these have the rules of most places that change their clocks. They are tried first.
_COMMON = (
    *("Europe/Paris", "Europe/Berlin", "Europe/London", "Europe/Helsinki"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Australia/Sydney", "Pacific/Auckland"),
)


def with_offsets(axis: Axis, offsets: Any) -> Axis:
    """Local times with these offsets from UTC, in a zone that has them. Their code gives UTC."""
    instants = (axis.times - offsets).tz_localize("UTC")
    known = instants.notna()
    if len(distinct := np.unique(offsets[known])) == 1:
        zone: Any = datetime.timezone(distinct[0].item())
        name = str(zone)
    else:
        zone = name = _zone_with(instants[known], offsets[known]) or "UTC"
    return axis.then(f"{INDEX}.tz_convert({name!r})", times=instants.tz_convert(zone), zone=zone)


def in_local_time(axis: Axis) -> Axis:
    """The dates in a zone whose clock changes explain their uneven steps, or else as they are."""
    dates = axis.times
    if len(dates) < 3 or dates.hasnans:
        return axis
    steps = np.diff(axis.array)
    if (steps == steps[0]).all():
        return axis
    if np.median(np.abs(steps)) <= HOUR:
        return axis if dates.tz else _localized(axis, steps)
    has_rules = dates.tz is not None and dates.tz.utcoffset(None) is None
    return axis if has_rules else _converted(axis)


def _localized(axis: Axis, steps: Any) -> Axis:
    """Readings of a local clock, which skips an hour in spring and repeats one in autumn."""
    step = np.median(steps)
    if not (np.abs(steps - step) == HOUR).any():
        return axis
    best, fewest = axis, np.count_nonzero(steps != step)
    for zone in _COMMON:
        times = axis.times.tz_localize(zone, ambiguous=~axis.times.duplicated(), nonexistent="NaT")
        if not times.hasnans and (uneven := np.sum(np.diff(as_array(times)) != step)) < fewest:
            code = f"{INDEX}.tz_localize({zone!r}, ambiguous=~{INDEX}.duplicated())"
            best, fewest = axis.then(code, times=times, is_clock_time=True), uneven
    return best


def _converted(axis: Axis) -> Axis:
    """One local time of day, such as midnight, held as UTC: it moves by an hour twice a year."""
    instants = axis.times if axis.times.tz else axis.times.tz_localize("UTC")
    clock = as_array(instants) - as_array(instants).astype("datetime64[D]")
    hours = np.unique(clock)
    if len(hours) != 2 or hours[1] - hours[0] not in (HOUR, DAY - HOUR):
        return axis
    # The offsets that would make the labels midnights, and then any other whole hour.
    for hour in range(24):
        if zone := _zone_with(instants, hour * HOUR - clock, everywhere=hour == 0):
            utc = INDEX if axis.times.tz else f"{INDEX}.tz_localize('UTC')"
            return axis.then(f"{utc}.tz_convert({zone!r})", times=instants.tz_convert(zone))
    return axis


def _zone_with(instants: Any, offsets: Any, everywhere: bool = True) -> str | None:
    """A zone that has these offsets from UTC at these instants, but for whole days."""
    change = int(np.argmax(offsets != offsets[0]))
    probes = [(instants[row].to_pydatetime(warn=False), offsets[row]) for row in (0, change)]
    for name in _zones() if everywhere else _COMMON:
        zone = zoneinfo.ZoneInfo(name)
        found = [np.timedelta64(time.astimezone(zone).utcoffset()) - at for time, at in probes]
        if not (np.array(found) % DAY).any():
            local = instants.tz_convert(name).tz_localize(None)
            if not ((local.to_numpy() - as_array(instants) - offsets) % DAY).any():
                return name
    return None


@functools.cache
def _zones() -> tuple[str, ...]:
    places = ("Africa/", "America/", "Asia/", "Atlantic/", "Australia/", "Europe/", "Pacific/")
    return *_COMMON, *sorted(z for z in zoneinfo.available_timezones() if z.startswith(places))
