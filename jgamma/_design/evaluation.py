"""Computing a term's code on a table, so that it means the same for new rows as for the fitted.

Whatever the code learns from a whole column, such as a centre, knots or a quantile, is kept under
the text of the call that learnt it. Truth values count as 0 and 1 in arithmetic, as they do in R.
"""

import ast
import operator
from collections.abc import Callable, Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# The state of a call is kept under its text, and the value of a summary under this and its text.
SUMMARY = "value of "

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# On truth values these give the same as on 0 and 1, and keep the result a truth value.
_LOGICAL = (ast.Mult, ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)


@dataclass
class Evaluator:
    """An interpreter of terms, given a table and the functions that they may call."""

    frame: pd.DataFrame
    functions: Mapping[str, Any]
    learnt: MutableMapping[str, Any]
    is_learning: bool
    is_legacy: bool = False  # then truth values add by "or"; see `legacy`
    # Called with each function and its arguments before it runs, to hold a saved formula to limits.
    check_call: Callable[[Any, list[Any], dict[str, Any]], None] = lambda *_: None

    def value(self, node: ast.expr) -> Any:
        """The value of an expression. A summary of a column keeps that of the fitted rows."""
        if not isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            return self._compute(node)
        if (key := SUMMARY + ast.unparse(node)) in self.learnt:
            return self.learnt[key]
        value = self._compute(node)
        is_array = isinstance(value, np.ndarray | pd.Series | pd.Index | list | tuple)
        is_summary = np.isscalar(value) or (is_array and len(self.frame) not in np.shape(value))
        if self.is_learning and is_summary:
            self.learnt[key] = value
        return value

    def _compute(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name.strip("`") in self.frame:
                return self.frame[name.strip("`")]
            case ast.Name(name) if name in self.functions:
                return self.functions[name]
            case ast.Call(ast.Name("Q"), [name], []):
                return self.frame[str(self.value(name))]
            case ast.List(items):
                return list(map(self.value, items))
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.Attribute(owner, name):
                return getattr(self.value(owner), name)
            case ast.Subscript(owner, index):
                return self.value(owner)[self.value(index)]
            case ast.Slice(lower, upper, step):
                return slice(*(part and self.value(part) for part in (lower, upper, step)))
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                return self._operate(op, [self.value(operand)])
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return self._operate(op, [self.value(left), self.value(right)])
            case ast.Compare(left, [op], [right]) if type(op) in OPERATORS:
                return self._operate(op, [self.value(left), self.value(right)])
            case ast.Call(_, args, keywords) if not _is_unpacking(args, keywords):
                return self._call(node)
        # Python runs the rest, such as a lambda. The allow-list keeps a saved formula from here.
        columns = {f"{mark}{name}{mark}": c for name, c in self.frame.items() for mark in ("", "`")}
        program = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        return eval(program, {**self.functions, **columns})

    def _operate(self, op: ast.AST, operands: list[Any]) -> Any:
        if not isinstance(op, (*_LOGICAL, ast.cmpop)):
            operands = list(map(self._as_number, operands))
        self.check_call(OPERATORS[type(op)], operands, {})
        return OPERATORS[type(op)](*operands)

    def _call(self, node: ast.Call) -> Any:
        function, args = self.value(node.func), list(map(self.value, node.args))
        options = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if getattr(function, "__is_stateful_transform__", False):
            options["_state"] = self.learnt.setdefault(ast.unparse(node), {})
        # NumPy adds truth values by "or", and takes their logs and roots in half precision.
        if function is np.add or (isinstance(function, np.ufunc) and function.types[0][0] != "?"):
            args = list(map(self._as_number, args))
        self.check_call(function, args, options)
        return function(*args, **options)

    def _as_number(self, value: Any) -> Any:
        is_truth = pd.api.types.is_bool_dtype(getattr(value, "dtype", float))
        return value.astype(float) if is_truth and not self.is_legacy else value


def _is_unpacking(args: list[ast.expr], keywords: list[ast.keyword]) -> bool:
    return any(isinstance(arg, ast.Starred) for arg in args) or not all(k.arg for k in keywords)
