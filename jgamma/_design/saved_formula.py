"""Rebuilding the columns of a saved formula, which cannot be trusted."""

import math
from typing import Any

import pandas as pd
from formulaic import ModelSpec, SimpleFormula

from jgamma._design.expansion import check_expansion
from jgamma._design.formula import computed_factors, materialize, parse
from jgamma._design.learnt import Learnt
from jgamma._design.sandbox import check_syntax
from jgamma._io import limits, require

# Offsets, and contrasts that are given as a matrix, take more columns than the file names.
_SPARE_COLUMNS = 256


def parse_saved(parameter: str, text: str, source: pd.DataFrame, is_legacy: bool) -> SimpleFormula:
    """The formula, if it has few enough terms and their syntax is allowed."""
    check_expansion(text)
    try:
        formula = parse(parameter, text, is_legacy)
    except (MemoryError, RecursionError):  # which is how Python's parser gives up
        limits.DEPTH.check("a term", math.inf)
    check_syntax(computed_factors(formula), source.columns)
    return formula


def materialize_saved(
    parameter: str,
    text: str,
    source: pd.DataFrame,
    columns: int,
    is_legacy: bool,
    learnt: Learnt | None = None,
) -> tuple[Any, ModelSpec]:
    """The matrix and the spec of a formula that its file says has so many columns.

    A source without rows comes with what was `learnt` from them.
    """
    formula, most = parse_saved(parameter, text, source, is_legacy), columns + _SPARE_COLUMNS
    require(len(formula) <= most, "it asks for far more columns than it names")
    return materialize(
        parameter, learnt.spec(formula) if learnt else formula, source, is_legacy, most
    )
