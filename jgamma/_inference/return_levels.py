"""Return levels, and the check of any quantile against the record that it was fitted to."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from jgamma._data import Column, Response, interval_ends, read_number, warn_of_data
from jgamma._inference.calibration import weight_unit
from jgamma._numerics.arrays import Floats

BY_EXCESSES = "fit the excesses over the threshold without entry, and give return_level threshold="
# A count contradicts a quantile if it is this improbable, and is off by this factor. Neighbouring
# quantiles share their errors, so any number of them count as at most so many tests.
_IMPROBABLE, _MATERIAL, _MOST_TESTS = 0.005, 1.1, 5


class ReturnPeriods(NamedTuple):
    """Periods in years, and how many values a year has."""

    years: pd.Index
    per_year: float

    @classmethod
    def read(cls, years: Any, per_year: Any, peaks: float | None = None) -> Self:
        """From a user's arguments. `peaks` is the count of a fit that can only be of peaks."""
        if peaks and per_year is None:
            raise ValueError(f"peaks need per_year: give {peaks:g} / the years of the record")
        rate = read_number("per_year", 1 if per_year is None else per_year, above=0)
        if peaks and peaks < rate:
            warn_of_data(
                f"at per_year={rate:g} the {peaks:g} peaks would span under a year; it counts the "
                "peaks alone, not all the values that were measured"
            )
        column = Column.read("years", [years] if np.ndim(years) == 0 else years)
        column.reject(
            column.finite() * rate <= 1,
            f"not above {1 / rate:.3g}, the time between two values",
            "give a return period and not a probability, and check that per_year is for a year",
        )
        return cls(pd.Index(column.values, name="years"), rate)

    @property
    def p(self) -> Floats:
        """The probabilities of the quantiles that are exceeded once in each period on average."""
        return 1 - 1 / (self.per_year * self.years.to_numpy())

    @property
    def names(self) -> list[str]:
        """What each level is called."""
        return [f"the {years:g}-year level" for years in self.years]

    def with_uncertain_rate(
        self, table: Floats, quantile: Callable[[Floats], Any], count: float, level: float
    ) -> Floats:
        """The rows of estimates and limits, if `per_year` came from a Poisson count.

        That is independent of the values' sizes, so the distances to the limits from the two causes
        add as squares (Zou and Donner 2008). `quantile` gives estimates like the table's.
        """
        rates = scipy.special.gammaincinv(count + 0.5, interval_ends(level)) / count
        centre, *moved = (
            np.ravel(quantile(np.maximum(1 - (1 - self.p) / rate, 0))) for rate in (1, *rates)
        )
        lower, upper = np.hypot(table[1:] - table[0], moved - centre)
        return np.array([table[0], table[0] - lower, table[0] + upper])


def quantile_names(p: Any) -> list[str]:
    """What the quantiles at these probabilities are called."""
    return [f"the {each:.6g} quantile" for each in np.ravel(p)]


def warn_if_contradicted(
    sample: Response, levels: Floats, chances: Iterable[Any], names: list[str]
) -> None:
    """Warn if the number of values beyond a quantile is not what the fit expects.

    Each level has its chance of being exceeded: one number, or one for each of the sample's rows.
    A censored row that may lie on either side counts in the fit's favour.
    """
    weights = sample.weights / weight_unit(sample.weights)
    total, found = weights.sum(), []
    for name, x, chance in zip(names, levels, chances, strict=True):
        expected = (weights * chance).sum()
        surely = weights @ np.where(
            sample.lower < sample.upper, sample.lower >= x, sample.lower > x
        )
        possibly = weights @ (sample.upper > x)
        for count, rest, mean, side in (
            (surely, total - surely, expected, "above"),
            (total - possibly, possibly, total - expected, "at or below"),
        ):
            # The binomial's tail bounds that of unequal chances (Hoeffding 1956).
            pvalue = scipy.special.betainc(count, rest + 1, mean / total) if count > 0 else 1
            if count > _MATERIAL * mean or _MATERIAL * rest < total - mean:
                if 2 * mean > total:  # so that the message is of the rarer side
                    count, mean = rest, total - mean
                    side = "at or below" if side == "above" else "above"
                found.append((pvalue, name, count, side, mean))
    found = [test for test in found if test[0] < _IMPROBABLE / min(len(names), _MOST_TESTS)]
    if found:
        pvalue, name, count, side, mean = min(found)
        warn_of_data(
            f"the record contradicts {name}: {count:.6g} of its values lie {side} that, where the "
            f"fit expects {mean:.3g} (p = {pvalue:.1g}). Try another family; for a far tail, fit "
            "'gev' to annual maxima, or 'gpd' to the excesses over a high threshold"
        )
