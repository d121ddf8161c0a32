"""The base class of families on x > 0, and the behaviour of their density at 0."""

from abc import abstractmethod
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, is_positive
from jgamma.special._betainc.standardized import StandardizedLogit
from jgamma.special._standardized import Standardized, Tails
from jgamma.stats._continuous import ContinuousDist


class PowerLaw(NamedTuple):
    """The asymptote c x^power, as x goes to 0 or infinity. `log_c` matters only at power 0."""

    power: Array
    log_c: Array

    @staticmethod
    def compare_with_one(product: Array) -> Array:
        """The sign of product - 1, by comparison.

        XLA may fuse a subtraction with the multiplication in one copy of the code and not in
        another.
        """
        return (product > 1).astype(product.dtype) - (product < 1)

    def log_limit(self, at_zero: bool) -> Array:
        """The log of the limit at x = 0 if `at_zero`, otherwise at infinity."""
        infinite = jnp.where((self.power < 0) == at_zero, jnp.inf, -jnp.inf)
        return jnp.where(self.power == 0, self.log_c, infinite)

    def mass_at_zero(self, x: Array) -> Array:
        """The CDF at x <= 0: always 0, but its derivative at 0 is the density, if finite."""
        power, log_c = lax.stop_gradient(self)
        return jnp.where((x == 0) & (power == 0), x, 0) * jnp.exp(jnp.where(power == 0, log_c, 0))


class OnPositiveLine(ContinuousDist):
    """A distribution on all of x > 0."""

    @abstractmethod
    def density_at_zero(self) -> PowerLaw:
        """The density's asymptote as x goes to 0."""

    def _is_inside(self, x: Array) -> Array:
        return is_positive(x)

    def _is_above(self, x: Array) -> Array:
        return x > 1

    def _log_density_outside(self, x: Array) -> Array:
        start = self.density_at_zero().log_limit(at_zero=True)
        return jnp.where((x < 0) | (x > 1), -jnp.inf, start)

    def _mass_at_end(self, x: Array) -> Array:
        return self.density_at_zero().mass_at_zero(x)


class PositiveDist(OnPositiveLine):
    """One that is a function of a standard variable of `special`."""

    @abstractmethod
    def mode(self) -> Array:
        """Where the density is highest."""

    @abstractmethod
    def _standard_point(self, x: Array) -> tuple[Standardized | StandardizedLogit, Array]:
        """The standard variable at x, and the log of its derivative in x; finite for any x."""

    def logpdf(self, x: Real) -> Array:
        x = jnp.asarray(x)
        point, log_jacobian = self._standard_point(x)
        start = self._log_density_outside(x)
        return self._with_limits(x, point.log_density + log_jacobian, start, -jnp.inf)

    def _tails(self, x: Array) -> tuple[Tails, Array]:
        point, log_jacobian = self._standard_point(x)
        return point.tails(), log_jacobian
