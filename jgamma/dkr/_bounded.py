"""The default baseline, in which every step can only delay water or lose it, but for one factor.

Each input passes through snow and soil. What runs off is divided between its windows and a loss,
and multiplied by `ceiling`. A share of each window's flow then drains from a nonlinear store. All
stores start empty, so by any time the flow above `base_flow` totals at most `ceiling` times the
input so far.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._numerics.recurrence import states_before
from jgamma.dkr._baseline import Convolve, Response, Scales, between
from jgamma.dkr._catchment import Catchment, linear_predictor, not_negative, wetted
from jgamma.dkr._layout import Field, Params, windows_by_input
from jgamma.dkr._snow import SNOW, after_snow

# Added to the demand of the air, in units of `evaporation`, so that it never rounds to 0.
_LEAST_DEMAND = 1e-3
# Least squares takes errors in flows below this many times the mean as they are, and those in
# greater floods as relative errors. One storm that the gauges misread then cannot decide the fit.
_FLOOD = 15


@dataclass(frozen=True)
class Bounded(Catchment):
    """`inputs` has, for each window, the column of x that it takes."""

    form = "bounded"
    start_lags = ((1.5, 35),)  # more starts gained nothing in cross-validation
    flows_per_parameter = 3  # so that any record will do that does for the exponential form
    inputs: tuple[int, ...]

    def fields(self, snow: bool) -> tuple[Field, ...]:
        """See `BaselineModel`. The typical values are rounded from fits to 32 daily records."""
        window, each = partial(Field, per_window=True), partial(Field, per_input=True)
        snow_fields = (
            each("snow_threshold", typical=0.4, width=1.5),
            each("snow_transition", positive=True),
            each("snow_melt", positive=True, typical=1),
            each("snow_cover", positive=True, typical=1.7),
        )
        return (
            window("intercept", typical=0.3, slowest=-1),
            window("slope", per_modulator=True, typical=-0.3, width=0.33),
            window("wetness_power", typical=0.3, width=0.5),
            window("delta", positive=self.kernel == "gamma", typical=0.5, slowest=-0.6, width=0.6),
            window("sigma", positive=True, typical=-0.55, slowest=1),
            window("store_logit", typical=1.6, slowest=-1),
            Field("base_flow", positive=True),
            Field("memory", per_modulator=True, positive=True),
            each("ceiling", positive=True, width=0.8),
            each("capacity", positive=True, width=1.3),
            each("evaporation", positive=True),
            each("drying_intercept", typical=1, width=0.7),
            each("drying_slope", per_modulator=True, typical=1.5, width=0.8),
            each("interception", positive=True, width=0.7),
            each("percolation", positive=True),
            *(snow_fields if snow else ()),
            Field("store_capacity", positive=True, width=1.2),
            Field("link_scale", positive=True),
        )

    def respond(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> Response:
        """See `BaselineModel`."""
        runoff, wetness, ceiling = self._at_each_window(params, x, z)
        gain = ceiling * self._shares(linear_predictor(params, z, wetness))
        flows = not_negative(convolve(gain * runoff, kernels))
        stored = jax.nn.sigmoid(params["store_logit"])[:, None]
        drained = _drained((stored * flows).sum(axis=0), params["store_capacity"])
        baseline = params["base_flow"] + ((1 - stored) * flows).sum(axis=0) + drained
        return Response(baseline, gain.T, (gain * runoff).T)

    def natural(self, free: Params, scales: Scales) -> Params:
        """See `BaselineModel`. The values at 0 are round figures for daily data."""
        slope = free["slope"] / scales.spreads[None]
        drying_slope = free["drying_slope"] / jnp.broadcast_to(
            scales.spreads, free["drying_slope"].shape
        )
        # Each input could give the whole flow, and typically gives an equal part.
        level = free["intercept"] + free["wetness_power"] / 2 - np.log(max(self.inputs) + 1.0)
        return super().natural(free, scales) | {
            "intercept": level - slope @ scales.centres,
            "slope": slope,
            "wetness_power": free["wetness_power"],
            "store_logit": free["store_logit"],
            "ceiling": scales.flow / scales.rain * between(free["ceiling"], 1, 9),
            "capacity": 42 * scales.rain * jnp.exp(free["capacity"]),
            "evaporation": 0.8 * scales.rain * jnp.exp(free["evaporation"]),
            "drying_intercept": free["drying_intercept"] - drying_slope @ scales.centres,
            "drying_slope": drying_slope,
            "interception": 0.4 * jnp.exp(free["interception"]),
            "percolation": 0.006 * jnp.exp(free["percolation"]),
            "store_capacity": 20 * scales.flow * jnp.exp(free["store_capacity"]),
        }

    def error_scale(self, flow: Array, scales: Scales) -> Array:
        """See `BaselineModel`."""
        return _FLOOD * scales.flow * jnp.log1p(flow / (_FLOOD * scales.flow))

    def _at_each_window(self, params: Params, x: Array, z: Array) -> tuple[Array, ...]:
        """The runoff, the wetness and the ceiling of each window's input, in rows."""
        own = {f.name: params[f.name] for f in self.fields(SNOW[0] in params) if f.per_input}
        if x.ndim == 1:  # a loop over one state runs quicker than one over a vector of one
            return *(series[None] for series in _through_soil(own, x, z)), params["ceiling"]
        columns = np.array(self.inputs)
        runoff, wetness = jax.vmap(_through_soil, (0, 1, None))(own, x, z)
        return runoff[columns], wetness[columns], params["ceiling"][columns, None]

    def _shares(self, logits: Array) -> Array:
        """Each window's share of its input's runoff. The loss takes the rest, with a logit of 0."""
        groups = windows_by_input(self.inputs)
        shares = [jax.nn.softmax(jnp.pad(logits[own], ((0, 1), (0, 0))), 0)[:-1] for own in groups]
        return jnp.concatenate(shares)[np.argsort(np.concatenate(groups))]


