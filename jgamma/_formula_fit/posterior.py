"""What the posteriors of `survival` and `glm` share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jgamma._data import Matrix, read_count
from jgamma._formula_fit.estimand import Estimand
from jgamma._formula_fit.fit import RegressionFit
from jgamma._formula_fit.mixed import effect_tables
from jgamma._formula_fit.predictions import Predictions
from jgamma._inference import Posterior, credible_interval
from jgamma._numerics.arrays import Floats

_F = TypeVar("_F", bound=RegressionFit[Any])
_MAX_DRAWS = 1000  # of a prediction that is slow


class RegressionPosterior(Posterior[_F], Predictions, of=RegressionFit):
    """A posterior that predicts by evaluating the fit's curves at each draw."""

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Outcomes for each row, as from `Fit.simulate`, but each column at a random draw."""
        draws, rng = read_count("draws", draws, least=1), np.random.default_rng(seed)
        return self._simulate(
            data, self._theta[rng.integers(len(self._theta), size=draws)].T, draws, rng
        )

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """As in `Fit`, with each effect's posterior mean and standard deviation."""

        def moments(matrix: Matrix, places: Any) -> tuple[Floats, Floats]:
            draws = matrix.times(self._coordinates, places)
            draws = np.exp(draws) if self.fit._layout.blocks.has_frailty else draws
            return draws.mean(axis=1), draws.std(axis=1, ddof=1)

        return effect_tables(self.fit._layout, moments)

    @property
    def _fit(self) -> _F:
        return self.fit

    @property
    def _coordinates(self) -> Floats:
        return self._theta.T

    def _ratios(self, level: float) -> pd.DataFrame:
        names = self.fit._slope_names
        with np.errstate(over="ignore"):
            ratios = np.exp(self.draws[names].to_numpy().T)
        return pd.DataFrame(credible_interval(ratios, level), names)

    def _intervals(self, estimand: Estimand, level: float, method: str | None) -> Floats:
        if method is not None:
            raise ValueError("a posterior's intervals are quantiles of its draws; leave out method")
        return self._over_draws(estimand, lambda x: list(credible_interval(x, level).values()), 3)

    def _over_draws(
        self, estimand: Estimand, summarize: Callable[[Floats], Any], count: int
    ) -> Floats:
        """`Estimand.over_draws`, with fewer draws if it is slow."""
        theta = self._coordinates
        if estimand.is_slow or estimand.is_average:
            theta = theta[:, :: -(-theta.shape[1] // _MAX_DRAWS)]
        return estimand.over_draws(theta, summarize, count)
