"""Proposals of 1/T by the ratio of uniforms, shifted to the mode, for a > 1.

Let x be 1/T over its mode, and g its density over the highest. For (w, v) uniform in the region
0 < v^2 <= g(1 + w/v), the ratio 1 + w/v has that density. The two methods differ in the box that
they put around the region.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.logs import log, log1p, log_ratio
from jgamma.special._pbdv.half import Half, deviance, peak_of


class _Density(NamedTuple):
    """g is exp(-deviance) at the shape a + 1, and `height` times x g is that at the shape a."""

    power: Array
    peak: Array
    mode: Array  # of exp(-U)
    height: Array

    @classmethod
    def of(cls, half: Half) -> Self:
        peak = peak_of(half.shape + 1, half.tilt)
        drop = deviance(half.shape, half.peak, log_ratio(peak, half.peak), peak / half.peak - 1)
        return cls(half.shape + 1, peak, half.peak / peak, jnp.exp(-drop))

    def root(self, u: Array, change: Array) -> Array:
        """The square root of g at x = exp(-u), given change = exp(u) - 1."""
        return jnp.exp(-deviance(self.power, self.peak, u, change) / 2)


class Box(NamedTuple):
    """The range of w, and the box's mass on the scale of exp(-deviance)."""

    density: _Density
    low: Array
    high: Array
    mass: Array

    @classmethod
    def hormann(cls, half: Half) -> Self:
        """The smallest box (Hörmann and Leydold 2014): the extremes of (x - 1) sqrt(g)."""
        density = _Density.of(half)
        # They lie where E = 1/x - 1 solves E^2 (power + peak^2 (1 + E)) = 2. In 1/E this is a
        # cubic with no square term and three real roots, of which we need the outer two.
        curvature = density.power + density.peak**2
        radius = jnp.sqrt(curvature / 6)
        angle = jnp.arccos(jnp.minimum(1.5 * density.peak**2 / curvature / radius, 1)) / 3

        def extreme(turn: float) -> Array:
            change = 1 / (2 * radius * jnp.cos(angle + turn))
            change = jnp.maximum(change, jnp.finfo(change.dtype).eps - 1)
            return -change / (1 + change) * density.root(log1p(change), change)

        return cls._between(density, extreme(0), extreme(2 * math.pi / 3))

    @classmethod
    def leydold(cls, half: Half) -> Self:
        """The universal box (Leydold 2001): the integral of g each way. It accepts a quarter."""
        density = _Density.of(half)
        integral = jnp.exp(-half.log_top()) / density.height
        return cls._between(density, -integral, integral)

    @classmethod
    def _between(cls, density: _Density, low: Array, high: Array) -> Self:
        return cls(density, low, high, 2 * (high - low) * density.height)

    def propose(self, position: Array, level: Array) -> Array:
        """A value of exp(-U) from two uniforms in (0, 1], or NaN if it is rejected."""
        shift = (self.low + position * (self.high - self.low)) / level
        x = 1 + shift
        accepted = (x > 0) & (level <= self.density.root(-log(x), -shift / x))
        return jnp.where(accepted, x * self.density.mode, jnp.nan)
