"""Solving with a symmetric matrix that is known only by its products with vectors."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import varying_like

# The number of random vectors from whose products each row's norm is estimated.
_PROBES = 8
# A round of equilibration at least halves the log of a row's norm, so this many cover float64.
_MAX_ROUNDS = 12
# Up to this many unknowns, every residual is kept for reorthogonalization, in 8 MB. Keeping only
# some was no help.
_BASIS_LIMIT = 1024
_MAX_ITERATIONS = 50_000
# The accepted probability of overlooking a direction without positive curvature.
_MISS_PROBABILITY = 1e-6

Product = Callable[[Array], Array]


class Iterate(NamedTuple):
    """The state of conjugate gradients. `curvature` is the least along any direction so far."""

    x: Array
    residual: Array
    direction: Array
    curvature: Array
    iterations: Array


def epsilon(like: Array) -> float:
    """The machine epsilon of an array's type."""
    return float(jnp.finfo(like.dtype).eps)


def curvature_floor(eps: float) -> float:
    """The eigenvalue below which an equilibrated matrix of this precision counts as singular."""
    return eps**0.75


def equilibrate(product: Product, like: Array) -> Array:
    """The scales s for which each row of ``diag(s) A diag(s)`` has a norm of 0 or of about 1.

    This is Ruiz's iteration, with each row's norm estimated from products with fixed probes.
    """
    # Signs alone would be exact for a diagonal matrix, but could cancel in a row such as (1, -1).
    draws = jax.random.uniform(jax.random.key(0), (_PROBES, like.size), like.dtype, -0.5, 0.5)
    probes = draws + jnp.copysign(0.75, draws)

    def refine(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        scale, _, rounds = state
        norms = scale * jnp.abs(lax.map(lambda probe: product(scale * probe), probes)).mean(0)
        norms = jnp.where(norms == 0, 1, norms)
        return scale / jnp.sqrt(norms), jnp.any((norms < 0.5) | (norms > 2)), rounds + 1

    start = varying_like((jnp.ones_like(like), jnp.array(True), jnp.int32(0)), like)
    return lax.while_loop(lambda state: state[1] & (state[2] < _MAX_ROUNDS), refine, start)[0]


def conjugate_gradients(product: Product, vector: Array, tolerance: Array | float) -> Iterate:
    """Solve ``A x = vector``, until the residual's norm is `tolerance` times the vector's.

    A must be equilibrated. The iteration stops early at a direction without positive curvature. It
    returns that direction, and takes a last step along it as if the curvature were positive.
    """
    floor, size = curvature_floor(epsilon(vector)), vector.size
    largest = jnp.max(jnp.abs(vector))
    vector = vector / jnp.where(largest > 0, largest, 1)  # or its squares could underflow
    target = tolerance * jnp.linalg.norm(vector)

    def step(state: tuple[Iterate, Array]) -> tuple[Iterate, Array]:
        (x, residual, direction, min_curvature, iterations), basis = state
        image = product(direction)
        squared, length = residual @ residual, jnp.linalg.norm(direction)
        curvature = direction @ image / length**2
        positive = curvature > floor
        assumed = jnp.where(positive, curvature, jnp.linalg.norm(image) / length)
        distance = squared / length**2 / jnp.maximum(assumed, floor)
        previous, residual = residual, residual - distance * image
        if basis.size:
            # Reorthogonalize. Rounding brings back earlier directions, which on an ill-conditioned
            # matrix multiplies the iterations by hundreds.
            basis = basis.at[iterations].set(previous / jnp.sqrt(squared), mode="drop")
            residual -= (basis @ residual) @ basis
        conjugate = residual + residual @ residual / squared * direction
        return Iterate(
            x + distance * direction,
            residual,
            jnp.where(positive, conjugate, direction),
            jnp.minimum(min_curvature, curvature),
            iterations + 1,
        ), basis

    def unfinished(state: tuple[Iterate, Array]) -> Array:
        now = state[0]
        far = jnp.linalg.norm(now.residual) > target
        return far & (now.curvature > floor) & (now.iterations < _MAX_ITERATIONS)

    infinity = jnp.array(jnp.inf, vector.dtype)
    start = Iterate(jnp.zeros_like(vector), vector, vector, infinity, jnp.int32(0))
    basis = jnp.zeros((size if size <= _BASIS_LIMIT else 0, size), vector.dtype)
    end, _ = lax.while_loop(unfinished, step, varying_like((start, basis), vector))
    return end._replace(x=largest * end.x)


def lowest_curvature(product: Product, like: Array, wanted: Array) -> tuple[Array, Array]:
    """An upper bound on an equilibrated matrix's least eigenvalue, and the last direction tried.

    It solves for a standard normal probe, which has a component of about 1 along each eigenvector.
    While every curvature met is positive, conjugate gradients cannot shrink the residual along an
    eigenvector whose eigenvalue is not. So the probability of overlooking such an eigenvalue is
    about the norm of the last residual.

    The bound is NaN if the iterations run out. Unless `wanted`, it is infinite and costs nothing.
    """
    probe = jax.random.normal(jax.random.key(1), like.shape, like.dtype)
    probe = jnp.where(wanted, probe, 0)
    end = conjugate_gradients(product, probe, _MISS_PROBABILITY / like.size**0.5)
    # The solution is a step of inverse iteration, so the curvature along it is a tighter bound.
    along_solution = jnp.where(wanted, probe @ end.x / (end.x @ end.x), jnp.inf)
    positive = end.curvature > curvature_floor(epsilon(like))
    bound = jnp.where(positive, jnp.minimum(end.curvature, along_solution), end.curvature)
    return jnp.where(end.iterations < _MAX_ITERATIONS, bound, jnp.nan), end.direction
