"""The Tweedie's tails at x > 0: sums over j of P[j claims] times a tail of their gamma total.

The gamma's tail turns from 0 to 1 within a few spreads. Past that the terms are the Poisson's
alone, whose own spread is far wider if the power is near 1. Where the terms are taken one by one,
that remainder is a Poisson tail. Where they are taken in strides, the strides grow like a sinh.
"""

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.logs import divide, log, log1mexp, log1p, log_ratio
from jgamma.special._standardized import Standardized
from jgamma.stats._tweedie.point import Point, accumulate, cutoff, either, stride

# Strides are about even within this many spreads of n.
_EVEN = 7.0
# Below the mean, a deviance above this puts the lower tail under 0.71, by Chernoff's bound. A
# smaller one puts it above about 0.2.
_CENTRAL = 0.35


def log_tails(point: Point, size_biased: bool = False) -> tuple[Array, Array]:
    """Log P[X <= x] and log P[X > x]; or if `size_biased`, those under the density x f(x)/mean."""
    upper = (point.log_mean_ratio < 0) | (point.deviance < _CENTRAL)
    if size_biased:  # whose mean is larger by dispersion mean^(p - 1)
        log_precision = log(point.precision) + point.log_shortfall
        excess = -(2 - point.power) * point.log_mean_ratio - log_precision
        upper = -point.log_mean_ratio > jnp.logaddexp(0, excess)
    direct = jnp.where(point.deviance < jnp.inf, _log_tail(point, upper, size_biased), -jnp.inf)
    other = jnp.where(direct > -jnp.inf, log1mexp(direct), 0)
    return jnp.where(upper, other, direct), jnp.where(upper, direct, other)


def _log_tail(point: Point, upper: Array, size_biased: bool) -> Array:
    """One tail. Size-biasing adds a claim, and adds 1 to the shape of the total."""
    fixed, step, extra = lax.stop_gradient(point), 0.85 * stride(point.power), int(size_biased)
    is_sparse = (step * fixed.spread < 1) | (fixed.peak < cutoff(point.power) + 6)
    first, last = fixed.window()
    first, last = jnp.maximum(first - jnp.ceil(fixed.spread), 1), last + jnp.ceil(fixed.spread) + 1
    narrow, wide = fixed.reach(fixed.power - 1), fixed.reach(1.0)
    below, above = (
        jnp.ceil(jnp.arcsinh((x / fixed.spread + 1) / _EVEN) * _EVEN / step)
        for x in (jnp.where(upper, narrow[0], wide[0]), jnp.where(upper, wide[1], narrow[1]))
    )
    # The logs of the Poisson's mean over n, and of x over the mean total of n claims.
    to_rate, to_size = ((c - point.power) * point.log_mean_ratio for c in (2, 1))

    # P[N >= edge] is the lower tail at `rate` of a gamma with the shape `edge`.
    edge = jnp.where(upper, last + 1, first) - extra
    beyond = point.whole(jnp.maximum(jnp.where(upper, last + 1, first - 1), 1))
    is_past = jnp.where(
        upper, beyond.log_ratio > to_size, (beyond.log_ratio < to_size) | (first == 1)
    )
    has_remainder = is_sparse & is_past & (edge > 0)

    def add(k: Array, total: Array) -> Array:
        """Step 0 is the remainder, so that the incomplete gamma function is compiled once."""
        angle = (k - 1 - below) * (step / _EVEN)
        claims = either(
            is_sparse,
            point.whole(first + jnp.maximum(k - 1, 0)),
            point.away(_EVEN * jnp.sinh(angle)),
        )
        q = jnp.sqrt(claims.inverse)
        log_mass = Standardized.standard(q, divide(to_rate, q) - claims.score).log_density
        # The mass is that density over sqrt(j), and a stride is in spreads of sqrt(n (p - 1)).
        stride_squared = (step * jnp.cosh(angle)) ** 2 * (point.power - 1)
        log_weight = log(jnp.where(is_sparse, claims.inverse, stride_squared)) / 2
        log_weight -= jnp.where(is_sparse, 0, claims.log_ratio / 2)
        shape, u = claims.shape, to_size - claims.log_ratio
        if size_biased:
            log_mass += claims.log_ratio - to_rate
            shape, u = shape + 1, u - log1p(divide(1, shape))
        root = jnp.sqrt(jnp.where(k == 0, jnp.maximum(edge, 1), shape))
        u = jnp.where(k == 0, log_ratio(point.rate, jnp.maximum(edge, 1)), u)
        tails = Standardized.standard(divide(1, root), root * u).tails()
        log_tail = tails.log_probability(upper != (k == 0))
        term = jnp.where(
            k == 0, jnp.where(has_remainder, log_tail, -jnp.inf), log_tail + log_mass + log_weight
        )
        return _log_add(total, term)

    counts = jnp.where(is_sparse, last - first, below + above) + 2
    counts = jnp.where(point.deviance < jnp.inf, counts, 0)
    return accumulate(add, counts, jnp.full_like(point.deviance, -jnp.inf))


def _log_add(a: Array, b: Array) -> Array:
    """logaddexp, in which a term that is negligible has no say in the derivative."""
    high, low = jnp.where(a > b, a, b), jnp.where(a > b, b, a)
    return high + jnp.where(low - high > -2 * cutoff(a), log1p(jnp.exp(low - high)), 0)
