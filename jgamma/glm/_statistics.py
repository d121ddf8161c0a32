"""What the fitted rows of a regression on the mean show, beyond its parameters."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jgamma._formula_fit import positive_part
from jgamma._io import Document, decode_floats, encode_floats, fields
from jgamma._numerics.arrays import Floats
from jgamma._regression import standardized

if TYPE_CHECKING:
    from jgamma.glm._result import Fit


class Statistics(NamedTuple):
    """The figures that a file keeps in place of the rows. See `Fit` for each."""

    dispersion: float
    deviance: float
    df_resid: float
    positives: float  # how many outcomes are
    # With zeros: the names of the ratios, and rows of their logs, errors and degrees of freedom.
    ratios: tuple[Sequence[str], Floats] = ((), np.zeros((3, 0)))

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fit: "Fit") -> "Statistics":
        """Those of a fit that has its rows, but for the ratios."""
        residuals, likelihood = fit._score_statistics.dispersion, positive_part(fit._parts.positive)
        params = likelihood.row_params(fit._z[: likelihood.slices[-1].stop])
        w = standardized(params, np.log(likelihood.response.lower))
        # Twice the fall of the log-density from its peak in mu: 2 (exp(q w) - 1 - q w) / q^2.
        u = params[2] * w
        falls = w**2 * np.where(abs(u) < 1e-4, 1 + u / 3 + u**2 / 12, 2 * (np.expm1(u) - u) / u**2)
        variance = fit.params.get("sigma", 1.0) ** 2
        return cls(
            dispersion=float(variance * fit._layout.likelihood_scale(residuals, fit.fixed)[0]),
            deviance=float(variance * falls @ likelihood.weights),
            df_resid=residuals.df,
            positives=residuals.nobs,
        )

    def encode(self) -> Document:
        """The JSON of the figures."""
        names, columns = self.ratios
        numbers = {name: encode_floats(getattr(self, name)) for name in self._fields[:-1]}
        return numbers | {"ratio_names": list(names), "log_ratios": encode_floats(columns)}

    @classmethod
    def decode(cls, item: Document) -> "Statistics":
        """The inverse of `encode`."""
        names = fields.texts(item, "ratio_names")
        columns = decode_floats(item["log_ratios"], 3, len(names))
        dispersion, deviance, df, count = (float(decode_floats(item[n])) for n in cls._fields[:-1])
        return cls(dispersion, deviance, df, count, (names, columns))
