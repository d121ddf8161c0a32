"""The posterior of a river, whose predictions allow for the uncertainty of its parameters."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jgamma import _inference
from jgamma._data import interval_ends
from jgamma.dkr._predictor import PredictedFlows, RiverPredictor
from jgamma.dkr._result import Fit
from jgamma.dkr._river import River

# The model is run for this many draws, and the flow's error is represented by as many quantiles.
_DRAWS = 200
# Draws and quantiles are paired at random this many times.
_PAIRINGS = 10


class Posterior(_inference.Posterior[Fit], of=Fit):
    """An `mle.Posterior` of a joint fit of `dkr.Model`, with the predictions of `Fit`.

    `baseline` and `mean` are averaged over 200 evenly spaced draws. An interval combines the
    variation between the draws with the fit's distribution of the flow around its prediction.
    """

    def predict(
        self,
        x: Any,
        z: Any = None,
        y: Any = None,
        level: float = 0.9,
        *,
        horizon: int = 1,
        resume: bool | None = None,
        start: Any = None,
    ) -> pd.DataFrame:
        """Predict each flow from the weather up to its time. See `Fit.predict`."""
        return self._averaged.predict(x, z, y, level, horizon=horizon, resume=resume, start=start)

    def forecast(self, x: Any, z: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """The flows 1, 2, ... steps after the fitted record, given their rain."""
        return self._averaged.forecast(x, z, level=level)

    def score(self, y: Any, x: Any, z: Any = None, **options: Any) -> pd.DataFrame:
        """The scores of these predictions. The arguments are those of `Fit.score`."""
        return self._averaged.score(y, x, z, **options)

    @functools.cached_property
    def _averaged(self) -> Fit:
        return _AveragedFit(**_init_fields(self.fit), _draws=list(self._fits(_DRAWS)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _AveragedFit(Fit):
    """A fit whose `predict`, `forecast` and `score` average over the posterior's draws."""

    _draws: list[Fit]

    @functools.cached_property
    def _predictor(self) -> RiverPredictor:
        draws = [fit._predictor for fit in self._draws]
        return _AveragedPredictor(**_init_fields(super()._predictor), draws=draws)


@dataclass(frozen=True, eq=False)
class _AveragedPredictor(RiverPredictor):
    draws: list[RiverPredictor]

    def predict(
        self, river: River, horizon: int, level: float, resume: bool, probabilities: Any = ()
    ) -> PredictedFlows:
        """Scale the quantiles at the estimates by each draw's mean, and pool the results."""
        grid, count = (np.arange(_DRAWS) + 0.5) / _DRAWS, len(river.x)
        _, mean, quantiles = super().predict(river, horizon, level, resume, grid)
        whole = self.fitted.followed_by(river) if resume else river
        forecasters = (draw.forecaster(whole) for draw in self.draws)
        runs = np.array([(each.baseline, each.mean(horizon)) for each in forecasters])
        baselines, means = runs[:, 0, -count:].T, runs[:, 1, -count:].T  # (times, draws)
        factors = np.maximum(means, 0) / np.where(mean > 0, mean, np.nan)[:, None]
        rng = np.random.default_rng(0)
        pairings = [rng.permutation(_DRAWS) % len(self.draws) for _ in range(_PAIRINGS)]
        flows = np.hstack([quantiles[:, 2:] * factors[:, draws] for draws in pairings])
        probabilities = np.r_[interval_ends(level), probabilities]
        pooled = np.quantile(flows, probabilities, axis=1, method="hazen").T
        return PredictedFlows(baselines.mean(axis=1), means.mean(axis=1), self._censor(pooled))


def _init_fields(instance: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in dataclasses.fields(instance) if f.init}
