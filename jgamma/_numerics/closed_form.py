"""Giving a function a quicker way to its value and gradient."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jgamma._numerics.elementwise import (
    Jet,
    Tangent,
    forward_partials,
    partial_jvp,
    value_and_partials,
)
from jgamma._numerics.promotion import standard_promotion

_T = TypeVar("_T")


def with_closed_form(
    general: Callable[..., _T] | None, closed_form: Callable[..., tuple[_T, Sequence[_T]]]
) -> Callable[..., _T]:
    """An element-wise function, whose value and first derivatives come from a closed form.

    `closed_form(wanted, *args)` returns the value and a partial for each argument, of which only
    those at the wanted positions are read. Reverse mode keeps them, and nothing else. The closed
    form is never differentiated, so it may work on bits, and on nonsense that a `where` discards.
    Higher derivatives are those of `general`, the same function in differentiable steps. Without
    one they are those of the closed form after all, in forward mode, which nonsense does not reach.
    """

    def selected(wanted: tuple[int, ...], *args: Array) -> tuple[_T, list[_T]]:
        value, partials = closed_form(wanted, *args)
        return value, [partials[i] for i in wanted]

    @functools.cache
    def differentiable(wanted: tuple[int, ...]) -> Callable[..., tuple[_T, list[_T]]]:
        if general is None:
            return forward_partials(functools.partial(selected, wanted))

        def by_differentiating(*args: Array) -> tuple[_T, list[_T]]:
            value, rows = value_and_partials(general, wanted, *args)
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
