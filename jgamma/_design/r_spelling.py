"""R's formulas: the functions that have another name here, and advice on what is not taken."""

import re
from collections.abc import Sequence

from formulaic.parser.types import Token

FUNCTIONS = {
    "factor": "C",
    "as.factor": "C",
    "ifelse": "np.where",
    "pmin": "np.minimum",
    "pmax": "np.maximum",
    **{name: f"np.{name}" for name in ("sqrt", "log1p", "expm1", "floor", "sin", "cos")},
    **{name: f"np.{name}" for name in ("mean", "median", "quantile")},
}

_NAME = r"(?:(?:as\.)?factor\()?(`[^`]+`|[\w.]+)\)?"
# These differ from R's in their knots, their levels or their place, so the user is to choose.
_ADVICE = {
    rf"(?:rcs|pspline)\({_NAME}": r"write ns(\1, df=3), or another df",
    rf"""relevel\({_NAME},\s*(?:ref\s*=\s*)?(["'].*?["']|\d+)\)""": (
        r"write C(\1, contr.treatment(\2)), with the level as the column holds it"
    ),
    rf"strata\({_NAME}": r"for a scale in each stratum, as in survreg, give sigma='C(\1)' instead",
    r"cluster\((?:(?:as\.)?factor\()?`?((?<=`)[^`]+|[\w.]+)": (
        r"leave it out, and call the fit's robust(cluster=data['\1'])"
    ),
    r"frailty(?:\.\w+)?\(`?((?<=`)[^`]+|[\w.]+)": (
        r"leave it out, and give survival.Model frailty='\1'"
    ),
    r"as\.(?:numeric|integer)\(": (
        "convert the column first, with pandas.to_numeric, or if it holds categories with "
        "column.cat.codes + 1"
    ),
    r"na\.rm\s*=": "leave out na.rm, and drop or fill the rows with missing values",
}
_VECTOR_ADVICE = {r"(?<!%in%)(?<!%in% )c\((.*?)\)": r"write [\1]"}


def refuse_r_term(parameter: str, code: str, *, has_vector: bool) -> None:
    """Raise with the spelling that works, if the term calls a function that only R has."""
    unquoted = re.sub(r"""'[^']*'|"[^"]*"|`[^`]*`""", lambda text: " " * len(text[0]), code)
    for pattern, advice in (_ADVICE | _VECTOR_ADVICE if has_vector else _ADVICE).items():
        found = re.search(rf"(?<![\w.]){pattern}", code)
        if found and unquoted[found.start()] != " ":
            raise ValueError(
                f"the term {code} of {parameter} is R's spelling; {found.expand(advice)}"
            )


def refuse_r_formula(parameter: str, text: str, tokens: Sequence[Token]) -> None:
    """Raise with the spelling that works, if the formula has a left-hand side, a dot or logic."""
    for position, token in enumerate(tokens):
        if token.token == ".":
            raise ValueError(
                f"{parameter}={text!r} has R's dot for all other columns; name the covariates "
                f"instead, as in {parameter}='age + stage'"
            )
        if token.kind is Token.Kind.OPERATOR and token.token.startswith("~") and position:
            raise ValueError(
                f"{parameter}={text!r} must list terms only, without R's left-hand side; write "
                f"{parameter}={text[token.source_start + 1 :].strip()!r}, and name the outcome in "
                "fit, as with y=, or time= and event="
            )
    bare = re.search(r"(?:^|[+~:*])\s*(!\s*[\w.]+|[\w.]+\s*%in%\s*c\(.*?\))", text)
    if bare and any(
        token.kind is Token.Kind.OPERATOR and token.source_start in range(*bare.span())
        for token in tokens
        if token.token == "in" or "!" in token.token
    ):
        raise ValueError(f"{parameter}={text!r} has R's logic outside a call; write I({bare[1]})")
