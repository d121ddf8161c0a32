"""The posterior of a GARMA, whose predictions allow for the uncertainty of its parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jgamma import _inference
from jgamma._arma import warn_unless_positive
from jgamma._compile import padded
from jgamma._data import interval_ends, read_count
from jgamma._numerics.arrays import Floats
from jgamma.garma import _forecast
from jgamma.garma._result import Fit, steps_at_once, summarize_paths

# The recursion is run for this many of the draws, and `predict` takes so many errors for each.
_DRAWS, _ERRORS = 1000, 10
# A long series leaves little doubt of the parameters, so fewer draws serve it, in this many values.
_VALUES, _FEWEST_DRAWS = 4 * 10**6, 250
_TIMES_AT_ONCE = 128


class Posterior(_inference.Posterior[Fit], of=Fit):
    """An `mle.Posterior` of `garma.Model`, with the predictions of `Fit`.

    They are of the posterior predictive distribution, simulated from up to 1,000 of the draws.
    """

    def predict(
        self, y: Any = None, covariates: Any = None, *, level: float = 0.9, seed: int = 0
    ) -> pd.DataFrame:
        """Each value from those before it: `mean`, `lower` and `upper`. See `Fit.predict`."""
        ends, seed = interval_ends(level), read_count("seed", seed, 0)
        values, regressors, index, gaps = self.fit._read_series(y, covariates)
        steps = [
            f._one_step(values, f._baseline(regressors, len(index)), gaps)
            for f in self._fits(_draws_for(len(index)))
        ]
        means = np.array([mean for mean, _ in steps])
        spreads = np.stack([spread.reshape(len(spread), -1) for _, spread in steps], axis=1)
        spreads = np.broadcast_to(spreads, (len(spreads), *means.shape))
        bounds = np.empty((len(index), 2))
        for start in range(0, len(index), _TIMES_AT_ONCE):
            times = slice(start, start + _TIMES_AT_ONCE)
            spread = padded(spreads[..., times].T, least=_TIMES_AT_ONCE).T
            noise = _forecast.unit_draws(
                np.array([seed, start]), spread, count=_DRAWS * _ERRORS // len(means)
            )
            mean = np.where(means[:, times] > 0, means[:, times], np.nan)
            draws = (mean * noise[..., : mean.shape[1]]).reshape(-1, mean.shape[1])
            bounds[times] = pd.DataFrame(draws).quantile(ends).T
        warn_unless_positive(means.mean(axis=0), "the log link")
        return self.fit._table(means.mean(axis=0), bounds, index, level)

    def forecast(
        self,
        steps: int | None = None,
        covariates: Any = None,
        *,
        level: float = 0.9,
        paths: int = 20_000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The values after the end of the series: `mean`, `lower` and `upper`, all from paths."""
        ends = interval_ends(level)
        draws, index = self._paths(steps, covariates, paths, seed)
        return self.fit._table(*summarize_paths(draws, ends), index, level)

    def simulate(
        self, steps: int | None = None, covariates: Any = None, *, paths: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Possible continuations of the series, a column each."""
        blocks, index = self._paths(steps, covariates, paths, seed)
        return pd.DataFrame(np.vstack(list(blocks)), index)

    def _paths(
        self, steps: int | None, covariates: Any, paths: int, seed: int
    ) -> tuple[Iterator[Floats], pd.Index]:
        regressors, index = self.fit._read_future(steps, covariates)
        fits = list(
            self._fits(min(read_count("paths", paths, 1), _draws_for(len(self.fit._index))))
        )
        seeds = np.random.default_rng(read_count("seed", seed, 0)).integers(2**62, size=len(fits))
        each, at_once = -(-paths // len(fits)), steps_at_once(paths)
        future = self.fit._future(regressors, len(index))
        draws = [
            fit._paths(fit._as_known(fit._last_state()), future, each, own, at_once)
            for fit, own in zip(fits, seeds, strict=True)
        ]
        joined = (np.stack(blocks, axis=2) for blocks in zip(*draws, strict=True))
        return (block.reshape(-1, each * len(fits))[:, :paths] for block in joined), index


def _draws_for(length: int) -> int:
    return int(np.clip(_VALUES // max(length, 1), _FEWEST_DRAWS, _DRAWS))
