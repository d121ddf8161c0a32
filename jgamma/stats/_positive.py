"""What every distribution on x > 0 shares: how its density starts at 0."""

from abc import abstractmethod
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, is_positive
from jgamma.special._betainc.standardized import StandardizedLogit
from jgamma.special._standardized import Standardized, Tails
from jgamma.stats._continuous import ContinuousDist


class PowerLaw(NamedTuple):
    """A limit of the form c x^power, at x = 0 or infinity. `log_c` matters only at power 0."""

    power: Array
    log_c: Array

    @staticmethod
    def sign_less_one(product: Array) -> Array:
        """The sign of product - 1. XLA may fuse that subtraction in one copy and not in another."""
        return (product > 1).astype(product.dtype) - (product < 1)

    def log_limit(self, at_zero: bool) -> Array:
        """The log of the limit."""
        infinite = jnp.where((self.power < 0) == at_zero, jnp.inf, -jnp.inf)
        return jnp.where(self.power == 0, self.log_c, infinite)

    def first_mass(self, x: Array) -> Array:
        """For this density at 0, the mass up to x <= 0: none, but with any finite slope at 0."""
        power, log_c = lax.stop_gradient(self)
        return jnp.where((x == 0) & (power == 0), x, 0) * jnp.exp(jnp.where(power == 0, log_c, 0))


class PositiveDist(ContinuousDist):
    """A distribution on all of x > 0."""

    @abstractmethod
    def density_at_zero(self) -> PowerLaw:
        """How the density starts."""

    @abstractmethod
    def _at(self, x: Array) -> tuple[Standardized | StandardizedLogit, Array]:
        """The standard point and the log of its slope in x; a stand-in outside the support."""

    def logpdf(self, x: Real) -> Array:
        """See `Dist`."""
        x = jnp.asarray(x)
        point, log_stretch = self._at(x)
        start = self._log_density_outside(x)
        return self._with_ends(x, point.log_density + log_stretch, start, -jnp.inf)

    def _tails(self, x: Array) -> tuple[Tails, Array]:
        point, log_stretch = self._at(x)
        return point.tails(), log_stretch

    def _is_inside(self, x: Array) -> Array:
        return is_positive(x)

    def _is_above(self, x: Array) -> Array:
        return x > 1

    def _log_density_outside(self, x: Array) -> Array:
        start = self.density_at_zero().log_limit(at_zero=True)
        return jnp.where((x < 0) | (x > 1), -jnp.inf, start)

    def _mass_at_end(self, x: Array) -> Array:
        return self.density_at_zero().first_mass(x)
