"""The baseline base_flow + sum_i (gain[i] water) * k[i], whose gains have no ceiling."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._numerics.recurrence import states_before
from jgamma.dkr._baseline import Convolve, Response, Scales
from jgamma.dkr._catchment import Catchment, linear_predictor, not_negative, wetted
from jgamma.dkr._layout import Field, Params
from jgamma.dkr._snow import SNOW, after_snow


@dataclass(frozen=True)
class Exponential(Catchment):
    """Each gain is exp(intercept + slope . smoothed z) times a power of the soil's wetness."""

    form = "exponential"

    def fields(self, snow: bool) -> tuple[Field, ...]:
        """See `BaselineModel`."""
        fields = (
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
        return tuple(replace(field, width=2) for field in fields)

    def respond(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> Response:
        """See `BaselineModel`."""
        water = after_snow(params, x, z)
        drying = jnp.exp(params["drying_intercept"] + z @ params["drying_slope"])
        wetness = states_before(_soil_step, 0.5, water / params["capacity"], drying)
        gain = jnp.exp(linear_predictor(params, z, wetness))
        runoff = not_negative(convolve(gain * water, kernels).sum(axis=0))
        return Response(params["base_flow"] + runoff, gain.T, (gain * x).T)

    def natural(self, free: Params, scales: Scales) -> Params:
        """See `BaselineModel`. The values at 0 are round figures for daily data."""
        slope, drying_slope = (free[name] / scales.spreads for name in ("slope", "drying_slope"))
        power = 1 + free["wetness_power"]
        level = jnp.log(scales.flow / scales.rain / power.size) + free["intercept"] + power / 2
        return super().natural(free, scales) | {
            "intercept": level - slope @ scales.centres,
            "slope": slope,
            "wetness_power": power,
            "capacity": 80 * scales.rain * jnp.exp(free["capacity"]),
            "drying_intercept": -5 + free["drying_intercept"] - drying_slope @ scales.centres,
            "drying_slope": drying_slope,
        }

    def start(self, lags: np.ndarray, modulators: int) -> dict[str, np.ndarray]:
        """See `BaselineModel`. Warmth dries the soil."""
        return super().start(lags, modulators) | {"drying_slope": np.ones(modulators) / modulators}


def _soil_step(wetness: Array, water: Array, drying: Array) -> Array:
    """The next wetness. The soil dries as w (2 - w), like the production store of GR4J."""
    wetness = wetted(wetness, water)
    return wetness / (1 + drying * (2 - wetness))
