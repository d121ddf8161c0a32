"""The posterior of a distribution that was fitted to a column."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jgamma._inference import Posterior, credible_interval
from jgamma._numerics.arrays import Floats
from jgamma.mle._distribution import FittedDistribution
from jgamma.mle._result import ColumnFit, read_limits, read_probabilities, read_values


class ColumnPosterior(Posterior[ColumnFit], of=ColumnFit):
    """An `mle.Posterior` of `mle.fit`.

    In each prediction, `estimate` is the posterior median, and `lower` and `upper` are a credible
    interval.
    """

    def quantile(self, p: Any, level: float = 0.95) -> pd.DataFrame:
        """The value below which a fraction p of the distribution lies."""
        return self._predict(self._distribution.quantile, read_probabilities(p), level)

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

    def _predict(
        self, function: Callable[[Floats], Floats], at: pd.Index, level: float
    ) -> pd.DataFrame:
        values = [function(np.full(len(self._theta), point)) for point in at]
        return pd.DataFrame(
            credible_interval(np.reshape(values, (-1, len(self._theta))), level), at
        )
