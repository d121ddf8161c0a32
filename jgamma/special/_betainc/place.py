"""From u or from x to the other coordinates of the same point."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive
from jgamma._numerics.exact import product_less, two_sum
from jgamma._numerics.exponentials import exprel2_series
from jgamma._numerics.logs import divide, log, log1p_gap, log_change
from jgamma._numerics.promotion import standard_promotion


class Place(NamedTuple):
    """x and y, their relative changes from u = 0, and the logs of 1 plus those changes."""

    x: Array
    y: Array
    x_change: Array
    y_change: Array
    log_x_ratio: Array
    log_y_ratio: Array

    @classmethod
    def at(cls, a: Array, b: Array, u: Array) -> Self:
        """Each keeps its relative accuracy, for any finite u. The logs survive underflow."""
        below = u < 0
        # One of x and y shrinks, and the other grows.
        x_top, y_top = divide(a, a + b), divide(b, a + b)
        shrinking, growing = jnp.where(below, x_top, y_top), jnp.where(below, y_top, x_top)
        away = jnp.where(below, u, -u)
        factor, near = jnp.exp(away), jnp.maximum(away, -1)
        change = jnp.where(away > -1, near * (1 + near * exprel2_series(near)), factor - 1)
        total = jnp.maximum(growing + shrinking * factor, jnp.finfo(u.dtype).tiny)
        inverse, log_total = divide(1, total), log(total)
        pairs = (
            (shrinking * factor * inverse, growing * inverse),
            (growing * inverse * change, -shrinking * inverse * change),
            (away - log_total, -log_total),
        )
        return cls(*(jnp.where(below, *order) for pair in pairs for order in (pair, pair[::-1])))

    @classmethod
    def of(cls, a: Array, b: Array, x: Array) -> Self:
        """The same from 0 < x < 1, to every digit that x has, however narrow the distribution."""
        y, rate = 1 - x, neg_score_at(a, b, x)
        x_change, y_change = divide(rate, a), divide(-rate, b)
        log_x_ratio = log_change(x_change, x, divide(a, a + b))
        return cls(x, y, x_change, y_change, log_x_ratio, log_change(y_change, y, divide(b, a + b)))

    def neg_score(self, a: Array, b: Array) -> Array:
        """The rate s. Its two forms are equal, but that of the larger shape may underflow."""
        return jnp.where(a < b, a * self.x_change, -b * self.y_change)

    def deviance(self, a: Array, b: Array) -> Array:
        """How far log h lies below its top. Neither term is negative."""
        x_gap = log1p_gap(self.x_change, self.log_x_ratio)
        return a * x_gap + b * log1p_gap(self.y_change, self.log_y_ratio)


def curvature(a: Array, b: Array) -> Array:
    """The slope of s at u = 0, a b/(a + b). For large shapes it is 1 over U's variance."""
    return divide(1, divide(1, a) + divide(1, b))


def valid_shapes(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Where the shapes are valid, and the shapes with harmless ones in place of the rest."""
    valid = is_positive(a) & is_positive(a + b) & is_positive(a / b) & is_positive(b / a)
    valid = valid & is_positive(b)
    return valid, jnp.where(valid, a, 1), jnp.where(valid, b, 1)


@jax.custom_jvp
def neg_score_at(a: Array, b: Array, x: Array) -> Array:
    """The rate s = (a + b) x - a. One rounding of that product is sqrt(a) of s's own size."""
    total, error = two_sum(a, b)
    # From the nearer end, whose distance is exact.
    below = x < 0.5
    distance = jnp.where(below, x, 1 - x)
    rate = product_less(total, distance, jnp.where(below, a, b)) + error * distance
    return jnp.where(below, rate, -rate)


@neg_score_at.defjvp
@standard_promotion
def _neg_score_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (a, b, x), (da, db, dx) = primals, tangents
    return neg_score_at(a, b, x), x * db - (1 - x) * da + (a + b) * dx
