"""An index for the cells of an array, a few at a time, so that memory does not grow with them."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._data import RESIDUE, Column, find_codes, may_be_suspicious, warn_of_data
from jgamma._numerics.arrays import Floats
from jgamma.drought._calendar import FEWEST_YEARS, Calendar

_VALUES = 2**18  # in a batch of cells
_MOST_THREADS = 4  # dask may run a call on each core as well
_FEWEST_SUMS = 10  # of a calendar month, in the calibration


@dataclass(frozen=True)
class Index:
    """All that defines an index. It can be pickled, for dask's workers."""

    name: str  # of the user's argument
    scale: int
    calendar: Calendar
    score: Callable[..., Floats]
    is_amount: bool

    def __call__(self, values: np.ndarray, labels: Sequence[Any] | None = None) -> Floats:
        """The index along the last axis. `labels` names the series of a table."""
        series = np.moveaxis(values, -1, 0).reshape(values.shape[-1], -1)
        result, is_short = np.empty(series.shape), np.zeros(series.shape[1], bool)
        size = max(_VALUES // self.calendar.is_calibrated.size, 1)

        @np.errstate(all="ignore")
        def fill(start: int) -> Column | None:
            cells = slice(start, start + size)
            clean, coded = self._checked(
                series[:, cells], None if labels is None else labels[cells]
            )
            result[:, cells], is_short[cells] = self._of(clean)
            return coded

        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
            coded = list(filter(None, pool.map(fill, range(0, series.shape[1], size))))
        if coded:
            coded[0].warn_if_suspicious()
        if is_short.any():
            self._report(is_short, result, values.ndim == 1, labels)
        return np.moveaxis(result.reshape(values.shape[-1], *values.shape[:-1]), 0, -1)

    def _of(self, values: Floats) -> tuple[Floats, Any]:
        """The index, and which cells have values that could not be calibrated."""
        _, months, is_calibrated = self.calendar
        monthly = np.full((is_calibrated.size, values.shape[1]), np.nan)
        monthly[months] = values
        sums = _sums(monthly, self.scale).reshape(len(is_calibrated), 12, -1)
        years = is_calibrated.any(axis=1)
        is_used = is_calibrated[years, :, None]
        fitted = np.where(is_used, sums[years], np.nan)
        is_seen = is_used & ~np.isnan(monthly.reshape(sums.shape)[years])
        is_enough = (is_seen.any(axis=1).sum(axis=0) >= FEWEST_YEARS) & (
            (~np.isnan(fitted)).sum(axis=0) >= _FEWEST_SUMS
        )
        given = [x.reshape(len(x), -1) for x in (sums, fitted)]
        if self.is_amount:
            given.append(np.tile(np.where(values > 0, values, np.inf).min(axis=0), 12))
        scores = self.score(*given).reshape(sums.shape)
        scores[:, ~is_enough] = np.nan
        is_short = np.isnan(scores).all(axis=0).any(axis=0) & ~np.isnan(values).all(axis=0)
        return scores.reshape(monthly.shape)[months], is_short

    def _checked(
        self, given: np.ndarray, labels: Sequence[Any] | None
    ) -> tuple[Floats, Column | None]:
        """The values as floats, and the first series with what looks like a code for missing."""
        values = given.astype(float)

        def column(i: Any) -> Column:
            within = "" if labels is None else f", in {labels[i]!r}"
            return Column(self.name, values[:, i], self.calendar.labels, within)

        least, most = np.fmin.reduce(values), np.fmax.reduce(values)
        for i in np.flatnonzero(np.isinf(least) | np.isinf(most))[:1]:
            column(i).reject(np.isinf(values[:, i]), "infinite", "set it to NaN if it is missing")
        if self.is_amount:
            # Models and regridding leave specks of either sign, whose logs would sway a gamma.
            values[np.abs(values) < np.minimum(RESIDUE * most, 1e-3)] = 0
            for i in np.flatnonzero(np.fmin.reduce(values) < 0)[:1]:
                remedy = "set a code to NaN, clip(0) any noise, or for a water balance use spei"
                column(i).reject(values[:, i] < 0, "negative", remedy)
        suspects = np.flatnonzero(may_be_suspicious(values.T, np.full(len(most), len(values))))
        coded = (column(i) for i in suspects if find_codes(values[:, i], np.empty(0)).any())
        return values, next(coded, None)

    def _report(
        self, is_short: Any, result: Floats, is_alone: bool, labels: Sequence[Any] | None
    ) -> None:
        needs = (
            f"in the calibration it needs values in {FEWEST_YEARS} years, and for each calendar "
            f"month {_FEWEST_SUMS} sums of {self.scale} months without a gap, which must vary"
        )
        if is_alone and np.isnan(result).all():
            raise ValueError(f"{self.name} has too few values for an index: {needs}")
        example = "" if labels is None else f", such as {labels[is_short.argmax()]!r},"
        which = self.name if is_alone else f"{is_short.sum()} series of {self.name}{example}"
        warn_of_data(f"the index of {which} is NaN in some or all calendar months: {needs}")


def _sums(monthly: Floats, scale: int) -> Floats:
    """The sum that ends in each month. A running total would round, and would spread each NaN."""
    sums = monthly.copy()
    sums[: scale - 1] = np.nan
    for lag in range(1, scale):
        sums[lag:] += monthly[:-lag]
    return sums
