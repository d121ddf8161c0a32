"""Tools for element-wise kernels: forward-mode derivatives, and choosing a method by region."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from numpy.typing import ArrayLike

from jgamma._numerics.fusion import materialize, store, together
from jgamma._numerics.settings import standard_settings

# A tuple of arrays; usually a value and its derivatives, successive or in several arguments.
Jet: TypeAlias = tuple[Array, ...]
Tangent: TypeAlias = Array | SymbolicZero

# The derivative of a recurrence reads the value of every step. Past a few dozen such operands XLA
# gives up on one loop, and makes one for each step, which repeats all the steps before it.
_STEPS_PER_LOOP = 8

_T = TypeVar("_T")


def chain_rule(value: Array, *terms: tuple[Callable[[], Array | float], Tangent]) -> Array:
    """The sum of ``partial() * tangent`` over the terms, with the shape and type of `value`.

    Each partial derivative is a function, and is called only if its argument has a tangent.
    """
    products = (partial() * dx for partial, dx in terms if not isinstance(dx, SymbolicZero))
    return sum(products, jnp.zeros_like(value))


def jet(function: Callable[[Array], _T], x: Array, order: int) -> tuple[_T, ...]:
    """An element-wise function's value and first `order` derivatives at x.

    Forward mode stores nothing, and is not affected by a NaN in the unused side of a `where`.
    """
    if order == 0:
        return (function(x),)
    lower, tangents = jax.jvp(lambda x: jet(function, x, order - 1), (x,), (jnp.ones_like(x),))
    return (*lower, tangents[-1])


def partial_jvp(
    function: Callable[..., _T], args: Sequence[Array], tangents: Mapping[int, Array]
) -> tuple[_T, _T]:
    """The value and its tangent, when only the arguments at some positions have a tangent."""

    def of_varied(varied: Mapping[int, Array]) -> _T:
        return function(*(varied.get(i, arg) for i, arg in enumerate(args)))

    return jax.jvp(of_varied, ({i: args[i] for i in tangents},), (dict(tangents),))


def bits(like: Array) -> int:
    """32 or 64: the width of the array's floating type, which decides how many terms to sum."""
    return jnp.finfo(like.dtype).bits


def fold(step: Callable[[Jet, Array], Jet], init: Jet, rows: ArrayLike, unroll: bool) -> Jet:
    """The final state of a `scan` of `step` over the rows of a constant table.

    It has derivatives in forward mode only.
    """
    table, state = np.asarray(rows, init[0].dtype), init
    scanned = jax.jit(lambda state, row: (step(state, row), None))  # traced once for all the parts
    length = _STEPS_PER_LOOP if unroll else len(table)
    for first in range(0, len(table), length):
        if first:
            state = _end_loop_if_differentiated(False, state)
        state = lax.scan(scanned, state, jnp.asarray(table[first:][:length]), unroll=unroll)[0]
    return state


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _end_loop_if_differentiated(is_differentiated: bool, state: Jet) -> Jet:
    if not is_differentiated:
        return state
    shape = jnp.broadcast_shapes(*(x.shape for x in state))
    whole = iter(together(*(x for x in state if x.shape == shape)))
    return tuple(store(next(whole)) if x.shape == shape else x for x in state)


@_end_loop_if_differentiated.defjvp
def _(_: bool, primals: tuple[Jet], tangents: tuple[Jet]) -> tuple[Jet, Jet]:
    return _end_loop_if_differentiated(True, *primals), _end_loop_if_differentiated(True, *tangents)


