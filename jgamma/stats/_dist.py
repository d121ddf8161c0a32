"""What every family shares: invalid parameters, and quantiles at the ends of the support."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, is_positive
from jgamma._numerics.closed_form import with_closed_form
from jgamma._numerics.elementwise import Jet, partial_jvp
from jgamma.special._quantile import log_of_probability


class Dist(ABC):
    """One member of a family, or an array of them.

    A constructor sets `valid`, and replaces invalid parameters by harmless ones, so that neither
    a loop nor a neighbour's gradient ever meets them.
    """

    valid: Array
    parameters: tuple[Array, ...]  # as given to the constructor
    closed_forms: tuple[str, ...] = ()  # the functions that go through `with_closed_form`

    @abstractmethod
    def logpdf(self, x: Real) -> Array:
        """The log-density, or for counts the log-mass."""

    @abstractmethod
    def tails(self, x: Real) -> tuple[Array, Array]:
        """P[X <= x] and P[X > x], from one evaluation."""

    @abstractmethod
    def log_tails(self, x: Real) -> tuple[Array, Array]:
        """Log P[X <= x] and log P[X > x], from one evaluation."""

    @abstractmethod
    def mean(self) -> Array:
        """E[X]."""

    @abstractmethod
    def var(self) -> Array:
        """The variance."""

    @abstractmethod
    def mode(self) -> Array:
        """Where the density is highest."""

    @abstractmethod
    def sample(self, key: Array, size: Size) -> Array:
        """Draws of X."""

    @abstractmethod
    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is exp(log_p), for finite log_p < 0."""

    def ends(self) -> tuple[Array | float, Array | float]:
        """Where the support starts and stops."""
        return 0.0, jnp.inf

    def tail(self, x: Real, *, upper: bool) -> Array:
        """P[X > x] if `upper`, otherwise P[X <= x]."""
        return self.tails(x)[upper]

    def quantile(self, p: Real, *, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is p."""
        return self.quantile_of_log(log_of_probability(jnp.asarray(p)), upper)

    def quantile_of_log(self, log_p: Array, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is exp(log_p)."""
        inside = is_positive(-log_p)
        x = self._solve(jnp.where(inside, log_p, -1), upper)
        end = jnp.where((log_p > -1) == upper, *self.ends())
        return jnp.where(self.valid & (log_p <= 0), jnp.where(inside, x, end), jnp.nan)

    def _checked(self, value: Array) -> Array:
        return jnp.where(self.valid, value, jnp.nan)


class ClosedDensity(Dist):
    """A family that gives its log-density and the first derivatives in closed form."""

    closed_forms = ("logpdf", "logpmf")

    @abstractmethod
    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        """The log-density, and its partials in x and in each parameter.

        It is differentiated only in forward mode, so it may compute nonsense in the unused side of
        a `where`, and wherever `_is_inside` is false.
        """

    @abstractmethod
    def _is_inside(self, x: Array) -> Array:
        """Where the family's formulas hold."""

    def _log_density_outside(self, x: Array) -> Array:
        """The log-density elsewhere, which at an end of the support need not be -inf."""
        return jnp.full((), -jnp.inf, x.dtype)

    def logpdf(self, x: Real) -> Array:
        """See `Dist`."""
        return _closed_density(type(self))(jnp.asarray(x), *self.parameters)


@functools.cache
def _closed_density(kind: Callable[..., ClosedDensity]) -> Callable[..., Array]:
    def outside(x: Array, *parameters: Array) -> Array:
        dist = kind(*parameters)
        return jnp.where(dist.valid & ~jnp.isnan(x), dist._log_density_outside(x), jnp.nan)

    def closed_form(wanted: tuple[int, ...], *args: Array) -> tuple[Array, list[Array]]:
        x, dist = args[0], kind(*args[1:])
        (value, (*partials,)), inside = dist._log_density(x), dist.valid & dist._is_inside(x)
        for i in wanted:
            slope = partial_jvp(outside, args, {i: jnp.ones_like(args[i])})[1]
            partials[i] = jnp.where(inside, partials[i], slope)
        return jnp.where(inside, value, outside(*args)), partials

    return with_closed_form(None, closed_form)
