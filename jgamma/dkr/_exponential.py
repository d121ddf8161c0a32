"""The baseline of saved fits with form "exponential", which can predict but not be fitted.

It is base_flow + sum_i (gain[i] water) * kernel[i]. Its gains have no ceiling, so it can give more
flow than there was rain.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.recurrence import states_before
from jgamma.dkr._baseline import BaselineTerms, Convolve, DataScales
from jgamma.dkr._catchment import Catchment, linear_predictor, not_negative, wetness_after_rain
from jgamma.dkr._layout import ParameterSpec, Params
from jgamma.dkr._snow import SNOW_PARAMS, rain_plus_melt


@dataclass(frozen=True)
class Exponential(Catchment):
    """Each gain is exp(intercept + slope . smoothed z) times a power of the soil's wetness."""

    form = "exponential"

    def specs(self, snow: bool) -> tuple[ParameterSpec, ...]:
        """The parameters, in the order of a saved file."""
        return (
            ParameterSpec("intercept", per_window=True),
            ParameterSpec("slope", per_window=True, per_modulator=True),
            ParameterSpec("wetness_power", per_window=True),
            ParameterSpec("delta", per_window=True, positive=self.kernel == "gamma"),
            ParameterSpec("sigma", per_window=True, positive=True),
            ParameterSpec("base_flow", positive=True),
            ParameterSpec("memory", per_modulator=True, positive=True),
            ParameterSpec("capacity", positive=True),
            ParameterSpec("drying_intercept"),
            ParameterSpec("drying_slope", per_modulator=True),
            *(
                ParameterSpec(name, positive=name != "snow_threshold")
                for name in SNOW_PARAMS
                if snow
            ),
            ParameterSpec("link_scale", positive=True),
        )

    def evaluate(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> BaselineTerms:
        """The baseline: `base_flow` plus the windows' flow."""
        water = rain_plus_melt(params, x, z)
        drying = jnp.exp(params["drying_intercept"] + z @ params["drying_slope"])
        wetness = states_before(_soil_step, 0.5, water / params["capacity"], drying)
        gain = jnp.exp(linear_predictor(params, z, wetness))
        runoff = not_negative(convolve(gain * water, kernels).sum(axis=0))
        return BaselineTerms(params["base_flow"] + runoff, gain.T, (gain * x).T)

    def constrain(self, theta: Params, scales: DataScales) -> Params:
        """Raise: only a search or a sampler needs coordinates."""
        raise ValueError(
            "this saved fit has the exponential form, which can only predict; for profiles, robust "
            "errors or a posterior, fit the river again with dkr.Model()"
        )


def _soil_step(wetness: Array, water: Array, drying: Array) -> Array:
    """The next wetness. The soil dries as w (2 - w), like the production store of GR4J."""
    wetness = wetness_after_rain(wetness, water)
    return wetness / (1 + drying * (2 - wetness))
