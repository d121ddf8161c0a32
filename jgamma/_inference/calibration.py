"""How a fit's standard errors and likelihood ratios become tests and intervals."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import scipy

from jgamma._data import interval_ends
from jgamma._numerics.arrays import Floats

# A correction that multiplies a variance by less than this moves a test at 5% by about a point.
_NOTABLE = 1.1


@dataclass(frozen=True, eq=False)
class Calibration:
    """The defaults are those of a large sample from the fitted family.

    Attributes
    ----------
    df : array, optional
        The degrees of freedom of Student's t for each parameter; NaN for a fixed one.
    widening : float
        The factor by which intervals are wider than the standard errors alone would make them.
    weight_unit : float
        The weight that is worth one observation: 1 if weights count rows.
    misfit : float
        The residuals' variance over the family's, where they clearly differ, and otherwise 1.
    notes : tuple of str
        What a summary says of the errors.
    """

    df: Floats | None = None
    widening: float = 1.0
    weight_unit: float = 1.0
    misfit: float = 1.0
    notes: tuple[str, ...] = ()

    def typical_df(self, parameters: Any = slice(None)) -> float:
        """The median of these parameters' degrees of freedom, which serves their predictions."""
        known = [] if self.df is None else [df for df in self.df[parameters] if df > 0]
        return float(np.median(known)) if known else math.inf

    def critical_value(self, level: float, df: Any = None) -> Any:
        """How many standard errors a central interval reaches to either side."""
        tail, df = interval_ends(level)[0], self.typical_df() if df is None else df
        if not np.isfinite(df).any():  # which spares importing SciPy's functions
            return -self.widening * NormalDist().inv_cdf(tail)
        return -self.widening * t_quantile(tail, df)

    def pvalues(self, statistics: Floats) -> Floats:
        """Two-sided p-values, from each parameter's estimate over its standard error."""
        if self.df is None:
            return np.array(
                [math.erfc(abs(theta) / self.widening / math.sqrt(2)) for theta in statistics]
            )
        return joint_pvalue((statistics / self.widening) ** 2, 1, self.df)


class Dispersion(NamedTuple):
    """How widely the scores of a model's location vary, beside what its family expects."""

    ratio: float  # of their sum of squares to its expected value
    nobs: float
    df: float  # that number, less the free coefficients of the location
    misfit: float  # the ratio if it is clearly not 1, and otherwise 1

    @classmethod
    def of(
        cls, ratio: float, nobs: float, df: float, q: float, events: float, evidence: float
    ) -> "Dispersion":
        """That of a generalized gamma with about this q, and so many values that are not open.

        A misfit takes so many standard errors of `evidence`.
        """
        # If the family is true, the log of the ratio has at most this variance.
        variance = (0.5 + 3 * min(q**2, 4)) / events
        is_clear = ratio > 0 and abs(math.log(ratio)) > max(
            evidence * variance**0.5, math.log(1.25)
        )
        return cls(float(ratio), float(nobs), float(df), float(ratio) if is_clear else 1.0)

    def needed_scale(self, estimates_spread: bool) -> float:
        """What multiplies the model's variances where they are clearly too small; otherwise 1.

        They are so if the scores contradict the family, or if a spread was estimated from few rows
        beside many coefficients.
        """
        if self.df <= 0:
            return 1.0
        few_rows = self.nobs / self.df
        if estimates_spread and few_rows * (t_quantile(0.975, self.df) / 1.96) ** 2 > _NOTABLE:
            return max(self.ratio, 1.0) * few_rows
        return max(self.misfit, 1.0)

    def widening(self, scale: float, is_free: Any) -> Calibration:
        """The calibration that leaves the standard errors, but has tests take them so scaled."""
        if scale == 1:
            return Calibration()
        cause = "the rows are few for so many coefficients"
        if self.misfit > 1:
            cause = f"the residuals vary {self.misfit:.2g} times as much as the family allows"
        note = (
            f"Tests and intervals take the errors as {scale**0.5:.3g} times as large, as {cause}."
        )
        df = np.where(is_free, self.df, np.nan)
        return Calibration(df, scale**0.5, misfit=max(self.misfit, 1.0), notes=(note,))


def joint_pvalue(chi_square: Any, count: Any, df: Any) -> Any:
    """That of a test of so many parameters at once: by F, or without df by chi-square."""
    chi_square = np.maximum(chi_square, 0)
    by_f = scipy.special.fdtrc(count, np.where(df < np.inf, df, 1), chi_square / count)
    return np.where(df < np.inf, by_f, scipy.special.chdtrc(count, chi_square))


def t_quantile(p: Any, df: Any) -> Any:
    """That of Student's t, or of the normal where the degrees of freedom are infinite or NaN."""
    by_t = scipy.special.stdtrit(np.where(df < np.inf, df, 1), p)
    return np.where(df < np.inf, by_t, scipy.special.ndtri(p))[()]


def count_rows(weights: Floats | None) -> bool:
    """Whether the weights are whole, but for rounding, and so can say how often each row occurs."""
    return weights is None or bool((np.abs(weights - weights.round()) <= 1e-12 * weights).all())


def weight_unit(weights: Floats | None) -> float:
    """The weight that is worth one observation: their sum over Kish's effective size."""
    if weights is None or count_rows(weights):
        return 1.0
    return float(weights @ (weights / weights.sum()))
