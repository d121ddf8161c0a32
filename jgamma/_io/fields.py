"""Reading the entries of a saved file, none of which can be trusted to have its type."""

import reprlib
from collections.abc import Collection
from typing import Any

from jgamma._io import limits
from jgamma._io.file import Document


def require(holds: Any, complaint: str) -> None:
    """Raise unless the parts of a file agree in this way."""
    if not holds:
        raise ValueError(complaint)


def field(content: Document, name: str, kind: Any) -> Any:
    """An entry that must be of this type. True and False are not numbers here."""
    value = content[name]
    is_right = isinstance(value, kind) and isinstance(value, bool) == (kind is bool)
    require(is_right, f"its {name} is {reprlib.repr(value)}")
    return value


def items(content: Document, name: str, *kinds: type) -> Any:
    """A list whose entries must each be of one of these types."""
    values = field(content, name, list | tuple)
    for kind in set(map(type, values)):
        is_right = issubclass(kind, kinds) and (kind is not bool or bool in kinds)
        require(is_right, f"its {name} include a {kind.__name__}")
    return values


def texts(content: Document, name: str) -> tuple[str, ...]:
    """A list of names or of short messages."""
    values = items(content, name, str)
    limits.TEXT.check(f"one of its {name}", max(map(len, values), default=0))
    return tuple(values)


def choice(content: Document, name: str, choices: Collection[str]) -> str:
    """An entry that must be one of the choices."""
    value = field(content, name, str)
    require(value in choices, f"its {name} is {reprlib.repr(value)}, not one of {list(choices)}")
    return value


def count(content: Document, name: str, least: int) -> int:
    """A whole number, no less than `least`."""
    value = field(content, name, int)
    require(value >= least, f"its {name} is {reprlib.repr(value)}, not at least {least}")
    return value


def order(content: Document) -> tuple[int, int]:
    """The numbers of AR and MA lags."""
    lags = items(content, "order", int)
    require(len(lags) == 2 and min(lags) >= 0, f"its order is {reprlib.repr(lags)}")
    limits.ORDER.check("its order", max(lags))
    return lags[0], lags[1]
