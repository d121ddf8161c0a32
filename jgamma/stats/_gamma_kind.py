"""What the gamma kinds share: each is exp(mu + sigma W) for the log-gamma variable W(q).

A family says how its own parameters map x to W and back. Everything else is written once, here.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, draw_shape, is_positive
from jgamma._numerics.closed_form import with_closed_form
from jgamma._numerics.exponentials import exprel2
from jgamma._numerics.logs import log, log1p_ratio, log_ratio
from jgamma.special._draw import draw
from jgamma.special._quantile import quantile
from jgamma.special._standardized import Standardized
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error
from jgamma.stats import _cumulants
from jgamma.stats._closed_forms import ClosedForm
from jgamma.stats._positive import PositiveDist, PowerLaw


class GammaKindDist(PositiveDist):
    """One member of a gamma kind, or an array of them."""

    mu: Array
    sigma: Array
    q: Array
    closed_forms = ("logpdf", "cdf", "sf", "logcdf", "logsf", "log_tails")

    @abstractmethod
    def closed_form(self, x: Array) -> ClosedForm:
        """The quick way to a likelihood at x and to its gradient."""

    @abstractmethod
    def locate(self, x: Array) -> tuple[Standardized, Array]:
        """The point of W, and log x, for positive and finite x."""

    @abstractmethod
    def restore(self, w: Array) -> Array:
        """The x at which W = w."""

    def has_no_moment(self, r: Array | float) -> Array:
        """Whether E[X^r] is infinite. A family adds its own test, which is exact on the border."""
        return r * self.sigma * self.q <= -1

    def logpdf(self, x: Real) -> Array:
        """The log-density."""
        return _log_density(type(self))(jnp.asarray(x), *self.parameters)

    def tails(self, x: Real) -> tuple[Array, Array]:
        """P[X <= x] and P[X > x], from one evaluation."""
        return _tails(type(self), in_logs=False)(jnp.asarray(x), *self.parameters)

    def log_tails(self, x: Real) -> tuple[Array, Array]:
        """Log P[X <= x] and log P[X > x], from one evaluation."""
        return _tails(type(self), in_logs=True)(jnp.asarray(x), *self.parameters)

    def moment(self, r: Real) -> Array:
        """E[X^r]."""
        r = jnp.asarray(r)
        diverges = self.has_no_moment(r)
        order = jnp.where(diverges | jnp.isnan(r), 0, r)
        value = jnp.exp(order * self.mu + _cumulants.cumulant(self.q, order * self.sigma))
        return self._checked(jnp.where(diverges, jnp.inf, jnp.where(jnp.isnan(r), jnp.nan, value)))

    def mean(self) -> Array:
        """E[X]."""
        return self.moment(jnp.ones((), self.q.dtype))

    def var(self) -> Array:
        """The variance, as E[X^2] (1 - exp(-gap)), with gap = log(E[X^2]/E[X]^2)."""
        diverges = self.has_no_moment(2)
        q, sigma = jnp.where(diverges, 0, self.q), jnp.where(diverges, 1, self.sigma)
        once, twice = _cumulants.curvature(q, jnp.stack([sigma, 2 * sigma]))
        gap = sigma * sigma * (4 * twice - 2 * once)
        value = -jnp.expm1(-gap) * jnp.exp(2 * self.mu + _cumulants.cumulant(q, 2 * sigma))
        return self._checked(jnp.where(diverges, jnp.inf, value))

    def mode(self) -> Array:
        """Where the density is highest: the w at which W's log-density falls at the rate -sigma."""
        inside = self.density_at_zero().power > 0
        sigma = jnp.where(inside, self.sigma, 0)
        x = self.restore(-sigma * log1p_ratio(-sigma * self.q))
        return self._checked(jnp.where(inside & (sigma * self.q < 1), x, 0))

    def entropy(self) -> Array:
        """The differential entropy, in nats."""
        mean_log = self.mu - self.sigma * self.q * _cumulants.mean_deviance(self.q)
        return self._checked(_cumulants.entropy(self.q) + log(self.sigma) + mean_log)

    def divergence(self, other: "GammaKindDist") -> Array:
        """KL(self || other), from the mean of the other's deviance under this distribution."""
        stretch = self.sigma / other.sigma
        diverges = self.has_no_moment(other.q / other.sigma)
        q = jnp.where(diverges, 0, other.q)
        centre = (self.mu - other.mu) / other.sigma
        centre = centre - stretch * self.q * _cumulants.mean_deviance(self.q)
        spread = stretch * stretch * _cumulants.curvature(self.q, q * stretch)
        tilted = centre + q * spread
        cross_entropy = (
            LOG_SQRT_2PI + stirling_error(q * q) + tilted**2 * exprel2(q * tilted) + spread
        )
        value = cross_entropy - _cumulants.entropy(self.q) - log_ratio(self.sigma, other.sigma)
        return other._checked(self._checked(jnp.where(diverges, jnp.inf, jnp.maximum(value, 0))))

    def sample(self, key: Array, size: Size) -> Array:
        """Draws of X."""
        return self._checked(self.restore(self._draw(key, size)))

    def log_sample(self, key: Array, size: Size) -> Array:
        """Draws of log X."""
        return self._checked(self.mu + self.sigma * self._draw(key, size))

    def _last_log_hazard(self) -> Array:
        # The hazard ends as (x/exp(mu))^(q/sigma) / (q sigma x) for q > 0, and otherwise at 0.
        end = PowerLaw(self.q - self.sigma, -2 * log(self.sigma) - self.mu)
        return end.log_limit(at_zero=False)

    def _support(self) -> tuple[Array, Array]:
        return self.valid, self.density_at_zero().power

    def _draw(self, key: Array, size: Size) -> Array:
        return draw(key, self.q, draw_shape(self.valid.shape, size))

    def _at(self, x: Array) -> tuple[Standardized, Array]:
        point, log_x = self.locate(jnp.where(is_positive(x), x, 1))
        return point, -log(self.sigma) - log_x

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        return self.restore(quantile(self.q, log_p, upper))


@functools.cache
def _log_density(kind: Callable[..., GammaKindDist]) -> Callable[..., Array]:
    return with_closed_form(
        lambda x, *parameters: PositiveDist.logpdf(kind(*parameters), x),
        lambda _, x, *parameters: kind(*parameters).closed_form(x).log_density(),
    )


@functools.cache
def _tails(kind: Callable[..., GammaKindDist], in_logs: bool) -> Callable[..., tuple[Array, Array]]:
    general = PositiveDist.log_tails if in_logs else PositiveDist.tails
    return with_closed_form(
        lambda x, *parameters: general(kind(*parameters), x),
        lambda wanted, x, *parameters: kind(*parameters).closed_form(x).tails(wanted, in_logs),
    )
