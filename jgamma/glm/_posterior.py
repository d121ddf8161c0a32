"""The posterior of a `glm` model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import interval_ends, read_count
from jgamma._formula_fit import Cohort, Prediction, RegressionPosterior
from jgamma._inference import credible_interval
from jgamma._numerics.arrays import Floats
from jgamma._regression import Population
from jgamma.glm._predictions import GlmPredictions
from jgamma.glm._result import Fit


class Posterior(RegressionPosterior[Fit], GlmPredictions, of=Fit):
    """An `mle.Posterior` of `glm.Model`, with the predictions of `Fit`.

    In each, `estimate` is the posterior median, and `lower` and `upper` are a credible interval.
    Averages use at most 1,000 evenly spaced draws.
    """

    def ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies the mean, as in `Fit`."""
        self.fit._check_log_link()
        if not self.fit._layout.zeros:
            return self._ratios(level)
        rows = {}
        with np.errstate(all="ignore"):
            for name, ratio in self._unit_changes():
                if isinstance(ratio, str):
                    draws = np.exp(self.draws[[ratio]].to_numpy().T)
                    rows[name] = np.ravel(list(credible_interval(draws, level).values()))
                else:
                    rows[name] = self._intervals(ratio, level, None).ravel()
        return pd.DataFrame.from_dict(rows, "index", float, ["estimate", "lower", "upper"])

    @np.errstate(all="ignore")
    def predict(self, data: Any = None, level: float = 0.95, *, seed: int = 0) -> pd.DataFrame:
        """The `mean` of a new outcome, with `lower` and `upper` from one outcome for each draw."""
        ends, seed = interval_ends(level), read_count("seed", seed, 0)
        group, labels = self._group(data, average=False)

        def outcomes(cohort: Cohort, _: Floats) -> Prediction:
            # Evenly spaced probabilities leave less noise in a quantile than random ones do.
            family, eta, rng = cohort.family, cohort.eta, np.random.default_rng(seed)
            count = eta[family.parameters[0]].shape[-1]
            ranks = rng.permutation(count) + 0.5
            if isinstance(family, Population):
                eta = family.with_drawn_effects(eta, count, rng)
                family = family.base
            return Prediction(family.quantile(np.log(ranks / count), eta), np.asarray)

        mean = self._estimand("mean", [group], 0)
        means = self._over_draws(mean, lambda x: x.mean(axis=-1), 1)
        limits = self._over_draws(
            replace(mean, curve=outcomes),
            lambda x: np.quantile(x, ends, axis=-1, method="inverted_cdf"),
            2,
        )
        return pd.DataFrame(
            np.vstack([means, limits])[..., 0].T, labels, ["mean", "lower", "upper"]
        )
