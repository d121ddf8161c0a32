"""What the families with a location and a scale share."""

from abc import abstractmethod

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive, or_one
from jgamma._numerics.elementwise import Jet, materialize
from jgamma._numerics.logs import divide, log
from jgamma.special._standardized import Tails
from jgamma.stats._continuous import ContinuousDist
from jgamma.stats._dist import ClosedDensity


class LocationScaleDist(ClosedDensity, ContinuousDist):
    """loc + scale Z, for a Z with one parameter of its own, which comes first."""

    def __init__(self, valid: Array, loc: Array, scale: Array) -> None:
        self.valid = valid & jnp.isfinite(loc) & is_positive(scale)
        self.loc, self.scale = jnp.where(jnp.isfinite(loc), loc, 0), or_one(scale)

    @abstractmethod
    def _standard_density(self, z: Array) -> Jet:
        """Z's log-density f, its slopes in z and in Z's parameter, and -(1 + z f'(z)).

        The rules are those of `_log_density`. A quotient that two of them share costs an array.
        """

    @abstractmethod
    def _standard_tails(self, z: Array) -> tuple[Tails, Array | float]:
        """`_tails`, for a z inside the support."""

    def _standardize(self, x: Array) -> Array:
        return (x - self.loc) * divide(1, self.scale)

    def _restore(self, z: Array) -> Array:
        return self.loc + self.scale * z

    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        z, inverse = self._standardize(x), divide(1, self.scale)
        value, in_z, in_own, in_log_scale = self._standard_density(z)
        partials = in_z * inverse, in_own, -in_z * inverse, in_log_scale * inverse
        return value - materialize(log(self.scale)), partials

    def _tails(self, x: Array) -> tuple[Tails, Array]:
        z = self._standardize(jnp.where(self._is_inside(x), x, self.loc))
        tails, log_stretch = self._standard_tails(z)
        return tails, log_stretch - log(self.scale)

    def _is_above(self, x: Array) -> Array:
        return x > self.loc
