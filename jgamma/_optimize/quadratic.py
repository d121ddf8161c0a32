"""The second-order expansion of a loss at a point, and the Newton step from there."""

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
from jgamma._optimize.wide import MANY, inverse_root, sparse_if_quicker

# With more parameters than this the Hessian is never formed, only its products with vectors.
DENSE_LIMIT = 256
# Each attempt at least quadruples the diagonal shift, so this many take it from rounding to past 1.
_MAX_SHIFTS = 20

Loss = Callable[[Array], Array]


class Derivatives(NamedTuple):
    """A loss, its gradient and its Hessian."""

    loss: Any
    gradient: Any
    hessian: Any


class Quadratic(NamedTuple):
    """The second-order expansion of a loss at theta, in arrays of JAX or of NumPy."""

    theta: Any
    loss: Any
    cov_root: Any  # as in `Optimum`; empty if there are too many parameters to form the Hessian
    newton_step: Any  # computed with any negative curvature made positive
    decrement: Any  # the squared Newton decrement: twice the gain that the step predicts
    is_flat: Any  # whether that gain is below the rounding of the loss
    # The least eigenvalue of the rescaled Hessian. Without a Hessian it is computed only where
    # `is_flat`, and is NaN if that fails.
    min_curvature: Any


def expand(loss: Loss, theta: Array) -> Quadratic:
    """The expansion of a JAX function at theta."""
    (value, gradient), along = jax.linearize(jax.value_and_grad(loss), theta)
    if theta.size <= DENSE_LIMIT:
        hessian = jax.vmap(along)(varying_like(jnp.eye(theta.size, dtype=theta.dtype), theta))[1]
        return quadratic(theta, Derivatives(value, gradient, hessian), epsilon(theta))
    rounding = epsilon(theta) * (1 + jnp.abs(value))
    step, curvature = _matrix_free_step(theta, gradient, lambda v: along(v)[1], rounding)
    decrement, empty = -jnp.vdot(gradient, step), jnp.zeros((0, 0), theta.dtype)
    return Quadratic(theta, value, empty, step, decrement, decrement <= rounding, curvature)


def quadratic(theta: Any, derivatives: Derivatives, eps: float, axes: Any = None) -> Quadratic:
    """The expansion from derivatives with the relative precision `eps`.

    If `axes` is given, the derivatives are along its columns. Leading dimensions are a batch.
    """
    xp, (value, gradient, hessian) = namespace(theta), derivatives
    floor = curvature_floor(eps)
    # A unit diagonal makes the eigenvalues, and so the verdict, free of the parameters' units.
    diagonal = abs(hessian.diagonal(0, -2, -1))
    unit = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1))
    is_wide = xp is np and unit.ndim == 1 and len(unit) > MANY
    if is_wide and (found := _by_cholesky(theta, derivatives, unit, eps, axes)):
        return found
    scaled = unit[..., None] * hessian * unit[..., None, :]
    finite = xp.isfinite(scaled).all((-2, -1))[..., None]  # NumPy's `eigh` would raise
    eigenvalues, vectors = xp.linalg.eigh(xp.where(finite[..., None], scaled, 0))
    vectors, magnitudes = unit[..., None] * vectors, xp.maximum(abs(eigenvalues), floor)
    components = xp.where(finite, (gradient[..., None] * vectors).sum(-2), xp.nan)
    lengths = -components / magnitudes
    # At a saddle point there is no gradient to follow, so take a unit step off it.
    lengths = xp.where((eigenvalues < -(floor**0.5)) & (abs(lengths) < floor), 1, lengths)
    decrement = -(components * lengths).sum(-1)
    vectors = vectors if axes is None else axes @ vectors
    flat, least = decrement <= eps * (1 + abs(value)), eigenvalues.min(-1, initial=xp.inf)
    root = vectors / xp.sqrt(magnitudes)[..., None, :]
    step = (vectors * lengths[..., None, :]).sum(-1)
    return Quadratic(theta, value, root, step, decrement, flat, least)


def central_differences(
    function: Callable[[Floats], Floats], theta: Floats, axes: Floats, step: float
) -> Floats:
    """The derivatives of a vector function along the columns of `axes`, as columns."""
    changes = [function(theta + step * axis) - function(theta - step * axis) for axis in axes.T]
    return np.reshape(changes, axes.T.shape).T / (2 * step)


