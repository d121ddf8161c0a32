"""A fitted GARMA: its residuals, predictions and forecasts."""

import operator
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jgamma._arma import (
    RESPONSES,
    Filtered,
    SeriesFit,
    impulse_response,
    lag_names,
    named_link,
    warn_unless_positive,
)
from jgamma._compile import padded, padded_coarsely
from jgamma._data import (
    Column,
    Outcome,
    Regressors,
    check_follows,
    check_same_step,
    following,
    interval_ends,
    read_count,
    timeline,
)
from jgamma._inference import Problem
from jgamma._io import Document, fields, require
from jgamma._numerics.arrays import Floats
from jgamma.garma import _forecast
from jgamma.garma._problem import _SPREAD_NAMES, garma_problem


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
    _kind = "garma.Fit"

    def residuals(self, *, seed: int = 0) -> pd.Series:
        """Quantile residuals: independent and standard normal if the model is right.

        They are NaN where y is missing. Where it is censored they are drawn at random, by `seed`,
        from below the limit (Dunn and Smyth 1996).
        """
        mean = self._filtered(self._y.values, self._baseline(self._covariates)).mean
        return self._residuals(mean, self._dynamics.spread, self.family, seed)

    def predict(self, y: Any = None, covariates: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """Each value from those before it: `mean`, `lower` and `upper`.

        By default of the fitted series; otherwise give a series with its covariates, starting early
        enough for the recursion to settle. After a gap the interval is still that of one step: to
        look further ahead, use `forecast`.
        """
        ends = interval_ends(level)
        values, regressors, index = self._y.values, self._covariates, self._index
        if y is not None:
            column, regressors = Column.read("y", y), self._read_covariates(covariates)
            index, (column, *columns) = timeline(column, *regressors.columns)
            values, regressors = (
                Outcome.read(column).values,
                regressors._replace(columns=tuple(columns)),
            )
            check_same_step(self._index, index, "y")
        elif covariates is not None:
            raise ValueError("covariates came without y; to go past the end, use forecast")
        quantiles = _forecast.unit_quantiles.prepare(
            ends, self._dynamics.spread, family=self.family
        )
        mean = self._filtered(values, self._baseline(regressors, len(index))).mean
        warn_unless_positive(mean, "the log link")
        bounds = np.where(mean > 0, mean, np.nan)[:, None] * quantiles()
        return self._table(mean, bounds, index)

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
        baseline, index = self._future(steps, covariates)
        dynamics, unseen = self._dynamics, self._unseen
        # Any past of the right shape starts the compiler on its longest job.
        self._futures(dynamics[:2], baseline, paths, seed)
        quantiles = _forecast.unit_quantiles.prepare(ends, dynamics.spread, family=self.family)
        series = np.r_[self._y.values, np.full(len(index), np.nan)]
        mean = self._filtered(series, baseline).mean[-len(index) :]
        if is_exact := self.link != "inverse" and not self.detection_limit:
            mean = mean * self._growth(unseen + len(index))[unseen:]
        draws = self._paths(baseline, paths, seed)
        lost = np.isnan(draws[-1]).mean()
        if lost:
            warnings.warn(
                f"{lost:.2%} of the paths reach a mean that is not positive, and the intervals "
                "leave them out from there; the log link avoids this",
                RuntimeWarning,
                stacklevel=2,
            )
        table = pd.DataFrame(draws.T)
        bounds = table.quantile(ends).to_numpy(copy=True).T
        first = mean[0]
        if not is_exact:
            mean = table.mean().to_numpy(copy=True)
        if not unseen and first > 0:
            mean[0], bounds[0] = first, first * quantiles()
        return self._table(mean, bounds, index)

    def simulate(
        self, steps: int | None = None, covariates: Any = None, *, paths: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Possible continuations of the series, a column each. See `forecast`."""
        baseline, index = self._future(steps, covariates)
        return pd.DataFrame(self._paths(baseline, paths, seed), index)

    def _problem(self) -> Problem:
        return garma_problem(self._y, self._covariates, self.order, self.link, self.family)

    def _future(self, steps: int | None, covariates: Any) -> tuple[Floats, pd.Index]:
        """The baseline from the start of the series to the last step, and the new steps' labels."""
        regressors = self._read_covariates(covariates)
        if regressors.columns:
            index, columns = timeline(*regressors.columns)
            count, regressors = len(index), regressors._replace(columns=tuple(columns))
            check_follows(self._index, index, "covariates")
            if steps not in (None, count):
                raise ValueError(f"covariates has {count} rows, but steps is {steps}")
            steps = count
        steps = read_count("steps", steps, 1)
        baseline = np.r_[self._baseline(self._covariates), self._baseline(regressors, steps)]
        return baseline, following(self._index, steps)

    def _paths(self, baseline: Floats, paths: int, seed: int) -> Floats:
        """Draws of the values after the series."""
        seen, (p, q) = len(self._index) - self._unseen, self.order
        path = self._filtered(self._y.values[:seen], baseline[:seen])
        past = path.anomaly[::-1][:p], path.error[::-1][:q]
        return self._futures(past, baseline, paths, seed)()[self._unseen : len(baseline) - seen]

    def _futures(self, past: Any, baseline: Floats, paths: int, seed: int) -> Callable[[], Floats]:
        """The call for paths from the last observation: any steps since are uncertain too."""
        ahead = padded(baseline[len(self._index) - self._unseen :], least=8)
        known = operator.index(seed), past, self.detection_limit, ahead, self._dynamics
        paths = read_count("paths", paths, 1)
        return _forecast.futures.prepare(*known, link=self.link, family=self.family, paths=paths)

    def _growth(self, steps: int) -> Floats:
        """The mean at each step ahead, over its value without further errors."""
        if self.link == "identity":
            return np.ones(steps)
        # Under the log link, an error j steps back multiplies y by noise^psi[j].
        ar, ma, spread = self._dynamics
        psi = padded(np.r_[0, impulse_response(ar, ma, steps)[1:]])
        return np.cumprod(_forecast.unit_moments(psi, spread, family=self.family)[:steps])

    def _read_covariates(self, covariates: Any) -> Regressors:
        return Regressors.read("covariates", covariates, "x").like(self._covariates)

    def _baseline(self, covariates: Regressors, length: int | None = None) -> Floats:
        intercept, *slopes = self.params.iloc[: 1 + len(covariates.columns)]
        return (
            intercept + covariates.matrix(len(self._index) if length is None else length) @ slopes
        )

    def _filtered(self, y: Floats, baseline: Floats) -> Any:
        series = padded_coarsely(self._y.stand_ins(y), np.nan), padded_coarsely(baseline)
        path = _forecast.filtered(*series, self._dynamics, link=self.link)
        return Filtered(*(part[: len(y)] for part in path))

    def _table(self, mean: Floats, bounds: Floats, index: pd.Index) -> pd.DataFrame:
        lower, upper = bounds.T
        # A value below the detection limit may be recorded as 0.
        lower = np.where(lower < self._y.limit, 0, lower)
        return pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, index)

    def _content(self) -> Document:
        settings = {"order": self.order, "link": self.link, "family": self.family}
        return super()._content() | settings | {"covariates": self._covariates.encode()}

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        shared, order = super()._fields_from(content), fields.order(content)
        named_link(fields.field(content, "link", str))
        family = fields.choice(content, "family", RESPONSES)
        covariates = Regressors.decode("covariates", content["covariates"], len(content["y"]))
        names = ["intercept", *covariates.labels, *lag_names(order), *_SPREAD_NAMES[family]]
        require(names == list(content["names"]), "its parameters are not those of its model")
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
