"""A scan along a long series, cut into lanes that run side by side.

Every lane first starts from the zero state, which is right only for the first. Each is then run
again from the end of the one before, until it is in the very state that it was in before. A stable
recursion forgets its start, so that takes few steps. One that does not still gets the result of a
plain scan, as each round puts one more lane right.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from jgamma._numerics.arrays import varying_like
from jgamma._numerics.promotion import standard_promotion

# (constants, state, inputs) -> (state, output). The state has the shape (size, lanes), each
# constant (size, 1), and each input and the output (lanes,). Zero inputs must keep a zero state.
Step: TypeAlias = Callable[[Any, Array, Any], tuple[Array, Array]]
_Carry: TypeAlias = tuple[Array, Array, Array, Array]

_SHORTEST = 2**13
# Steps between looks at whether the two runs have met.
_STRETCH = 64
# XLA on CPU compiles a loop into one kernel only while its body is small, and past that runs it
# several times slower. So the larger the state, the fewer lanes and the less unrolling.
_CPU_LANES = {1: 8, 2: 5, 3: 4, 4: 2}
_UNROLL = {1: 4, 2: 2, 3: 2}


def scan_in_lanes(step: Step, constants: Any, inputs: Any, reverse: bool = False) -> Array:
    """The outputs along the inputs, from the zero state. It is not for differentiating."""
    plain = functools.partial(_plain_scan, step, reverse)
    length, size = inputs[0].shape[0], len(constants[0])
    if is_symbolic_dim(length) or length < _SHORTEST:
        return plain(constants, inputs)

    @jax.custom_batching.custom_vmap
    def run(constants: Any, inputs: Any) -> Array:
        def in_lanes(count: int) -> Callable[[Any, Any], Array]:
            return plain if count == 1 else functools.partial(_scan, step, reverse, count)

        # Padding copies every array, which on a CPU costs as much as the lanes save.
        most = _CPU_LANES.get(size, 1)
        few = next((count for count in range(most, 1, -1) if length % count == 0), most)
        # On a GPU the sequential depth is what counts: it is then about the root of the length.
        cpu, wide = in_lanes(few), in_lanes(math.isqrt(length))
        return lax.platform_dependent(constants, inputs, cpu=cpu, default=wide)

    # A batch is lanes enough, and would make every step of `_scan` copy its whole output.
    @run.def_vmap
    @standard_promotion
    def _(_size: int, batched: list[Any], *args: Any) -> tuple[Array, bool]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        return jax.vmap(plain, axes)(*args), True

    return run(constants, inputs)


def _plain_scan(step: Step, reverse: bool, constants: Any, inputs: Any) -> Array:
    columns, size = [c[:, None] for c in constants], len(constants[0])
    start = varying_like(jnp.zeros_like(columns[0]), inputs[0])
    rows = [x[:, None] for x in inputs]
    unroll = 1 if is_symbolic_dim(inputs[0].shape[0]) else _UNROLL.get(size, 1)
    bound = functools.partial(step, columns)
    return lax.scan(bound, start, rows, reverse=reverse, unroll=unroll)[1][:, 0]


def _scan(step: Step, reverse: bool, count: int, constants: Any, inputs: Any) -> Array:
    length, columns = len(inputs[0]), [c[:, None] for c in constants]
    width = -(-length // count)
    lanes = [jnp.pad(x, (0, count * width - length)).reshape(count, width) for x in inputs]

    def advance(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        state, outputs = carry
        at = width - 1 - turn if reverse else turn
        now = [
            lax.dynamic_index_in_dim(x, at, 1, False, allow_negative_indices=False) for x in lanes
        ]
        state, output = step(columns, state, now)
        return state, lax.dynamic_update_index_in_dim(
            outputs, output, at, 1, allow_negative_indices=False
        )

    def handed_on(ends: Array) -> Array:
        shift = (-1, 1, 0) if reverse else (1, -1, 0)
        return lax.pad(ends, ends.dtype.type(0), [(0, 0, 0), shift])

    def stretch(carry: _Carry) -> _Carry:
        turn, old, new, outputs = carry
        stop = jnp.minimum(turn + _STRETCH, width)
        old, outputs = lax.fori_loop(turn, stop, advance, (old, outputs))
        new, outputs = lax.fori_loop(turn, stop, advance, (new, outputs))
        return stop, old, new, outputs

    def mend(carry: _Carry) -> _Carry:
        rounds, starts, ends, outputs = carry
        turn, _, new, outputs = lax.while_loop(
            lambda carry: (carry[0] < width) & _differ(carry[1], carry[2]),
            stretch,
            (jnp.int32(0), starts, handed_on(ends), outputs),
        )
        return rounds + 1, handed_on(ends), jnp.where(turn < width, ends, new), outputs

    dtype = constants[0].dtype
    blank = jnp.zeros((len(constants[0]), count), dtype), lax.empty((count, width), dtype)
    zero, outputs = varying_like(blank, inputs[0])
    ends, outputs = lax.fori_loop(0, width, advance, (zero, outputs))
    outputs = lax.while_loop(
        lambda carry: (carry[0] < count) & _differ(carry[1], handed_on(carry[2])),
        mend,
        (jnp.int32(0), zero, ends, outputs),
    )[-1]
    return outputs.ravel()[:length]


def _differ(a: Array, b: Array) -> Array:
    return jnp.any((a != b) & ~(jnp.isnan(a) & jnp.isnan(b)))
