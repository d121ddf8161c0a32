"""Exact draws of the generalized inverse normal, by rejection.

A proposal takes its sign in proportion to the masses of the two halves' envelopes. Accepted ones
then have the right signs, so only a method whose envelope needs the normalizer computes it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Size, check_choice, draw_shape
from jgamma._numerics.elementwise import materialize
from jgamma._numerics.rejection import rejection_sample
from jgamma.special._pbdv.boxes import Box
from jgamma.special._pbdv.envelope import Envelope
from jgamma.special._pbdv.half import Half
from jgamma.stats._inverse_normal.distribution import InverseNormal, as_quantile, log_top_odds

# How each method covers a half, and the shape (alpha - 1) above which it can.
_METHODS: dict[str, tuple[Callable[[Half], Envelope | Box], float]] = {
    "auto": (Envelope.over, 0),
    "hormann": (Box.hormann, 1),
    "leydold": (Box.leydold, 1),
}


def sample(dist: InverseNormal, key: Array, size: Size, method: str) -> Array:
    """Draws, with implicit gradients; NaN where the method does not apply."""
    fixed, covers = _covered(lax.stop_gradient(dist), method)
    params = (_shares(fixed, covers), fixed.centres(), covers)
    # Stored, or XLA copies the whole set-up into each loop over the draws.
    pairs, structure = jax.tree.flatten(jax.tree.map(materialize, params))

    def propose(key: Array, shape: tuple[int, ...], *leaves: Array) -> Array:
        position, level = materialize(1 - jax.random.uniform(key, (2, *shape), dist.tau.dtype))
        positive = position > leaves[0]
        position = jnp.where(positive, 1 - position, position)
        sides = zip(leaves[: len(pairs)], leaves[len(pairs) :], strict=True)
        chosen = [jnp.where(positive, above, below) for below, above in sides]
        share, centre, cover = jax.tree.unflatten(structure, chosen)
        return jnp.where(positive, centre, -centre) * cover.propose(position / share, level)

    leaves = tuple(pair[side] for side in (0, -1) for pair in pairs)
    z = rejection_sample(key, propose, leaves, draw_shape(dist.valid.shape, size))
    return fixed.checked(as_quantile(z, dist, jnp.zeros_like(z), z > 0))


def acceptance_rate(dist: InverseNormal, method: str) -> Array:
    """The chance that a proposal is accepted."""
    dist, covers = _covered(dist, method)
    rates = jnp.exp(-dist.halves.log_top()) / covers.mass
    return dist.checked(jnp.sum(_shares(dist, covers) * rates, axis=0))


def _covered(dist: InverseNormal, method: str) -> tuple[InverseNormal, Envelope | Box]:
    """The distribution, invalid but harmless where the method does not apply, and its envelopes."""
    check_choice("method", method, _METHODS)
    cover, least = _METHODS[method]
    applies = dist.halves.shape[0] > least
    halves = Half.of(jnp.where(applies, dist.halves.shape, 2), dist.halves.tilt)
    return dist._replace(valid=dist.valid & applies, halves=halves), cover(halves)


def _shares(dist: InverseNormal, covers: Envelope | Box) -> Array:
    """The chances that a proposal is negative, and positive."""
    if len(covers.mass) == 1:
        return jnp.exp(dist.log_shares)
    log_odds = log_top_odds(dist.halves) + jnp.log(covers.mass[1] / covers.mass[0])
    return jax.nn.sigmoid(jnp.stack([-log_odds, log_odds]))
