"""The last stage of a search: damped Newton steps on the exact Hessian, and the verdict."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from jgamma._numerics.arrays import varying_like
from jgamma.mle._solution import Status

MAX_NEWTON_STEPS = 200
# With more parameters than this the Hessian is never formed, only its products with vectors.
_DENSE_LIMIT = 256
# A step is quartered at most this often: to 1e-18 of its length.
_MAX_CUTS = 30
# Steps in a row that gain nothing yet do not shrink, before the maximum is taken to be at infinity.
_PATIENCE = 8
_RUNNING = -1

Loss = Callable[[Array], Array]


class Quadratic(NamedTuple):
    """The loss near a point. `hessian` is empty when there are too many parameters to form it."""

    z: Array
    loss: Array
    hessian: Array
    move: Array  # to the minimum, with any negative curvature made positive
    decrement: Array  # twice the gain expected of that move
    definite: Array


class _State(NamedTuple):
    here: Quadratic
    fraction: Array
    steps: Array
    cuts: Array
    idle: Array
    status: Array


def newton(
    loss: Loss, start: Array, max_steps: Array | int, *, dense: bool = False
) -> tuple[Quadratic, Array, Array]:
    """The last point, its `Status` and the number of steps. `dense` always forms the Hessian."""
    dense = dense or start.size <= _DENSE_LIMIT
    eps = float(jnp.finfo(start.dtype).eps)

    def step(state: _State) -> _State:
        old, first = state.here, state.steps < 0
        new = _expand(loss, old.z + state.fraction * old.move, dense)
        finite = jnp.isfinite(new.loss) & jnp.isfinite(new.decrement)
        lower = new.loss < old.loss - 1e-4 * state.fraction * old.decrement
        # At the end the loss is lost in its own rounding, but the decrement still tells.
        level = new.loss <= old.loss + eps**0.75 * (1 + jnp.abs(old.loss))
        good = finite & (lower | level & (new.decrement < old.decrement))
        here = jax.tree.map(lambda new, old: jnp.where(good | first, new, old), new, old)

        length = jnp.max(jnp.abs(here.move) / (1 + jnp.abs(here.z)), initial=0)
        flat = here.decrement <= eps * (1 + jnp.abs(here.loss))
        steps, cuts = state.steps + jnp.int32(good | first), jnp.where(good, 0, state.cuts + 1)
        idle = jnp.where(flat, state.idle + 1, 0)
        run_off = jnp.any(jnp.abs(here.z) > 1 / eps)
        verdicts = {
            Status.INVALID_START: first & ~finite,
            Status.CONVERGED: flat & here.definite & (length <= eps**0.4),
            Status.SINGULAR: (idle >= _PATIENCE) & ~here.definite & ~run_off,
            Status.BOUNDARY: idle >= _PATIENCE,
            Status.STALLED: cuts >= _MAX_CUTS,
            Status.MAX_STEPS: steps >= max_steps,
        }
        status = jnp.int32(_RUNNING)
        for code, holds in reversed(verdicts.items()):
            status = jnp.where(holds, int(code), status)
        # Where the loss is nearly linear the move is absurdly long: at most triple a coordinate.
        fraction = jnp.where(good, jnp.minimum(1, 2 / length), state.fraction / 4)
        return _State(here, fraction, steps, cuts, idle, status.astype(jnp.int32))

    # The first turn "moves" by 0, to evaluate the start with the loop's one copy of the Hessian.
    size = start.size if dense else 0
    zero, none = jnp.zeros((), start.dtype), jnp.int32(0)
    hessian = jnp.zeros((size, size), start.dtype)
    unseen = Quadratic(
        start, zero + jnp.inf, hessian, jnp.zeros_like(start), zero, jnp.array(False)
    )
    state = _State(unseen, zero, none - 1, none, none, jnp.int32(_RUNNING))
    state = lax.while_loop(lambda state: state.status == _RUNNING, step, varying_like(state, start))

    # The remaining move is too short to change the loss or the Hessian, but doubles the digits.
    here = state.here
    z = jnp.where(state.status == int(Status.CONVERGED), here.z + here.move, here.z)
    return here._replace(z=z), state.status, state.steps


def solve_hessian(loss: Loss, z: Array, vector: Array) -> Array:
    """The inverse of the Hessian at z, applied to a vector."""
    if z.size <= _DENSE_LIMIT:
        return jnp.linalg.solve(jax.hessian(loss)(z), vector)
    return _conjugate_gradients(jax.linearize(jax.grad(loss), z)[1], vector)


def _expand(loss: Loss, z: Array, dense: bool) -> Quadratic:
    (value, gradient), along = jax.linearize(jax.value_and_grad(loss), z)
    if dense:
        hessian = jax.vmap(along)(varying_like(jnp.eye(z.size, dtype=z.dtype), z))[1]
        move, definite = _dense_move(gradient, hessian)
    else:
        hessian = jnp.zeros((0, 0), z.dtype)
        move = _conjugate_gradients(lambda v: along(v)[1], -gradient)
        definite = jnp.vdot(gradient, move) <= 0
        move = jnp.where(definite, move, -gradient)
    return Quadratic(z, value, hessian, move, -jnp.vdot(gradient, move), definite)


def _dense_move(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    floor = float(jnp.finfo(gradient.dtype).eps) ** 0.75
    # A unit diagonal makes the eigenvalues, and so the verdict, free of the parameters' units.
    diagonal = jnp.abs(jnp.diag(hessian))
    unit = 1 / jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1))
    curvatures, axes = jnp.linalg.eigh(unit[:, None] * hessian * unit)
    slopes = (unit * gradient) @ axes
    lengths = -slopes / jnp.maximum(jnp.abs(curvatures), floor)
    # On top of a saddle there is no slope to follow, so step off it.
    lengths = jnp.where((curvatures < -(floor**0.5)) & (jnp.abs(lengths) < floor), 1, lengths)
    return unit * (axes @ lengths), jnp.all(curvatures > floor)


def _conjugate_gradients(product: Callable[[Array], Array], vector: Array) -> Array:
    tolerance = float(jnp.finfo(vector.dtype).eps) ** 0.6
    return cg(product, vector, tol=tolerance, maxiter=min(2 * vector.size, 2000))[0]
