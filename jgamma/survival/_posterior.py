"""The posterior of a survival regression."""

from dataclasses import replace
from typing import Any

import pandas as pd

from jgamma._data import read_grid
from jgamma._formula_fit import RegressionPosterior, quantile
from jgamma.survival import _curves
from jgamma.survival._result import Fit


class Posterior(RegressionPosterior[Fit], of=Fit):
    """An `mle.Posterior` of `survival.Model`, with the predictions of `Fit`.

    In each, `estimate` is the posterior median, and `lower` and `upper` are a credible interval.
    """

    def time_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        return self._ratios(level)

    def survival(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The chance of lasting beyond each time."""
        return self._predict(_curves.survival, read_grid("time", times), data, level)

    def hazard(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The rate of events at each time, among those who last until then."""
        return self._predict(_curves.hazard, read_grid("time", times), data, level)

    def cumulative_hazard(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Minus the log of `survival`."""
        return self._predict(_curves.cumulative_hazard, read_grid("time", times), data, level)

    def rmst(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean: the expected time without an event, up to each time.

        Each takes a quadrature, so at most 1,000 evenly spaced draws are used.
        """
        thinned = replace(self, _z=self._z[:: -(-len(self._z) // 1000)])
        return thinned._predict(_curves.restricted_mean, read_grid("time", times), data, level)

    def quantile(self, p: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The time by which the event has come with probability p; the median is at 0.5."""
        return self._predict(quantile, read_grid("p", p), data, level)

    def mean(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected time, which is infinite in any draw with ``sigma q <= -1``."""
        return self._predict(_curves.mean, 0.0, data, level)
