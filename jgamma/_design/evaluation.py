"""Computing a term's code on a table, so that it means the same for new rows as for the fitted.

Whatever the code learns from a whole column, such as a centre, knots or a quantile, is kept under
the text of the call that learnt it. Truth values count as 0 and 1 in arithmetic, as they do in R.
"""

import ast
from collections.abc import Callable, Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jgamma._design.code import binds_names, syntax_tree

SUMMARY = "value of "  # before the text of a call, it is the key of that summary
# On truth values these give truth values, and the same ones as on 0 and 1.
_LOGICAL = (ast.Mult, ast.BitAnd, ast.BitOr, ast.BitXor)


@dataclass(frozen=True)
class Evaluator:
    """A table's columns, the functions that terms may call, and what those have learnt."""

    frame: pd.DataFrame
    functions: Mapping[str, Any]
    learnt: MutableMapping[str, Any]
    is_learning: bool
    is_legacy: bool = False  # then truth values add by "or"; see `legacy`

    def __call__(self, code: str) -> Any:
        """The value of the code."""
        columns = {f"{mark}{name}{mark}": c for name, c in self.frame.items() for mark in ("", "`")}
        hooks = {"<call>": self._call, "<summary>": self._summary, "<number>": self._number}
        tree = ast.Expression(_WithHooks().visit(syntax_tree(code)))
        program = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
        return eval(program, {**self.functions, **columns, **hooks})

    def _call(self, key: str | None, function: Any, /, *args: Any, **options: Any) -> Any:
        if key and getattr(function, "__is_stateful_transform__", False):
            return function(*args, **options, _state=self.learnt.setdefault(key, {}))
        # NumPy adds truth values by "or", and takes their logs and roots in half precision.
        if function is np.add or (isinstance(function, np.ufunc) and function.types[0][0] != "?"):
            args = tuple(map(self._number, args))
        return function(*args, **options)

    def _summary(self, key: str, compute: Callable[[], Any]) -> Any:
        """The value; or if it has no entry for each row, that which the fitted rows gave."""
        if (key := SUMMARY + key) in self.learnt:
            return self.learnt[key]
        value = compute()
        is_array = isinstance(value, np.ndarray | pd.Series | pd.Index | list | tuple)
        is_summary = np.isscalar(value) or (is_array and len(self.frame) not in np.shape(value))
        if self.is_learning and is_summary:
            self.learnt[key] = value
        return value

    def _number(self, value: Any) -> Any:
        is_truth = pd.api.types.is_bool_dtype(getattr(value, "dtype", float))
        return value.astype(float) if is_truth and not self.is_legacy else value


class _WithHooks(ast.NodeTransformer):
    """It routes calls, arithmetic and possible summaries through the methods of `Evaluator`."""

    def __init__(self) -> None:
        self.depth = 0  # of lambdas and the like, in which one text may have many values

    def visit(self, node: ast.AST) -> Any:
        may_summarize = isinstance(node, ast.Call | ast.Attribute | ast.Subscript)
        key = ast.unparse(node) if may_summarize and not self.depth else None
        self.depth += binds_names(node)
        self.generic_visit(node)
        self.depth -= binds_names(node)
        match node:
            case ast.BinOp(left, operator, right) if not isinstance(operator, _LOGICAL):
                return ast.BinOp(_hook("<number>", left), operator, _hook("<number>", right))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return ast.UnaryOp(sign, _hook("<number>", operand))
            case ast.Call(function, args, options):
                node = ast.Call(_name("<call>"), [ast.Constant(key), function, *args], options)
        if key is None:
            return node
        assert isinstance(node, ast.expr)
        later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), node)
        return _hook("<summary>", ast.Constant(key), later)


def _name(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def _hook(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(_name(name), list(args), [])
