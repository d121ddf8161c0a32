"""The ratio of two gammas: the ratio of their means times exp(U), for `special._betainc`'s U."""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, as_floats, draw_shape, is_positive
from jgamma._numerics.exponentials import scaled_exp
from jgamma._numerics.logs import divide, log, log_ratio
from jgamma.special._betainc.coords import valid_shapes
from jgamma.special._betainc.draw import draw
from jgamma.special._betainc.quantile import quantile
from jgamma.special._betainc.standardized import StandardizedLogit
from jgamma.stats._positive import PositiveDist, PowerLaw


class RatioDist(PositiveDist):
    """A/B, for independent gammas with shapes a and b."""

    def __init__(self, shape_a: Real, rate_a: Real, shape_b: Real, rate_b: Real) -> None:
        self.parameters = a, rate_a, b, rate_b = as_floats(shape_a, rate_a, shape_b, rate_b)
        valid, self.a, self.b = valid_shapes(a, b)
        self.valid = valid & is_positive(rate_a) & is_positive(rate_b)
        rate_a, rate_b = jnp.where(self.valid, rate_a, 1), jnp.where(self.valid, rate_b, 1)
        # The ratio of the means is centre exp(shift). A log would cost digits at large shapes,
        # so the shift is 0 unless that ratio is beyond the range of floats.
        shapes = divide(self.a, self.b)
        fits = is_positive(rate_b / rate_a) & is_positive(shapes * (rate_b / rate_a))
        self.centre = shapes * divide(jnp.where(fits, rate_b, 1), jnp.where(fits, rate_a, 1))
        self.shift = jnp.where(fits, 0, log_ratio(rate_b, rate_a))

    def locate(self, x: Array) -> StandardizedLogit:
        """The point of U, for positive and finite x."""
        return StandardizedLogit.at(self.a, self.b, log_ratio(x, self.centre) - self.shift)

    def density_at_zero(self) -> PowerLaw:
        return PowerLaw(self.a - 1, -log(self.centre) - self.shift)

    def moment_diverges(self, r: Array | float) -> Array:
        return r >= self.b

    def mean(self) -> Array:
        """E[A/B]."""
        return self._nan_if_invalid(jnp.where(self.b > 1, self._finite_mean(), jnp.inf))

    def var(self) -> Array:
        """The variance."""
        mean, b_minus_2 = self._finite_mean(), jnp.where(self.b > 2, self.b - 2, 1)
        value = mean * divide(1 + divide(self.b - 1, self.a), b_minus_2) * mean
        return self._nan_if_invalid(jnp.where(self.b > 2, value, jnp.inf))

    def mode(self) -> Array:
        """Where the density is highest."""
        factor = divide(self.a - 1, self.a) * divide(self.b, self.b + 1)
        return self._nan_if_invalid(jnp.where(self.a > 1, self._from_standard(0.0) * factor, 0))

    def sample(self, key: Array, size: Size) -> Array:
        u = draw(key, self.a, self.b, draw_shape(self.valid.shape, size))
        return self._nan_if_invalid(self._from_standard(u))

    def _finite_mean(self) -> Array:
        return self._from_standard(0.0) * divide(self.b, jnp.where(self.b > 1, self.b - 1, 1))

    def _from_standard(self, u: Array | float) -> Array:
        return scaled_exp(self.centre, u + self.shift)

    def _standard_point(self, x: Array) -> tuple[StandardizedLogit, Array]:
        x = jnp.where(is_positive(x), x, 1)
        return self.locate(x), -log(x)

    def _solve(self, log_p: Array, upper: Array | bool) -> Array:
        return self._from_standard(quantile(self.a, self.b, log_p, upper))
