"""A fitted river's predictions with their intervals, and the table of their scores."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._data import Outcome, check_follows, interval_ends
from jgamma._numerics.arrays import Floats
from jgamma.dkr import _intervals, _scores
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._forecaster import RAIN_ALONE, Forecaster, after_gaps, baseline_terms, rounded_leads
from jgamma.dkr._intervals import PredictiveDistribution
from jgamma.dkr._layout import Params
from jgamma.dkr._river import River

_CRPS_QUANTILES = 200
# Cross-validated errors grow with the level, but a parabola through them overshoots in great
# floods. So the level is clipped at this many standard deviations from its mean.
_HELD_OUT_LEVEL_SDS = 2.5


class PredictedFlows(NamedTuple):
    """Predictions, with a row for each time."""

    baseline: Floats
    mean: Floats
    quantiles: Floats  # the interval's lower and upper end, then any others

    def table(self, index: pd.Index, level: float) -> pd.DataFrame:
        """The table that `Fit.predict` returns."""
        table = pd.DataFrame(np.column_stack(self), index, ["baseline", "mean", "lower", "upper"])
        table.attrs["level"] = float(level)  # for a plot's legend
        return table


@dataclass(frozen=True, eq=False)
class RiverPredictor:
    """A fitted model and its record. It learns the intervals for each lead on first use."""

    model: BaselineModel
    params: Params
    gaps: str
    fitted: River
    warmup: int
    held_out: Floats | None  # the cross-validated baseline of the fitted record
    _by_lead: dict[int, PredictiveDistribution] = field(default_factory=dict, init=False)

    def predict(
        self, river: River, horizon: int, level: float, resume: bool, probabilities: Any = ()
    ) -> PredictedFlows:
        """Predict a record, with an interval at `level` and quantiles at any `probabilities`.

        With `resume`, the record goes on from the fitted one.
        """
        probabilities, count = np.r_[interval_ends(level), probabilities], len(river.x)
        if resume:
            check_follows(self.fitted.labels, river.labels, "x")
            river = self.fitted.followed_by(river)
        _intervals.prepare(int(np.isfinite(self.scored_flows()).sum()), count * len(probabilities))
        forecaster = self.forecaster(river)
        mean = forecaster.mean(horizon)
        leads = rounded_leads(forecaster.leads(horizon), horizon)[-count:]
        quantiles = np.empty((count, len(probabilities)))
        for lead in np.unique(leads).tolist():
            rows = leads == lead
            features = forecaster.features(mean, lead, horizon)[-count:]
            dist = self._distribution(lead)
            quantiles[rows] = dist.quantiles(probabilities, mean[-count:][rows], features[rows])
        return PredictedFlows(forecaster.baseline[-count:], mean[-count:], self._censor(quantiles))

    def score(
        self, river: River, first: int, horizons: list[int], level: float, resume: bool
    ) -> pd.DataFrame:
        """The table of `Fit.score`, over the rows from `first` on that have an earlier flow."""
        flows = np.where(np.arange(len(river.x)) < first, np.nan, river.y.values)
        history = (self.fitted.followed_by(river) if resume else river).y.values
        latest = pd.Series(history).ffill().shift().to_numpy()[-len(flows) :]
        flows[np.isnan(latest)] = np.nan

        by_name = {"rain alone": RAIN_ALONE} | {f"{h} ahead": h for h in horizons}
        grid = (np.arange(_CRPS_QUANTILES) + 0.5) / _CRPS_QUANTILES
        rows = {}
        for name, horizon in by_name.items():
            _, mean, quantiles = self.predict(river, horizon, level, resume, grid)
            # A mean that is not positive has no interval, and counts as a point prediction.
            filled = np.where(np.isnan(quantiles), mean[:, None], quantiles)
            rows[name] = _scores.table_row(flows, mean, filled[:, 2:], filled[:, :2])
        rows["persistence"] = _scores.table_row(flows, latest, latest, None)
        return pd.DataFrame.from_dict(rows, orient="index")

    def forecaster(self, river: River, baseline: Floats | None = None) -> Forecaster:
        """The GARMA along a record, around the model's baseline unless another is given."""
        if baseline is None:
            terms = baseline_terms(self.model, self.params, river.x, river.z)
            baseline = np.asarray(terms.baseline)
        flows = self.fitted.y.stand_ins(river.y.values)
        return Forecaster(self.model, self.params, flows, baseline, self.gaps)

    def scored_flows(self) -> Floats:
        """A copy of the fitted flows, with NaN in the warm-up."""
        return np.where(np.arange(len(self.fitted.x)) < self.warmup, np.nan, self.fitted.y.values)

    def _censor(self, quantiles: Floats) -> Floats:
        """Set quantiles below the detection limit to 0, except for the interval's upper end."""
        below = (quantiles < self.fitted.y.limit) & (np.arange(quantiles.shape[1]) != 1)
        return np.where(below, 0, quantiles)

    def _distribution(self, lead: int) -> PredictiveDistribution:
        if lead not in self._by_lead:
            flows, forecaster = self.scored_flows(), self._held_out_forecaster
            if self.gaps != "skip":
                flows[after_gaps(forecaster.leads(lead), flows, lead)] = np.nan
            mean = forecaster.mean(lead)
            features = forecaster.features(mean, lead, lead)
            level_sds = np.inf if self.held_out is None else _HELD_OUT_LEVEL_SDS
            self._by_lead[lead] = PredictiveDistribution.learn(
                Outcome(flows, self.fitted.y.limit), mean, features, level_sds
            )
        return self._by_lead[lead]

    @functools.cached_property
    def _held_out_forecaster(self) -> Forecaster:
        """The source of the intervals' errors: cross-validated if possible, or else in-sample."""
        return self.forecaster(self.fitted, self.held_out)
