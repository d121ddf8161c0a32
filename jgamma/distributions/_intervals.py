"""The mass of an interval, and quantiles within it.

Inside a gap in the density both tails are flat, and their differences say nothing. A base with such
a gap at 0 therefore offers its `_halves`, and an interval is taken one piece at a time.
A mixture's mass is taken one component at a time, for the same reason.
"""

import functools
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpyro.distributions as npd
from jax import Array
from numpyro.distributions import Distribution

from jgamma._numerics.arrays import is_positive
from jgamma._numerics.bisection import bisect
from jgamma._numerics.logs import LOG_2, log1mexp
from jgamma.distributions import _bases
from jgamma.distributions._continuous import Beta, PearsonIII, StudentT
from jgamma.distributions._mixtures import Mixture, log_average, log_sum
from jgamma.distributions._tails import (
    Tails,
    from_smaller,
    guarded_log,
    log_prob_where,
    log_tails,
    quantile_of_log,
)
from jgamma.special._quantile import smaller_tail

# Their densities have no pole or kink, but perhaps at an end of the support.
_SMOOTH = (
    *(npd.Beta, npd.Cauchy, npd.Gumbel, npd.Logistic, npd.Normal, npd.SoftLaplace, npd.StudentT),
    *(Beta, PearsonIII, StudentT),
)
_Rule: TypeAlias = tuple[Array, Array, Array]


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
        try:
            x = quantile_of_log(self.base, jnp.where(use_upper, above, below), use_upper)
        except NotImplementedError:
            x = self._solve(*smaller_tail(log_p, upper))
            return jnp.round(x) if _bases.is_discrete(self.base) else x
        first = _first(self.base, self.low)
        return jnp.where(x < first, first, jnp.where(x > self.high, self.high, x))

    def _solve(self, log_p: Array, upper: Array) -> Array:
        target = log_p + log_mass(self.base, self.low, self.high)
        low, high, target, upper = jnp.broadcast_arrays(self.low, self.high, target, upper)

        def excess(x: Array) -> Array:
            tail = log_mass(self.base, jnp.where(upper, x, low), jnp.where(upper, high, x))
            return jnp.where(upper, target - tail, tail - target)

        # Rounding away from the tail's own end leaves it some mass, and so a gradient.
        x = bisect(excess, low, high, downward=upper)
        return jnp.where(jnp.isfinite(target), x, jnp.nan)


def log_mass(base: Distribution, low: Array, high: Array, *, points: bool = False) -> Array:
    """Log P[low < X <= high]. With `points`, no width gives the log-density."""
    if isinstance(mixture := _bases.unwrap(base), Mixture):
        return log_average(mixture, functools.partial(log_mass, points=points), low, high)
    masses = [p.log_share + _log_masses(*p[1:], points).inside for p in _cut(base, low, high)]
    return masses[0] if len(masses) == 1 else log_sum(jnp.stack(masses), axis=0)


def log_tails_within(base: Distribution, low: Array, high: Array, x: Array) -> Tails:
    """Log P[X <= x] and log P[X > x], given the interval."""
    shape = jnp.broadcast_shapes(x.shape, low.shape, high.shape, _bases.batch_shape(base))
    low, high = (jnp.broadcast_to(end, shape) for end in (low, high))
    x = jnp.clip(x, low, high)
    below, above, whole = log_mass(base, jnp.stack([low, x, low]), jnp.stack([x, high, high]))
    return from_smaller(below - whole, above - whole)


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
            jnp.where(mass > -jnp.inf, piece.low, _bases.ends(piece.base)[0]),
            jnp.where(mass > -jnp.inf, piece.high, _bases.ends(piece.base)[1]),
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
    (second,), (log_p, upper) = rest, smaller_tail(log_p, upper)
    near = jnp.where(upper, second.log_share, first.log_share)
    far = jnp.where(upper, first.log_share, second.log_share)
    crosses = log_p > near
    beyond = log_p + jnp.log(-jnp.expm1(jnp.where(crosses, near - log_p, -1)))
    within = jnp.where(crosses, beyond - far, log_p - near)
    within = jnp.minimum(within, -jnp.finfo(log_p.dtype).eps)
    return jnp.where(
        upper != crosses, second.quantile(within, upper), first.quantile(within, upper)
    )


