"""What the fits of `survival` and `glm` share: standard errors, tests, predictions and saving."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from jgamma._data import Response, Table, read_count
from jgamma._formula_fit import saved
from jgamma._formula_fit.anova import anova, wald_test
from jgamma._formula_fit.comparison import compare_families
from jgamma._formula_fit.curves import Curve, LinkedValue
from jgamma._formula_fit.diagnosis import describe
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._formula_fit.predictions import cross_index
from jgamma._formula_fit.standard_errors import ScoreStatistics, StandardErrors, inverse_information
from jgamma._inference import (
    Covariance,
    DefaultPrior,
    Fit,
    Fixed,
    Problem,
    are_frequencies,
    estimates,
    search,
    wald_interval,
)
from jgamma._io import Document
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum
from jgamma._regression import ProblemParts, search_regressions
from jgamma._wording import brief

# With more degrees of freedom, Student's t is within 2% of the normal.
_MANY_DF = 60

_L = TypeVar("_L", bound=RegressionLayout)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionFit(Fit, Generic[_L]):
    """A fit with a layout. Its theta holds the coefficients in the designs' orthonormal bases."""

    family: str
    _layout: _L
    _data: tuple[DesignRows, Response] | None  # None if it was saved without them
    _theta: Floats
    _theta_cov: Covariance
    _counts: str | None = None  # what `_count` returned, kept for a fit saved without its data
    _layout_type: ClassVar[type[RegressionLayout]] = RegressionLayout

    @classmethod
    def _of(
        cls,
        title: str,
        family: str,
        data: tuple[_L, DesignRows, Response],
        fixed: Fixed,
        optimizer: Optimizer | None,
    ) -> Self:
        """Search for the best optimum, and build the fit."""
        layout, rows, response = data
        parts = layout.parts(rows, response, fixed)
        (positive,) = search_regressions([parts.positive], optimizer)
        problem, optimum = parts.whole(), parts.optimum(positive)
        formulas = [f"{d.parameter} ~ {d.text}" for d in layout.designs if d.text != "1"]
        fit = cls(
            model=", ".join([title, *formulas]),
            **estimates(problem, optimum),
            nobs=float(response.weights.sum()),
            message=describe(layout, rows, optimum),
            family=family,
            _layout=layout,
            _data=(rows, response),
            _theta=optimum.theta,
            _theta_cov=Covariance.of(optimum.cov),
        )
        bread = fit._theta_cov
        if positive.converged:
            statistics = ScoreStatistics.of(problem, optimum.theta)
            bread = inverse_information(problem, optimum.theta, statistics.information)
            fit = fit._adjusted_for_dispersion(problem, statistics, bread)
        return fit._adjusted_for_weights(problem, optimum.theta, bread)

    def compare(self) -> pd.DataFrame:
        """Every family, fitted to the same data with the formulas that it takes, by AIC.

        `k` counts the parameters. `lr`, twice the log of the likelihood ratio, and its `p_value`
        test each against the generalized gamma, where it is a special case of that. The p-value
        allows for the dispersion as `anova` does. A fit without a maximum comes last, and is in no
        test. A fixed parameter is fixed in each family that has it.
        """
        return compare_families(self._layout, self._fitted_rows, self._response, self._fixed_values)

    def anova(self) -> pd.DataFrame:
        """A test of each term, dropped in turn: its `df`, `statistic` and `pvalue`.

        A term is tested without the interactions that contain it. The test is by the likelihood
        ratio, scaled as the standard errors are; or with sandwich errors it is Wald's. The
        statistic is F where the scale is estimated, and otherwise chi-square. It is NaN for a term
        with an unknown error, or if the model has no maximum without it.
        """
        if not self._has_errors:
            raise ValueError(f"anova needs a fit that converged. {self.message}")
        if self.cov_type == "model":
            return anova(self, self._layout, self._likelihood_ratio_test)
        return anova(self, self._layout, functools.partial(wald_test, self))

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Outcomes for each row, a column for each draw, at the estimated parameters.

        They are neither censored nor conditional on entry. The default rows are the fitted ones.
        """
        draws, rows = read_count("draws", draws, least=1), self._rows(data, or_fitted=True)
        params = np.repeat(self._layout.row_params(rows, self._theta), draws, axis=1)
        values = self._layout.draws(params, np.random.default_rng(seed))
        return pd.DataFrame(values.reshape(len(rows.labels), draws), rows.labels)

    def _likelihood_ratio_test(
        self, tested: list[str], interactions: list[str]
    ) -> tuple[float, float]:
        """Twice the scaled log-likelihood ratio, and the degrees of freedom of its scale."""
        problem, optimum = self._problem_to_profile(tested)
        scale = self._likelihood_scale(problem, optimum, tested)
        larger, smaller = (
            self._search_with_fixed(problem, dict.fromkeys(names, 0.0)) if names else optimum
            for names in (interactions, tested + interactions)
        )
        converged = smaller.converged and larger.converged
        ratio = 2 * (smaller.loss - larger.loss) if converged else np.nan
        return ratio / scale, self._likelihood_df(self.params.index.isin(tested))

    def _ratios(self, level: float, method: str) -> pd.DataFrame:
        """The exponentials of the first formula's slopes, with their intervals."""
        names = self._slope_names
        table = pd.concat([self.params[names], self.confint(level, method, names)], axis=1)
        with np.errstate(over="ignore"):
            return table.apply(np.exp)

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
    def _coordinate_count(self) -> int:
        return len(self._theta)

    @property
    def _fixed_values(self) -> dict[str, float]:
        return {name: self.params[name] for name in self.fixed if name in self._layout.names}

    @property
    def _has_errors(self) -> bool:
        """The positive part may have errors even if the part for zeros did not converge."""
        return bool(np.isfinite(self._theta_cov.matrix).all())

    def _problem(self) -> Problem:
        return self._layout.parts(self._fitted_rows, self._response).whole()

    @functools.cached_property
    def _parts(self) -> ProblemParts:
        return self._layout.parts(self._fitted_rows, self._response, self._fixed_values)

    @functools.cached_property
    def _score_statistics(self) -> ScoreStatistics:
        return ScoreStatistics.of(self._parts.positive, self._theta)

    def _adjusted_for_dispersion(
        self, problem: Problem, statistics: ScoreStatistics, bread: Covariance
    ) -> Self:
        """The fit, allowing for its scores' dispersion. By default only the intervals widen."""
        if not are_frequencies(self._response.weights):
            return self
        scale = self._layout.likelihood_scale(statistics.dispersion, self.fixed)[0]
        return replace(self, _calibration=statistics.dispersion.calibration(scale, self.stderr > 0))

    def _model_covariance(self) -> tuple[Problem, Floats, Covariance]:
        problem, information = self._parts.whole(), self._score_statistics.information
        return problem, self._theta, inverse_information(problem, self._theta, information)

    def _problem_to_profile(self, names: Sequence[str] = ()) -> tuple[Problem, Optimum]:
        """Only the part, positive or zeros, that has these parameters."""
        self._check_not_robust()
        (positive, zeros, _), size = self._parts, len(self._parts.positive.start)
        if zeros is not None and names[0] in zeros.names:
            problem = zeros.at(self._theta[size:])
        else:
            problem = self._with_nuisance_fixed(positive.at(self._theta[:size]), names)
        return problem, search(problem)

    def _with_nuisance_fixed(self, problem: Problem, names: Sequence[str]) -> Problem:
        """The problem, with sigma and q fixed if an estimated dispersion takes their place."""
        return problem

    def _search_with_fixed(self, problem: Problem, fixed: dict[str, float]) -> Optimum:
        """The optimum with these parameters fixed too; on failure, from the default start."""
        smaller = problem.with_fixed(fixed)
        optimum = search(smaller)
        is_of_zeros = smaller.likelihood is not self._parts.positive.likelihood
        if optimum.converged or is_of_zeros:
            return optimum
        start = self._parts.positive.with_fixed(fixed).start
        return search(smaller.at(np.where(smaller.subspace.scale > 0, start, smaller.start)))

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

    def _row_cov(self, rows: DesignRows) -> Floats:
        """The covariance of each row's predictors, with the rows on the last axis."""
        cov = self._theta_cov.matrix
        blocks = list(zip(self._layout.matrices(rows), self._layout.slices, strict=True))
        return np.array([[((x @ cov[i, j]) * y).sum(1) for y, j in blocks] for x, i in blocks])

    def _row_stderr(self, rows: DesignRows, gradient: Floats, design: int = 0) -> StandardErrors:
        """The errors of predictions, from a gradient on the axes (predictor, row, point)."""
        blocks = list(zip(self._layout.matrices(rows), self._layout.slices, gradient, strict=True))

        def along(direction: Floats) -> Any:
            return sum((x @ direction[part])[:, None] * g for x, part, g in blocks)

        variance = np.abs(np.einsum("int,ijn,jnt->nt", gradient, self._row_cov(rows), gradient))
        return self._stderr_and_df(variance, along, design)

    def _delta_stderr(self, gradient: Floats, design: int = 0) -> StandardErrors:
        """The errors of predictions, from gradients in theta on the first axis."""
        variance = self._theta_cov.variance(gradient)
        return self._stderr_and_df(variance, lambda d: np.tensordot(d, gradient, 1), design)

    def _stderr_and_df(
        self, variance: Floats, along: Callable[[Floats], Any], design: int
    ) -> StandardErrors:
        """The errors of predictions that depend mainly on the design with this index.

        `along` gives their derivatives along a direction in theta. Their degrees of freedom are the
        median of that design's. But a prediction whose squared correlation with a coefficient is
        r^2 gets at most that coefficient's degrees of freedom over r^2.
        """
        cov, all_df = self._theta_cov, self._calibration.df
        variance = cov.unless_unknown(variance, along)
        df: Any = self._calibration.typical_df(self._layout.slices[design])
        if all_df is not None and self.cov_type != "model":
            for j in np.flatnonzero(all_df < min(df, _MANY_DF)):
                coefficient = self._layout.basis[j]
                direction = cov.matrix @ coefficient
                shared = along(direction) ** 2 / (coefficient @ direction) / variance
                df = np.fmin(df, all_df[j] / shared)
        return StandardErrors(np.sqrt(variance), df)

    def _predict(
        self, curve: Curve, grid: pd.Index | float, data: Any, level: float, design: int = 0
    ) -> pd.DataFrame:
        rows, at = self._rows(data), np.atleast_1d(np.asarray(grid))
        params = np.repeat(self._layout.row_params(rows, self._theta), len(at), axis=1)
        with np.errstate(all="ignore"):
            linked = curve(params, np.tile(at, len(rows.labels)))
            gradient = self._layout.predictor_gradient(params, linked.gradient)
            errors = self._row_stderr(rows, gradient.reshape(len(gradient), -1, len(at)), design)
            columns = self._wald(linked, StandardErrors(*map(np.ravel, errors)), level)
            return pd.DataFrame(columns, cross_index(rows.labels, grid))

    def _wald(self, linked: LinkedValue, errors: StandardErrors, level: float) -> dict[str, Floats]:
        """`estimate`, `lower` and `upper`, from errors on the scale of the link."""
        value, _, inverse_link = linked
        # An infinite value, such as that of the survival at time 0, has no uncertainty.
        stderr = np.where(np.isinf(value) & self._has_errors, 0, errors.stderr)
        half_width = self._calibration.critical_value(level, errors.df) * stderr
        return {"estimate": inverse_link(value), **wald_interval(value, half_width, inverse_link)}

    def _interval(self, linked: LinkedValue, level: float, design: int = 0) -> dict[str, Floats]:
        """`_wald` for a prediction whose gradient is in theta."""
        return self._wald(linked, self._delta_stderr(linked.gradient, design), level)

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
        designs = tuple(design.without_rows() for design in self._layout.all_designs)
        layout = replace(self._layout, all_designs=designs)
        return replace(self, _layout=layout, _data=None, _counts=self._count())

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
        return found | saved.decode_designs(
            content, found, cls._layout_type, cls._settings(content)
        )

    @classmethod
    def _settings(cls, content: Document) -> tuple[Any, ...]:
        """The fields that a subclass of the layout adds, from a saved file."""
        return ()

    @classmethod
    def _check_loadable(cls, content: Document) -> None:
        # Each design was checked as it was encoded, and is slow to build again.
        cls._fields_except_designs(content)

    @classmethod
    def _fields_except_designs(cls, content: Document) -> dict[str, Any]:
        shared = super()._fields_from(content)
        return shared | saved.decode_regression(content, shared, cls._layout_type)
