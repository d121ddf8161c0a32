"""A fitted GARMA: its residuals, predictions and forecasts."""

import operator
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jgamma._arma import (
    RESPONSES,
    Filtered,
    SeriesFit,
    gaps_to_use,
    impulse_response,
    lag_names,
    ljung_box,
    named_link,
    state_loadings,
    states_of,
    warn_unless_positive,
)
from jgamma._compile import padded, padded_coarsely
from jgamma._data import (
    Column,
    Outcome,
    Regressors,
    aligned_table,
    check_follows,
    check_same_step,
    following,
    interval_ends,
    read_count,
    read_flag,
    steps_between,
    timeline,
    warn_if_far_outside,
    warn_of_data,
)
from jgamma._inference import ConvergenceWarning, DefaultPrior, Dispersion, Problem
from jgamma._io import Document, fields, require
from jgamma._numerics.arrays import Floats
from jgamma.garma import _forecast
from jgamma.garma._baseline import BaselineFormula
from jgamma.garma._draws import Record, draw_parameters
from jgamma.garma._problem import SPREAD_NAMES, garma_priors, garma_problem

# A gap long ago leaves the state less uncertain than this, and the next interval needs no paths.
_NEGLIGIBLE_VARIANCE = 1e-8
# A block of paths holds at most about this many values.
_VALUES = 2**21


class _State(NamedTuple):
    """What the series adds to each of the next corrections."""

    mean: Floats
    cov: Floats


class _Draws(NamedTuple):
    """Parameters for the paths to take in turn, a row each, and the state that each leaves."""

    params: Floats
    state: _State


