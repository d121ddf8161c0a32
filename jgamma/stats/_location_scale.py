"""The base class of families with a location and a scale."""

from abc import abstractmethod

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive, or_one
from jgamma._numerics.elementwise import Jet
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import divide, log
from jgamma.special._standardized import Tails
from jgamma.stats._continuous import ContinuousDist
from jgamma.stats._dist import ClosedFormDist


class LocationScaleDist(ClosedFormDist, ContinuousDist):
    """X = loc + scale Z, where Z has one shape parameter, the constructor's first argument."""

    def __init__(self, valid: Array, loc: Array, scale: Array) -> None:
        self.valid = valid & jnp.isfinite(loc) & is_positive(scale)
        self.loc, self.scale = jnp.where(jnp.isfinite(loc), loc, 0), or_one(scale)

    @abstractmethod
    def _standard_density(self, z: Array) -> Jet:
        """Z's log-density f, its derivatives in z and in the shape, and -(1 + z f'(z)).

        The last is the derivative of X's log-density in log(scale). As for `_log_density`, they may
        be NaN outside the support. XLA stores any quotient that two of them share.
        """

    @abstractmethod
    def _standard_tails(self, z: Array) -> tuple[Tails, Array | float]:
        """As `_tails`, but for Z, at a z inside the support."""

    @abstractmethod
    def _standard_excess(self, z: Array) -> Array:
        """E[Z; Z > z], given that Z has a mean of 0."""

    def _limited_mean(self, x: Array) -> Array:
        cdf, sf = self.tails(x)
        return x * sf + self.loc * cdf - self.scale * self._standard_excess(self._standardize(x))

    def _standardize(self, x: Array) -> Array:
        return (x - self.loc) * divide(1, self.scale)

    def _from_standard(self, z: Array) -> Array:
        return self.loc + self.scale * z

    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        z, inverse = self._standardize(x), divide(1, self.scale)
        value, d_dz, d_dshape, d_dlog_scale = self._standard_density(z)
        partials = d_dz * inverse, d_dshape, -d_dz * inverse, d_dlog_scale * inverse
        return value - materialize(log(self.scale)), partials

    def _tails(self, x: Array) -> tuple[Tails, Array]:
        z = self._standardize(jnp.where(self._is_inside(x), x, self.loc))
        tails, log_jacobian = self._standard_tails(z)
        return tails, log_jacobian - log(self.scale)

    def _is_above(self, x: Array) -> Array:
        return x > self.loc
