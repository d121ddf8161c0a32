"""The last stage of every search: damped Newton steps, and the test of convergence.

Three loops share one `_step`. `newton` is traced by JAX. `newton_on_host` runs in NumPy, so that a
fit compiles only its derivatives. `newton_each` runs in NumPy on a batch of problems.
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
_MAX_BACKTRACKS = 30
# After this many consecutive steps that gain nothing and yet do not shrink, the minimum is taken to
# be at infinity.
_PATIENCE = 8
_RUNNING = -1

Indices: TypeAlias = NDArray[np.intp]


class _NewtonState(NamedTuple):
    current: Quadratic
    fraction: Any  # the fraction of the Newton step to try next
    steps: Any
    backtracks: Any
    flat_steps: Any
    settled: Any  # whether the current point has passed the test of convergence
    status: Any

    @classmethod
    def initial(cls, start: Any, cov_root: Any) -> "_NewtonState":
        """A state whose first trial step is 0, so that the first iteration evaluates the start."""
        xp = namespace(start)
        zero, count, no = (xp.zeros(start.shape[:-1], t)[()] for t in (start.dtype, xp.int32, bool))
        dummy = Quadratic(start, zero + xp.inf, cov_root, xp.zeros_like(start), zero, no, zero)
        return cls(dummy, zero, count - 1, count, count, no, count + _RUNNING)

    @property
    def trial(self) -> Any:
        return self.current.theta + self.fraction[..., None] * self.current.newton_step

    def optimum(self) -> Optimum:
        # The remaining step is too short to change the loss or the Hessian, but taking it doubles
        # the correct digits of theta.
        theta, loss, cov_root, newton_step, *_ = self.current
        theta = _batch_where(self.status == int(Status.CONVERGED), theta + newton_step, theta)
        return Optimum(theta, loss, self.status, self.steps, newton_step, cov_root)


def newton(loss: Loss, start: Array, max_steps: Array | int, confirm: bool = False) -> Optimum:
    """Minimize a JAX function by Newton's method.

    With `confirm` it takes one step more, so that the Hessian is that of the minimum to rounding.
    """
    size = start.size if start.size <= DENSE_LIMIT else 0
    state = lax.while_loop(
        lambda state: state.status == _RUNNING,
        lambda state: _step(state, expand(loss, state.trial), epsilon(start), max_steps, confirm),
        varying_like(_NewtonState.initial(start, jnp.zeros((size, size), start.dtype)), start),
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
    """Minimize by Newton's method in NumPy, from expansions whose relative precision is `eps`.

    `stop` may end the search early, by returning a status.
    """
    first = expand(start)
    state = _step(_NewtonState.initial(start, first.cov_root), first, eps, max_steps)
    while state.status == _RUNNING and (status := stop(state.current)) is None:
        state = _step(state, expand(state.trial), eps, max_steps)
    status = status if state.status == _RUNNING else Status(int(state.status))
    return state.optimum()._replace(loss=float(state.current.loss), status=status)


@np.errstate(all="ignore")
def newton_each(
    expand: Callable[[Floats, Indices], Quadratic],
    starts: Floats,
    eps: float,
    stop: Callable[[Quadratic, Indices], Any] | None = None,
) -> Optimum:
    """Minimize a batch of problems, one for each row of `starts`. The result's fields are arrays.

    Both functions are given the indices of the problems that are still running, so one that has
    ended costs nothing more. `stop` returns a status for each, or -1 to go on.
    """
    running = np.arange(len(starts))
    first = expand(starts, running)
    state = _step(_NewtonState.initial(starts, first.cov_root), first, eps, MAX_NEWTON_STEPS)
    results: list[Any] = [np.array(field) for field in state.optimum()[:-1]]
    while len(running):
        status = state.status
        if stop is not None:
            status = np.where(status == _RUNNING, stop(state.current, running), status)
        if (done := status != _RUNNING).any():
            for whole, part in zip(results, state.optimum()._replace(status=status), strict=False):
                whole[running[done]] = np.asarray(part)[done]
            running, state = running[~done], jax.tree.map(operator.itemgetter(~done), state)
        if len(running):
            state = _step(state, expand(state.trial, running), eps, MAX_NEWTON_STEPS)
    return Optimum(*results)


def _step(
    state: _NewtonState, new: Quadratic, eps: float, max_steps: Any, confirm: bool = False
) -> _NewtonState:
    """Accept or reject the trial point, whose expansion is `new`, and test for convergence."""
    xp, old, first = namespace(new.theta), state.current, state.steps < 0
    # For one problem on the host, this halves the time of a step.
    where = _scalar_where if xp is np and new.theta.ndim == 1 else _batch_where
    finite = xp.isfinite(new.loss) & xp.isfinite(new.decrement)
    decreased = new.loss < old.loss - 1e-4 * state.fraction * old.decrement
    # Near the minimum, changes in the loss are lost in rounding, but the decrement still shrinks.
    no_worse = new.loss <= old.loss + eps**0.75 * (1 + abs(old.loss))
    closer = no_worse & (state.settled | (new.decrement < old.decrement))
    is_acceptable = finite & (decreased | closer)
    accepted = is_acceptable | first
    current = Quadratic(*(where(accepted, *pair) for pair in zip(new, old, strict=True)))

    length = (abs(current.newton_step) / (1 + abs(current.theta))).max(-1, initial=0)
    steps = state.steps + xp.int32(accepted)
    backtracks = (state.backtracks + 1) * xp.int32(~is_acceptable)
    flat_steps = (state.flat_steps + 1) * xp.int32(current.is_flat)
    diverged = (abs(current.theta) > 1 / eps).any(-1)
    definite = current.min_curvature > curvature_floor(eps)
    settled = current.is_flat & definite & (length <= eps**0.4)
    # Just beside a curved ridge the Hessian is definite, though barely. One more step lands on the
    # ridge, so a weak curvature counts only if it is still there after that step.
    confirmed = state.settled | (current.min_curvature > (np.inf if confirm else eps**0.25))
    conditions = {  # the first that holds is the status
        Status.INVALID_START: first & ~finite,
        Status.CONVERGED: settled & confirmed,
        Status.ILL_CONDITIONED: current.is_flat & xp.isnan(current.min_curvature),
        Status.SINGULAR: (flat_steps >= _PATIENCE) & ~definite & ~diverged,
        Status.BOUNDARY: flat_steps >= _PATIENCE,
        Status.STALLED: backtracks >= _MAX_BACKTRACKS,
        Status.MAX_STEPS: steps >= max_steps,
    }
    status = xp.int32(_RUNNING)
    for code, holds in reversed(conditions.items()):
        status = where(holds, int(code), status)
    # Where the loss is nearly linear the step is absurdly long, so it may at most triple a
    # coordinate. After a rejection it is quartered.
    fraction = where(is_acceptable, xp.minimum(1, 2 / length), state.fraction / 4)
    return _NewtonState(current, fraction, steps, backtracks, flat_steps, settled, xp.int32(status))


def _batch_where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`where`, with a condition for each problem on the leading axes."""
    extra = (1,) * (np.ndim(if_true) - condition.ndim)
    xp = namespace(condition)
    return xp.where(condition.reshape(condition.shape + extra), if_true, if_false)


def _scalar_where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false
