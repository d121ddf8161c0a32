"""A rejection loop that redraws only what was rejected."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import in_rows, known_at_most
from jgamma._numerics.fusion import materialize

# Draws are grouped in rows, with one bit of a uint32 for each that is still to be redrawn.
_ROW = 32
# A row needs at most 32 acceptances. Even at a rate of 10%, this many rounds fail to give them
# with a probability below 1e-50.
_MAX_ROUNDS = 2048


def rejection_sample(
    key: Array, propose: Callable[..., Array], params: tuple[Array, ...], shape: tuple[int, ...]
) -> Array:
    """Accepted draws of the given shape; NaN for any that the bounded loop did not get.

    `propose(key, shape, *params)` returns proposals, with NaN in place of the rejected ones.
    Each later round redraws one rejected element in every row, at 1/32 of the cost of the first
    and with none of the cumulative sums that packing the rejected ones together would take.
    """
    count = math.prod(shape)
    first = propose(jax.random.fold_in(key, 0), shape, *params)
    if count == 0:
        return first
    width = count if known_at_most(count, _ROW) else _ROW
    draws = in_rows(first.ravel(), width)
    flags, rows = jnp.isnan(draws).astype(jnp.uint32), draws.shape[0]
    pending = jnp.sum(flags << jnp.arange(width, dtype=jnp.uint32), axis=1, dtype=jnp.uint32)
    flat = [p.reshape(()) if p.size == 1 else jnp.broadcast_to(p, shape).ravel() for p in params]

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        round_, _, pending = state
        return (round_ <= _MAX_ROUNDS) & jnp.any(pending != 0)

    def redraw(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        round_, draws, pending = state
        cleared = pending & (pending - 1)  # without its lowest bit
        column = lax.population_count((pending ^ cleared) - 1).astype(int)
        index = jnp.where(pending != 0, jnp.arange(rows) * width + column, draws.size)
        chosen = [p.at[index].get(mode="clip") if p.ndim else p for p in flat]
        redrawn = materialize(propose(jax.random.fold_in(key, round_), (rows,), *chosen))
        draws = draws.at[index].set(redrawn, mode="drop")
        return round_ + 1, draws, jnp.where(jnp.isnan(redrawn), pending, cleared)

    _, draws, _ = lax.while_loop(unfinished, redraw, (jnp.uint32(1), draws.ravel(), pending))
    return lax.slice(draws, (0,), (count,)).reshape(shape)
