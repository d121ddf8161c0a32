"""The code inside a term, as the one syntax tree that is named, checked and evaluated.

formulaic handles a name in backticks by replacing text, which also rewrites strings and other
names. Here such a name is an `ast.Name` that keeps its backticks, so that it prints as it was.
"""

import ast
import re
from collections.abc import Iterator

_STRING_OR_NAME = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`(?P<name>[^`]+)`""")
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.NamedExpr)


def syntax_tree(code: str) -> ast.expr:
    """The tree of an expression. It raises SyntaxError if there is none."""
    quoted: dict[str, str] = {}

    def hide(piece: re.Match[str]) -> str:
        if piece["name"] is None:
            return piece[0]
        quoted[alias := f"_jgamma_quoted_{len(quoted)}"] = piece[0]
        return f" {alias} "

    tree = ast.parse(_STRING_OR_NAME.sub(hide, code).strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def values_named(tree: ast.expr) -> Iterator[str]:
    """The names that it reads and does not call: bare, in backticks or in ``Q("...")``."""
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    for node in nodes:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str() as name)]):
                yield name
            case ast.Name(name) if id(node) not in called:
                yield name.strip("`")


def binds_names(node: ast.AST) -> bool:
    """Whether the node has variables of its own, as a lambda has."""
    return isinstance(node, _SCOPES)
