"""The classic baseline: sum_i (intercept[i] + slope[i] . (z * k[i])) (x * k[i]).

Here * is the convolution with the kernel k[i].
"""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import min_dim

from jgamma._arma import IDENTITY, Link
from jgamma.dkr._baseline import BaselineModel, BaselineTerms, Convolve, DataScales
from jgamma.dkr._kernels import bin_weights
from jgamma.dkr._layout import ParameterSpec, Params
from jgamma.stats import gamma
from jgamma.stats._kinds import GammaDist

_TAIL = 1e-3


@dataclass(frozen=True)
class Classic(BaselineModel):
    """Gamma kernels cut at their 0.1% tails, gains linear in z, and the identity link.

    A search computes only the first `lags` weights, and passes each kernel's range of lags as
    params["support"], so that the range does not jump as the parameters move.
    """

    name = "classic DKR"
    default_method = "joint"
    max_lag: int = 365
    lags: int | None = None

    def specs(self, snow: bool) -> tuple[ParameterSpec, ...]:
        """The parameters, under a very weak penalty. There is no snow."""
        return (
            ParameterSpec("intercept", per_window=True, sd=10),
            ParameterSpec("slope", per_window=True, per_modulator=True, sd=10),
            ParameterSpec("delta", per_window=True, positive=True, sd=10),
            ParameterSpec("sigma", per_window=True, positive=True, sd=10),
        )

    @functools.partial(jax.jit, static_argnums=(0, 2))
    def kernels(self, params: Params, length: int) -> Array:
        """A row of weights for each window, which are 0 outside its support."""
        support = params["support"] if "support" in params else support_of(params)
        first, end = support[:, :1], support[:, 1:]
        lags = jnp.arange(self.lags_needed(length) + 1, dtype=first.dtype)
        # One more bin holds whatever lies past the last lag, for it counts towards the sum of 1.
        edges = jnp.hstack([jnp.broadcast_to(lags, (len(end), lags.size)), end])
        dist = GammaDist(params["delta"][:, None], 1 / params["sigma"][:, None])
        kept = ((lags >= first) | (lags == lags[-1])) & (lags < end)
        return bin_weights(*dist.log_tails(jnp.maximum(edges, first)), kept)[:, :-1]

    def lags_needed(self, length: int) -> int:
        """The length of the series, or `lags` if that is less."""
        return min_dim(length, self.lags or length)

    def evaluate(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> BaselineTerms:
        """The baseline, whose gains are applied after the convolution."""
        gain = params["intercept"][:, None] + convolve(params["slope"] @ z.T, kernels)
        return BaselineTerms(jnp.sum(gain * convolve(x, kernels), axis=0), gain.T, (gain * x).T)

    def link(self, params: Params) -> Link:
        """The identity link."""
        return IDENTITY

    def constrain(self, theta: Params, scales: DataScales) -> Params:
        """The parameters from their coordinates. At 0, the windows share the mean flow equally."""
        shape, lag = self.shape_and_lag(theta)
        unit = scales.mean_flow / scales.mean_rain / lag.size
        slope = unit * theta["slope"] / scales.z_sd
        intercept = unit * (1 + theta["intercept"]) - slope @ scales.z_mean
        return {"intercept": intercept, "slope": slope, "delta": shape, "sigma": lag / shape}


def support_of(params: Params) -> Array:
    """A row for each window: its first lag, and the one after its last."""
    shape, scale = lax.stop_gradient((params["delta"][:, None], params["sigma"][:, None]))
    low, high = gamma.ppf([_TAIL, 1 - _TAIL], shape, 1 / scale).T
    return jnp.column_stack([jnp.floor(low), jnp.maximum(jnp.ceil(high), jnp.floor(low) + 1)])
