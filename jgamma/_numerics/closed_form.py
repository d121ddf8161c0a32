"""Giving a function a quicker way to its value and gradient."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jgamma._numerics.elementwise import Jet, Tangent, partial_jvp
from jgamma._numerics.promotion import standard_promotion


def with_closed_form(
    general: Callable[..., Array], closed_form: Callable[..., tuple[Array, Jet]]
) -> Callable[..., Array]:
    """An element-wise function, computed by a closed form that returns its partials too.

    Reverse mode keeps the partials that it needs, and nothing else. The closed form is never
    differentiated, so it may work on bits, and on nonsense that a `where` then discards.
    Second and higher derivatives are those of `general`, the same function in differentiable steps.
    """

    @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
    @functools.partial(jax.jit, static_argnums=0)
    @standard_promotion
    def with_slopes(moving: tuple[int, ...], *args: Array) -> tuple[Array, Jet]:
        value, slopes = closed_form(*args)
        return value, tuple(jnp.broadcast_to(slopes[i], value.shape) for i in moving)

    @standard_promotion
    def rule(moving: tuple[int, ...], args: Jet, tangents: tuple[Tangent, ...]) -> tuple[Any, Any]:
        steps = {i: dx for i, dx in enumerate(tangents) if not isinstance(dx, SymbolicZero)}
        if not moving:
            value, slopes = with_slopes(tuple(steps), *args)
            first, *others = map(jnp.multiply, slopes, steps.values())
            return (value, ()), (sum(others, first), ())

        def by_differentiating(*args: Array) -> tuple[Array, Jet]:
            slopes = (partial_jvp(general, args, {i: jnp.ones_like(args[i])})[1] for i in moving)
            return general(*args), tuple(slopes)

        return partial_jvp(by_differentiating, args, steps)

    with_slopes.defjvp(rule, symbolic_zeros=True)
    return lambda *args: with_slopes((), *args)[0]
