"""The mass of an interval, and quantiles within it.

Inside a gap in the density both tails are flat, and their differences say nothing. A base with such
a gap at 0 therefore offers its `_halves`, and an interval is taken one piece at a time.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, ExpandedDistribution

from jgamma._numerics.arrays import is_positive
from jgamma._numerics.logs import LOG_2, log1mexp
from jgamma.distributions._tails import (
    guarded_log,
    log_prob_where,
    log_tails,
    lower_bound,
    quantile_of_log,
    upper_bound,
)


class Piece(NamedTuple):
    """A distribution with no gap, restricted to an interval, and its share of a whole."""

    log_share: Array | float
    base: Distribution
    low: Array
    high: Array

    def quantile(self, log_p: Array, upper: Array) -> Array:
        """The x whose upper or lower tail within the piece is exp(log_p), for finite log_p < 0."""
        masses, other = _log_masses(self.base, self.low, self.high), log1mexp(log_p)
        below = jnp.logaddexp(masses.below, jnp.where(upper, other, log_p) + masses.inside)
        above = jnp.logaddexp(masses.above, jnp.where(upper, log_p, other) + masses.inside)
        use_upper = below > -LOG_2
        x = quantile_of_log(self.base, jnp.where(use_upper, above, below), use_upper)
        return jnp.where(x < self.low, self.low, jnp.where(x > self.high, self.high, x))


def log_mass(base: Distribution, low: Array, high: Array, *, points: bool = False) -> Array:
    """Log P[low < X <= high]. With `points`, no width gives the log-density."""
    masses = [p.log_share + _log_masses(*p[1:], points).inside for p in _cut(base, low, high)]
    return functools.reduce(jnp.logaddexp, masses)


def pieces(base: Distribution, low: Array, high: Array) -> list[Piece]:
    """The one or two pieces of X given the interval. An empty one has stand-in ends."""
    cut = _cut(base, low, high)
    if len(cut) == 1:
        return cut
    masses = [piece.log_share + _log_masses(*piece[1:]).inside for piece in cut]
    return [
        Piece(
            mass - jnp.logaddexp(*masses),
            piece.base,
            jnp.where(mass > -jnp.inf, piece.low, lower_bound(piece.base)),
            jnp.where(mass > -jnp.inf, piece.high, upper_bound(piece.base)),
        )
        for mass, piece in zip(masses, cut, strict=True)
    ]


def quantile_within(
    base: Distribution, low: Array, high: Array, log_p: Array, upper: Array
) -> Array:
    """The x whose upper or lower tail, given the interval, is exp(log_p), for finite log_p < 0."""
    first, *rest = pieces(base, low, high)
    if not rest:
        return first.quantile(log_p, upper)
    (second,), large = rest, log_p > -LOG_2
    log_p, upper = jnp.where(large, log1mexp(log_p), log_p), large != upper
    near = jnp.where(upper, second.log_share, first.log_share)
    far = jnp.where(upper, first.log_share, second.log_share)
    crosses = log_p > near
    beyond = log_p + jnp.log(-jnp.expm1(jnp.where(crosses, near - log_p, -1)))
    within = jnp.where(crosses, beyond - far, log_p - near)
    within = jnp.minimum(within, -jnp.finfo(log_p.dtype).eps)
    return jnp.where(
        upper != crosses, second.quantile(within, upper), first.quantile(within, upper)
    )


def _cut(base: Distribution, low: Array, high: Array) -> list[Piece]:
    whole = base.base_dist if isinstance(base, ExpandedDistribution) else base
    if not hasattr(whole, "_halves"):
        return [Piece(0.0, base, low, high)]
    ends = [end + jnp.zeros(base.batch_shape, end.dtype) for end in (low, high)]
    return [
        Piece(log_share, half, *(jnp.where(sign * end <= 0, 0, end) for end in ends))
        for sign, (log_share, half) in zip((-1, 1), whole._halves(), strict=True)
    ]


class _LogMasses(NamedTuple):
    """The log-probabilities of the three parts into which an interval (low, high] cuts the line."""

    below: Array
    inside: Array
    above: Array


def _log_masses(base: Distribution, low: Array, high: Array, points: bool = False) -> _LogMasses:
    """From one evaluation of the tails."""
    shape = jnp.broadcast_shapes(low.shape, high.shape, base.batch_shape)
    ends = jnp.stack([jnp.broadcast_to(end, shape) for end in (low, high)])
    log_cdf, log_sf = log_tails(base, ends)
    # Subtract in the tail that is the smaller.
    upper = log_sf[0] < log_cdf[1]
    outer, inner = jnp.where(upper, log_sf[0], log_cdf[1]), jnp.where(upper, log_sf[1], log_cdf[0])
    gap = jnp.where(outer == -jnp.inf, jnp.inf, outer - inner)
    subtract = is_positive(gap)
    difference = outer + jnp.where(subtract, log1mexp(-jnp.where(subtract, gap, 1)), 0)
    difference = jnp.where(gap <= 0, -jnp.inf, jnp.where(jnp.isnan(gap), jnp.nan, difference))

    # Across a narrow interval the tails cancel, but two-point Gauss quadrature is exact. At this
    # threshold the errors of the two, eps/gap and gap^4, are equal.
    threshold = float(jnp.finfo(ends.dtype).eps) ** 0.2
    width = ends[1] - ends[0]
    narrow = (width > 0) & (gap < threshold) & (width < threshold * jnp.abs(ends[0]))
    narrow = narrow & (ends[0] > lower_bound(base)) & (ends[1] < upper_bound(base))
    point = (width == 0) & points
    width = jnp.where(narrow, width, 0)
    nodes = jnp.stack([ends[0] + width * (0.5 + side * 12**-0.5) for side in (-1, 1)])
    log_density = log_prob_where(base, nodes, narrow | point)
    left, right = jnp.where(narrow, log_density, 0)
    quadrature = jnp.logaddexp(left, right) + guarded_log(width / 2)
    inside = jnp.select([point, narrow], [log_density[0], quadrature], difference)
    return _LogMasses(log_cdf[0], inside, log_sf[1])
