"""Running element-wise kernels: by region, and with derivatives in forward mode."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from numpy.typing import ArrayLike

from jgamma._numerics.promotion import standard_promotion

# A value and its successive derivatives in one argument.
Jet: TypeAlias = tuple[Array, ...]
Tangent: TypeAlias = Array | SymbolicZero

_T = TypeVar("_T")


def chain_rule(value: Array, *terms: tuple[Callable[[], Array | float], Tangent]) -> Array:
    """The tangent of `value` from (partial derivative, tangent) pairs, skipping fixed arguments."""
    moving = (slope() * dx for slope, dx in terms if not isinstance(dx, SymbolicZero))
    return sum(moving, jnp.zeros_like(value))


def jet(function: Callable[[Array], _T], x: Array, order: int) -> tuple[_T, ...]:
    """An element-wise function's value and first `order` derivatives at x.

    Forward mode stores nothing, and is not poisoned by a NaN in the unused side of a `where`.
    """
    if order == 0:
        return (function(x),)
    lower, slopes = jax.jvp(lambda x: jet(function, x, order - 1), (x,), (jnp.ones_like(x),))
    return (*lower, slopes[-1])


def partial_jvp(
    function: Callable[..., _T], args: Sequence[Array], tangents: Mapping[int, Array]
) -> tuple[_T, _T]:
    """The value and its tangent, when only the arguments at some positions have a tangent."""

    def at(moved: Mapping[int, Array]) -> _T:
        return function(*(moved.get(i, arg) for i, arg in enumerate(args)))

    return jax.jvp(at, ({i: args[i] for i in tangents},), (dict(tangents),))


def bits(like: Array) -> int:
    """The width of the array's floating type, which settles how many terms a method needs."""
    return jnp.finfo(like.dtype).bits


def fold(step: Callable[[Jet, Array], Jet], init: Jet, rows: ArrayLike, unroll: bool) -> Jet:
    """The state after a step for each row of a constant table. The step is traced only once."""
    table = jnp.asarray(np.asarray(rows, init[0].dtype))
    return lax.scan(lambda carry, row: (step(carry, row), None), init, table, unroll=unroll)[0]


def materialize(x: Array) -> Array:
    """x, in a form that XLA will not recompute in each of its consumers.

    XLA copies cheap operations into every loop that reads their result, however many they are,
    and on CPU ignores `optimization_barrier` in doing so. It does store a quotient.
    """
    return x / jnp.where(jnp.isnan(x), x, 1)


def forward_differentiated(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """An element-wise function of one argument, with derivatives of any order by `jet`.

    The function may then compute nonsense in the unused side of a `where`, and reverse mode keeps
    one array for it instead of one for each step, which makes for much less to compile.
    """

    @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
    @functools.partial(jax.jit, static_argnums=0)
    def derivative(order: int, x: Array) -> Array:
        value = jet(function, x, order)[-1]
        # Only a plain value for a whole array is better off fused with what reads it.
        return materialize(value) if order or value.size == 1 else value

    @derivative.defjvp
    @standard_promotion
    def _(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return derivative(order, *primals), derivative(order + 1, *primals) * tangents[0]

    return functools.wraps(function)(lambda x: derivative(0, x))


def value_and_partials(
    function: Callable[..., _T], moving: Sequence[int], *args: Array, relative: Collection[int] = ()
) -> tuple[_T, _T]:
    """An element-wise function's value, and its partials in some arguments along a first axis.

    An argument at a `relative` position steps by its own size if that is below 1, so that the
    derivative of a quotient by it does not overflow on the way to a finite result.
    """
    units = {i: _unit(args[i]) for i in moving if i in relative}

    def along(direction: Array) -> tuple[_T, _T]:
        steps = {i: jnp.zeros_like(args[i]) + direction[k] for k, i in enumerate(moving)}
        return partial_jvp(function, args, steps | {i: steps[i] * units[i] for i in units})

    def per_unit(rows: Array) -> Array:
        return jnp.stack([rows[k] / units.get(i, 1) for k, i in enumerate(moving)])

    value, rows = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moving), dtype=args[0].dtype))
    return value, jax.tree.map(per_unit, rows) if units else rows


def _unit(x: Array) -> Array:
    size = lax.stop_gradient(jnp.abs(x))
    return jnp.where((size >= jnp.finfo(x.dtype).tiny) & (size < 1), size, 1)


def forward_partials(
    function: Callable[..., Any], relative: Collection[int] = ()
) -> Callable[..., Any]:
    """`forward_differentiated` for a function of several arrays that broadcast.

    Reverse mode keeps one array for each argument that moves, even if the function is a loop.
    The function may return a pytree of arrays, with their common shape last. For `relative`, see
    `value_and_partials`.
    """

    @functools.cache
    def with_slopes(moving: tuple[int, ...]) -> Callable[..., Any]:
        return forward_partials(
            functools.partial(value_and_partials, function, moving, relative=relative)
        )

    @standard_promotion
    def rule(primals: tuple[Array, ...], tangents: tuple[Tangent, ...]) -> tuple[Any, Any]:
        moving = tuple(i for i, dx in enumerate(tangents) if not isinstance(dx, SymbolicZero))
        value, slopes = with_slopes(moving)(*primals)
        return value, jax.tree.map(
            lambda rows: sum(rows[k] * tangents[i] for k, i in enumerate(moving)), slopes
        )

    differentiable = jax.custom_jvp(jax.jit(function))
    differentiable.defjvp(rule, symbolic_zeros=True)
    return differentiable


def by_region(
    regions: Sequence[tuple[Array, Callable[[], Jet]]], elsewhere: Callable[[], Jet], blank: Jet
) -> Jet:
    """The values of each method where its mask holds, skipping those that no element needs.

    `blank` has the result's structure and is all NaN. What is still NaN after the regions goes to
    `elsewhere`, so that no element is lost if XLA rounds two copies of a mask differently.
    """

    def fill(result: Jet, mask: Array, method: Callable[[], Jet]) -> Jet:
        def merged() -> Jet:
            return jax.tree.map(functools.partial(jnp.where, mask), _pack(method()), result)

        return lax.cond(jnp.any(mask), merged, lambda: result)

    result = _pack(blank)
    for mask, method in regions:
        result = fill(result, mask, method)
    return _unpack(fill(result, jnp.isnan(result[0].real), elsewhere))


def _pack(values: Jet) -> Jet:
    # XLA's CPU loops have one output each, so a value and its slope would be computed twice over.
    # As the parts of one complex number they share a loop, and take half the time.
    return (*values[:-2], lax.complex(*values[-2:])) if len(values) > 1 else values


def _unpack(values: Jet) -> Jet:
    *rest, last = values
    return (*rest, last.real, last.imag) if jnp.iscomplexobj(last) else values


def batches_by_broadcasting(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """An element-wise kernel that `vmap` calls once on the whole batch.

    Otherwise `vmap` turns each `cond` of `by_region` into a `select`, and runs every method.
    The outputs must have the broadcast shape of the arguments.
    """
    batchable = jax.custom_batching.custom_vmap(kernel)

    @batchable.def_vmap
    @standard_promotion
    def _(_size: int, batched: list[bool], *args: Array) -> tuple[Any, Any]:
        pairs = list(zip(args, batched, strict=True))
        rank = max(arg.ndim - is_batched for arg, is_batched in pairs)
        aligned = [
            jnp.expand_dims(arg, tuple(range(1, rank + 2 - arg.ndim))) if is_batched else arg
            for arg, is_batched in pairs
        ]
        result = batchable(*aligned)
        return result, jax.tree.map(lambda _: True, result)

    return batchable
