"""What the posteriors of `survival` and `glm` share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jgamma._data import read_count
from jgamma._formula_fit.curves import Curve
from jgamma._formula_fit.fit import RegressionFit
from jgamma._formula_fit.predictions import cross_index
from jgamma._inference import Posterior, credible_interval
from jgamma._numerics.arrays import Floats

_F = TypeVar("_F", bound=RegressionFit[Any])
# Pairs of a draw and a prediction that are computed together.
_CHUNK = 2**18
_MAX_DRAWS = 1000


class RegressionPosterior(Posterior[_F], of=RegressionFit):
    """A posterior that predicts by evaluating the fit's curves at each draw."""

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Outcomes for each row, as from `Fit.simulate`, but each column at a random draw."""
        layout, rng = self.fit._layout, np.random.default_rng(seed)
        theta = self._theta[
            rng.integers(len(self._theta), size=read_count("draws", draws, least=1))
        ]
        rows = self.fit._rows(data, or_fitted=True)
        params = layout.row_params(rows, theta.T)
        values = layout.draws(params.reshape(len(params), -1), rng)
        return pd.DataFrame(values.reshape(len(rows.labels), len(theta)), rows.labels)

    @property
    def _coordinates(self) -> Floats:
        return self._theta.T

    @property
    def _thinned(self) -> Floats:
        """Theta at evenly spaced draws, as columns, for a prediction that is slow."""
        return self._theta[:: -(-len(self._theta) // _MAX_DRAWS)].T

    def _ratios(self, level: float) -> pd.DataFrame:
        names = self.fit._slope_names
        with np.errstate(over="ignore"):
            ratios = np.exp(self.draws[names].to_numpy().T)
        return pd.DataFrame(credible_interval(ratios, level), names)

    def _predict(
        self, curve: Curve, grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        def summarize(params: Floats, at: Floats) -> dict[str, Floats]:
            value, _, inverse_link = curve(params, at)
            return credible_interval(inverse_link(value).reshape(-1, len(self._theta)), level)

        return self._over_draws(summarize, grid, data)

    @np.errstate(all="ignore")
    def _over_draws(
        self,
        summarize: Callable[[Floats, Floats], dict[str, Floats]],
        grid: pd.Index | float,
        data: Any,
    ) -> pd.DataFrame:
        """For each row and grid point, the columns that `summarize` computes from all the draws."""
        layout, rows, at = self.fit._layout, self.fit._rows(data), np.atleast_1d(np.asarray(grid))
        # With categorical covariates few rows differ, so compute only the distinct ones.
        columns = np.column_stack([*layout.matrices(rows), *rows.offsets.values()])
        _, firsts, inverse = np.unique(columns, return_index=True, return_inverse=True, axis=0)
        distinct, points = np.repeat(firsts, len(at)), np.tile(at, len(firsts))

        def on_chunk(chunk: slice) -> pd.DataFrame:
            params = layout.row_params(rows.take(distinct[chunk]), self._theta.T)
            return pd.DataFrame(
                summarize(
                    params.reshape(len(params), -1), np.repeat(points[chunk], len(self._theta))
                )
            )

        step = max(_CHUNK // len(self._theta), 1)
        table = pd.concat(on_chunk(slice(i, i + step)) for i in range(0, max(len(points), 1), step))
        places = inverse.reshape(-1, 1) * len(at) + np.arange(len(at))
        return table.iloc[places.ravel()].set_axis(cross_index(rows.labels, grid))
