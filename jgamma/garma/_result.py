"""A fitted GARMA: its residuals, predictions and forecasts."""

import operator
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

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
    steps_between,
    timeline,
    warn_if_far_outside,
    warn_of_data,
)
from jgamma._inference import DefaultPrior, Problem
from jgamma._io import Document, fields, require
from jgamma._numerics.arrays import Floats
from jgamma.garma import _forecast
from jgamma.garma._baseline import BaselineFormula
from jgamma.garma._problem import SPREAD_NAMES, garma_priors, garma_problem

# A gap long ago leaves the state less uncertain than this, and the next interval needs no paths.
_NEGLIGIBLE_VARIANCE = 1e-8
# A block of paths holds at most about this many values.
_VALUES = 2**21


class _State(NamedTuple):
    """What the series adds to each of the next corrections."""

    mean: Floats
    cov: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(SeriesFit):
    """An `mle.Fit` of `garma.Model`. Its intervals for y take the parameters as known.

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
        steps missed.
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
            Past the first step, the intervals are quantiles of this many paths from `simulate`.
            So are the means under the inverse link or a detection limit; otherwise they are exact.
        """
        ends = interval_ends(level)
        regressors, index = self._read_future(steps, covariates)
        baseline = self._future(regressors, len(index))
        # Any states of the right shape start the compiler on its longest job.
        blank = np.zeros((paths := read_count("paths", paths, 1), max(self.order)))
        self._futures(blank, baseline, 0, steps_at_once(paths), seed)
        quantiles = _forecast.unit_quantiles.prepare(
            ends, self._dynamics.spread, family=self.family
        )
        state = self._last_state()
        mean = self._exact_means(state, baseline)
        averages, bounds = summarize_paths(self._paths(state, baseline, paths, seed), ends)
        first = mean[0]
        if self.link == "inverse" or self.detection_limit:
            mean = averages
        if not self._unseen and first > 0 and np.trace(state.cov) < _NEGLIGIBLE_VARIANCE:
            mean[0], bounds[0] = first, first * quantiles()
        return self._table(mean, bounds, index, level)

    def simulate(
        self, steps: int | None = None, covariates: Any = None, *, paths: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Possible continuations of the series, a column each. See `forecast`."""
        regressors, index = self._read_future(steps, covariates)
        baseline = self._future(regressors, len(index))
        blocks = self._paths(self._last_state(), baseline, read_count("paths", paths, 1), seed)
        return pd.DataFrame(np.vstack(list(blocks)), index)

    def _problem(self) -> Problem:
        return garma_problem(
            self._y, self._covariates, self.order, self.link, self.family, self._gaps
        )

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
            column.question(self._y.values)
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

    def _future(self, covariates: Regressors, steps: int) -> Floats:
        """The baseline from the last observation to the last of these steps."""
        baseline = np.r_[self._baseline(self._covariates), self._baseline(covariates, steps)]
        return baseline[len(self._index) - self._unseen :]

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

    def _paths(
        self, state: _State, baseline: Floats, paths: int, seed: int, steps: int | None = None
    ) -> Iterator[Floats]:
        """Draws of the values after the series, in blocks of up to so many steps."""
        states, steps = np.tile(state.mean, (paths, 1)), steps or steps_at_once(paths)
        if state.cov.any():
            variances, axes = np.linalg.eigh(state.cov)
            normal = np.random.default_rng(abs(seed)).standard_normal(states.shape)
            states += normal * np.sqrt(np.maximum(variances, 0)) @ axes.T
        for first in range(0, len(baseline), steps):
            block, states = self._futures(states, baseline, first, steps, seed)()
            yield block[max(self._unseen - first, 0) : len(baseline) - first]

    def _futures(
        self, states: Floats, baseline: Floats, first: int, steps: int, seed: int
    ) -> Callable[[], tuple[Floats, Floats]]:
        """The call for a block of a path from each state."""
        part = padded(baseline[first : first + steps], least=steps if first else 8)
        known = operator.index(seed), first, states, self.detection_limit, part
        return _forecast.futures.prepare(*known, self._dynamics, link=self.link, family=self.family)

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
        return (
            intercept + covariates.matrix(len(self._index) if length is None else length) @ slopes
        )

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
        settings |= {"baseline": self._formula.encode()} if self._formula else {}
        return super()._content() | settings | {"covariates": self._covariates.encode()}

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        shared, order = super()._fields_from(content), fields.order(content)
        named_link(fields.field(content, "link", str))
        family = fields.choice(content, "family", RESPONSES)
        covariates = Regressors.decode("covariates", content["covariates"], len(content["y"]))
        names = ["intercept", *covariates.labels, *lag_names(order), *SPREAD_NAMES[family]]
        require(names == list(content["names"]), "its parameters are not those of its model")
        if "baseline" in content:
            item = fields.field(content, "baseline", dict)
            shared["_formula"] = BaselineFormula.decode(
                item, shared["_y"].values, covariates.labels
            )
        return shared | {
            "order": order,
            "link": content["link"],
            "family": family,
            "_covariates": covariates,
        }

    @property
    def _dynamics(self) -> _forecast.Dynamics:
        own = self.params.to_numpy()[1 + len(self._covariates.columns) :]
        return _forecast.Dynamics(*np.split(own, np.cumsum(self.order)))

    @property
    def _unseen(self) -> int:
        """How many values at the end of the series are missing."""
        return int(np.argmin(np.isnan(self._y.values[::-1])))


def steps_at_once(paths: int) -> int:
    """How many steps of so many paths are held at a time: a power of 2, which padding leaves."""
    return max(2 ** (_VALUES // paths).bit_length() // 2, 8)


def summarize_paths(blocks: Iterable[Floats], ends: Floats) -> tuple[Floats, Floats]:
    """Each step's mean and quantiles over the paths, with a warning of any that are lost."""
    means, bounds, lost = [], [], 0.0
    for block in filter(len, blocks):
        table, lost = pd.DataFrame(block.T), np.isnan(block[-1]).mean()
        means.append(table.mean())
        bounds.append(table.quantile(ends).T)
    if lost:
        warnings.warn(
            f"{lost:.2%} of the paths reach a mean that is not positive, and the intervals "
            "leave them out from there; the log link avoids this",
            RuntimeWarning,
            stacklevel=3,
        )
    return np.concatenate(means), np.vstack(bounds)
