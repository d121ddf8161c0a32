"""A distribution that was fitted to a column."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from jgamma._data import (
    Column,
    Response,
    SampleColumns,
    Support,
    check_limits,
    check_spread,
    floor_of,
    read_count,
    read_grid,
    read_number,
    read_points,
)
from jgamma._inference import (
    Calibration,
    Covariance,
    DefaultPrior,
    Problem,
    ReturnPeriods,
    ShapeAndScale,
    quantile_names,
    weight_unit,
)
from jgamma._io import Document, decode_floats, decode_weights, encode_floats, fields, require
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._regression import GeneralizedGamma, regression_priors
from jgamma.mle import _goodness, _logpearson3, _pearson3
from jgamma.mle._distribution import FittedDistribution
from jgamma.mle._families import FAMILIES, METHODS, look_up
from jgamma.mle._family import ZERO_MASS, ColumnFamily, without_zeros
from jgamma.mle._intervals import ConfidenceIntervals
from jgamma.mle._moments import NAMES
from jgamma.mle._return_levels import (
    as_table,
    check_against_record,
    is_truncated_pareto,
    of_excesses,
    read_periods,
    return_levels,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ColumnFit(ShapeAndScale):
    """An `mle.Fit` of `mle.fit`.

    Each prediction has the columns `estimate`, `lower` and `upper`, and includes any mass at zero.
    Its `method` is "profile" or "wald". The default is the profile, which covers better in the
    tails, unless the errors are robust. Of more than twelve points, twelve are profiled, and the
    ratio to Wald's interval is interpolated between them. A fit by moments or L-moments has
    only its bootstrap.
    """

    _sample: Response | None  # None if it was loaded from a file of format 1
    _index: pd.Index | None = None
    _method: str = "likelihood"
    _kind = "mle.Fit"
    _prints_pvalues = False

    @np.errstate(all="ignore")
    def quantile(self, p: Any, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """The value below which a fraction p of the distribution lies.

        It gives a `DataWarning` if the count of fitted values beyond it contradicts it.
        """
        index = read_probabilities(p)
        rows = self._predictions(level, method).quantile(index.to_numpy())
        check_against_record(self, rows[0], quantile_names(index))
        return _table(rows, index)

    @np.errstate(all="ignore")
    def return_level(
        self,
        years: Any,
        per_year: float | None = None,
        level: float = 0.95,
        method: str | None = None,
        *,
        threshold: float | None = None,
    ) -> pd.DataFrame:
        """The level that is exceeded once in so many years on average.

        It is the quantile at ``1 - 1/(years per_year)``, and warns as `quantile` does. The values
        are taken as peaks over a threshold if the family is "gpd", or with `entry` or `threshold`.
        The interval then allows for the Poisson error of their number a year.

        Parameters
        ----------
        years : float or list of float
            The return periods.
        per_year : float, optional
            How many values a year has; by default 1, for annual maxima. Peaks need it: their number
            over the years of the record. With `entry` it counts those above that.
        threshold : float, optional
            For a fit of the excesses over a threshold, that threshold. It is added to the levels.

        Examples
        --------
        >>> from jgamma import datasets, mle
        >>> print(mle.fit("gev", datasets.potomac()["peak_cfs"]).return_level(100).round(-3))
               estimate     lower     upper
        years
        100.0  401000.0  309000.0  610000.0
        """
        periods = read_periods(self, years, per_year, threshold)
        rows = self._return_levels(periods, level, method, threshold)
        return as_table(self, rows, periods, threshold)

    @np.errstate(all="ignore")
    def cdf(self, x: Any, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """The probability of a value of at most x."""
        intervals, index = self._predictions(level, method), read_values(x)
        logits = intervals.logit_cdf(index.to_numpy())
        return _table(scipy.special.expit(logits), index)

    @np.errstate(all="ignore")
    def sf(self, x: Any, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """The probability of a value above x."""
        intervals, index = self._predictions(level, method), read_values(x)
        logits = intervals.logit_cdf(index.to_numpy())
        return _table(scipy.special.expit(-logits)[[0, 2, 1]], index)

    @np.errstate(all="ignore")
    def mean(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """The distribution's mean, in one row."""
        return _table(self._predictions(level, method).mean(), None)

    @np.errstate(all="ignore")
    def limited_mean(
        self,
        limit: Any,
        level: float = 0.95,
        method: str | None = None,
        *,
        deductible: float | None = None,
    ) -> pd.DataFrame:
        """The expected loss under a cap, ``E[min(X, limit)]``. A limit of infinity is no cap.

        With a `deductible` it is the expected part of the loss between that and the limit. It is
        per loss, so those below the deductible count as 0.
        """
        index, lowest = read_limits(limit, deductible, self._family.support)
        return _table(
            self._predictions(level, method).limited_mean(index.to_numpy(), lowest), index
        )

    def goodness_of_fit(self, draws: int = 199, seed: int = 0) -> pd.DataFrame:
        """The `statistic` and `pvalue` of "anderson-darling" and "kolmogorov-smirnov".

        A small p-value says that the data are not from this family. It comes from `draws` samples
        of the fitted distribution, each censored as the data were and fitted again, and so is at
        least 1/(draws + 1). Only samples whose likelihood has a maximum count, since the data's had
        one. Anderson and Darling's test weighs the tails more. With a mass at zero, the positive
        part is tested.
        """
        draws, seed = read_count("draws", draws, 1), read_count("seed", seed, 0)
        if not self.converged:
            raise ValueError(f"goodness_of_fit needs a fit that converged. {self.message}")
        sample = self._data("goodness_of_fit")
        return _goodness.goodness_of_fit(
            self, self._family, sample, self._distribution, draws, seed
        )

    def robust(self, cluster: Any = None) -> Self:
        """The fit with sandwich errors, as from `Fit.robust`. A fit by spacings has none."""
        if self._method == "spacings":
            raise ValueError(
                "a spacing depends on its neighbours, so a fit by spacings has no sandwich errors; "
                "refit resamples of the rows or of the clusters instead"
            )
        return super().robust(cluster)

    def _adjusted_for_weights(self, problem: Problem, theta: Floats, bread: Covariance) -> Self:
        if self._method != "spacings":
            return super()._adjusted_for_weights(problem, theta, bread)
        # Spacings have no sandwich, so the errors are those of the weights' effective size.
        unit = weight_unit(self._data("errors").weights)
        return replace(self, cov=unit * self.cov, _calibration=Calibration(weight_unit=unit))

    def _return_levels(
        self,
        periods: ReturnPeriods,
        level: float,
        method: str | None,
        threshold: float | None,
        warns: bool = True,
    ) -> Floats:
        fit: ColumnFit = self
        if threshold is None and not self._is_robust and is_truncated_pareto(self):
            fit, threshold = of_excesses(self)
        quantile = fit._predictions(level, method).quantile
        return return_levels(fit, quantile, periods, level, threshold, warns)

    @property
    def _upper_end(self) -> float:
        return float(self._family.upper_end(self.params))

    def _checks(self) -> list[str]:
        lines, end = [], self._upper_end
        if self._family.name == "logpearson3":
            mean, sd = self.params[["loc", "scale"]] / np.log(10)
            lines.append(f"loc and scale are of natural logs; to base 10, {mean:.5g} and {sd:.5g}.")
        if end < np.inf and self._sample is not None:
            largest = _pearson3.data_range(self._sample)[1]
            gap = f"{100 * abs(end / largest - 1):.3g}% " if 0 < end < 10 * largest else ""
            side = "above" if end >= largest else "BELOW"
            lines.append(
                f"The upper end is {end:.6g}, {gap}{side} the largest value, {largest:.6g}."
            )
        return lines

    def _extend_priors(self, priors: Any) -> Any:
        if not (self._family.is_pearson3 and isinstance(priors, Mapping | None)):
            return priors
        sample = without_zeros(self._data("a posterior"), ZERO_MASS in self.params)
        if self._family.name == "logpearson3":
            sample = _logpearson3.in_logs(sample.take(sample.weights > 0))
        if (not self.converged or self._method == "spacings") and _pearson3.has_no_posterior(
            sample, self.params["skew"]
        ):
            raise ValueError(
                "with values tied at the end of its support, Pearson III has no posterior; "
                "if they were rounded, give their bounds with upper=, and fit again"
            )
        natural = _pearson3.natural_priors(sample)
        defaults = {name: prior for name, prior in natural.items() if name not in self.fixed}
        return defaults | dict(priors or {})

    @property
    def _family(self) -> ColumnFamily:
        return look_up(self.model, self._method)[0]

    @property
    def _distribution(self) -> FittedDistribution:
        return FittedDistribution.of(self._family, self._sample, self.params.to_numpy())

    @property
    def _special_case(self) -> str | None:
        q = self.params["q"] if "q" in self.fixed else np.nan
        return {1.0: "Weibull", 0.0: "log-normal"}.get(q)

    @property
    def _log_scale(self) -> str | None:
        return "mu" if self._special_case == "Weibull" else None

    @property
    def _floors(self) -> dict[str, float]:
        return {ZERO_MASS: 0.0, **dict(self._family.model.floors)}

    @property
    def _never_zero(self) -> tuple[str, ...]:
        return (*self.positive, "power")

    def _predictions(self, level: float, method: str | None) -> ConfidenceIntervals:
        if method is None:
            method = "profile" if self.cov_type == "model" and self._sample is not None else "wald"
        check_choice("method", method, ("profile", "wald"))
        by_profile = method == "profile" and self.converged
        return ConfidenceIntervals(
            self, self._family, self._sample, self._distribution, level, by_profile
        )

    def _data(self, purpose: str) -> Response:
        if self._sample is None:
            raise ValueError(
                f"this fit was saved in format 1, which does not hold its data; for {purpose}, "
                "fit it again with mle.fit"
            )
        return self._sample

    def _heading(self) -> list[str]:
        (line,), sample = super()._heading(), self._sample
        if self._special_case:
            line = line.replace(",", f" ({self._special_case}),", 1)
        if words := (NAMES | {"spacings": "the maximum product of spacings"}).get(self._method):
            line += f", by {words}"
        if sample is None:
            return [line]
        floor = floor_of(self._family.support)
        kinds = {
            "zeros": (sample.upper == 0) & (floor == 0 or self._family.model.has_zeros),
            **sample.kinds(),
        }
        kinds["entered late"] = sample.entry > floor
        counts = {kind: sample.weights[rows].sum() for kind, rows in kinds.items()}
        notes = [f"{n:.10g} {kind}" for kind, n in counts.items() if n and kind != "events"]
        return [line, ", ".join(notes)] if notes else [line]

    def _problem(self) -> Problem:
        sample, has_zeros = self._data("this"), ZERO_MASS in self.params
        return self._family.problem(sample, None, has_zeros, dict(self.params))

    def _problem_to_sample(self) -> Problem:
        problem = super()._problem_to_sample()  # of the likelihood, also after a fit by spacings
        return replace(problem, likelihood=getattr(problem.likelihood, "plain", problem.likelihood))

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        if not isinstance(self._family.model, GeneralizedGamma):
            return super()._default_priors(problem)
        # A gamma's first parameter, its shape, stands for sigma, and its second for mu.
        names = self._family.names if len(self._family.names) == 3 else self._family.names[::-1]
        return regression_priors(problem, [[name] for name in (*names, ZERO_MASS)], [np.eye(1)] * 4)

    def _cluster_index(self) -> pd.Index | None:
        return self._index

    def _content(self) -> Document:
        columns = zip(("x", "upper", "entry", "weights"), self._sample or (), strict=False)
        data = {name: encode_floats(column) for name, column in columns} or None
        return super()._content() | {"data": data, "method": self._method}

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        shared, names = super()._fields_from(content), [family.name for family in FAMILIES]
        method = fields.choice(content, "method", METHODS)
        family = look_up(fields.choice(content, "model", names), method)[0]
        require(
            family.is_matched == (cls._kind == "mle.MomentFit"), "its method is of another kind"
        )
        extra = (ZERO_MASS,) if ZERO_MASS in content["names"] else ()
        require(
            tuple(content["names"]) == family.names + extra
            and shared["positive"] == family.positive + extra,
            f"its parameters are not those of {family.name}",
        )
        sample = None
        if content["data"] is not None:
            sample = _decode_sample(content["data"], family, bool(extra))
            cls._check_sample(sample, family, shared["fixed"])
        return shared | {"_sample": sample, "_method": method}

    @staticmethod
    def _check_sample(sample: Response, family: ColumnFamily, fixed: Collection[str]) -> None:
        """Raise unless such a fit can be of this sample."""
        check_spread(sample, family.support, family.needs_distinct_values(dict.fromkeys(fixed, 1)))


