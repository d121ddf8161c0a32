"""`jax.jit` with a bounded cache, for searches that take an optimizer as a static argument.

Each optimizer object needs its own program. `jax.jit` alone would keep thousands of them if a loop
made a new optimizer for each fit.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

# A compiled search takes some tens of megabytes.
MAX_PROGRAMS = 16

_R = TypeVar("_R")


def jit_recent(function: Callable[..., _R], static_count: int) -> Callable[..., _R]:
    """`jax.jit` with `static_count` leading static arguments, of which it keeps the most recent."""

    @functools.lru_cache(MAX_PROGRAMS)
    def compiled(*static: Hashable) -> Callable[..., _R]:
        # JAX keeps static arguments for good, but frees a closure's programs with the closure.
        def search(*args: Any) -> _R:
            return function(*static, *args)

        return jax.jit(search)

    return lambda *args: compiled(*args[:static_count])(*args[static_count:])
