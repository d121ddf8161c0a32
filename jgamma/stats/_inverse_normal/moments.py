"""The mean, the variance and the mode."""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.logs import divide
from jgamma.special._cylinder.half import cumulants, peak_of
from jgamma.stats._inverse_normal.law import InverseNormal, on_side


def mean(law: InverseNormal) -> Array:
    """E[Z]. A half's is 1/(tau E[T]), with T taken at the shape a - 1."""
    shape, tilt = law.halves.shape[0], law.halves.tilt[-1]
    exists = shape > 1
    (mean_t,) = cumulants(jnp.where(exists, shape - 1, 1), law.halves.tilt, 1)
    negative, positive = jnp.exp(law.log_shares) * divide(1, law.tau * mean_t)
    value = positive - negative
    if len(mean_t) == 2:
        cancels = shape * tilt**2 < 1 / 4
        balanced = _balanced_mean(shape, jnp.where(cancels, tilt, 0))
        value = jnp.where(cancels, divide(balanced, law.tau), value)
    ends = jnp.where(law.log_shares > -jnp.inf, jnp.inf, 0)
    return law.checked(jnp.where(exists, value, ends[1] - ends[0]))


def var(law: InverseNormal) -> Array:
    """The variance. That of 1/T follows from T's own at the shape a - 2, with no difference."""
    shape = law.halves.shape[0]
    exists = shape > 2
    mean_t, var_t = cumulants(jnp.where(exists, shape - 2, 1), law.halves.tilt, 2)
    means = divide(1, law.tau * (mean_t + var_t / mean_t))
    shares = jnp.exp(law.log_shares)
    within = jnp.sum(shares * means**2 * divide(var_t, mean_t**2), axis=0)
    between = shares[0] * shares[1] * (means[0] + means[-1]) ** 2
    has_no_mean = (shape <= 1) & jnp.all(law.log_shares > -jnp.inf, axis=0)
    diverges = jnp.where(has_no_mean, jnp.nan, jnp.inf)
    return law.checked(jnp.where(exists, within + between, diverges))


def mode(law: InverseNormal) -> Array:
    """Where the density is highest: on the side of mu, or the positive one at a tie."""
    positive = (law.log_shares[1] > -jnp.inf) & (law.halves.tilt[-1] >= 0)
    positive = positive | (law.log_shares[0] == -jnp.inf)
    peak = peak_of(law.halves.shape[0] + 1, on_side(positive, law.halves.tilt))
    return law.checked(jnp.where(positive, 1, -1) * divide(1, law.tau * peak))


def _balanced_mean(shape: Array, tilt: Array) -> Array:
    """The whole mean at tau = 1, m 1F1(a/2; 3/2; m^2/2) / 1F1(a/2; 1/2; m^2/2), for a m^2 < 1/4."""
    top = bottom = jnp.ones_like(shape)
    for n in range(11, 0, -1):  # term n is at most 1/(8^n n!)
        ratio = (shape + 2 * n - 2) * tilt**2 / (2 * n)
        top, bottom = 1 + ratio / (2 * n + 1) * top, 1 + ratio / (2 * n - 1) * bottom
    return tilt * top / bottom
