"""A fitted survival regression."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jgamma._formula_fit import Mixed, RegressionFit
from jgamma._io import Document, fields
from jgamma._regression import FAMILIES
from jgamma.survival._layout import FAMILY_NAMES, SurvivalLayout
from jgamma.survival._outcome import OutcomeNames
from jgamma.survival._predictions import SurvivalPredictions
from jgamma.survival._residuals import residuals


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(RegressionFit[SurvivalLayout], SurvivalPredictions):
    """An `mle.Fit` of `survival.Model`.

    In `params`, a plain name is a coefficient on mu. `sigma` and `q` are their values where their
    covariates are 0; `sigma(x)` is the coefficient of x on log sigma, and `q(x)` that on q.

    Predictions are for each row of `data`, which may be left out if there are no covariates. They
    have the columns `estimate`, `lower` and `upper`, by the delta method. They keep the index of
    `data`, and several times or probabilities add a level to it. An average is indexed by those.

    Attributes
    ----------
    family : str
        As given to `Model`.
    """

    _outcome: OutcomeNames = field(default_factory=OutcomeNames)
    _kind = "survival.Fit"

    def time_ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        return self._ratios(level, method)

    def residuals(self, kind: str = "quantile", *, data: Any = None, seed: int = 0) -> pd.Series:
        """A residual for each row, given its entry.

        Parameters
        ----------
        kind : {"quantile", "cox-snell", "martingale", "deviance"}
            Quantile residuals are standard normal if the model is right, and positive for a late
            event. Where a time is censored they are drawn at random within its bounds (Dunn and
            Smyth 1996). Cox-Snell residuals are the cumulative hazard, and are censored as the
            times are. Martingale and deviance residuals are positive for an early event.
            Cox-Snell and deviance residuals need exact or right-censored times.
        data : DataFrame or dict of columns, optional
            New rows, with the columns that `Model.fit` was given. By default, the fitted ones.
        seed : int
            For those draws.
        """
        rows, response = self._observed(data, OutcomeNames())
        values = residuals(self._layout.family, self._eta(rows), response, kind, seed)
        return pd.Series(values, rows.labels, name="residual")

    @classmethod
    def _saved_layout(cls, content: Document) -> SurvivalLayout:
        return SurvivalLayout(FAMILIES[fields.choice(content, "family", FAMILY_NAMES)], ())

    def _content(self) -> Document:
        return super()._content() | {"outcome": self._outcome.encode()}

    @classmethod
    def _fields_except_designs(cls, content: Document) -> dict[str, Any]:
        return super()._fields_except_designs(content) | {"_outcome": OutcomeNames.decode(content)}

    def _count(self) -> str:
        counts = {
            kind: self._response.weights[rows].sum()
            for kind, rows in self._response.kinds().items()
        }
        counts["entered late"] = self._response.weights[self._response.entry > 0].sum()
        return ", ".join(f"{n:.10g} {k}" for k, n in counts.items() if n)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedFit(Mixed[SurvivalLayout], Fit):
    """A `Fit` with random effects, a frailty or smooths."""

    _kind = "survival.MixedFit"
