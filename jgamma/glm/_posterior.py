"""The posterior of a regression on the mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import interval_ends, read_count
from jgamma._formula_fit import RegressionPosterior
from jgamma._inference import credible_interval
from jgamma._numerics.arrays import Floats
from jgamma.glm._estimands import Estimand
from jgamma.glm._predictions import MeanPredictions
from jgamma.glm._result import Fit

# Pairs of a draw and a row that are computed together.
_CHUNK = 2**18


class Posterior(RegressionPosterior[Fit], MeanPredictions, of=Fit):
    """An `mle.Posterior` of `glm.Model`, with the predictions of `Fit`.

    In each, `estimate` is the posterior median, and `lower` and `upper` are a credible interval.
    Averages and contrasts use at most 1,000 evenly spaced draws.
    """

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies the mean, as in `Fit`."""
        self.fit._check_log_link()
        if not self.fit._layout.has_zeros:
            return self._ratios(level)
        with np.errstate(all="ignore"):
            found = {
                name: self._intervals(pair, True, level) for name, pair in self._unit_changes()
            }
        rows = {name: np.concatenate(list(columns.values())) for name, columns in found.items()}
        return pd.DataFrame.from_dict(rows, "index", float, ["estimate", "lower", "upper"])

    def predict(self, data: Any = None, level: float = 0.95, *, seed: int = 0) -> pd.DataFrame:
        """The `mean` of a new outcome, with `lower` and `upper` from one outcome for each draw."""
        layout, ends = self.fit._layout, interval_ends(level)
        # Evenly spaced probabilities leave less noise in a quantile than random ones do.
        ranks = (
            np.random.default_rng(read_count("seed", seed, 0)).permutation(len(self._theta)) + 0.5
        )

        def summarize(params: Floats, _: Floats) -> dict[str, Floats]:
            p = np.resize(ranks / len(ranks), params.shape[1])
            means, outcomes = (
                np.exp(curve(params, p).value).reshape(-1, len(ranks))
                for curve in (layout.mean, layout.quantile)
            )
            lower, upper = np.quantile(outcomes, ends, axis=1, method="inverted_cdf")
            return {"mean": means.mean(axis=1), "lower": lower, "upper": upper}

        return self._over_draws(summarize, 0.0, data)

    @property
    def _fit(self) -> Fit:
        return self.fit

    def _predict_rows(
        self, what: str, grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        return self._predict(self.fit._layout.curve(what), grid, data, level)

    def _intervals(self, sides: Sequence[Estimand], ratio: bool, level: float) -> dict[str, Floats]:
        theta, rows = self._thinned, max(len(side.rows.labels) for side in sides) * len(sides[0].at)
        chunks = np.array_split(
            theta, min(1 + rows * theta.shape[1] // _CHUNK, theta.shape[1]), axis=1
        )
        first, *second = (np.exp(np.hstack([side.logs(c) for c in chunks])) for side in sides)
        if second:
            first = first / second[0] if ratio else first - second[0]
        return credible_interval(first, level)
