"""The first stage of a search: an optax optimizer, kept to steps that stay finite."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import varying_like

# Steps in a row that barely change the loss before Newton's method takes over.
_PATIENCE = 5
# A step is quartered at most this often: to 1e-18 of its length.
_MAX_CUTS = 30


@runtime_checkable
class Optimizer(Protocol):
    """An `optax.GradientTransformation`, told without the time that importing optax takes."""

    init: Any
    update: Any

    def __hash__(self) -> int: ...


class _State(NamedTuple):
    z: Array
    loss: Array
    gradient: Array
    move: Array
    memory: Any
    best: Array
    best_loss: Array
    steps: Array
    cuts: Array
    idle: Array


def descend(
    loss: Callable[[Array], Array],
    start: Array,
    optimizer: Optimizer | None,
    max_steps: int,
) -> tuple[Array, Array]:
    """The lowest point that the optimizer visits, and the number of steps it takes.

    The default is L-BFGS, with this loop's backtracking as its line search. Optax's own search
    would put a second copy of the likelihood into the graph, and accepts a loss of -inf.
    """
    with jax.ensure_compile_time_eval():  # or its modules' constants would be traced
        import optax

    own_search = optimizer is None
    transform = optax.with_extra_args_support(
        optax.lbfgs(linesearch=None) if optimizer is None else optimizer
    )
    tolerance = float(jnp.finfo(start.dtype).eps) ** 0.5

    def accept(state: _State, z: Array, value: Array, gradient: Array) -> _State:
        memory = state.memory
        if own_search:
            # Negative curvature would turn L-BFGS uphill, so it starts afresh.
            convex = jnp.vdot(gradient - state.gradient, z - state.z) > 0
            fresh = transform.init(z)
            memory = jax.tree.map(lambda old, new: jnp.where(convex, old, new), memory, fresh)
        move, memory = transform.update(
            gradient, memory, z, value=value, grad=gradient, value_fn=loss
        )
        idle = jnp.abs(value - state.loss) <= tolerance * (1 + jnp.abs(value))
        return _State(
            z=z,
            loss=value,
            gradient=gradient,
            move=move.astype(z.dtype),
            memory=jax.tree.map(lambda new, old: new.astype(old.dtype), memory, state.memory),
            best=jnp.where(value < state.best_loss, z, state.best),
            best_loss=jnp.minimum(value, state.best_loss),
            steps=state.steps + 1,
            cuts=jnp.zeros_like(state.cuts),
            idle=jnp.where(idle, state.idle + 1, 0),
        )

    def reject(state: _State, *_: Array) -> _State:
        return state._replace(move=state.move / 4, cuts=state.cuts + 1)

    def step(state: _State) -> _State:
        z = state.z + state.move
        value, gradient = jax.value_and_grad(loss)(z)
        good = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        if own_search:  # Armijo's condition
            good &= value <= state.loss + 1e-4 * jnp.vdot(state.gradient, state.move)
        return lax.cond(good, accept, reject, state, z, value, gradient)

    def unfinished(state: _State) -> Array:
        return (state.steps < max_steps) & (state.cuts < _MAX_CUTS) & (state.idle < _PATIENCE)

    # The first turn "moves" by 0, to evaluate the start with the loop's one copy of the loss.
    zeros, worst, none = jnp.zeros_like(start), jnp.array(jnp.inf, start.dtype), jnp.int32(0)
    with default_promotion():
        memory = transform.init(start)
        state = _State(start, worst, zeros, zeros, memory, start, worst, none - 1, none, none)
        state = lax.while_loop(unfinished, step, varying_like(state, start))
    return state.best, jnp.maximum(state.steps, 0)


@contextlib.contextmanager
def default_promotion() -> Iterator[None]:
    """A context in which optax may mix its counters with floats, and arrays of different ranks."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield
