"""Exact draws of U."""

import jax.numpy as jnp
from jax import Array, lax

from jgamma.special import _draw
from jgamma.special._betainc.quantile import as_quantile


def draw(key: Array, a: Array, b: Array, shape: tuple[int, ...]) -> Array:
    """Draws from those of two gammas' logs, with implicit gradients in the shapes."""
    q = lax.stop_gradient(1 / jnp.sqrt(jnp.stack(jnp.broadcast_arrays(a, b))))
    q = jnp.expand_dims(q, tuple(range(1, len(shape) + 2 - q.ndim)))
    top, bottom = q * _draw.draw(key, q, (2, *shape))
    return as_quantile(top - bottom, a, b, jnp.zeros_like(top), top > bottom)
