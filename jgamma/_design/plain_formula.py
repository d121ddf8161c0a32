"""Telling a formula that only computes on columns from one that could run any code."""

import ast
from collections.abc import Collection
from typing import Any

import numpy as np
from formulaic.parser.algos.sanitize_tokens import sanitize_tokens
from formulaic.parser.algos.tokenize import tokenize
from formulaic.utils.code import sanitize_variable_names

from jgamma._design.formula import named_in

_CONTRASTS = ("treatment", "SAS", "sum", "helmert", "diff", "poly")
_FUNCTIONS = {
    *("I", "C", "Q", "log", "log2", "log10", "exp", "exp2", "center", "scale", "standardize"),
    *("poly", "bs", "cc", "cr", "cs", "Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *("abs", "np.clip", "np.where", "np.round", "np.digitize"),
    *(f"contr.{name}" for name in _CONTRASTS),
    *(f"np.{name}" for name, value in vars(np).items() if isinstance(value, np.ufunc)),
}


def find_code(text: str, columns: Collection[Any]) -> str | None:
    """The first term with more than arithmetic, comparisons and known functions of columns.

    It stops at the tokens, since formulaic's parser may already evaluate them.
    """
    for token in sanitize_tokens(tokenize(text)):
        if token.kind is token.Kind.PYTHON:
            aliases: dict[str, str] = {}
            tree = ast.parse(sanitize_variable_names(token.token, {}, aliases), mode="eval")
            named = named_in(token.token, columns)
            names = named | {alias for alias, name in aliases.items() if name in named}
            if not _is_plain(tree.body, names):
                return token.token
    return None


def _is_plain(node: ast.expr, columns: set[str]) -> bool:
    match node:
        case ast.Constant():
            return True
        case ast.Name(name) if name in columns:
            return True
        case ast.Name() | ast.Attribute():
            return ast.unparse(node) in {*_FUNCTIONS, "np.pi", "np.e"}
        case ast.Call(function, args, keywords):
            parts = [*args, *(keyword.value for keyword in keywords)]
            if ast.unparse(function) not in _FUNCTIONS:
                return False
        case ast.BinOp(left, _, right):
            parts = [left, right]
        case ast.Compare(left, _, others):
            parts = [left, *others]
        case ast.UnaryOp(_, operand):
            parts = [operand]
        case ast.List(items) | ast.Tuple(items):
            parts = items
        case _:
            return False
    return all(_is_plain(part, columns) for part in parts)
