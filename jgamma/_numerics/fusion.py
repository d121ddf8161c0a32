"""Identity functions that steer how XLA divides element-wise work into loops on a CPU.

XLA makes one loop for each result, and copies into it all the cheap operations that lead there,
however many they are. A long loop is slow out of proportion: its steps wait on each other, so the
processor cannot overlap its iterations. But each stored array is a pass over memory.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

# Before this version, XLA removed a barrier before it formed its loops.
BARRIER_ENDS_A_LOOP = jax.__version_info__ >= (0, 11, 1)


def opaque(x: Array) -> Array:
    """`x`, hidden from XLA's algebraic rewrites and its folding of constants, but not stored."""
    return x * lax.optimization_barrier(jnp.ones((), x.dtype))


def materialize(x: Array) -> Array:
    """`x`, stored in memory if more than one loop reads it.

    XLA does not copy a division, so this divides by a 1 that the `where` hides from it.
    """
    return x / jnp.where(jnp.isnan(x), x, 1)


def store(x: Array) -> Array:
    """`x`, as the result of a loop of its own. A GPU does better without."""
    if not BARRIER_ENDS_A_LOOP:
        return materialize(x)
    return lax.platform_dependent(x, cpu=lax.optimization_barrier, default=lambda x: x)


def together(*arrays: Array) -> tuple[Array, ...]:
    """The arrays, computed in one loop if they have the same shape and floating type."""
    if len(arrays) < 2 or len({(x.shape, x.dtype) for x in arrays}) > 1:
        return arrays
    return lax.platform_dependent(*arrays, cpu=_in_one_loop, default=lambda *arrays: arrays)


def _in_one_loop(*arrays: Array) -> tuple[Array, ...]:
    # The only loop that XLA gives several results is a reduction of several arrays. This one adds
    # -0 to each element, which changes nothing, and which LLVM removes.
    zero = arrays[0].dtype.type(-0.0)
    pairs = tuple(lax.pad(x[None], zero, [(0, 1, 0)] + [(0, 0, 0)] * x.ndim) for x in arrays)
    zeros = (zero,) * len(arrays)
    return tuple(lax.reduce(pairs, zeros, lambda a, b: tuple(map(lax.add, a, b)), (0,)))
