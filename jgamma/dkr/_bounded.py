"""The default baseline, whose total flow is bounded by a multiple of the rain.

Each input passes through snow and soil. What runs off is divided between its windows and a loss,
and multiplied by `ceiling`. A share of each window's flow then drains from a nonlinear store. Apart
from `ceiling`, each step can only delay water or lose it, and all stores start empty. So by any
time, the flow above `base_flow` totals at most `ceiling` times the input so far.
"""

import math
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._numerics.recurrence import states_before
from jgamma.dkr._baseline import BaselineTerms, Convolve, DataScales, to_range
from jgamma.dkr._catchment import Catchment, linear_predictor, not_negative, wetness_after_rain
from jgamma.dkr._layout import ParameterSpec, Params, windows_by_input
from jgamma.dkr._snow import constrain_snow, rain_plus_melt

# Added to the demand of the air, in units of `evaporation`, so that it never rounds to 0.
_LEAST_DEMAND = 1e-3
# Least squares takes errors in flows below this many times the mean as they are, and those in
# greater floods as relative errors. One storm that the gauges misread then cannot decide the fit.
_FLOOD = 15


@dataclass(frozen=True)
class Bounded(Catchment):
    """The default baseline. `inputs` has, for each window, the column of x that it takes."""

    form = "bounded"
    start_lags = ((1.5, 35),)  # more starts gained nothing in cross-validation
    flows_per_parameter = 3
    inputs: tuple[int, ...]

    def specs(self, snow: bool) -> tuple[ParameterSpec, ...]:
        """The parameters. The penalty's means are rounded from fits to 32 daily records."""
        per_window = partial(ParameterSpec, per_window=True)
        per_input = partial(ParameterSpec, per_input=True)
        snow_specs = (
            per_input("snow_threshold", mean=0.4, sd=1.5),
            per_input("snow_transition", positive=True),
            per_input("snow_melt", positive=True, mean=1),
            per_input("snow_cover", positive=True, mean=1.7),
        )
        return (
            per_window("intercept", mean=0.3, last_mean=-1),
            per_window("slope", per_modulator=True, mean=-0.3, sd=0.33),
            per_window("wetness_power", mean=0.3, sd=0.5),
            per_window("delta", positive=self.kernel == "gamma", mean=0.5, last_mean=-0.6, sd=0.6),
            per_window("sigma", positive=True, mean=-0.55, last_mean=1),
            per_window("store_logit", mean=1.6, last_mean=-1),
            ParameterSpec("base_flow", positive=True),
            ParameterSpec("memory", per_modulator=True, positive=True),
            per_input("ceiling", positive=True, sd=0.8),
            per_input("capacity", positive=True, sd=1.3),
            per_input("evaporation", positive=True),
            per_input("drying_intercept", mean=1, sd=0.7),
            per_input("drying_slope", per_modulator=True, mean=1.5, sd=0.8),
            per_input("interception", positive=True, sd=0.7),
            per_input("percolation", positive=True),
            *(snow_specs if snow else ()),
            ParameterSpec("store_capacity", positive=True, sd=1.2),
            ParameterSpec("link_scale", positive=True),
        )

    def evaluate(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> BaselineTerms:
        """The baseline: `base_flow`, the windows' direct flow, and the store's outflow."""
        runoff, wetness, ceiling = self._soil_by_window(params, x, z)
        gain = ceiling * self._shares(linear_predictor(params, z, wetness))
        flows = not_negative(convolve(gain * runoff, kernels))
        stored = jax.nn.sigmoid(params["store_logit"])[:, None]
        drained = _store_outflow((stored * flows).sum(axis=0), params["store_capacity"])
        baseline = params["base_flow"] + ((1 - stored) * flows).sum(axis=0) + drained
        return BaselineTerms(baseline, gain.T, (gain * runoff).T)

    def constrain(self, theta: Params, scales: DataScales) -> Params:
        """The parameters from their coordinates. The constants are round figures for daily data."""
        slope = theta["slope"] / scales.z_sd[None]
        drying_slope = theta["drying_slope"] / jnp.broadcast_to(
            scales.z_sd, theta["drying_slope"].shape
        )
        # Each input could give the whole flow, and typically gives an equal part.
        level = theta["intercept"] + theta["wetness_power"] / 2 - math.log(max(self.inputs) + 1)
        delta, sigma = self._kernel_params(theta)
        return constrain_snow(theta, scales) | {
            "delta": delta,
            "sigma": sigma,
            "base_flow": scales.mean_flow * to_range(theta["base_flow"], 1e-3, 1),
            "memory": to_range(theta["memory"], 1, 365),
            "link_scale": scales.mean_flow * jnp.exp(theta["link_scale"]),
            "intercept": level - slope @ scales.z_mean,
            "slope": slope,
            "wetness_power": theta["wetness_power"],
            "store_logit": theta["store_logit"],
            "ceiling": scales.mean_flow / scales.mean_rain * to_range(theta["ceiling"], 1, 9),
            "capacity": 42 * scales.mean_rain * jnp.exp(theta["capacity"]),
            "evaporation": 0.8 * scales.mean_rain * jnp.exp(theta["evaporation"]),
            "drying_intercept": theta["drying_intercept"] - drying_slope @ scales.z_mean,
            "drying_slope": drying_slope,
            "interception": 0.4 * jnp.exp(theta["interception"]),
            "percolation": 0.006 * jnp.exp(theta["percolation"]),
            "store_capacity": 20 * scales.mean_flow * jnp.exp(theta["store_capacity"]),
        }

    def least_squares_scale(self, flow: Array, scales: DataScales) -> Array:
        """The flow itself at ordinary levels, and its log in great floods."""
        return _FLOOD * scales.mean_flow * jnp.log1p(flow / (_FLOOD * scales.mean_flow))

    def _kernel_params(self, theta: Params) -> tuple[Array, Array]:
        """Each window's delta and sigma. Every kind of kernel has about the gamma's mean and sd."""
        shape, lag = self.shape_and_lag(theta)
        if self.kernel == "gamma":
            return shape, lag / shape
        sd = 0.25 + lag / jnp.sqrt(shape)  # never so narrow as to fall within one bin
        return lag - 0.5, sd if self.kernel == "gaussian" else math.sqrt(6) * sd

    def _soil_by_window(self, params: Params, x: Array, z: Array) -> tuple[Array, ...]:
        """The runoff, the wetness and the ceiling of each window's input, in rows."""
        specs = self.specs(snow="snow_threshold" in params)
        per_input = {spec.name: params[spec.name] for spec in specs if spec.per_input}
        if x.ndim == 1:  # a loop over one state runs quicker than one over a vector of one
            runoff, wetness = _through_soil(per_input, x, z)
            return runoff[None], wetness[None], params["ceiling"]
        columns = np.array(self.inputs)
        runoff, wetness = jax.vmap(_through_soil, (0, 1, None))(per_input, x, z)
        return runoff[columns], wetness[columns], params["ceiling"][columns, None]

    def _shares(self, logits: Array) -> Array:
        """Each window's share of its input's runoff. The loss takes the rest, with a logit of 0."""
        groups = windows_by_input(self.inputs)
        shares = [jax.nn.softmax(jnp.pad(logits[own], ((0, 1), (0, 0))), 0)[:-1] for own in groups]
        return jnp.concatenate(shares)[np.argsort(np.concatenate(groups))]


def _through_soil(params: Params, x: Array, z: Array) -> tuple[Array, Array]:
    """The water that leaves the soil at each step, and the soil's wetness before it."""
    water, capacity = rain_plus_melt(params, x, z), params["capacity"]
    demand = jax.nn.softplus(params["drying_intercept"] + z @ params["drying_slope"])
    demand = params["evaporation"] * (demand + _LEAST_DEMAND)
    # The canopy catches the share canopy / (water + canopy) of the water, so most of a light rain.
    # The soil meets that same share of the demand, so it dries little on a wet day.
    canopy = params["interception"] * demand
    throughfall = water * (water / (water + canopy)) / capacity
    drying = demand * (canopy / (water + canopy)) / capacity
    percolation = jnp.full_like(x, params["percolation"])
    forcing = throughfall, drying, percolation
    wetness = states_before(_soil_step, 0.0, *forcing)
    # This is the throughfall less the rise in wetness, in a form that does not cancel.
    saturation = throughfall * (1 + wetness)
    overflow = throughfall * ((wetness**2 + saturation) / (1 + saturation))
    percolated = (
        percolation * wetness_after_rain(wetness, throughfall) ** 4 * _soil_step(wetness, *forcing)
    )
    return capacity * (overflow + percolated), wetness


def _soil_step(wetness: Array, throughfall: Array, drying: Array, percolation: Array) -> Array:
    """The next wetness. Percolation goes as its fifth power, as in GR4J."""
    wetness = wetness_after_rain(wetness, throughfall)
    return wetness / (1 + drying + percolation * wetness**4)


def _store_outflow(inflow: Array, capacity: Array) -> Array:
    """The outflow of a store that drains as the cube of its content, and holds under `capacity`.

    The fuller it is, the sooner it passes a storm on, which no fixed kernel can do.
    """
    inflow = inflow / capacity
    level = states_before(_store_step, 0.0, inflow) + inflow
    # The outflow is level - level / root, in a form that does not cancel.
    root = jnp.sqrt(1 + level**2)
    return capacity * level * (level / root) * (level / (1 + root))


def _store_step(level: Array, inflow: Array) -> Array:
    """The level after a step of dL/dt = -L^3/2, solved exactly."""
    return (level + inflow) * jax.lax.rsqrt(1 + (level + inflow) ** 2)
