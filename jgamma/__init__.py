"""The gamma family in JAX: accurate in the far tails, differentiable and fast.

Subpackages load on first use, so that `special` and `stats` need nothing heavier than JAX.
"""

import importlib
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jgamma import (
        abtest,
        datasets,
        distributions,
        dkr,
        garma,
        mle,
        plot,
        special,
        stats,
        survival,
    )
    from jgamma._load import load

__version__ = "0.1.0"
_IMPORT_TIME = time.time()  # a source file that is newer may not be the code that runs
__all__ = [
    "abtest",
    "datasets",
    "distributions",
    "dkr",
    "garma",
    "load",
    "mle",
    "plot",
    "special",
    "stats",
    "survival",
]


def __getattr__(name: str) -> Any:
    if name == "load":
        return importlib.import_module(f"{__name__}._load").load
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
