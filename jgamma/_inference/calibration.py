"""How standard errors become tests and intervals: degrees of freedom, dispersion and weights."""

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
    """Small-sample and misfit corrections to a fit's tests. By default there are none.

    Attributes
    ----------
    df : array, optional
        The degrees of freedom of Student's t for each parameter; NaN for a fixed one.
    widening : float
        Tests and intervals multiply the standard errors by this factor.
    weight_unit : float
        The weight that is worth one observation: 1 if the weights are frequencies.
    misfit : float
        The residuals' variance over the family's, where they clearly differ, and otherwise 1.
    notes : tuple of str
        Remarks on the errors, which a summary prints.
    """

    df: Floats | None = None
    widening: float = 1.0
    weight_unit: float = 1.0
    misfit: float = 1.0
    notes: tuple[str, ...] = ()

    def typical_df(self, parameters: Any = slice(None)) -> float:
        """The median degrees of freedom of these parameters, which their predictions use."""
        known = [] if self.df is None else [df for df in self.df[parameters] if df > 0]
        return float(np.median(known)) if known else math.inf

    def critical_value(self, level: float, df: Any = None) -> Any:
        """The half-width of a central interval, in standard errors."""
        tail, df = interval_ends(level)[0], self.typical_df() if df is None else df
        if not np.isfinite(df).any():  # which spares importing SciPy's functions
            return -self.widening * NormalDist().inv_cdf(tail)
        return -self.widening * t_quantile(tail, df)

    def pvalues(self, statistics: Floats) -> Floats:
        """Two-sided p-values, from each parameter's estimate over its standard error."""
        if self.df is None:
            return np.array([math.erfc(abs(t) / self.widening / math.sqrt(2)) for t in statistics])
        return joint_pvalue((statistics / self.widening) ** 2, 1, self.df)


class Dispersion(NamedTuple):
    """The dispersion of the scores of a model's location, relative to what its family expects."""

    ratio: float  # the scores' sum of squares over its expected value
    nobs: float
    df: float  # nobs less the free coefficients of the location
    misfit: float  # the ratio if it is clearly not 1, and otherwise 1

    @classmethod
    def of(
        cls, ratio: float, nobs: float, df: float, q: float, events: float, evidence: float
    ) -> "Dispersion":
        """The dispersion, with a test of whether the ratio differs from 1.

        The test assumes a generalized gamma with about this q, and `events` values that are not
        right-censored. A misfit needs a log ratio of `evidence` standard errors, and at least 25%.
        """
        # If the family is true, the log of the ratio has at most this variance.
        variance = (0.5 + 3 * min(q**2, 4)) / events
        threshold = max(evidence * variance**0.5, math.log(1.25))
        is_clear = ratio > 0 and abs(math.log(ratio)) > threshold
        return cls(float(ratio), float(nobs), float(df), float(ratio) if is_clear else 1.0)

    def variance_inflation(self, estimates_sigma: bool) -> float:
        """The factor by which the model's variances are clearly too small, or else 1.

        They are too small if the scores contradict the family, or if sigma was estimated from few
        rows for the number of coefficients.
        """
        if self.df <= 0:
            return 1.0
        df_correction = self.nobs / self.df
        if estimates_sigma and df_correction * (t_quantile(0.975, self.df) / 1.96) ** 2 > _NOTABLE:
            return max(self.ratio, 1.0) * df_correction
        return max(self.misfit, 1.0)

    def calibration(self, scale: float, is_free: Any) -> Calibration:
        """A calibration in which tests and intervals multiply the variances by `scale`."""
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
    """The p-value of a test of `count` parameters: by F, or for infinite df by chi-square."""
    chi_square = np.maximum(chi_square, 0)
    by_f = scipy.special.fdtrc(count, np.where(df < np.inf, df, 1), chi_square / count)
    return np.where(df < np.inf, by_f, scipy.special.chdtrc(count, chi_square))


def t_quantile(p: Any, df: Any) -> Any:
    """The quantile of Student's t, or of the normal where df is infinite or NaN."""
    by_t = scipy.special.stdtrit(np.where(df < np.inf, df, 1), p)
    return np.where(df < np.inf, by_t, scipy.special.ndtri(p))[()]


def are_frequencies(weights: Floats | None) -> bool:
    """Whether the weights are whole numbers, up to rounding, and so count repeated rows."""
    if weights is None or weights.min(initial=1) == 1 == weights.max(initial=1):
        return True
    return bool((np.abs(weights - weights.round()) <= 1e-12 * weights).all())


def weight_unit(weights: Floats | None) -> float:
    """The weight that is worth one observation: their sum over Kish's effective size."""
    if weights is None or are_frequencies(weights):
        return 1.0
    return float(weights @ (weights / weights.sum()))
