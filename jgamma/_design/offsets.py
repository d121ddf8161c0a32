"""R's ``offset(x)``: a term whose coefficient is 1.

formulaic computes it as one more column, so that it is checked and learns as other terms do. That
column is then taken out of the matrix.
"""

import ast
from collections.abc import Iterable
from typing import Any

import numpy as np
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term

from jgamma._design.code import syntax_tree
from jgamma._numerics.arrays import Floats


def inside_offset(code: str) -> str | None:
    """The code of x, if this is ``offset(x)``."""
    match syntax_tree(code) if code.startswith("offset(") else None:
        case ast.Call(ast.Name("offset"), [inner], []):
            return ast.unparse(inner)
    return None


def is_offset(term: Term) -> bool:
    """Whether the term has an offset as a factor."""
    return any(
        factor.eval_method is Factor.EvalMethod.PYTHON and inside_offset(factor.expr)
        for factor in term.factors
    )


def check_offsets(parameter: str, formula: SimpleFormula, codes: Iterable[str]) -> None:
    """Raise unless each offset in these pieces of the formula's code is added as a whole term."""
    offsets = [term for term in formula if is_offset(term)]
    if term := next((term for term in offsets if len(term.factors) > 1), None):
        raise ValueError(
            f"the term {':'.join(f.expr for f in term.factors)} of {parameter} has an offset in an "
            "interaction; add the offset as a term of its own, with any product inside it"
        )
    added = {term.factors[0].expr for term in offsets}
    for code in (code for code in codes if "offset(" in code):
        nodes = ast.walk(syntax_tree(inside_offset(code) or code))
        if any(isinstance(n, ast.Call) and ast.unparse(n.func) == "offset" for n in nodes):
            raise ValueError(
                f"the term {code} of {parameter} misplaces its offset, which must be a whole term "
                "with one argument; put any arithmetic inside it, as in offset(2 * log(x))"
            )
        # formulaic would drop it in silence, and R would add it.
        if inside_offset(code) and code not in added:
            raise ValueError(
                f"{parameter} subtracts {code}; leave it out, or add "
                f"offset(-({inside_offset(code)}))"
            )
    if offsets and len(offsets) == len(formula):
        raise ValueError(
            f"{parameter} has only offsets, so nothing to estimate; keep the intercept"
        )


def column_names(spec: ModelSpec) -> list[str]:
    """The names of the columns that are not offsets."""
    return [
        name for part in spec.structure or () if not is_offset(part.term) for name in part.columns
    ]


def split_offsets(matrix: Any, spec: ModelSpec) -> tuple[Any, Floats | None]:
    """The matrix without its offsets, and their sum if it has any."""
    flags = np.array([is_offset(part.term) for part in spec.structure or () for _ in part.columns])
    if not flags.any():
        return matrix, None
    return matrix[:, ~flags], matrix[:, flags].sum(axis=1)
