"""Rewriting calls such as ``log(x, 2)`` and ``pmax(a, b, c)``, which NumPy would misread."""

import ast
import functools
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

# NumPy takes an argument beyond a function's inputs for an array to write to.
_INPUTS = {"np.clip": 3, "np.round": 2, "np.around": 2} | {
    prefix + name: function.nin
    for prefix, functions in (("", TRANSFORMS), ("np.", vars(np)))
    for name, function in functions.items()
    if isinstance(function, np.ufunc)
}
_ASSOCIATIVE = {
    f"np.{name}"
    for name in (
        *("maximum", "minimum", "fmax", "fmin", "add", "multiply", "hypot", "logaddexp"),
        *("logical_and", "logical_or"),
    )
}


class SpareArgumentError(ValueError):
    """A function has more arguments than it takes. The message is the call without them."""


def with_numpy_calls(code: str) -> str:
    """The code with those calls rewritten, and inside C(...) if it chooses between labels."""
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        return code
    before = ast.unparse(tree)
    tree = _InputsOnly().visit(tree)
    after = ast.unparse(_call("C", tree) if _gives_labels(tree) else tree)
    return code if after == before else after


def _call(name: str, *args: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name), list(args), [])


def _gives_labels(node: ast.expr) -> bool:
    match node:
        case ast.Call(ast.Name("I"), [inner]):
            return _gives_labels(inner)
        case ast.Call(ast.Attribute(ast.Name("np"), "where"), [_, *choices]):
            return any(map(_gives_labels, choices))
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


class _Lists(ast.NodeTransformer):
    """It turns R's vectors into lists."""

    def visit_Call(self, node: ast.Call) -> Any:
        self.generic_visit(node)
        return ast.List(node.args) if ast.unparse(node.func) == "c" else node


class _InputsOnly(ast.NodeTransformer):
    """It rewrites or refuses each call with more arguments than NumPy's function has inputs."""

    def visit_Call(self, node: ast.Call) -> Any:
        self.generic_visit(node)
        name, args = ast.unparse(node.func), node.args
        if name == "ns":
            return _Lists().visit(node)
        bases = [keyword.value for keyword in node.keywords if keyword.arg == "base"]
        inputs = _INPUTS.get(name, len(args))
        if not bases and all(ast.unparse(arg) == "None" for arg in args[inputs:]):
            return node
        if name in ("log", "np.log") and len(args + bases) == 2:
            x, base = (_call(name, arg) for arg in args + bases)
            return _call("I", ast.BinOp(x, ast.Div(), base))
        if len(args) <= inputs:
            return node
        if name in _ASSOCIATIVE:
            return functools.reduce(lambda a, b: ast.Call(node.func, [a, b], node.keywords), args)
        raise SpareArgumentError(ast.unparse(_call(name, *args[:inputs])))
