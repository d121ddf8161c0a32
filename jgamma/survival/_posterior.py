"""The posterior of a survival regression."""

import pandas as pd

from jgamma._formula_fit import RegressionPosterior
from jgamma.survival._predictions import SurvivalPredictions
from jgamma.survival._ratios import check_time_ratios, hazard_ratios
from jgamma.survival._result import Fit


class Posterior(RegressionPosterior[Fit], SurvivalPredictions, of=Fit):
    """An `mle.Posterior` of `survival.Model`, with the predictions of `Fit`.

    In each, `estimate` is the posterior median, and `lower` and `upper` are a credible interval.
    Restricted means and averages are slow, so they use at most 1,000 evenly spaced draws.
    """

    def time_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        check_time_ratios(self.fit)
        return self._of_latency(self._ratios(level))

    def hazard_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu multiplies the hazard."""
        return self._of_latency(self._table(*hazard_ratios(self.fit), level, None))
