"""The conjugate update of an inverse normal prior, given y ~ Normal(theta delta, theta^2)."""

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.logs import divide
from jgamma.stats._inverse_normal.distribution import read_parameters


def conjugate_update(
    y: Array, delta: Array, alpha: Array, mu: Array, tau: Array
) -> tuple[Array, Array, Array]:
    """The posterior's parameters, for observations along the last axis of y."""
    y = jnp.atleast_1d(y)
    finite = jnp.isfinite(y)
    valid = read_parameters(alpha, mu, tau)[0] & jnp.isfinite(delta) & jnp.all(finite, axis=-1)
    y = jnp.where(finite, y, 0)
    delta, mu, tau = jnp.where(valid, delta, 0), jnp.where(valid, mu, 0), jnp.where(valid, tau, 1)
    # In these units no square overflows.
    scale = lax.stop_gradient(jnp.minimum(tau, 1 / jnp.max(jnp.abs(y), axis=-1, initial=0)))
    squares = jnp.sum((scale[..., None] * y) ** 2, axis=-1)
    new_tau = scale / jnp.sqrt(divide(scale, tau) ** 2 + squares)
    new_mu = mu * divide(new_tau, tau) ** 2 + new_tau * (new_tau * jnp.sum(y, axis=-1)) * delta
    new_alpha, new_mu, new_tau = (
        jnp.where(valid, value, jnp.nan) for value in (alpha + y.shape[-1], new_mu, new_tau)
    )
    return new_alpha, new_mu, new_tau
