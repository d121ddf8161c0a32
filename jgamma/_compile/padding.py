"""Padding data to a few standard lengths, so that new data reuse a compiled program."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jgamma._compile.program import Program, compile_optimized, compile_quickly
from jgamma._numerics.arrays import Floats
from jgamma._numerics.fusion import together

_Kernel = Callable[..., tuple[Array, ...]]
# Running this many blocks unoptimized takes about a tenth of the time that optimizing would.
_FEW_BLOCKS = 32


def padded(values: NDArray[Any], fill: float | None = None, least: int = 1024) -> NDArray[Any]:
    """The values, padded to a standard length that is a multiple of `least`.

    That adds fewer than `least` rows, or less than an eighth of a long array. The new rows hold
    `fill`, or else repeat the last row.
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

    The decorated function takes NumPy arrays that broadcast, and returns the kernel's outputs
    stacked. Set `searched` for a kernel that a search runs repeatedly: it is then always optimized.
    """
    return functools.partial(Blockwise, length=length, searched=searched)


class Blockwise:
    """A kernel with a quickly compiled program for a few blocks, and an optimized one for many."""

    def __init__(self, kernel: _Kernel, length: int, searched: bool) -> None:
        @functools.wraps(kernel)
        def in_one_loop(*blocks: Array, **settings: Hashable) -> tuple[Array, ...]:
            return together(*kernel(*blocks, **settings))  # which is less to compile

        self._for_many = compile_optimized(in_one_loop)
        self._for_few = self._for_many if searched else compile_quickly(in_one_loop)
        self._length = length

    def prepare(self, *columns: ArrayLike, **settings: Hashable) -> None:
        """Start compiling the program for such a call, in another thread."""
        blocks = np.ones((len(columns), self._length))
        self._program(np.broadcast(*columns).size).prepare(*blocks, **settings)

    def __call__(
        self, *columns: ArrayLike, shared: Sequence[Any] = (), **settings: Hashable
    ) -> Floats:
        """The kernel's outputs along a first axis, each with the shape of the broadcast columns.

        Arrays that are `shared` follow the columns as arguments, and go whole to every block.
        """
        shape = np.broadcast(*columns).shape or (1,)
        count = math.prod(shape)
        table = np.ones((len(columns), max(count + -count % self._length, self._length)))
        for row, column in zip(table, columns, strict=True):
            row[:count].reshape(shape)[...] = column
        # Pad with the last row: other values could make the whole block evaluate another branch.
        table[:, count:] = table[:, count - 1, None]
        blocks = table.reshape(len(columns), -1, self._length).swapaxes(0, 1)
        results = self._program(count).start_each(
            [(*block, *shared) for block in blocks], **settings
        )
        outputs = np.empty((len(results[0]), len(blocks), self._length))
        for i, result in enumerate(results):
            for output, part in zip(outputs, result, strict=True):
                output[i] = np.asarray(part)
        return outputs.reshape(len(outputs), -1)[:, :count].reshape(len(outputs), *shape)

    def _program(self, count: int) -> Program:
        return self._for_few if count <= _FEW_BLOCKS * self._length else self._for_many
