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

from jgamma._design.calls import SpareArgumentError, with_numpy_calls
from jgamma._design.r_operators import with_python_operators
from jgamma._design.r_spelling import FUNCTIONS, refuse_r_formula, refuse_r_term

_PIECE = re.compile(
    r"""(?P<kept>"[^"]*"|'[^']*'|%in%)
    | `(?P<quoted>[^`]+)`
    | (?<![\w.])(?P<name>[^\W\d][\w.]*)(?P<call>\()?""",
    re.VERBOSE,
)
QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]+`""")
_R_NAMES = {"TRUE": "True", "FALSE": "False", "Boundary.knots": "boundary_knots"}
_PACKAGE = re.compile(rf"({QUOTED.pattern})|(?<![\w.])splines::(?=ns\()")


def respell(parameter: str, text: Any, columns: Collection[Any] = ()) -> Any:
    """The formula in formulaic's spelling. Text that is already so does not change.

    Anything that is not a formula is returned as it is, for `parse` to refuse.
    """
    if not isinstance(text, str):
        return text
    text = _PACKAGE.sub(r"\1", text)
    try:
        tokens = list(tokenize(text))
    except FormulaicError:
        return text
    refuse_r_formula(parameter, text, tokens)
    # Without the constant term, a column of ones may stand in for it under its name.
    has_constant = bool(tokens) and not re.search(r"(^|[+~])\s*0\b|-\s*1\s*($|\+)", text)
    for token in reversed(tokens):
        start = text.find(token.token, token.source_start)
        end = start + len(token.token)
        if token.kind is Token.Kind.PYTHON:
            text = text[:start] + _respell_term(parameter, token.token, columns) + text[end:]
        elif token.token == "Intercept" and has_constant:
            text = text[:start].removesuffix("`") + "Q('Intercept')" + text[end:].removeprefix("`")
    return text


def _respell_term(parameter: str, term: str, columns: Collection[Any]) -> str:
    # Strings and quoted names are hidden, so that nothing in them is taken for an operator.
    code = _respell_names(term, columns)
    texts = QUOTED.findall(code)
    code = QUOTED.sub(lambda text: f"_quoted{texts.index(text[0])}_", code)

    def shown(code: str, kinds: str) -> str:
        for i, text in enumerate(texts):
            code = code.replace(f"_quoted{i}_", text) if text[0] in kinds else code
        return code

    code = with_python_operators(code)
    if "%in%" in code:
        raise ValueError(
            f"the term {term} of {parameter} has R's %in%, which is taken only between a column "
            "and c(...); write out the comparisons, as in ((x == 1) | (x == 2))"
        )
    try:
        code = shown(with_numpy_calls(shown(code, "'\"")), "`")
    except SpareArgumentError as error:
        call = shown(str(error), "`")
        raise ValueError(
            f"the term {term} of {parameter} gives {call.partition('(')[0]} more than its inputs, "
            f"and NumPy would overwrite the next; write {call}, and put any arithmetic inside "
            "I(...)"
        ) from None
    refuse_r_term(
        parameter, term, has_vector=bool(re.search(r"(?<![\w.])c\(", QUOTED.sub("", code)))
    )
    return code


def _respell_names(code: str, columns: Collection[Any]) -> str:
    is_python = _is_python(code)

    def respell_piece(piece: re.Match[str]) -> str:
        name = piece["quoted"] or piece["name"]
        if not name:
            return piece[0]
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
        return piece[0] if name in columns else _R_NAMES.get(piece[0], piece[0])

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
    return not is_constant and before[-1:] in "([,+-*/%^<>=&|~!" and after[:1] in ")],+-*/%^<>=!&|"