def forward_differentiated(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Decorate an element-wise function of one argument to take all derivatives in forward mode.

    The function may then compute NaN in the unused side of a `where`. An outer `grad` sees only
    the derivative, so it stores one array and not one for each step, and has much less to compile.
    """

    @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
    @functools.partial(jax.jit, static_argnums=0)
    def derivative(order: int, x: Array) -> Array:
        value = jet(function, x, order)[-1]
        # Derivatives and scalars are stored. The value for a whole array is quicker if XLA fuses it
        # with its consumer.
        return materialize(value) if order or value.size == 1 else value

    @derivative.defjvp
    @standard_settings
    def _(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return derivative(order, *primals), derivative(order + 1, *primals) * tangents[0]

    return functools.wraps(function)(lambda x: derivative(0, x))


def value_and_partials(
    function: Callable[..., _T],
    argnums: Sequence[int],
    *args: Array,
    relative: Collection[int] = (),
) -> tuple[_T, _T]:
    """An element-wise function's value, and its partials in `argnums` stacked on a first axis.

    For an argument x at a position in `relative`, with |x| < 1, the tangent is |x| instead of 1,
    and the result is divided by |x| afterwards. That keeps the derivative of a quotient by x from
    overflowing on the way to a finite result.
    """
    sizes = {i: _step_size(args[i]) for i in argnums if i in relative}

    def along(direction: Array) -> tuple[_T, _T]:
        tangents = {i: jnp.zeros_like(args[i]) + direction[k] for k, i in enumerate(argnums)}
        return partial_jvp(function, args, tangents | {i: tangents[i] * sizes[i] for i in sizes})

    def rescaled(rows: Array) -> Array:
        return jnp.stack([rows[k] / sizes.get(i, 1) for k, i in enumerate(argnums)])

    value, rows = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(argnums), dtype=args[0].dtype))
    return value, jax.tree.map(rescaled, rows) if sizes else rows


def _step_size(x: Array) -> Array:
    size = lax.stop_gradient(jnp.abs(x))
    return jnp.where((size >= jnp.finfo(x.dtype).tiny) & (size < 1), size, 1)


def forward_partials(
    function: Callable[..., Any], relative: Collection[int] = ()
) -> Callable[..., Any]:
    """`forward_differentiated` for a function of several arrays that broadcast.

    An outer `grad` stores one array for each differentiated argument, even if the function loops.
    The function may return a pytree of arrays, whose last axes have the arguments' broadcast shape.
    For `relative`, see
    `value_and_partials`.
    """

    @functools.cache
    def with_partials(argnums: tuple[int, ...]) -> Callable[..., Any]:
        return forward_partials(
            functools.partial(value_and_partials, function, argnums, relative=relative)
        )

    @standard_settings
    def jvp_rule(primals: tuple[Array, ...], tangents: tuple[Tangent, ...]) -> tuple[Any, Any]:
        argnums = tuple(i for i, dx in enumerate(tangents) if not isinstance(dx, SymbolicZero))
        value, partials = with_partials(argnums)(*primals)
        return value, jax.tree.map(
            lambda rows: sum(rows[k] * tangents[i] for k, i in enumerate(argnums)), partials
        )

    differentiable = jax.custom_jvp(jax.jit(function))
    differentiable.defjvp(jvp_rule, symbolic_zeros=True)
    return differentiable


def by_region(
    regions: Sequence[tuple[Array, Callable[[], Jet]]], elsewhere: Callable[[], Jet], blank: Jet
) -> Jet:
    """Evaluate each (mask, method) pair where its mask holds, skipping methods with empty masks.

    `blank` has the result's structure and is all NaN. Where masks overlap, the later one wins.
    Wherever the first output is still NaN, the result comes from `elsewhere`, so that no element
    is lost if XLA rounds two copies of a mask differently.
    """

    def fill(result: Jet, mask: Array, method: Callable[[], Jet]) -> Jet:
        def merged() -> Jet:
            # In separate loops, a value and its derivatives would each repeat their shared work.
            return together(*jax.tree.map(functools.partial(jnp.where, mask), method(), result))

        return lax.cond(jnp.any(mask), merged, lambda: result)

    result = blank
    for mask, method in regions:
        result = fill(result, mask, method)
    return fill(result, jnp.isnan(result[0]), elsewhere)


def batches_by_broadcasting(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """An element-wise kernel that `vmap` calls once on the whole batch.

    Otherwise `vmap` turns each `cond` of `by_region` into a `select`, and runs every method.
    The outputs must have the broadcast shape of the arguments.
    """
    batchable = jax.custom_batching.custom_vmap(kernel)

    @batchable.def_vmap
    @standard_settings
    def _(_size: int, batched: list[bool], *args: Array) -> tuple[Any, Any]:
        pairs = list(zip(args, batched, strict=True))
        rank = max(arg.ndim - is_batched for arg, is_batched in pairs)
        # Insert axes after the batch axis, so that it lies before all that are broadcast.
        aligned = [
            jnp.expand_dims(arg, tuple(range(1, rank + 2 - arg.ndim))) if is_batched else arg
            for arg, is_batched in pairs
        ]
        result = batchable(*aligned)
        return result, jax.tree.map(lambda _: True, result)

    return batchable
