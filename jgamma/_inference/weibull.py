"""A Weibull as engineers know it: its shape and scale, and its bound if no unit has failed."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import read_number
from jgamma._inference.fit import Fit
from jgamma._inference.problem import Fixed, Problem, read_fixed
from jgamma._inference.summary import Summary
from jgamma._io import Document, decode_floats, encode_floats, require
from jgamma._numerics.arrays import Floats


def from_shape_and_scale(fixed: Fixed, names: Collection[str], location: str) -> Fixed:
    """The user's `fixed`, with "shape" as sigma and "scale" as the location, unless in `names`."""
    if not isinstance(fixed, Mapping):
        return fixed
    given = {n: x for n, x in fixed.items() if n in ("shape", "scale") and n not in names}
    found = {n: x for n, x in fixed.items() if n not in given}
    for name, value in read_fixed(given, list(given), list(given)).items():
        own, value = ("sigma", 1 / value) if name == "shape" else (location, math.log(value))
        if own in found:
            raise ValueError(f"fixed has both {name} and {own}, which are one parameter; give one")
        found[own] = value
    return found


class ShapeAndScale(Fit):
    """A fit whose sigma may be 1/shape, and whose location the log of a scale."""

    def shape_and_scale(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """A Weibull's or log-logistic's `shape`, 1/sigma, and `scale`, exp(mu), with intervals.

        With covariates, they are the values where those are 0. The arguments are as in `confint`,
        so by default each interval is symmetric in the log.
        """
        if self._log_scale is None:
            raise ValueError(
                "only a Weibull or a log-logistic has this shape and scale; see params"
            )
        names = [name for name in ("sigma", self._log_scale) if name in self.params]
        table = pd.concat([self.params[names], self.confint(level, method, names)], axis=1)
        with np.errstate(all="ignore"):
            rows = {
                "shape" if name == "sigma" else "scale": 1 / x[[0, 2, 1]]
                if name == "sigma"
                else np.exp(x)
                for name, x in zip(names, table.to_numpy(), strict=True)
            }
        return pd.DataFrame.from_dict(rows, "index", columns=list(table))

    def summary(self, level: float = 0.95) -> Summary:
        table = super().summary(level)
        if self._log_scale is not None:
            parts = [
                f"{name} {estimate:.6g} "
                + ("(fixed)" if lower == upper else f"({lower:.6g} to {upper:.6g})")
                for name, estimate, lower, upper in self.shape_and_scale(level).itertuples()
            ]
            where = ", where the covariates are 0" if re.search("(mu|sigma) ~", self.model) else ""
            table._below = [", ".join(parts) + where, *table._below] if parts else table._below
        return table

    @property
    def _log_scale(self) -> str | None:
        """The name of the parameter that is the log of the scale, if the family has one."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithoutFailures(ShapeAndScale):
    """A Weibull of known shape, in which every unit was censored (Nelson 1985).

    The scale's estimate is infinite. Its lower bound is where the probability of no failure is
    1 - level, so that the expected number of failures is -log(1 - level).
    """

    _log_scale_for_one: float  # at which one failure is expected

    @staticmethod
    def _fields_of(problem: Problem) -> dict[str, Any]:
        """The fields for a problem in which only the first parameter, the log scale, is free."""
        params = pd.Series(problem.likelihood.transform(problem.start), list(problem.names))
        params.iloc[problem.subspace.fixed] = problem.subspace.values
        expected = problem.likelihood.derivatives(problem.start).loss
        if not expected > 0:
            raise ValueError("no unit was followed for any time, so there is nothing to fit")
        for_one = params.iloc[0] + params["sigma"] * math.log(expected)
        cov = pd.DataFrame(0.0, params.index, params.index)
        params.iloc[0], cov.iloc[0, 0] = np.inf, np.nan
        return {
            "params": params.rename("estimate"),
            "cov": cov,
            "log_likelihood": 0.0,
            "converged": False,
            "message": "No unit failed, so life has only a lower bound, which is one-sided.",
            "fixed": problem.fixed,
            "positive": problem.positive,
            "_log_scale_for_one": float(for_one),
        }

    def _log_scale_bounds(self, level: float) -> Floats:
        """The lower bound, and a value that is as good as infinite."""
        expected, sigma = -math.log1p(-read_number("level", level, 0, 1)), self.params["sigma"]
        return self._log_scale_for_one + np.array([-sigma * math.log(expected), 1e4 * (1 + sigma)])

    def _wald_intervals(self, level: float) -> pd.DataFrame:
        table = super()._wald_intervals(level)
        table.iloc[0] = [self._log_scale_bounds(level)[0], np.inf]
        return table

    def _footnotes(self) -> list[str]:
        return [self.message]

    def _content(self) -> Document:
        return super()._content() | {"log_scale_for_one": encode_floats(self._log_scale_for_one)}

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        found, value = super()._fields_from(content), decode_floats(content["log_scale_for_one"])
        require(np.isfinite(value) and "sigma" in found["fixed"], "its bound is damaged")
        return found | {"_log_scale_for_one": float(value)}


def one_sided(values: Floats) -> Floats:
    """The estimate and limits, from a prediction at `_log_scale_bounds`, along the first axis."""
    return np.array([values[1], values.min(axis=0), values.max(axis=0)])
