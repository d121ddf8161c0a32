"""Bringing data to a few standard lengths, so that an analysis of new data compiles nothing."""

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jgamma._compile.program import Program, compile_optimized, compile_quickly
from jgamma._numerics.arrays import Floats

_Kernel = Callable[..., tuple[Array, ...]]
# Unoptimized, this many blocks take about a tenth of the time that optimizing would.
_FEW_BLOCKS = 32


def padded(values: NDArray[Any], fill: float | None = None, least: int = 1024) -> NDArray[Any]:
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
padded_coarsely = functools.partial(padded, least=2**12)


def on_blocks(length: int, *, searched: bool = False) -> Callable[[_Kernel], "Blockwise"]:
    """A decorator that runs an element-wise kernel on blocks of one length, in float64.

    The result takes NumPy columns of any length, and returns the kernel's outputs as rows.
    A kernel that a search runs again and again is `searched`, and is optimized for any data.
    """
    return functools.partial(Blockwise, length=length, searched=searched)


class Blockwise:
    """A kernel with one program for a few blocks, and one for any number."""

    def __init__(self, kernel: _Kernel, length: int, searched: bool) -> None:
        self._for_many = compile_optimized(kernel)
        self._for_few = self._for_many if searched else compile_quickly(kernel)
        self._length, self._inputs = length, len(inspect.signature(kernel).parameters)

    def prepare(self, count: int = 0) -> None:
        """Begin to compile for so many rows, in another thread."""
        self._program(count).prepare(*np.ones((self._inputs, self._length)))

    def __call__(self, *columns: ArrayLike, **settings: Hashable) -> Floats:
        """The kernel's outputs, as rows."""
        count = np.broadcast(*columns).size
        table = np.ones((len(columns), max(count + -count % self._length, self._length)))
        for row, column in zip(table, columns, strict=True):
            row[:count] = column
        # A row of other values could send the whole block through another method.
        table[:, count:] = table[:, count - 1, None]
        blocks = table.reshape(len(columns), -1, self._length).swapaxes(0, 1)
        # All are under way before any is waited for.
        results = [self._program(count).start(*block, **settings) for block in blocks]
        return np.hstack([list(map(np.asarray, outputs)) for outputs in results])[:, :count]

    def _program(self, count: int) -> Program:
        return self._for_few if count <= _FEW_BLOCKS * self._length else self._for_many
