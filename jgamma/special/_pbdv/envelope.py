"""Rejection sampling of U under an envelope of four exponential pieces, for any shape and tilt.

Going from right to left, the deviance is convex and then perhaps concave. So these four lines lie
below it:

- right of the knot `right`, a tangent;
- between `left` and `right`, around the mode, 0;
- between `far` and `left`, a line no steeper than a tangent or than the chord to `far`;
- left of `far`, the tangent of the deviance's gamma term alone.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.exponentials import exprel
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import log, log1p
from jgamma.special._pbdv.half import ModifiedHalfNormal, deviance


class Envelope(NamedTuple):
    """The knots, the absolute slopes, and the masses up to `far`, up to `left` and in total."""

    shape: Array
    peak: Array
    far: Array
    left: Array
    right: Array
    far_slope: Array
    left_slope: Array
    right_slope: Array
    far_mass: Array
    left_mass: Array
    mass: Array

    @classmethod
    def over(cls, half: ModifiedHalfNormal) -> Self:
        """The envelope of exp(-deviance)."""
        shape, peak = half.shape, half.peak

        def tangent(change: Array) -> tuple[Array, Array]:
            """Where the deviance's tangent crosses 0, and the size of its slope."""
            u, slope = log1p(change), change * (shape + peak * (peak + peak * change))
            return u - deviance(shape, peak, u, change) / slope, jnp.abs(slope)

        # The tangents touch where the deviance is about 1, which is best for a normal. The left one
        # stays above t = peak/2, where the deviance is sure to be convex.
        gamma_change = (1 + jnp.sqrt(1 + 8 * shape)) / (2 * shape)
        right, right_slope = tangent(1 / jnp.sqrt(peak * peak / 2 + 1 / gamma_change**2))
        curvature = shape + peak * peak
        left, left_slope = tangent(-jnp.minimum(jnp.sqrt(2 / curvature), 0.5))

        # Left of `far` the deviance's normal term changes by less than 1/4.
        ratio = 1 / (4 + 4 * peak * peak)
        far = log(ratio)
        far_deviance = deviance(shape, peak, far, ratio - 1)
        left_slope = jnp.minimum(left_slope, far_deviance / (left - far))
        far_slope = shape * (1 - ratio)
        far_mass = jnp.exp(-far_deviance) / far_slope
        left_mass = far_mass + (left - far) * exprel(left_slope * (far - left))
        mass = left_mass + (right - left) + 1 / right_slope
        slopes = (far_slope, left_slope, right_slope)
        return cls(shape, peak, far, left, right, *slopes, far_mass, left_mass, mass)

    def propose(self, position: Array, level: Array) -> Array:
        """A value of exp(-U) from two uniforms in (0, 1], or NaN if it is rejected."""
        cumulative = position * self.mass
        is_far, is_left = cumulative < self.far_mass, cumulative < self.left_mass
        knot = jnp.where(is_far, self.far, jnp.where(is_left, self.left, self.right))
        slope = jnp.where(is_left, self.left_slope, -self.right_slope)
        slope = jnp.where(is_far, self.far_slope, slope)

        # The envelope's height, over its height at the knot, is linear in the mass.
        height = jnp.where(
            is_left, 1 - slope * (self.left_mass - cumulative), slope * (cumulative - self.mass)
        )
        height = jnp.where(is_far, cumulative, height) / jnp.where(is_far, self.far_mass, 1)
        flat = self.left + (cumulative - self.left_mass)
        u = materialize(jnp.where(height > 1, flat, knot + log(height) / slope))
        envelope = jnp.minimum(height, 1) * jnp.where(is_far, self.far_mass * self.far_slope, 1)

        draw = jnp.exp(-u)
        drop = deviance(self.shape, self.peak, u, 1 / draw - 1)
        accepted = (height > 0) & (level * envelope <= jnp.exp(-drop))
        return jnp.where(accepted, draw, jnp.nan)
