"""A degree-day snow pack, which holds rain back while the first modulator is low."""

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.recurrence import states_before
from jgamma.dkr._baseline import Scales, between
from jgamma.dkr._layout import Params

SNOW = ("snow_threshold", "snow_transition", "snow_melt", "snow_cover")


def after_snow(params: Params, x: Array, z: Array) -> Array:
    """Rain plus melt; or the rain itself, if the parameters have no snow."""
    if SNOW[0] not in params:
        return x
    transition, cover = params["snow_transition"], jnp.full_like(x, params["snow_cover"])
    excess = (z[:, 0] - params["snow_threshold"]) / transition
    snow = x * jax.nn.sigmoid(-excess)
    potential = params["snow_melt"] * transition * jax.nn.softplus(excess)
    pack = states_before(_pack_step, 0.0, snow, potential, cover)
    return x - snow + _melt(pack + snow, potential, cover)


def natural_snow(free: Params, scales: Scales) -> Params:
    """The snow's parameters, if there are any, from the search's coordinates."""
    if SNOW[0] not in free:
        return {}
    centre, spread = scales.centres[0], scales.spreads[0]
    # A threshold that is never reached turns the snow off, in the same compiled search.
    offset = jnp.where(scales.snowy, free["snow_threshold"] / 2 - 1, -1e6)
    return {
        "snow_threshold": centre + spread * offset,
        "snow_transition": spread * between(free["snow_transition"], 0.03, 2),
        "snow_melt": 4 * scales.rain / spread * jnp.exp(free["snow_melt"]),
        "snow_cover": 5 * scales.rain * jnp.exp(free["snow_cover"]),
    }


def _pack_step(pack: Array, snow: Array, potential: Array, cover: Array) -> Array:
    return pack + snow - _melt(pack + snow, potential, cover)


def _melt(pack: Array, potential: Array, cover: Array) -> Array:
    """The potential while the pack is much deeper than `cover`, and never more than the pack."""
    return pack * potential / (pack + potential + cover)
