"""Formulas, through formulaic, with its failures turned into errors that name a remedy."""

import ast
import bisect
import functools
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import FactorEvaluationError, FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term, Token

from jgamma._data import describe_text, one_thread_at_a_time, place
from jgamma._design.code import syntax_tree, values_named
from jgamma._design.functions import NewCategoryError
from jgamma._design.materializer import StrictMaterializer, TooLargeError
from jgamma._design.offsets import check_offsets
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief, shortened

_CODE = Factor.EvalMethod.PYTHON


def parse(parameter: str, text: Any, is_legacy: bool = False) -> SimpleFormula:
    """A formula with a right-hand side only.

    The code inside its terms is hidden from formulaic's parser, which would rewrite it, unless the
    formula `is_legacy` and so was fitted as rewritten.
    """
    if not isinstance(text, str):
        remedy = f"; to fix it, give fit fixed={{{parameter!r}: {text}}}"
        raise ValueError(
            f"{parameter} must be a formula, such as 'age + stage', but is {brief(text)}"
            + remedy * (type(text) in (int, float))
        )
    return _parse(parameter, text, is_legacy)


@functools.lru_cache(maxsize=32)  # as one fit checks, reads and learns each formula
def _parse(parameter: str, text: str, is_legacy: bool) -> SimpleFormula:
    try:
        hidden, codes = (text, {}) if is_legacy else _hide_code(text)
        formula = Formula(hidden)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"{parameter}={brief(text)} is not a formula "
            f"({shortened(str(error).splitlines()[0])}); put arithmetic inside I(...) and unusual "
            "column names inside backticks"
        ) from error
    if not isinstance(formula, SimpleFormula) or not len(formula):
        raise ValueError(
            f"{parameter}={brief(text)} must list terms only, such as '1' or 'age + stage'"
        )
    if is_legacy:
        return formula
    bare = {f.expr for term in formula for f in term.factors if f.eval_method != _CODE}
    if name := min(bare.intersection(codes.values()), default=None):
        raise ValueError(
            f"{parameter} has both the term {name} and a column of that name; rename that"
        )

    def shown(factor: Factor) -> Factor:
        is_code = factor.eval_method == _CODE
        return Factor(codes[factor.expr], eval_method=_CODE) if is_code else factor

    formula = SimpleFormula([Term(map(shown, term.factors)) for term in formula], _ordering="none")
    check_offsets(parameter, formula, codes.values())
    return formula


def _hide_code(text: str) -> tuple[str, dict[str, str]]:
    """The formula with a placeholder such as f(0) for each piece of code, and their codes."""
    calls: dict[str, str] = {}
    for token in reversed(list(tokenize(text))):
        if token.kind is Token.Kind.PYTHON:
            code = ast.unparse(syntax_tree(token.token))
            before, after = text[: token.source_start], text[token.source_start :]
            text = before + after.replace(
                token.token, calls.setdefault(code, f"f({len(calls)})"), 1
            )
    return text, {call: code for code, call in calls.items()}


def computed_factors(formula: Iterable[Any]) -> list[str]:
    """The code of each factor that is neither a column nor a number."""
    codes = (f.expr for term in formula for f in term.factors if f.eval_method == _CODE)
    return list(dict.fromkeys(codes))


def variables(formula: SimpleFormula, columns: Collection[Any]) -> dict[str, bool]:
    """The columns that the formula uses, and whether each is also a factor by itself."""
    factors = [factor for term in formula for factor in term.factors]
    bare = {f.expr for f in factors if f.eval_method == Factor.EvalMethod.LOOKUP}
    inside = [named_in(code, columns) for code in computed_factors(formula)]
    return {name: name in bare for name in sorted(bare.union(*inside))}


def named_in(code: str, columns: Collection[Any]) -> set[str]:
    """The columns that an expression reads."""
    return set(values_named(syntax_tree(code))) & set(map(str, columns))


def display_names(columns: Sequence[str]) -> tuple[str, ...]:
    """The names of a matrix's columns, as a fit shows them."""
    # Numbers are read as floats, but as levels of C(x) they should look as they did.
    names = [re.sub(r"(\[(T\.)?-?\d+)\.0\]", r"\1]", name) for name in columns]
    if names.count("Intercept") == 2:  # the constant term, and then a column of that name
        names[names.index("Intercept", 1)] = "Q('Intercept')"
    return tuple(names)


@one_thread_at_a_time
def materialize(
    parameter: str,
    source: SimpleFormula | ModelSpec,
    frame: pd.DataFrame,
    is_legacy: bool = False,
    most_columns: int | None = None,
) -> tuple[Any, ModelSpec]:
    """The design matrix, which may be sparse, and the spec that makes it again for other rows.

    A formula learns its levels and knots from the frame, and a spec applies those that it has.
    """
    is_learning = isinstance(source, SimpleFormula)
    materializer = StrictMaterializer(frame, is_learning, is_legacy, most_columns)
    try:
        with np.errstate(all="ignore"):
            matrix: Any = materializer.get_model_matrix(source, output="numpy", na_action="ignore")
            is_sparse = matrix.model_spec.output == "sparse"
            convert = scipy.sparse.csc_array if is_sparse else np.asarray
            return convert(matrix.__wrapped__, dtype=float), matrix.model_spec
    except TooLargeError:
        raise
    except (FormulaicError, TypeError, ValueError) as error:
        is_evaluation = isinstance(error, FactorEvaluationError) and materializer.last_code
        named = sorted(named_in(materializer.last_code, frame.columns)) if is_evaluation else []
        causes = filter(None, (describe_text(f"column {name!r}", frame[name]) for name in named))
        remedy = next(
            causes,
            "In a formula, booleans are 0 and 1, and text needs C(...). "
            "It may be simpler to compute the term as a column.",
        )
        raise ValueError(
            f"the formula of {parameter} fails on this data: {shortened(str(error), 400)}\n{remedy}"
        ) from error


def as_dense(matrix: Any) -> Floats:
    """A matrix from `materialize` as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


@one_thread_at_a_time
def materialize_new(
    parameter: str, spec: ModelSpec, frame: pd.DataFrame, index: pd.Index | None, is_legacy: bool
) -> Any:
    """The design matrix of new rows, or an error that names the first row on which it fails."""

    def fails(rows: pd.DataFrame) -> bool:
        try:
            materialize(parameter, spec, rows, is_legacy)
        except ValueError:
            return True
        return False

    try:
        return materialize(parameter, spec, frame, is_legacy)[0]
    except ValueError as error:
        row = bisect.bisect(range(len(frame)), False, key=lambda row: fails(frame[: row + 1]))
        found = ", ".join(
            f"column {name!r} is {brief(c.tolist()[row])}" for name, c in frame.items()
        )
        is_new = isinstance(error.__cause__, NewCategoryError)
        problem = "new category" if is_new else f"the formula of {parameter} fails"
        raise ValueError(
            f"{problem} at {place(row, index)}, "
            f"where {shortened(found, 300)}; keep to the categories and the range that the model "
            f"was fitted to, or fit it again ({shortened(str(error.__cause__), 400)})"
        ) from error
