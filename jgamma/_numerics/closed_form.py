"""Custom derivatives from hand-written partials, kept finite where they would overflow."""

import functools
import operator
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jgamma._numerics.arrays import known_at_most
from jgamma._numerics.elementwise import (
    Jet,
    Tangent,
    forward_partials,
    partial_jvp,
    value_and_partials,
)
from jgamma._numerics.fusion import BARRIER_ENDS_A_LOOP, materialize, opaque, together
from jgamma._numerics.settings import standard_settings

# For up to this many elements, several short loops are quicker than one long one.
_IN_CACHE = 2**15

_T = TypeVar("_T")


def with_closed_form(
    general: Callable[..., _T] | None, closed_form: Callable[..., tuple[_T, Any]]
) -> Callable[..., _T]:
    """An element-wise function whose value and first derivatives come from a closed form.

    `closed_form(wanted, *args)` returns the value and a partial derivative for each argument. Only
    the partials at the positions in `wanted` are read, and they are all that reverse mode stores. A
    partial that overflows becomes the largest float.

    Higher derivatives come from differentiating `general`, the same function written in
    differentiable steps. The closed form is then never differentiated, so it may work on a float's
    bits. If `general` is None, they come from differentiating the closed form in forward mode.
    Either way it may compute NaN in the unused side of a `where`.
    """

    def selected(wanted: tuple[int, ...], *args: Array) -> tuple[_T, list[_T]]:
        value, partials = closed_form(wanted, *args)
        return value, jax.tree.map(saturate, [partials[i] for i in wanted])

    @functools.cache
    def differentiable(wanted: tuple[int, ...]) -> Callable[..., tuple[_T, list[_T]]]:
        if general is None:
            return forward_partials(functools.partial(selected, wanted))

        def by_differentiating(*args: Array) -> tuple[_T, list[_T]]:
            value, rows = value_and_partials(general, wanted, *args)
            rows = jax.tree.map(saturate, rows)
            return value, [jax.tree.map(operator.itemgetter(k), rows) for k in range(len(wanted))]

        return by_differentiating

    @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
    @functools.partial(jax.jit, static_argnums=0)
    @standard_settings
    def with_partials(wanted: tuple[int, ...], *args: Array) -> tuple[_T, list[_T]]:
        # Otherwise XLA would turn a division by a caller's exp(x) into a second exponential.
        results = selected(wanted, *map(opaque, args))
        # Of two tails, the caller often reads only one.
        if not isinstance(results[0], Array) or known_at_most(results[0].size, _IN_CACHE):
            return results
        if not BARRIER_ENDS_A_LOOP:  # such an XLA would keep the shared arrays beside all results
            return results
        leaves, structure = jax.tree.flatten(results)
        return jax.tree.unflatten(structure, together(*leaves))

    @standard_settings
    def jvp_rule(
        wanted: tuple[int, ...], args: Jet, tangents: tuple[Tangent, ...]
    ) -> tuple[Any, Any]:
        nonzero_tangents = {
            i: dx for i, dx in enumerate(tangents) if not isinstance(dx, SymbolicZero)
        }

        def tangent(*partials: Array) -> Array:
            return functools.reduce(jnp.add, map(jnp.multiply, partials, nonzero_tangents.values()))

        if wanted:  # the partials themselves are being differentiated
            return partial_jvp(differentiable(wanted), args, nonzero_tangents)
        value, partials = with_partials(tuple(nonzero_tangents), *args)
        return (value, []), (jax.tree.map(tangent, *partials), [])

    with_partials.defjvp(jvp_rule, symbolic_zeros=True)
    return lambda *args: with_partials((), *args)[0]


def with_finite_partials(
    function: Callable[..., _T], relative: Collection[int], exponentiate: bool = False
) -> Callable[..., _T]:
    """An element-wise function, or its exponential, with partials that are always finite.

    The partials come from `value_and_partials`, which explains `relative`, and pass through
    `saturate`. They are 0 where the value is infinite, and where an overflow on the way has made
    them NaN.
    """

    def partial(k: int, value: Array, rows: Array) -> Array:
        derivative = value * saturate(rows[k]) if exponentiate else rows[k]
        return jnp.where(jnp.isinf(value) | jnp.isnan(derivative), 0, derivative)

    def closed_form(wanted: tuple[int, ...], *args: Array) -> tuple[Any, dict[int, Any]]:
        value, rows = (
            value_and_partials(function, wanted, *args, relative=relative)
            if wanted
            else (function(*args), None)
        )
        value = jax.tree.map(jnp.exp, value) if exponentiate else value
        if wanted:  # each partial reads the value
            value = jax.tree.map(materialize, value)
        return value, {
            i: jax.tree.map(functools.partial(partial, k), value, rows)
            for k, i in enumerate(wanted)
        }

    return with_closed_form(None, closed_form)


def saturate(partial: Array) -> Array:
    """A partial derivative, with the largest float in place of an infinity.

    Reverse mode multiplies the partials of the unused side of a `where` by 0, and 0 * inf is NaN.
    """
    largest = jnp.finfo(partial.dtype).max
    return jnp.where(partial < -largest, -largest, jnp.where(partial > largest, largest, partial))
