"""Converting between u and x for a beta variable, without losing relative accuracy."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import is_positive
from jgamma._numerics.exact import product_minus, two_sum
from jgamma._numerics.exponentials import exprel2_series
from jgamma._numerics.logs import divide, log, log1p_gap, log_change
from jgamma._numerics.settings import standard_settings


class BetaCoords(NamedTuple):
    """A value x of a beta variable and y = 1 - x, each also relative to its mean.

    With x0 = a/(a + b), `x_change` is x/x0 - 1 and `log_x_ratio` is log(x/x0); likewise for y.
    """

    x: Array
    y: Array
    x_change: Array
    y_change: Array
    log_x_ratio: Array
    log_y_ratio: Array

    @classmethod
    def at(cls, a: Array, b: Array, u: Array) -> Self:
        """The coordinates at any finite u. The logs stay accurate where x or y underflows."""
        below = u < 0
        # As u moves away from 0, one of x and y shrinks and the other grows.
        x_mean, y_mean = divide(a, a + b), divide(b, a + b)
        shrinking, growing = jnp.where(below, x_mean, y_mean), jnp.where(below, y_mean, x_mean)
        minus_abs_u = jnp.where(below, u, -u)
        factor, clipped = jnp.exp(minus_abs_u), jnp.maximum(minus_abs_u, -1)
        change = jnp.where(
            minus_abs_u > -1, clipped * (1 + clipped * exprel2_series(clipped)), factor - 1
        )
        total = jnp.maximum(growing + shrinking * factor, jnp.finfo(u.dtype).tiny)
        inverse, log_total = divide(1, total), log(total)
        values = shrinking * factor * inverse, growing * inverse
        changes = growing * inverse * change, -shrinking * inverse * change
        log_ratios = minus_abs_u - log_total, -log_total

        def x_and_y(shrunk: Array, grown: Array) -> tuple[Array, Array]:
            return jnp.where(below, shrunk, grown), jnp.where(below, grown, shrunk)

        return cls(*x_and_y(*values), *x_and_y(*changes), *x_and_y(*log_ratios))

    @classmethod
    def of(cls, a: Array, b: Array, x: Array) -> Self:
        """The coordinates at 0 < x < 1, to full precision however narrow the distribution is."""
        y, s = 1 - x, neg_score_at(a, b, x)
        x_change, y_change = divide(s, a), divide(-s, b)
        log_x_ratio = log_change(x_change, x, divide(a, a + b))
        return cls(x, y, x_change, y_change, log_x_ratio, log_change(y_change, y, divide(b, a + b)))

    def neg_score(self, a: Array, b: Array) -> Array:
        """`s = a x_change = -b y_change`, by the smaller shape: the other form may underflow."""
        return jnp.where(a < b, a * self.x_change, -b * self.y_change)

    def deviance(self, a: Array, b: Array) -> Array:
        """`log h(0) - log h(u)`, as a sum of two terms that are never negative."""
        x_gap = log1p_gap(self.x_change, self.log_x_ratio)
        return a * x_gap + b * log1p_gap(self.y_change, self.log_y_ratio)


def curvature(a: Array, b: Array) -> Array:
    """ds/du at u = 0, which is a b/(a + b). For large shapes it is 1 over U's variance."""
    return divide(1, divide(1, a) + divide(1, b))


def valid_shapes(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Where the shapes are valid, and the shapes with harmless ones in place of the rest."""
    valid = is_positive(a) & is_positive(a + b) & is_positive(a / b) & is_positive(b / a)
    valid = valid & is_positive(b)
    return valid, jnp.where(valid, a, 1), jnp.where(valid, b, 1)


@jax.custom_jvp
def neg_score_at(a: Array, b: Array, x: Array) -> Array:
    """The negative score s = (a + b) x - a, with the product in extended precision.

    Near the mean s is of order sqrt(a), so a rounded product would cost it sqrt(a) roundings.
    """
    total, error = two_sum(a, b)
    # Measure x from the nearer of 0 and 1, as that distance is exact.
    below = x < 0.5
    distance = jnp.where(below, x, 1 - x)
    s = product_minus(total, distance, jnp.where(below, a, b)) + error * distance
    return jnp.where(below, s, -s)


@neg_score_at.defjvp
@standard_settings
def _neg_score_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (a, b, x), (da, db, dx) = primals, tangents
    return neg_score_at(a, b, x), x * db - (1 - x) * da + (a + b) * dx
