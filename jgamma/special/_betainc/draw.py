"""Exact draws of U, the centred logit of a beta variable."""

import jax.numpy as jnp
from jax import Array, lax

from jgamma.special import _draw
from jgamma.special._betainc.quantile import with_quantile_gradient


def draw(key: Array, a: Array, b: Array, shape: tuple[int, ...]) -> Array:
    """Draws of U as the difference of two log-gammas, with implicit gradients in the shapes."""
    q = lax.stop_gradient(1 / jnp.sqrt(jnp.stack(jnp.broadcast_arrays(a, b))))
    q = jnp.expand_dims(q, tuple(range(1, len(shape) + 2 - q.ndim)))
    log_a, log_b = q * _draw.draw(key, q, (2, *shape))
    return with_quantile_gradient(log_a - log_b, a, b, jnp.zeros_like(log_a), log_a > log_b)
