"""A fitted river: its windows, predictions and scores."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from jgamma._arma import SeriesFit, warn_unless_positive
from jgamma._compile import padded_coarsely
from jgamma._data import (
    Outcome,
    check_follows,
    following,
    interval_ends,
    is_dated,
    place,
    position_of,
    read_count,
    read_flag,
    starts_after,
    warn_of_data,
)
from jgamma._inference import DefaultPrior, Problem
from jgamma._io import Document, fields, require
from jgamma._numerics.arrays import Floats
from jgamma.dkr import _predictive, _scores
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._bounded import Bounded
from jgamma.dkr._forecaster import RAIN_ALONE, Forecaster, after_gaps, calibrated_leads, response
from jgamma.dkr._layout import Layout, Params
from jgamma.dkr._likelihood import RiverLikelihood, default_priors
from jgamma.dkr._predictive import PredictiveDistribution
from jgamma.dkr._river import River
from jgamma.dkr._saved import decode_river, encode_river

_CRPS_QUANTILES = 200
# "Unsatisfactory" in Moriasi et al. (2007), Transactions of the ASABE 50, table 4.
_POOR_NSE = 0.5
# Left-out errors grow with the level, but a parabola through them overshoots in great floods.
_HELD_OUT_REACH = 2.5


class Predicted(NamedTuple):
    """A row for each time."""

    baseline: Floats
    mean: Floats
    quantiles: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(SeriesFit):
    """An `mle.Fit` of `dkr.Model`, with each input's windows in order of lag.

    Attributes
    ----------
    method : str
        "two-stage" or "joint". `log_likelihood` is the GARMA's at the estimates either way.
    warmup : int
        How many steps at the start were left out of the fit.
    """

    method: str
    warmup: int
    _river: River
    _model: BaselineModel
    _layout: Layout
    _held_out: Floats | None = None  # the baseline in each block of time, fitted to the others
    _predictives: dict[int, PredictiveDistribution] = field(default_factory=dict, init=False)
    _kind = "dkr.Fit"

    @property
    def kernels(self) -> pd.DataFrame:
        """The weights, with a row for each lag and a column for each window."""
        weights = self._model.prepare_kernels(self._params, len(padded_coarsely(self._river.x)))()
        weights = weights.T[: self._model.lags_needed(len(self._index))]
        weights = weights[: np.flatnonzero(weights.any(axis=1)).max(initial=0) + 1]
        return pd.DataFrame(weights, pd.RangeIndex(len(weights), name="lag"), self._window_numbers)

    @property
    def windows(self) -> pd.DataFrame:
        """For each window its `mean_lag`, its `peak_lag`, and its `gain` on the average rain.

        The bounded form adds its `share` of all the windows' flow, and the part of that which is
        `stored` on its way. With several inputs, `input` names the window's own.
        """
        kernels, river, inputs = self.kernels, self._river, list(self._layout.inputs)
        inflows = np.asarray(response(self._model, self._params, river.x, river.z).inflow).mean(0)
        table = pd.DataFrame(
            {
                "mean_lag": kernels.mul(kernels.index, axis=0).sum(),
                "peak_lag": kernels.idxmax(),
                "gain": inflows / np.atleast_1d(river.x.mean(axis=0))[inputs],
            }
        )
        if isinstance(self._model, Bounded):
            table["share"] = inflows / inflows.sum()
            table["stored"] = scipy.special.expit(self._params["store_logit"])
        if river.x.ndim > 1:
            table["input"] = np.array(river.inputs.labels, object)[inputs]
        return table

    @functools.cached_property
    def cross_validated_nse(self) -> float:
        """The NSE from the weather alone, with each fifth of the record predicted by the rest.

        It is NaN for the classic model, and for a fit that was saved without it.
        """
        return np.nan if self._held_out is None else _scores.nse(self._flows, self._held_out)

    def residuals(self, *, seed: int = 0) -> pd.Series:
        """Quantile residuals one step ahead, as those of `garma.Fit`; NaN in the warm-up.

        They test the GARMA's one shape. The intervals have their own spread, which `score` tests.
        """
        mean, spread = self._forecaster.one_step()
        return self._residuals(np.where(self._in_warmup, np.nan, mean), spread, seed)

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
        """Each flow from the rain up to its own time: `baseline`, `mean`, `lower` and `upper`.

        Parameters
        ----------
        x, z
            The rain and the modulators, as for `fit`.
        y : optional
            The flows. Without them the prediction is from rain alone, and its mean is the
            baseline. Where they are NaN it looks further ahead, and its interval widens.
        level : float
            The probability within each interval, calibrated for that lead on blocks of the fitted
            record that were left out.
        horizon : int
            Use only the flows at least this many steps before each time.
        resume : bool, optional
            Whether the rows come straight after the fitted record, which then serves as their
            past; by default, if their dates say so. Otherwise there is no rain before the first
            row, so begin `warmup` steps early.
        start : optional
            The label of the first row to return. Those before it serve as the warm-up.

        Warns
        -----
        DataWarning
            Of weather unlike the fitted record's, and of rows that have had no warm-up, unless
            they begin the fitted record or `resume` is False.
        """
        river, horizon = self._river.another(y, x, z), read_count("horizon", horizon, 1)
        first = 0 if start is None else position_of("start", start, river.labels)
        resume = self._resumes(river, first) if resume is None else read_flag("resume", resume)
        predicted = self._predict(river, RAIN_ALONE if y is None else horizon, level, resume)
        warn_unless_positive(np.r_[np.ones(first), predicted.mean[first:]], "dkr.Model()")
        return self._table(predicted, river.labels, level).iloc[first:]

    def forecast(self, x: Any, z: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """The flows 1, 2, ... steps after the fitted record, given their rain. See `predict`."""
        river = self._river.another(None, x, z)
        predicted = self._predict(river, 1, level, resume=True)
        warn_unless_positive(predicted.mean, "dkr.Model()")
        dated = is_dated(river.labels)
        return self._table(
            predicted, river.labels if dated else following(self._index, len(river.x)), level
        )

    def score(
        self,
        y: Any,
        x: Any,
        z: Any = None,
        *,
        start: Any = None,
        horizons: Any = (1,),
        level: float = 0.9,
        resume: bool | None = None,
    ) -> pd.DataFrame:
        """`nse`, `kge`, `rmse`, `crps` and `coverage`, from rain alone and at each horizon.

        A last row, "persistence", repeats the latest flow. Every row is over the same `count`
        times: those with a flow from the label `start` on, or by default all after the warm-up
        (all if resuming). The other arguments are those of `predict`.
        """
        river = self._river.another(y, x, z)
        first = self.warmup if start is None else position_of("start", start, river.labels)
        resume = self._resumes(river, first) if resume is None else read_flag("resume", resume)
        first = 0 if resume and start is None else first
        if first >= len(river.x):
            raise ValueError(
                f"all {len(river.x)} rows fall in the warm-up of {self.warmup}; start earlier, "
                "give start=, or use resume=True if they follow the fitted record"
            )
        flows = np.where(np.arange(len(river.x)) < first, np.nan, river.y.values)
        before = (self._river.then(river) if resume else river).y.values
        latest = pd.Series(before).ffill().shift().to_numpy()[-len(flows) :]
        flows[np.isnan(latest)] = np.nan

        steps = [read_count("a horizon", h, 1) for h in np.atleast_1d(horizons).tolist()]
        leads = {"rain alone": RAIN_ALONE} | {f"{h} ahead": h for h in steps}
        grid = (np.arange(_CRPS_QUANTILES) + 0.5) / _CRPS_QUANTILES
        rows = {}
        for name, horizon in leads.items():
            _, mean, quantiles = self._predict(river, horizon, level, resume, grid)
            # A mean that is not positive has no interval, and counts as a sure prediction.
            filled = np.where(np.isnan(quantiles), mean[:, None], quantiles)
            rows[name] = _scores.table_row(flows, mean, filled[:, 2:], filled[:, :2])
        rows["persistence"] = _scores.table_row(flows, latest, latest, None)
        return pd.DataFrame.from_dict(rows, orient="index")

    def _problem(self) -> Problem:
        if self.method != "joint":
            raise ValueError(
                "a two-stage fit maximizes no single likelihood, so it has no profile, sandwich or "
                "joint posterior; use its own errors, which for the baseline are already robust, "
                "or fit with method='joint'"
            )
        likelihood = RiverLikelihood.of(
            self._model, self._layout, self._river, self.warmup, self._gaps
        )
        return likelihood.problem(self._river, self._layout.typical, {})

    def _at_estimates(self) -> Problem:
        problem = super()._at_estimates()
        assert isinstance(problem.likelihood, RiverLikelihood)
        cut = problem.likelihood.cut_at(problem.start)
        return replace(problem, likelihood=cut)

    def _to_sample(self) -> Problem:
        # The penalty has kept the baseline's estimates finite, and they settle the windows' order.
        try:
            return self._at_estimates()
        except ValueError:
            return super()._to_sample()

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        return default_priors(problem, self._model, self._layout)

    def _scored_rows(self, problem: Problem) -> np.ndarray:
        return super()._scored_rows(problem) & ~self._in_warmup

    def _resumes(self, river: River, first: int) -> bool:
        """Whether the rows follow the fitted record. If not, it warns unless `first` is warm."""
        if starts_after(self._index, river.labels):
            return True
        shared = min(len(river.x), len(self._index))
        if np.array_equal(river.x[:shared], self._river.x[:shared]):
            return False  # the fit began just as cold
        if first < (needed := self.warmup or min(len(self.kernels), self._model.max_lag)):
            warn_of_data(
                f"the prediction starts cold at {place(first, river.labels)}: rain before the "
                f"first row counts as 0, so the flows may be far off; give at least {needed} "
                "earlier rows as a warm-up, and better a year, and name the first that you want "
                "with start=, or use resume=True if the rows follow the fitted record"
            )
        return False

    def _predict(
        self, river: River, horizon: int, level: float, resume: bool, others: Any = ()
    ) -> Predicted:
        """The prediction, with quantiles at the interval's ends and then at any other levels."""
        probabilities, count = np.r_[interval_ends(level), others], len(river.x)
        if resume:
            check_follows(self._index, river.labels, "x")
            river = self._river.then(river)
        _predictive.prepare(int(self.nobs), count * len(probabilities))
        forecaster = self._forecaster_of(river)
        mean, leads = forecaster.mean(horizon), calibrated_leads(forecaster.leads(horizon), horizon)
        quantiles = np.empty((count, len(probabilities)))
        for lead in np.unique(leads[-count:]).tolist():
            rows = leads[-count:] == lead
            signs = forecaster.signs(mean, lead, horizon)[-count:]
            spread = self._predictive(lead)
            quantiles[rows] = spread.quantiles(probabilities, mean[-count:][rows], signs[rows])
        return Predicted(forecaster.baseline[-count:], mean[-count:], self._censored(quantiles))

    def _censored(self, quantiles: Floats) -> Floats:
        """The quantiles, with 0 for a flow below the detection limit, but for the upper end."""
        below = (quantiles < self._y.limit) & (np.arange(quantiles.shape[1]) != 1)
        return np.where(below, 0, quantiles)

    def _forecaster_of(self, river: River, baseline: Floats | None = None) -> Forecaster:
        if baseline is None:
            baseline = np.asarray(response(self._model, self._params, river.x, river.z).baseline)
        flows = self._y.stand_ins(river.y.values)
        return Forecaster(self._model, self._params, flows, baseline, self._gaps)

    def _predictive(self, lead: int) -> PredictiveDistribution:
        if lead not in self._predictives:
            flows, forecaster = self._flows, self._held_out_forecaster
            if self._gaps != "skip":
                flows[after_gaps(forecaster.leads(lead), flows, lead)] = np.nan
            mean = forecaster.mean(lead)
            signs = forecaster.signs(mean, lead, lead)
            reach = np.inf if self._held_out is None else _HELD_OUT_REACH
            self._predictives[lead] = PredictiveDistribution.learn(
                Outcome(flows, self._y.limit), mean, signs, reach
            )
        return self._predictives[lead]

    def _table(self, predicted: Predicted, index: pd.Index, level: float) -> pd.DataFrame:
        columns = ["baseline", "mean", "lower", "upper"]
        table = pd.DataFrame(np.column_stack(predicted), index, columns)
        table.attrs["level"] = float(level)  # for the legend of its picture
        return table

    def _heading(self) -> list[str]:
        first, gaps = super()._heading()
        return [first, f"{gaps}; a warm-up of {self.warmup}"]

    def _checks(self) -> list[str]:
        if np.isnan(nse := self.cross_validated_nse):
            return []
        lines = [f"Cross-validated NSE from the weather alone: {nse:.3f}"]
        if nse < _POOR_NSE:
            lines.append(
                f"Warning: below {_POOR_NSE} that is poor. Do not rely on the baseline or its "
                "windows; give y when predicting, and check that x stands for the whole catchment."
            )
        return lines

    def _content(self) -> Document:
        own = encode_river(self._model, self._layout, self._river, self._held_out)
        return super()._content() | {"method": self.method, "warmup": self.warmup} | own

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        shared, warmup = super()._fields_from(content), fields.count(content, "warmup", 0)
        require(np.nansum(shared["_y"].values[warmup:]) > 0, "no flow follows its warmup")
        own, params = decode_river(content, shared["_y"], shared["_index"]), shared["params"]
        is_possible = np.isfinite(params).all() and (params[own["_layout"].positive] > 0).all()
        require(is_possible or not shared["converged"], "its parameters are out of range")
        method = fields.choice(content, "method", ("two-stage", "joint"))
        return shared | own | {"method": method, "warmup": warmup}

    @functools.cached_property
    def _forecaster(self) -> Forecaster:
        return self._forecaster_of(self._river)

    @functools.cached_property
    def _held_out_forecaster(self) -> Forecaster:
        """The forecaster whose errors the intervals learn from."""
        if self._held_out is None:
            return self._forecaster
        return self._forecaster_of(self._river, self._held_out)

    @property
    def _flows(self) -> Floats:
        """The flows that were fitted, with NaN in the warm-up."""
        return np.where(self._in_warmup, np.nan, self._y.values)

    @property
    def _in_warmup(self) -> np.ndarray:
        return np.arange(len(self._index)) < self.warmup

    @property
    def _params(self) -> Params:
        return self._layout.split(self.params.to_numpy())

    @property
    def _window_numbers(self) -> pd.Index:
        return pd.RangeIndex(1, self._layout.windows + 1, name="window")
