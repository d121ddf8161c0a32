"""A Weibull of known shape, fitted to a column in which every value is censored."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from jgamma._data import Response
from jgamma._inference import Fixed, WithoutFailures, one_sided
from jgamma._io import require
from jgamma._numerics.arrays import Floats
from jgamma.mle._family import ColumnFamily
from jgamma.mle._intervals import ConfidenceIntervals
from jgamma.mle._result import ColumnFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitWithoutFailures(WithoutFailures, ColumnFit):
    """Each estimate is that of an infinite life, and its interval is a one-sided bound."""

    _kind = "mle.FitWithoutFailures"

    @staticmethod
    def _suits(sample: Response, fixed: Fixed) -> bool:
        values = dict(fixed) if isinstance(fixed, Mapping) else {}
        has_failures = sample.weights @ (sample.upper < np.inf) or not sample.weights.any()
        return values.keys() == {"sigma", "q"} and values["q"] == 1 and not has_failures

    @classmethod
    def _of(cls, family: ColumnFamily, sample: Response, fixed: Fixed, **more: Any) -> Self:
        found = cls._fields_of(family.problem(sample, fixed, False))
        return cls(
            model=family.name, nobs=float(sample.weights.sum()), _sample=sample, **found, **more
        )

    @staticmethod
    def _check_sample(sample: Response, family: ColumnFamily, fixed: Collection[str]) -> None:
        require(
            FitWithoutFailures._suits(sample, dict.fromkeys(fixed, 1)), "its data have failures"
        )

    def _predictions(self, level: float, method: str | None) -> Any:
        shared = {field.name: getattr(self, field.name) for field in fields(ColumnFit)}
        fits = (
            replace(ColumnFit(**shared), params=self.params.replace(np.inf, mu))
            for mu in self._log_scale_bounds(level)
        )
        return _AtBounds([fit._predictions(level, "wald") for fit in fits])


@dataclass(frozen=True)
class _AtBounds:
    """The methods of `ConfidenceIntervals`, from their estimates at the two ends of the scale."""

    ends: list[ConfidenceIntervals]

    def __getattr__(self, name: str) -> Callable[..., Floats]:
        return lambda *args: one_sided(
            np.array([getattr(end, name)(*args)[0] for end in self.ends])
        )
