"""The trapezoid rule for smooth, positive functions that vanish at both ends, in log space.

Its error is the integrand's Fourier transform at the nodes' frequency (Trefethen and Weideman
2014), so a bell takes a quarter of the nodes that adaptive quadrature needs. The transform at a
lower frequency, which the same nodes give, tells whether there were enough.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._numerics.arrays import varying_like
from jgamma._numerics.blocks import only_where
from jgamma._numerics.quadrature import LogIntegrand

# Nodes come in runs, and a problem that fails with one number of runs tries the next.
_RUN, _RUNS = 20, (4, 6, 12, 32)
# As a share of the nodes' frequency. Over a run it makes whole turns.
_FREQUENCY = 0.45
_BLOCK = 256


def log_trapezoid(
    integrand: LogIntegrand, params: Any, low: Array, high: Array, longest: Array, outputs: int
) -> Array:
    """The logs of the integrals, as from `log_integral`, or NaN where they may be wrong.

    No step is longer than `longest`. There is no derivative.
    """

    def attempt(logs: Array, runs: Array) -> tuple[Array, None]:
        def solve(params: Any, low: Array, high: Array) -> Array:
            return _log_sum(integrand, params, low, high, runs, outputs)

        fine = high - low < longest * (runs * _RUN).astype(low.dtype)
        wanted = jnp.isnan(logs).any(axis=0) & fine
        return jnp.where(wanted, only_where(solve, (params, low, high), wanted, _BLOCK), logs), None

    unknown = varying_like(jnp.full((outputs, len(low)), jnp.nan, low.dtype), low)
    return lax.scan(attempt, unknown, jnp.array(_RUNS, jnp.int32))[0]


def _log_sum(
    integrand: LogIntegrand, params: Any, low: Array, high: Array, runs: Array, outputs: int
) -> Array:
    info, phases = jnp.finfo(low.dtype), 2 * np.pi * _FREQUENCY * np.arange(_RUN)
    weights = np.array([np.ones(_RUN), np.cos(phases), np.sin(phases)], low.dtype)
    step = (high - low) / (runs * _RUN - 1).astype(low.dtype)

    def add(run: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        old_top, sums, ends = state
        places = (run * _RUN + jnp.arange(_RUN, dtype=run.dtype)).astype(low.dtype)
        logs = integrand(params, low, places[:, None] * step[None])
        top = jnp.maximum(old_top, logs.max(axis=0))
        new = jnp.tensordot(weights, jnp.exp(logs - top[None]), 1, precision="highest")
        ends = jnp.where(run == runs - 1, jnp.maximum(ends, logs[-1]), ends)
        return top, sums * jnp.exp(old_top - top)[None] + new, jnp.where(run == 0, logs[0], ends)

    least = jnp.full((outputs, len(low)), info.min, low.dtype)
    start = varying_like((least, jnp.zeros((3, *least.shape), low.dtype), least), low)
    top, (total, real, imaginary), ends = lax.fori_loop(jnp.int32(0), runs, add, start)
    # The transform of an analytic function falls at least exponentially with the frequency.
    resolved = jnp.hypot(real, imaginary) <= info.eps**_FREQUENCY * total
    contained = ends <= top + jnp.log(total) + 0.9 * math.log(info.eps)
    logs = top + jnp.log(total * step[None])
    return jnp.where((resolved & contained) | (logs < math.log(info.tiny)), logs, jnp.nan)
