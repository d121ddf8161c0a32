"""What the fits of `survival` and `glm` share: standard errors, tests, predictions and saving."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from jgamma._data import Response, Table, is_name, read_count
from jgamma._formula_fit import saved
from jgamma._formula_fit.anova import anova, likelihood_ratio_test, robust_wald_test
from jgamma._formula_fit.comparison import compare_families
from jgamma._formula_fit.diagnosis import describe
from jgamma._formula_fit.estimand import Estimand
from jgamma._formula_fit.intervals import intervals
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._formula_fit.predictions import Predictions
from jgamma._formula_fit.standard_errors import ScoreStatistics
from jgamma._inference import (
    Covariance,
    DefaultPrior,
    Fit,
    Fixed,
    Problem,
    are_frequencies,
    estimates,
    search,
    with_errors,
)
from jgamma._io import Document
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._optimize import Optimizer, Optimum, Status
from jgamma._regression import Eta, Family, search_regression
from jgamma._wording import brief

_L = TypeVar("_L", bound=RegressionLayout)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionFit(Fit, Predictions, Generic[_L]):
    """A fit with a layout. Its theta holds the coefficients in the designs' bases."""

    family: str
    _layout: _L
    _data: tuple[DesignRows, Response] | None  # None if it was saved without them
    _theta: Floats
    _theta_cov: Covariance
    _counts: str | None = None  # what `_count` returned, kept for a fit saved without its data
    _source: Table | None = None  # in which a column is found by name; it is never saved or pickled

    @classmethod
    def _of(
        cls,
        title: str,
        data: tuple[_L, DesignRows, Response],
        fixed: Fixed,
        optimizer: Optimizer | None,
        **fields: Any,
    ) -> Self:
        """Search for the best optimum, and build the fit."""
        layout, rows, response = data
        problem = layout.problem(rows, response, fixed)
        optimum = search_regression(problem, optimizer)
        statistics = ScoreStatistics.of(layout, problem, optimum.theta)
        return cls._at(title, data, (problem, optimum, statistics), **fields)

    @classmethod
    def _at(
        cls,
        title: str,
        data: tuple[_L, DesignRows, Response],
        found: tuple[Problem, Optimum, ScoreStatistics],
        **fields: Any,
    ) -> Self:
        """The fit at the end of a search."""
        (layout, rows, response), (problem, optimum, statistics) = data, found
        with np.errstate(all="ignore"):
            bread = statistics.inverse_information(layout, problem, optimum)
        cov = bread or Covariance.of(np.full_like(statistics.information, np.nan))
        fit = cls(
            model=layout.titled(title),
            **estimates(problem, optimum, cov=cov),
            nobs=float(response.weights.sum()),
            message=describe(layout, problem, optimum),
            _layout=layout,
            _data=(rows, response),
            _theta=optimum.theta,
            _theta_cov=cov,
            **fields,
        )
        if bread:
            fit = fit._adjusted_for_dispersion(problem, statistics)
        fit = fit._adjusted_for_weights(problem, optimum.theta, cov)
        vars(fit)["_score_statistics"] = statistics  # which spares a pass over the rows
        return fit

    @property
    def edf(self) -> pd.Series:
        """Each smooth's effective degrees of freedom: 1 for a straight line."""
        return pd.Series([], name="edf", dtype=float)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """By the name of the groups, such as "centre" or "sigma(centre)": a row for each group.

        `estimate` and `stderr` are those of its most probable effect on the intercept, and
        `estimate(x)` and `stderr(x)` those on a slope. For a frailty, they are those of the
        cluster's expected factor on the hazard.
        """
        return {}

    def compare(self) -> pd.DataFrame:
        """Every family of this kind, fitted to the same data with the formulas that it takes.

        The best `aic` comes first, and `k` counts the parameters. `lr`, twice the log of the
        likelihood ratio, and its `p_value` test each against the generalized gamma, or the Poisson
        against the negative binomial, where it is a special case of that. The p-value allows for
        the dispersion as `anova` does. A fit without a maximum comes last, and is in no test. A
        fixed parameter is fixed in each family that has it.
        """
        return self._compare(self._layout.rivals or {self.family: self._layout.base})

    def anova(self) -> pd.DataFrame:
        """A test of each term, dropped in turn: its `df`, `statistic` and `pvalue`.

        A term is tested without the interactions that contain it. The test is by the likelihood
        ratio, scaled as the standard errors are; or with sandwich errors it is Wald's. The
        statistic is F where the scale is estimated, and otherwise chi-square. It is NaN if the
        model has no maximum without the term, or if Wald's test meets an unknown error.
        """
        if not self._has_errors:
            raise ValueError(f"anova needs a fit that converged. {self.message}")
        return anova(self, self._layout, self._term_test)

    def robust(self, cluster: Any = None) -> Self:
        """The fit with sandwich errors, as from `mle.Fit.robust`. `cluster` may name a column."""
        return super().robust(
            self._source_column("cluster", cluster) if is_name(cluster) else cluster
        )

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Outcomes for each row, a column for each draw, at the estimated parameters.

        They are neither censored nor conditional on entry. The default rows are the fitted ones.
        """
        draws = read_count("draws", draws, least=1)
        return self._simulate(data, self._coordinates, draws, np.random.default_rng(seed))

    @np.errstate(all="ignore")
    def parameters(self, data: Any = None) -> pd.DataFrame:
        """Each row's parameters: for the gamma kinds, `mu`, `sigma` and `q` of `stats.prentice`."""
        rows = self._rows(data)
        columns = self._layout.family.natural(self._eta(rows))
        return pd.DataFrame(
            {n: x + np.zeros(len(rows.labels)) for n, x in columns.items()}, rows.labels
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_source": None}

    def _compare(self, rivals: Mapping[str, Family]) -> pd.DataFrame:
        return compare_families(self._layout, *self._require_data(), self._fixed_values, rivals)

    def _source_column(self, argument: str, name: Any) -> pd.Series:
        if self._source is None:
            raise ValueError(
                f"{argument}={name!r} names a column, but a fit that was saved or copied does "
                "not keep its table; give the column itself"
            )
        return self._source.series(argument, name)

    def _intervals(self, estimand: Estimand, level: float, method: str | None) -> Floats:
        check_choice("method", method or "wald", ("wald", "profile"))
        return intervals(self, estimand, level, method == "profile")

    def _term_test(self, tested: list[str], interactions: list[str]) -> tuple[float, float]:
        test = likelihood_ratio_test if self.cov_type == "model" else robust_wald_test
        return test(self, tested, interactions)

    def _bartlett(self, tested: list[str], smaller: Optimum) -> float:
        """The factor by which a term's scaled likelihood ratio is too high, as far as is known."""
        return 1.0

    def _ratios(self, level: float, method: str) -> pd.DataFrame:
        """The exponentials of the first formula's slopes, with their intervals."""
        names = self._slope_names
        table = pd.concat([self.params[names], self.confint(level, method, names)], axis=1)
        with np.errstate(over="ignore"):
            return table.apply(np.exp)

    @property
    def _fit(self) -> Self:
        return self

    @property
    def _floors(self) -> dict[str, float]:
        return dict(self._layout.family.floors)

    @property
    def _fitted_rows(self) -> DesignRows:
        return self._require_data()[0]

    @property
    def _response(self) -> Response:
        return self._require_data()[1]

    def _require_data(self) -> tuple[DesignRows, Response]:
        if self._data is None:
            raise ValueError(
                "this needs the fitted rows, which the saved file does not hold; fit again and "
                "save with data=True, or if the call takes data, give it some"
            )
        return self._data

    @property
    def _coordinates(self) -> Floats:
        return self._theta[:, None]

    @property
    def _coordinates_cov(self) -> Any:
        return self._theta_cov

    @property
    def _coordinate_count(self) -> int:
        return len(self._coordinates)

    @property
    def _fixed_values(self) -> dict[str, float]:
        return {
            name: self.params[name]
            for name in self.fixed
            if name not in self._layout.family.fixed_by_model
        }

    @property
    def _has_errors(self) -> bool:
        """Some errors may be known even though a predictor has run off."""
        return bool(np.isfinite(self._theta_cov.matrix[0]).all())

    def _eta(self, rows: DesignRows) -> Eta:
        return self._layout.predictors(rows).eta(self._coordinates[:, 0])

    def _problem(self) -> Problem:
        return self._layout.problem(*self._require_data())

    @functools.cached_property
    def _fitted_problem(self) -> Problem:
        return self._layout.problem(*self._require_data(), self._fixed_values)

    @functools.cached_property
    def _score_statistics(self) -> ScoreStatistics:
        return ScoreStatistics.of(self._layout, self._fitted_problem, self._theta)

    @property
    def _row_likelihood(self) -> Any:
        """The likelihood of the fitted rows in theta, given any random effects."""
        return self._fitted_problem.likelihood

    def _adjusted_for_dispersion(self, problem: Problem, statistics: ScoreStatistics) -> Self:
        """The fit, allowing for its scores' dispersion by the rule of its layout."""
        layout, cov, dispersion = self._layout, self._theta_cov, statistics.dispersion
        (scale, df), is_whole = (
            statistics.scale(layout, self.fixed),
            are_frequencies(self._response.weights),
        )
        if statistics.rule == "model":
            calibration = dispersion.calibration(scale if is_whole else 1, self.stderr > 0)
            return replace(self, _calibration=calibration)
        all_df = np.full(len(problem.names), df)
        all_df[layout.slices.get(layout.family.zeros or "", slice(0))] = np.inf
        cov = statistics.scaled(cov, layout, scale) if df < np.inf else cov
        misfit = dispersion.misfit if df < np.inf and is_whole else 1.0
        return with_errors(self, problem, self._theta, cov, all_df, misfit=misfit)

    def _model_covariance(self) -> tuple[Problem, Floats, Covariance]:
        problem, status = (
            self._fitted_problem,
            Status.CONVERGED if self.converged else Status.BOUNDARY,
        )
        optimum = Optimum(self._theta, None, status, None, None, None)
        bread = self._score_statistics.inverse_information(self._layout, problem, optimum)
        assert bread is not None
        return problem, self._theta, bread

    def _problem_to_profile(self, names: Sequence[str] = ()) -> tuple[Problem, Optimum]:
        """The problem without the predictors that have no part in a test of these parameters."""
        self._check_not_robust()
        is_free = np.ones(len(self._theta), bool)
        for parameter in self._held(names):
            is_free[self._layout.slices[parameter]] = False
        problem = self._fitted_problem.at(self._theta).only(is_free)
        optimum = search(problem)
        if not (self.converged or optimum.converged):  # some of these very parameters have run off
            values, vectors = np.linalg.eigh(
                self._model_covariance()[2].matrix * np.outer(is_free, is_free)
            )
            optimum = optimum._replace(
                status=Status.CONVERGED, cov_root=vectors * np.sqrt(np.abs(values))
            )
        return problem, optimum

    def _held(self, names: Sequence[str]) -> set[str]:
        """The predictors that stay at their estimates in a profile: those that have run off."""
        unknown, slices = self._theta_cov.unknown, self._layout.slices
        return {
            p for p in slices if not self.converged and unknown[slices[p]].any()
        } - self._owners(names)

    def _owners(self, names: Sequence[str]) -> set[str]:
        """The parameters whose formulas have these coefficients."""
        layout = self._layout
        return {
            p for p, part in layout.slices.items() if not set(names).isdisjoint(layout.names[part])
        }

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        return self._layout.priors(problem)

    @property
    def _slope_names(self) -> list[str]:
        first = self._layout.names[: len(self._layout.designs[0].names)]
        return [name for name in first if name != "Intercept"]

    def _cluster_index(self) -> pd.Index:
        return self._fitted_rows.labels

    def _fields_from_cov(self, cov: Covariance) -> dict[str, Any]:
        return {"_theta_cov": cov}

    def _rows(self, data: Any, or_fitted: bool = False) -> DesignRows:
        """The data's rows. Without data: the fitted rows, or one row if no column is needed."""
        if data is None and or_fitted:
            return self._fitted_rows
        if data is None and (needed := self._layout.needed):
            raise ValueError(f"give data, with the columns {brief(sorted(needed))}, to predict for")
        return self._layout.read(Table(pd.DataFrame(index=range(1)) if data is None else data))

    def _count(self) -> str:
        """A line for the heading that counts the kinds of fitted rows."""
        raise NotImplementedError

    def _heading(self) -> list[str]:
        counts = self._count() if self._data else self._counts
        return [*super()._heading(), *([counts] if counts else [])]

    def _to_save(self, data: bool) -> Self:
        if data:
            self._require_data()
        return super()._to_save(data)

    def _without_rows(self) -> Self:
        if self._data is None:
            return self
        return replace(self, _layout=self._layout.without_rows(), _data=None, _counts=self._count())

    def _content(self) -> Document:
        return {
            **super()._content(),
            "family": self.family,
            "rows": self._data and saved.encode_rows(*self._data),
            "counts": self._counts,
            **saved.encode_coefficients(self._layout, self._theta, self._theta_cov),
        }

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        found = cls._fields_except_designs(content)
        return found | saved.decode_designs(content, found)

    @classmethod
    def _saved_layout(cls, content: Document) -> RegressionLayout:
        """The layout of a saved file, without its designs."""
        raise NotImplementedError

    @classmethod
    def _check_loadable(cls, content: Document) -> None:
        # Each design was checked as it was encoded, and is slow to build again.
        cls._fields_except_designs(content)

    @classmethod
    def _fields_except_designs(cls, content: Document) -> dict[str, Any]:
        shared = super()._fields_from(content)
        return shared | saved.decode_regression(content, shared, cls._saved_layout(content))
