"""Limiting the terms of a saved formula: ``(a + b)**40`` would keep formulaic's parser for ever."""

from collections.abc import Collection
from typing import Any

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.algos.tokens_to_ast import tokens_to_ast
from formulaic.parser.types import ASTNode, Term, Token
from formulaic.parser.utils import merge_operator_tokens, replace_tokens

from jgamma._io import limits, require

_SUBJECT = "the formula"


def check_expansion(text: str) -> None:
    """Raise unless the formula's operators give few enough terms in few enough steps.

    Each operator is applied by formulaic, but only once its cost has been counted.
    """
    limits.FORMULA.check(_SUBJECT, len(text))
    nodes = [_syntax_tree(text)]
    for node in nodes:  # a long sum is too deep for recursion
        nodes.extend(node.args if isinstance(node, ASTNode) else ())
    expanded: dict[int, Any] = {}
    steps = 0
    for node in reversed(nodes):
        if isinstance(node, Token):
            expanded[id(node)] = node.to_terms()
            continue
        operands = [expanded.pop(id(operand)) for operand in node.args]
        steps += _cost(node.operator.symbol, operands)
        limits.EXPANSION.check(_SUBJECT, steps)
        # Which terms are equal is not known until their code is parsed, so none is taken away.
        is_removal = node.operator.symbol == "-" and len(operands) == 2
        terms = operands[0] if is_removal else node.operator.to_terms(*operands)
        expanded[id(node)] = terms
        limits.TERMS.check(_SUBJECT, len(terms))
        limits.FACTORS.check(_SUBJECT, max((len(term.factors) for term in terms), default=0))


def _syntax_tree(text: str) -> Any:
    """The tree that formulaic's parser builds, but with no Python code parsed or run."""
    tokens = list(tokenize(text.strip().removeprefix("~")))
    for position, token in enumerate(tokens):
        # The parser evaluates the terms to the left of a tilde, to find their variables.
        require(
            token.kind is not Token.Kind.OPERATOR or set(token.token).isdisjoint("~|"),
            "a formula of several parts could run any code; list its terms only",
        )
        if token.kind is Token.Kind.PYTHON:
            token.token = f"`{position}"  # unlike any name, and any other piece of code
    plus, minus = (Token(sign, kind=Token.Kind.OPERATOR) for sign in "+-")
    one = Token("1", kind=Token.Kind.VALUE)
    signed = replace_tokens(tokens, "0", [minus, one], kind=Token.Kind.VALUE)
    whole = merge_operator_tokens([one, plus, *signed] if tokens else [one], symbols={"+", "-"})
    # Copies, so that no token stands at two places in the tree.
    return tokens_to_ast([token.copy_with_attrs() for token in whole], DefaultOperatorResolver())


def _cost(symbol: str, operands: list[Collection[Term]]) -> int:
    """About how many terms an operator copies. A product of two takes as long as ten copies."""
    sizes = [len(operand) for operand in operands]
    if symbol in ("+", "-"):
        return sum(sizes)
    if symbol in ("**", "^"):
        exponent = str(next(iter(operands[1]), ""))
        require(exponent.isdecimal(), "a power of terms must be a whole number")
        limits.FACTORS.check(_SUBJECT, power := int(exponent))
        return 10 * max(power - 1, 1) * sizes[0] ** power
    if symbol in ("/", "in"):  # which multiply all the terms on one side together
        return 10 * sum(sizes) + sizes[0] ** 2 + sizes[1] ** 2
    return 10 * sizes[0] * sizes[1]
