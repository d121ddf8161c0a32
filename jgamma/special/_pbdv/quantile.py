"""Quantiles of U, the centred log of a modified half-normal variable, without derivatives."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import log, log1mexp, log1p
from jgamma._numerics.roots import RootResidual, find_root
from jgamma.special._pbdv.half import ModifiedHalfNormal, deviance
from jgamma.special._quantile import rough_normal_quantile


@jax.jit
def quantile(half: ModifiedHalfNormal, log_p: Array, upper: Array) -> Array:
    """The u whose upper or lower tail is exp(log_p), for finite log_p < 0."""
    half, log_p = lax.stop_gradient((half, log_p))
    log_other = log1mexp(log_p)
    log_lower, log_upper = jnp.where(upper, log_other, log_p), jnp.where(upper, log_p, log_other)
    upper, target = log_upper < log_lower, jnp.minimum(log_lower, log_upper)
    shape, peak = half.shape, half.peak

    def evaluate(u: Array) -> RootResidual:
        change = u * exprel(u)
        log_cdf, log_sf = half.log_tails(u, change)
        log_tail = jnp.where(upper, log_sf, log_cdf)
        drop = deviance(shape, peak, u, change)
        hazard = jnp.where(upper, 1, -1) * jnp.exp(half.log_mode_density() - drop - log_tail)
        growth_rate = hazard - change * (shape + peak * (peak + peak * change))
        is_complement = upper & (peak + peak * change < half.split())
        noise = 4 * jnp.finfo(u.dtype).eps * (4 + jnp.abs(half.log_area) + drop)
        noise = jnp.minimum(noise * jnp.where(is_complement, jnp.exp(-log_tail), 1), 0.5)
        return RootResidual(log_tail - target, -hazard, growth_rate, noise)

    guess = _guess(half, jnp.where(upper, 1, -1) * rough_normal_quantile(target), log_lower)
    scale = 1 / jnp.sqrt(1 + shape + peak * peak)
    return find_root(evaluate, guess, *_bracket(half, log_lower, log_upper), scale)


def _bracket(half: ModifiedHalfNormal, log_lower: Array, log_upper: Array) -> tuple[Array, Array]:
    """Bounds on the quantile, from bounds on the tails."""
    shape, peak = half.shape, half.peak
    # The deviance is at least a (-u - 1).
    low = (log_lower + half.log_area) / shape - 1
    # Above the peak U is log-concave, so its tail is at most exp(-deviance).
    high = log1p(jnp.sqrt(-2 * log_upper) / peak)
    return low - 1, high


def _guess(half: ModifiedHalfNormal, z: Array, log_lower: Array) -> Array:
    """A first guess, from the normal quantile z."""
    shape, peak = half.shape, half.peak
    # The square root of T is nearly normal.
    shift = z / (2 * jnp.sqrt(shape + peak * peak))
    central = 2 * log1p(jnp.maximum(shift, -0.9))
    # Near 0 the lower tail is a power of t.
    power = (log_lower + half.log_area + peak * peak / 2) / shape - 1
    near_zero = power + log(peak) + log(1 + jnp.abs(half.tilt)) < 0
    return jnp.where(near_zero, power, central)
