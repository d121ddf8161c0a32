"""Telling a term that only computes on columns from one that could run any code, or for ever.

A term is walked from its leaves up. Constants are computed as they are met, each from parts that
are already known to be small, and of anything else only the shape is kept.
"""

import ast
import reprlib
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from jgamma._design.code import syntax_tree
from jgamma._design.functions import CONTRASTS, FUNCTIONS, SUMMARIES, shape_of_call
from jgamma._design.offsets import inside_offset
from jgamma._design.shape import Kind, Shape, elementwise, shape_of_column
from jgamma._io import limits, require

_CODE = "it could run any code"
# The others, like `not` and a chain, turn columns into one of Python's unbounded integers.
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


def shape_of(code: str, source: pd.DataFrame) -> Shape:
    """What the term gives, if it has only arithmetic, comparisons and known functions."""
    columns = {f"{mark}{name}{mark}": c for name, c in source.items() for mark in ("", "`")}
    try:
        shape = _walk(syntax_tree(inside_offset(code) or code), columns, depth=0)
        require(shape.kind is not Kind.CONSTANT or shape.is_number, "it is not a column")
    except (ArithmeticError, SyntaxError, TypeError, ValueError) as error:
        cause, _, remedy = str(error).partition("; ")
        raise ValueError(
            f"the term {code[:100]!r} is refused, as {cause}; "
            f"{remedy or 'compute it as a column of the data, and fit again'}"
        ) from error
    return shape


def _walk(node: ast.expr, columns: dict[Any, pd.Series], depth: int) -> Shape:
    limits.DEPTH.check("it", depth)

    def walk(part: ast.expr) -> Shape:
        return _walk(part, columns, depth + 1)

    match node:
        case ast.Constant(None | int() | float() | str() as value):
            return _constant(value)
        case ast.Name(name) if name in columns:
            return shape_of_column(columns[name])
        case ast.Name() | ast.Attribute() if _name(node, columns) in {*CONTRASTS, "np.pi", "np.e"}:
            return _computed(node)
        case ast.List(items) | ast.Tuple(items):
            parts = list(map(walk, items))
            require(all(part.kind is Kind.CONSTANT for part in parts), "it has a list of columns")
            return Shape(Kind.CONSTANT, value=[part.value for part in parts])
        case ast.UnaryOp(ast.UAdd() | ast.USub() | ast.Invert(), operand):
            shape = elementwise([walk(operand)], also=Kind.BASIS)
        case ast.BinOp(left, operator, right) if not isinstance(operator, ast.MatMult):
            shape = elementwise(parts := [walk(left), walk(right)], also=Kind.BASIS)
            _check_growth(operator, *(part.value for part in parts))
        case ast.Compare(left, [comparison], [right]) if isinstance(comparison, _COMPARISONS):
            shape = elementwise([walk(left), walk(right)], also=Kind.LABELS)
        case ast.Call(function, args, keywords) if (name := _name(function, columns)) in FUNCTIONS:
            options = {keyword.arg or "_": walk(keyword.value) for keyword in keywords}
            require(not any(option.startswith("_") for option in options), _CODE)
            shape = shape_of_call(name, list(map(walk, args)), options, columns)
            if name in CONTRASTS:
                return shape
        case ast.Call(ast.Attribute(column, method), args, keywords) if method in SUMMARIES:
            return walk(ast.Call(ast.Attribute(ast.Name("np"), method), [column, *args], keywords))
        case _:
            raise ValueError(_CODE)
    return _computed(node) if shape.kind is Kind.CONSTANT else shape


def _name(node: ast.expr, columns: dict[Any, pd.Series]) -> str:
    """A function's name, such as `np.log`, or "" if the node is anything else."""
    match node:
        case ast.Name(name) if name not in columns:
            return name
        case ast.Attribute(ast.Name(module), name) if module not in columns:
            return f"{module}.{name}"
    return ""


def _check_growth(operator: ast.operator, left: Any, right: Any) -> None:
    """Raise before a power or a shift of integers that would be too large to keep."""
    if isinstance(left, int) and isinstance(right, int):
        if isinstance(operator, ast.Pow):
            limits.INTEGER.check("it", (left.bit_length() - 1) * right * (right > 0 and left != 0))
        elif isinstance(operator, ast.LShift):
            limits.INTEGER.check("it", right)


def _computed(node: ast.expr) -> Shape:
    """The constant that a node gives. Every part of it has passed `_walk`."""
    limits.CONSTANT.check("it", sum(isinstance(part, ast.expr) for part in ast.walk(node)))
    program = compile(ast.Expression(node), "<formula>", "eval")
    with np.errstate(all="ignore"):
        value = eval(program, {"__builtins__": {"abs": abs}}, dict(TRANSFORMS))
    return _constant(value.item() if isinstance(value, np.ndarray | np.generic) else value)


def _constant(value: Any) -> Shape:
    if isinstance(value, int):
        limits.INTEGER.check("it", value.bit_length())
    elif isinstance(value, str):
        limits.STRING.check(reprlib.repr(value), len(value))
    return Shape(Kind.CONSTANT, value=value)
