"""The density and the tails of U, the centred logit of a beta variable, at a point."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import divide, log
from jgamma.special._betainc.coords import BetaCoords, curvature
from jgamma.special._betainc.excess import excess_hazard
from jgamma.special._standardized import Tails
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error


def log_mode_density(a: Array, b: Array) -> Array:
    """U's log-density at its mode, u = 0."""
    first, second, both = (stirling_error(divide(1, shape)) for shape in (a, b, a + b))
    return log(curvature(a, b)) / 2 - LOG_SQRT_2PI + (both - first - second)


class StandardizedLogit(NamedTuple):
    """A point of U: the shapes, a finite u, the matching x and y, and the log-density there."""

    a: Array
    b: Array
    u: Array
    coords: BetaCoords
    log_density: Array

    @classmethod
    def at(cls, a: Array, b: Array, u: Array) -> Self:
        """The point u."""
        coords = BetaCoords.at(a, b, u)
        return cls(a, b, u, coords, log_mode_density(a, b) - coords.deviance(a, b))

    @classmethod
    def of(cls, a: Array, b: Array, coords: BetaCoords) -> Self:
        """The point with the given x and y."""
        u = materialize(coords.log_x_ratio - coords.log_y_ratio)
        return cls(a, b, u, coords, log_mode_density(a, b) - coords.deviance(a, b))

    def neg_score(self) -> Array:
        """Minus the derivative of the log-density in u."""
        return self.coords.neg_score(self.a, self.b)

    def tails(self, *, outward: bool = False) -> Tails:
        """Both tails, which is the expensive step. `excess_hazard` explains `outward`."""
        excess = excess_hazard(self.a, self.b, self.u, outward=outward)
        hazard = self.neg_score() + excess
        return Tails.of(self.log_density, hazard, log(jnp.abs(hazard)), excess)
