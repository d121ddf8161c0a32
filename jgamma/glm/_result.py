"""A fitted regression on the mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jgamma._data import interval_ends, read_grid, warn_at_caller
from jgamma._formula_fit import RegressionFit, Rows
from jgamma._inference import normal_quantile
from jgamma._io import (
    Document,
    decode_floats,
    decode_label,
    encode_floats,
    encode_label,
    fields,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._regression import LINKS, chance_of, log_tail
from jgamma.glm._layout import MeanLayout


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(RegressionFit):
    """An `mle.Fit` of `glm.Model`.

    In `params`, a plain name is a coefficient on the link of the mean. `sigma` and `q` are their
    values where their covariates are 0, and `zero` is the logit of the chance of a zero there.
    `sigma(x)` is the coefficient of x on log sigma, and `q(x)` and `zero(x)` are likewise.

    Predictions are for each row of `data`, and keep its index. By default those are the fitted
    rows, or a single row if there are no covariates. Intervals are by the delta method.

    Attributes
    ----------
    family : str
        As given to `Model`.
    """

    _layout: MeanLayout
    _layout_type = MeanLayout
    _kind = "glm.Fit"

    @property
    def link(self) -> str:
        """As given to `Model`."""
        return self._layout.link

    def ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies the positive part's mean."""
        self._check_log_link()
        return self._ratios(level, method)

    def mean(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected outcome, zeros included: `estimate`, `lower` and `upper`."""
        return self._predict(self._layout.mean, 0.0, data, level)

    def prob_zero(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The chance of a zero: `estimate`, `lower` and `upper`."""
        return self._predict(self._layout.zero, 0.0, data, level)

    def quantile(self, p: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The outcome's quantile, which is 0 up to the chance of a zero. Several p add a level."""
        table = self._predict(self._layout.quantile, grid := read_grid("p", p), data, level)
        if not self._layout.has_zeros or not self.converged:
            return table
        # Where the chance of a zero may be p, the log scale fails. That chance then matters most.
        rows, at = self._rows(data), np.atleast_1d(np.asarray(grid))
        reach = normal_quantile(level) * np.sqrt(self._row_cov(rows)[-1, -1])
        params = np.repeat(self._layout.row_params(rows, self._z), len(at), axis=1)
        p = np.tile(at, len(reach))
        least, most = (params[3] + sign * np.repeat(reach, len(at)) for sign in (-1, 1))
        if (near := (chance_of(least) < p) & (p <= chance_of(most))).any():
            with np.errstate(all="ignore"):
                highest = self._layout.quantile(np.vstack([params[:3], least])[:, near], p[near])
            table.loc[near, "lower"], table.loc[near, "upper"] = 0.0, np.exp(highest.value)
        return table

    def predict(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The `mean` of a new outcome, and an interval for it, `lower` and `upper`.

        The interval takes the parameters as known; that of the posterior does not.
        """
        ends = interval_ends(level)
        params = self._layout.row_params(rows := self._rows(data), self._z)
        with np.errstate(all="ignore"):
            logs = [self._layout.quantile(params, np.full(len(rows.labels), p)).value for p in ends]
            columns = np.exp([self._layout.mean(params).value, *logs])
        return pd.DataFrame(columns.T, rows.labels, ["mean", "lower", "upper"])

    def parameters(self, data: Any = None) -> pd.DataFrame:
        """Each row's `mu`, `sigma` and `q` for `stats.prentice`, and its chance of a `zero`."""
        params = self._layout.row_params(rows := self._rows(data), self._z)
        mu, log_sigma, q = self._layout.prentice(params)[0]
        columns = {"mu": mu, "sigma": np.exp(log_sigma), "q": q, "zero": chance_of(params[3])}
        return pd.DataFrame(columns, rows.labels)

    @np.errstate(all="ignore")
    def residuals(self, *, seed: int = 0) -> pd.Series:
        """Quantile residuals, which are standard normal if the model is right.

        Those of zeros are drawn at random, by `seed`, from the mass there (Dunn and Smyth 1996).
        """
        params, y = self._layout.row_params(self._fitted, self._z), self._times.lower
        positive, logs = self._layout.prentice(params)[0], np.log(np.where(y > 0, y, 1))
        log_zero, log_rest = -np.logaddexp(0, -params[3]), -np.logaddexp(0, params[3])
        is_high = logs > positive[0]
        tail = log_rest + log_tail(positive, logs, is_high).value
        drawn = log_zero - np.random.default_rng(seed).standard_exponential(len(y))
        tail = np.where(y == 0, drawn, np.where(is_high, tail, np.logaddexp(log_zero, tail)))
        values = np.where(is_high & (y > 0), -1, 1) * scipy.special.ndtri_exp(tail)
        return pd.Series(values, self._fitted.labels, name="residual")

    def _check_log_link(self) -> None:
        if self.link != "log":
            raise ValueError(
                f"under the {self.link} link an effect is no one ratio; read the coefficients in "
                "summary(), or fit with link='log'"
            )

    def _rows(self, data: Any, or_fitted: bool = False) -> Rows:
        rows = super()._rows(data, or_fitted or bool(self._layout.needed))
        if self.link != "log" and (bad := ~(self._layout.row_params(rows, self._z)[0] > 0)).any():
            warn_at_caller(
                f"the mean is not positive in {bad.sum()} rows, first in row {bad.argmax()}, so "
                "the result there is NaN; the log link keeps it positive",
                RuntimeWarning,
            )
        return rows

    def _heading(self) -> list[str]:
        zeros = self._times.weights[self._times.upper == 0].sum()
        notes = [f"{zeros:.10g} zeros"] * self._layout.has_zeros
        notes += [f"offset {self._layout.offset}"] * (self._layout.offset is not None)
        return [*super()._heading(), *[", ".join(notes)] * bool(notes)]

    def _content(self) -> Document:
        name, offset = self._layout.offset, encode_floats(self._fitted.offset)
        column = None if name is None else {"name": encode_label(name), "values": offset}
        return super()._content() | {"link": self.link, "offset": column}

    @classmethod
    def _settings_from(cls, content: Document, count: int) -> tuple[tuple[Any, ...], Floats]:
        link = fields.choice(content, "link", LINKS)
        column = fields.field(content, "offset", dict | None)
        require(
            content["times"]["lower"] == content["times"]["upper"], "its outcomes are not exact"
        )
        if column is None:
            return (link, None), np.zeros(count)
        offset = decode_floats(column["values"], count)
        require(np.isfinite(offset).all(), "its offset is not finite")
        return (link, decode_label(column["name"])), offset
