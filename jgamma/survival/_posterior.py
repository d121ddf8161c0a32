"""The posterior of a survival regression."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma import _inference
from jgamma._data import read_count, read_grid
from jgamma._inference import credible_interval
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels
from jgamma.survival import _curves
from jgamma.survival._result import Fit, crossed

# Pairs of a draw and a prediction that are computed together.
_CHUNK = 2**18


class Posterior(_inference.Posterior[Fit], of=Fit):
    """An `mle.Posterior` of `survival.Model`, with the predictions of `Fit`.

    In each, `estimate` is the posterior median, and `lower` and `upper` are a credible interval.
    """

    def time_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        names = self.fit._slopes_of_mu
        with np.errstate(over="ignore"):
            ratios = np.exp(self.draws[names].to_numpy().T)
        return pd.DataFrame(credible_interval(ratios, level), names)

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
        return self._predict(_curves.quantile, read_grid("p", p), data, level)

    def mean(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected time, which is infinite in any draw with ``sigma q <= -1``."""
        return self._predict(_curves.mean, 0.0, data, level)

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Event times for each row, as from `Fit.simulate`, but each column from another draw."""
        fit, rng = self.fit, np.random.default_rng(seed)
        z = self._z[rng.integers(len(self._z), size=read_count("draws", draws, least=1))]
        matrices, index = (fit._own(fit._matrices), fit._index) if data is None else fit._rows(data)
        mu, log_sigma, q = fit._layout.family.row_params(matrices, z.T).reshape(3, -1)
        (w,) = kernels.quantile(q, -rng.standard_exponential(len(mu)), True)
        with np.errstate(over="ignore"):
            return pd.DataFrame(np.exp(mu + np.exp(log_sigma) * w).reshape(len(index), -1), index)

    @np.errstate(all="ignore")
    def _predict(
        self, curve: Callable[..., _curves.Linked], grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        (matrices, index), at = self.fit._rows(data), np.atleast_1d(np.asarray(grid))
        # With categorical covariates few rows differ.
        _, firsts, alike = np.unique(np.hstack(matrices), True, True, axis=0)
        rows, points = np.repeat(firsts, len(at)), np.tile(at, len(firsts))

        def summarize(chunk: slice) -> Floats:
            params = self.fit._layout.family.row_params(
                [m[rows[chunk]] for m in matrices], self._z.T
            )
            value, _, restore = curve(params.reshape(3, -1), np.repeat(points[chunk], len(self._z)))
            found = credible_interval(restore(value).reshape(-1, len(self._z)), level)
            return np.column_stack(list(found.values()))

        step = max(_CHUNK // len(self._z), 1)
        parts = [summarize(slice(start, start + step)) for start in range(0, len(rows), step)]
        table = np.vstack([np.empty((0, 3)), *parts]).reshape(len(firsts), len(at), 3)[
            alike.ravel()
        ]
        labels = crossed(index, grid) if isinstance(grid, pd.Index) else index
        return pd.DataFrame(table.reshape(-1, 3), labels, ["estimate", "lower", "upper"])
