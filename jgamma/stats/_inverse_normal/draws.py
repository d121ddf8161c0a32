"""Exact draws of the generalized inverse normal, by rejection.

A proposal takes its sign in proportion to the masses of the two halves' envelopes. Accepted ones
then have each sign with the right probability, so the normalizer is computed only if the envelope
itself needs it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Size, check_choice, draw_shape
from jgamma._numerics.fusion import materialize
from jgamma._numerics.rejection import rejection_sample
from jgamma.special._pbdv.boxes import Box
from jgamma.special._pbdv.envelope import Envelope
from jgamma.special._pbdv.half import ModifiedHalfNormal
from jgamma.stats._inverse_normal.distribution import (
    InverseNormal,
    log_mode_ratio,
    with_quantile_gradient,
)

# Each method's envelope for a half, and the shape (alpha - 1) above which it applies.
_METHODS: dict[str, tuple[Callable[[ModifiedHalfNormal], Envelope | Box], float]] = {
    "auto": (Envelope.over, 0),
    "hormann": (Box.hormann, 1),
    "leydold": (Box.leydold, 1),
}


def sample(dist: InverseNormal, key: Array, size: Size, method: str) -> Array:
    """Draws, with implicit gradients; NaN where the method does not apply."""
    fixed, envelopes = _with_envelopes(lax.stop_gradient(dist), method)
    params = (_sign_probabilities(fixed, envelopes), fixed.centres(), envelopes)
    # Stored, or XLA copies the whole set-up into each loop over the draws.
    pairs, structure = jax.tree.flatten(jax.tree.map(materialize, params))

    def propose(key: Array, shape: tuple[int, ...], *leaves: Array) -> Array:
        position, level = materialize(1 - jax.random.uniform(key, (2, *shape), dist.tau.dtype))
        positive = position > leaves[0]
        position = jnp.where(positive, 1 - position, position)
        sides = zip(leaves[: len(pairs)], leaves[len(pairs) :], strict=True)
        chosen = [jnp.where(positive, above, below) for below, above in sides]
        probability, centre, envelope = jax.tree.unflatten(structure, chosen)
        return jnp.where(positive, centre, -centre) * envelope.propose(
            position / probability, level
        )

    # `rejection_sample` takes plain arrays: those of the negative half, then those of the positive.
    # The first is the probability of a negative proposal.
    leaves = tuple(pair[side] for side in (0, -1) for pair in pairs)
    z = rejection_sample(key, propose, leaves, draw_shape(dist.valid.shape, size))
    return fixed.nan_if_invalid(with_quantile_gradient(z, dist, jnp.zeros_like(z), z > 0))


def acceptance_rate(dist: InverseNormal, method: str) -> Array:
    """The probability that a proposal is accepted."""
    dist, envelopes = _with_envelopes(dist, method)
    rates = jnp.exp(-dist.halves.log_mode_density()) / envelopes.mass
    return dist.nan_if_invalid(jnp.sum(_sign_probabilities(dist, envelopes) * rates, axis=0))


def _with_envelopes(dist: InverseNormal, method: str) -> tuple[InverseNormal, Envelope | Box]:
    """The distribution, invalid but harmless where the method does not apply, and its envelopes."""
    check_choice("method", method, _METHODS)
    make_envelope, min_shape = _METHODS[method]
    applies = dist.halves.shape[0] > min_shape
    halves = ModifiedHalfNormal.of(jnp.where(applies, dist.halves.shape, 2), dist.halves.tilt)
    return dist._replace(valid=dist.valid & applies, halves=halves), make_envelope(halves)


def _sign_probabilities(dist: InverseNormal, envelopes: Envelope | Box) -> Array:
    """The probabilities that a proposal is negative and that it is positive."""
    if len(envelopes.mass) == 1:
        return jnp.exp(dist.log_weights)
    log_odds = log_mode_ratio(dist.halves) + jnp.log(envelopes.mass[1] / envelopes.mass[0])
    return jax.nn.sigmoid(jnp.stack([-log_odds, log_odds]))
