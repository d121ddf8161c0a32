"""Formulas, through formulaic, with its failures turned into errors that name a remedy."""

import bisect
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import FactorEvaluationError, FormulaicError
from formulaic.parser.types import Factor

from jgamma._data import one_thread_at_a_time, place
from jgamma._design.covariates import describe_text
from jgamma._design.materializer import NewCategoryError, StrictMaterializer
from jgamma._numerics.arrays import Floats

# In backticks, in Q("..."), or bare and not a function, a keyword or an attribute.
_NAME = re.compile(r"""`(.+?)`|\bQ\(['"](.+?)['"]\)|(?<![\w.'"])(\w+)(?![\w('"]|=[^=])""")


def parse(role: str, text: Any) -> SimpleFormula:
    """A formula with a right-hand side only."""
    if not isinstance(text, str):
        raise ValueError(f"{role} must be a formula, such as 'age + stage', but is {text!r}")
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"{role}={text!r} is not a formula ({str(error).splitlines()[0]}); "
            "put arithmetic inside I(...) and unusual column names inside backticks"
        ) from error
    if not isinstance(formula, SimpleFormula) or not len(formula):
        raise ValueError(f"{role}={text!r} must list terms only, such as '1' or 'age + stage'")
    return formula


def variables(formula: SimpleFormula, columns: Collection[Any]) -> dict[str, bool]:
    """The columns that it uses, and whether each is used as it stands."""
    factors = [factor for term in formula for factor in term.factors]
    bare = {f.expr for f in factors if f.eval_method == Factor.EvalMethod.LOOKUP}
    # formulaic's own list lacks the arguments of `bs`, and names such as `scale`.
    inside = [
        named_in(f.expr, columns) for f in factors if f.eval_method == Factor.EvalMethod.PYTHON
    ]
    return {name: name in bare for name in sorted(bare.union(*inside))}


def named_in(code: str, columns: Collection[Any]) -> set[str]:
    """The columns that an expression mentions."""
    return {name for groups in _NAME.findall(code) for name in groups} & set(map(str, columns))


@one_thread_at_a_time
def materialize(
    role: str, source: SimpleFormula | ModelSpec, frame: pd.DataFrame
) -> tuple[Floats, ModelSpec]:
    """The matrix, and what is needed to make it again for other rows."""
    try:
        with np.errstate(all="ignore"):
            materializer = StrictMaterializer(frame)
            matrix: Any = materializer.get_model_matrix(source, output="numpy", na_action="ignore")
            return np.asarray(matrix, float), matrix.model_spec
    except (FormulaicError, TypeError, ValueError) as error:
        is_evaluation = isinstance(error, FactorEvaluationError)
        named = sorted(named_in(str(error).replace("`", " "), frame.columns)) * is_evaluation
        causes = filter(None, (describe_text(f"column {name!r}", frame[name]) for name in named))
        remedy = next(
            causes,
            "In a formula, booleans are 0 and 1, and text needs C(...). "
            "It may be simpler to compute the term as a column.",
        )
        raise ValueError(f"the formula of {role} fails on this data: {error}\n{remedy}") from error


@one_thread_at_a_time
def materialize_new(
    role: str, spec: ModelSpec, frame: pd.DataFrame, index: pd.Index | None
) -> Floats:
    """The matrix of new rows, or an error that names the first that is outside the fitted ones."""

    def fails(rows: pd.DataFrame) -> bool:
        try:
            materialize(role, spec, rows)
        except ValueError:
            return True
        return False

    try:
        return materialize(role, spec, frame)[0]
    except ValueError as error:
        row = bisect.bisect(range(len(frame)), False, key=lambda row: fails(frame[: row + 1]))
        found = ", ".join(f"column {name!r} is {c.tolist()[row]!r}" for name, c in frame.items())
        is_new = isinstance(error.__cause__, NewCategoryError)
        problem = "new category" if is_new else f"the formula of {role} fails"
        raise ValueError(
            f"{problem} at {place(row, index)}, "
            f"where {found}; keep to the categories and the range that the model was fitted to, "
            f"or fit it again ({error.__cause__})"
        ) from error
