"""What the bounded and the exponential baseline share: kernels, the link, soil and gains.

A gain is applied before the convolution, so a storm's whole recession depends on the state of the
ground when it fell.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jgamma._arma import Link, softplus_link
from jgamma._numerics.recurrence import linear_recurrence
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._kernels import KERNELS
from jgamma.dkr._layout import Params

# Added to the soil's wetness, so that its log stays finite in a drought.
_WETNESS_FLOOR = 0.01


@dataclass(frozen=True)
class Catchment(BaselineModel):
    """A baseline with any kind of kernel over `max_lag` lags, and the softplus link."""

    name = "DKR"
    default_method = "two-stage"
    form: ClassVar[str]
    kernel: str
    max_lag: int

    def kernels(self, params: Params, length: int) -> Array:
        """A row of `max_lag` weights for each window."""
        return KERNELS[self.kernel](params["delta"], params["sigma"], self.max_lag)

    def link(self, params: Params) -> Link:
        """The softplus link, whose scale is a parameter."""
        return softplus_link(params["link_scale"])


def linear_predictor(params: Params, z: Array, wetness: Array) -> Array:
    """A row for each window: intercept + slope . smoothed z + wetness_power log(wetness)."""
    return (
        params["intercept"][:, None]
        + params["slope"] @ _smoothed(z, params["memory"]).T
        + params["wetness_power"][:, None] * jnp.log(wetness + _WETNESS_FLOOR)
    )


def wetness_after_rain(wetness: Array, water: Array) -> Array:
    """The soil's wetness after it takes in the share 1 - wetness^2 of `water`.

    Both are in units of the soil's capacity. That rate is the one of GR4J's production store
    (Perrin, Michel and Andreassian 2003). The denominator keeps the wetness below 1 for any water.
    """
    return wetness + water * (1 - wetness**2) / (1 + water * (1 + wetness))


def not_negative(flow: Array) -> Array:
    """The flow, with any negative rounding error from an FFT set to 0."""
    return jnp.where(flow < 0, 0, flow)


def _smoothed(z: Array, memory: Array) -> Array:
    """Each column's mean so far, with weights exp(-age/memory)."""
    steps = jnp.arange(1, z.shape[0] + 1, dtype=z.dtype)[:, None]
    total = linear_recurrence(jnp.exp(-1 / memory)[None], z)
    return total * jnp.expm1(-1 / memory) / jnp.expm1(-steps / memory)
