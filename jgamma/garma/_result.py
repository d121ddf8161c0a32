"""A fitted GARMA: its public methods, its summary, and its saved form."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jgamma._arma import (
    FAMILY_PARAMS,
    SeriesFit,
    arma_names,
    gaps_to_use,
    ljung_box,
    named_link,
    warn_unless_positive,
)
from jgamma._data import Regressors, interval_ends, read_count, read_flag, warn_at_caller
from jgamma._inference import ConvergenceWarning, DefaultPrior, Dispersion, Problem
from jgamma._io import Document, fields, require
from jgamma.garma import _forecast
from jgamma.garma._baseline import BaselineFormula
from jgamma.garma._forecast import EstimateErrors, FutureDesign
from jgamma.garma._new_data import NewDataReader
from jgamma.garma._one_step import GarmaFilter, prediction_table
from jgamma.garma._problem import garma_priors, garma_problem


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
        model, y = self._filter, self._y.values
        gaps = gaps_to_use(self._gaps, y, self.order)
        return self._residuals(*model.one_step(y, model.fitted_baseline(), gaps), seed)

    def ljung_box(self, lags: int | None = None, *, seed: int = 0) -> pd.Series:
        """Ljung and Box's test of the `residuals`: `lags`, `statistic`, `df` and `pvalue`.

        A small p-value means that the residuals are autocorrelated: try a higher order or another
        baseline. The default is 10 lags, or fewer in a short series, but at least p + q + 3.
        """
        estimated = len(set(arma_names(self.order)) - set(self.fixed))
        return ljung_box(self.residuals(seed=seed).to_numpy(), estimated, lags)

    def predict(self, y: Any = None, covariates: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """One-step-ahead predictions along a series: `mean`, `lower` and `upper`.

        The default is the fitted series. Another needs its covariates, and should start early
        enough for the recursion to settle. Within and after a gap, the interval widens with the
        steps missed. It takes the parameters as known, as the residuals do; `forecast` does not.
        """
        model, probabilities = self._filter, interval_ends(level)
        values, regressors, index = self._reader.read_series(y, covariates)
        mean, bounds = model.predict(values, model.baseline(regressors, len(index)), probabilities)
        warn_unless_positive(mean, "the log link")
        return prediction_table(mean, bounds, index, level, self._y.limit)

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
        model, probabilities = self._filter, interval_ends(level)
        errors = self._estimate_errors(parameter_uncertainty)
        regressors, index = self._reader.read_future(steps, covariates)
        future, paths = (
            FutureDesign.of(model, regressors, len(index)),
            read_count("paths", paths, 1),
        )
        mean, bounds = _forecast.forecast(model, future, errors, probabilities, paths, seed)
        return prediction_table(mean, bounds, index, level, self._y.limit)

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
        model, errors = self._filter, self._estimate_errors(parameter_uncertainty)
        regressors, index = self._reader.read_future(steps, covariates)
        future, paths = (
            FutureDesign.of(model, regressors, len(index)),
            read_count("paths", paths, 1),
        )
        blocks = _forecast.simulate(model, future, model.final_state(), errors, paths, seed)
        return pd.DataFrame(np.vstack(list(blocks)), index)

    @property
    def _filter(self) -> GarmaFilter:
        params = self.params.to_numpy()
        return GarmaFilter(params, self.order, self.link, self._gaps, self._y, self._covariates)

    @property
    def _reader(self) -> NewDataReader:
        return NewDataReader(self._y.values, self._covariates, self._index, self._formula)

    def _estimate_errors(self, parameter_uncertainty: bool) -> EstimateErrors | None:
        """The errors for a forecast to allow for, or None if they are not wanted or not known."""
        if not read_flag("parameter_uncertainty", parameter_uncertainty):
            return None
        if not self.converged:
            warn_at_caller(
                "the fit did not converge, so the paths take its parameters as known and may vary "
                "too little; fit.posterior() needs no maximum, and allows for their uncertainty",
                ConvergenceWarning,
            )
            return None
        return EstimateErrors(self.cov.to_numpy(), ~self.params.index.isin(self.fixed))

    def _problem(self) -> Problem:
        return garma_problem(
            self._y, self._covariates, self.order, self.link, self.family, self._gaps
        )

    def _calibrated(self) -> Self:
        """The fit, with wider tests of the covariates if its errors are clearly too small."""
        if not (self.converged and len(self._covariates.columns)):
            return self
        model, y = self._filter, self._y.values
        family_params = model.dynamics.family_params
        pearson_ratio, q = 1.0, 0.0
        if self.family == "gamma":  # the generalized gamma fits its own tails
            ratios = self._y.stand_ins(y) / model.filtered(y, model.fitted_baseline()).mean
            ratios = np.where(self._y.censored, np.minimum(ratios, 1), ratios)
            # Leave out the values just after a gap, which are expected to vary more.
            used = np.convolve(np.isnan(y), np.ones(1 + sum(self.order)))[: len(y)] == 0
            if used.any():
                (shape,) = family_params
                pearson_ratio, q = shape * np.mean((ratios[used] - 1) ** 2), shape**-0.5
        is_free = (self.stderr > 0).to_numpy()
        df = self.nobs - is_free[: -len(family_params)].sum()
        dispersion = Dispersion.of(pearson_ratio, self.nobs, df, q, self.nobs, evidence=2)
        scale = dispersion.variance_inflation(is_free[-len(family_params)])
        return replace(self, _calibration=dispersion.calibration(scale, is_free))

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

    def _content(self) -> Document:
        settings: Document = {"order": self.order, "link": self.link, "family": self.family}
        settings |= {"baseline": self._formula.encode() if self._formula else None}
        return super()._content() | settings | {"covariates": self._covariates.encode()}

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        shared, order = super()._fields_from(content), fields.order(content)
        named_link(fields.field(content, "link", str))
        family = fields.choice(content, "family", FAMILY_PARAMS)
        covariates = Regressors.decode("covariates", content["covariates"], len(content["y"]))
        names = ["intercept", *covariates.labels, *arma_names(order), *FAMILY_PARAMS[family]]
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
