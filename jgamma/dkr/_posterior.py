"""The posterior of a river, whose predictions allow for the uncertainty of its parameters."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jgamma import _inference
from jgamma._data import interval_ends
from jgamma.dkr._result import Fit, Predicted
from jgamma.dkr._river import River

# The model is run for this many draws. Each is paired with so many quantiles of the flow's error.
_DRAWS, _PAIRINGS = 200, 10


class Posterior(_inference.Posterior[Fit], of=Fit):
    """An `mle.Posterior` of a joint fit of `dkr.Model`, with the predictions of `Fit`.

    `baseline` and `mean` are averaged over 200 evenly spaced draws. An interval combines their
    spread with that of the flow around its prediction, as the fit learnt it.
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
        """Each flow from the rain up to its own time. See `Fit.predict`."""
        return self._averaged.predict(x, z, y, level, horizon=horizon, resume=resume, start=start)

    def forecast(self, x: Any, z: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """The flows 1, 2, ... steps after the fitted record, given their rain."""
        return self._averaged.forecast(x, z, level=level)

    def score(self, y: Any, x: Any, z: Any = None, **options: Any) -> pd.DataFrame:
        """The scores of these predictions. The arguments are those of `Fit.score`."""
        return self._averaged.score(y, x, z, **options)

    @functools.cached_property
    def _averaged(self) -> Fit:
        shared = {f.name: getattr(self.fit, f.name) for f in dataclasses.fields(self.fit) if f.init}
        return _Averaged(**shared, _draws=list(self._fits(_DRAWS)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Averaged(Fit):
    """A fit that predicts from all of these draws."""

    _draws: list[Fit]

    def _predict(
        self, river: River, horizon: int, level: float, resume: bool, others: Any = ()
    ) -> Predicted:
        grid, count = (np.arange(_DRAWS) + 0.5) / _DRAWS, len(river.x)
        _, mean, quantiles = super()._predict(river, horizon, level, resume, grid)
        whole = self._river.then(river) if resume else river
        runs = (fit._forecaster_of(whole) for fit in self._draws)
        baselines, means = (
            np.array([(r.baseline, r.mean(horizon)) for r in runs]).T[-count:].swapaxes(0, 1)
        )
        factors = np.maximum(means, 0) / np.where(mean > 0, mean, np.nan)[:, None]
        rng = np.random.default_rng(0)
        pairings = [rng.permutation(_DRAWS) % len(self._draws) for _ in range(_PAIRINGS)]
        flows = np.hstack([quantiles[:, 2:] * factors[:, draws] for draws in pairings])
        found = np.quantile(flows, np.r_[interval_ends(level), others], axis=1, method="hazen").T
        return Predicted(baselines.mean(axis=1), means.mean(axis=1), self._censored(found))
