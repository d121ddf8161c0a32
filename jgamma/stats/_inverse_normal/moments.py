"""The mean, the variance and the mode of the generalized inverse normal."""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.logs import divide
from jgamma.special._pbdv.half import cumulants, peak_of
from jgamma.stats._inverse_normal.distribution import InverseNormal, on_side


def mean(dist: InverseNormal) -> Array:
    """E[Z]. A half's is 1/(tau E[T]), with T taken at the shape a - 1."""
    shape, tilt = dist.halves.shape[0], dist.halves.tilt[-1]
    exists = shape > 1
    (mean_t,) = cumulants(jnp.where(exists, shape - 1, 1), dist.halves.tilt, 1)
    negative, positive = jnp.exp(dist.log_weights) * divide(1, dist.tau * mean_t)
    value = positive - negative
    if len(mean_t) == 2:
        cancels = shape * tilt**2 < 1 / 4
        by_series = _mean_by_series(shape, jnp.where(cancels, tilt, 0))
        value = jnp.where(cancels, divide(by_series, dist.tau), value)
    ends = jnp.where(dist.log_weights > -jnp.inf, jnp.inf, 0)
    return dist.nan_if_invalid(jnp.where(exists, value, ends[1] - ends[0]))


def var(dist: InverseNormal) -> Array:
    """The variance, as within plus between the halves.

    That of 1/T follows without subtraction from the mean and variance of T at the shape a - 2.
    """
    shape = dist.halves.shape[0]
    exists = shape > 2
    mean_t, var_t = cumulants(jnp.where(exists, shape - 2, 1), dist.halves.tilt, 2)
    means = divide(1, dist.tau * (mean_t + var_t / mean_t))
    weights = jnp.exp(dist.log_weights)
    within = jnp.sum(weights * means**2 * divide(var_t, mean_t**2), axis=0)
    between = weights[0] * weights[1] * (means[0] + means[-1]) ** 2
    has_no_mean = (shape <= 1) & jnp.all(dist.log_weights > -jnp.inf, axis=0)
    diverges = jnp.where(has_no_mean, jnp.nan, jnp.inf)
    return dist.nan_if_invalid(jnp.where(exists, within + between, diverges))


def mode(dist: InverseNormal) -> Array:
    """Where the density is highest: on the side of mu, or the positive one at a tie."""
    positive = (dist.log_weights[1] > -jnp.inf) & (dist.halves.tilt[-1] >= 0)
    positive = positive | (dist.log_weights[0] == -jnp.inf)
    peak = peak_of(dist.halves.shape[0] + 1, on_side(positive, dist.halves.tilt))
    return dist.nan_if_invalid(jnp.where(positive, 1, -1) * divide(1, dist.tau * peak))


def _mean_by_series(shape: Array, tilt: Array) -> Array:
    """The whole distribution's mean at tau = 1, for a m^2 < 1/4, where the halves' means cancel.

    It is m 1F1(a/2; 3/2; m^2/2) / 1F1(a/2; 1/2; m^2/2).
    """
    numerator = denominator = jnp.ones_like(shape)
    for n in range(11, 0, -1):  # term n is at most 1/(8^n n!)
        ratio = (shape + 2 * n - 2) * tilt**2 / (2 * n)
        numerator, denominator = (
            1 + ratio / (2 * n + 1) * numerator,
            1 + ratio / (2 * n - 1) * denominator,
        )
    return tilt * numerator / denominator