class _Future(NamedTuple):
    """The baseline's terms, from after the last observation to the end of a forecast."""

    design: Floats
    offset: Floats

    def baseline(self, params: Floats, steps: slice = slice(None)) -> Floats:
        """A row for each of these steps, and a column for each row of parameters."""
        return self.design[steps] @ params[:, : self.design.shape[1]].T + self.offset[steps, None]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(SeriesFit):
    """An `mle.Fit` of `garma.Model`.

    Attributes
    ----------
    order, link, family
        As in the model; the order is the chosen one after `select`.
    """

    order: tuple[int, int]
    link: str
    family: str
    _covariates: Regressors
    _formula: BaselineFormula | None = None
    _kind = "garma.Fit"

    def residuals(self, *, seed: int = 0) -> pd.Series:
        """Quantile residuals: independent and standard normal if the model is right.

        They are NaN where y is missing. Where it is censored they are drawn at random, by `seed`,
        from below the limit (Dunn and Smyth 1996).
        """
        y = self._y.values
        gaps = gaps_to_use(self._gaps, y, self.order)
        return self._residuals(*self._one_step(y, self._baseline(self._covariates), gaps), seed)

    def ljung_box(self, lags: int | None = None, *, seed: int = 0) -> pd.Series:
        """Ljung and Box's test of the `residuals`: `lags`, `statistic`, `df` and `pvalue`.

        A small p-value says that dependence is left, for a higher order or another baseline. The
        default is 10 lags, or fewer in a short series, and at least 3 more than the order has.
        """
        estimated = len(set(lag_names(self.order)) - set(self.fixed))
        return ljung_box(self.residuals(seed=seed).to_numpy(), estimated, lags)

    def predict(self, y: Any = None, covariates: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """Each value from those before it: `mean`, `lower` and `upper`.

        By default of the fitted series; otherwise give a series with its covariates, starting early
        enough for the recursion to settle. Within and after a gap, the interval widens with the
        steps missed. It takes the parameters as known, as the residuals do; `forecast` does not.
        """
        ends = interval_ends(level)
        values, regressors, index, gaps = self._read_series(y, covariates)
        if gaps == "skip":
            _forecast.unit_quantiles.prepare(ends, self._dynamics.spread, family=self.family)
        else:
            _forecast.widened_unit_quantiles.prepare()
        mean, spread = self._one_step(values, self._baseline(regressors, len(index)), gaps)
        warn_unless_positive(mean, "the log link")
        bounds = np.where(mean > 0, mean, np.nan)[:, None] * self._unit_quantiles(ends, spread)
        return self._table(mean, bounds, index, level)

    def forecast(
        self,
        steps: int | None = None,
        covariates: Any = None,
        *,
        level: float = 0.9,
        paths: int = 20_000,
        seed: int = 0,
        parameter_uncertainty: bool = True,
    ) -> pd.DataFrame:
        """The values after the end of the series: `mean`, `lower` and `upper`.

        Parameters
        ----------
        steps : int, optional
            How far ahead; by default, as far as the covariates go.
        covariates : optional
            Their future values, if the model has any.
        level : float
            The probability within each interval.
        paths, seed : int
            The intervals are quantiles of this many paths from `simulate`. The means are those at
            the estimates: exact, or from as many paths under the inverse link or a detection limit.
        parameter_uncertainty : bool
            Whether the intervals allow for the errors of the estimates, as `cov` has them, and for
            their bias in a short series. Otherwise they take the estimates as true.

        Warns
        -----
        ConvergenceWarning
            If the fit did not converge, and so has no errors to allow for.
        """
        ends, uncertain = interval_ends(level), self._is_uncertain(parameter_uncertainty)
        regressors, index = self._read_future(steps, covariates)
        future, paths = self._future(regressors, len(index)), read_count("paths", paths, 1)
        # Any states of the right shape start the compiler on its longest job.
        blank = np.zeros((paths, max(self.order)))
        self._futures(self.params.to_numpy()[None], blank, future, 0, steps_at_once(paths), seed)
        known = self._as_known(state := self._last_state())
        mean = self._exact_means(state, future.baseline(known.params)[:, 0])
        draws = self._drawn(state, seed) if uncertain else known
        # In a short series some draws of a model that is sound are bound to fail.
        negligible = ends[0] / 5 if uncertain else 0
        blocks = self._paths(draws, future, paths, seed)
        averages, bounds = summarize_paths(blocks, ends, negligible)
        first = mean[0]
        if self.link == "inverse" or self.detection_limit:
            # Over draws of the parameters, a few wild ones could decide the mean.
            blocks = self._paths(known, future, paths, seed)
            mean = np.concatenate(list(map(_means, blocks))) if uncertain else averages
        if not self._unseen and first > 0 and np.trace(state.cov) < _NEGLIGIBLE_VARIANCE:
            mean[0] = first
            if not uncertain:
                bounds[0] = first * self._unit_quantiles(ends, self._dynamics.spread)
        return self._table(mean, bounds, index, level)

    def simulate(
        self,
        steps: int | None = None,
        covariates: Any = None,
        *,
        paths: int = 1000,
        seed: int = 0,
        parameter_uncertainty: bool = True,
    ) -> pd.DataFrame:
        """Possible continuations of the series, a column each. See `forecast`.

        By default each follows one draw of the parameters from its start to its end.
        """
        uncertain, state = self._is_uncertain(parameter_uncertainty), self._last_state()
        regressors, index = self._read_future(steps, covariates)
        draws = self._drawn(state, seed) if uncertain else self._as_known(state)
        future = self._future(regressors, len(index))
        blocks = self._paths(draws, future, read_count("paths", paths, 1), seed)
        return pd.DataFrame(np.vstack(list(blocks)), index)

    def _problem(self) -> Problem:
        return garma_problem(
            self._y, self._covariates, self.order, self.link, self.family, self._gaps
        )

    def _calibrated(self) -> Self:
        """The fit, with wider tests of its covariates if its own errors are clearly too small."""
        if not (self.converged and len(self._covariates.columns)):
            return self
        y, ratio, q, spread = self._y.values, 1.0, 0.0, self._dynamics.spread
        if self.family == "gamma":  # the generalized gamma fits its own tails
            ratios = self._y.stand_ins(y) / self._filtered(y, self._baseline(self._covariates)).mean
            ratios = np.where(self._y.censored, np.minimum(ratios, 1), ratios)
            # A value soon after a gap is further from its mean, as it should be.
            is_plain = np.convolve(np.isnan(y), np.ones(1 + sum(self.order)))[: len(y)] == 0
            if is_plain.any():
                ratio, q = spread[0] * np.mean((ratios[is_plain] - 1) ** 2), spread[0] ** -0.5
        is_free = (self.stderr > 0).to_numpy()
        df = self.nobs - is_free[: -len(spread)].sum()
        dispersion = Dispersion.of(ratio, self.nobs, df, q, self.nobs, evidence=2)
        scale = dispersion.needed_scale(is_free[-len(spread)])
        return replace(self, _calibration=dispersion.widening(scale, is_free))

    def _checks(self) -> list[str]:
        if not self.converged:
            return []
        lags, statistic, df, pvalue = self.ljung_box()
        return [
            f"Ljung-Box of the residuals, {lags:g} lags: {statistic:.2f} on {df:g} degrees of "
            f"freedom, p = {pvalue:.2g}"
        ]

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        return garma_priors(problem, self.order)

    def _read_series(self, y: Any, covariates: Any) -> tuple[Floats, Regressors, pd.Index, str]:
        """The series to predict, its covariates and labels, and how to treat its gaps."""
        values, regressors, index = self._y.values, self._covariates, self._index
        if y is not None:
            if self._formula is None:
                index, regressors, (column,) = self._read_covariates(
                    covariates, Column.read("y", y)
                )
            else:
                frame, (column,) = aligned_table(covariates, Column.read("y", y), like=self._index)
                index, start = frame.index, self._start_of(frame.index, column.values)
                regressors = self._formula.rows(frame, start)
            values = Outcome.read(column).values
            column.warn_if_suspicious(self._y.values)
            check_same_step(self._index, index, "y")
        elif covariates is not None:
            raise ValueError("covariates came without y; to go past the end, use forecast")
        # Missing values are predicted too, so a gap at the end counts.
        return values, regressors, index, gaps_to_use(self._gaps, np.r_[values[:-1], 1], self.order)

    def _read_future(self, steps: int | None, covariates: Any) -> tuple[Regressors, pd.Index]:
        """The covariates and the labels of the steps after the series."""
        if self._formula is None:
            index, regressors, _ = self._read_covariates(covariates)
            return regressors, self._following(steps, index if regressors.columns else None)
        frame = aligned_table(covariates, like=self._index)[0]
        if frame.columns.empty and not self._formula.needed:
            frame = pd.DataFrame(index=self._following(steps, None))
            return self._formula.rows(frame, len(self._index)), frame.index
        return self._formula.rows(frame, len(self._index)), self._following(steps, frame.index)

    def _following(self, steps: int | None, index: pd.Index | None) -> pd.Index:
        """The labels of the steps after the series, given those of any covariates."""
        if index is None:
            return following(self._index, read_count("steps", steps, 1))
        check_follows(self._index, index, "covariates")
        if steps not in (None, len(index)):
            raise ValueError(f"covariates has {len(index)} rows, but steps is {steps}")
        return following(self._index, read_count("steps", len(index), 1), index)

    def _start_of(self, index: pd.Index, y: Floats) -> int:
        """How many steps into the fitted series another one starts, if the baseline cares."""
        if not (self._formula and self._formula.uses_time):
            return 0
        start, shared = steps_between(self._index, index), min(len(y), len(self._index))
        if start is None and not np.array_equal(y[:shared], self._y.values[:shared], True):
            warn_of_data(
                "the labels of y do not place it beside the fitted series, so its trend and season "
                "start as that one's did; if it starts elsewhere, label both by their times"
            )
        return start or 0

    def _future(self, covariates: Regressors, steps: int) -> _Future:
        seen = len(self._index) - self._unseen
        parts = (self._covariates, len(self._index)), (covariates, steps)
        columns = np.vstack([each.matrix(length) for each, length in parts])[seen:]
        offset = np.concatenate([np.broadcast_to(each.offset, length) for each, length in parts])
        return _Future(np.c_[np.ones(len(columns)), columns], offset[seen:])

    def _one_step(self, y: Floats, baseline: Floats, gaps: str) -> tuple[Floats, Floats]:
        """Each value's mean, and the spread: one for all, or after gaps a column for each."""
        if gaps == "skip":
            return self._filtered(y, baseline).mean, self._dynamics.spread
        series = self._padded(y, baseline)
        mean, spread = _forecast.across_gaps(*series, self._dynamics, link=self.link)
        return mean[: len(y)], spread[:, : len(y)]

    def _unit_quantiles(self, ends: Floats, spread: Floats) -> Floats:
        if spread.ndim == 1:
            return _forecast.unit_quantiles(ends, spread, family=self.family)
        distinct, rows = np.unique(spread, axis=1, return_inverse=True)
        columns = np.repeat(ends, distinct.shape[1]), *np.tile(distinct, len(ends))
        return _forecast.widened_unit_quantiles(*columns).reshape(len(ends), -1).T[rows.ravel()]

    def _last_state(self) -> _State:
        """The state after the last observation: any steps since are uncertain too."""
        dynamics, seen = self._dynamics, len(self._index) - self._unseen
        y, baseline = np.r_[self._y.values, np.nan], np.r_[self._baseline(self._covariates), 1]
        if gaps_to_use(self._gaps, y, self.order) != "skip":
            series = self._padded(y, baseline)
            return _State(*_forecast.uncertain_state(*series, seen, dynamics, link=self.link))
        path = self._filtered(y, baseline)
        last = slice(max(seen - max(self.order), 0), seen + 1)
        state = states_of(path.anomaly[last], path.error[last], dynamics.ar, dynamics.ma)[-1]
        return _State(state, np.zeros(state.shape * 2))

    def _is_uncertain(self, wanted: bool) -> bool:
        """Whether to draw the parameters. It warns the caller's caller if they cannot be drawn."""
        if read_flag("parameter_uncertainty", wanted) and not self.converged:
            warnings.warn(
                "the fit did not converge, so the paths take its parameters as known and may vary "
                "too little; fit.posterior() needs no maximum, and allows for their uncertainty",
                ConvergenceWarning,
                stacklevel=3,
            )
        return wanted and self.converged

    def _as_known(self, state: _State) -> _Draws:
        return _Draws(self.params.to_numpy()[None], state._replace(mean=state.mean[None]))

    def _drawn(self, state: _State, seed: int) -> _Draws:
        seen = np.flatnonzero(~np.isnan(self._y.values))
        rows, baseline = slice(seen[0], seen[-1] + 1), self._baseline(self._covariates)
        y, path = self._y.stand_ins(self._y.values), self._filtered(self._y.values, baseline)
        design = np.c_[np.ones(len(y)), self._covariates.matrix(len(y))]
        anomaly, linked = np.where(np.isnan(y), np.nan, path.anomaly), baseline + path.correction
        unit = {"log": np.ones(len(y)), "identity": linked, "inverse": -linked}[self.link]
        record = Record(*(x[rows] for x in (design, anomaly, linked, unit, y / path.mean - 1)))
        estimates = self.params.to_numpy(), self.cov.to_numpy(), ~self.params.index.isin(self.fixed)
        params, moves = draw_parameters(*estimates, self.order, record, self.link, seed)
        return _Draws(params, state._replace(mean=state.mean + moves))

    def _paths(
        self, draws: _Draws, future: _Future, paths: int, seed: int, steps: int | None = None
    ) -> Iterator[Floats]:
        """Draws of the values after the series, in blocks of up to so many steps."""
        (params, state), length = draws, len(future.offset)
        states, steps = state.mean[np.arange(paths) % len(params)], steps or steps_at_once(paths)
        if state.cov.any():
            variances, axes = np.linalg.eigh(state.cov)
            normal = np.random.default_rng(abs(seed)).standard_normal(states.shape)
            states += normal * np.sqrt(np.maximum(variances, 0)) @ axes.T
        for first in range(0, length, steps):
            block, states = self._futures(params, states, future, first, steps, seed)()
            yield block[max(self._unseen - first, 0) : length - first]

    def _futures(
        self, params: Floats, states: Floats, future: _Future, first: int, steps: int, seed: int
    ) -> Callable[[], tuple[Floats, Floats]]:
        """The call for a block of a path from each state, with the rows of `params` in turn."""
        rows = np.arange(len(states)) % len(params)
        part = future.baseline(params, slice(first, first + steps))
        part = padded(part, least=steps if first else 8).take(rows, axis=1)
        known = operator.index(seed), first, states, self.detection_limit, part
        dynamics = self._dynamics_in(params.take(rows, axis=0))
        return _forecast.futures.prepare(*known, dynamics, link=self.link, family=self.family)

    def _exact_means(self, state: _State, baseline: Floats) -> Floats:
        """The means after the series. Under the inverse link or a limit, only the first is."""
        (ar, ma, spread), steps = self._dynamics, len(baseline)
        loadings = state_loadings(ar, len(state.mean), steps)
        mean = _forecast.unlinked(padded(baseline + loadings @ state.mean), link=self.link)[:steps]
        if self.link == "log" and not self.detection_limit:
            # An error j steps back multiplies y by noise^psi[j].
            psi = padded(np.r_[0, impulse_response(ar, ma, steps)[1:]])
            mean *= np.cumprod(_forecast.unit_moments(psi, spread, family=self.family)[:steps])
            mean *= np.exp((loadings @ state.cov * loadings).sum(axis=1) / 2)
        return mean[self._unseen :]

    def _read_covariates(self, data: Any, *y: Column) -> tuple[pd.Index, Regressors, list[Column]]:
        """The timeline of new covariates and of any y, and both along it."""
        given = self._covariates.read_more(data)
        if not (y or given.columns):
            return pd.RangeIndex(0), given, []
        index, columns = timeline(*y, *given.columns, like=self._index)
        for column, fitted in zip(columns[len(y) :], self._covariates.columns, strict=True):
            warn_if_far_outside(column, fitted.values)
        return index, given._replace(columns=tuple(columns[len(y) :])), columns[: len(y)]

    def _baseline(self, covariates: Regressors, length: int | None = None) -> Floats:
        intercept, *slopes = self.params.iloc[: 1 + len(covariates.columns)]
        columns = covariates.matrix(len(self._index) if length is None else length)
        return intercept + columns @ slopes + covariates.offset

    def _filtered(self, y: Floats, baseline: Floats) -> Any:
        path = _forecast.filtered(*self._padded(y, baseline), self._dynamics, link=self.link)
        return Filtered(*(part[: len(y)] for part in path))

    def _padded(self, y: Floats, baseline: Floats) -> tuple[Floats, Floats]:
        return padded_coarsely(self._y.stand_ins(y), np.nan), padded_coarsely(baseline)

    def _table(self, mean: Floats, bounds: Floats, index: pd.Index, level: float) -> pd.DataFrame:
        lower, upper = bounds.T
        # A value below the detection limit may be recorded as 0.
        lower = np.where(lower < self._y.limit, 0, lower)
        table = pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, index)
        table.attrs["level"] = float(level)  # for the legend of its picture
        return table

    def _content(self) -> Document:
        settings: Document = {"order": self.order, "link": self.link, "family": self.family}
        settings |= {"baseline": self._formula.encode() if self._formula else None}
        return super()._content() | settings | {"covariates": self._covariates.encode()}

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        shared, order = super()._fields_from(content), fields.order(content)
        named_link(fields.field(content, "link", str))
        family = fields.choice(content, "family", RESPONSES)
        covariates = Regressors.decode("covariates", content["covariates"], len(content["y"]))
        names = ["intercept", *covariates.labels, *lag_names(order), *SPREAD_NAMES[family]]
        require(names == list(content["names"]), "its parameters are not those of its model")
        if (item := fields.field(content, "baseline", dict | None)) is not None:
            formula = BaselineFormula.decode(item, shared["_y"].values, covariates.labels)
            shared["_formula"], covariates = formula, covariates._replace(offset=formula.offset())
        return shared | {
            "order": order,
            "link": content["link"],
            "family": family,
            "_covariates": covariates,
        }

    def _dynamics_in(self, params: Floats) -> _forecast.Dynamics:
        own = params[..., 1 + len(self._covariates.columns) :]
        return _forecast.Dynamics(*np.split(own, np.cumsum(self.order), axis=-1))

    @property
    def _dynamics(self) -> _forecast.Dynamics:
        return self._dynamics_in(self.params.to_numpy())

    @property
    def _unseen(self) -> int:
        """How many values at the end of the series are missing."""
        return int(np.argmin(np.isnan(self._y.values[::-1])))


