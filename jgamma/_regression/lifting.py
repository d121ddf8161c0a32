"""Giving an element-wise function of JAX's to NumPy's arrays and duals, through a compiled kernel.

A kernel runs on blocks of one shape, so neither the data's size nor a formula needs a new program.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from jax import Array

from jgamma._compile import on_blocks
from jgamma._numerics.elementwise import value_and_partials
from jgamma._regression.dual import chain, order_of, value_of


def lifted(
    function: Callable[..., Array],
    variables: Sequence[Any],
    data: Sequence[Any] = (),
    *settings: Hashable,
    length: int = 512,
    least_order: int = 0,
    only_prepare: bool = False,
    share_last: bool = False,
) -> Any:
    """``function(*settings, *variables, *data)``, with the derivatives that the variables track.

    `length` is that of a block. With a `least_order` of 2, values and predictions use the program
    of a search. With `share_last` and no data, a last variable of one element stays a scalar, so
    that what depends on it alone is computed once.
    """
    if any(isinstance(x, Array) for x in variables):
        return function(*settings, *variables, *data)
    columns, count = [*map(value_of, variables), *data], len(variables)
    order = max(order_of(*variables), least_order)
    options: dict[str, Any] = {"function": (function, *settings), "count": count, "order": order}
    kernel = _blockwise(length, searched=order == 2)
    shape = np.broadcast(*columns).shape
    if share_last and np.size(columns[-1]) == 1:
        options["shared"] = [np.reshape(columns.pop(), ()).astype(float)]
    rows = (kernel.prepare if only_prepare else kernel)(*columns, **options)
    if only_prepare:
        return None
    value, *derivatives = rows.reshape(len(rows), *shape)
    pairs = itertools.combinations_with_replacement(range(count), 2)
    seconds = dict(zip(pairs, derivatives[count:], strict=False))
    return chain(value, variables, derivatives[:count], lambda: seconds)


@functools.cache
def _blockwise(length: int, searched: bool) -> Any:
    return on_blocks(length, searched=searched)(_kernel)


def _kernel(
    *columns: Array, function: tuple[Any, ...], count: int, order: int
) -> tuple[Array, ...]:
    """The value; then up to this order, the partials and the upper triangle of the second ones."""
    evaluate = functools.partial(function[0], *function[1:])
    gradient = functools.partial(value_and_partials, evaluate, range(count))
    if order == 0:
        return (evaluate(*columns),)
    if order == 1:
        value, partials = gradient(*columns)
        return value, *partials
    (value, partials), (_, seconds) = value_and_partials(gradient, range(count), *columns)
    return value, *partials, *(seconds[i, j] for i in range(count) for j in range(i, count))
