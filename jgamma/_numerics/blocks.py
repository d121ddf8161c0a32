"""Evaluating a function on a large batch one block at a time, or from a lookup table.

XLA's CPU back end takes fresh memory pages for a call's temporary arrays. Past some tens of
megabytes that costs more than the arithmetic does, whereas blocks reuse the same few pages.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from jgamma._numerics.arrays import varying_like
from jgamma._numerics.sharding import may_be_auto_sharded

_BLOCK_ELEMENTS = 2**15
_TABLE_SIZE = 2**11

_T = TypeVar("_T")


def in_blocks(function: Callable[..., Array], args: Any, max_size: int) -> Array:
    """`function(*args)`, in blocks of at most `max_size` along the last axis of every array."""
    batch = jax.tree.leaves(args)[0].shape[-1]
    if not is_worth_splitting(args, batch, max_size):
        return function(*args)
    count = math.ceil(batch / max_size)
    size = math.ceil(batch / count)

    def split(x: Array) -> Array:
        filler = jnp.broadcast_to(x[..., -1:], (*x.shape[:-1], count * size - batch))
        blocks = jnp.concatenate([x, filler], axis=-1).reshape(*x.shape[:-1], count, size)
        return jnp.moveaxis(blocks, -2, 0)

    results = lax.map(lambda block: function(*block), jax.tree.map(split, args))
    return jnp.moveaxis(results, 0, -2).reshape(*results.shape[1:-1], -1)[..., :batch]


def only_where(function: Callable[..., Array], args: Any, wanted: Array, size: int) -> Array:
    """`function(*args)` for only those members of the batch where `wanted` holds, `size` at a time.

    The batch is the last axis. The number wanted need not be known when compiling. The other
    members get arbitrary values. There is no derivative in reverse mode.
    """
    count = math.ceil(len(wanted) / size)
    rank = jnp.cumsum(wanted, dtype=jnp.int32) - 1
    (members,) = jnp.nonzero(wanted, size=count * size, fill_value=jnp.argmax(wanted))
    members = members.reshape(count, size)

    def on_block(block: Array | int) -> Array:
        return function(*jax.tree.map(lambda x: jnp.take(x, members[block], -1, mode="clip"), args))

    # Tracing may take seconds, and a jitted function is traced once for both of its uses.
    on_block = jax.jit(on_block)
    result = on_block.eval_shape(jnp.int32(0))
    blank = varying_like(jnp.zeros((count, *result.shape), result.dtype), rank)
    needed = rank[-1] // size + 1
    blocks = lax.fori_loop(jnp.int32(0), needed, lambda i, x: x.at[i].set(on_block(i)), blank)
    packed = jnp.moveaxis(blocks, 0, -2).reshape(*result.shape[:-1], -1)
    return jnp.take(packed, rank, -1, mode="clip")


def elementwise_in_blocks(function: Callable[..., Array], *args: Array) -> Array:
    """`function(*args)` in blocks, for an element-wise function. Scalar arguments stay scalars."""
    shape = jnp.broadcast_shapes(*(arg.shape for arg in args))
    # Splitting would expand an argument that broadcasts, and so repeat the work done on it alone.
    broadcasts = any(arg.ndim and arg.shape != shape for arg in args)
    if broadcasts or not is_worth_splitting(args, math.prod(shape), _BLOCK_ELEMENTS):
        return function(*args)

    def on_block(*arrays: Array) -> Array:
        remaining = iter(arrays)
        return function(*(next(remaining) if arg.ndim else arg for arg in args))

    return in_blocks(on_block, [arg.ravel() for arg in args if arg.ndim], _BLOCK_ELEMENTS).reshape(
        shape
    )


def tabulated(function: Callable[[Array], _T], counts: Array, *, shared: bool) -> _T:
    """An element-wise `function(counts)`, from a lookup table if the counts span few values.

    A table is valid only if all elements have the same parameters, which the caller states by
    `shared`.
    """
    if not (shared and is_worth_splitting(counts, counts.size, 4 * _TABLE_SIZE)):
        return function(counts)
    first, last = counts.min(), counts.max()
    # The table stops at the largest count, since later values could make the kernel run one more
    # method. It is built outside the `cond`, or XLA would repeat its last steps for every element
    # that is looked up.
    fits = last - first < _TABLE_SIZE
    steps = jnp.minimum(
        jnp.arange(_TABLE_SIZE, dtype=counts.dtype), jnp.where(fits, last - first, 0)
    )
    table = function(first + steps)

    def look_up() -> _T:
        rows = (counts - first).astype(jnp.int32)
        return jax.tree.map(lambda x: x.ravel().at[rows].get(mode="clip"), table)

    def evaluate() -> _T:
        return jax.tree.map(lambda x: x.reshape(counts.shape), function(counts))

    return lax.cond(fits, look_up, evaluate)


def is_worth_splitting(args: Any, batch: int, max_size: int) -> bool:
    """Whether the batch has more than `max_size` members, and is known to lie on one device."""
    # To cut a sharded batch into blocks, the compiler would gather it.
    return not is_symbolic_dim(batch) and batch > max_size and not may_be_auto_sharded(args)
