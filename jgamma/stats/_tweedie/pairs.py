"""The expected lesser of two independent Tweedie draws, which the CRPS needs.

By Parseval's theorem, with c(t) for the characteristic function and integrals over t > 0,

    E[min(X, X')] = integral of |1 - c|^2/(pi t^2) = mean - integral of (1 - |c|^2)/(pi t^2).

The first oscillates if the mean is many standard deviations, and the second cancels if it is a
small part of one. Near power 1 both have a peak for each harmonic of a claim's size, so the
quadrature is adaptive.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._numerics.logs import log, log1p
from jgamma._numerics.quadrature import log_integral

# The first panels, in log t about the scale of the distribution.
_EDGES = np.r_[-44, -24, -12, -6, -3, -1.5, np.arange(-0.5, 5.1, 0.25), 6, 8, 12, 18, 28, 48]


def mean_of_lesser(rate: Array, alpha: Array) -> Array:
    """E[min(X, X')]/mean, for this rate of claims and this shape of a claim."""
    rate, alpha = jnp.broadcast_arrays(rate, alpha)
    is_wide = rate * alpha < 1 + alpha
    centre = -log1p(jnp.maximum(rate, 1) * alpha * (1 + alpha)) / 2
    edges = centre.ravel() + _EDGES.astype(rate.dtype)[:, None]
    params = rate.ravel(), alpha.ravel(), is_wide.ravel()
    integral = jnp.exp(log_integral(_log_integrand, params, edges, 1)).reshape(rate.shape) / np.pi
    return jnp.where(is_wide, integral, 1 - integral)


def _log_integrand(params: tuple[Array, ...], anchor: Array, offset: Array) -> Array:
    """In u = log t, where t is in units of 1 over a claim's scale, and divided by the mean."""
    (rate, alpha, is_wide), u = params, anchor + offset
    # A claim's characteristic function is exp(-decay + i angle).
    decay, angle = alpha / 2 * jnp.logaddexp(0, 2 * u), alpha * jnp.arctan(jnp.exp(u))
    # And c = exp(-real + i imaginary).
    real = rate * (2 * jnp.exp(-decay) * jnp.sin(angle / 2) ** 2 - jnp.expm1(-decay))
    imaginary = rate * jnp.exp(-decay) * jnp.sin(angle)
    of_lesser = jnp.expm1(-real) ** 2 + 4 * jnp.exp(-real) * jnp.sin(imaginary / 2) ** 2
    value = jnp.where(is_wide, of_lesser, -jnp.expm1(-2 * real))
    tiny = jnp.finfo(u.dtype).tiny
    logs = jnp.where(value > tiny, log(jnp.where(value > tiny, value, 1)), -jnp.inf)
    return (logs - u - log(rate * alpha))[..., None, :]
