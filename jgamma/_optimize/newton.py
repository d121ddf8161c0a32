"""The last stage of every search: damped Newton steps, and the test of convergence.

One step serves three loops. `newton` is traced, for `mle.maximize`. `newton_on_host` runs in NumPy,
so that a fit compiles only its derivatives. `newton_each` does that for a batch of problems.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jgamma._numerics.arrays import Floats, namespace, varying_like
from jgamma._optimize.conjugate_gradients import curvature_floor, epsilon
from jgamma._optimize.quadratic import DENSE_LIMIT, Loss, Quadratic, expand
from jgamma._optimize.result import Optimum, Status

MAX_NEWTON_STEPS = 200
# A step is quartered at most this often: to 1e-18 of its length.
_MAX_CUTS = 30
# Steps in a row that gain nothing yet do not shrink, before the maximum is taken to be at infinity.
_PATIENCE = 8
_RUNNING = -1

Rows: TypeAlias = NDArray[np.intp]


class _State(NamedTuple):
    here: Quadratic
    fraction: Any  # of the move, to try next
    steps: Any
    cuts: Any
    idle: Any
    settled: Any
    status: Any

    @classmethod
    def before(cls, start: Any, cov_root: Any) -> "_State":
        """The state from which a first turn "moves" by 0, and so evaluates the start."""
        xp = namespace(start)
        zero, none, no = (xp.zeros(start.shape[:-1], t)[()] for t in (start.dtype, xp.int32, bool))
        unseen = Quadratic(start, zero + xp.inf, cov_root, xp.zeros_like(start), zero, no, zero)
        return cls(unseen, zero, none - 1, none, none, no, none + _RUNNING)

    @property
    def trial(self) -> Any:
        return self.here.z + self.fraction[..., None] * self.here.move

    def optimum(self) -> Optimum:
        # The remaining move is too short to change the loss or the Hessian, but doubles the digits.
        z, loss, cov_root, move, *_ = self.here
        z = _by_problem(self.status == int(Status.CONVERGED), z + move, z)
        return Optimum(z, loss, self.status, self.steps, move, cov_root)


def newton(loss: Loss, start: Array, max_steps: Array | int) -> Optimum:
    """The end of Newton's method on a JAX function."""
    size = start.size if start.size <= DENSE_LIMIT else 0
    state = lax.while_loop(
        lambda state: state.status == _RUNNING,
        lambda state: _step(state, expand(loss, state.trial), epsilon(start), max_steps),
        varying_like(_State.before(start, jnp.zeros((size, size), start.dtype)), start),
    )
    return state.optimum()


@np.errstate(all="ignore")
def newton_on_host(
    expand: Callable[[Floats], Quadratic],
    start: Floats,
    eps: float,
    max_steps: int = MAX_NEWTON_STEPS,
    stop: Callable[[Quadratic], Status | None] = lambda _: None,
) -> Optimum:
    """The end of Newton's method, from expansions whose relative precision is `eps`.

    `stop` may end the search early, by returning a status.
    """
    first = expand(start)
    state = _step(_State.before(start, first.cov_root), first, eps, max_steps)
    while state.status == _RUNNING and (status := stop(state.here)) is None:
        state = _step(state, expand(state.trial), eps, max_steps)
    status = status if state.status == _RUNNING else Status(int(state.status))
    return state.optimum()._replace(loss=float(state.here.loss), status=status)


@np.errstate(all="ignore")
def newton_each(
    expand: Callable[[Floats, Rows], Quadratic],
    starts: Floats,
    eps: float,
    stop: Callable[[Quadratic, Rows], Any] | None = None,
) -> Optimum:
    """The ends for a start in each row, as arrays. A problem that has ended costs nothing more.

    The functions are given the rows that still run. `stop` returns a status, or -1, for each.
    """
    rows = np.arange(len(starts))
    first = expand(starts, rows)
    state = _step(_State.before(starts, first.cov_root), first, eps, MAX_NEWTON_STEPS)
    ends: list[Any] = [np.array(field) for field in state.optimum()[:-1]]
    while len(rows):
        status = state.status
        if stop is not None:
            status = np.where(status == _RUNNING, stop(state.here, rows), status)
        if (done := status != _RUNNING).any():
            for whole, part in zip(ends, state.optimum()._replace(status=status), strict=False):
                whole[rows[done]] = np.asarray(part)[done]
            rows, state = rows[~done], jax.tree.map(operator.itemgetter(~done), state)
        if len(rows):
            state = _step(state, expand(state.trial, rows), eps, MAX_NEWTON_STEPS)
    return Optimum(*ends)


def _step(state: _State, new: Quadratic, eps: float, max_steps: Any) -> _State:
    """The state after the trial point, whose expansion is `new`, is taken or refused."""
    xp, old, first = namespace(new.z), state.here, state.steps < 0
    # For one problem on the host, this halves the time of a step.
    where = _either if xp is np and new.z.ndim == 1 else _by_problem
    finite = xp.isfinite(new.loss) & xp.isfinite(new.decrement)
    lower = new.loss < old.loss - 1e-4 * state.fraction * old.decrement
    # At the end the loss is lost in its own rounding, but the decrement still tells.
    level = new.loss <= old.loss + eps**0.75 * (1 + abs(old.loss))
    good = finite & (lower | level & (state.settled | (new.decrement < old.decrement)))
    taken = good | first
    here = Quadratic(*(where(taken, *pair) for pair in zip(new, old, strict=True)))

    length = (abs(here.move) / (1 + abs(here.z))).max(-1, initial=0)
    steps, cuts = state.steps + xp.int32(taken), (state.cuts + 1) * xp.int32(~good)
    idle = (state.idle + 1) * xp.int32(here.flat)
    run_off = (abs(here.z) > 1 / eps).any(-1)
    definite = here.curvature > curvature_floor(eps)
    settled = here.flat & definite & (length <= eps**0.4)
    # Just beside a curved ridge the Hessian is definite, though barely. One more step lands on
    # the ridge, so a weak curvature is believed only if it outlasts that step.
    confirmed = state.settled | (here.curvature > eps**0.25)
    verdicts = {
        Status.INVALID_START: first & ~finite,
        Status.CONVERGED: settled & confirmed,
        Status.ILL_CONDITIONED: here.flat & xp.isnan(here.curvature),
        Status.SINGULAR: (idle >= _PATIENCE) & ~definite & ~run_off,
        Status.BOUNDARY: idle >= _PATIENCE,
        Status.STALLED: cuts >= _MAX_CUTS,
        Status.MAX_STEPS: steps >= max_steps,
    }
    status = xp.int32(_RUNNING)
    for code, holds in reversed(verdicts.items()):
        status = where(holds, int(code), status)
    # Where the loss is nearly linear the move is absurdly long: at most triple a coordinate.
    fraction = where(good, xp.minimum(1, 2 / length), state.fraction / 4)
    return _State(here, fraction, steps, cuts, idle, settled, xp.int32(status))


def _by_problem(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`where`, for a condition on the leading axes."""
    extra = (1,) * (np.ndim(if_true) - condition.ndim)
    xp = namespace(condition)
    return xp.where(condition.reshape(condition.shape + extra), if_true, if_false)


def _either(condition: Any, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false
