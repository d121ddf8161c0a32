"""The base classes of the families: invalid parameters, and quantiles at the support's ends."""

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
    """One distribution of a family, or an array of them.

    A constructor sets `valid`, and replaces invalid parameters by harmless ones, so that they
    cannot stall a loop or put NaN into another element's gradient.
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
        """The lower and the upper end of the support."""
        return 0.0, jnp.inf

    def tail(self, x: Real, *, upper: bool) -> Array:
        """P[X > x] if `upper`, otherwise P[X <= x]."""
        cdf, sf = self.tails(x)
        return sf if upper else cdf

    def quantile(self, p: Real, *, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is p."""
        return self.quantile_of_log(log_of_probability(jnp.asarray(p)), upper)

    def quantile_of_log(self, log_p: Array, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is exp(log_p)."""
        inside = is_positive(-log_p)
        x = self._solve(jnp.where(inside, log_p, -1), upper)
        end = jnp.where((log_p > -1) == upper, *self.ends())
        return jnp.where(self.valid & (log_p <= 0), jnp.where(inside, x, end), jnp.nan)

    def _nan_if_invalid(self, value: Array) -> Array:
        return jnp.where(self.valid, value, jnp.nan)


class ClosedFormDist(Dist):
    """A family that gives its log-density and the first derivatives in closed form."""

    closed_forms = ("logpdf", "logpmf")

    @abstractmethod
    def _log_density(self, x: Array) -> tuple[Array, Jet]:
        """The log-density, and its partials in x and in each parameter.

        It is differentiated only in forward mode, so it may compute NaN in the unused side of a
        `where`, and wherever `_is_inside` is false.
        """

    @abstractmethod
    def _is_inside(self, x: Array) -> Array:
        """Where the family's formulas hold."""

    def _log_density_outside(self, x: Array) -> Array:
        """The log-density elsewhere, which at an end of the support need not be -inf."""
        return jnp.full((), -jnp.inf, x.dtype)

    def logpdf(self, x: Real) -> Array:
        return _closed_form_logpdf(type(self))(jnp.asarray(x), *self.parameters)


@functools.cache
def _closed_form_logpdf(cls: Callable[..., ClosedFormDist]) -> Callable[..., Array]:
    def outside(x: Array, *parameters: Array) -> Array:
        dist = cls(*parameters)
        return jnp.where(dist.valid & ~jnp.isnan(x), dist._log_density_outside(x), jnp.nan)

    def closed_form(wanted: tuple[int, ...], *args: Array) -> tuple[Array, list[Array]]:
        x, dist = args[0], cls(*args[1:])
        value, partials_inside = dist._log_density(x)
        inside = dist.valid & dist._is_inside(x)
        partials = list(partials_inside)
        for i in wanted:
            partial_outside = partial_jvp(outside, args, {i: jnp.ones_like(args[i])})[1]
            partials[i] = jnp.where(inside, partials[i], partial_outside)
        return jnp.where(inside, value, outside(*args)), partials

    return with_closed_form(None, closed_form)
