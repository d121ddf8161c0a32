"""A degree-day snow pack, which holds rain back while the first modulator is low."""

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.recurrence import states_before
from jgamma.dkr._baseline import DataScales, to_range
from jgamma.dkr._layout import Params

SNOW_PARAMS = ("snow_threshold", "snow_transition", "snow_melt", "snow_cover")


def rain_plus_melt(params: Params, x: Array, z: Array) -> Array:
    """Rain plus melt; or the rain itself, if the parameters have no snow."""
    if "snow_threshold" not in params:
        return x
    transition, cover = params["snow_transition"], jnp.full_like(x, params["snow_cover"])
    excess = (z[:, 0] - params["snow_threshold"]) / transition
    snow = x * jax.nn.sigmoid(-excess)
    potential = params["snow_melt"] * transition * jax.nn.softplus(excess)
    pack = states_before(_pack_step, 0.0, snow, potential, cover)
    return x - snow + _melt(pack + snow, potential, cover)


def constrain_snow(theta: Params, scales: DataScales) -> Params:
    """The snow's parameters, if there are any, from their unconstrained coordinates."""
    if "snow_threshold" not in theta:
        return {}
    z_mean, z_sd = scales.z_mean[0], scales.z_sd[0]
    # A threshold that is never reached turns the snow off, in the same compiled search.
    offset = jnp.where(scales.has_snow, theta["snow_threshold"] / 2 - 1, -1e6)
    return {
        "snow_threshold": z_mean + z_sd * offset,
        "snow_transition": z_sd * to_range(theta["snow_transition"], 0.03, 2),
        "snow_melt": 4 * scales.mean_rain / z_sd * jnp.exp(theta["snow_melt"]),
        "snow_cover": 5 * scales.mean_rain * jnp.exp(theta["snow_cover"]),
    }


def _pack_step(pack: Array, snow: Array, potential: Array, cover: Array) -> Array:
    return pack + snow - _melt(pack + snow, potential, cover)


def _melt(pack: Array, potential: Array, cover: Array) -> Array:
    """The melt: near `potential` if the pack is much deeper than `cover`, and under the pack."""
    return pack * potential / (pack + potential + cover)
