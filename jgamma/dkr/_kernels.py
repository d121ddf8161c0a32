"""Lag kernels: a distribution's mass in a bin for each lag, scaled to sum to 1."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, as_floats, is_positive, pure
from jgamma.special._standardized import Standardized
from jgamma.stats._kinds import GammaDist


@pure
def gamma_kernel(shape: Real, scale: Real, max_lag: int, tail: Real = 0.0) -> Array:
    """Weights in proportion to ``F(l + 1) - F(l)`` for the gamma CDF F, at lags 0 to max_lag - 1.

    Parameters
    ----------
    shape, scale : array_like
        Positive. They broadcast, and the lags become a last axis.
    max_lag : int
        How many weights.
    tail : array_like
        Keep only the lags with ``floor(ppf(tail)) <= l < ceil(isf(tail))``; the others weigh 0.
        The weights then jump as the parameters move, so leave it at 0 for fitting.

    Examples
    --------
    >>> print(gamma_kernel(1, 0.25, 3, tail=1e-3).round(4))
    [0.982 0.018 0.   ]
    """
    shape, scale, tail = (x[..., None] for x in as_floats(shape, scale, tail))
    log_cdf, log_sf = GammaDist(shape, 1 / scale).log_tails(_edges(max_lag, shape))
    log_tail = lax.stop_gradient(jnp.log(jnp.where(tail < 0.5, tail, jnp.nan)))
    return bin_weights(
        log_cdf, log_sf, (log_cdf[..., 1:] > log_tail) & (log_sf[..., :-1] > log_tail)
    )


@pure
def gaussian_kernel(centre: Real, width: Real, max_lag: int) -> Array:
    """Weights in proportion to a normal's mass within 1/2 of each lag; `width` is its sd.

    Examples
    --------
    >>> print(gaussian_kernel(1, 1, 3).round(4))
    [0.279 0.442 0.279]
    """
    position, valid = _standardized(centre, width, max_lag)
    tails = Standardized.standard(jnp.zeros((), position.dtype), position).tails()
    return bin_weights(tails.log_probability(False), tails.log_probability(True), valid)


@pure
def triangular_kernel(centre: Real, width: Real, max_lag: int) -> Array:
    """Weights in proportion to the mass within 1/2 of each lag, of a triangle on centre +- width.

    They are NaN if the triangle covers no lag.

    Examples
    --------
    >>> print(triangular_kernel(1, 1, 4))
    [0.125 0.75  0.125 0.   ]
    """
    position, valid = _standardized(centre, width, max_lag)
    inside = jnp.where(jnp.abs(position) < 1, position, jnp.sign(position))
    cdf = jnp.where(inside < 0, (1 + inside) ** 2 / 2, 1 - (1 - inside) ** 2 / 2)
    return _normalized(jnp.where(valid, jnp.diff(cdf), 0))


def bin_weights(log_cdf: Array, log_sf: Array, kept: Array) -> Array:
    """The masses of the `kept` bins, scaled to sum to 1, from the log tails at the bins' edges.

    Each mass is a difference within the smaller tail, taken relative to the largest such tail. So
    the weights are accurate even if every mass would underflow.
    """
    upper = log_sf[..., :-1] < log_cdf[..., 1:]
    log_larger = jnp.where(kept, jnp.where(upper, log_sf[..., :-1], log_cdf[..., 1:]), -jnp.inf)
    log_smaller = jnp.where(kept, jnp.where(upper, log_sf[..., 1:], log_cdf[..., :-1]), -jnp.inf)
    top = lax.stop_gradient(log_larger.max(axis=-1, keepdims=True))
    top = jnp.where(top > -jnp.inf, top, 0)
    return _normalized(jnp.exp(log_larger - top) - jnp.exp(log_smaller - top))


def _normalized(masses: Array) -> Array:
    total = masses.sum(axis=-1, keepdims=True)
    return jnp.where(total > 0, masses / jnp.where(total > 0, total, 1), jnp.nan)


def _standardized(centre: Real, width: Real, max_lag: int) -> tuple[Array, Array]:
    """(edge - centre) / width for bins centred on the lags, and which parameters are valid."""
    centre, width = (x[..., None] for x in as_floats(centre, width))
    valid = jnp.isfinite(centre) & is_positive(width)
    offsets = _edges(max_lag, centre) - 0.5 - jnp.where(valid, centre, 0)
    return offsets / jnp.where(valid, width, 1), valid


def _edges(max_lag: int, like: Array) -> Array:
    if max_lag < 1:
        raise ValueError(f"max_lag is the number of weights, so at least 1, but is {max_lag}")
    return jnp.arange(max_lag + 1, dtype=like.dtype)


KERNELS: dict[str, Callable[[Array, Array, int], Array]] = {
    "gamma": gamma_kernel,
    "gaussian": gaussian_kernel,
    "triangular": triangular_kernel,
}
