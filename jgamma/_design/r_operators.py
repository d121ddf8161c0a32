"""R's operators inside a term, as Python that computes the same on columns.

Python's ``&``, ``|`` and ``^`` bind between sums and comparisons, so R's cannot be left to them.
Its ``and``, ``or``, ``not`` and ``**`` bind as R's do, so a term is parsed with those instead.
"""

import ast
import functools
import re

_TRUTH_FUNCTIONS = re.compile(
    r"is\w+|logical_\w+|between|contains|(starts|ends)with|notna|notnull"
    r"|eq|ne|[lg][te]|(not_)?equal|(less|greater)(_equal)?"
)
_MEMBERSHIP = re.compile(
    # R applies a sign, a power or a remainder first, so the name would not be the whole operand.
    r"(?<![-^%\w.\s])(?<!\*\*)\s*(Q\(\w+\)|[\w.]+)\s*%in%\s*(?:c\(([^():]+)\)|\[([^][:]+)\])"
)
_WORDS = {r"&&?": " and ", r"\|\|?": " or ", r"!(?!=)": " not ", r"\^": "**"}


def with_python_operators(code: str) -> str:
    """The code, which holds no strings, with R's operators replaced. Python's own are kept."""
    code = _MEMBERSHIP.sub(_any_equal, code)
    try:
        if not any(map(_is_misread, ast.walk(ast.parse(code.strip(), mode="eval")))):
            return code
    except SyntaxError:
        pass
    worded = code
    for operator, word in _WORDS.items():
        worded = re.sub(operator, word, worded)
    try:
        tree = ast.parse(worded.strip(), mode="eval")
    except SyntaxError:
        return code
    return ast.unparse(_OnColumns(has_caret="^" in code).visit(tree))


def _any_equal(found: re.Match[str]) -> str:
    values = (found[2] or found[3]).split(",")
    return "(" + " | ".join(f"({found[1]} == {value.strip()})" for value in values) + ")"


def _is_misread(node: ast.AST) -> bool:
    """Whether it is a bitwise operator that has neither truth values nor integers to work on."""
    match node:
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor(), right):
            is_integer = re.search(r"\.astype\((np\.)?int", ast.unparse(left))
            is_choice = all(map(_is_choice, (left, right)))
            return not (is_integer or is_choice or (_is_truth(left) and _is_truth(right)))
    return False


def _is_choice(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "np.where"


def _is_truth(node: ast.expr) -> bool:
    match node:
        case ast.UnaryOp(ast.Invert(), operand):
            return _is_truth(operand)
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor(), right):
            return _is_truth(left) and _is_truth(right)
        case ast.Call(ast.Attribute(attr="astype"), [ast.Name("bool")]):
            return True
        case ast.Call(ast.Attribute(attr=name)):
            return bool(_TRUTH_FUNCTIONS.fullmatch(name))
    return isinstance(node, ast.Compare)


def _truth(node: ast.expr) -> ast.expr:
    return node if _is_truth(node) else ast.Compare(node, [ast.NotEq()], [ast.Constant(0)])


class _OnColumns(ast.NodeTransformer):
    """It turns the words, which take one truth value, into the operators that take a column."""

    def __init__(self, *, has_caret: bool) -> None:
        self.has_caret = has_caret

    def visit(self, node: ast.AST) -> ast.AST:
        match node := self.generic_visit(node):
            case ast.BoolOp(word, values):
                operator = ast.BitAnd() if isinstance(word, ast.And) else ast.BitOr()
                return functools.reduce(lambda a, b: ast.BinOp(a, operator, b), map(_truth, values))
            case ast.UnaryOp(ast.Not(), operand):
                return ast.Compare(operand, [ast.Eq()], [ast.Constant(0)])
            case ast.BinOp(left, ast.Pow(), right) if self.has_caret and _is_truth(left):
                # A power of a truth value is of no use, so this is Python's exclusive or.
                if not isinstance(right, ast.Constant) or right.value == 1:
                    return ast.BinOp(left, ast.BitXor(), _truth(right))
        return node
