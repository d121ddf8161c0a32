"""Giving an element-wise function of JAX's to NumPy's arrays and duals, through a compiled kernel.

A kernel runs on blocks of one length, so neither the data's size nor a formula needs a new program.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import on_blocks
from jgamma._numerics.elementwise import value_and_partials
from jgamma._regression.dual import chain, order_of, value_of

# A batch of series is cut into segments of this many values, which share their parameters. What
# depends on the parameters alone is then computed once for a segment.
SEGMENT = 8


def lifted(
    function: Callable[..., Array],
    variables: Sequence[Any],
    data: Sequence[Any] = (),
    *settings: Hashable,
    length: int = 512,
    least_order: int = 0,
    only_prepare: bool = False,
) -> Any:
    """``function(*settings, *variables, *data)``, with the derivatives that the variables track.

    The last of the data may have a first axis of `SEGMENT` values. `length` is that of a block.
    With a `least_order` of 2, values and predictions use the program of a search.
    """
    if any(isinstance(x, Array) for x in variables):
        return function(*settings, *variables, *data)
    columns = [*map(value_of, variables), *data]
    order, count = max(order_of(*variables), least_order), len(variables)
    in_segments = np.ndim(columns[0]) == 1 and np.shape(columns[-1])[:-1] == (SEGMENT,)
    if in_segments:
        columns[-1:] = columns[-1]
    kernel = _blockwise(length // (4 if in_segments else 1), searched=order == 2)
    rows = (kernel.prepare if only_prepare else kernel)(
        *columns, function=(function, *settings), count=count, order=order, in_segments=in_segments
    )
    if only_prepare:
        return None
    pairs = itertools.combinations_with_replacement(range(count), 2)
    shape = (SEGMENT, rows.shape[-1]) if in_segments else np.broadcast(*columns).shape
    value, *derivatives = rows.reshape(len(rows) // (SEGMENT if in_segments else 1), *shape)
    seconds = dict(zip(pairs, derivatives[count:], strict=False))
    return chain(value, variables, derivatives[:count], lambda: seconds)


@functools.cache
def _blockwise(length: int, searched: bool) -> Any:
    return on_blocks(length, searched=searched)(_kernel)


def _kernel(
    *columns: Array, function: tuple[Any, ...], count: int, order: int, in_segments: bool
) -> tuple[Array, ...]:
    """The value; then up to this order, the partials and the upper triangle of the second ones."""
    if in_segments:
        columns = (*columns[:-SEGMENT], jnp.stack(columns[-SEGMENT:]))
    evaluate = functools.partial(function[0], *function[1:])
    gradient = functools.partial(value_and_partials, evaluate, range(count))
    if order == 0:
        outputs = [evaluate(*columns)]
    elif order == 1:
        value, partials = gradient(*columns)
        outputs = [value, *partials]
    else:
        (value, partials), (_, seconds) = value_and_partials(gradient, range(count), *columns)
        outputs = [
            value,
            *partials,
            *(seconds[i, j] for i in range(count) for j in range(i, count)),
        ]
    return tuple(itertools.chain(*outputs) if in_segments else outputs)
