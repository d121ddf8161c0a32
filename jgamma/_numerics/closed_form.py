"""Giving a function a quicker way to its value and gradient."""

import functools
import operator
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jgamma._numerics.elementwise import (
    Jet,
    Tangent,
    forward_partials,
    materialize,
    partial_jvp,
    value_and_partials,
)
from jgamma._numerics.promotion import standard_promotion

_T = TypeVar("_T")


def with_closed_form(
    general: Callable[..., _T] | None, closed_form: Callable[..., tuple[_T, Any]]
) -> Callable[..., _T]:
    """An element-wise function, whose value and first derivatives come from a closed form.

    `closed_form(wanted, *args)` returns the value and a partial for each argument, of which only
    those at the wanted positions are read. Reverse mode keeps them, and nothing else. The closed
    form is never differentiated, so it may work on bits, and on nonsense that a `where` discards.
    Higher derivatives are those of `general`, the same function in differentiable steps. Without
    one they are those of the closed form after all, in forward mode, which nonsense does not reach.
    A first derivative that overflows is the largest float.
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
    @standard_promotion
    def with_partials(wanted: tuple[int, ...], *args: Array) -> tuple[_T, list[_T]]:
        # Otherwise XLA would turn a division by a caller's exp(x) into a second exponential.
        return selected(wanted, *map(lax.optimization_barrier, args))

    @standard_promotion
    def rule(wanted: tuple[int, ...], args: Jet, tangents: tuple[Tangent, ...]) -> tuple[Any, Any]:
        steps = {i: dx for i, dx in enumerate(tangents) if not isinstance(dx, SymbolicZero)}

        def tangent(*partials: Array) -> Array:
            return functools.reduce(jnp.add, map(jnp.multiply, partials, steps.values()))

        if wanted:
            return partial_jvp(differentiable(wanted), args, steps)
        value, partials = with_partials(tuple(steps), *args)
        return (value, []), (jax.tree.map(tangent, *partials), [])

    with_partials.defjvp(rule, symbolic_zeros=True)
    return lambda *args: with_partials((), *args)[0]


def with_finite_partials(
    function: Callable[..., _T], relative: Collection[int], exponentiate: bool = False
) -> Callable[..., _T]:
    """An element-wise function, or its exponential, whose partials `saturate`.

    They come from `value_and_partials`. They are 0 where the value is infinite, and where a term on
    the way to them has left the range of floats.
    """

    def partial(k: int, value: Array, rows: Array) -> Array:
        slope = value * saturate(rows[k]) if exponentiate else rows[k]
        return jnp.where(jnp.isinf(value) | jnp.isnan(slope), 0, slope)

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
