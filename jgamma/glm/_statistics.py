"""The dispersion, the deviance and the other figures of a `glm` fit that need its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jgamma._inference import Dispersion
from jgamma._io import Document, decode_floats, encode_floats, fields
from jgamma._numerics.arrays import Floats
from jgamma._regression import RegressionLikelihood, standardized


class FitStatistics(NamedTuple):
    """The figures that a saved file keeps in place of the rows. `Fit` documents them."""

    dispersion: float
    deviance: float
    df_resid: float
    positives: float  # the number of positive outcomes
    # With zeros: the names of the ratios, and rows of their logs, errors and degrees of freedom.
    ratios: tuple[Sequence[str], Floats] = ((), np.zeros((3, 0)))

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        likelihood: RegressionLikelihood,
        theta: Floats,
        sigma: float,
        scores: Dispersion,
        scale: float,
    ) -> "FitStatistics":
        """The figures, without the ratios. `scale` is the dispersion over sigma squared."""
        params = likelihood.row_params(theta[: likelihood.slices[-1].stop])
        w = standardized(params, np.log(likelihood.response.lower))
        # Twice the fall of the log-density from its peak in mu: 2 (exp(q w) - 1 - q w) / q^2.
        u = params[2] * w
        falls = w**2 * np.where(abs(u) < 1e-4, 1 + u / 3 + u**2 / 12, 2 * (np.expm1(u) - u) / u**2)
        variance = sigma**2
        return cls(
            dispersion=float(variance * scale),
            deviance=float(variance * falls @ likelihood.weights),
            df_resid=scores.df,
            positives=scores.nobs,
        )

    def encode(self) -> Document:
        """The JSON of the figures."""
        names, columns = self.ratios
        numbers = {name: encode_floats(getattr(self, name)) for name in self._fields[:-1]}
        return numbers | {"ratio_names": list(names), "log_ratios": encode_floats(columns)}

    @classmethod
    def decode(cls, item: Document) -> "FitStatistics":
        """The inverse of `encode`."""
        names = fields.texts(item, "ratio_names")
        columns = decode_floats(item["log_ratios"], 3, len(names))
        dispersion, deviance, df, count = (float(decode_floats(item[n])) for n in cls._fields[:-1])
        return cls(dispersion, deviance, df, count, (names, columns))
