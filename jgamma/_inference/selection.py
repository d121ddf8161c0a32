"""Choosing among fits by an information criterion."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import pandas as pd

from jgamma._inference.estimates import Estimates

CRITERIA = ("aic", "bic")

_F = TypeVar("_F", bound=Estimates)


def choose(fits: Mapping[Any, _F], names: list[str], criterion: str) -> _F:
    """The converged fit with the least criterion, with a row for every fit in its `candidates`.

    `names` are the names of that table's index, whose labels are the keys of `fits`.
    """
    fields = ["log_likelihood", *CRITERIA, "converged"]
    rows = [[getattr(fit, field) for field in fields] for fit in fits.values()]
    if len(names) > 1:
        index: pd.Index = pd.MultiIndex.from_tuples(fits, names=names)
    else:
        index = pd.Index(list(fits), name=names[0])
    table = pd.DataFrame(rows, index, fields)
    return dataclasses.replace(fits[ranked(table, criterion).index[0]], candidates=table)


def ranked(table: pd.DataFrame, criterion: str = "aic") -> pd.DataFrame:
    """A table of fits, sorted from the best down. Those that did not converge come last."""
    return table.sort_values(["converged", criterion], ascending=[False, True])
