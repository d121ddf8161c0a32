"""A point of U, and the tails there."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.elementwise import materialize
from jgamma._numerics.logs import divide, log
from jgamma.special._betainc.excess import excess_hazard
from jgamma.special._betainc.place import Place, curvature
from jgamma.special._standardized import Tails
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error


def log_top(a: Array, b: Array) -> Array:
    """U's log-density at 0."""
    first, second, both = (stirling_error(divide(1, shape)) for shape in (a, b, a + b))
    return log(curvature(a, b)) / 2 - LOG_SQRT_2PI + (both - first - second)


class StandardizedLogit(NamedTuple):
    """The shapes, a finite u, its other coordinates and the log-density there."""

    a: Array
    b: Array
    u: Array
    place: Place
    log_density: Array

    @classmethod
    def at(cls, a: Array, b: Array, u: Array) -> Self:
        """The point u."""
        place = Place.at(a, b, u)
        return cls(a, b, u, place, log_top(a, b) - place.deviance(a, b))

    @classmethod
    def of(cls, a: Array, b: Array, place: Place) -> Self:
        """The point with these other coordinates."""
        u = materialize(place.log_x_ratio - place.log_y_ratio)
        return cls(a, b, u, place, log_top(a, b) - place.deviance(a, b))

    def neg_score(self) -> Array:
        """Minus the log-density's slope."""
        return self.place.neg_score(self.a, self.b)

    def tails(self, *, outward: bool = False) -> Tails:
        """Both tails, which is the expensive step. `excess_hazard` explains `outward`."""
        excess = excess_hazard(self.a, self.b, self.u, outward=outward)
        hazard = self.neg_score() + excess
        return Tails.of(self.log_density, hazard, log(jnp.abs(hazard)), excess)
