"""The original baseline: sum_i (intercept[i] + slope[i] . (z * k[i])) (x * k[i])."""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import min_dim

from jgamma._arma import IDENTITY, Link
from jgamma.dkr._baseline import BaselineModel, Convolve, Response, Scales
from jgamma.dkr._kernels import bin_weights
from jgamma.dkr._layout import Field, Params
from jgamma.stats import gamma
from jgamma.stats._kinds import GammaDist

_TAIL = 1e-3


@dataclass(frozen=True)
class Classic(BaselineModel):
    """Gamma kernels cut at their 0.1% tails, gains linear in z, and the identity link.

    A search computes only the first `lags` weights, and passes the cuts as params["support"], so
    that they do not jump as it moves.
    """

    name = "classic DKR"
    method = "joint"
    max_lag: int = 365
    lags: int | None = None

    def fields(self, snow: bool) -> tuple[Field, ...]:
        """See `BaselineModel`."""
        return (
            Field("intercept", per_window=True, width=10),
            Field("slope", per_window=True, per_modulator=True, width=10),
            Field("delta", per_window=True, positive=True, width=10),
            Field("sigma", per_window=True, positive=True, width=10),
        )

    @functools.partial(jax.jit, static_argnums=(0, 2))
    def kernels(self, params: Params, length: int) -> Array:
        """See `BaselineModel`."""
        support = params["support"] if "support" in params else support_of(params)
        first, end = support[:, :1], support[:, 1:]
        lags = jnp.arange(self.lags_needed(length) + 1, dtype=first.dtype)
        # One more bin holds whatever lies past the last lag, for it counts towards the sum of 1.
        edges = jnp.hstack([jnp.broadcast_to(lags, (len(end), lags.size)), end])
        dist = GammaDist(params["delta"][:, None], 1 / params["sigma"][:, None])
        kept = ((lags >= first) | (lags == lags[-1])) & (lags < end)
        return bin_weights(*dist.log_tails(jnp.maximum(edges, first)), kept)[:, :-1]

    def lags_needed(self, length: int) -> int:
        """See `BaselineModel`."""
        return min_dim(length, self.lags or length)

    def respond(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> Response:
        """See `BaselineModel`."""
        gain = params["intercept"][:, None] + convolve(params["slope"] @ z.T, kernels)
        return Response(jnp.sum(gain * convolve(x, kernels), axis=0), gain.T, (gain * x).T)

    def link(self, params: Params) -> Link:
        """See `BaselineModel`."""
        return IDENTITY

    def natural(self, free: Params, scales: Scales) -> Params:
        """See `BaselineModel`."""
        shape, lag = self.window(free)
        unit = scales.flow / scales.rain / lag.size
        slope = unit * free["slope"] / scales.spreads
        intercept = unit * (1 + free["intercept"]) - slope @ scales.centres
        return {"intercept": intercept, "slope": slope, "delta": shape, "sigma": lag / shape}


def support_of(params: Params) -> Array:
    """A row for each window: its first lag, and the one after its last."""
    shape, scale = lax.stop_gradient((params["delta"][:, None], params["sigma"][:, None]))
    low, high = gamma.ppf([_TAIL, 1 - _TAIL], shape, 1 / scale).T
    return jnp.column_stack([jnp.floor(low), jnp.maximum(jnp.ceil(high), jnp.floor(low) + 1)])
