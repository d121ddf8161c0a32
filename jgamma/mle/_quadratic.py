"""A loss to second order at a point, and the Newton step from there."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import varying_like
from jgamma.mle._conjugate_gradients import (
    Product,
    conjugate_gradients,
    curvature_floor,
    equilibrate,
    lowest_curvature,
)

# With more parameters than this the Hessian is never formed, only its products with vectors.
DENSE_LIMIT = 256
# A shift is at least quadrupled each time, so this many take it from rounding to well past 1.
_MAX_SHIFTS = 20

Loss = Callable[[Array], Array]


class Quadratic(NamedTuple):
    """The loss near a point. `hessian` is empty when there are too many parameters to form it."""

    z: Array
    loss: Array
    hessian: Array
    move: Array  # to the minimum, with any negative curvature made positive
    decrement: Array  # twice the gain expected of that move
    flat: Array  # whether the loss is too coarse to show that gain
    curvature: Array  # the least, free of the parameters' units, where flat; NaN if unknown


def expand(loss: Loss, z: Array, dense: bool) -> Quadratic:
    """The expansion of the loss at z. Only if `dense` is the Hessian formed."""
    (value, gradient), along = jax.linearize(jax.value_and_grad(loss), z)
    rounding = float(jnp.finfo(z.dtype).eps) * (1 + jnp.abs(value))
    if dense:
        hessian = jax.vmap(along)(varying_like(jnp.eye(z.size, dtype=z.dtype), z))[1]
        move, curvature = _dense_move(gradient, hessian)
    else:
        hessian = jnp.zeros((0, 0), z.dtype)
        move, curvature = _matrix_free_move(z, gradient, lambda v: along(v)[1], rounding)
    decrement = -jnp.vdot(gradient, move)
    return Quadratic(z, value, hessian, move, decrement, decrement <= rounding, curvature)


def solve_hessian(loss: Loss, z: Array, vector: Array) -> Array:
    """The inverse of the Hessian at z, applied to a vector."""
    if z.size <= DENSE_LIMIT:
        return jnp.linalg.solve(jax.hessian(loss)(z), vector)
    fixed = lax.stop_gradient(z)
    tolerance = float(jnp.finfo(z.dtype).eps)

    def solve(product: Product, vector: Array) -> Array:
        unit = equilibrate(product, fixed)
        return unit * conjugate_gradients(_scaled(product, unit), unit * vector, tolerance).x

    product = jax.linearize(jax.grad(loss), z)[1]
    return lax.custom_linear_solve(product, vector, solve, symmetric=True)


def _dense_move(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    floor = curvature_floor(gradient.dtype)
    # A unit diagonal makes the eigenvalues, and so the verdict, free of the parameters' units.
    diagonal = jnp.abs(jnp.diag(hessian))
    unit = 1 / jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1))
    curvatures, axes = jnp.linalg.eigh(unit[:, None] * hessian * unit[None, :])
    slopes = (unit * gradient) @ axes
    lengths = -slopes / jnp.maximum(jnp.abs(curvatures), floor)
    # On top of a saddle there is no slope to follow, so step off it.
    lengths = jnp.where((curvatures < -(floor**0.5)) & (jnp.abs(lengths) < floor), 1, lengths)
    return unit * (axes @ lengths), jnp.min(curvatures, initial=jnp.inf)


def _matrix_free_move(
    z: Array, gradient: Array, product: Product, rounding: Array
) -> tuple[Array, Array]:
    eps = float(jnp.finfo(z.dtype).eps)
    unit = equilibrate(product, z)
    scaled, slopes = _scaled(product, unit), unit * gradient
    # Far from the minimum a rough solution serves as well (Nocedal and Wright, section 7.1).
    tolerance = jnp.clip(jnp.sqrt(eps * (slopes @ slopes) / rounding), eps**0.6, 0.01)
    move = _shifted_solve(scaled, -slopes, 2 * (1 + jnp.abs(z)) / unit, tolerance)

    # The gradient need have no part along a ridge or down a saddle, so its solve cannot tell.
    curvature, direction = lowest_curvature(scaled, z, wanted=-(slopes @ move) <= rounding)
    downhill = jnp.where(slopes @ direction > 0, -direction, direction)
    move = jnp.where(_is_negative(curvature), downhill / jnp.linalg.norm(downhill), move)
    return unit * move, curvature


def _shifted_solve(product: Product, vector: Array, reach: Array, tolerance: Array) -> Array:
    """The solution for a matrix whose diagonal is raised until no negative curvature is met."""

    def attempt(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        _, shift, _, count = state
        # Among thousands of coordinates one is always near an inflection, and its long move would
        # shorten all the others'. The second term holds each to about its own reach.
        added = jnp.where(shift > 0, shift + jnp.abs(vector) / reach, 0)
        unit = lax.rsqrt(1 + added)
        shifted = _scaled(lambda v: product(v) + added * v, unit)
        end = conjugate_gradients(shifted, unit * vector, tolerance)
        return unit * end.x, 4 * shift - 2 * end.curvature, _is_negative(end.curvature), count + 1

    start = (vector, jnp.zeros((), vector.dtype), jnp.array(True), jnp.int32(0))
    return lax.while_loop(
        lambda state: state[2] & (state[3] < _MAX_SHIFTS), attempt, varying_like(start, vector)
    )[0]


def _is_negative(curvature: Array) -> Array:
    """Whether a curvature is too far below zero to be the rounding of a flat direction's."""
    return curvature < -100 * curvature_floor(curvature.dtype)


def _scaled(product: Product, unit: Array) -> Product:
    return lambda v: unit * product(unit * v)
