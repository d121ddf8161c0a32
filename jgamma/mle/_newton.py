"""The last stage of a search: damped Newton steps on the exact Hessian, and the verdict."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import varying_like
from jgamma.mle._conjugate_gradients import curvature_floor
from jgamma.mle._quadratic import DENSE_LIMIT, Loss, Quadratic, expand
from jgamma.mle._solution import Status

MAX_NEWTON_STEPS = 200
# A step is quartered at most this often: to 1e-18 of its length.
_MAX_CUTS = 30
# Steps in a row that gain nothing yet do not shrink, before the maximum is taken to be at infinity.
_PATIENCE = 8
_RUNNING = -1


class _State(NamedTuple):
    here: Quadratic
    fraction: Array
    steps: Array
    cuts: Array
    idle: Array
    settled: Array
    status: Array


def newton(
    loss: Loss, start: Array, max_steps: Array | int, *, dense: bool = False
) -> tuple[Quadratic, Array, Array]:
    """The last point, its `Status` and the number of steps. `dense` always forms the Hessian."""
    dense = dense or start.size <= DENSE_LIMIT
    eps = float(jnp.finfo(start.dtype).eps)

    def step(state: _State) -> _State:
        old, first = state.here, state.steps < 0
        new = expand(loss, old.z + state.fraction * old.move, dense)
        finite = jnp.isfinite(new.loss) & jnp.isfinite(new.decrement)
        lower = new.loss < old.loss - 1e-4 * state.fraction * old.decrement
        # At the end the loss is lost in its own rounding, but the decrement still tells.
        level = new.loss <= old.loss + eps**0.75 * (1 + jnp.abs(old.loss))
        good = finite & (lower | level & (state.settled | (new.decrement < old.decrement)))
        here = jax.tree.map(lambda new, old: jnp.where(good | first, new, old), new, old)

        length = jnp.max(jnp.abs(here.move) / (1 + jnp.abs(here.z)), initial=0)
        steps, cuts = state.steps + jnp.int32(good | first), jnp.where(good, 0, state.cuts + 1)
        idle = jnp.where(here.flat, state.idle + 1, 0)
        run_off = jnp.any(jnp.abs(here.z) > 1 / eps)
        definite = here.curvature > curvature_floor(start.dtype)
        settled = here.flat & definite & (length <= eps**0.4)
        # Just beside a curved ridge the Hessian is definite, though barely. One more step lands on
        # the ridge, so a weak curvature is believed only if it outlasts that step.
        confirmed = state.settled | (here.curvature > eps**0.25)
        verdicts = {
            Status.INVALID_START: first & ~finite,
            Status.CONVERGED: settled & confirmed,
            Status.ILL_CONDITIONED: here.flat & jnp.isnan(here.curvature),
            Status.SINGULAR: (idle >= _PATIENCE) & ~definite & ~run_off,
            Status.BOUNDARY: idle >= _PATIENCE,
            Status.STALLED: cuts >= _MAX_CUTS,
            Status.MAX_STEPS: steps >= max_steps,
        }
        status = jnp.int32(_RUNNING)
        for code, holds in reversed(verdicts.items()):
            status = jnp.where(holds, int(code), status)
        # Where the loss is nearly linear the move is absurdly long: at most triple a coordinate.
        fraction = jnp.where(good, jnp.minimum(1, 2 / length), state.fraction / 4)
        return _State(here, fraction, steps, cuts, idle, settled, status.astype(jnp.int32))

    # The first turn "moves" by 0, to evaluate the start with the loop's one copy of the Hessian.
    size = start.size if dense else 0
    zero, none, no = jnp.zeros((), start.dtype), jnp.int32(0), jnp.array(False)
    hessian = jnp.zeros((size, size), start.dtype)
    unseen = Quadratic(start, zero + jnp.inf, hessian, jnp.zeros_like(start), zero, no, zero)
    state = _State(unseen, zero, none - 1, none, none, no, jnp.int32(_RUNNING))
    state = lax.while_loop(lambda state: state.status == _RUNNING, step, varying_like(state, start))

    # The remaining move is too short to change the loss or the Hessian, but doubles the digits.
    here = state.here
    z = jnp.where(state.status == int(Status.CONVERGED), here.z + here.move, here.z)
    return here._replace(z=z), state.status, state.steps
