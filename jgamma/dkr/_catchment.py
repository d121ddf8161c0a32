"""What the forms of `dkr.Model` share: kernels, the link, snow, and gains that follow the soil.

A gain acts when the water arrives, so a storm's recession is settled by the state of the ground on
which it fell.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jgamma._arma import Link, softplus_link
from jgamma._numerics.recurrence import linear_recurrence
from jgamma.dkr._baseline import BaselineModel, Scales, between
from jgamma.dkr._kernels import KERNELS
from jgamma.dkr._layout import Params
from jgamma.dkr._snow import natural_snow

# Added to the soil's wetness, so that its log stays finite in a drought.
_DAMP = 0.01


@dataclass(frozen=True)
class Catchment(BaselineModel):
    """Kernels of any kind over `max_lag` lags, and the softplus link."""

    name = "DKR"
    method = "two-stage"
    form: ClassVar[str]
    kernel: str
    max_lag: int

    def kernels(self, params: Params, length: int) -> Array:
        """See `BaselineModel`."""
        return KERNELS[self.kernel](params["delta"], params["sigma"], self.max_lag)

    def link(self, params: Params) -> Link:
        """See `BaselineModel`."""
        return softplus_link(params["link_scale"])

    def natural(self, free: Params, scales: Scales) -> Params:
        """The parameters that every form has alike. See `BaselineModel`."""
        shape, lag = self.window(free)
        deviation = 0.25 + lag / jnp.sqrt(shape)  # never so narrow as to fall within one bin
        delta, sigma = {
            "gamma": (shape, lag / shape),
            "gaussian": (lag - 0.5, deviation),
            "triangular": (lag - 0.5, math.sqrt(6) * deviation),
        }[self.kernel]
        return natural_snow(free, scales) | {
            "delta": delta,
            "sigma": sigma,
            "base_flow": scales.flow * between(free["base_flow"], 1e-3, 1),
            "memory": between(free["memory"], 1, 365),
            "link_scale": scales.flow * jnp.exp(free["link_scale"]),
        }


def linear_predictor(params: Params, z: Array, wetness: Array) -> Array:
    """A row for each window: intercept + slope . smoothed z + wetness_power log(wetness)."""
    return (
        params["intercept"][:, None]
        + params["slope"] @ _smoothed(z, params["memory"]).T
        + params["wetness_power"][:, None] * jnp.log(wetness + _DAMP)
    )


def wetted(wetness: Array, water: Array) -> Array:
    """The soil's wetness once it has taken in 1 - wetness^2 of the water, given in capacities.

    That is the rate of the production store of GR4J (Perrin, Michel and Andreassian, 2003). The
    denominator keeps the wetness below 1 for water of any depth.
    """
    return wetness + water * (1 - wetness**2) / (1 + water * (1 + wetness))


def not_negative(flow: Array) -> Array:
    """The flow, but 0 where an FFT has rounded it to just below."""
    return jnp.where(flow < 0, 0, flow)


def _smoothed(z: Array, memory: Array) -> Array:
    """Each column's mean so far, with weights exp(-age/memory)."""
    steps = jnp.arange(1, z.shape[0] + 1, dtype=z.dtype)[:, None]
    total = linear_recurrence(jnp.exp(-1 / memory)[None], z)
    return total * jnp.expm1(-1 / memory) / jnp.expm1(-steps / memory)
