"""The four parameterizations of the gamma kinds, each with its most accurate map from x to W."""

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, as_floats, is_positive, or_one
from jgamma._numerics.exponentials import exp_limit, scaled_exp
from jgamma._numerics.logs import divide, log, log1p_ratio, log_ratio
from jgamma.special._standardized import Standardized
from jgamma.special._stirling import log_factorial, log_gamma_slope
from jgamma.stats import _closed_forms, _cumulants
from jgamma.stats._gamma_kind import GammaKindDist
from jgamma.stats._positive import PowerLaw


class GammaDist(GammaKindDist):
    """The gamma with a shape and a rate."""

    def __init__(self, shape: Real, rate: Real = 1.0) -> None:
        self.parameters = shape, rate = as_floats(shape, rate)
        self.valid = is_positive(shape) & is_positive(rate) & is_positive(shape / rate)
        self.shape, self.rate = or_one(shape), or_one(rate)
        self.centre = or_one(divide(self.shape, self.rate))
        self.mu = log_ratio(self.shape, self.rate)
        self.q = self.sigma = 1 / jnp.sqrt(self.shape)

    def closed_form(self, x: Array) -> _closed_forms.ClosedForm:
        shape, rate = self.parameters
        return _closed_forms.GammaClosedForm(*self._valid_and_power(), x, shape, rate, shape / rate)

    def locate(self, x: Array) -> tuple[Standardized, Array]:
        u = log_ratio(x, self.centre)
        return Standardized.of_gamma(self.shape, x * self.rate, u), self.mu + u

    def from_standard(self, w: Array) -> Array:
        # `centre` is the mean. Its derivative enters through its log, mu, because x/centre could
        # underflow on the way.
        centre, mu = lax.stop_gradient((self.centre, self.mu))
        return scaled_exp(centre, self.q * w + (self.mu - mu))

    def density_at_zero(self) -> PowerLaw:
        return PowerLaw(self.shape - 1, log(self.rate))

    def moment_diverges(self, r: Array | float) -> Array:
        return super().moment_diverges(r) | (self.shape + r <= 0)

    def mean(self) -> Array:
        """shape/rate."""
        return self._nan_if_invalid(self.centre)

    def var(self) -> Array:
        """shape/rate^2."""
        return self._nan_if_invalid(divide(self.centre, self.rate))

    def mode(self) -> Array:
        """(shape - 1)/rate, or 0."""
        return self._nan_if_invalid(divide(jnp.where(self.shape > 1, self.shape - 1, 0), self.rate))

    def _size_biased(self) -> GammaKindDist:
        return GammaDist(self.shape + 1, self.rate)

    def _limited_mean(self, x: Array) -> Array:
        return self.centre * self._size_biased().tails(x)[0] + x * self.tails(x)[1]

    def _crps(self, x: Array) -> Array:
        """The form of Scheuerer and Moeller (2015), from the tails at shape + 1 alone."""
        biased, mean, shape = self._size_biased(), self.centre, self.shape
        cdf, sf = biased.tails(x)
        # P[X <= x] is `cdf` plus this.
        step = jnp.where(is_positive(x), divide(jnp.exp(biased.logpdf(x)), self.rate), 0)
        spread = mean * self.q * _cumulants.half_mean_difference(self.q)
        centred = (x - mean) * (cdf - sf) + 2 * x * step - spread
        # At a small shape the spread is nearly the mean, so their difference is found in logs.
        half = jnp.full_like(shape, 0.5)
        log_share = shape * (log_gamma_slope(half, shape) - log_gamma_slope(2 * half, shape))
        from_zero = x * (cdf - sf + 2 * step) - mean * (2 * cdf + jnp.expm1(log_share))
        return jnp.where(shape < 1, from_zero, centred)


class MeanGammaDist(GammaDist):
    """The gamma with a shape and a mean."""

    def __init__(self, shape: Real, mu: Real | None = None) -> None:
        self.parameters = shape, mu = as_floats(shape, shape if mu is None else mu)
        self.valid = is_positive(shape) & is_positive(mu) & is_positive(shape / mu)
        self.shape, self.centre = or_one(shape), or_one(mu)
        self.rate = or_one(divide(self.shape, self.centre))
        self.mu = log(self.centre)
        self.q = self.sigma = 1 / jnp.sqrt(self.shape)

    def closed_form(self, x: Array) -> _closed_forms.ClosedForm:
        shape, mean = self.parameters
        return _closed_forms.MeanGammaClosedForm(
            *self._valid_and_power(), x, shape, shape / mean, mean
        )


