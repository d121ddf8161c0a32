"""Parsing the formula of a saved fit, which must not ask for more than its file accounts for."""

import itertools
import math
import reprlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor
from formulaic.utils.cast import as_columns

from jgamma._design.expansion import check_expansion
from jgamma._design.formula import computed_factors, parse
from jgamma._design.learnt import Learnt, learning_calls
from jgamma._design.materializer import StrictMaterializer
from jgamma._design.offsets import is_offset
from jgamma._design.plain_formula import shape_of
from jgamma._design.shape import Kind, Shape
from jgamma._io import limits, require

# The count of columns is exact but for contrasts given as a matrix, which may have fewer.
_SPARE_COLUMNS = 256


class _Width(NamedTuple):
    """How many columns a factor gives, and whether they sum to the intercept."""

    columns: int
    spans_intercept: bool


def parse_within_limits(
    parameter: str,
    text: str,
    source: pd.DataFrame,
    columns: int,
    is_legacy: bool = False,
    learnt: Learnt | None = None,
) -> SimpleFormula:
    """The formula, if it runs no code, keeps to the limits and gives about so many columns.

    A source without rows comes with what was `learnt` from them, which is held to the same limits.
    """
    limits.CELLS.check("its design matrix", len(source) * columns)
    formula, shapes = parse_plain(parameter, text, source, is_legacy)
    factors = {factor.expr: factor for term in formula for factor in term.factors}
    if learnt:
        _check_calls(formula, source, learnt)
    widths = {code: _width(f, shapes.get(code), source, learnt) for code, f in factors.items()}
    require(
        _fits_in(columns + sum(map(is_offset, formula)) + _SPARE_COLUMNS, formula, widths),
        f"the formula of {parameter} asks for far more than its {columns} columns; "
        "compute any contrasts of many categories as columns, and fit again",
    )
    return formula


def parse_plain(
    parameter: str, text: str, source: pd.DataFrame, is_legacy: bool
) -> tuple[SimpleFormula, dict[str, Shape]]:
    """The formula, if it runs no code and few enough operations, and its computed factors."""
    check_expansion(text)
    try:
        formula = parse(parameter, text, is_legacy)
    except (MemoryError, RecursionError):  # which is how Python's parser gives up
        limits.DEPTH.check("a term", math.inf)
    shapes = {code: shape_of(code, source) for code in computed_factors(formula)}
    limits.OPERATIONS.check("the formula", sum(shape.operations for shape in shapes.values()))
    return formula, shapes


def _check_calls(formula: SimpleFormula, source: pd.DataFrame, learnt: Learnt) -> None:
    require(sorted(learnt.calls) == learning_calls(formula), "its calls are not its formula's")
    for code, state in learnt.calls.items():
        # A spline's cost was counted from its options, but it is the knots that set it.
        if isinstance(state, dict) and "knots" in state:
            most = shape_of(code, source).operations + 2
            require(len(state["knots"]) <= most, f"{reprlib.repr(code)} has too many knots")


def _width(
    factor: Factor, shape: Shape | None, source: pd.DataFrame, learnt: Learnt | None
) -> _Width:
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        return _Width(1, False)
    if shape is None:
        require(factor.expr in source, f"it has no column {reprlib.repr(factor.expr)}")
        values: Any = source[factor.expr]
    elif shape.kind is Kind.BASIS and not learnt:
        return _Width(shape.width, shape.spans_intercept)
    else:
        # There are no dummies yet: only its values tell how many levels C(x) has.
        materializer = StrictMaterializer(source, is_learning=not learnt)
        with np.errstate(all="ignore"):
            values = materializer.evaluate(factor.expr, learnt.calls if learnt else {})
        if shape.kind is Kind.BASIS:
            return _Width(len(as_columns(values)), shape.spans_intercept)
    is_coded = shape is not None and shape.kind is Kind.CODED
    values = pd.Series(getattr(values, "__wrapped__", values))
    if is_coded or isinstance(values.dtype, pd.CategoricalDtype):
        levels: Any = values.astype("category").cat.categories
        if learnt:
            levels, own = learnt.levels[factor.expr], levels
            require(set(own) <= set(levels), f"{reprlib.repr(factor.expr)} lacks some levels")
        return _Width(max(len(levels), shape.width if shape else 0), True)
    require(values.dtype.kind in "biuf", f"the term {reprlib.repr(factor.expr)} is not numbers")
    return _Width(1, False)


def _fits_in(most: int, formula: SimpleFormula, widths: dict[str, _Width]) -> bool:
    """Whether the matrix has at most so many columns.

    As in formulaic, a term spans a block for each subset of its categorical factors, each with one
    level less, and a block that an earlier term spanned is left out.
    """
    blocks: dict[frozenset[str], int] = {}
    total = steps = 0
    for term in formula:
        codes = [factor.expr for factor in term.factors]
        options = [(code, "") if widths[code].spans_intercept else (code,) for code in codes]
        # formulaic merges a term's new blocks in pairs, and starts again after each merge.
        known = len(blocks)
        for chosen in itertools.product(*options):
            if (block := frozenset(chosen) - {""}) not in blocks:
                sizes = (widths[code].columns - widths[code].spans_intercept for code in block)
                blocks[block] = math.prod(max(size, 1) for size in sizes)
                total += blocks[block]
        steps += 10 * math.prod(map(len, options)) + (len(blocks) - known) ** 3 // 10
        limits.EXPANSION.check("the formula", steps)
        if total > most:
            return False
    return True
