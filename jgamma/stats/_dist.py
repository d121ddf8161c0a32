"""The base classes of the families: invalid parameters, and quantiles at the support's ends."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, as_floats, draw_shape, is_positive
from jgamma._numerics.closed_form import with_closed_form
from jgamma._numerics.elementwise import Jet, partial_jvp
from jgamma._numerics.logs import log
from jgamma.special._quantile import log_of_probability
from jgamma.stats import _scores
from jgamma.stats._functions import with_finite_gradient

_T = TypeVar("_T")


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
    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        """The x whose upper or lower tail is exp(log_p), for finite log_p < 0."""

    def ends(self) -> tuple[Array | float, Array | float]:
        """The lower and the upper end of the support."""
        return 0.0, jnp.inf

    def moment_diverges(self, r: Array | float) -> Array:
        """Whether E[|X|^r] is infinite, for r > 0."""
        return jnp.zeros((), bool)

    def sample(self, key: Array, size: Size) -> Array:
        """Draws by inversion, from a random tail so that both tails have the same resolution."""
        shape, dtype = draw_shape(self.valid.shape, size), self.parameters[0].dtype
        size_key, side_key = jax.random.split(key)
        small = (1 - jax.random.uniform(size_key, shape, dtype)) / 2
        upper = jax.random.bernoulli(side_key, dtype.type(0.5), shape)
        return self._nan_if_invalid(self._solve(log(small), upper))

    def crps(self, x: Real) -> Array:
        """E|X - x| - E|X - X'|/2, for an independent copy X'. It has no reverse mode."""
        x = jnp.asarray(x)
        value = self._crps(jnp.where(jnp.isfinite(x), x, 1))
        value = jnp.where(jnp.isinf(x) | self.moment_diverges(0.5), jnp.inf, value)
        return self._nan_if_invalid(jnp.where(jnp.isnan(x), x, value))

    def limited_mean(self, x: Real) -> Array:
        """E[min(X, x)]. It has no reverse mode."""
        x = jnp.asarray(x)
        value = self._limited_mean(jnp.where(jnp.isfinite(x), x, 1))
        value = jnp.where(jnp.isfinite(x), value, jnp.where(x > 0, self.mean(), x))
        return self._nan_if_invalid(value)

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

    def _crps(self, x: Array) -> Array:
        """`crps` at a finite x, where it does not diverge. A family may have a closed form."""
        return _scores.crps(x, self.quantile_of_log, _scores.depth_of(*self.log_tails(x)))

    def _limited_mean(self, x: Array) -> Array:
        """`limited_mean` at a finite x, likewise."""
        return _scores.limited_mean(x, self.quantile_of_log, self.log_tails(x))

    def _nan_if_invalid(self, value: Array) -> Array:
        return jnp.where(self.valid, value, jnp.nan)


def in_forward_mode(method: Callable[[Any, Array], _T]) -> Callable[[Any, Real], _T]:
    """Decorate a method of x so that its derivatives are finite, and taken in forward mode.

    It may then loop, and compute NaN in the unused side of a `where`.
    """

    def template(x: Array, dist: Dist) -> _T:
        return method(dist, x)

    @functools.wraps(method)
    def wrapper(dist: Dist, x: Real) -> _T:
        function = with_finite_gradient(
            type(dist), template, *inspect.signature(type(dist)).parameters
        )
        return function(*as_floats(x, *dist.parameters))

    return wrapper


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
