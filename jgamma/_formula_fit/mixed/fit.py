"""What a fit does differently if it has random effects or smooths."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from jgamma._data import Matrix, Response
from jgamma._formula_fit.anova import wald_test
from jgamma._formula_fit.cohort import Cohort
from jgamma._formula_fit.comparison import compare_fits
from jgamma._formula_fit.estimand import Estimand, RowGroup
from jgamma._formula_fit.fit import RegressionFit
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._formula_fit.mixed.between_groups import BetweenGroups, vanishing
from jgamma._formula_fit.mixed.effects import Effects, JointCovariance, coordinates
from jgamma._formula_fit.mixed.revision import maximize_and_revise
from jgamma._formula_fit.mixed.sampling import sampling_problem
from jgamma._formula_fit.mixed.search import (
    Maximum,
    examine,
    given_effects,
    mixed_problem,
)
from jgamma._formula_fit.mixed.summary import footnotes, variance_intervals
from jgamma._formula_fit.mixed.tables import Smoothing, effect_tables, smooth_tests
from jgamma._formula_fit.standard_errors import ScoreStatistics
from jgamma._inference import (
    Covariance,
    DefaultPrior,
    Fit,
    Fixed,
    Problem,
    with_errors,
)
from jgamma._io import (
    Document,
    decode_floats,
    decode_symmetric,
    encode_floats,
    encode_symmetric,
    fields,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum, Status
from jgamma._regression import Family, Predictors, continuing_rows, variance_of

_L = TypeVar("_L", bound=RegressionLayout)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mixed(RegressionFit[_L]):
    """It comes before a model's own `Fit` among the bases of a class."""

    _smoothing: Smoothing
    _smoothing_cov: Floats  # which predictions add to that of theta
    _effects: Effects
    _mean_squares: Floats  # as in `BetweenGroups`

    @classmethod
    def _of(
        cls,
        title: str,
        data: tuple[_L, DesignRows, Response],
        fixed: Fixed,
        optimizer: Optimizer | None,
        **fields: Any,
    ) -> Self:
        if optimizer is not None:
            raise ValueError(
                "random effects and smooths need Newton's method alone; leave out optimizer"
            )
        layout, rows, found = maximize_and_revise(*data, fixed)
        likelihood: Any = found.problem.likelihood
        fit = cls._at(
            title,
            (layout, rows, data[2]),
            found[:3],
            _smoothing=Smoothing(likelihood.ridge, found.edf, found.test_df, np.nan * found.edf),
            _smoothing_cov=found.smoothing_cov(layout),
            _effects=Effects.of(layout.blocks, found.optimum.theta, found.modes),
            _mean_squares=np.full((3, len(layout.variance_names)), np.nan),
            **fields,
        )
        if layout.blocks.groups and fit._has_errors:
            fit = fit._adjusted_for_groups(found)
        vars(fit)["_maximum"] = found
        return fit

    @property
    def edf(self) -> pd.Series:
        return self._smooth_tests["edf"]

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        def moments(matrix: Matrix, places: Any) -> tuple[Floats, Floats]:
            values = matrix.times(self._coordinates, places)[:, 0]
            stderr = np.sqrt(np.abs(self._coordinates_cov.of_rows(matrix, places, matrix, places)))
            if self._layout.blocks.has_frailty:
                return np.exp(values), np.exp(values) * stderr
            return values, stderr

        return effect_tables(self._layout, moments)

    def anova(self) -> pd.DataFrame:
        tables = (
            super().anova(),
            self._smooth_tests.rename(columns={"edf": "df"}).drop(columns="error_df"),
        )
        return pd.concat([table for table in tables if len(table)] or tables[:1])

    def _compare(self, rivals: Mapping[str, Family]) -> pd.DataFrame:
        (rows, response), layout, fixed = self._require_data(), self._layout, self._fixed_values

        def fitted(name: str) -> Any:
            variant, its_rows = layout.with_family(rivals[name], rows)
            own = {n: x for n, x in fixed.items() if n in variant.names + variant.variance_names}
            return self._of(name, (variant, its_rows, response), own, None, family=name)

        return compare_fits(
            {name: self if name == self.family else fitted(name) for name in rivals}
        )

    def robust(self, cluster: Any = None) -> Self:
        if self._layout.blocks.groups:
            raise ValueError(
                "this fit's errors allow for its groups already, and its rows have no scores of "
                "their own; for a sandwich, fit without the random effects or frailty and "
                "use robust(cluster=...)"
            )
        return super().robust(cluster)

    def _term_test(self, tested: list[str], interactions: list[str]) -> tuple[float, float]:
        return wald_test(self, tested, interactions)

    def _adjusted_for_dispersion(self, problem: Problem, statistics: ScoreStatistics) -> Self:
        if self._layout.blocks.groups:
            return self
        return super()._adjusted_for_dispersion(problem, statistics)

    def _adjusted_for_groups(self, found: Maximum) -> Self:
        """The fit with the errors of `BetweenGroups`, in which an sd that vanishes is exactly 0."""
        layout, (problem, _, statistics, *_) = self._layout, found
        cov, df, mean_squares, notes = BetweenGroups.of(layout, found, self._theta_cov)
        misfit = max(statistics.dispersion.misfit, 1.0)
        fit = with_errors(self, problem, self._theta, cov, df, notes=notes, misfit=misfit)
        params = fit.params.copy()
        for term in itertools.compress(layout.blocks.groups, vanishing(layout.blocks, found)):
            params[layout.names_of(term)] = 0
        smoothing = self._smoothing._replace(error_df=np.full(len(self._theta), np.nan))
        smoothing.error_df[[at[0] for *_, at in layout.blocks.curves]] = df[len(params) :]
        first, groups = layout.family.parameters[0], layout.blocks.groups
        factors = [misfit**0.5 if term.parameter == first else 1.0 for term in groups]
        effects = self._effects.widened(
            np.repeat(factors, [np.prod(term.shape) for term in groups])
        )
        return replace(
            fit, params=params, _smoothing=smoothing, _effects=effects, _mean_squares=mean_squares
        )

    def _estimand(
        self, what: str, sides: Sequence[RowGroup], at: Any, ratio: bool = False
    ) -> Estimand:
        """An average is also over each fitted group's error.

        Their effects are shrunk, and so by themselves would make the rows too much alike. But they
        do reproduce a regression's mean.
        """
        is_mean = what == "mean" and self._layout.cohort_type is Cohort
        if self._layout.blocks.groups and sides[0].weights is not None and not is_mean:
            sides = [side._replace(predictors=self._with_errors(side.predictors)) for side in sides]
        return super()._estimand(what, sides, at, ratio)

    def _with_errors(self, predictors: Predictors) -> Predictors:
        known, offsets = (
            Covariance.of(np.zeros_like(self._theta_cov.matrix)),
            dict(predictors.offsets),
        )
        cov = JointCovariance.of(self._layout.blocks, self._theta, known, self._effects)
        skew = np.r_[np.zeros(len(self._theta)), self._effects.skew]
        for name in {term.parameter for term in self._layout.blocks.groups}:
            matrix, places = predictors.matrices[name], predictors.slices[name]
            offsets[name] = offsets.get(name, 0) + matrix.times(skew, places)
            offsets[variance_of(name)] = np.abs(cov.of_rows(matrix, places, matrix, places))
        return replace(predictors, offsets=offsets)

    def _wald_intervals(self, level: float) -> pd.DataFrame:
        table = super()._wald_intervals(level)
        for name, ends in variance_intervals(self, level).items():
            table.loc[name] = ends
        return table

    def _intervals(self, estimand: Estimand, level: float, method: str | None) -> Floats:
        if method == "profile" and self._layout.blocks.groups:
            raise ValueError(
                "a prediction with random effects is no function of the parameters alone, so it "
                "has no profile; leave out method, or predict from posterior()"
            )
        return super()._intervals(estimand, level, method)

    def _problem_to_profile(self, names: Sequence[str] = ()) -> tuple[Problem, Optimum]:
        return Fit._problem_to_profile(self, names)

    def _likelihood_scale(self, problem: Problem, optimum: Optimum, names: Sequence[str]) -> float:
        if set(names) <= set(self._layout.variance_names):
            return 1.0
        scale = Fit._likelihood_scale(self, problem, optimum, names)
        # A profile widens by itself as an sd grows along it, so Student's t would count that twice.
        # With this factor instead, it is nearly the exact interval of a balanced design.
        df = self._calibration.typical_df(self.params.index.isin(names))
        return scale / (1 - 0.5 / df) if self._layout.blocks.groups else scale

    def _likelihood_df(self, parameters: Any) -> float:
        return np.inf if self._layout.blocks.groups else super()._likelihood_df(parameters)

    @functools.cached_property
    def _smooth_tests(self) -> pd.DataFrame:
        return smooth_tests(
            self._layout, self._theta, self._theta_cov, self._smoothing, self._calibration
        )

    @functools.cached_property
    def _coordinates(self) -> Floats:
        return coordinates(self._layout.blocks, self._theta, self._effects.values)[:, None]

    @functools.cached_property
    def _coordinates_cov(self) -> Any:
        cov = self._theta_cov._replace(matrix=self._theta_cov.matrix + self._smoothing_cov)
        if not self._layout.blocks.groups:
            return cov
        return JointCovariance.of(self._layout.blocks, self._theta, cov, self._effects)

    @functools.cached_property
    def _maximum(self) -> Maximum:
        """The end of the search, found again for a fit that was saved."""
        problem = mixed_problem(self._layout, *self._require_data(), self._fixed_values)
        likelihood = replace(problem.likelihood, ridge=self._smoothing.ridge)  # type: ignore[type-var]
        status = Status.CONVERGED if self.converged else Status.BOUNDARY
        optimum = Optimum(self._theta, None, status, None, None, np.zeros((len(self._theta), 0)))
        return examine(self._layout, replace(problem, likelihood=likelihood), optimum)

    @functools.cached_property
    def _fitted_problem(self) -> Problem:
        return self._maximum.problem

    @functools.cached_property
    def _score_statistics(self) -> ScoreStatistics:
        return self._maximum.statistics

    @property
    def _row_likelihood(self) -> Any:
        return given_effects(
            self._layout, self._fitted_problem.likelihood, self._theta, self._maximum.modes
        )

    def _problem_at_estimates(self) -> Problem:
        return self._fitted_problem.at(self._theta)

    @functools.cached_property
    def _sampling(self) -> tuple[Problem, dict[str, DefaultPrior]]:
        return sampling_problem(self._layout, *self._require_data(), self._maximum)

    def _problem(self) -> Problem:
        return self._sampling[0]

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        return self._sampling[1]

    def _problem_to_sample(self) -> Problem:
        return self._with_fixed(self._problem())

    def _problem_to_score(self) -> Problem:
        return replace(
            self._fitted_problem, likelihood=self._layout.likelihood(*self._require_data())
        )

    def _other_priors(self) -> list[str]:
        words = "its slope as any covariate's, and the size of its bends half-Cauchy on that scale"
        return [f"{name}: {words}" for name in self.edf.index]

    def _completed(self, coordinates: Floats, seed: int) -> Floats:
        if not self._layout.blocks.has_frailty:
            return coordinates
        likelihood: Any = self._fitted_problem.likelihood
        draws = functools.partial(likelihood.marginal.draws, rng=np.random.default_rng(seed))
        return np.apply_along_axis(lambda x: np.r_[x, draws(x, x[-1])], -1, coordinates)

    @property
    def _never_zero(self) -> tuple[str, ...]:
        return (*super()._never_zero, *self._layout.variance_names)

    @property
    def _free_count(self) -> float:
        return super()._free_count + self.edf.sum()

    def _heading(self) -> list[str]:
        counts = {term.grouping: term.shape[1] for term in self._layout.blocks.groups}
        groups = ", ".join(f"{count} groups of {name}" for name, count in counts.items())
        return [*super()._heading(), *([groups] if groups else [])]

    def _count(self) -> str:
        found = self._response.weights @ self._continues
        return super()._count() + f", of which {found:.10g} continue another row" * bool(found)

    @property
    def _continues(self) -> Any:
        """With a frailty, which fitted rows continue another."""
        is_used, blocks = self._response.weights > 0, self._layout.blocks
        found = np.zeros_like(is_used)
        if blocks.has_frailty:
            found[is_used] = continuing_rows(
                self._response.take(is_used), blocks.groups[0].codes[is_used]
            )
        return found

    def _footnotes(self) -> list[str]:
        return footnotes(self) + super()._footnotes()

    def __getstate__(self) -> dict[str, Any]:
        found = ("_maximum", "_fitted_problem", "_maximized", "_sampling")
        return {name: x for name, x in super().__getstate__().items() if name not in found}

    def _content(self) -> Document:
        arrays: dict[str, Any] = {
            "smoothing": self._smoothing,
            "mean_squares": self._mean_squares.T,
        }
        own = {name: encode_floats(x) for name, x in arrays.items()}
        own["smoothing_cov"] = encode_symmetric(self._smoothing_cov)
        return super()._content() | own | {"effects": self._effects.encode()}

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        found = super()._fields_from(content)
        layout, size = found["_layout"], len(found["_theta"])
        effects = Effects.decode(fields.field(content, "effects", dict))
        count = sum(places.size for places in layout.blocks.effect_places)
        require(
            effects.jacobian.shape == (count, size),
            "its random effects are not those of its groups",
        )
        return found | {
            "_smoothing": Smoothing(*decode_floats(content["smoothing"], 4, size)),
            "_smoothing_cov": decode_symmetric(content["smoothing_cov"], size),
            "_effects": effects,
            "_mean_squares": decode_floats(
                content["mean_squares"], len(layout.variance_names), 3
            ).T,
        }
