"""Quantiles of U, without derivatives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import log, log1mexp, log1p, log1p_ratio
from jgamma.special._cylinder.half import Half, deviance
from jgamma.special._quantile import rough_normal_quantile

# Of a million random cases, none took more than 7 steps in float64, or 22 in float32.
_MAX_STEPS = 100


class _Search(NamedTuple):
    steps: Array
    u: Array
    low: Array
    high: Array
    done: Array


@jax.jit
def quantile(half: Half, log_p: Array, upper: Array) -> Array:
    """The u whose upper or lower tail is exp(log_p), for finite log_p < 0.

    Each step solves exactly for a hazard that grows exponentially at its present rate. Below
    shape 1 the density is not log-concave, so a step that leaves the bracket is a bisection.
    """
    half, log_p = lax.stop_gradient((half, log_p))
    log_rest = log1mexp(log_p)
    log_lower, log_upper = jnp.where(upper, log_rest, log_p), jnp.where(upper, log_p, log_rest)
    upper, target = log_upper < log_lower, jnp.minimum(log_lower, log_upper)
    shape, peak = half.shape, half.peak
    spread = 1 / jnp.sqrt(1 + shape + peak * peak)
    eps = float(jnp.finfo(log_p.dtype).eps)

    def unfinished(search: _Search) -> Array:
        return (search.steps < _MAX_STEPS) & ~jnp.all(search.done)

    def step(search: _Search) -> _Search:
        steps, u, low, high, done = search
        change = u * exprel(u)
        tails = half.tails(u, change)
        log_tail = jnp.where(upper, tails.upper, tails.lower)
        drop = deviance(shape, peak, u, change)
        hazard = jnp.where(upper, 1, -1) * jnp.exp(half.log_top() - drop - log_tail)
        newton = (log_tail - target) / hazard
        low, high = jnp.where(newton > 0, u, low), jnp.where(newton < 0, u, high)

        rate = hazard - change * (shape + peak * (peak + peak * change))
        move = newton * log1p_ratio(jnp.clip(rate * newton, -0.99, 1 / eps))
        middle = spread * jnp.sinh((jnp.arcsinh(low / spread) + jnp.arcsinh(high / spread)) / 2)
        rounding = 16 * eps * (spread + jnp.abs(u))
        settled = jnp.abs(move) < jnp.maximum(eps ** (1 / 3) / 4 * spread, rounding)
        inside = (u + move > low) & (u + move < high)
        # At a tiny shape the tails are so flat that their rounding alone would keep u moving.
        is_complement = upper & (peak + peak * change < half.split())
        noise = 4 * eps * (4 + jnp.abs(half.log_area) + drop)
        noise = jnp.minimum(noise * jnp.where(is_complement, jnp.exp(-log_tail), 1), 0.5)
        is_noise = jnp.abs(log_tail - target) < noise
        moved = jnp.where(settled | inside, u + move, jnp.where(is_noise, u, middle))
        settled = settled | is_noise | (high - low < rounding)
        return _Search(steps + 1, jnp.where(done, u, moved), low, high, done | settled)

    low, high = _bracket(half, log_lower, log_upper)
    guess = _guess(half, jnp.where(upper, 1, -1) * rough_normal_quantile(target), log_lower)
    start = jnp.clip(guess, low, high)
    search = _Search(jnp.int32(0), start, low, high, jnp.zeros_like(start, dtype=bool))
    search = lax.while_loop(unfinished, step, search)
    return jnp.where(search.done, search.u, jnp.nan)


def _bracket(half: Half, log_lower: Array, log_upper: Array) -> tuple[Array, Array]:
    """Bounds on the quantile, from bounds on the tails."""
    shape, peak = half.shape, half.peak
    # The deviance is at least a (-u - 1).
    low = (log_lower + half.log_area) / shape - 1
    # Above the peak U is log-concave, so its tail is at most exp(-deviance).
    high = log1p(jnp.sqrt(-2 * log_upper) / peak)
    return low - 1, high


def _guess(half: Half, z: Array, log_lower: Array) -> Array:
    """A first guess, from the normal quantile z."""
    shape, peak = half.shape, half.peak
    # The square root of T is nearly normal.
    shift = z / (2 * jnp.sqrt(shape + peak * peak))
    central = 2 * log1p(jnp.maximum(shift, -0.9))
    # Near 0 the lower tail is a power of t.
    power = (log_lower + half.log_area + peak * peak / 2) / shape - 1
    near_zero = power + log(peak) + log(1 + jnp.abs(half.tilt)) < 0
    return jnp.where(near_zero, power, central)
