"""How a fit's standard errors and likelihood ratios become tests and intervals."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy

from jgamma._data import interval_ends
from jgamma._numerics.arrays import Floats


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
            return np.array([math.erfc(abs(z) / self.widening / math.sqrt(2)) for z in statistics])
        return joint_pvalue((statistics / self.widening) ** 2, 1, self.df)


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
