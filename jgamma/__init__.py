"""The gamma family in JAX: accurate in the far tails, differentiable and fast.

Subpackages load on first use, so that `special` and `stats` need nothing heavier than JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jgamma import _at_import  # noqa: F401

if TYPE_CHECKING:
    from jgamma import (
        abtest,
        datasets,
        distributions,
        dkr,
        drought,
        garma,
        glm,
        mle,
        plot,
        special,
        stats,
        survival,
    )
    from jgamma._data import DataWarning
    from jgamma._load import load

__version__ = "0.2.0"
__all__ = [
    "DataWarning",
    "abtest",
    "datasets",
    "distributions",
    "dkr",
    "drought",
    "garma",
    "glm",
    "load",
    "mle",
    "plot",
    "special",
    "stats",
    "survival",
]


def __getattr__(name: str) -> Any:
    if module := {"load": "_load", "DataWarning": "_data"}.get(name):
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
