"""A fitted survival regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import read_grid
from jgamma._formula_fit import RegressionFit, quantile
from jgamma._inference import normal_quantile
from jgamma._regression import ROLES
from jgamma.survival import _curves
from jgamma.survival._residuals import residuals


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(RegressionFit):
    """An `mle.Fit` of `survival.Model`.

    In `params`, a plain name is a coefficient on mu. `sigma` and `q` are their values where their
    covariates are 0; `sigma(x)` is the coefficient of x on log sigma, and `q(x)` that on q.

    Predictions are for each row of `data`, which may be left out if there are no covariates. They
    have the columns `estimate`, `lower` and `upper`, by the delta method. They keep the index of
    `data`, and several times or probabilities add a level to it.

    Attributes
    ----------
    family : str
        As given to `Model`.
    """

    _kind = "survival.Fit"

    def time_ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        return self._ratios(level, method)

    def survival(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The chance of lasting beyond each time."""
        return self._predict(_curves.survival, read_grid("time", times), data, level)

    def hazard(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The rate of events at each time, among those who last until then."""
        return self._predict(_curves.hazard, read_grid("time", times), data, level)

    def cumulative_hazard(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Minus the log of `survival`."""
        return self._predict(_curves.cumulative_hazard, read_grid("time", times), data, level)

    def rmst(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean: the expected time without an event, up to each time."""
        return self._predict(_curves.restricted_mean, read_grid("time", times), data, level)

    def quantile(self, p: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The time by which the event has come with probability p; the median is at 0.5."""
        return self._predict(quantile, read_grid("p", p), data, level)

    def mean(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected time. It is infinite for ``sigma q <= -1``, and so may be its upper bound.

        It rests on the tail beyond the data, so `rmst` is usually the better summary.
        """
        if self.family != "gengamma" or not self.converged:
            return self._predict(_curves.mean, 0.0, data, level)
        deviate, rows = normal_quantile(level), self._rows(data)
        params, cov = self._layout.row_params(rows, self._z), self._row_cov(rows)
        with np.errstate(all="ignore"):
            columns = {
                "estimate": np.exp(_curves.mean(params).value),
                "lower": _curves.extreme_mean(params, cov, -deviate),
                "upper": _curves.extreme_mean(params, cov, deviate),
            }
        return pd.DataFrame(columns, rows.labels)

    def parameters(self, data: Any = None) -> pd.DataFrame:
        """Each row's `mu`, `sigma` and `q`, for the functions of `stats.prentice`."""
        mu, log_sigma, q = self._layout.row_params(rows := self._rows(data), self._z)
        return pd.DataFrame(dict(zip(ROLES, (mu, np.exp(log_sigma), q), strict=True)), rows.labels)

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
        params = self._layout.row_params(self._fitted, self._z)
        with np.errstate(all="ignore"):
            values = residuals(self._times, params, kind, seed)
        return pd.Series(values, self._fitted.labels, name="residual")

    def _heading(self) -> list[str]:
        counts = {
            kind: self._times.weights[rows].sum() for kind, rows in self._times.kinds().items()
        }
        counts["entered late"] = self._times.weights[self._times.entry > 0].sum()
        return [*super()._heading(), ", ".join(f"{n:.10g} {k}" for k, n in counts.items() if n)]
