"""The recommended baseline: base_flow + sum_i (gain[i] water) * k[i], which is always positive.

Each gain is exp(intercept + slope . smoothed z) times a power of the soil's wetness. It acts when
the water arrives, so a storm's recession is settled by the state of the ground on which it fell.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._arma import Link, softplus_link
from jgamma._numerics.recurrence import linear_recurrence, states_before
from jgamma.dkr._baseline import BaselineModel, Convolve, Scales, between
from jgamma.dkr._kernels import KERNELS
from jgamma.dkr._layout import Field, Params

SNOW = ("snow_threshold", "snow_transition", "snow_melt", "snow_cover")
# Added to the soil's wetness, so that its power stays finite in a drought.
_DAMP = 0.01


@dataclass(frozen=True)
class Catchment(BaselineModel):
    """Kernels of any kind over `max_lag` lags, and the softplus link."""

    name = "DKR"
    method = "two-stage"
    prior_width = 2.0
    kernel: str
    max_lag: int

    def fields(self, snow: bool) -> tuple[Field, ...]:
        """See `BaselineModel`."""
        return (
            Field("intercept", per_window=True),
            Field("slope", per_window=True, per_modulator=True),
            Field("wetness_power", per_window=True),
            Field("delta", per_window=True, positive=self.kernel == "gamma"),
            Field("sigma", per_window=True, positive=True),
            Field("base_flow", positive=True),
            Field("memory", per_modulator=True, positive=True),
            Field("capacity", positive=True),
            Field("drying_intercept"),
            Field("drying_slope", per_modulator=True),
            *(Field(name, positive=name != "snow_threshold") for name in SNOW if snow),
            Field("link_scale", positive=True),
        )

    def kernels(self, params: Params, length: int) -> Array:
        """See `BaselineModel`."""
        return KERNELS[self.kernel](params["delta"], params["sigma"], self.max_lag)

    def baseline(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> tuple[Array, Array]:
        """See `BaselineModel`."""
        water = _after_snow(params, x, z[:, 0]) if SNOW[0] in params else x
        drying = jnp.exp(params["drying_intercept"] + z @ params["drying_slope"])
        wetness = states_before(_soil_step, 0.5, water / params["capacity"], drying)
        gain = jnp.exp(
            params["intercept"][:, None]
            + params["slope"] @ _smoothed(z, params["memory"]).T
            + params["wetness_power"][:, None] * jnp.log(wetness + _DAMP)
        )
        # An FFT can round a flow of 0 to just below it.
        runoff = convolve(gain * water, kernels).sum(axis=0)
        return params["base_flow"] + jnp.where(runoff < 0, 0, runoff), gain.T

    def link(self, params: Params) -> Link:
        """See `BaselineModel`."""
        return softplus_link(params["link_scale"])

    def natural(self, free: Params, scales: Scales) -> Params:
        """See `BaselineModel`. The typical values are round figures for daily data."""
        shape, lag = self.window(free)
        deviation = 0.25 + lag / jnp.sqrt(shape)  # never so narrow as to fall within one bin
        delta, sigma = {
            "gamma": (shape, lag / shape),
            "gaussian": (lag - 0.5, deviation),
            "triangular": (lag - 0.5, math.sqrt(6) * deviation),
        }[self.kernel]
        slope, drying_slope = (free[name] / scales.spreads for name in ("slope", "drying_slope"))
        power = 1 + free["wetness_power"]
        level = jnp.log(scales.flow / scales.rain / lag.size) + free["intercept"] + power / 2
        params = {
            "intercept": level - slope @ scales.centres,
            "slope": slope,
            "wetness_power": power,
            "delta": delta,
            "sigma": sigma,
            "base_flow": scales.flow * between(free["base_flow"], 1e-3, 1),
            "memory": between(free["memory"], 1, 365),
            "capacity": 80 * scales.rain * jnp.exp(free["capacity"]),
            "drying_intercept": -5 + free["drying_intercept"] - drying_slope @ scales.centres,
            "drying_slope": drying_slope,
            "link_scale": scales.flow * jnp.exp(free["link_scale"]),
        }
        if SNOW[0] not in free:
            return params
        centre, spread = scales.centres[0], scales.spreads[0]
        # A threshold that is never reached turns the snow off, in the same compiled search.
        offset = jnp.where(scales.snowy, free["snow_threshold"] / 2 - 1, -1e6)
        return params | {
            "snow_threshold": centre + spread * offset,
            "snow_transition": spread * between(free["snow_transition"], 0.03, 2),
            "snow_melt": 4 * scales.rain / spread * jnp.exp(free["snow_melt"]),
            "snow_cover": 5 * scales.rain * jnp.exp(free["snow_cover"]),
        }


def _soil_step(wetness: Array, water: Array, drying: Array) -> Array:
    """The next wetness: soil takes in 1 - wetness^2 of the water, and dries as w (2 - w).

    Those are the rates of the production store of GR4J. The denominators keep the wetness between
    0 and 1 for inputs of any size.
    """
    wetted = wetness + water * (1 - wetness**2) / (1 + water * (1 + wetness))
    return wetted / (1 + drying * (2 - wetted))


def _after_snow(params: Params, x: Array, warmth: Array) -> Array:
    """Rain plus melt, from a degree-day snow pack."""
    transition, cover = params["snow_transition"], jnp.full_like(x, params["snow_cover"])
    excess = (warmth - params["snow_threshold"]) / transition
    snow = x * jax.nn.sigmoid(-excess)
    potential = params["snow_melt"] * transition * jax.nn.softplus(excess)
    pack = states_before(_pack_step, 0.0, snow, potential, cover)
    return x - snow + _melt(pack + snow, potential, cover)


def _pack_step(pack: Array, snow: Array, potential: Array, cover: Array) -> Array:
    return pack + snow - _melt(pack + snow, potential, cover)


def _melt(pack: Array, potential: Array, cover: Array) -> Array:
    """The potential while the pack is much deeper than `cover`, and never more than the pack."""
    return pack * potential / (pack + potential + cover)


def _smoothed(z: Array, memory: Array) -> Array:
    """Each column's mean so far, with weights exp(-age/memory)."""
    steps = jnp.arange(1, z.shape[0] + 1, dtype=z.dtype)[:, None]
    total = linear_recurrence(jnp.exp(-1 / memory)[None], z)
    return total * jnp.expm1(-1 / memory) / jnp.expm1(-steps / memory)
