"""The posterior of a regression on the mean."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import interval_ends, read_count, read_grid
from jgamma._formula_fit import RegressionPosterior
from jgamma._numerics.arrays import Floats
from jgamma.glm._result import Fit


class Posterior(RegressionPosterior[Fit], of=Fit):
    """An `mle.Posterior` of `glm.Model`, with the predictions of `Fit`.

    In each, `estimate` is the posterior median, and `lower` and `upper` are a credible interval.
    """

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies the positive part's mean."""
        self.fit._check_log_link()
        return self._ratios(level)

    def mean(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected outcome, zeros included."""
        return self._predict(self.fit._layout.mean, 0.0, data, level)

    def prob_zero(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The chance of a zero."""
        return self._predict(self.fit._layout.zero, 0.0, data, level)

    def quantile(self, p: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The outcome's quantile, which is 0 up to the chance of a zero."""
        return self._predict(self.fit._layout.quantile, read_grid("p", p), data, level)

    def predict(self, data: Any = None, level: float = 0.95, *, seed: int = 0) -> pd.DataFrame:
        """The `mean` of a new outcome, with `lower` and `upper` from one outcome for each draw."""
        layout, ends = self.fit._layout, interval_ends(level)
        # Evenly spaced probabilities leave less noise in a quantile than random ones do.
        shares = np.random.default_rng(read_count("seed", seed, 0)).permutation(len(self._z)) + 0.5

        def summarize(params: Floats, _: Floats) -> dict[str, Floats]:
            p = np.resize(shares / len(shares), params.shape[1])
            means, outcomes = (
                np.exp(curve(params, p).value).reshape(-1, len(shares))
                for curve in (layout.mean, layout.quantile)
            )
            lower, upper = np.quantile(outcomes, ends, axis=1, method="inverted_cdf")
            return {"mean": means.mean(axis=1), "lower": lower, "upper": upper}

        return self._over_draws(summarize, 0.0, data)
