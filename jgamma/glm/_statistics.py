"""The dispersion, the deviance and the other figures of a `glm` fit that need its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jgamma._formula_fit import on_support
from jgamma._io import Document, decode_floats, encode_floats, fields
from jgamma._numerics.arrays import Floats
from jgamma._regression import RegressionLikelihood

_TINY = 1e-300


class FitStatistics(NamedTuple):
    """The figures that a saved file keeps in place of the rows. `Fit` documents them."""

    dispersion: float
    deviance: float
    df_resid: float
    positives: float  # the number of positive outcomes
    # With zeros: the names of the ratios, and rows of their logs, errors and degrees of freedom.
    ratios: tuple[Sequence[str], Floats] = ((), np.zeros((3, 0)))
    upper_ends: tuple[float, ...] = ()  # the least and the greatest that are finite, if any is

    def encode(self) -> Document:
        """The JSON of the figures."""
        names, columns = self.ratios
        numbers = {name: encode_floats(getattr(self, name)) for name in self._fields[:4]}
        numbers |= {"upper_ends": encode_floats(self.upper_ends)} if self.upper_ends else {}
        return numbers | {"ratio_names": list(names), "log_ratios": encode_floats(columns)}

    @classmethod
    def decode(cls, item: Document) -> "FitStatistics":
        """The inverse of `encode`."""
        names = fields.texts(item, "ratio_names")
        columns = decode_floats(item["log_ratios"], 3, len(names))
        dispersion, deviance, df, count = (float(decode_floats(item[n])) for n in cls._fields[:4])
        ends = tuple(decode_floats(item["upper_ends"], 2)) if "upper_ends" in item else ()
        return cls(dispersion, deviance, df, count, (names, columns), ends)


@np.errstate(all="ignore")
def scaled_deviance(likelihood: RegressionLikelihood, theta: Floats) -> float:
    """Twice the gain in log-likelihood if each row's location were its own value.

    It leaves out the zeros of a hurdle, and is NaN where the family has no such location.
    """
    family = likelihood.family
    if not (likelihood.is_exact and family.has_deviance) or (
        family.zeros and family.support == "count"
    ):
        return np.nan
    ((_, (y,), weights), predictors) = likelihood.groups["exact"]
    base, eta = family.unwrapped(predictors.eta(theta))
    own = on_support(base, np.maximum(y, _TINY) if base.support == "count" else y).linked
    gain = (
        base.log_density(y, {**eta, base.parameters[0]: own}) - base.log_density(y, eta)
    ) @ weights
    if base.has_zeros and "zero" in likelihood.groups:  # at a mean of 0 a zero would be certain
        zeros, predictors = likelihood.groups["zero"]
        gain -= (family.log_zero(predictors.eta(theta))[0] * zeros.weights).sum()
    return float(2 * gain)
