"""Independence from the user's settings for promotion and for the precision of products."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

_P = ParamSpec("_P")
_R = TypeVar("_R")


def standard_settings(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a function to have `exact_products`, and JAX's default rank and type promotion.

    Strict settings are there to catch slips in the user's own code, and our functions broadcast by
    contract. A custom derivative needs the decorator too, since JAX traces it after its function
    has returned.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return function(*args, **kwargs)

    return exact_products(wrapper)


def exact_products(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a function so that a GPU does not round its float32 matrix products to 11 bits."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapper
