"""What users are told of a search: its progress, how it ended, and which model was chosen."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from tqdm import tqdm

from jgamma._optimize import Optimum, Status

if TYPE_CHECKING:
    from jgamma._inference.fit import Fit

CRITERIA = ("aic", "bic")

_F = TypeVar("_F", bound="Fit")
_T = TypeVar("_T")


class ConvergenceWarning(RuntimeWarning):
    """A fit was returned that is not at a maximum of its likelihood."""


def with_progress(items: Iterable[_T], model: str, unit: str) -> Iterable[_T]:
    """The items, behind a progress bar if there is a terminal."""
    return tqdm(items, f"Fitting {model}", leave=False, disable=None, unit=unit)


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
            f"{edge}. {remedy}"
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
    best = table.sort_values(["converged", criterion], ascending=[False, True]).index[0]
    return dataclasses.replace(fits[best], candidates=table)
