"""A fitted river: its public methods, its summary, and its saved form."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jgamma._arma import SeriesFit, warn_unless_positive
from jgamma._compile import padded_coarsely
from jgamma._data import (
    following,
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
from jgamma.dkr import _scores
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._bounded import Bounded
from jgamma.dkr._forecaster import RAIN_ALONE, baseline_terms
from jgamma.dkr._layout import Params, RiverLayout
from jgamma.dkr._likelihood import RiverLikelihood, default_priors
from jgamma.dkr._predictor import RiverPredictor
from jgamma.dkr._river import River
from jgamma.dkr._saved import decode_river, encode_river

# "Unsatisfactory" in Moriasi et al. (2007), Transactions of the ASABE 50, table 4.
_POOR_NSE = 0.5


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
    _layout: RiverLayout
    _held_out: Floats | None = None  # the baseline in each block of time, fitted to the others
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

        The default model adds the window's `share` of all the windows' flow, and the part of its
        flow that is `stored`. With several inputs, `input` names the window's column of x.
        """
        kernels, river, inputs = self.kernels, self._river, list(self._layout.inputs)
        terms = baseline_terms(self._model, self._params, river.x, river.z)
        inflows = np.asarray(terms.inflow).mean(0)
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
        if self._held_out is None:
            return np.nan
        return _scores.nse(self._predictor.scored_flows(), self._held_out)

    def residuals(self, *, seed: int = 0) -> pd.Series:
        """Quantile residuals one step ahead, as those of `garma.Fit`; NaN in the warm-up.

        They check the GARMA's single shape. The intervals do not use it, and `score` checks them.
        """
        mean, family_params = self._predictor.forecaster(self._river).one_step()
        return self._residuals(np.where(self._in_warmup, np.nan, mean), family_params, seed)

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
        """Predict each flow from the weather up to its time: `baseline`, `mean`, `lower`, `upper`.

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
            If the weather is unlike the fitted record's. Also if the rows have had no warm-up,
            unless they begin the fitted record or `resume` is False.
        """
        river, horizon = self._river.read_new(y, x, z), read_count("horizon", horizon, 1)
        first = 0 if start is None else position_of("start", start, river.labels)
        resume = self._resumes(river, first) if resume is None else read_flag("resume", resume)
        horizon = RAIN_ALONE if y is None else horizon
        predicted = self._predictor.predict(river, horizon, level, resume)
        warn_unless_positive(np.r_[np.ones(first), predicted.mean[first:]], "dkr.Model()")
        return predicted.table(river.labels, level).iloc[first:]

    def forecast(self, x: Any, z: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """The flows 1, 2, ... steps after the fitted record, given their rain. See `predict`."""
        river = self._river.read_new(None, x, z)
        predicted = self._predictor.predict(river, 1, level, resume=True)
        warn_unless_positive(predicted.mean, "dkr.Model()")
        index = river.labels if is_dated(river.labels) else following(self._index, len(river.x))
        return predicted.table(index, level)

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
        river = self._river.read_new(y, x, z)
        first = self.warmup if start is None else position_of("start", start, river.labels)
        resume = self._resumes(river, first) if resume is None else read_flag("resume", resume)
        first = 0 if resume and start is None else first
        if first >= len(river.x):
            raise ValueError(
                f"all {len(river.x)} rows fall in the warm-up of {self.warmup}; start earlier, "
                "give start=, or use resume=True if they follow the fitted record"
            )
        steps = [read_count("a horizon", h, 1) for h in np.atleast_1d(horizons).tolist()]
        return self._predictor.score(river, first, steps, level, resume)

    @functools.cached_property
    def _predictor(self) -> RiverPredictor:
        return RiverPredictor(
            self._model, self._params, self._gaps, self._river, self.warmup, self._held_out
        )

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
        return likelihood.problem(self._river, self._layout.typical_theta, {})

    def _problem_at_estimates(self) -> Problem:
        problem = super()._problem_at_estimates()
        assert isinstance(problem.likelihood, RiverLikelihood)
        return replace(problem, likelihood=problem.likelihood.with_support(problem.start))

    def _problem_to_sample(self) -> Problem:
        # Start from the estimates even without convergence: the penalty has kept them finite, and
        # they fix the order of the windows.
        try:
            return self._problem_at_estimates()
        except ValueError:
            return super()._problem_to_sample()

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        return default_priors(problem, self._model, self._layout)

    def _scored_rows(self, problem: Problem) -> np.ndarray:
        return super()._scored_rows(problem) & ~self._in_warmup

    def _resumes(self, river: River, first: int) -> bool:
        """Whether the rows follow the fitted record. If not, warn unless `first` has a warm-up."""
        if starts_after(self._index, river.labels):
            return True
        shared = min(len(river.x), len(self._index))
        if np.array_equal(river.x[:shared], self._river.x[:shared]):
            return False  # these rows begin the fitted record, which had no earlier rain either
        if first < (needed := self.warmup or min(len(self.kernels), self._model.max_lag)):
            warn_of_data(
                f"the prediction starts cold at {place(first, river.labels)}: rain before the "
                f"first row counts as 0, so the flows may be far off; give at least {needed} "
                "earlier rows as a warm-up, and better a year, and name the first that you want "
                "with start=, or use resume=True if the rows follow the fitted record"
            )
        return False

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

    @property
    def _in_warmup(self) -> np.ndarray:
        return np.arange(len(self._index)) < self.warmup

    @property
    def _params(self) -> Params:
        return self._layout.split(self.params.to_numpy())

    @property
    def _window_numbers(self) -> pd.Index:
        return pd.RangeIndex(1, self._layout.windows + 1, name="window")
