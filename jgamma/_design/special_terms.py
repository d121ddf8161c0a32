"""Taking random effects, as lme4 writes them, and smooths, as mgcv does, out of a formula."""

import ast
import re
from typing import Any, NamedTuple

from jgamma._design.code import syntax_tree
from jgamma._design.spelling import QUOTED
from jgamma._io import limits

_SMOOTH_CALL = re.compile(r"(?<![\w.])s\s*\(")
_TENSOR_CALL = re.compile(r"(?<![\w.])(te|ti|t2)\s*\(")
_COLUMN = re.compile(r"\s*(?:(?:C|factor|as\.factor)\((`[^`]+`|[\w.]+)\)|(`[^`]+`|[\w.]+))\s*")
_SMOOTH_USAGE = "write s(x), with any of by=column, period=number and k=number of knots"


class GroupSpec(NamedTuple):
    """``(effects | a:b)``."""

    effects: str
    columns: tuple[str, ...]


class SmoothSpec(NamedTuple):
    """``s(x, by=, period=, k=)``."""

    x: str
    by: str | None = None
    period: float | None = None
    k: int | None = None


class SplitFormula(NamedTuple):
    """A formula's ordinary terms, and its others."""

    ordinary: Any
    groups: list[GroupSpec]
    smooths: list[SmoothSpec]

    @property
    def covariates(self) -> Any:
        """An ordinary formula that reads the same covariates, for checking them."""
        others = [g.effects for g in self.groups] + [x for s in self.smooths for x in s[:2] if x]
        return " + ".join([self.ordinary, *others, "1"]) if others else self.ordinary


def split_formula(parameter: str, text: Any) -> SplitFormula:
    """The formula's parts. Anything that is not a formula is left for `parse` to refuse."""
    if not isinstance(text, str) or not re.search(r"\||(?<![\w.])(s|te|ti|t2)\s*\(", text):
        return SplitFormula(text, [], [])
    kept, groups, smooths = [], list[GroupSpec](), list[SmoothSpec]()
    for term in _split(text, r"(?=[+-])"):
        sign, body = re.fullmatch(r"([+-]?)\s*(.*?)\s*", term, re.DOTALL).groups()  # type: ignore[union-attr]
        outer, is_added = _top_level(body), sign != "-"
        if is_added and re.fullmatch(r"\(_*\)", outer) and "|" in _top_level(body[1:-1]):
            groups += _groups(parameter, body)
        elif is_added and re.fullmatch(r"s\s*\(_*\)", outer):
            smooths.append(_smooth(parameter, body))
        else:
            _refuse_misplaced(parameter, term.lstrip("+ ").strip())
            kept.append(term)
    if not (groups or smooths):
        return SplitFormula(text, [], [])
    ordinary = "".join(kept).strip().removeprefix("+").strip() or "1"
    # A smooth is centred, so the level of each of its groups is an ordinary term.
    for i, smooth in enumerate(smooths):
        if smooth.by and (own := _term_of(smooth.by, ordinary)):
            smooths[i] = smooth._replace(by=max(own, smooth.by, key=len))
        elif smooth.by:
            ordinary += f" + {smooth.by}"
    return SplitFormula(ordinary, groups, smooths)


def _top_level(text: str) -> str:
    """The text with underscores for whatever is inside quotes or brackets."""
    depth, shown = 0, []
    for character in QUOTED.sub(lambda found: "_" * len(found[0]), text):
        depth -= character in ")]}"
        shown.append("_" if depth else character)
        depth += character in "([{"
    return "".join(shown)


def _split(text: str, separator: str) -> list[str]:
    """`re.split`, outside quotes and brackets."""
    ends = [0, *(end for found in re.finditer(separator, _top_level(text)) for end in found.span())]
    return [text[start:end] for start, end in zip(ends[::2], [*ends[1::2], None], strict=True)]


def _column(code: str) -> str | None:
    """The column that the code names, by itself or as categories."""
    return (
        found and (found[1] or found[2]).strip("`") if (found := _COLUMN.fullmatch(code)) else None
    )


