"""Exact draws of the standardized log-gamma variable W, which `_excess` defines."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.exponentials import exprel2
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import log, log1p, log1p_ratio
from jgamma._numerics.rejection import rejection_sample
from jgamma.special._quantile import with_quantile_gradient


def draw(key: Array, q: Array, shape: tuple[int, ...]) -> Array:
    """Draws of W(q), with implicit gradients in q (Figurnov, Mohamed and Mnih 2018)."""
    w = rejection_sample(key, _propose, (lax.stop_gradient(q),), shape)
    return with_quantile_gradient(w, q, jnp.zeros_like(w))


def _propose(key: Array, shape: tuple[int, ...], q: Array) -> Array:
    """One round of Marsaglia and Tsang (2000), which accepts 95% or more; NaN where rejected.

    They propose G = d (1 + c z)^3 for a normal z, with d = a - 1/3 and c = 1/sqrt(9 d). Written
    for log(G/a)/q, it cannot underflow, keeps its digits at huge shapes and returns z at q = 0.
    """
    normal_key, uniform_key = jax.random.split(key)
    z = materialize(jax.random.normal(normal_key, shape, q.dtype))
    exponential = -log(1 - jax.random.uniform(uniform_key, shape, q.dtype))

    boost = q * q > 1  # below shape 1, draw at shape + 1
    p = jnp.where(boost, q / jnp.sqrt(1 + q * q), q)
    scaled_z = z / jnp.sqrt(1 - p * p / 3)
    cz = p * scaled_z / 3
    log_cube = log1p_ratio(cz)  # 3 log(1 + c z), over 3 c z
    # The proposal is accepted if this is not negative.
    slack = exponential + z * z * (0.5 - log_cube * log_cube * exprel2(3 * cz * log_cube))
    w = scaled_z * log_cube - p / 3 * log1p_ratio(-p * p / 3)

    # G(a) = G(a + 1) U^(1/a). Given acceptance the slack is again exponential, and independent
    # of z, so it serves as -log U.
    boosted = (p * w + log1p(q * q)) / q - q * slack
    return jnp.where((cz > -1) & (slack >= 0), jnp.where(boost, boosted, w), jnp.nan)
