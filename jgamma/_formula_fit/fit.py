"""What the fits of regressions on formulas share: errors, tests, predictions and saving."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jgamma._data import Response, Table, read_count
from jgamma._formula_fit import saved
from jgamma._formula_fit.anova import anova
from jgamma._formula_fit.comparison import compare_families
from jgamma._formula_fit.curves import Curve, Linked
from jgamma._formula_fit.diagnosis import describe
from jgamma._formula_fit.errors import Errors, Residuals, inverse_information
from jgamma._formula_fit.layout import DesignRows, Layout
from jgamma._formula_fit.predictions import crossed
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
from jgamma._regression import Parts, search_regressions
from jgamma._wording import brief

# With more degrees of freedom, Student's t is within 2% of the normal.
_MANY_DF = 60


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionFit(Fit):
    """A fit with a `Layout`, and its estimates in the coordinates of that one's designs."""

    family: str
    _layout: Layout
    _data: tuple[DesignRows, Response] | None  # None if it was saved without them
    _z: Floats
    _z_cov: Covariance
    _counts: str | None = None  # in place of the data, what `_count` said of them
    _layout_type: ClassVar[type[Layout]] = Layout

    @classmethod
    def _of(
        cls,
        title: str,
        family: str,
        data: tuple[Layout, DesignRows, Response],
        fixed: Fixed,
        optimizer: Optimizer | None,
    ) -> Self:
        """The fit at the best optimum."""
        layout, rows, times = data
        parts = layout.parts(rows, times, fixed)
        (positive,) = search_regressions([parts.positive], optimizer)
        problem, optimum = parts.whole(), parts.optimum(positive)
        formulas = [f"{d.parameter} ~ {d.text}" for d in layout.designs if d.text != "1"]
        fit = cls(
            model=", ".join([title, *formulas]),
            **estimates(problem, optimum),
            nobs=float(times.weights.sum()),
            message=describe(layout, rows, optimum),
            family=family,
            _layout=layout,
            _data=(rows, times),
            _z=optimum.z,
            _z_cov=Covariance.of(optimum.cov),
        )
        bread = fit._z_cov
        if positive.converged:
            residuals = Residuals.of(problem, optimum.z)
            bread = inverse_information(problem, optimum.z, residuals.information)
            fit = fit._for_residuals(problem, residuals, bread)
        return fit._adjusted_for_weights(problem, optimum.z, bread)

    def compare(self) -> pd.DataFrame:
        """Every family, fitted to the same data with the formulas that it takes, by AIC.

        `k` counts the parameters. `lr`, twice the log of the likelihood ratio, and its `p_value`
        test each against the generalized gamma, where it is a special case of that. The p-value
        allows for the dispersion as `anova` does. A fit without a maximum comes last, and is in no
        test. A parameter that was held is held in each family that has it.
        """
        return compare_families(self._layout, self._fitted, self._times, self._fixed_values)

    def anova(self) -> pd.DataFrame:
        """A test of each term, dropped in turn: its `df`, `statistic` and `pvalue`.

        A term is tested without the interactions that contain it. The test is by the likelihood
        ratio, scaled as the standard errors are; or with sandwich errors it is Wald's. The
        statistic is F where the scale is estimated, and otherwise chi-square. It is NaN for a term
        with an unknown error, or if the model has no maximum without it.
        """
        if not self._has_errors:
            raise ValueError(f"anova needs a fit that converged. {self.message}")
        return anova(self)

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Outcomes for each row, a column for each draw, at the estimated parameters.

        They are neither censored nor conditional on entry. The default rows are the fitted ones.
        """
        draws, rows = read_count("draws", draws, least=1), self._rows(data, or_fitted=True)
        params = np.repeat(self._layout.row_params(rows, self._z), draws, axis=1)
        values = self._layout.draws(params, np.random.default_rng(seed))
        return pd.DataFrame(values.reshape(len(rows.labels), draws), rows.labels)

    def _ratios(self, level: float, method: str) -> pd.DataFrame:
        """The exponentials of the slopes of the first formula."""
        names = self._slope_names
        table = pd.concat([self.params[names], self.confint(level, method, names)], axis=1)
        with np.errstate(over="ignore"):
            return table.apply(np.exp)

    @property
    def _fitted(self) -> DesignRows:
        return self._held_data()[0]

    @property
    def _times(self) -> Response:
        return self._held_data()[1]

    def _held_data(self) -> tuple[DesignRows, Response]:
        if self._data is None:
            raise ValueError(
                "this needs the fitted rows, which the saved file does not hold; fit again and "
                "save with data=True, or if the call takes data, give it some"
            )
        return self._data

    @property
    def _coordinates(self) -> Floats:
        return self._z[:, None]

    @property
    def _coordinate_count(self) -> int:
        return len(self._z)

    @property
    def _fixed_values(self) -> dict[str, float]:
        return {name: self.params[name] for name in self.fixed if name in self._layout.names}

    @property
    def _has_errors(self) -> bool:
        """See `Fit`. The positive part may have them although a group has no zeros."""
        return bool(np.isfinite(self._z_cov.matrix).all())

    def _problem(self) -> Problem:
        return self._layout.parts(self._fitted, self._times).whole()

    @functools.cached_property
    def _parts(self) -> Parts:
        return self._layout.parts(self._fitted, self._times, self._fixed_values)

    @functools.cached_property
    def _residuals(self) -> Residuals:
        return Residuals.of(self._parts.positive, self._z)

    def _for_residuals(self, problem: Problem, residuals: Residuals, bread: Covariance) -> Self:
        """The fit with the errors that its residuals call for. Here only the intervals widen."""
        if not are_frequencies(self._times.weights):
            return self
        scale = self._layout.likelihood_scale(residuals.dispersion, self.fixed)[0]
        return replace(self, _calibration=residuals.dispersion.widening(scale, self.stderr > 0))

    def _model_covariance(self) -> tuple[Problem, Floats, Covariance]:
        problem = self._parts.whole()
        return problem, self._z, inverse_information(problem, self._z, self._residuals.information)

    def _problem_to_profile(self, names: Sequence[str] = ()) -> tuple[Problem, Optimum]:
        """See `Fit`. It is only the part, positive or zeros, that has these parameters."""
        self._check_not_robust()
        (positive, zeros, _), size = self._parts, len(self._parts.positive.start)
        if zeros is not None and names[0] in zeros.names:
            problem = zeros.at(self._z[size:])
        else:
            problem = self._with_spread_held(positive.at(self._z[:size]), names)
        return problem, search(problem)

    def _with_spread_held(self, problem: Problem, names: Sequence[str]) -> Problem:
        """The problem, with sigma and q frozen if a dispersion stands in for them."""
        return problem

    def _search_held(self, problem: Problem, fixed: dict[str, float]) -> Optimum:
        """The optimum with these held too, which may be far from the problem's own."""
        held = problem.with_fixed(fixed)
        optimum, is_of_zeros = search(held), held.likelihood is not self._parts.positive.likelihood
        if optimum.converged or is_of_zeros:
            return optimum
        start = self._parts.positive.with_fixed(fixed).start
        return search(held.at(np.where(held.subspace.scale > 0, start, held.start)))

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        return self._layout.priors(problem)

    @property
    def _slope_names(self) -> list[str]:
        first = self._layout.names[: len(self._layout.designs[0].names)]
        return [name for name in first if name != "Intercept"]

    def _cluster_index(self) -> pd.Index:
        return self._fitted.labels

    def _fields_from_cov(self, cov: Covariance) -> dict[str, Any]:
        return {"_z_cov": cov}

    def _rows(self, data: Any, or_fitted: bool = False) -> DesignRows:
        """The rows of the data. Without data, the fitted ones, or the one that there can be."""
        if data is None and or_fitted:
            return self._fitted
        if data is None and (needed := self._layout.needed):
            raise ValueError(f"give data, with the columns {brief(sorted(needed))}, to predict for")
        return self._layout.read(Table(pd.DataFrame(index=range(1)) if data is None else data))

    def _row_cov(self, rows: DesignRows) -> Floats:
        """The covariance of each row's predictors, with the rows on the last axis."""
        cov = self._z_cov.matrix
        roles = list(zip(self._layout.own(rows), self._layout.slices, strict=True))
        return np.array([[((x @ cov[i, j]) * y).sum(1) for y, j in roles] for x, i in roles])

    def _row_errors(self, rows: DesignRows, slopes: Floats, role: int = 0) -> Errors:
        """Those of quantities with these slopes, on the axes (predictor, row, point)."""
        roles = list(zip(self._layout.own(rows), self._layout.slices, slopes, strict=True))

        def along(direction: Floats) -> Any:
            return sum((x @ direction[part])[:, None] * s for x, part, s in roles)

        variance = np.abs(np.einsum("int,ijn,jnt->nt", slopes, self._row_cov(rows), slopes))
        return self._errors_from(variance, along, role)

    def _errors(self, gradient: Floats, role: int = 0) -> Errors:
        """Those of quantities with these gradients in theta, along the first axis."""
        variance = self._z_cov.variance(gradient)
        return self._errors_from(variance, lambda d: np.tensordot(d, gradient, 1), role)

    def _errors_from(self, variance: Floats, along: Callable[[Floats], Any], role: int) -> Errors:
        """The errors of predictions that rest chiefly on one design, from their slopes in theta.

        Their degrees of freedom are the median of that design's. But one that shares a part r^2 of
        its variance with a coefficient that has fewer gets no more than those over r^2.
        """
        cov, each = self._z_cov, self._calibration.df
        variance = cov.unless_unknown(variance, along)
        df: Any = self._calibration.typical_df(self._layout.slices[role])
        if each is not None and self.cov_type != "model":
            for j in np.flatnonzero(each < min(df, _MANY_DF)):
                coefficient = self._layout.basis[j]
                direction = cov.matrix @ coefficient
                shared = along(direction) ** 2 / (coefficient @ direction) / variance
                df = np.fmin(df, each[j] / shared)
        return Errors(np.sqrt(variance), df)

    def _predict(
        self, curve: Curve, grid: pd.Index | float, data: Any, level: float, role: int = 0
    ) -> pd.DataFrame:
        rows, at = self._rows(data), np.atleast_1d(np.asarray(grid))
        params = np.repeat(self._layout.row_params(rows, self._z), len(at), axis=1)
        with np.errstate(all="ignore"):
            linked = curve(params, np.tile(at, len(rows.labels)))
            slopes = self._layout.slopes(params, linked.gradient)
            errors = self._row_errors(rows, slopes.reshape(len(slopes), -1, len(at)), role)
            columns = self._wald(linked, Errors(*map(np.ravel, errors)), level)
            return pd.DataFrame(columns, crossed(rows.labels, grid))

    def _wald(self, linked: Linked, errors: Errors, level: float) -> dict[str, Floats]:
        """`estimate`, `lower` and `upper`, from errors on the scale of the link."""
        value, _, restore = linked
        # At a limit, such as the survival at time 0, there is nothing to be unsure of.
        stderr = np.where(np.isinf(value) & self._has_errors, 0, errors.stderr)
        reach = self._calibration.critical_value(level, errors.df) * stderr
        return {"estimate": restore(value), **wald_interval(value, reach, restore)}

    def _interval(self, linked: Linked, level: float, role: int = 0) -> dict[str, Floats]:
        """The same for a quantity whose gradient is in theta."""
        return self._wald(linked, self._errors(linked.gradient, role), level)

    def _count(self) -> str:
        """The kinds of fitted rows, for the heading."""
        raise NotImplementedError

    def _heading(self) -> list[str]:
        counts = self._count() if self._data else self._counts
        return [*super()._heading(), *([counts] if counts else [])]

    def _to_save(self, data: bool) -> Self:
        if data:
            self._held_data()
        return super()._to_save(data)

    def _without_rows(self) -> Self:
        if self._data is None:
            return self
        designs = tuple(design.without_rows() for design in self._layout.all_designs)
        layout = replace(self._layout, all_designs=designs)
        return replace(self, _layout=layout, _data=None, _counts=self._count())

    def _content(self) -> Document:
        return super()._content() | saved.encode_regression(self)

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        found = cls._fields_but_designs(content)
        return found | saved.decode_designs(
            content, found, cls._layout_type, cls._settings(content)
        )

    @classmethod
    def _settings(cls, content: Document) -> tuple[Any, ...]:
        """The saved layout's fields after its designs."""
        return ()

    @classmethod
    def _check_loadable(cls, content: Document) -> None:
        # Each design was checked as it was encoded, and is slow to build again.
        cls._fields_but_designs(content)

    @classmethod
    def _fields_but_designs(cls, content: Document) -> dict[str, Any]:
        shared = super()._fields_from(content)
        return shared | saved.decode_regression(content, shared, cls._layout_type)
