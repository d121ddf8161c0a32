"""A fitted `glm` model."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from jgamma._data import floor_of, interval_ends, warn_at_caller
from jgamma._formula_fit import (
    DeltaMethod,
    DesignRows,
    Estimand,
    Mixed,
    RegressionFit,
    ScoreStatistics,
    quantile_residuals,
)
from jgamma._inference import Problem, sandwich, wald_interval, with_errors
from jgamma._io import Document, fields
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._optimize import Optimum
from jgamma._regression import GeneralizedGamma, upper_end, value_of
from jgamma.glm._layout import GlmLayout, has_mean_link
from jgamma.glm._prediction_interval import predictive_quantiles
from jgamma.glm._predictions import GlmPredictions
from jgamma.glm._statistics import FitStatistics, scaled_deviance

# A statistic that is high by this many of its standard deviations rejects 7% in place of 5%.
_NOTABLE_SHIFT = 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(RegressionFit[GlmLayout], GlmPredictions):
    """An `mle.Fit` of `glm.Model`.

    In `params`, a plain name is a coefficient on the link of the first parameter. The name of any
    other, such as `sigma` or `shape`, is its value where its covariates are 0; but `zero` and
    `inflation` are logits. `sigma(x)` is the coefficient of x on log sigma, and so on.

    The errors of amounts and of Poisson counts are scaled by the `dispersion` that the residuals
    show, and are used with Student's t. They are those of R's glm for the gamma with one sigma,
    and for an overdispersed quasi-Poisson.

    Predictions are for each row of `data`, and keep its index. By default those are the fitted
    rows, or a single row if there are no covariates. Intervals are by the delta method.

    Attributes
    ----------
    family : str
        As given to `Model`, or the name of the distribution that was.
    """

    _saved_statistics: FitStatistics | None = None  # kept for a fit saved without its data
    _kind = "glm.Fit"

    @property
    def link(self) -> str:
        """The link of the first parameter."""
        return self._layout.link

    @property
    def dispersion(self) -> float:
        """The residuals' estimate of sigma squared, for a weight of 1: Pearson's, for the gamma.

        With a formula for sigma, it is the value where those covariates are 0. For the Poisson it
        is Pearson's estimate too, and so it is for the Tweedie, whose `params` has the estimate by
        maximum likelihood. In other families it is 1, unless tests are widened.
        """
        return self._statistics.dispersion

    @property
    def df_resid(self) -> float:
        """The number of rows, without the zeros of a hurdle, less the mean's free coefficients."""
        return self._statistics.df_resid

    @property
    def deviance(self) -> float:
        """The deviance, without the zeros of a hurdle. As in R, no dispersion divides it.

        It is NaN with censoring, for counts with `zero` or `inflation`, and for a family whose
        first parameter is not its centre.
        """
        return self._statistics.deviance

    def ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate multiplies the mean.

        With zeros it is the ratio of the overall means, averaged over the fitted rows, and a
        covariate acts through both formulas. In every row a category goes from the reference level
        to another, or a number rises by 1. For "gpd" and "loglogistic" it is the ratio of the
        scales, and for "gompertz" that of the hazards at 0.
        """
        self._check_log_link()
        if not self._layout.zeros:
            return self._ratios(level, method)
        check_choice("method", method, ("wald", "profile"))
        if method == "profile":
            raise ValueError(
                "with zeros a ratio is no one coefficient, so it has no profile; leave out method, "
                "or for the positive part alone use confint(method='profile')"
            )
        names, (logs, stderr, df) = self._log_ratios
        ends = wald_interval(logs, self._calibration.critical_value(level, df) * stderr, np.exp)
        return pd.DataFrame({"estimate": np.exp(logs), **ends}, list(names))

    @np.errstate(all="ignore")
    def predict(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The `mean` of a new outcome, and an interval for it, `lower` and `upper`.

        The interval allows for the uncertainty of the parameters. If the fit has `weights` and the
        data lack that column, each row has a weight of 1.
        """
        ends, (group, labels) = interval_ends(level), self._group(data, average=False)
        rows = self._estimand("mean", [group], 0)
        mean = self._layout.family.mean(group.predictors.eta(self._coordinates[:, 0]))
        columns = np.broadcast_arrays(mean, *predictive_quantiles(self, rows, ends), group.start)
        return pd.DataFrame(dict(zip(("mean", "lower", "upper"), columns, strict=False)), labels)

    def parameters(self, data: Any = None) -> pd.DataFrame:
        """Each row's parameters, with the probability of any `zero` or `inflation`.

        For amounts they are `mu`, `sigma` and `q` of `stats.prentice`, and always `zero`.
        """
        table = super().parameters(data)
        is_amount = isinstance(self._layout.base, GeneralizedGamma)
        return table.assign(zero=table.get("zero", 0.0)) if is_amount else table

    def residuals(self, *, data: Any = None, seed: int = 0) -> pd.Series:
        """Quantile residuals, which are standard normal if the model is right.

        Those of counts, zeros and censored values are drawn at random, by `seed`, between their
        bounds (Dunn and Smyth 1996). New rows in `data` need the fitted columns.
        """
        rows, response = (
            self._require_data() if data is None else self._observed(data, frequency=False)
        )
        values = quantile_residuals(self._layout.family, self._eta(rows), response, seed)
        return pd.Series(values, rows.labels, name="residual")

    @functools.cached_property
    def _statistics(self) -> FitStatistics:
        if self._saved_statistics:
            return self._saved_statistics
        scores, likelihood = self._score_statistics, self._row_likelihood
        (ratio, nobs, df, _), scale = scores.dispersion, scores.scale(self._layout, self.fixed)[0]
        if scores.rule == "poisson":
            scale = ratio * nobs / df if df > 0 else np.nan
        is_amount = isinstance(self._layout.base, GeneralizedGamma)
        variance = float(self.params.get("sigma", 1) ** 2) if is_amount else 1.0
        if self.family == "tweedie":
            variance = float(self.params.get("dispersion", 1))
        deviance = scaled_deviance(likelihood, self._theta)
        found = FitStatistics(variance * scale, variance * deviance, df, nobs)
        if self.family in ("gev", "gpd"):
            table = self.parameters()
            ends = upper_end(table["shape"], table["scale"], table.get("loc", 0))
            if len(ends := ends[ends < np.inf]):
                return found._replace(upper_ends=(ends.min(), ends.max()))
        return found

    @functools.cached_property
    @np.errstate(all="ignore")
    def _log_ratios(self) -> tuple[Sequence[str], Floats]:
        """For a model with zeros: the names of `ratios`, and rows of their logs, errors and df."""
        if self._saved_statistics:
            return self._saved_statistics.ratios
        found, stderr = {}, self.stderr
        for name, ratio in self._unit_changes():
            if isinstance(ratio, str):
                df = self._calibration.typical_df([self.params.index.get_loc(ratio)])
                found[name] = [self.params[ratio], stderr[ratio], df]
            else:
                delta = DeltaMethod(self, ratio)
                figures = value_of(delta.prediction.linked), *delta.errors()
                found[name] = [np.ravel(x)[0] for x in figures]
        return list(found), np.reshape(list(found.values()), (-1, 3)).T

    def _adjusted_for_dispersion(self, problem: Problem, statistics: ScoreStatistics) -> Self:
        fit = super()._adjusted_for_dispersion(problem, statistics)
        if not self._has_weighted_zeros:
            return fit
        # A Bernoulli has no dispersion to absorb the weights' scale, so it gets a sandwich.
        robust, robust_df = sandwich(problem, self._theta, self._theta_cov)
        matrix, part = fit._theta_cov.matrix.copy(), self._layout.slices["zero"]
        df = np.full(
            len(fit.params), np.inf if fit._calibration.df is None else fit._calibration.df
        )
        block = np.ix_(*[np.r_[statistics.places["zero"]]] * 2)
        matrix[block], df[part] = robust.matrix[block], robust_df[part]
        return with_errors(fit, problem, self._theta, fit._theta_cov._replace(matrix=matrix), df)

    @property
    def _has_weighted_zeros(self) -> bool:
        return bool(self._layout.zeros) and "weights" in self._fitted_rows.offsets

    def _held(self, names: Sequence[str]) -> set[str]:
        """Also the predictors that have no part in the errors of these coefficients."""
        layout, owners, held = self._layout, self._owners(names), super()._held(names)
        rule, others = self._score_statistics.rule, set(layout.slices) - owners
        if layout.zeros == "zero":  # the two parts of a hurdle share nothing
            held |= others if owners == {"zero"} else others & {"zero"}
        is_constant = all(
            len(d.names) == 1 for d in layout.designs[1 : len(layout.base.parameters)]
        )
        is_orthogonal = rule == "pearson" or (
            rule == "no less" and is_constant and "Intercept" not in names
        )
        return others if owners == {"mean"} and is_orthogonal else held

    def _likelihood_scale(self, problem: Problem, optimum: Optimum, names: Sequence[str]) -> float:
        owners, scores = self._owners(names), self._score_statistics
        if self.cov_type == "model" and scores.rule != "model":
            if owners == {"mean"}:
                return scores.scale(self._layout, self.fixed)[0]
            if owners == {"zero"} and not self._has_weighted_zeros:
                return 1.0
        return super()._likelihood_scale(problem, optimum, names)

    @np.errstate(all="ignore")
    def _bartlett(self, tested: list[str], smaller: Optimum) -> float:
        """The factor by which a gamma's F statistic for many coefficients is too high, or 1.

        With m rows for each coefficient and a dispersion d, the deviance is too large by 1 +
        d/(6 m). Pearson's estimate is too small by 1 + d/m, and by more if the rows are more skewed
        than a gamma's, as a large row raises the mean that divides it. Dividing by the `smaller`
        model's means instead has no such bias.
        """
        scores, layout = self._score_statistics, self._layout
        (scale, df), nobs = scores.scale(layout, self.fixed), scores.dispersion.nobs
        is_pearson = scores.rule == "pearson" and df < np.inf and self._owners(tested) == {"mean"}
        if not is_pearson or len(tested) == 1 or "sigma" not in layout.slices:
            return 1.0
        rows, response = self._require_data()
        predictors, weights = layout.predictors(rows), response.weights * (response.upper > 0)
        own, null = (
            layout.family.unwrapped(predictors.eta(x))[1] for x in (self._theta, smaller.theta)
        )
        shares, sigma = weights / weights.sum(), np.exp(own["sigma"])
        z = np.where(weights > 0, response.upper / np.exp(own["mu"]) - 1, 0) / sigma
        d, share = scale * (sigma**2 * shares).sum(), 1 - df / nobs
        bias = max(d, 2 * np.sqrt(d) * (z**3 @ shares) / (z**2 @ shares) ** 1.5 - 3 * d)
        if (bias + d / 6) * share * np.sqrt(len(tested) / 2) < _NOTABLE_SHIFT:
            return 1.0
        found = (z * np.exp(own["mu"] - null["mu"])) ** 2 @ shares / (z**2 @ shares)
        return float(max(1 + d * share, found) + d * share / 6)

    def _intervals(self, estimand: Estimand, level: float, method: str | None) -> Floats:
        """At a mass a quantile has no derivative, so p is moved as far as the CDF there may be."""
        plain, is_count = super()._intervals, self._layout.base.support == "count"
        if not (
            estimand.what == "quantile"
            and (is_count or self._layout.family.has_zeros)
            and self._has_errors
        ):
            return plain(estimand, level, method)
        table, p = plain(estimand, level, None if is_count else method), estimand.at
        at_mass = self._estimand(
            "cdf" if is_count else "prob_zero", estimand.sides, table[0] if is_count else 0
        )
        cdf = plain(at_mass, level, method)
        if not (is_near := is_count | (cdf[1] < p) & (p <= cdf[2])).any():
            return table
        if is_count:
            shifts = np.nan_to_num(scipy.special.logit(cdf[0]) - scipy.special.logit(cdf[[2, 1]]))
            moved = scipy.special.expit(scipy.special.logit(p) + shifts)
        else:
            moved = np.maximum(1 - (1 - p) * (1 - cdf[0]) / (1 - cdf[[2, 1]]), 0)
        for end, at in zip(table[1:], moved, strict=True):
            np.copyto(end, plain(replace(estimand, at=at), level, None)[0], where=is_near)
        return table

    def _check_log_link(self) -> None:
        base = self._layout.base
        is_by_scale = self.family in ("gpd", "loglogistic", "gompertz") and not self._layout.zeros
        if self.link != "log" or not (has_mean_link(base) or is_by_scale):
            cause = "in this family" if self.link == "log" else f"under the {self.link} link"
            remedy = "fit with link='log'" if has_mean_link(base) else "use contrast"
            raise ValueError(f"{cause} an effect is no one ratio; read summary(), or {remedy}")

    def _rows(self, data: Any, or_fitted: bool = False) -> DesignRows:
        rows = super()._rows(data, or_fitted or bool(self._layout.needed or self._layout.blocks))
        may_be_negative = self.link != "log" and has_mean_link(self._layout.base)
        if may_be_negative and (bad := ~(self._eta(rows)["mean"] > 0)).any():
            warn_at_caller(
                f"the mean is not positive in {bad.sum()} rows, first in row {bad.argmax()}, so "
                "the result there is NaN; the log link keeps it positive",
                RuntimeWarning,
            )
        return rows

    def _count(self) -> str:
        (lower, upper, entry, weights), layout = self._response, self._layout
        kinds = {
            "zeros": (upper == 0) & layout.family.has_zeros,
            "censored": lower < upper,
            "truncated": entry > floor_of(layout.base.support),
        }
        notes = [f"{weights[rows].sum():.10g} {kind}" for kind, rows in kinds.items() if rows.any()]
        named = {key: getattr(layout.columns, key) for key in ("offset", "exposure", "weights")}
        return ", ".join(notes + [f"{key} {n}" for key, n in named.items() if n is not None])

    @functools.cached_property
    def _fitted_residuals(self) -> Floats:
        """Kept, so that a quantile for one new row does not pass over every fitted one again."""
        return self.residuals().to_numpy()

    def _checks(self) -> list[str]:
        return self._dispersion_lines() + self._upper_end_lines()

    def _upper_end_lines(self) -> list[str]:
        if self.family not in ("gev", "gpd") or not self._statistics.upper_ends:
            return []
        least, most = (f"{end:.6g}" for end in self._statistics.upper_ends)
        if least == most:
            return [f"The upper end is {least}."]
        return [f"The fitted rows' upper ends run from {least} to {most}."]

    def _dispersion_lines(self) -> list[str]:
        is_scaled = self._calibration.df is not None and self._calibration.widening == 1
        if not is_scaled or self.cov_type != "model" or self._layout.blocks.groups:
            return []
        deviance = "" if np.isnan(self.deviance) else f", deviance {self.deviance:.6g}"
        lines = [
            f"dispersion {self.dispersion:.6g}{deviance} on {self.df_resid:.10g} degrees of freedom"
        ]
        if self.family == "poisson" and self._calibration.misfit > 1:
            lines.append(
                "The errors and predict() allow for that. For quantiles, probabilities and "
                "simulations that do too, use 'negbinom'."
            )
        return lines

    def _without_rows(self) -> Self:
        statistics = self._statistics
        if self._layout.zeros and self.link == "log" and has_mean_link(self._layout.base):
            statistics = statistics._replace(ratios=self._log_ratios)
        return replace(super()._without_rows(), _saved_statistics=statistics)

    def _content(self) -> Document:
        learnt = self._saved_statistics and self._saved_statistics.encode()
        return super()._content() | self._layout.encode() | {"learnt": learnt}

    @classmethod
    def _saved_layout(cls, content: Document) -> GlmLayout:
        return GlmLayout.decode(content)

    @classmethod
    def _fields_except_designs(cls, content: Document) -> dict[str, Any]:
        found = super()._fields_except_designs(content)
        learnt = fields.field(content, "learnt", type(None) if found["_data"] else dict)
        statistics = None if learnt is None else FitStatistics.decode(learnt)
        return found | {"_saved_statistics": statistics}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedFit(Mixed[GlmLayout], Fit):
    """A `Fit` with random effects or smooths."""

    _kind = "glm.MixedFit"
