"""The Mills ratio of log T, a tail divided by the density: the kernel behind all of T's tails.

In log t the density is h(t) = t^a exp(-(t - m)^2/2). It has one peak, and the negative score
F = t (t - m) - a. From t to t (1 + d)^2 its log drops by

    a (d^2 + 2 (d - log(1 + d))) + F E + (t E)^2/2,    E = d (2 + d).

Away from the peak no term is negative, so nothing cancels, and the drop says how far to integrate.
Gauss-Legendre quadrature in d serves an exponential tail and a normal one alike. It cannot reach
the singularity at 0, which for a small shape holds most of the mass, so a series takes over there.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.elementwise import bits, forward_partials
from jgamma._numerics.logs import log, log1p_gap
from jgamma.special._coefficients import GAUSS_LEGENDRE


def series_limit(tilt: Array) -> Array:
    """The t below which the series is used. There its terms cancel by less than a digit."""
    return 1 / jnp.hypot(tilt, 1)


def log_mills(shape: Array, tilt: Array, t: Array, upper: Array) -> Array:
    """`log(a I/h(t))`, where I is the integral of h over log t, upwards or downwards from t.

    An upper tail must start above both the peak and `series_limit`, and a lower tail below one of
    them. The factor a keeps the result and its derivatives of moderate size as a goes to 0.
    """
    side = jnp.where(upper, 1, -1).astype(t.dtype)
    return _log_mills(*jnp.broadcast_arrays(shape, tilt, t, lax.stop_gradient(side)))


@forward_partials
def _log_mills(shape: Array, tilt: Array, t: Array, side: Array) -> Array:
    upper = side > 0
    neg_score = t * (t - tilt) - shape
    # If the peak is narrower than the rounding of t, then t may lie many widths on the wrong side
    # of it, and the integrand would overflow. Treat such a t as the peak.
    neg_score = neg_score - lax.stop_gradient(
        jnp.where(side * neg_score < -t - jnp.sqrt(shape), neg_score, 0)
    )

    # The series covers (0, cut t) and quadrature the rest. The cut and the nodes are fixed
    # multiples of t, so derivatives do not pass through their choice.
    limit = series_limit(tilt)
    cut = lax.stop_gradient(jnp.where(upper | (t <= limit), 1, limit / t))
    width = lax.stop_gradient(jnp.maximum(_width(shape, t, neg_score, side), jnp.sqrt(cut) - 1))
    by_quadrature = _quadrature(shape, jnp.where(width == 0, 0, t), neg_score, width)

    end = t * cut
    log_height = shape * log(cut) + (t - end) * ((t + end) / 2 - tilt) - end * (tilt - end / 2)
    by_series = jnp.exp(log_height) * _series(shape, tilt * end, end * end)
    return log(shape * by_quadrature + jnp.where(upper, 0, by_series))


def _width(shape: Array, t: Array, neg_score: Array, side: Array) -> Array:
    """A d by which the density has dropped below rounding, from two bounds on the drop."""
    drop = 2 - math.log(jnp.finfo(t.dtype).eps)
    curvature = t * t + jnp.where(side > 0, 0, shape)
    abs_score = jnp.abs(neg_score)
    change = side * 2 * drop / (abs_score + jnp.hypot(abs_score, jnp.sqrt(2 * drop * curvature)))
    by_change = jnp.abs(change) / (1 + jnp.sqrt(jnp.maximum(1 + change, 0)))
    return side * jnp.minimum(by_change, jnp.sqrt(drop / (jnp.where(side > 0, 1, 2) * shape)))


def _quadrature(shape: Array, t: Array, neg_score: Array, width: Array) -> Array:
    """The integral of h/h(t) over log t, for d between 0 and `width`."""

    def add(total: Array, rule: Array) -> tuple[Array, None]:
        d = rule[0] * width
        gap, change = log1p_gap(d, log(1 + d)), d * (2 + d)
        drop = shape * (d * d + 2 * gap) + change * (neg_score + t * (t * change) / 2)
        return total + rule[1] * jnp.exp(gap - d - drop), None  # exp(gap - d) is the Jacobian

    rules = jnp.asarray(GAUSS_LEGENDRE[bits(t)], t.dtype)
    return 2 * jnp.abs(width) * lax.scan(add, jnp.zeros_like(neg_score), rules)[0]


def _series(shape: Array, linear: Array, square: Array) -> Array:
    """The integral of a x^(a-1) exp(linear x - square x^2/2) over [0, 1].

    The exponential generates the Hermite polynomials (DLMF 18.12.16), so Clenshaw's recurrence
    sums its Taylor series, term n with the weight a/(a + n).
    """

    def step(sums: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], None]:
        first, second = sums
        below = (
            shape / (shape + n)
            + linear * (first * (1 / (n + 1)))
            - square * (second * (1 / (n + 2)))
        )
        return (below, first), None

    terms = jnp.arange(bits(shape) // 2, 0, -1, dtype=shape.dtype)
    zeros = jnp.zeros_like(shape * linear)
    (first, second), _ = lax.scan(step, (zeros, zeros), terms)
    return 1 + linear * first - square * second / 2
