"""The optional first stage of a search: an optax optimizer, whose steps must stay finite."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import varying_like

# Newton's method takes over after this many consecutive steps that barely change the loss.
_PATIENCE = 5
# A step is quartered at most this often: to 1e-18 of its length.
_MAX_BACKTRACKS = 30


@runtime_checkable
class Optimizer(Protocol):
    """An `optax.GradientTransformation`. This protocol spares the slow import of optax."""

    init: Any
    update: Any

    def __hash__(self) -> int: ...


class _DescentState(NamedTuple):
    theta: Array
    loss: Array
    gradient: Array
    update: Array
    opt_state: Any
    best: Array
    best_loss: Array
    steps: Array
    backtracks: Array
    idle_steps: Array


def descend(
    loss: Callable[[Array], Array], start: Array, optimizer: Optimizer | None, max_steps: int
) -> tuple[Array, Array]:
    """The lowest point that the optimizer visits, and the number of steps it takes.

    The default is L-BFGS, with this loop's backtracking as its line search. Optax's own search
    would put a second copy of the likelihood into the graph, and accepts a loss of -inf.
    """
    with jax.ensure_compile_time_eval():  # or its modules' constants would be traced
        import optax

    is_default = optimizer is None
    transform = optax.with_extra_args_support(
        optax.lbfgs(linesearch=None) if optimizer is None else optimizer
    )
    tolerance = float(jnp.finfo(start.dtype).eps) ** 0.5

    def accept(state: _DescentState, theta: Array, value: Array, gradient: Array) -> _DescentState:
        opt_state = state.opt_state
        if is_default:
            # Negative curvature would turn L-BFGS uphill, so it starts afresh.
            convex = jnp.vdot(gradient - state.gradient, theta - state.theta) > 0
            fresh = transform.init(theta)
            opt_state = jax.tree.map(lambda old, new: jnp.where(convex, old, new), opt_state, fresh)
        update, opt_state = transform.update(
            gradient, opt_state, theta, value=value, grad=gradient, value_fn=loss
        )
        idle_steps = jnp.abs(value - state.loss) <= tolerance * (1 + jnp.abs(value))
        return _DescentState(
            theta=theta,
            loss=value,
            gradient=gradient,
            update=update.astype(theta.dtype),
            opt_state=jax.tree.map(
                lambda new, old: new.astype(old.dtype), opt_state, state.opt_state
            ),
            best=jnp.where(value < state.best_loss, theta, state.best),
            best_loss=jnp.minimum(value, state.best_loss),
            steps=state.steps + 1,
            backtracks=jnp.zeros_like(state.backtracks),
            idle_steps=jnp.where(idle_steps, state.idle_steps + 1, 0),
        )

    def reject(state: _DescentState, *_: Array) -> _DescentState:
        return state._replace(update=state.update / 4, backtracks=state.backtracks + 1)

    def step(state: _DescentState) -> _DescentState:
        theta = state.theta + state.update
        value, gradient = jax.value_and_grad(loss)(theta)
        is_acceptable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        if is_default:  # Armijo's condition
            is_acceptable &= value <= state.loss + 1e-4 * jnp.vdot(state.gradient, state.update)
        return lax.cond(is_acceptable, accept, reject, state, theta, value, gradient)

    def unfinished(state: _DescentState) -> Array:
        is_improving = (state.backtracks < _MAX_BACKTRACKS) & (state.idle_steps < _PATIENCE)
        return (state.steps < max_steps) & is_improving

    # The first iteration takes a step of 0. That evaluates the start without putting a second copy
    # of the loss into the graph.
    zeros, infinity, zero = jnp.zeros_like(start), jnp.array(jnp.inf, start.dtype), jnp.int32(0)
    # optax mixes its integer counters with floats, and arrays of different ranks.
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        opt_state = transform.init(start)
        state = _DescentState(
            start, infinity, zeros, zeros, opt_state, start, infinity, zero - 1, zero, zero
        )
        state = lax.while_loop(unfinished, step, varying_like(state, start))
    return state.best, jnp.maximum(state.steps, 0)
