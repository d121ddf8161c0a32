"""The terms of a formula that are functions of time: `trend()` and `harmonics(period, order)`.

Each becomes columns whose names say what they hold, so that a saved fit needs nothing more.
"""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jgamma._numerics.arrays import Floats

_MOST_HARMONICS = 50
_NUMBER = r"\d+\.?\d*(?:e[-+]?\d+)?"
_CALL = re.compile(
    r"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])(?P<name>trend|harmonics)\((?P<given>[^()]*)\)"""
)
_COLUMN = re.compile(rf"(?:trend|(?P<wave>sin|cos)(?P<order>\d{{1,2}}))\((?P<period>{_NUMBER})?\)")
_PERIOD = rf"(?:period=)?({_NUMBER})(?:([*/])({_NUMBER}))?"
_ARGUMENTS = {
    "trend": re.compile(rf"(?:{_PERIOD})?()"),
    "harmonics": re.compile(rf"{_PERIOD}(?:,(?:order=)?(\d+))?"),
}


def expand_time_terms(text: str) -> tuple[str, list[str]]:
    """The formula with columns in place of its terms of time, and the names of those."""
    names: list[str] = []

    def expand(call: re.Match[str]) -> str:
        if call["name"] is None:
            return call[0]
        if call["name"] == "harmonics" and _is_in_code(text[: call.start()]):
            raise ValueError(f"{call[0]} is several columns, so write it as a term, not inside one")
        names.extend(columns := _names_of(call["name"], call["given"]))
        terms = " + ".join(f"`{name}`" for name in columns)
        return f"({terms})" if len(columns) > 1 else terms

    return _CALL.sub(expand, text), list(dict.fromkeys(names))


def time_columns(names: Iterable[object], steps: NDArray[Any]) -> dict[str, Floats]:
    """The values at these steps of those of the names that are columns of time."""
    columns = {}
    for found in filter(None, (_COLUMN.fullmatch(str(name)) for name in names)):
        cycles = steps / float(found["period"] or 1)
        if found["wave"]:
            cycles = getattr(np, found["wave"])(2 * np.pi * (int(found["order"]) * cycles % 1))
        columns[found[0]] = cycles
    return columns


def _names_of(function: str, arguments: str) -> list[str]:
    if not (found := _ARGUMENTS[function].fullmatch("".join(arguments.split()))):
        raise ValueError(
            f"{function}({arguments}) is not understood; give a period in steps, as in "
            "harmonics(365.25, 2) for two waves a year in daily data, and trend(365.25) or trend()"
        )
    first, operator, second, order = found.groups()
    if first is None:
        return ["trend()"]
    factor = float(second or 1)
    period = float(first) * (factor if operator != "/" else 1 / factor if factor else 0)
    if not 0 < period < math.inf:
        raise ValueError(f"the period of {function}({arguments}) must be a positive number")
    if function == "trend":
        return [f"trend({period:.10g})"]
    if not 1 <= (count := int(order or 1)) <= min(period / 2, _MOST_HARMONICS):
        raise ValueError(
            f"the order of harmonics({arguments}) must be from 1 to half the period, which is in "
            f"steps, and at most {_MOST_HARMONICS}"
        )
    # A wave of two steps has a sine of 0 at every step.
    waves = [(k, wave) for k in range(1, count + 1) for wave in ("sin", "cos")]
    return [f"{wave}{k}({period:.10g})" for k, wave in waves if (2 * k, wave) != (period, "sin")]


def _is_in_code(before: str) -> bool:
    """Whether a call or a brace is still open at the end of this text."""
    opened: list[bool] = []
    for bracket in re.findall(r"`[^`]*`|\w?\(|[{)}]", before):
        if bracket in ")}":
            del opened[-1:]
        elif bracket[0] != "`":
            opened.append(bracket != "(")
    return any(opened)
