"""The posterior of a GARMA, whose predictions allow for the uncertainty of its parameters."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jgamma import _inference
from jgamma._arma import conditional_dist, warn_unless_positive
from jgamma._compile import compile_optimized, padded
from jgamma._data import interval_ends, read_count
from jgamma._numerics.arrays import Floats
from jgamma.garma._forecast import FutureDesign, simulate, steps_per_block, summarize_paths
from jgamma.garma._one_step import prediction_table
from jgamma.garma._result import Fit

# The recursion is run for at most this many of the posterior's draws.
_MAX_DRAWS = 1000
# A long series leaves the parameters little uncertainty, so it gets fewer draws: as many as keep
# draws times length within `_MAX_VALUES`, but at least `_MIN_DRAWS`.
_MAX_VALUES, _MIN_DRAWS = 4 * 10**6, 250
# `predict` takes its quantiles from this many simulated values at each time.
_VALUES_PER_TIME = 10_000
_TIMES_PER_BLOCK = 128


class Posterior(_inference.Posterior[Fit], of=Fit):
    """An `mle.Posterior` of `garma.Model`, with the predictions of `Fit`.

    They are of the posterior predictive distribution, simulated from up to 1,000 of the draws.
    """

    def predict(
        self, y: Any = None, covariates: Any = None, *, level: float = 0.9, seed: int = 0
    ) -> pd.DataFrame:
        """One-step-ahead predictions: `mean`, `lower` and `upper`. See `Fit.predict`."""
        probabilities, seed = interval_ends(level), read_count("seed", seed, 0)
        values, regressors, index = self.fit._reader.read_series(y, covariates)
        gaps = self.fit._filter.gaps_for_prediction(values)
        models = (fit._filter for fit in self._fits(_draws_for(len(index))))
        runs = [m.one_step(values, m.baseline(regressors, len(index)), gaps) for m in models]
        means = np.array([mean for mean, _ in runs])  # (draws, times)
        family_params = np.stack([params.reshape(len(params), -1) for _, params in runs], axis=1)
        family_params = np.broadcast_to(family_params, (len(family_params), *means.shape))
        bounds = np.empty((len(index), 2))
        for start in range(0, len(index), _TIMES_PER_BLOCK):
            times = slice(start, start + _TIMES_PER_BLOCK)
            params = padded(family_params[..., times].T, least=_TIMES_PER_BLOCK).T
            noise = _unit_draws(
                np.array([seed, start]), params, count=_VALUES_PER_TIME // len(means)
            )
            mean = np.where(means[:, times] > 0, means[:, times], np.nan)
            draws = (mean * noise[..., : mean.shape[1]]).reshape(-1, mean.shape[1])
            bounds[times] = pd.DataFrame(draws).quantile(probabilities).T
        warn_unless_positive(means.mean(axis=0), "the log link")
        return prediction_table(means.mean(axis=0), bounds, index, level, self.fit._y.limit)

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
        probabilities = interval_ends(level)
        blocks, index = self._paths(steps, covariates, paths, seed)
        mean, bounds = summarize_paths(blocks, probabilities)
        return prediction_table(mean, bounds, index, level, self.fit._y.limit)

    def simulate(
        self, steps: int | None = None, covariates: Any = None, *, paths: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Possible continuations of the series, a column each."""
        blocks, index = self._paths(steps, covariates, paths, seed)
        return pd.DataFrame(np.vstack(list(blocks)), index)

    def _paths(
        self, steps: int | None, covariates: Any, paths: int, seed: int
    ) -> tuple[Iterator[Floats], pd.Index]:
        """The paths in blocks of rows, shared equally among the draws, and their index."""
        regressors, index = self.fit._reader.read_future(steps, covariates)
        draws = min(read_count("paths", paths, 1), _draws_for(len(self.fit._index)))
        models = [fit._filter for fit in self._fits(draws)]
        seeds = np.random.default_rng(read_count("seed", seed, 0)).integers(2**62, size=len(models))
        per_draw, block_steps = math.ceil(paths / len(models)), steps_per_block(paths)
        future = FutureDesign.of(self.fit._filter, regressors, len(index))
        runs = [
            simulate(model, future, model.final_state(), None, per_draw, own_seed, block_steps)
            for model, own_seed in zip(models, seeds, strict=True)
        ]
        joined = (np.stack(blocks, axis=2) for blocks in zip(*runs, strict=True))
        return (block.reshape(-1, per_draw * len(models))[:, :paths] for block in joined), index


def _draws_for(length: int) -> int:
    return int(np.clip(_MAX_VALUES // max(length, 1), _MIN_DRAWS, _MAX_DRAWS))


@compile_optimized
def _unit_draws(seeds: Array, family_params: Array, *, count: int) -> Array:
    """`count` draws of y / mean for each set of parameters, whose axes follow the first."""
    key = jax.random.fold_in(jax.random.key(seeds[0], impl="threefry2x32"), seeds[1])
    dist = conditional_dist(jnp.ones(()), family_params)
    return dist.sample(key, (count, *family_params.shape[1:]))
