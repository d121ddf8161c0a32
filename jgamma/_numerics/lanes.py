"""A scan along a long series, cut into consecutive segments ("lanes") that run in parallel.

Every lane first starts from the zero state, which is right only for the first lane. Each is then
run again from the final state of the lane before, until its state equals that of its earlier run. A
stable recursion forgets its start, so that takes few steps. An unstable one still gets the result
of a plain scan, since each round corrects at least one more lane.

On a CPU, lanes gain only if a small number divides the length. With a prime length a GARMA's
recursion about ties with a loop in numba, and with an MA root on the unit circle it is several
times slower.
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
from jgamma._numerics.settings import standard_settings

# (constants, state, inputs) -> (state, output). The state has the shape (size, lanes), each
# constant (size, 1), and each input and the output (lanes,). Zero inputs must keep a zero state.
Step: TypeAlias = Callable[[Any, Array, Any], tuple[Array, Array]]
_Carry: TypeAlias = tuple[Array, Array, Array, Array]

_MIN_LENGTH = 2**13
# Steps between checks of whether the earlier and the corrected run have reached the same state.
_CHECK_EVERY = 64
# XLA on CPU compiles a loop into one kernel only while its body is small, and past that runs it
# several times slower. So the larger the state, the fewer lanes and the less unrolling.
_CPU_LANES = {1: 8, 2: 5, 3: 4, 4: 2}
_UNROLL = {1: 4, 2: 2, 3: 2}


def scan_in_lanes(step: Step, constants: Any, inputs: Any, reverse: bool = False) -> Array:
    """The outputs of `step` along the inputs, from the zero state. Do not differentiate it."""
    plain = functools.partial(_plain_scan, step, reverse)
    length, size = inputs[0].shape[0], len(constants[0])
    if is_symbolic_dim(length) or length < _MIN_LENGTH:
        return plain(constants, inputs)

    @jax.custom_batching.custom_vmap
    def run(constants: Any, inputs: Any) -> Array:
        def in_lanes(count: int) -> Callable[[Any, Any], Array]:
            return plain if count == 1 else functools.partial(_scan, step, reverse, count)

        # Prefer a number of lanes that divides the length: padding copies every array, which on a
        # CPU costs as much as the lanes save.
        max_lanes = _CPU_LANES.get(size, 1)
        cpu_lanes = next(
            (count for count in range(max_lanes, 1, -1) if length % count == 0), max_lanes
        )
        # On a GPU the sequential depth is what counts: it is then about the root of the length.
        cpu, wide = in_lanes(cpu_lanes), in_lanes(math.isqrt(length))
        return lax.platform_dependent(constants, inputs, cpu=cpu, default=wide)

    # A batch is parallel already, and would make every step of `_scan` copy its whole output.
    @run.def_vmap
    @standard_settings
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

    def advance(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        state, outputs = carry
        index = width - 1 - done if reverse else done
        step_inputs = [
            lax.dynamic_index_in_dim(x, index, 1, False, allow_negative_indices=False)
            for x in lanes
        ]
        state, output = step(columns, state, step_inputs)
        return state, lax.dynamic_update_index_in_dim(
            outputs, output, index, 1, allow_negative_indices=False
        )

    def from_previous_lane(ends: Array) -> Array:
        shift = (-1, 1, 0) if reverse else (1, -1, 0)
        return lax.pad(ends, ends.dtype.type(0), [(0, 0, 0), shift])

    def advance_both(carry: _Carry) -> _Carry:
        done, old, new, outputs = carry
        stop = jnp.minimum(done + _CHECK_EVERY, width)
        old, outputs = lax.fori_loop(done, stop, advance, (old, outputs))
        new, outputs = lax.fori_loop(done, stop, advance, (new, outputs))
        return stop, old, new, outputs

    def has_not_merged(carry: _Carry) -> Array:
        done, old, new, _ = carry
        return (done < width) & _any_differ(old, new)

    def has_wrong_start(carry: _Carry) -> Array:
        rounds, starts, ends, _ = carry
        return (rounds < count) & _any_differ(starts, from_previous_lane(ends))

    def rerun(carry: _Carry) -> _Carry:
        rounds, starts, ends, outputs = carry
        done, _, new, outputs = lax.while_loop(
            has_not_merged, advance_both, (jnp.int32(0), starts, from_previous_lane(ends), outputs)
        )
        return rounds + 1, from_previous_lane(ends), jnp.where(done < width, ends, new), outputs

    dtype = constants[0].dtype
    blank = jnp.zeros((len(constants[0]), count), dtype), lax.empty((count, width), dtype)
    zero, outputs = varying_like(blank, inputs[0])
    ends, outputs = lax.fori_loop(0, width, advance, (zero, outputs))
    *_, outputs = lax.while_loop(has_wrong_start, rerun, (jnp.int32(0), zero, ends, outputs))
    return outputs.ravel()[:length]


def _any_differ(a: Array, b: Array) -> Array:
    return jnp.any((a != b) & ~(jnp.isnan(a) & jnp.isnan(b)))