def quantile(base: Distribution, low: Array, high: Array, p: Array) -> Array:
    """The quantile at probability p, given the interval."""
    inside = (p > 0) & (p < 1)
    log_p = jnp.log(jnp.where(inside, p, 0.5))
    if _bases.is_discrete(base):  # a probability that was rounded up is still on its step
        log_p -= 4 * jnp.finfo(p.dtype).eps
    x = quantile_within(base, low, high, log_p, jnp.asarray(False))
    end = jnp.where(p == 0, _first(base, low), jnp.where(p == 1, high, jnp.nan))
    return jnp.where(inside, x, end)


def _first(base: Distribution, low: Array) -> Array:
    """Where the values above `low` start."""
    return low + 1 if _bases.is_discrete(base) else low


def _cut(base: Distribution, low: Array, high: Array) -> list[Piece]:
    whole = _bases.unwrap(base)
    if not hasattr(whole, "_halves"):
        return [Piece(0.0, base, low, high)]
    ends = [end + jnp.zeros(_bases.batch_shape(base), end.dtype) for end in (low, high)]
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
    """The three log-masses, from one evaluation of the tails."""
    shape = jnp.broadcast_shapes(low.shape, high.shape, _bases.batch_shape(base))
    ends = jnp.stack([jnp.broadcast_to(end, shape) for end in (low, high)])
    log_cdf, log_sf = log_tails(base, ends)
    # Subtract in the tail that is the smaller.
    upper = log_sf[0] < log_cdf[1]
    outer, inner = jnp.where(upper, log_sf[0], log_cdf[1]), jnp.where(upper, log_sf[1], log_cdf[0])
    gap = jnp.where(outer == -jnp.inf, jnp.inf, outer - inner)
    subtract = is_positive(gap)
    difference = outer + jnp.where(subtract, log1mexp(-jnp.where(subtract, gap, 1)), 0)
    difference = jnp.where(gap <= 0, -jnp.inf, jnp.where(jnp.isnan(gap), jnp.nan, difference))

    # Across a narrow interval the tails cancel, but a rule that is exact for cubics does not. At
    # this threshold the errors of the two, eps/gap and gap^4, are equal.
    rule = _rule_for_counts if _bases.is_discrete(base) else _gauss_rule
    narrow, nodes, log_weights = rule(base, ends, gap, float(jnp.finfo(ends.dtype).eps) ** 0.2)
    point = (ends[0] == ends[1]) & points
    log_density = log_prob_where(base, jnp.where(narrow, nodes, ends[0]), narrow | point)
    quadrature = log_sum(jnp.where(narrow, log_density + log_weights, 0), axis=0)
    inside = jnp.where(point, log_density[0], jnp.where(narrow, quadrature, difference))
    return _LogMasses(log_cdf[0], inside, log_sf[1])


def _gauss_rule(base: Distribution, ends: Array, gap: Array, threshold: float) -> _Rule:
    """Where two-point Gauss quadrature serves, its nodes, and the logs of its weights."""
    width, (start, stop) = ends[1] - ends[0], _bases.ends(base)
    # The width guards against a pole, which may be at 0. A kink costs gap itself in place of gap^4.
    clearance = jnp.abs(ends[0])
    if isinstance(_bases.unwrap(base), _SMOOTH):
        clearance = jnp.minimum(ends[0] - start, stop - ends[1])
    narrow = (gap < threshold) & (width < threshold * clearance)
    if isinstance(_bases.unwrap(base), npd.Laplace):
        narrow = narrow | (gap < threshold**2.5)
    narrow = narrow & (width > 0) & (ends[0] > start) & (ends[1] < stop)
    width = jnp.where(narrow, width, 0)
    nodes = jnp.stack([ends[0] + width * (0.5 + side * 12**-0.5) for side in (-1, 1)])
    return narrow, nodes, guarded_log(width / 2)


def _rule_for_counts(base: Distribution, ends: Array, gap: Array, threshold: float) -> _Rule:
    """The same for a sum, by its outer two terms and its middle two. It is exact for up to four."""
    first, last = jnp.floor(ends[0]) + 1, jnp.floor(ends[1])
    count = last - first + 1
    narrow = (count > 0) & ((count <= 4) | ((gap < threshold) & (count < threshold * first)))
    count = jnp.where(narrow, count, 1)
    half = jnp.floor((count - 1) / 2)
    # The outer share gives the nodes the variance of all the counts.
    outer, inner = ((count - 1) / 2) ** 2, ((count - 1) / 2 - half) ** 2
    share = jnp.where(count > 2, ((count**2 - 1) / 12 - inner) / (outer - inner), 0.5)
    nodes = jnp.stack([first, last, first + half, last - half])
    return narrow, nodes, jnp.log(count / 2 * jnp.stack([share, share, 1 - share, 1 - share]))