def read_probabilities(p: Any) -> pd.Index:
    """One or several probabilities, as the index of a prediction."""
    return pd.Index(np.atleast_1d(read_grid("p", p)), name="p")


def read_values(x: Any) -> pd.Index:
    """One or several values, as the index of a prediction."""
    return pd.Index(Column.read("x", [x] if np.ndim(x) == 0 else x).finite(), name="x")


def read_limits(limit: Any, deductible: Any, support: Support) -> tuple[pd.Index, float | None]:
    """One or several limits, as the index of a prediction, and the deductible."""
    limits = read_points(Column.read("limit", [limit] if np.ndim(limit) == 0 else limit), "limit")
    lowest = None if deductible is None else read_number("deductible", deductible)
    check_limits(limits, lowest, support)
    return pd.Index(limits, name="limit"), lowest


def _table(rows: Floats, index: pd.Index | None) -> pd.DataFrame:
    return pd.DataFrame(rows.T, index, ["estimate", "lower", "upper"])


def _decode_sample(data: Document, family: ColumnFamily, zero_mass: bool) -> Response:
    count = len(fields.field(data, "x", list))
    weights = decode_weights(data["weights"], count)
    columns = {name: decode_floats(data[name], count) for name in ("x", "upper")}
    if data["entry"] is not None:
        columns["entry"] = decode_floats(data["entry"], count)
    try:
        read = SampleColumns.read(weights=weights, **columns)
        return read.bounds(family.support, zero_mass)
    except ValueError as error:
        raise ValueError(f"its x is impossible under {family.name}: {error}") from None
