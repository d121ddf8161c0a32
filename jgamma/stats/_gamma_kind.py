"""The base class of the gamma kinds, each of which is X = exp(mu + sigma W).

W is the standardized log-gamma variable with shape q, of `special._excess`. A subclass says how its
own parameters map x to W and back. Everything else is written once, here.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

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
    """One distribution of a gamma kind, or an array of them."""

    mu: Array
    sigma: Array
    q: Array
    closed_forms = ("logpdf", "cdf", "sf", "logcdf", "logsf", "log_tails")

    @abstractmethod
    def closed_form(self, x: Array) -> ClosedForm:
        """The fast path to the log-density and the tails at x, with their first derivatives."""

    @abstractmethod
    def locate(self, x: Array) -> tuple[Standardized, Array]:
        """The point of W, and log x, for positive and finite x."""

    @abstractmethod
    def from_standard(self, w: Array) -> Array:
        """The x at which W = w."""

    def moment_diverges(self, r: Array | float) -> Array:
        """Whether E[X^r] is infinite. A subclass may add a test that is exact at the boundary."""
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
        diverges = self.moment_diverges(r)
        order = jnp.where(diverges | jnp.isnan(r), 0, r)
        value = jnp.exp(order * self.mu + _cumulants.cumulant(self.q, order * self.sigma))
        return self._nan_if_invalid(
            jnp.where(diverges, jnp.inf, jnp.where(jnp.isnan(r), jnp.nan, value))
        )

    def mean(self) -> Array:
        """E[X]."""
        return self.moment(jnp.ones((), self.q.dtype))

    def var(self) -> Array:
        """The variance, as E[X^2] (1 - exp(-gap)), with gap = log(E[X^2]/E[X]^2)."""
        diverges = self.moment_diverges(2)
        q, sigma = jnp.where(diverges, 0, self.q), jnp.where(diverges, 1, self.sigma)
        at_sigma, at_two_sigma = _cumulants.cumulant_remainder(q, jnp.stack([sigma, 2 * sigma]))
        gap = sigma * sigma * (4 * at_two_sigma - 2 * at_sigma)
        value = -jnp.expm1(-gap) * jnp.exp(2 * self.mu + _cumulants.cumulant(q, 2 * sigma))
        return self._nan_if_invalid(jnp.where(diverges, jnp.inf, value))

    def mode(self) -> Array:
        """The mode, which is at the w where W's log-density has the derivative sigma."""
        inside = self.density_at_zero().power > 0
        sigma = jnp.where(inside, self.sigma, 0)
        x = self.from_standard(-sigma * log1p_ratio(-sigma * self.q))
        return self._nan_if_invalid(jnp.where(inside & (sigma * self.q < 1), x, 0))

    def entropy(self) -> Array:
        """The differential entropy, in nats."""
        mean_log = self.mu - self.sigma * self.q * _cumulants.mean_deviance(self.q)
        return self._nan_if_invalid(_cumulants.entropy(self.q) + log(self.sigma) + mean_log)

    def divergence(self, other: "GammaKindDist") -> Array:
        """KL(self || other), as a cross-entropy minus an entropy.

        With V = (log X - other.mu)/other.sigma and q = other.q, the cross-entropy needs the mean of
        the deviance (exp(q V) - 1 - q V)/q^2. That follows from E[V] and log E[exp(q V)]/q, which
        is E[V] + q `remainder`.
        """
        sigma_ratio = self.sigma / other.sigma
        diverges = self.moment_diverges(other.q / other.sigma)
        q = jnp.where(diverges, 0, other.q)
        mean_v = (self.mu - other.mu) / other.sigma
        mean_v = mean_v - sigma_ratio * self.q * _cumulants.mean_deviance(self.q)
        remainder = (
            sigma_ratio * sigma_ratio * _cumulants.cumulant_remainder(self.q, q * sigma_ratio)
        )
        scaled_cumulant = mean_v + q * remainder
        cross_entropy = (
            LOG_SQRT_2PI
            + stirling_error(q * q)
            + scaled_cumulant**2 * exprel2(q * scaled_cumulant)
            + remainder
        )
        value = cross_entropy - _cumulants.entropy(self.q) - log_ratio(self.sigma, other.sigma)
        return other._nan_if_invalid(
            self._nan_if_invalid(jnp.where(diverges, jnp.inf, jnp.maximum(value, 0)))
        )

    def sample(self, key: Array, size: Size) -> Array:
        """Draws of X."""
        return self._nan_if_invalid(self.from_standard(self._draw(key, size)))

    def log_sample(self, key: Array, size: Size) -> Array:
        """Draws of log X."""
        return self._nan_if_invalid(self.mu + self.sigma * self._draw(key, size))

    def _limited_mean(self, x: Array) -> Array:
        """In closed form, but by quadrature where the mean is infinite or near its pole."""
        is_heavy = self.moment_diverges(1.05) & jnp.ones_like(x, bool)
        quadrature = functools.partial(PositiveDist._limited_mean, self, x)
        closed = self._by_size_bias(x)
        return lax.cond(
            jnp.any(is_heavy), lambda: jnp.where(is_heavy, quadrature(), closed), lambda: closed
        )

    def _by_size_bias(self, x: Array) -> Array:
        """E[min(X, x)] = E[X] P[X* <= x] + x P[X > x], where X* has the density x f(x)/E[X]."""
        log_mean = self.mu + _cumulants.cumulant(self.q, self.sigma)
        return jnp.exp(log_mean + self._size_biased().log_tails(x)[0]) + x * self.tails(x)[1]

    @abstractmethod
    def _size_biased(self) -> "GammaKindDist":
        """X*, which is of the same kind, if the mean is finite."""

    def _log_hazard_at_upper_end(self) -> Array:
        # For large x the hazard goes as (x/exp(mu))^(q/sigma) / (q sigma x) if q > 0, and otherwise
        # to 0.
        end = PowerLaw(self.q - self.sigma, -2 * log(self.sigma) - self.mu)
        return end.log_limit(at_zero=False)

    def _valid_and_power(self) -> tuple[Array, Array]:
        """Where the parameters are valid, and the power of x that the density has near 0."""
        return self.valid, self.density_at_zero().power

    def _draw(self, key: Array, size: Size) -> Array:
        return draw(key, self.q, draw_shape(self.valid.shape, size))

    def _standard_point(self, x: Array) -> tuple[Standardized, Array]:
        point, log_x = self.locate(jnp.where(is_positive(x), x, 1))
        return point, -log(self.sigma) - log_x

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        return self.from_standard(quantile(self.q, log_p, upper))


@functools.cache
def _log_density(cls: Callable[..., GammaKindDist]) -> Callable[..., Array]:
    return with_closed_form(
        lambda x, *parameters: PositiveDist.logpdf(cls(*parameters), x),
        lambda _, x, *parameters: cls(*parameters).closed_form(x).log_density(),
    )


@functools.cache
def _tails(cls: Callable[..., GammaKindDist], in_logs: bool) -> Callable[..., tuple[Array, Array]]:
    general = PositiveDist.log_tails if in_logs else PositiveDist.tails
    return with_closed_form(
        lambda x, *parameters: general(cls(*parameters), x),
        lambda wanted, x, *parameters: cls(*parameters).closed_form(x).tails(wanted, in_logs),
    )