def _term_of(code: str, formula: str) -> str | None:
    """The formula's term that is this code, or the same column."""
    terms = (term.strip() for term in _split(formula, r"[+*]"))
    return next((t for t in terms if (_column(t) or t) == (_column(code) or code)), None)


def _groups(parameter: str, term: str) -> list[GroupSpec]:
    effects, *sides = (side.strip() for side in _split(term[1:-1], r"\|\|?"))
    nested = [list(map(_column, _split(part, ":"))) for part in _split(sides[0], "/")]
    if len(sides) > 1 or not effects or not all(map(all, nested)):
        raise ValueError(
            f"the term {term} of {parameter} must have its effects before one bar, and columns of "
            "groups after it, as in (1 | g), (1 + x | g), (1 | a/b) or (1 | a) + (1 | b)"
        )
    _refuse_misplaced(parameter, effects)
    formulas = [effects]
    if "||" in _top_level(term[1:-1]):
        terms = [part.strip() for part in _split(re.sub(r"-\s*1\b", "+ 0", effects), r"\+")]
        formulas = [] if "0" in terms else ["1"]
        formulas += [f"0 + {part}" for part in terms if part not in ("", "0", "1")]
    columns = [tuple(str(n) for part in nested[: i + 1] for n in part) for i in range(len(nested))]
    return [GroupSpec(formula, names) for names in columns for formula in formulas]


def _smooth(parameter: str, term: str) -> SmoothSpec:
    x, *others = (part.strip() for part in _split(term[term.index("(") + 1 : -1], ","))
    options = {key.strip(): value.strip() for key, _, value in (o.partition("=") for o in others)}
    if not x or "=" in _top_level(x) or len(options) < len(others) or not all(options.values()):
        raise ValueError(f"the term {term} of {parameter} must have one covariate; {_SMOOTH_USAGE}")
    if unknown := options.keys() - {"by", "period", "k"}:
        advice = {"re": f"write (1 | {x})", "cc": f"write s({x}, period=...)"}
        remedy = advice.get(options.get("bs", "").strip("'\""), _SMOOTH_USAGE)
        raise ValueError(f"the term {term} of {parameter} has the option {min(unknown)}; {remedy}")
    try:
        period, k = (ast.literal_eval(syntax_tree(options.get(n, "None"))) for n in ("period", "k"))
    except (SyntaxError, ValueError):
        period = k = "no number"
    is_period = period is None or (type(period) in (int, float) and 0 < period < float("inf"))
    if not (is_period and (k is None or (type(k) is int and k >= 3))):
        raise ValueError(
            f"in the term {term} of {parameter}, a period must be a positive number, and k a whole "
            "number from 3 up"
        )
    limits.KNOTS.check(f"the term {term}", k or 0)
    # Inside a call, an operator is arithmetic.
    x = f"I({x})" if re.search(r"[-+*/^%<>=!&|]", _top_level(x)) else x
    return SmoothSpec(x, options.get("by"), period, k)


def _refuse_misplaced(parameter: str, term: str) -> None:
    unquoted = QUOTED.sub("_", term)
    if _TENSOR_CALL.search(unquoted):
        raise ValueError(
            f"the term {term} of {parameter} is a smooth of several covariates, which jgamma "
            "lacks; write s(x) + s(z), s(x, by=z), or ns(x, 4) * ns(z, 4)"
        )
    if _SMOOTH_CALL.search(unquoted):
        raise ValueError(
            f"{parameter} has a smooth in {term}, but it must be added as a term of its own; for a "
            "curve in each group, write s(x, by=g)"
        )
    inner = re.sub(r"(?<![\w.)])\(", " ", unquoted)  # brackets that belong to no call
    if "|" in inner.partition("(")[0].partition("{")[0]:
        raise ValueError(
            f"{parameter} has a bar in {term}; add a random effect as a term of its own, in "
            "brackets, as in 'x + (1 | g)', and put R's logic inside I(...)"
        )
