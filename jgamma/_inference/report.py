"""What users are told of a fit: its progress, how it ended, which was chosen, and its table."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from jgamma._io import as_html
from jgamma._optimize import Optimum, Status

if TYPE_CHECKING:
    from jgamma._inference.fit import Fit

CRITERIA = ("aic", "bic")
TRY_POSTERIOR = " Or use fit.posterior(), which needs no maximum."

_F = TypeVar("_F", bound="Fit")


class ConvergenceWarning(RuntimeWarning):
    """A fit was returned that is not at a maximum of its likelihood."""


def convergence_message(optimum: Optimum, remedy: str, edge: str = "of the parameter space") -> str:
    """How a search ended, with the remedy unless it found the highest point."""
    if optimum.status == Status.INVALID_START:
        return (
            "The log-likelihood is not finite at any start. Check that the data, and any fixed "
            "values, are possible under the model."
        )
    if not optimum.converged:
        return (
            "No maximum was found: the likelihood is flat, or keeps rising towards an edge "
            f"{edge}. {remedy}{TRY_POSTERIOR}"
        )
    if optimum.shortfall < 1e-3:
        return optimum.status.message
    return (
        f"Converged to a local maximum. The log-likelihood is {optimum.shortfall:.3g} higher "
        f"towards an edge {edge}, so some parameters are poorly determined. {remedy}"
    )


def warn_if_unconverged(fit: "Fit") -> None:
    """Warn at the line that called the model's `fit`."""
    if not fit.converged:
        warnings.warn(fit.message, ConvergenceWarning, stacklevel=3)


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
    return dataclasses.replace(fits[ranked(table, criterion).index[0]], candidates=table)


def ranked(table: pd.DataFrame, criterion: str = "aic") -> pd.DataFrame:
    """A table of fits from the best down. Those without a maximum come last."""
    return table.sort_values(["converged", criterion], ascending=[False, True])


class Summary(pd.DataFrame):
    """A fit's table of parameters, which prints between lines on the data and on the search.

    Anything derived from it is a plain data frame.
    """

    _metadata = ["_above", "_below", "_fixed", "_level", "_pvalues"]
    _above: list[str]
    _below: list[str]
    _fixed: tuple[str, ...]
    _level: float
    _pvalues: dict[str, float]

    def __repr__(self) -> str:
        return "\n".join([*self._above, self._in_words().to_string(), *self._below])

    def _repr_html_(self) -> str:
        return as_html(*self._above, self._in_words(), *self._below)

    def _in_words(self) -> pd.DataFrame:
        table = self.map(lambda value: f"{value:.6g}" if isinstance(value, float) else value)
        for column, word in {"stderr": "fixed", "lower": "", "upper": ""}.items():
            if column in table:
                table.loc[table.index.isin(self._fixed), column] = word
        if self._pvalues:
            shown = {n: "<1e-16" if p < 1e-16 else f"{p:.3g}" for n, p in self._pvalues.items()}
            table["p-value"] = [shown.get(name, "") for name in table.index]
        names = {end: f"{end} {100 * self._level:g}%" for end in ("lower", "upper")}
        return table.rename(columns=names)
