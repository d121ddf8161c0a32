"""What every distribution on x > 0 shares: the ends of the support, and invalid parameters."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, is_positive
from jgamma.special._betainc.standardized import StandardizedLogit
from jgamma.special._quantile import log_of_probability
from jgamma.special._standardized import Standardized


class PowerLaw(NamedTuple):
    """A limit of the form c x^power, at x = 0 or infinity. `log_c` matters only at power 0."""

    power: Array
    log_c: Array

    def log_limit(self, at_zero: bool) -> Array:
        """The log of the limit."""
        infinite = jnp.where((self.power < 0) == at_zero, jnp.inf, -jnp.inf)
        return jnp.where(self.power == 0, self.log_c, infinite)


class PositiveDist(ABC):
    """One member of a family, or an array of them: an increasing function of a standard variable.

    A constructor sets `valid`, and replaces invalid parameters by harmless ones, so that neither
    a loop nor a neighbour's gradient ever meets them.
    """

    valid: Array

    @abstractmethod
    def density_at_zero(self) -> PowerLaw:
        """How the density starts."""

    @abstractmethod
    def mode(self) -> Array:
        """Where the density is highest."""

    @abstractmethod
    def _at(self, x: Array) -> tuple[Standardized | StandardizedLogit, Array]:
        """The standard point and the log of its slope in x; a stand-in outside the support."""

    @abstractmethod
    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is exp(log_p), for finite log_p < 0."""

    def logpdf(self, x: Real) -> Array:
        """The log-density."""
        x = jnp.asarray(x)
        point, log_stretch = self._at(x)
        return self._with_ends(x, point.log_density + log_stretch, self._start(x), -jnp.inf)

    def tail(self, x: Real, *, upper: bool) -> Array:
        """P[X > x] if `upper`, otherwise P[X <= x]."""
        return self.tails(x)[upper]

    def tails(self, x: Real) -> tuple[Array, Array]:
        """P[X <= x] and P[X > x], from one evaluation."""
        x = jnp.asarray(x)
        tails, start = self._at(x)[0].tails(), self._first_mass(x)
        return (
            self._with_ends(x, tails.probability(upper=False), start, 1),
            self._with_ends(x, tails.probability(upper=True), 1 - start, 0),
        )

    def log_tails(self, x: Real) -> tuple[Array, Array]:
        """Log P[X <= x] and log P[X > x], from one evaluation."""
        x = jnp.asarray(x)
        tails = self._at(x)[0].tails()
        return (
            self._with_ends(x, tails.log_probability(upper=False), -jnp.inf, 0),
            self._with_ends(
                x, tails.log_probability(upper=True), 0 - self._first_mass(x), -jnp.inf
            ),
        )

    def quantile(self, p: Real, *, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is p."""
        return self.quantile_of_log(log_of_probability(jnp.asarray(p)), upper)

    def quantile_of_log(self, log_p: Array, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is exp(log_p)."""
        inside = is_positive(-log_p)
        x = self._solve(jnp.where(inside, log_p, -1), upper)
        end = jnp.where((log_p > -1) == upper, 0, jnp.inf)
        return jnp.where(self.valid & (log_p <= 0), jnp.where(inside, x, end), jnp.nan)

    def _start(self, x: Array) -> Array:
        """The log-density for x <= 0."""
        return jnp.where(x < 0, -jnp.inf, self.density_at_zero().log_limit(at_zero=True))

    def _first_mass(self, x: Array) -> Array:
        """The CDF for x <= 0: zero, but at x = 0 with any finite density as its slope."""
        power, log_c = lax.stop_gradient(self.density_at_zero())
        return jnp.where((x == 0) & (power == 0), x, 0) * jnp.exp(jnp.where(power == 0, log_c, 0))

    def _with_ends(self, x: Array, inside: Array, low: Array | float, high: Array | float) -> Array:
        value = jnp.where(is_positive(x), inside, jnp.where(x > 1, high, low))
        return jnp.where(self.valid & ~jnp.isnan(x), value, jnp.nan)

    def _checked(self, value: Array) -> Array:
        return jnp.where(self.valid, value, jnp.nan)