def steps_at_once(paths: int) -> int:
    """How many steps of so many paths are held at a time: a power of 2, which padding leaves."""
    return max(2 ** (_VALUES // paths).bit_length() // 2, 8)


def _means(block: Floats) -> Floats:
    """Each step's mean over the paths that are not lost."""
    return pd.DataFrame(block.T, copy=False).mean().to_numpy()


def _quantiles(block: Floats, ends: Floats) -> Floats:
    """Each step's quantiles likewise. NumPy sorts several times as fast as it finds quantiles."""
    ordered = np.sort(block, axis=1)
    places = np.maximum(np.isfinite(block).sum(axis=1) - 1, 0)[:, None] * ends
    below, above = (
        np.take_along_axis(ordered, whole(places).astype(int), 1) for whole in (np.floor, np.ceil)
    )
    return below + (above - below) * (places % 1)


def summarize_paths(
    blocks: Iterable[Floats], ends: Floats, negligible: float = 0
) -> tuple[Floats, Floats]:
    """Each step's mean and quantiles, with a warning if more than that share of paths is lost."""
    means, bounds, lost = [], [], 0.0
    for block in filter(len, blocks):
        lost = np.isnan(block[-1]).mean()
        means.append(_means(block))
        bounds.append(_quantiles(block, ends))
    if lost > negligible:
        warnings.warn(
            f"{lost:.2%} of the paths reach a mean that is not positive, and the intervals "
            "leave them out from there; the log link avoids this",
            RuntimeWarning,
            stacklevel=3,
        )
    return np.concatenate(means), np.vstack(bounds)
