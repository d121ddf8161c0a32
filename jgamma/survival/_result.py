"""A fitted survival regression."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Response, Table
from jgamma._formula_fit import Curve, RegressionFit, RegressionLayout
from jgamma._io import Document
from jgamma._numerics.arrays import Floats
from jgamma._regression import PARAMETERS
from jgamma.survival import _curves
from jgamma.survival._cohort import Cohort
from jgamma.survival._groups import CohortCurve, RowGroup, in_chunks
from jgamma.survival._lifetimes import Lifetimes
from jgamma.survival._outcome import OutcomeNames
from jgamma.survival._predictions import SurvivalPredictions
from jgamma.survival._residuals import residuals


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(RegressionFit[RegressionLayout], SurvivalPredictions):
    """An `mle.Fit` of `survival.Model`.

    In `params`, a plain name is a coefficient on mu. `sigma` and `q` are their values where their
    covariates are 0; `sigma(x)` is the coefficient of x on log sigma, and `q(x)` that on q.

    Predictions are for each row of `data`, which may be left out if there are no covariates. They
    have the columns `estimate`, `lower` and `upper`, by the delta method. They keep the index of
    `data`, and several times or probabilities add a level to it. An average is indexed by those.

    Attributes
    ----------
    family : str
        As given to `Model`.
    """

    _outcome: OutcomeNames = field(default_factory=OutcomeNames)
    _kind = "survival.Fit"

    def time_ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        return self._ratios(level, method)

    def parameters(self, data: Any = None) -> pd.DataFrame:
        """Each row's `mu`, `sigma` and `q`, for the functions of `stats.prentice`."""
        rows = self._rows(data)
        mu, log_sigma, q = self._layout.row_params(rows, self._theta)
        return pd.DataFrame(
            dict(zip(PARAMETERS, (mu, np.exp(log_sigma), q), strict=True)), rows.labels
        )

    def residuals(self, kind: str = "quantile", *, seed: int = 0) -> pd.Series:
        """A residual for each fitted row, given its entry.

        Parameters
        ----------
        kind : {"quantile", "cox-snell", "martingale", "deviance"}
            Quantile residuals are standard normal if the model is right, and positive for a late
            event. Where a time is censored they are drawn at random within its bounds (Dunn and
            Smyth 1996). Cox-Snell residuals are the cumulative hazard, and are censored as the
            times are. Martingale and deviance residuals are positive for an early event.
            Cox-Snell and deviance residuals need exact or right-censored times.
        seed : int
            For those draws.
        """
        params = self._layout.row_params(self._fitted_rows, self._theta)
        with np.errstate(all="ignore"):
            values = residuals(self._response, params, kind, seed)
        return pd.Series(values, self._fitted_rows.labels, name="residual")

    @property
    def _fit(self) -> "Fit":
        return self

    @property
    def _mean_has_pole(self) -> bool:
        """Whether the mean's bounds are those of `_curves.extreme_mean`."""
        return self.family == "gengamma" and self.converged

    def _read_outcome(self, table: Table, given: OutcomeNames) -> Response:
        return self._outcome.read(table, given, self._response if self._data else None)

    def _predict_rows(
        self, curve: Curve, grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        if curve is _curves.mean and self._mean_has_pole:
            group = RowGroup.read(self, data, 0, False)
            return pd.DataFrame(self._extreme_means(group, level), group.rows.labels)
        return self._predict(curve, grid, data, level)

    def _intervals(
        self, what: str, curve: CohortCurve, groups: Sequence[RowGroup], at: Floats, level: float
    ) -> list[dict[str, Floats]]:
        if what == "mean" and self._mean_has_pole:
            return [self._extreme_means(groups[0], level)]
        chunks = in_chunks(curve, groups, at, self._coordinates, with_gradient=True)
        return [self._interval(linked, level) for linked in chunks]

    @np.errstate(all="ignore")
    def _extreme_means(self, group: RowGroup, level: float) -> dict[str, Floats]:
        """The means, and their extremes over the Wald ellipsoid of a row's parameters or theta."""
        if group.weights is None:
            centre, cov = (
                self._layout.row_params(group.rows, self._theta),
                self._row_cov(group.rows),
            )
            start = group.start
        else:
            centre, cov = self._coordinates, self._theta_cov.matrix[..., None]
            start = group.weights @ group.start

        def log_remaining(point: Floats) -> Sequence[Any]:
            if group.weights is not None:
                value, gradient, _ = group.cohorts(point).mean().linked
                return value.ravel(), gradient.reshape(point.shape)
            if not start.any():
                return _curves.mean(point)
            members = Lifetimes(point[:, None], start[None])
            return Cohort(members, np.ones(1), lambda gradient: gradient[:, 0]).mean().linked

        estimate, gradient, *_ = log_remaining(centre)
        if group.weights is None:
            stderr, df = map(np.ravel, self._row_stderr(group.rows, gradient[..., None]))
        else:
            stderr, df = self._delta_stderr(gradient)
        critical = self._calibration.critical_value(level, df)
        unknown = np.where(np.isnan(stderr) & np.isfinite(estimate), np.nan, 0)
        logs = {
            "estimate": estimate,
            "lower": _curves.extreme_mean(log_remaining, centre, cov, -critical) + unknown,
            "upper": _curves.extreme_mean(log_remaining, centre, cov, critical) + unknown,
        }
        return {name: start + np.exp(log) for name, log in logs.items()}

    def _content(self) -> Document:
        return super()._content() | {"outcome": self._outcome.encode()}

    @classmethod
    def _fields_except_designs(cls, content: Document) -> dict[str, Any]:
        return super()._fields_except_designs(content) | {"_outcome": OutcomeNames.decode(content)}

    def _count(self) -> str:
        counts = {
            kind: self._response.weights[rows].sum()
            for kind, rows in self._response.kinds().items()
        }
        counts["entered late"] = self._response.weights[self._response.entry > 0].sum()
        return ", ".join(f"{n:.10g} {k}" for k, n in counts.items() if n)