def solve_hessian(loss: Loss, theta: Array, vector: Array) -> Array:
    """The inverse of the Hessian at theta, applied to a vector."""
    if theta.size <= DENSE_LIMIT:
        return jnp.linalg.solve(jax.hessian(loss)(theta), vector)
    fixed = lax.stop_gradient(theta)
    tolerance = epsilon(theta)

    def solve(product: Product, vector: Array) -> Array:
        unit = equilibrate(product, fixed)
        return unit * conjugate_gradients(_scaled(product, unit), unit * vector, tolerance).x

    product = jax.linearize(jax.grad(loss), theta)[1]
    return lax.custom_linear_solve(product, vector, solve, symmetric=True)


def _matrix_free_step(
    theta: Array, gradient: Array, product: Product, rounding: Array
) -> tuple[Array, Array]:
    """The Newton step and the least curvature, from products of the Hessian with vectors."""
    eps = epsilon(theta)
    unit = equilibrate(product, theta)
    scaled, scaled_gradient = _scaled(product, unit), unit * gradient
    # Far from the minimum a rough solution serves as well (Nocedal and Wright, section 7.1).
    tolerance = jnp.sqrt(eps * (scaled_gradient @ scaled_gradient) / rounding)
    tolerance = jnp.clip(tolerance, eps**0.6, 0.01)
    step = _shifted_solve(scaled, -scaled_gradient, 2 * (1 + jnp.abs(theta)) / unit, tolerance)

    # The gradient may have no component along a ridge or down a saddle, so solving for it cannot
    # detect either. That takes a second solve.
    is_flat = -(scaled_gradient @ step) <= rounding
    curvature, direction = lowest_curvature(scaled, theta, wanted=is_flat)
    downhill = jnp.where(scaled_gradient @ direction > 0, -direction, direction)
    step = jnp.where(_is_negative(curvature), downhill / jnp.linalg.norm(downhill), step)
    return unit * step, curvature


def _shifted_solve(product: Product, vector: Array, max_step: Array, tolerance: Array) -> Array:
    """Solve the system, adding to the matrix's diagonal until no negative curvature is met."""

    def attempt(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        _, shift, _, count = state
        # Among thousands of coordinates one is always near an inflection, and its long step would
        # shorten all the others'. The second term limits each to about its own `max_step`.
        added = jnp.where(shift > 0, shift + jnp.abs(vector) / max_step, 0)
        unit = lax.rsqrt(1 + added)
        shifted = _scaled(lambda v: product(v) + added * v, unit)
        end = conjugate_gradients(shifted, unit * vector, tolerance)
        return unit * end.x, 4 * shift - 2 * end.curvature, _is_negative(end.curvature), count + 1

    start = (vector, jnp.zeros((), vector.dtype), jnp.array(True), jnp.int32(0))
    return lax.while_loop(
        lambda state: state[2] & (state[3] < _MAX_SHIFTS), attempt, varying_like(start, vector)
    )[0]


def _is_negative(curvature: Array) -> Array:
    """Whether a curvature is further below zero than rounding could explain."""
    return curvature < -100 * curvature_floor(epsilon(curvature))


def _scaled(product: Product, unit: Array) -> Product:
    """The product with ``diag(unit) A diag(unit)``."""
    return lambda v: unit * product(unit * v)


def _by_cholesky(
    theta: Floats, derivatives: Derivatives, unit: Floats, eps: float, axes: Any
) -> Quadratic | None:
    """The expansion, if the Hessian is clearly positive definite."""
    value, gradient, hessian = derivatives
    if (inverse := inverse_root(unit[:, None] * hessian * unit)) is None:
        return None
    least = 1 / np.einsum("ij,ij", inverse, inverse)  # which bounds the least eigenvalue from below
    if not least > eps**0.5:
        return None
    root = np.multiply(unit[:, None], inverse.T, order="C")
    components = gradient @ root
    root, decrement = (
        root if axes is None else sparse_if_quicker(axes) @ root,
        components @ components,
    )
    is_flat = decrement <= eps * (1 + abs(value))
    return Quadratic(theta, value, root, -root @ components, decrement, is_flat, least)
