"""An arm on the scale over which it is integrated: u = log(x/mean)."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive
from jgamma._numerics.logs import divide, log
from jgamma.special._standardized import Standardized, Tails


class LogArm(NamedTuple):
    """A gamma's shape and mean, and what follows from them."""

    shape: Array
    mean: Array

    @classmethod
    def of(cls, shape: Array, rate: Array) -> tuple[Array, Self]:
        """Where the parameters are valid, and the arms, with harmless ones in place of the rest."""
        valid = is_positive(shape) & is_positive(rate) & is_positive(shape / rate)
        shape = jnp.where(valid, shape, 1)
        return valid, cls(shape, divide(shape, jnp.where(valid, rate, 1)))

    def point(self, u: Array) -> Standardized:
        """The point u, of the standardized variable w = u sqrt(shape)."""
        root = jnp.sqrt(self.shape)
        return Standardized.standard(1 / root, root * u)

    def tails(self, u: Array) -> Tails:
        """Both tails at u."""
        return self.point(u).tails()

    def log_density(self, u: Array) -> Array:
        """The log-density of u."""
        return self.point(u).log_density + log(self.shape) / 2

    def bulk(self) -> Array:
        """The two u between which the arm has any feature: elsewhere it is a power of x, or nil."""
        log_eps = math.log(jnp.finfo(self.shape.dtype).eps)
        low, high = self._beyond(-1.25 * log_eps)
        return jnp.stack([jnp.maximum(low, log_eps - jnp.minimum(log(self.shape), 0)), high])

    def reach(self) -> Array:
        """The two u beyond which the tails are far below the smallest float."""
        return self._beyond(-1.1 * math.log(jnp.finfo(self.shape.dtype).tiny))

    def _beyond(self, depth: float) -> Array:
        """The u past which shape (e^u - 1 - u) > depth, so by Chernoff a tail < exp(-depth)."""
        distance = depth / self.shape + jnp.sqrt(2 * depth / self.shape)
        return jnp.stack([-distance, jnp.log1p(distance)])
