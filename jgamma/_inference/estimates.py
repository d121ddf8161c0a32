"""The figures of a fit, and the inference that needs no data: Wald's tests, AIC and the summary."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jgamma._inference.calibration import Calibration
from jgamma._inference.covariance import Covariance, wald_interval
from jgamma._inference.problem import Problem
from jgamma._inference.summary import Summary
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimum


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """The lowest base class of `Fit`, whose docstring describes these fields to users."""

    model: str
    params: pd.Series
    cov: pd.DataFrame
    log_likelihood: float
    nobs: float
    converged: bool
    message: str
    fixed: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    candidates: pd.DataFrame | None = None
    cov_type: str = "model"
    _calibration: Calibration = field(default_factory=Calibration)
    _prints_pvalues: ClassVar[bool] = True

    @property
    def stderr(self) -> pd.Series:
        """The standard errors."""
        with np.errstate(invalid="ignore"):
            return pd.Series(np.sqrt(np.diag(self.cov)), self.params.index, name="stderr")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of Wald's test that each parameter is 0.

        They are NaN for a fixed parameter, and for one that cannot be 0, such as a scale.
        """
        tested = ~self.params.index.isin([*self.fixed, *self._never_zero])
        pvalues = self._calibration.pvalues((self.params / self.stderr).to_numpy())
        return pd.Series(pvalues, self.params.index, name="pvalue").where(tested)

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 k - 2 log_likelihood`` for k free parameters.

        Weights that are not whole are first scaled to add up to their effective size.
        """
        return 2 * self._free_count - 2 * self.log_likelihood / self._calibration.weight_unit

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``k log(nobs) - 2 log_likelihood``, with weights as in `aic`."""
        unit = self._calibration.weight_unit
        return self._free_count * math.log(self.nobs / unit) - 2 * self.log_likelihood / unit

    def summary(self, level: float = 0.95) -> Summary:
        """A row for each parameter: `estimate`, `stderr`, and `confint`'s `lower` and `upper`.

        A model with coefficients to test has their `pvalue` too.
        """
        intervals = self._wald_intervals(level)
        tests = {"pvalue": self.pvalues} if self._prints_pvalues else {}
        table = Summary({"estimate": self.params, "stderr": self.stderr, **intervals, **tests})
        table._above, table._fixed, table._level = self._heading(), self.fixed, level
        table._below = self._footnotes()
        return table

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _wald_intervals(self, level: float) -> pd.DataFrame:
        """Intervals that are symmetric in a parameter, or in its log or logit if it is bounded."""
        index, estimate = self.params.index, self.params.to_numpy()
        is_positive, is_proportion = index.isin(self.positive), index.isin(self._floors)
        floor = np.array([self._floors.get(name, 0) for name in index])
        share = estimate - floor

        def moved(step: Floats) -> Floats:
            odds = (1 - share) / share * np.exp(-step / (share * (1 - share)))
            return np.select(
                [step == 0, is_proportion, is_positive],
                [estimate, floor + 1 / (1 + odds), estimate * np.exp(step / estimate)],
                estimate + step,
            )

        critical = self._calibration.critical_value(level, self._calibration.df)
        return pd.DataFrame(wald_interval(0, critical * self.stderr.to_numpy(), moved), index)

    def _heading(self) -> list[str]:
        return [f"{self.model}, {self.nobs:.10g} observations"]

    def _footnotes(self) -> list[str]:
        lines = [] if self.cov_type == "model" else [f"Standard errors: {self.cov_type}."]
        lines += self._calibration.notes
        if (unit := self._calibration.weight_unit) != 1:
            lines.append(f"AIC and BIC take the weights as {self.nobs / unit:.4g} observations.")
        return [
            *lines,
            *self._checks(),
            f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
            self.message if self.converged else f"NOT CONVERGED. {self.message}",
        ]

    def _checks(self) -> list[str]:
        """Lines for the summary on how well the model fits."""
        return []

    def _fields_from_cov(self, cov: Covariance) -> dict[str, Any]:
        """The fields of a subclass that must change when the covariance of theta does."""
        return {}

    @property
    def _floors(self) -> dict[str, float]:
        """The parameters that lie between a number and 1 more, with that number."""
        return {}

    @property
    def _never_zero(self) -> tuple[str, ...]:
        return (*self.positive, *self._floors)

    @property
    def _free_count(self) -> float:
        return len(self._free_names)

    @property
    def _free_names(self) -> list[str]:
        return [name for name in self.params.index if name not in self.fixed]


@np.errstate(all="ignore")
def estimates(
    problem: Problem, optimum: Optimum, kept: Any = slice(None), cov: Covariance | None = None
) -> dict[str, Any]:
    """The fields of a `Fit` that follow from a search, for the parameters that are `kept`.

    The covariance of theta is the optimum's, unless another is given.
    """
    likelihood, subspace = problem.likelihood, problem.subspace
    params, jacobian = map(np.array, likelihood.transform.linearize(optimum.theta))
    params[subspace.fixed] = subspace.values
    names = pd.Index(problem.names)[kept]
    natural = (cov or Covariance.of(optimum.cov)).transformed(
        jacobian[kept], names.isin(problem.fixed)
    )
    return {
        "params": pd.Series(params[kept], names, name="estimate"),
        "cov": pd.DataFrame(natural, names, names),
        "log_likelihood": float(likelihood.penalty(optimum.theta) - optimum.loss),
        "converged": bool(optimum.converged),
        "fixed": problem.fixed,
        "positive": tuple(name for name in problem.positive if name in names.tolist()),
    }
