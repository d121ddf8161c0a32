"""Formulas as people write them, in R's spelling or with awkward names, put into formulaic's."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from jgamma._design.r_spelling import FUNCTIONS, refuse_r_formula, refuse_r_term

_PIECE = re.compile(
    r"""(?P<string>"[^"]*"|'[^']*')
    | `(?P<quoted>[^`]+)`
    | (?<![\w.])(?P<name>[^\W\d][\w.]*)(?P<call>\()?
    | (?P<power>\^)(?=[\s(-]*\.?\d)  # before anything else it may be Python's exclusive or""",
    re.VERBOSE,
)
_CONSTANTS = {"TRUE": "True", "FALSE": "False"}


def respell(role: str, text: Any, columns: Collection[Any] = ()) -> Any:
    """The formula as formulaic reads it, which is the same text if it already could.

    What it cannot be made into is left for `parse` to refuse.
    """
    try:
        tokens = list(tokenize(text)) if isinstance(text, str) else []
    except FormulaicError:
        return text
    refuse_r_formula(role, text, tokens)
    # Without the constant term, a column of ones may stand in for it under its name.
    has_constant = bool(tokens) and not re.search(r"(^|[+~])\s*0\b|-\s*1\s*($|\+)", text)
    for token in reversed(tokens):
        start = text.find(token.token, token.source_start)
        end = start + len(token.token)
        if token.kind is Token.Kind.PYTHON:
            refuse_r_term(role, token.token)
            text = text[:start] + _respell_code(token.token, columns) + text[end:]
        elif token.token == "Intercept" and has_constant:
            text = text[:start].removesuffix("`") + "Q('Intercept')" + text[end:].removeprefix("`")
    return text


def _respell_code(code: str, columns: Collection[Any]) -> str:
    is_python = _is_python(code)

    def respell_piece(piece: re.Match[str]) -> str:
        name = piece["quoted"] or piece["name"]
        if not name:
            return "**" if piece["power"] else piece[0]
        if piece["call"]:
            return FUNCTIONS.get(name, name) + "("
        # Python reads the micro sign of a name as a Greek mu, and so misses the column.
        normal = unicodedata.normalize("NFKC", name)
        is_misread = normal != name and (name in columns or normal not in columns)
        if keyword.iskeyword(name):
            is_misread = bool(piece["quoted"]) or (not is_python and _is_operand(piece))
        elif piece["name"] and "." in name:
            is_misread = name in columns
        if is_misread:
            return f"Q({name!r})"
        return piece[0] if name in columns else _CONSTANTS.get(piece[0], piece[0])

    return _PIECE.sub(respell_piece, code)


def _is_python(code: str) -> bool:
    try:
        ast.parse(re.sub("`[^`]+`", "_", code).strip(), mode="eval")
    except SyntaxError:
        return False
    return True


def _is_operand(word: re.Match[str]) -> bool:
    """Whether a keyword stands where only a value can, as in ``C(class)``."""
    before, after = word.string[: word.start()].rstrip(), word.string[word.end() :].lstrip()
    is_constant = word[0] in ("True", "False", "None")
    return not is_constant and before[-1:] in "([,+-*/%^<>=&|~" and after[:1] in ")],+-*/%^<>=!&|"
