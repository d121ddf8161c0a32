"""The CRPS and the limited mean of any distribution, by a fixed quadrature of its quantiles Q(p).

    crps(x) = 2 * integral of (1{x < Q(p)} - p) (Q(p) - x) dp   (Gneiting and Ranjan 2011)
    limited_mean(x) = x P[X > x] + integral of Q(p) dp, up to p = P[X <= x]

The variable of integration is the depth: log(2 p) below the median, and -log(2 (1 - p)) above it.
The range is cut at the median and at x, and each segment takes Gauss-Legendre's rule.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._numerics.arrays import clip, varying_like
from jgamma._numerics.elementwise import bits
from jgamma._numerics.exponentials import exp_limit
from jgamma._numerics.logs import LOG_2

# As `Dist.quantile_of_log`.
Quantile: TypeAlias = Callable[[Array, Array], Array]

_NODES = {32: 20, 64: 56}  # of a segment, by bits of precision
# Nodes are about evenly spaced over this much depth, and then spread out.
_EVEN = 4.0


def gauss_legendre_sum(term: Callable[[Array], Array], like: Array) -> Array:
    """The integral of `term` from 0 to 1. Its nodes take turns, so the memory is that of one."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES[bits(like)])
    rule = jnp.asarray(np.column_stack([1 + nodes, weights]) / 2, like.dtype)
    start = varying_like(jnp.zeros_like(like), like)
    return lax.scan(lambda total, row: (total + row[1] * term(row[0]), None), start, rule)[0]


def depth_of(log_cdf: Array, log_sf: Array) -> Array:
    """The depth of a point, limited to where its tail does not underflow."""
    depth = jnp.where(log_sf < log_cdf, -LOG_2 - log_sf, log_cdf + LOG_2)
    return clip(depth, -_deepest(depth), _deepest(depth))


def crps(
    x: Array, quantile: Quantile, depth: Array, ends: tuple[Array, Array] | None = None
) -> Array:
    """The score of a finite x at this depth. With `ends`, only the part between those depths."""
    low, high = ends or (-_deepest(depth), _deepest(depth))
    median = clip(jnp.zeros_like(depth), low, high)
    is_above = depth > median
    inner = jnp.where(is_above, median, depth), jnp.where(is_above, depth, median), median
    is_left = jnp.stack([jnp.ones_like(is_above), jnp.zeros_like(is_above), is_above])

    def loss(at: Array, tail: Array, upper: Array) -> Array:
        return 2 * jnp.where(is_left == upper, 1 - tail, tail) * jnp.where(is_left, x - at, at - x)

    return _integral(loss, quantile, inner, (low, high, depth), (low > 0, high >= 0, depth > 0))


def limited_mean(x: Array, quantile: Quantile, log_tails: tuple[Array, Array]) -> Array:
    """E[min(X, x)] for a finite x with these log tails. The lower tail must have a mean."""
    depth = depth_of(*log_tails)
    inner = jnp.where(depth > 0, 0, depth), jnp.zeros_like(depth)
    outer = -_deepest(depth), jnp.where(depth > 0, depth, 0)
    sides = jnp.zeros_like(depth, bool), jnp.ones_like(depth, bool)
    return x * jnp.exp(log_tails[1]) + _integral(lambda at, *_: at, quantile, inner, outer, sides)


def _integral(
    integrand: Callable[[Array, Array, Array], Array],
    quantile: Quantile,
    inner_ends: tuple[Array, ...],
    outer_ends: tuple[Array, ...],
    are_upper: tuple[Array, ...],
) -> Array:
    """The integral in p of ``integrand(Q, the smaller tail, whether that is the upper)``.

    Each segment leads away from the median. The last is the one that ends at x, where a heavy tail
    may have most of the integral, so its nodes spread out more slowly than the others'.
    """
    inner, outer, upper = map(jnp.stack, (inner_ends, outer_ends, are_upper))
    start, length = (jnp.where(upper, s, -s) for s in (inner, outer - inner))
    is_last = (np.arange(len(inner)) == len(inner) - 1).reshape(-1, *[1] * (inner.ndim - 1))
    log_span, share = jnp.log1p(length / _EVEN), length / (length + _EVEN)

    def term(u: Array) -> Array:
        growth, stretch = jnp.expm1(u * log_span), 1 / (1 - u * share)
        offset = _EVEN * jnp.where(is_last, growth, u * share * stretch)
        step = _EVEN * jnp.where(is_last, log_span * (1 + growth), share * stretch**2)
        log_tail = -LOG_2 - start - offset
        at, tail = quantile(log_tail, upper), jnp.exp(log_tail)
        # A quantile whose derivative may overflow has no weight, unless the integral diverges.
        counts = jnp.abs(at) < jnp.finfo(at.dtype).max * 1e-4
        return jnp.where(
            counts, step * (tail * integrand(jnp.where(counts, at, 0), tail, upper)), 0
        )

    return gauss_legendre_sum(term, inner).sum(axis=0)


def _deepest(like: Array) -> Array:
    return jnp.full_like(like, exp_limit(like) - 4)