class GenGammaDist(GammaKindDist):
    """Stacy's form: (X/scale)^power is a standard gamma."""

    def __init__(self, scale: Real, power: Real, shape: Real) -> None:
        self.parameters = scale, power, shape = as_floats(scale, power, shape)
        self.valid = is_positive(scale) & is_positive(jnp.abs(power)) & is_positive(shape)
        self.scale, self.shape = or_one(scale), or_one(shape)
        self.power = jnp.where(is_positive(jnp.abs(power)), power, 1)
        self.q = jnp.sign(self.power) / jnp.sqrt(self.shape)
        self.sigma = self.q / self.power
        self.mu = log(self.scale) + log(self.shape) / self.power

    def closed_form(self, x: Array) -> _closed_forms.ClosedForm:
        return _closed_forms.GenGammaClosedForm(*self._valid_and_power(), x, *self.parameters)

    def locate(self, x: Array) -> tuple[Standardized, Array]:
        relative = log_ratio(x, self.scale)
        log_y = self.power * relative
        overflow = log_y > exp_limit(x)
        y = jnp.where(overflow, jnp.inf, jnp.exp(jnp.where(overflow, 0, log_y)))
        point = Standardized.of_gamma(self.shape, y, log_y - log(self.shape))
        return point.reflect(jnp.sign(self.power)), log(self.scale) + relative

    def from_standard(self, w: Array) -> Array:
        return scaled_exp(self.scale, log(self.shape) / self.power + self.sigma * w)

    def density_at_zero(self) -> PowerLaw:
        power = jnp.where(
            self.power > 0, PowerLaw.compare_with_one(self.power * self.shape), jnp.inf
        )
        return PowerLaw(power, -log_factorial(self.shape) - log(self.scale))

    def moment_diverges(self, r: Array | float) -> Array:
        return super().moment_diverges(r) | (self.shape + r / self.power <= 0)

    def _size_biased(self) -> GammaKindDist:
        return GenGammaDist(self.scale, self.power, self.shape + 1 / self.power)


class PrenticeDist(GammaKindDist):
    """Prentice's form: (log X - mu)/sigma is W(q) itself."""

    def __init__(self, mu: Real, sigma: Real, q: Real) -> None:
        self.parameters = mu, sigma, q = as_floats(mu, sigma, q)
        self.valid = jnp.isfinite(mu) & is_positive(sigma) & jnp.isfinite(q * q)
        self.mu, self.sigma = jnp.where(jnp.isfinite(mu), mu, 0), or_one(sigma)
        self.q = jnp.where(jnp.isfinite(q * q), q, 0)

    def closed_form(self, x: Array) -> _closed_forms.ClosedForm:
        return _closed_forms.PrenticeClosedForm(*self._valid_and_power(), x, *self.parameters)

    def locate(self, x: Array) -> tuple[Standardized, Array]:
        log_x = log(x)
        return Standardized.standard(self.q, divide(log_x - self.mu, self.sigma)), log_x

    def from_standard(self, w: Array) -> Array:
        return scaled_exp(jnp.ones((), w.dtype), self.mu + self.sigma * w)

    def density_at_zero(self) -> PowerLaw:
        # Near 0 the density goes as x^(1/(q sigma) - 1) for q > 0; only that power's sign is used.
        # Where the power is 0, sigma^2 is the shape 1/q^2.
        power = -PowerLaw.compare_with_one(self.q * self.sigma)
        shape = jnp.where(power == 0, self.sigma, 1) ** 2
        return PowerLaw(power, shape * log(shape) - log_factorial(shape) - self.mu)

    def _size_biased(self) -> GammaKindDist:
        v = self.sigma * self.q
        mu, shrinkage = self.mu + self.sigma**2 * log1p_ratio(v), lax.rsqrt(1 + v)
        return PrenticeDist(mu, self.sigma * shrinkage, self.q * shrinkage)


class LogMeanGammaDist(PrenticeDist):
    """The gamma with a shape and the log of its mean, which is Prentice's form at q = sigma."""

    def __init__(self, shape: Real, log_mu: Real) -> None:
        self.parameters = shape, log_mu = as_floats(shape, log_mu)
        self.valid = is_positive(shape) & jnp.isfinite(log_mu)
        self.shape, self.mu = or_one(shape), jnp.where(jnp.isfinite(log_mu), log_mu, 0)
        self.q = self.sigma = 1 / jnp.sqrt(self.shape)

    def closed_form(self, x: Array) -> _closed_forms.ClosedForm:
        return _closed_forms.LogMeanGammaClosedForm(*self._valid_and_power(), x, *self.parameters)

    def density_at_zero(self) -> PowerLaw:
        return PowerLaw(self.shape - 1, log(self.shape) - self.mu)

    def moment_diverges(self, r: Array | float) -> Array:
        return super().moment_diverges(r) | (self.shape + r <= 0)

    def mean(self) -> Array:
        """exp(log_mu)."""
        return self._nan_if_invalid(jnp.exp(self.mu))

    def var(self) -> Array:
        """mean^2/shape."""
        return divide(self.mean(), self.shape) * self.mean()

    def mode(self) -> Array:
        """exp(log_mu) (shape - 1)/shape, or 0."""
        return self.mean() * divide(jnp.where(self.shape > 1, self.shape - 1, 0), self.shape)

    def _limited_mean(self, x: Array) -> Array:
        return self._by_size_bias(x)

    def _crps(self, x: Array) -> Array:
        return MeanGammaDist(self.shape, jnp.exp(self.mu)).crps(x)
