"""Independence from the user's settings for rank and type promotion."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

_P = ParamSpec("_P")
_R = TypeVar("_R")


def standard_promotion(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a function to use JAX's default rank and type promotion, whatever the user has set.

    Strict settings are there to catch slips in the user's own code, and our functions broadcast by
    contract. A custom derivative needs the decorator too, since JAX traces it after its function
    has returned.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return function(*args, **kwargs)

    return wrapper
