"""Expectations of the standardized log-gamma variable W(q), all smooth through q = 0.

They are the usual expressions in lgamma and its derivatives at a = 1/q^2, with the parts that
grow with a cancelled analytically. What remains is Stirling's error S, as a function of q^2.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._numerics.elementwise import jet
from jgamma._numerics.exponentials import exprel2
from jgamma._numerics.logs import log1p_ratio
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def mean_deviance(q: Array) -> Array:
    """E[(exp(q W) - 1 - q W)/q^2], which is a (log a - digamma(a)). E[W] is -q times it."""
    return 0.5 + q * q * jet(stirling_error, q * q, 1)[1]


def entropy(q: Array) -> Array:
    """The differential entropy of W."""
    return LOG_SQRT_2PI + stirling_error(q * q) + mean_deviance(q)


def cumulant(q: Array, t: Array) -> Array:
    """The cumulant generating function K(t) = log E[exp(t W)], for t q > -1."""
    v = t * q
    ratio = log1p_ratio(v)
    main = (t * ratio) ** 2 * (1 + v) * exprel2(-v * ratio) - v * ratio / 2
    return main + stirling_error(q * q / (1 + v)) - stirling_error(q * q)


def cumulant_remainder(q: Array, t: Array) -> Array:
    """(K(t) - t E[W])/t^2, for t q > -1. At t = 0 it is half the variance of W."""
    near = jnp.abs(t * q) < 0.1
    far = jnp.where(near, 1 / (1 + 2 * jnp.abs(q)), t)
    direct = (cumulant(q, far) / far + q * mean_deviance(q)) / far

    # Near 0 that cancels. Taylor's remainder, the integral of (1 - s) K''(s t), does not.
    s = ((1 + _NODES) / 2).astype(q.dtype)
    shrink = 1 / (1 + jnp.where(near, t * q, 0)[..., None] * s)
    inverse_shape = (q * q)[..., None] * shrink
    _, first, second = jet(stirling_error, inverse_shape, 2)
    # K''(s t), from the first and second derivatives of S.
    k_second = shrink * (
        1 + inverse_shape / 2 + inverse_shape**2 * (2 * first + inverse_shape * second)
    )
    return jnp.where(near, jnp.sum(k_second * (1 - s) * _WEIGHTS.astype(q.dtype), -1) / 2, direct)


def log_gamma_remainder(t: Array) -> Array:
    """(lgamma(1 + t) + euler_gamma t)/t^2 for t > -1. lgamma(1 + t) is K(t) at q = 1."""
    return cumulant_remainder(jnp.ones_like(t), t)


def half_mean_difference(q: Array) -> Array:
    """E|G - G'|/2 in standard deviations, for independent gammas of shape a = 1/q^2.

    It is Gamma(a + 1/2)/(Gamma(a) sqrt(pi a)).
    """
    return jnp.exp(cumulant(q, q / 2)) / np.sqrt(np.pi).item()
