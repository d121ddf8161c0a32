"""Proposals of 1/T by the ratio of uniforms, shifted to the mode, for a > 1.

Let x be 1/T divided by its mode, and g the density of x scaled to g(1) = 1. For (w, v) uniform in
the region 0 < v^2 <= g(1 + w/v), the ratio 1 + w/v has that density. The two methods differ in the
box that they put around the region.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.logs import log, log1p, log_ratio
from jgamma.special._pbdv.half import ModifiedHalfNormal, deviance, peak_of


class _ScaledDensity(NamedTuple):
    """The function g, which is exp(-deviance) at the shape `power` = a + 1.

    At the shape a, exp(-deviance) equals `height * x * g(x)`.
    """

    power: Array
    peak: Array
    mode: Array  # of exp(-U)
    height: Array

    @classmethod
    def of(cls, half: ModifiedHalfNormal) -> Self:
        peak = peak_of(half.shape + 1, half.tilt)
        deviance_at_mode = deviance(
            half.shape, half.peak, log_ratio(peak, half.peak), peak / half.peak - 1
        )
        return cls(half.shape + 1, peak, half.peak / peak, jnp.exp(-deviance_at_mode))

    def sqrt_g(self, u: Array, change: Array) -> Array:
        """The square root of g at x = exp(-u), given change = exp(u) - 1."""
        return jnp.exp(-deviance(self.power, self.peak, u, change) / 2)


class Box(NamedTuple):
    """The box (low, high) x (0, 1] for (w, v), and its mass in units of exp(-deviance)."""

    density: _ScaledDensity
    low: Array
    high: Array
    mass: Array

    @classmethod
    def hormann(cls, half: ModifiedHalfNormal) -> Self:
        """The smallest box (Hörmann and Leydold 2014): the extremes of (x - 1) sqrt(g)."""
        density = _ScaledDensity.of(half)
        # They lie where E = 1/x - 1 solves E^2 (power + peak^2 (1 + E)) = 2. In 1/E this is a
        # cubic with no square term and three real roots, of which we need the outer two.
        curvature = density.power + density.peak**2
        radius = jnp.sqrt(curvature / 6)
        angle = jnp.arccos(jnp.minimum(1.5 * density.peak**2 / curvature / radius, 1)) / 3

        def extreme(offset: float) -> Array:
            change = 1 / (2 * radius * jnp.cos(angle + offset))
            change = jnp.maximum(change, jnp.finfo(change.dtype).eps - 1)
            return -change / (1 + change) * density.sqrt_g(log1p(change), change)

        return cls._between(density, extreme(0), extreme(2 * math.pi / 3))

    @classmethod
    def leydold(cls, half: ModifiedHalfNormal) -> Self:
        """The universal box (Leydold 2001), |w| <= the integral of g. It accepts 25%."""
        density = _ScaledDensity.of(half)
        integral = jnp.exp(-half.log_mode_density()) / density.height
        return cls._between(density, -integral, integral)

    @classmethod
    def _between(cls, density: _ScaledDensity, low: Array, high: Array) -> Self:
        return cls(density, low, high, 2 * (high - low) * density.height)

    def propose(self, position: Array, level: Array) -> Array:
        """A value of exp(-U) from two uniforms in (0, 1], or NaN if it is rejected."""
        shift = (self.low + position * (self.high - self.low)) / level
        x = 1 + shift
        accepted = (x > 0) & (level <= self.density.sqrt_g(-log(x), -shift / x))
        return jnp.where(accepted, x * self.density.mode, jnp.nan)
