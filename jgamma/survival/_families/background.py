"""Relative survival, in which the hazard from all causes is a known one plus a model's excess."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jgamma._data import Column, Response, Table, is_table, warn_of_data
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression import Eta, Wrapper, log1mexp, mixture_quantile, value_of

BACKGROUND = "background"
# Each change of the hazard is a panel of a quadrature. This allows one a month for 125 years.
_MOST_CHANGES = 1500
# If the background alone explains this many times the events, it is in another unit of time.
_TOO_MANY = 5
_LONG_TABLE = 20  # with more rows than this, a table is meant to cover a lifetime


@dataclass(frozen=True, kw_only=True)
class Excess(Wrapper):
    """The base, but that an event may also be one of the hazard eta["background"].

    The likelihood leaves out the background's own survival, which has no parameters.
    """

    def log_density(self, y: Any, eta: Eta) -> Any:
        xp = namespace(eta["mu"])
        other = self.base.log_upper_tail(y, eta) + xp.log(eta[BACKGROUND])
        own = self.base.log_density(y, eta)
        # A spline with no density would otherwise gain from a negative hazard, at no cost.
        return xp.where(own > -np.inf, xp.logaddexp(own, other), -np.inf)

    def log_upper_tail(self, y: Any, eta: Eta) -> Any:
        return self.base.log_upper_tail(y, eta)


def read_background(table: Table, name: Any, response: Response, to_fit: bool) -> Floats:
    """Each row's background hazard at its exit."""
    column, (lower, upper, entry, weights) = table.numbers(BACKGROUND, name, True), response
    column.reject(column.finite() < 0, "negative", "give each row's hazard at its exit")
    column.reject(
        (lower < upper) & (upper < np.inf),
        "given for a time that is left- or interval-censored",
        "a hazard at one time says nothing of an interval, so give an exact time there",
    )
    expected, events = weights @ (column.values * (lower - entry)), weights @ (lower == upper)
    if to_fit and expected > _TOO_MANY * events:
        raise ValueError(
            f"{column.name} alone would cause about {expected:.3g} events, but there are "
            f"{events:.10g}; give hazards in the unit of the times, such as a year's over 365.25"
        )
    return column.values


def refuse_rows_as_table(given: Any, fitted: pd.Series) -> None:
    """Raise if a Series is the fit's own column, whose row labels would pass for times."""
    if not (isinstance(given, pd.Series) and fitted.index.is_unique and given.nunique() > 1):
        return
    if np.array_equal(given, fitted.reindex(given.index)):
        raise ValueError(
            "background is the fitted rows' hazards at exit, but a prediction needs one "
            "population's hazard at each time; give a table with the columns time and hazard"
        )


class LifeTable(NamedTuple):
    """A hazard that is constant from each of these times until the next, and after the last."""

    times: Floats
    hazards: Floats

    @classmethod
    def read(cls, given: Any) -> Self:
        """From one hazard, a Series whose index is the time, or a table of `time` and `hazard`."""
        if isinstance(given, pd.Series):
            given = {"time": given.index.to_numpy(), "hazard": given.to_numpy()}
        elif not is_table(given):
            if pd.api.types.is_list_like(given) or isinstance(given, str):
                raise ValueError(
                    "background must be a table with the columns time and hazard, a Series of "
                    "hazards whose index is the time, or one hazard"
                )
            given = {"time": [0.0], "hazard": [given]}
        table = Table(given, BACKGROUND)
        time, hazard = (table.numbers(BACKGROUND, name) for name in ("time", "hazard"))
        hazard.reject(hazard.finite() < 0, "negative", "give rates of events from 0 up")
        order = _order_of_times(time)
        is_change = np.diff(hazard.values[order], prepend=-1) != 0
        if is_change.sum() > _MOST_CHANGES:
            raise ValueError(
                f"background changes {is_change.sum():,} times, and the limit is "
                f"{_MOST_CHANGES:,}; give it by the month or the year"
            )
        return cls(time.values[order][is_change], hazard.values[order][is_change])

    def warn_of_units(self, fitted: Floats, end: float) -> None:
        """Warn if it does not look like the hazards that were fitted, on times up to `end`."""
        mean, least, most = self.cumulative(np.array(end)) / end, fitted.min(), fitted.max()
        if len(self.times) > _LONG_TABLE and self.times[-1] < end / 2:
            warn_of_data(
                f"background ends at the time {self.times[-1]:g}, but the data run to {end:g}; "
                "give its times and hazards in the unit of the fitted times"
            )
        elif mean > 0 and not least / _TOO_MANY < mean < _TOO_MANY * most:
            warn_of_data(
                f"background averages {mean:.2g} over the follow-up, but the fitted rows had "
                f"{least:.2g} to {most:.2g}; give hazards in the unit of the fitted times"
            )

    def hazard(self, time: Floats) -> Floats:
        """The hazard."""
        return self.hazards[np.searchsorted(self.times, time, "right") - 1]

    def cumulative(self, time: Floats) -> Floats:
        """Its integral."""
        row = np.searchsorted(self.times, time, "right") - 1
        since = np.where(self.hazards[row] > 0, time - self.times[row], 0)
        return self._totals[row] + self.hazards[row] * since

    def time_at(self, cumulative: Floats) -> Floats:
        """The first time at which the integral is so much."""
        row = np.maximum(np.searchsorted(self._totals, cumulative) - 1, 0)
        rest = cumulative - self._totals[row]
        return self.times[row] + np.where(rest > 0, rest / self.hazards[row], 0)

    @property
    def _totals(self) -> Floats:
        return np.r_[0, np.cumsum(self.hazards[:-1] * np.diff(self.times))]


def _order_of_times(time: Column) -> Any:
    if (first := time.finite().min(initial=np.inf)) != 0:
        raise ValueError(
            f"the times of background must start at 0, but start at {first:g}; each is when its "
            "hazard begins, so from ages subtract the age at the origin, and drop the earlier ones"
        )
    time.reject(pd.Index(time.values).duplicated(), "repeated", "give the table of one population")
    return np.argsort(time.values)


@dataclass(frozen=True, kw_only=True, eq=False)
class AllCauses(Wrapper):
    """The time of the first event, of the base or of the table. It serves only predictions."""

    table: LifeTable

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        log_sf = self.base.log_tails(y, eta)[1] - self.table.cumulative(y)
        return log1mexp(log_sf), log_sf

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        own, other = self.base.log_hazard(y, eta), np.log(self.table.hazard(y))
        return np.where(np.isinf(own), np.maximum(value_of(own), other), np.logaddexp(own, other))

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        """By then neither cause has more than the whole hazard, and one has at least half."""
        eta = {name: value_of(x) for name, x in eta.items()}
        least, most = (
            np.minimum(self.base.quantile(log, eta), self.table.time_at(-log))
            for log in (log_sf / 2, log_sf)
        )
        return mixture_quantile(
            lambda y: self.log_tails(y, eta)[1], "positive", log_sf, least, most
        )

    def landmarks(self, hazards: Floats, start: Floats, eta: Eta) -> list[Floats]:
        own = self.table.time_at(self.table.cumulative(start) + hazards)
        changes = self.table.times.reshape(-1, *hazards.shape[1:])
        return [*super().landmarks(hazards, start, eta), own, changes]
