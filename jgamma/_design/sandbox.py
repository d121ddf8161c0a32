"""What the formula of a saved fit may do, so that a file can neither run code nor exhaust memory.

Before a term is computed, its syntax is checked against an allow-list. While it is computed, the
arguments of each call are checked against a few limits.
"""

import ast
import inspect
import operator
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._design.code import syntax_tree
from jgamma._design.evaluation import OPERATORS
from jgamma._design.functions import FUNCTIONS
from jgamma._design.offsets import inside_offset
from jgamma._io import limits, require

SUMMARIES = ("mean", "median", "std", "min", "max", "quantile", "percentile")
_BASES = ("poly", "bs", "cc", "cr", "cs", "ns")
STATEFUL = ("center", "scale", "standardize", *_BASES)
_CONTRASTS = (
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
)
_UFUNCS = [
    name
    for name, value in vars(np).items()
    if isinstance(value, np.ufunc) and value.nout == 1 and value.signature is None
]
_ALLOWED_NAMES = {
    *("I", "C", "Q", "abs", "log", "log2", "log10", "exp", "exp2", "exp10", *STATEFUL, *_CONTRASTS),
    *(f"np.{name}" for name in (*_UFUNCS, *SUMMARIES, "clip", "where", "round", "digitize")),
    *("np.pi", "np.e"),
}
_TAKE_TEXT: tuple[Any, ...] = (
    operator.eq,
    operator.ne,
    operator.lt,
    operator.le,
    operator.gt,
    operator.ge,
)
_TAKE_TEXT += (np.equal, np.not_equal, np.where, FUNCTIONS["I"], FUNCTIONS["Treatment"])
_OTHERWISE = "compute it as a column of the data, and fit again"


def check_syntax(codes: list[str], columns: Collection[Any]) -> None:
    """Raise unless the terms have only columns, constants, operators and allowed functions."""
    operations = 0
    for code in codes:
        nodes = [(syntax_tree(inside_offset(code) or code), 0)]
        for node, depth in nodes:
            limits.DEPTH.check("a term", depth)
            parts = _allowed_parts(node, columns)
            require(parts is not None, f"the term {code[:100]!r} could run any code; {_OTHERWISE}")
            nodes.extend((part, depth + 1) for part in parts or ())
            operations += bool(parts)
    limits.OPERATIONS.check("the formula", operations)


def _allowed_parts(node: ast.expr, columns: Collection[Any]) -> list[ast.expr] | None:
    """The expressions directly inside a node, or None if the node is not allowed."""

    def is_allowed_name(name: ast.expr) -> bool:
        text = ast.unparse(name) if isinstance(name, ast.Name | ast.Attribute) else ""
        return text in _ALLOWED_NAMES and text.partition(".")[0] not in columns

    match node:
        case ast.Constant(str() as text):
            limits.STRING.check("a term", len(text))
            return []
        case ast.Constant(None | int() | float()):
            return []
        case ast.Name(name) if name.strip("`") in columns:
            return []
        case ast.Name() | ast.Attribute() if is_allowed_name(node):
            return []
        case ast.List(items) | ast.Tuple(items):
            return items
        case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
            return [operand]
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in OPERATORS:
            return [left, right]
        case ast.Call(function, args, keywords) if all((k.arg or "_")[0] != "_" for k in keywords):
            arguments = [*args, *(keyword.value for keyword in keywords)]
            if is_allowed_name(function):
                return arguments
            if isinstance(function, ast.Attribute) and function.attr in SUMMARIES:  # as x.mean()
                return [function.value, *arguments]
    return None


@dataclass
class CallLimits:
    """The check of each call in a saved formula. It counts the columns that the calls ask for."""

    most_columns: int
    columns: float = 0

    def __call__(self, function: Any, args: list[Any], options: dict[str, Any]) -> None:
        """Raise if the call could take more time or memory than the file accounts for."""
        options = dict(options)
        state = options.pop("_state", {})
        if any(function is FUNCTIONS[name] for name in (*_BASES, "C")):
            self._check_columns_made(function, args, options, state)
        elif args and isinstance(args[0], dict):  # a spline's columns, to be scaled
            self.columns += len(args[0])
            _check_elementwise(function, args[1:], options)
        elif not isinstance(function, type):  # the classes of contrasts only store their arguments
            _check_elementwise(function, args, options)
            self.columns += max([0, *(np.shape(a)[1] for a in args if np.ndim(a) == 2)])
        require(self.columns <= 2 * self.most_columns, "it asks for far more columns than it names")

    def _check_columns_made(
        self, function: Any, args: list[Any], options: dict[str, Any], state: dict[str, Any]
    ) -> None:
        """Check a spline, a polynomial or C(...), whose options say how many columns it makes."""
        given = inspect.signature(function).bind(*args, **options).arguments
        column = given.pop(next(iter(given)))
        require(
            np.ndim(column) == 1 and not isinstance(column, list),
            f"it expands something other than one column; {_OTHERWISE}",
        )
        require(
            all(map(_is_constant, given.values())), f"its options are not constants; {_OTHERWISE}"
        )
        if function is FUNCTIONS["bs"]:  # whose cost grows with the square of its degree
            limits.DEGREE.check("a spline", given.get("degree", 0))
        sizes = [abs(given.get(option) or 0) for option in ("df", "degree")]
        sizes += [_length(given.get(option)) for option in ("knots", "levels", "constraints")]
        self.columns += max(sum(sizes), _length(state.get("knots")))


def _check_elementwise(function: Any, args: list[Any], options: dict[str, Any]) -> None:
    """Check an operator or a function whose result must be no larger than its arguments."""
    if isinstance(function, np.ufunc):  # a further argument would be an array to overwrite
        require(len(args) == function.nin and not options, "a function has more than its inputs")
    if function is np.digitize:
        args, options = args[:1], {}  # its bins are a list, or a column that is only searched
    values = [value for value in (*args, *options.values()) if value is not None]
    # A product would repeat text or a list, and a dtype as text could have any size.
    kinds = "biufUO" if function in _TAKE_TEXT else "biuf"
    are_numbers = [
        isinstance(value, int)
        or (not isinstance(value, list | tuple) and np.asarray(value).dtype.kind in kinds)
        for value in values
    ]
    require(all(are_numbers), f"it computes on text, a list or a spline; {_OTHERWISE}")
    # Arrays of different shapes would broadcast into a row for each pair of rows.
    shapes = {np.shape(value) for value in values} - {()}
    require(len(shapes) < 2, f"it combines columns of different shapes; {_OTHERWISE}")
    if function is np.round:
        limits.DIGITS.check("its rounding", abs(options.get("decimals", [*args, 0][1])))
    # Python's integers have no bound, so the size of a power is found before the power.
    integers = [value for value in values if isinstance(value, int)]
    bits = max((value.bit_length() for value in integers), default=0)
    if len(integers) == 2 and function in (operator.pow, operator.lshift):
        base, exponent = integers
        bits = max(bits, exponent * (base.bit_length() - 1 if function is operator.pow else 1))
    limits.INTEGER.check("a term", bits)


def _is_constant(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_constant, value))
    return np.ndim(value) == 0


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list | tuple | np.ndarray) and np.ndim(value) else 0
