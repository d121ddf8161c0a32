"""The posterior of a survival regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Response, Table
from jgamma._formula_fit import Curve, RegressionPosterior
from jgamma._inference import credible_interval, progress_bar
from jgamma._numerics.arrays import Floats
from jgamma.survival._groups import CHUNK, CohortCurve, RowGroup, in_chunks
from jgamma.survival._outcome import OutcomeNames
from jgamma.survival._predictions import SurvivalPredictions
from jgamma.survival._result import Fit


class Posterior(RegressionPosterior[Fit], SurvivalPredictions, of=Fit):
    """An `mle.Posterior` of `survival.Model`, with the predictions of `Fit`.

    In each, `estimate` is the posterior median, and `lower` and `upper` are a credible interval.
    Restricted means and averages are slow, so they use at most 1,000 evenly spaced draws.
    """

    def time_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        return self._ratios(level)

    @property
    def _fit(self) -> Fit:
        return self.fit

    def _read_outcome(self, table: Table, given: OutcomeNames) -> Response:
        return self.fit._read_outcome(table, given)

    def _predict_rows(
        self, curve: Curve, grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        return self._predict(curve, grid, data, level)

    def _intervals(
        self, what: str, curve: CohortCurve, groups: Sequence[RowGroup], at: Floats, level: float
    ) -> list[dict[str, Floats]]:
        is_average = groups[0].weights is not None
        theta = self._thinned if is_average or what == "rmst" else self._coordinates
        if not is_average:
            chunks = in_chunks(curve, groups, at, theta, with_gradient=False)
            return [credible_interval(c.inverse_link(c.value), level) for c in chunks]
        step, values = max(CHUNK // max(group.members for group in groups), 1), []
        for first in progress_bar("Averaging", "block", range(0, theta.shape[1], step)):
            chunks = in_chunks(
                curve, groups, at, theta[:, first : first + step], with_gradient=False
            )
            values.append(np.hstack([inverse_link(value) for value, _, inverse_link in chunks]))
        return [credible_interval(np.dstack(values), level)]
