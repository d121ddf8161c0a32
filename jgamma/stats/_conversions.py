"""Between the generalized gamma's (scale, power, shape) and the other forms in use.

Each returns three arrays of one shape, all NaN where the parameters are invalid.
"""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, pure
from jgamma._numerics.logs import log
from jgamma.stats._kinds import GenGammaDist, PrenticeDist

Triple: TypeAlias = tuple[Array, Array, Array]


@pure
def from_stacy(a: Real, d: Real, p: Real) -> Triple:
    """(scale, power, shape) = (a, p, d/p), from the form of Stacy (1962) and Wikipedia.

    Examples
    --------
    >>> [float(value) for value in from_stacy(2, 1, 2)]
    [2.0, 2.0, 0.5]
    """
    dist = GenGammaDist(a, p, jnp.divide(*as_floats(d, p)))
    return _nan_if_invalid(dist.valid, dist.scale, dist.power, dist.shape)


@pure
def to_stacy(scale: Real, power: Real, shape: Real) -> Triple:
    """Stacy's (a, d, p) = (scale, power shape, power).

    Examples
    --------
    >>> [float(value) for value in to_stacy(2, 2, 0.5)]
    [2.0, 1.0, 2.0]
    """
    dist = GenGammaDist(scale, power, shape)
    return _nan_if_invalid(dist.valid, dist.scale, dist.power * dist.shape, dist.power)


@pure
def from_prentice(mu: Real, sigma: Real, q: Real) -> Triple:
    """(scale, power, shape) = (exp(mu) q^(2 sigma/q), q/sigma, 1/q^2).

    The log-normal, q = 0, has no such form and gives NaN. Near it the scale underflows to 0 or
    overflows, already at ``|q| = 0.01 sigma``: stay with `prentice` there.

    Examples
    --------
    >>> [float(value) for value in from_prentice(0, 0.5, 1)]
    [1.0, 2.0, 1.0]
    """
    dist = PrenticeDist(mu, sigma, q)
    valid = dist.valid & (dist.q * dist.q > 0)
    q = jnp.where(valid, dist.q, 1)
    power = q / dist.sigma
    return _nan_if_invalid(valid, jnp.exp(dist.mu + log(q * q) / power), power, 1 / (q * q))


@pure
def to_prentice(scale: Real, power: Real, shape: Real) -> Triple:
    """Prentice's (mu, sigma, q).

    ``q = sign(power)/sqrt(shape)``, ``sigma = q/power``, ``mu = log(scale) + log(shape)/power``

    Examples
    --------
    >>> [float(value) for value in to_prentice(1, 2, 1)]
    [0.0, 0.5, 1.0]
    """
    dist = GenGammaDist(scale, power, shape)
    return _nan_if_invalid(dist.valid, dist.mu, dist.sigma, dist.q)


@pure
def from_scipy(a: Real, c: Real, scale: Real = 1.0) -> Triple:
    """(scale, power, shape) = (scale, c, a), from `scipy.stats.gengamma` with ``loc=0``.

    Examples
    --------
    >>> [float(value) for value in from_scipy(3, 1.5, scale=2)]
    [2.0, 1.5, 3.0]
    """
    dist = GenGammaDist(scale, c, a)
    return _nan_if_invalid(dist.valid, dist.scale, dist.power, dist.shape)


@pure
def to_scipy(scale: Real, power: Real, shape: Real) -> Triple:
    """SciPy's (a, c, scale) = (shape, power, scale).

    Pass the last by name: SciPy's third positional argument is `loc`.

    Examples
    --------
    >>> [float(value) for value in to_scipy(2, 1.5, 3)]
    [3.0, 1.5, 2.0]
    """
    dist = GenGammaDist(scale, power, shape)
    return _nan_if_invalid(dist.valid, dist.shape, dist.power, dist.scale)


def _nan_if_invalid(valid: Array, *values: Array) -> Triple:
    first, second, third = (jnp.where(valid, value, jnp.nan) for value in values)
    return first, second, third
