"""A distribution that was fitted to a column by moments or L-moments, with bootstrap intervals."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from jgamma._data import Response, warn_of_data
from jgamma._inference import Fixed, credible_interval
from jgamma._numerics.arrays import Floats
from jgamma.mle._distribution import FittedDistribution
from jgamma.mle._family import ZERO_MASS, ColumnFamily, without_zeros, zero_counts
from jgamma.mle._matching import Matcher, no_match, outcome
from jgamma.mle._moments import NAMES
from jgamma.mle._result import ColumnFit

# The draws of a small sample have no variance, so for `cov` each tail is cut at this share.
_CUT = 0.001


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentFit(ColumnFit):
    """Each of its intervals holds the central share of the bootstrap's draws."""

    _kind = "mle.MomentFit"

    @classmethod
    @np.errstate(all="ignore")
    def _of(
        cls, family: ColumnFamily, sample: Response, fixed: Fixed, zero_mass: bool, **more: Any
    ) -> Self:
        values, positive = family.read_fixed(fixed, zero_mass), without_zeros(sample, zero_mass)
        matcher = Matcher.of(family, values)
        matcher.check(positive)
        found, (total,), end = matcher.each(positive.take(None))
        if not end.converged.all():
            raise ValueError(no_match())
        params, extra = dict(zip(family.names, found[:, 0], strict=True)), (ZERO_MASS,) * zero_mass
        if zero_mass:
            zeros, rest = zero_counts(sample)
            params[ZERO_MASS] = mass = values.get(ZERO_MASS, zeros / (zeros + rest))
            total += (zeros and zeros * np.log(mass)) + rest * np.log1p(-mass)
            values |= {ZERO_MASS: 0.0} if mass == 0 else {}
        fit = cls(
            model=family.name,
            params=pd.Series(params | values, name="estimate"),
            cov=pd.DataFrame(),
            log_likelihood=float(total),
            nobs=float(sample.weights.sum()),
            converged=True,
            message=str(outcome(family.method, total)),
            fixed=tuple(name for name in params if name in values),
            positive=family.positive + extra,
            _sample=sample,
            _method=family.method,
            **more,
        )
        draws = fit._draws.clip(*np.quantile(fit._draws, [_CUT, 1 - _CUT], axis=1, keepdims=True))
        cov = pd.DataFrame(np.cov(draws - draws[:, :1]), list(params), list(params))
        vars(result := replace(fit, cov=cov))["_draws"] = fit._draws
        if result._upper_end < (largest := sample.lower[sample.weights > 0].max()):
            warn_of_data(
                f"the fitted distribution ends at {result._upper_end:.4g}, below the record's "
                f"{largest:.4g}, so its high quantiles are too low; fit another family, or fix "
                f"{matcher.matching.fixable[0]} at 0"
            )
        return result

    def confint(self, level: float = 0.95, method: str = "wald", names: Any = None) -> pd.DataFrame:
        """The bootstrap's intervals, `lower` and `upper`, for these parameters or for all."""
        if method == "profile":
            self._refuse("a profile")
        return super().confint(level, method, names)

    def robust(self, cluster: Any = None) -> NoReturn:
        """Not for such a fit."""
        self._refuse("robust()")

    def posterior(self, *args: Any, **options: Any) -> NoReturn:
        """Not for such a fit."""
        self._refuse("a posterior")

    def _refuse(self, what: str) -> NoReturn:
        raise ValueError(
            f"{what} needs a fit by likelihood, and this is by {NAMES[self._method]}, with "
            "bootstrap intervals; fit again without method"
        )

    @functools.cached_property
    @np.errstate(all="ignore")
    def _draws(self) -> Floats:
        """The parameters as rows. The seed is fixed, so a loaded fit has the same draws."""
        sample, rng = self._data("intervals"), np.random.default_rng(0)
        fixed = {name: self.params[name] for name in self.fixed}
        matcher = Matcher.of(self._family, fixed)
        draws = matcher.draws(without_zeros(sample, ZERO_MASS in self.params), rng)
        if ZERO_MASS in self.params:  # as in Jeffreys's interval
            zeros, rest = zero_counts(sample)
            draws = np.vstack([draws, rng.beta(zeros + 0.5, rest + 0.5, draws.shape[1])])
        draws[self.params.index.get_indexer(pd.Index(self.fixed))] = np.c_[list(fixed.values())]
        return draws

    def _wald_intervals(self, level: float) -> pd.DataFrame:
        limits = credible_interval(self._draws, level)
        return pd.DataFrame(limits, self.params.index)[["lower", "upper"]]

    def _predictions(self, level: float, method: str | None) -> Any:
        if method is not None:
            self._refuse(f"method={method!r}")
        params = np.column_stack([self.params, self._draws])
        return _Bootstrap(FittedDistribution.of(self._family, self._sample, params), level)

    def _footnotes(self) -> list[str]:
        return [
            f"Errors and intervals: a bootstrap of {self._draws.shape[1]:,} draws.",
            *super()._footnotes(),
        ]


@dataclass(frozen=True)
class _Bootstrap:
    """The methods of `ConfidenceIntervals`, from a batch: the estimates, and then the draws."""

    dists: FittedDistribution
    level: float

    def logit_cdf(self, x: Floats) -> Floats:
        return self._rows(lambda at: np.log(self.dists.cdf(at)) - np.log(self.dists.sf(at)), x)

    def quantile(self, p: Floats, above: None = None) -> Floats:
        return self._rows(self.dists.quantile, p)

    def mean(self) -> Floats:
        return self._rows(lambda _: self.dists.mean(), np.zeros(1))

    def limited_mean(self, limits: Floats, deductible: float | None) -> Floats:
        return self._rows(lambda at: self.dists.limited_mean(at, deductible), limits)

    def _rows(self, function: Callable[[Floats], Floats], points: Floats) -> Floats:
        rows = np.empty((3, len(points)))
        for i, point in enumerate(points):
            values = function(np.full(self.dists.params.shape[1], point))
            _, lower, upper = credible_interval(values[1:], self.level).values()
            rows[:, i] = values[0], np.minimum(lower, values[0]), np.maximum(upper, values[0])
        return rows
