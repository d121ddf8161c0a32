"""Bringing data to a few standard lengths, so that an analysis of new data compiles nothing."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jgamma._numerics.arrays import Floats


def padded(values: Floats, fill: float | None = None, least: int = 1024) -> Floats:
    """The values, lengthened by under `least` rows or under an eighth.

    The new rows hold `fill`, or else repeat the last one.
    """
    count = len(values)
    block = max(least, 2 ** (count.bit_length() - 4))
    extra = [(0, -count % block)] + [(0, 0)] * (values.ndim - 1)
    if fill is None and count:
        return np.pad(values, extra, mode="edge")
    return np.pad(values, extra, constant_values=fill or 0)


# For a program that runs just once, where extra rows cost far less than compiling again.
padded_coarsely = functools.partial(padded, least=2**14)


def on_blocks(length: int) -> Callable[[Callable[..., tuple[Array, ...]]], Callable[..., Floats]]:
    """A decorator that runs an element-wise kernel on blocks of one length, in float64.

    The result takes NumPy columns of any length, and returns the kernel's outputs as rows.
    """

    def decorate(kernel: Callable[..., tuple[Array, ...]]) -> Callable[..., Floats]:
        compiled = jax.jit(lambda block: jax.numpy.stack(kernel(*block)))

        @functools.wraps(kernel)
        def run(*columns: Floats) -> Floats:
            count = np.broadcast(*columns).size
            table = np.ones((len(columns), max(count + -count % length, length)))
            for row, column in zip(table, columns, strict=True):
                row[:count] = column
            # A row of other values could send the whole block through another method.
            table[:, count:] = table[:, count - 1, None]
            with jax.enable_x64(True):
                starts = range(0, table.shape[1], length)
                blocks = [compiled(table[:, start : start + length]) for start in starts]
            return np.hstack([np.asarray(block) for block in blocks])[:, :count]

        return run

    return decorate