def _through_soil(params: Params, x: Array, z: Array) -> tuple[Array, Array]:
    """The water that leaves the soil at each step, and the soil's wetness before it."""
    water, capacity = after_snow(params, x, z), params["capacity"]
    demand = jax.nn.softplus(params["drying_intercept"] + z @ params["drying_slope"])
    demand = params["evaporation"] * (demand + _LEAST_DEMAND)
    # Light rain goes back to the air, and rain of any kind keeps the soil from drying.
    canopy = params["interception"] * demand
    throughfall = water * (water / (water + canopy)) / capacity
    drying = demand * (canopy / (water + canopy)) / capacity
    rates = throughfall, drying, jnp.full_like(x, params["percolation"])
    wetness = states_before(_soil_step, 0.0, *rates)
    # This is the throughfall less the rise in wetness, in a form that does not cancel.
    saturation = throughfall * (1 + wetness)
    overflow = throughfall * ((wetness**2 + saturation) / (1 + saturation))
    percolated = rates[2] * wetted(wetness, throughfall) ** 4 * _soil_step(wetness, *rates)
    return capacity * (overflow + percolated), wetness


def _soil_step(wetness: Array, throughfall: Array, drying: Array, percolation: Array) -> Array:
    """The next wetness. Percolation goes as its fifth power, as in GR4J."""
    wetness = wetted(wetness, throughfall)
    return wetness / (1 + drying + percolation * wetness**4)


def _drained(inflow: Array, capacity: Array) -> Array:
    """The outflow of a store that drains as the cube of its content, and holds under `capacity`.

    The fuller it is, the sooner it passes a storm on, which no fixed kernel can do.
    """
    inflow = inflow / capacity
    level = states_before(_store_step, 0.0, inflow) + inflow
    root = jnp.sqrt(1 + level**2)
    return capacity * level * (level / root) * (level / (1 + root))


def _store_step(level: Array, inflow: Array) -> Array:
    """The level after a step of dL/dt = -L^3/2, solved exactly."""
    return (level + inflow) * jax.lax.rsqrt(1 + (level + inflow) ** 2)
