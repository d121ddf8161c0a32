"""A fitted regression on the mean."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from jgamma._data import interval_ends, warn_at_caller
from jgamma._formula_fit import (
    DesignRows,
    LinkedValue,
    RegressionFit,
    ScoreStatistics,
    StandardErrors,
    contrast,
    positive_part,
    scaled_by_dispersion,
)
from jgamma._inference import Covariance, Problem, are_frequencies, sandwich, with_errors
from jgamma._io import Document, decode_label, encode_label, fields
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._optimize import Optimum
from jgamma._regression import LINKS, log_tail
from jgamma.glm._columns import ColumnNames
from jgamma.glm._estimands import Estimand
from jgamma.glm._layout import MeanLayout
from jgamma.glm._prediction_interval import predictive_quantiles
from jgamma.glm._predictions import MeanPredictions
from jgamma.glm._statistics import FitStatistics

# A statistic that is high by this many of its standard deviations rejects 7% in place of 5%.
_NOTABLE_SHIFT = 0.2
_ZERO_DESIGN = -1  # its index in the layout's designs


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(RegressionFit[MeanLayout], MeanPredictions):
    """An `mle.Fit` of `glm.Model`.

    In `params`, a plain name is a coefficient on the link of the mean. `sigma` and `q` are their
    values where their covariates are 0, and `zero` is the logit of P[zero] there.
    `sigma(x)` is the coefficient of x on log sigma, and `q(x)` and `zero(x)` are likewise.

    The errors are scaled by the `dispersion` that the residuals show, and are used with
    Student's t. For the gamma with one sigma they are those of R's glm.

    Predictions are for each row of `data`, and keep its index. By default those are the fitted
    rows, or a single row if there are no covariates. Intervals are by the delta method.

    Attributes
    ----------
    family : str
        As given to `Model`.
    """

    _saved_statistics: FitStatistics | None = None  # kept for a fit saved without its data
    _layout_type = MeanLayout
    _kind = "glm.Fit"

    @property
    def link(self) -> str:
        """As given to `Model`."""
        return self._layout.link

    @property
    def dispersion(self) -> float:
        """The residuals' estimate of sigma squared, for a weight of 1: Pearson's, for the gamma.

        With a formula for sigma, it is the value where those covariates are 0.
        """
        return self._statistics.dispersion

    @property
    def df_resid(self) -> float:
        """The number of positive outcomes, less the free coefficients of the mean."""
        return self._statistics.df_resid

    @property
    def deviance(self) -> float:
        """The deviance of the positive outcomes. As in R, it is not divided by the dispersion."""
        return self._statistics.deviance

    def ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies the mean.

        With zeros it is the ratio of the overall means, averaged over the fitted rows, and a
        covariate acts through both formulas. In every row a category goes from the reference level
        to another, or a number rises by 1.
        """
        self._check_log_link()
        if not self._layout.has_zeros:
            return self._ratios(level, method)
        check_choice("method", method, ("wald", "profile"))
        if method == "profile":
            raise ValueError(
                "with zeros a ratio is no one coefficient, so it has no profile; leave out method, "
                "or for the positive part alone use confint(method='profile')"
            )
        names, (logs, stderr, df) = self._log_ratios
        columns = self._wald(LinkedValue(logs, logs, np.exp), StandardErrors(stderr, df), level)
        return pd.DataFrame(columns, list(names))

    def predict(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The `mean` of a new outcome, and an interval for it, `lower` and `upper`.

        The interval allows for the uncertainty of the parameters. If the fit has `weights` and the
        data lack that column, each row has a weight of 1.
        """
        ends, rows = interval_ends(level), self._rows(data)
        with np.errstate(all="ignore"):
            mean = np.exp(self._layout.mean(self._layout.row_params(rows, self._theta)).value)
            lower, upper = predictive_quantiles(self, self._statistics, rows, ends)
        return pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, rows.labels)

    def parameters(self, data: Any = None) -> pd.DataFrame:
        """Each row's `mu`, `sigma` and `q` for `stats.prentice`, and P[zero] as `zero`."""
        rows = self._rows(data)
        params = self._layout.row_params(rows, self._theta)
        mu, log_sigma, q = self._layout.prentice(params)[0]
        zero = scipy.special.expit(params[3])
        columns = {"mu": mu, "sigma": np.exp(log_sigma), "q": q, "zero": zero}
        return pd.DataFrame(columns, rows.labels)

    @np.errstate(all="ignore")
    def residuals(self, *, seed: int = 0) -> pd.Series:
        """Quantile residuals, which are standard normal if the model is right.

        Those of zeros are drawn at random, by `seed`, from the mass there (Dunn and Smyth 1996).
        """
        params, y = self._layout.row_params(self._fitted_rows, self._theta), self._response.lower
        positive, logs = self._layout.prentice(params)[0], np.log(np.where(y > 0, y, 1))
        log_zero, log_rest = -np.logaddexp(0, -params[3]), -np.logaddexp(0, params[3])
        is_high = logs > positive[0]
        tail = log_rest + log_tail(positive, logs, is_high).value
        drawn = log_zero - np.random.default_rng(seed).standard_exponential(len(y))
        tail = np.where(y == 0, drawn, np.where(is_high, tail, np.logaddexp(log_zero, tail)))
        values = np.where(is_high & (y > 0), -1, 1) * scipy.special.ndtri_exp(tail)
        return pd.Series(values, self._fitted_rows.labels, name="residual")

    @property
    def _fit(self) -> "Fit":
        return self

    @functools.cached_property
    def _statistics(self) -> FitStatistics:
        if self._saved_statistics:
            return self._saved_statistics
        dispersion = self._score_statistics.dispersion
        scale = self._layout.likelihood_scale(dispersion, self.fixed)[0]
        likelihood, sigma = positive_part(self._parts.positive), self.params.get("sigma", 1.0)
        return FitStatistics.of(likelihood, self._theta, sigma, dispersion, scale)

    @functools.cached_property
    @np.errstate(all="ignore")
    def _log_ratios(self) -> tuple[Sequence[str], Floats]:
        """For a model with zeros: the names of `ratios`, and rows of their logs, errors and df."""
        if self._saved_statistics:
            return self._saved_statistics.ratios
        found = {}
        for name, sides in self._unit_changes():
            after, before = (side.with_gradient(self._theta) for side in sides)
            log, gradient, _ = contrast(after, before, ratio=True)
            found[name] = np.hstack([log, *self._delta_stderr(gradient)])
        return list(found), np.reshape(list(found.values()), (-1, 3)).T

    def _adjusted_for_dispersion(
        self, problem: Problem, statistics: ScoreStatistics, bread: Covariance
    ) -> Self:
        """The fit with each predictor's errors scaled by the dispersion of its scores."""
        layout = self._layout
        scale, df = layout.likelihood_scale(statistics.dispersion, self.fixed)
        all_df = np.full(len(problem.names), np.inf)
        all_df[: len(statistics.information)], cov = df, bread
        if df < np.inf:
            cov = scaled_by_dispersion(bread, layout.slices, statistics, scale)
        if layout.has_zeros and "weights" in self._fitted_rows.offsets:
            # A Bernoulli has no dispersion to absorb the weights' scale, so it gets a sandwich.
            (robust, robust_df), part = sandwich(problem, self._theta, bread), layout.slices[-1]
            cov = cov._replace(matrix=cov.matrix.copy())
            cov.matrix[part, part], all_df[part] = robust.matrix[part, part], robust_df[part]
        is_testable = df < np.inf and are_frequencies(self._response.weights)
        misfit = statistics.dispersion.misfit if is_testable else 1.0
        return with_errors(self, problem, self._theta, cov, all_df, misfit=misfit)

    def _with_nuisance_fixed(self, problem: Problem, names: Sequence[str]) -> Problem:
        layout, first = self._layout, self._layout.slices[0]
        if not set(names) <= set(layout.names[first]):
            return problem
        # The estimate of sigma has no part in the errors of these coefficients.
        has_constant_shape = all(
            len(d.names) == 1 for d in layout.designs[1 : len(layout.family.parameters)]
        )
        if layout.family.is_gamma or (has_constant_shape and "Intercept" not in names):
            return problem.only(np.arange(len(problem.start)) < first.stop)
        return problem

    def _likelihood_scale(self, problem: Problem, optimum: Optimum, names: Sequence[str]) -> float:
        is_of_mean = set(names) <= set(self._layout.names[self._layout.slices[0]])
        if self.cov_type == "model" and is_of_mean:
            scale, df = self._layout.likelihood_scale(self._score_statistics.dispersion, self.fixed)
            return scale * (self._bartlett(scale, len(names)) if df < np.inf else 1)
        is_of_zero = self._parts.zeros is not None and names[0] in self._parts.zeros.names
        if is_of_zero and self.cov_type == "model" and "weights" not in self._fitted_rows.offsets:
            return 1.0
        return super()._likelihood_scale(problem, optimum, names)

    def _bartlett(self, scale: float, count: int) -> float:
        """The factor by which a gamma's F statistic for `count` coefficients is too high, or 1.

        With m rows for each coefficient and a dispersion d, Pearson's estimate is too small by 1 +
        d/m, and the deviance too large by 1 + d/(6 m). That matters only if `count` is large.
        """
        if not self._layout.family.is_gamma or count == 1:
            return 1.0
        likelihood, counts = positive_part(self._parts.positive), self._score_statistics.dispersion
        log_sigma = likelihood.row_params(self._theta[: likelihood.slices[-1].stop])[1]
        dispersion = scale * np.average(np.exp(2 * log_sigma), weights=likelihood.weights)
        excess = 7 / 6 * dispersion * (1 - counts.df / counts.nobs)
        return 1 + float(excess) if excess * np.sqrt(count / 2) > _NOTABLE_SHIFT else 1.0

    def _predict_rows(
        self, what: str, grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        layout = self._layout
        design = _ZERO_DESIGN if what == "prob_zero" else 0
        table = self._predict(layout.curve(what), grid, data, level, design)
        if what != "quantile" or not layout.has_zeros or not self._has_errors:
            return table
        # If the interval of P[zero] contains p, the quantile may be 0 and the log scale fails. That
        # interval then decides the quantile's.
        rows, at = self._rows(data), np.atleast_1d(np.asarray(grid))
        prob_zero = self._predict(layout.zero, 0.0, data, level, _ZERO_DESIGN)
        least, most = (prob_zero[end].to_numpy().repeat(len(at)) for end in ("lower", "upper"))
        params = np.repeat(layout.row_params(rows, self._theta), len(at), axis=1)
        p = np.tile(at, len(rows.labels))
        if (near := (least < p) & (p <= most)).any():
            with np.errstate(all="ignore"):
                params[3] = scipy.special.logit(least)
                highest = layout.quantile(params[:, near], p[near])
            table.loc[near, "lower"], table.loc[near, "upper"] = 0.0, np.exp(highest.value)
        return table

    def _intervals(self, sides: Sequence[Estimand], ratio: bool, level: float) -> dict[str, Floats]:
        (log, gradient), *other = (side.with_gradient(self._theta) for side in sides)
        is_probability, linked = sides[0].what == "prob_zero", LinkedValue(log, gradient, np.exp)
        if other:
            linked = contrast((log, gradient), other[0], ratio)
        elif is_probability:
            logit = log - np.log(-np.expm1(log))
            linked = LinkedValue(logit, -gradient / np.expm1(log), scipy.special.expit)
        return self._interval(linked, level, _ZERO_DESIGN if is_probability else 0)

    def _check_log_link(self) -> None:
        if self.link != "log":
            raise ValueError(
                f"under the {self.link} link an effect is no one ratio; read the coefficients in "
                "summary(), or fit with link='log'"
            )

    def _rows(self, data: Any, or_fitted: bool = False) -> DesignRows:
        rows = super()._rows(data, or_fitted or bool(self._layout.needed))
        if (
            self.link != "log"
            and (bad := ~(self._layout.row_params(rows, self._theta)[0] > 0)).any()
        ):
            warn_at_caller(
                f"the mean is not positive in {bad.sum()} rows, first in row {bad.argmax()}, so "
                "the result there is NaN; the log link keeps it positive",
                RuntimeWarning,
            )
        return rows

    def _count(self) -> str:
        zeros, columns = (
            self._response.weights[self._response.upper == 0].sum(),
            self._layout.columns,
        )
        notes = [f"{zeros:.10g} zeros"] if self._layout.has_zeros else []
        named = {key: getattr(columns, key) for key in ("offset", "exposure", "weights")}
        return ", ".join(notes + [f"{key} {n}" for key, n in named.items() if n is not None])

    def _checks(self) -> list[str]:
        if self._calibration.df is None or self.cov_type != "model":
            return []
        return [
            f"dispersion {self.dispersion:.6g}, deviance {self.deviance:.6g} on "
            f"{self.df_resid:.10g} degrees of freedom"
        ]

    def _without_rows(self) -> Self:
        statistics = self._statistics
        if self._layout.has_zeros and self.link == "log":
            statistics = statistics._replace(ratios=self._log_ratios)
        return replace(super()._without_rows(), _saved_statistics=statistics)

    def _content(self) -> Document:
        columns = {key: encode_label(n) for key, n in self._layout.columns._asdict().items()}
        learnt = self._saved_statistics and self._saved_statistics.encode()
        return super()._content() | {"link": self.link, "columns": columns, "learnt": learnt}

    @classmethod
    def _settings(cls, content: Document) -> tuple[Any, ...]:
        names = fields.field(content, "columns", dict)
        columns = ColumnNames(*(decode_label(names[key]) for key in ColumnNames._fields))
        return fields.choice(content, "link", LINKS), columns

    @classmethod
    def _fields_except_designs(cls, content: Document) -> dict[str, Any]:
        found = super()._fields_except_designs(content)
        learnt = fields.field(content, "learnt", type(None) if found["_data"] else dict)
        statistics = None if learnt is None else FitStatistics.decode(learnt)
        return found | {"_saved_statistics": statistics}
