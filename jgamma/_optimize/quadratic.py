"""A loss to second order at a point, and the Newton step from there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._numerics.arrays import Floats, namespace, varying_like
from jgamma._optimize.conjugate_gradients import (
    Product,
    conjugate_gradients,
    curvature_floor,
    epsilon,
    equilibrate,
    lowest_curvature,
)

# With more parameters than this the Hessian is never formed, only its products with vectors.
DENSE_LIMIT = 256
# A shift is at least quadrupled each time, so this many take it from rounding to well past 1.
_MAX_SHIFTS = 20

Loss = Callable[[Array], Array]


class Derivatives(NamedTuple):
    """A loss, its gradient and its Hessian."""

    loss: Any
    gradient: Any
    hessian: Any


class Quadratic(NamedTuple):
    """The loss near a point, in arrays of JAX or of NumPy."""

    z: Any
    loss: Any
    cov_root: Any  # see `Optimum`; empty if there are too many parameters to form the Hessian
    move: Any  # to the minimum, with any negative curvature made positive
    decrement: Any  # twice the gain expected of that move
    flat: Any  # whether the loss is too coarse to show that gain
    curvature: Any  # the least, free of the parameters' units, where flat; NaN if unknown


def expand(loss: Loss, z: Array) -> Quadratic:
    """The expansion of a JAX function at z."""
    (value, gradient), along = jax.linearize(jax.value_and_grad(loss), z)
    if z.size <= DENSE_LIMIT:
        hessian = jax.vmap(along)(varying_like(jnp.eye(z.size, dtype=z.dtype), z))[1]
        return quadratic(z, Derivatives(value, gradient, hessian), epsilon(z))
    rounding = epsilon(z) * (1 + jnp.abs(value))
    move, curvature = _matrix_free_move(z, gradient, lambda v: along(v)[1], rounding)
    decrement, empty = -jnp.vdot(gradient, move), jnp.zeros((0, 0), z.dtype)
    return Quadratic(z, value, empty, move, decrement, decrement <= rounding, curvature)


def quadratic(z: Any, derivatives: Derivatives, eps: float, axes: Any = None) -> Quadratic:
    """The expansion from derivatives of this precision, taken along the columns of `axes`.

    Leading axes are a batch of separate problems.
    """
    xp, (value, gradient, hessian) = namespace(z), derivatives
    floor = curvature_floor(eps)
    # A unit diagonal makes the eigenvalues, and so the verdict, free of the parameters' units.
    diagonal = abs(hessian.diagonal(0, -2, -1))
    unit = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1))
    scaled = unit[..., None] * hessian * unit[..., None, :]
    finite = xp.isfinite(scaled).all((-2, -1))[..., None]  # NumPy's `eigh` would raise
    curvatures, vectors = xp.linalg.eigh(xp.where(finite[..., None], scaled, 0))
    vectors, sizes = unit[..., None] * vectors, xp.maximum(abs(curvatures), floor)
    slopes = xp.where(finite, (gradient[..., None] * vectors).sum(-2), xp.nan)
    lengths = -slopes / sizes
    # On top of a saddle there is no slope to follow, so step off it.
    lengths = xp.where((curvatures < -(floor**0.5)) & (abs(lengths) < floor), 1, lengths)
    decrement, vectors = -(slopes * lengths).sum(-1), vectors if axes is None else axes @ vectors
    flat, least = decrement <= eps * (1 + abs(value)), curvatures.min(-1, initial=xp.inf)
    root, move = vectors / xp.sqrt(sizes)[..., None, :], (vectors * lengths[..., None, :]).sum(-1)
    return Quadratic(z, value, root, move, decrement, flat, least)


def differences(
    function: Callable[[Floats], Floats], z: Floats, axes: Floats, step: float
) -> Floats:
    """The slopes of a gradient along the columns of `axes`, by central differences."""
    slopes = [function(z + step * axis) - function(z - step * axis) for axis in axes.T]
    return np.reshape(slopes, axes.T.shape).T / (2 * step)


def solve_hessian(loss: Loss, z: Array, vector: Array) -> Array:
    """The inverse of the Hessian at z, applied to a vector."""
    if z.size <= DENSE_LIMIT:
        return jnp.linalg.solve(jax.hessian(loss)(z), vector)
    fixed = lax.stop_gradient(z)
    tolerance = epsilon(z)

    def solve(product: Product, vector: Array) -> Array:
        unit = equilibrate(product, fixed)
        return unit * conjugate_gradients(_scaled(product, unit), unit * vector, tolerance).x

    product = jax.linearize(jax.grad(loss), z)[1]
    return lax.custom_linear_solve(product, vector, solve, symmetric=True)


def _matrix_free_move(
    z: Array, gradient: Array, product: Product, rounding: Array
) -> tuple[Array, Array]:
    eps = epsilon(z)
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
    return curvature < -100 * curvature_floor(epsilon(curvature))


def _scaled(product: Product, unit: Array) -> Product:
    return lambda v: unit * product(unit * v)
