"""Exact draws of the standardized log-gamma variable W, which `_excess` defines."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.fusion import store
from jgamma._numerics.logs import atanh_remainder, log, log1p, log1p_ratio, log_from_quotient
from jgamma._numerics.ratio import Ratio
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
    z = store(jax.random.normal(normal_key, shape, q.dtype))
    exponential = store(-log(1 - jax.random.uniform(uniform_key, shape, q.dtype)))

    boost = q * q > 1  # below shape 1, draw at shape + 1
    p = jnp.where(boost, q / jnp.sqrt(1 + q * q), q)
    scaled_z = z / jnp.sqrt(1 - p * p / 3)
    cz = p * scaled_z / 3
    gap = store(_gap_over_square(cz))
    # The proposal is accepted if this is not negative. It is E + z^2/2 + d (1 - v + log v), for an
    # exponential E and v = (1 + c z)^3.
    slack = exponential + z * z * (1 / 6 - cz / 9 - gap / 3)
    w = scaled_z * (1 - cz * gap) - p / 3 * log1p_ratio(-p * p / 3)

    # G(a) = G(a + 1) U^(1/a). Given acceptance the slack is again exponential, and independent
    # of z, so it serves as -log U.
    boosted = (p * w + log1p(q * q)) / q - q * slack
    return jnp.where((cz > -1) & (slack >= 0), jnp.where(boost, boosted, w), jnp.nan)


def _gap_over_square(y: Array) -> Array:
    """(y - log(1 + y))/y^2 for y > -1, smooth through 0."""
    octaves, difference, total = Ratio.of_change(y, 1 + y, jnp.ones((), y.dtype))
    near = octaves == 0
    t = jnp.where(near, 1, difference) / total
    s = jnp.where(near, y * t, t)
    far = (y - log_from_quotient(octaves, s)) / (y * y)
    return jnp.where(near, t * (1 - 2 * t * s * atanh_remainder(s)), far)
