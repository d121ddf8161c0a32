"""The trapezoid rule for smooth, positive functions that vanish at both ends, in log space.

Its error is the integrand's Fourier transform at the sampling frequency (Trefethen and Weideman
2014), so a bell-shaped integrand takes a quarter of the nodes that adaptive quadrature needs. The
same nodes give the transform at a lower frequency, which serves as the error estimate.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._numerics.arrays import varying_like
from jgamma._numerics.blocks import only_where
from jgamma._numerics.quadrature import LogIntegrand

# Nodes are summed in chunks. A problem that fails with one number of chunks tries the next.
_CHUNK_SIZE, _CHUNK_COUNTS = 20, (4, 6, 12, 32)
# A fraction of the sampling frequency, chosen to make a whole number of cycles in a chunk.
_TEST_FREQUENCY = 0.45
_BLOCK = 256


def log_trapezoid(
    integrand: LogIntegrand, params: Any, low: Array, high: Array, longest: Array, outputs: int
) -> Array:
    """The logs of the integrals from `low` to `high`, or NaN where the error estimate is too large.

    The integrand and the result are as for `log_integral`. No step is longer than `longest`. There
    is no derivative.
    """

    def attempt(logs: Array, chunks: Array) -> tuple[Array, None]:
        def solve(params: Any, low: Array, high: Array) -> Array:
            return _log_sum(integrand, params, low, high, chunks, outputs)

        fine = high - low < longest * (chunks * _CHUNK_SIZE).astype(low.dtype)
        wanted = jnp.isnan(logs).any(axis=0) & fine
        return jnp.where(wanted, only_where(solve, (params, low, high), wanted, _BLOCK), logs), None

    unknown = varying_like(jnp.full((outputs, len(low)), jnp.nan, low.dtype), low)
    return lax.scan(attempt, unknown, jnp.array(_CHUNK_COUNTS, jnp.int32))[0]


def _log_sum(
    integrand: LogIntegrand, params: Any, low: Array, high: Array, chunks: Array, outputs: int
) -> Array:
    info, phases = jnp.finfo(low.dtype), 2 * np.pi * _TEST_FREQUENCY * np.arange(_CHUNK_SIZE)
    weights = np.array([np.ones(_CHUNK_SIZE), np.cos(phases), np.sin(phases)], low.dtype)
    step = (high - low) / (chunks * _CHUNK_SIZE - 1).astype(low.dtype)

    def add(chunk: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        old_max, sums, ends = state
        indices = (chunk * _CHUNK_SIZE + jnp.arange(_CHUNK_SIZE, dtype=chunk.dtype)).astype(
            low.dtype
        )
        logs = integrand(params, low, indices[:, None] * step[None])
        log_max = jnp.maximum(old_max, logs.max(axis=0))
        new = jnp.tensordot(weights, jnp.exp(logs - log_max[None]), 1)
        ends = jnp.where(chunk == chunks - 1, jnp.maximum(ends, logs[-1]), ends)
        return (
            log_max,
            sums * jnp.exp(old_max - log_max)[None] + new,
            jnp.where(chunk == 0, logs[0], ends),
        )

    lowest = jnp.full((outputs, len(low)), info.min, low.dtype)
    start = varying_like((lowest, jnp.zeros((3, *lowest.shape), low.dtype), lowest), low)
    log_max, (total, real, imaginary), ends = lax.fori_loop(jnp.int32(0), chunks, add, start)
    # The transform of an analytic function falls at least exponentially with the frequency.
    resolved = jnp.hypot(real, imaginary) <= info.eps**_TEST_FREQUENCY * total
    contained = ends <= log_max + jnp.log(total) + 0.9 * math.log(info.eps)
    logs = log_max + jnp.log(total * step[None])
    return jnp.where((resolved & contained) | (logs < math.log(info.tiny)), logs, jnp.nan)
