"""The result of a maximum-likelihood fit."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from jgamma._display import as_html
from jgamma._inputs import interval_ends
from jgamma._saving import file
from jgamma._saving.file import Document
from jgamma._saving.values import decode_floats, decode_table, encode_floats, encode_table
from jgamma.mle._peak import Peak

CRITERIA = ("aic", "bic")
_PLAIN_FIELDS: dict[str, Any] = {
    "model": str,
    "nobs": int | float,
    "converged": bool,
    "message": str,
}

_F = TypeVar("_F", bound="Fit")


class ConvergenceWarning(RuntimeWarning):
    """A fit was returned that is not at a maximum of its likelihood."""


class Summary(pd.DataFrame):
    """A fit's table of parameters, which prints between lines on the data and on the search.

    Anything derived from it is a plain data frame.
    """

    _metadata = ["_above", "_below", "_fixed", "_level"]
    _above: list[str]
    _below: list[str]
    _fixed: tuple[str, ...]
    _level: float

    def __repr__(self) -> str:
        return "\n".join([*self._above, self._in_words().to_string(), *self._below])

    def _repr_html_(self) -> str:
        return as_html(*self._above, self._in_words(), *self._below)

    def _in_words(self) -> pd.DataFrame:
        table = self.map(lambda value: f"{value:.6g}" if isinstance(value, float) else value)
        for column, word in {"stderr": "fixed", "lower": "", "upper": ""}.items():
            if column in table:
                table.loc[table.index.isin(self._fixed), column] = word
        names = {end: f"{end} {100 * self._level:g}%" for end in ("lower", "upper")}
        return table.rename(columns=names)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """Estimates, their uncertainty and how the search went.

    Attributes
    ----------
    model : str
        What was fitted.
    params : pandas.Series
        The estimates on their natural scale, fixed parameters included.
    cov : pandas.DataFrame
        Their covariance, the inverse of the exact observed information. It is 0 for a fixed
        parameter, and NaN for the others if the search did not converge.
    log_likelihood : float
        At the estimates.
    nobs : float
        The number of observations, which is the sum of the weights.
    converged : bool
        Whether the estimates are a strict local maximum.
    message : str
        How the search ended, and the remedy if it failed.
    fixed, positive : tuple of str
        The parameters that were held fixed, and those that can only be positive.
    candidates : pandas.DataFrame or None
        If the model was chosen from several, a row for each.
    """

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
    _kind: ClassVar[str] = "mle.Fit"

    @property
    def stderr(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.params.index, name="stderr")

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 k - 2 log_likelihood`` for k free parameters."""
        return 2 * self._free_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``k log(nobs) - 2 log_likelihood``."""
        return self._free_count * math.log(self.nobs) - 2 * self.log_likelihood

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals, `lower` and `upper`; on the log scale for positive parameters."""
        reach = -NormalDist().inv_cdf(interval_ends(level)[0]) * self.stderr
        positive = self.params.index.isin(self.positive)
        with np.errstate(over="ignore"):
            factor = np.exp(reach[positive] / self.params[positive])
        return pd.DataFrame(
            {
                "lower": (self.params - reach).mask(positive, self.params / factor),
                "upper": (self.params + reach).mask(positive, self.params * factor),
            }
        )

    def summary(self, level: float = 0.95) -> Summary:
        """A row for each parameter: `estimate`, `stderr`, and `confint`'s `lower` and `upper`."""
        table = Summary({"estimate": self.params, "stderr": self.stderr, **self.confint(level)})
        table._above, table._fixed, table._level = self._heading(), self.fixed, level
        table._below = [
            f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
            self.message if self.converged else f"NOT CONVERGED. {self.message}",
        ]
        return table

    def save(self, path: file.PathLike) -> None:
        """Write the fit as JSON, atomically, for `jgamma.load`.

        The fit of a `Model` includes the columns that it was fitted to, so guard it as the data.
        """
        file.write(path, self._kind, self._content())

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _content(self) -> Document:
        return {
            "model": self.model,
            "names": list(self.params.index),
            "params": encode_floats(self.params),
            "cov": encode_floats(self.cov),
            "log_likelihood": encode_floats(self.log_likelihood),
            "nobs": self.nobs,
            "converged": self.converged,
            "message": self.message,
            "fixed": self.fixed,
            "positive": self.positive,
            "candidates": None if self.candidates is None else encode_table(self.candidates),
        }

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        names, count, candidates = content["names"], len(content["names"]), content["candidates"]
        return {
            **{name: file.field(content, name, kind) for name, kind in _PLAIN_FIELDS.items()},
            **{name: tuple(content[name]) for name in ("fixed", "positive")},
            "params": pd.Series(decode_floats(content["params"], count), names, name="estimate"),
            "cov": pd.DataFrame(decode_floats(content["cov"], count, count), names, names),
            "log_likelihood": float(content["log_likelihood"]),
            "candidates": None if candidates is None else decode_table(candidates),
        }

    def _heading(self) -> list[str]:
        return [f"{self.model}, {self.nobs:.10g} observations"]

    @property
    def _free_count(self) -> int:
        return len(self.params) - len(self.fixed)


def estimates(peak: Peak, names: Sequence[str]) -> dict[str, Any]:
    """The fields of a `Fit` that a search settles."""
    return {
        "params": pd.Series(peak.params, list(names), name="estimate"),
        "cov": pd.DataFrame(peak.cov, list(names), list(names)),
        "log_likelihood": peak.log_likelihood,
        "converged": peak.converged,
    }


def choose(fits: Mapping[Any, _F], names: list[str], criterion: str) -> _F:
    """The converged fit with the least criterion. Its `candidates` are all, keyed by `names`."""
    fields = ["log_likelihood", *CRITERIA, "converged"]
    rows = [[getattr(fit, field) for field in fields] for fit in fits.values()]
    table = pd.DataFrame(
        rows,
        pd.MultiIndex.from_tuples(fits, names=names)
        if len(names) > 1
        else pd.Index(list(fits), name=names[0]),
        fields,
    )
    best = table.sort_values(["converged", criterion], ascending=[False, True]).index[0]
    return dataclasses.replace(fits[best], candidates=table)


def warned(fit: _F) -> _F:
    """The fit, after a warning to the caller's caller if it did not converge."""
    if not fit.converged:
        warnings.warn(fit.message, ConvergenceWarning, stacklevel=3)
    return fit
