"""The posterior of a distribution that was fitted to a column."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma._inference import (
    BY_EXCESSES,
    Posterior,
    ReturnPeriods,
    credible_interval,
    quantile_names,
)
from jgamma._numerics.arrays import Floats
from jgamma.mle._distribution import FittedDistribution
from jgamma.mle._result import ColumnFit, read_limits, read_probabilities, read_values
from jgamma.mle._return_levels import (
    as_table,
    check_against_record,
    is_truncated_pareto,
    read_periods,
    return_levels,
)


class ColumnPosterior(Posterior[ColumnFit], of=ColumnFit):
    """An `mle.Posterior` of `mle.fit`.

    In each prediction, `estimate` is the posterior median, and `lower` and `upper` are a credible
    interval.
    """

    def quantile(self, p: Any, level: float = 0.95) -> pd.DataFrame:
        """The value below which a fraction p of the distribution lies."""
        table = self._predict(self._distribution.quantile, index := read_probabilities(p), level)
        check_against_record(
            self._fit_at_medians, table["estimate"].to_numpy(), quantile_names(index)
        )
        return table

    @np.errstate(all="ignore")
    def return_level(
        self,
        years: Any,
        per_year: float | None = None,
        level: float = 0.95,
        *,
        threshold: float | None = None,
    ) -> pd.DataFrame:
        """The level that is exceeded once in so many years on average, as in `ColumnFit`."""
        periods = read_periods(self.fit, years, per_year, threshold)
        rows = self._return_levels(periods, level, None, threshold)
        return as_table(self._fit_at_medians, rows, periods, threshold)

    def cdf(self, x: Any, level: float = 0.95) -> pd.DataFrame:
        """The probability of a value of at most x."""
        return self._predict(self._distribution.cdf, read_values(x), level)

    def sf(self, x: Any, level: float = 0.95) -> pd.DataFrame:
        """The probability of a value above x."""
        return self._predict(self._distribution.sf, read_values(x), level)

    def pdf(self, x: Any, level: float = 0.95) -> pd.DataFrame:
        """The density at x, away from any mass at zero; for counts, the probability."""
        return self._predict(self._distribution.density, read_values(x), level)

    def mean(self, level: float = 0.95) -> pd.DataFrame:
        """The distribution's mean."""
        return pd.DataFrame(credible_interval(self._distribution.mean()[None], level))

    def limited_mean(
        self, limit: Any, level: float = 0.95, *, deductible: float | None = None
    ) -> pd.DataFrame:
        """The expected loss under a cap, or between a deductible and a cap, as in `ColumnFit`."""
        index, lowest = read_limits(limit, deductible, self.fit._family.support)
        return self._predict(lambda at: self._distribution.limited_mean(at, lowest), index, level)

    @property
    def _distribution(self) -> FittedDistribution:
        return FittedDistribution.of(
            self.fit._family, self.fit._sample, self.draws.to_numpy().T, self._theta.T
        )

    @property
    def _fit_at_medians(self) -> ColumnFit:
        return replace(self.fit, params=self.draws.median(), converged=True)

    def _return_levels(
        self,
        periods: ReturnPeriods,
        level: float,
        _: Any,
        threshold: float | None,
        warns: bool = True,
    ) -> Floats:
        if is_truncated_pareto(self.fit):
            raise ValueError(f"entry limits the shapes that a 'gpd' can have; {BY_EXCESSES}")

        def quantile(p: Floats, above: float | None) -> Floats:
            function = functools.partial(self._distribution.quantile_above, above)
            return self._predict(function, pd.Index(p), level).to_numpy().T

        return return_levels(self._fit_at_medians, quantile, periods, level, threshold, warns)

    def _parts(self) -> list[str | pd.DataFrame]:
        ends = self.fit._family.upper_end(self.draws)
        if (median := np.median(ends)) == np.inf:
            return super()._parts()
        share = np.mean(ends < np.inf)
        return [
            *super()._parts(),
            f"The upper end is finite in {share:.0%} of the draws, with a median of {median:.6g}.",
        ]

    def _predict(
        self, function: Callable[[Floats], Floats], at: pd.Index, level: float
    ) -> pd.DataFrame:
        values = [function(np.full(len(self._theta), point)) for point in at]
        return pd.DataFrame(
            credible_interval(np.reshape(values, (-1, len(self._theta))), level), at
        )
