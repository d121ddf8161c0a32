"""The base class of continuous families: tails and hazard, inside and outside the support."""

from abc import abstractmethod

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real
from jgamma.special._standardized import Tails
from jgamma.stats._dist import Dist


class ContinuousDist(Dist):
    """An increasing function of a standard variable, whose tails a kernel of `special` gives."""

    @abstractmethod
    def _tails(self, x: Array) -> tuple[Tails, Array]:
        """The standard variable's tails, and the log of its derivative in x.

        Outside the support they may be any finite values.
        """

    @abstractmethod
    def _is_inside(self, x: Array) -> Array:
        """Where x is strictly inside the support."""

    @abstractmethod
    def _is_above(self, x: Array) -> Array:
        """Of the points not inside the support, those at or past its upper end."""

    @abstractmethod
    def _log_density_outside(self, x: Array) -> Array:
        """The log-density at the points not inside the support."""

    def _mass_at_end(self, x: Array) -> Array | float:
        """Always 0, but at an end of the support its derivative in x is the density, if finite."""
        return 0.0

    def _log_hazard_at_upper_end(self) -> Array | float:
        """The log-hazard's limit at the upper end; by default that of a power-law tail."""
        return -jnp.inf

    def tails(self, x: Real) -> tuple[Array, Array]:
        x = jnp.asarray(x)
        tails, mass = self._tails(x)[0], self._mass_at_end(x)
        return (
            self._with_limits(x, tails.probability(upper=False), mass, 1 + mass),
            self._with_limits(x, tails.probability(upper=True), 1 - mass, 0 - mass),
        )

    def log_tails(self, x: Real) -> tuple[Array, Array]:
        x = jnp.asarray(x)
        tails, mass = self._tails(x)[0], self._mass_at_end(x)
        return (
            self._with_limits(x, tails.log_probability(upper=False), -jnp.inf, mass),
            self._with_limits(x, tails.log_probability(upper=True), 0 - mass, -jnp.inf),
        )

    def log_hazard(self, x: Real) -> Array:
        """The log of the density over the upper tail."""
        x = jnp.asarray(x)
        tails, log_jacobian = self._tails(x)
        ends = self._log_density_outside(x), self._log_hazard_at_upper_end()
        return self._with_limits(x, tails.log_hazard() + log_jacobian, *ends)

    def _with_limits(
        self, x: Array, inside: Array, low: Array | float, high: Array | float
    ) -> Array:
        """`inside` within the support, `low` below it, `high` above it, and NaN where invalid."""
        value = jnp.where(self._is_inside(x), inside, jnp.where(self._is_above(x), high, low))
        return jnp.where(self.valid & ~jnp.isnan(x), value, jnp.nan)
