"""The probability of an interval under any base, and tails and quantiles given that interval.

Inside a gap in the density both tails are flat, so their differences have no digits. A base with
such a gap at 0 (the inverse normal) therefore defines `_halves`, and an interval is cut at 0 into
two pieces. A mixture is taken one component at a time, for the same reason.
"""

import functools
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpyro.distributions as npd
from jax import Array
from numpyro.distributions import Distribution

from jgamma._numerics.arrays import clip, is_positive
from jgamma._numerics.bisection import bisect
from jgamma._numerics.logs import LOG_2, log1mexp
from jgamma.distributions import _bases
from jgamma.distributions._continuous import Beta, StudentT, WithMovingEnd
from jgamma.distributions._mixtures import Mixture, log_average, log_sum
from jgamma.distributions._tails import (
    LogTails,
    from_smaller_tail,
    guarded_log,
    log_prob_where,
    log_tails,
    quantile_of_log,
)
from jgamma.special._quantile import smaller_tail

# These densities have no pole or kink, except perhaps at an end of the support.
_SMOOTH = (
    *(npd.Beta, npd.Cauchy, npd.Gumbel, npd.Logistic, npd.Normal, npd.SoftLaplace, npd.StudentT),
    *(Beta, WithMovingEnd, StudentT),
)
_Rule: TypeAlias = tuple[Array, Array, Array]


class TruncatedPiece(NamedTuple):
    """A distribution with no gap, restricted to (low, high], and its log weight in the whole."""

    log_weight: Array | float
    base: Distribution
    low: Array
    high: Array

    def weighted_log_mass(self, points: bool = False) -> Array:
        """The log weight plus the log-probability of the interval."""
        return self.log_weight + _log_masses(self.base, self.low, self.high, points).inside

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
        return clip(x, _least_value(self.base, self.low), self.high)

    def _solve(self, log_p: Array, upper: Array) -> Array:
        target = log_p + log_mass(self.base, self.low, self.high)
        low, high, target, upper = jnp.broadcast_arrays(self.low, self.high, target, upper)

        def residual(x: Array) -> Array:
            tail = log_mass(self.base, jnp.where(upper, x, low), jnp.where(upper, high, x))
            return jnp.where(upper, target - tail, tail - target)

        # Round so that the tail is never empty: an empty tail would have no gradient.
        x = bisect(residual, low, high, downward=upper)
        return jnp.where(jnp.isfinite(target), x, jnp.nan)


def log_mass(base: Distribution, low: Array, high: Array, *, points: bool = False) -> Array:
    """Log P[low < X <= high]. With `points`, an interval of no width gives the log-density."""
    inner = _bases.unwrap(base)
    if isinstance(inner, Mixture):
        return log_average(inner, functools.partial(log_mass, points=points), low, high)
    masses = [piece.weighted_log_mass(points) for piece in _split_at_gap(base, low, high)]
    return masses[0] if len(masses) == 1 else log_sum(jnp.stack(masses), axis=0)


def log_tails_within(base: Distribution, low: Array, high: Array, x: Array) -> LogTails:
    """Log P[X <= x] and log P[X > x], given the interval."""
    shape = jnp.broadcast_shapes(x.shape, low.shape, high.shape, _bases.batch_shape(base))
    low, high = (jnp.broadcast_to(end, shape) for end in (low, high))
    x = jnp.clip(x, low, high)
    below, above, whole = log_mass(base, jnp.stack([low, x, low]), jnp.stack([x, high, high]))
    return from_smaller_tail(below - whole, above - whole)


def pieces(base: Distribution, low: Array, high: Array) -> list[TruncatedPiece]:
    """X given the interval, as one or two pieces whose weights sum to 1.

    A piece of weight 0 gets its base's whole support, so that its quantiles stay finite.
    """
    split = _split_at_gap(base, low, high)
    if len(split) == 1:
        return split
    masses = [piece.weighted_log_mass() for piece in split]
    return [
        TruncatedPiece(
            mass - jnp.logaddexp(*masses),
            piece.base,
            jnp.where(mass > -jnp.inf, piece.low, _bases.ends(piece.base)[0]),
            jnp.where(mass > -jnp.inf, piece.high, _bases.ends(piece.base)[1]),
        )
        for mass, piece in zip(masses, split, strict=True)
    ]


def quantile_within(
    base: Distribution, low: Array, high: Array, log_p: Array, upper: Array
) -> Array:
    """The x whose upper or lower tail, given the interval, is exp(log_p), for finite log_p < 0."""
    parts = pieces(base, low, high)
    if len(parts) == 1:
        return parts[0].quantile(log_p, upper)
    first, second = parts
    log_p, upper = smaller_tail(log_p, upper)
    # The tail starts in the near piece, and reaches the far one if it outweighs the near.
    near = jnp.where(upper, second.log_weight, first.log_weight)
    far = jnp.where(upper, first.log_weight, second.log_weight)
    crosses = log_p > near
    beyond = log_p + jnp.log(-jnp.expm1(jnp.where(crosses, near - log_p, -1)))
    within = jnp.where(crosses, beyond - far, log_p - near)
    within = jnp.minimum(within, -jnp.finfo(log_p.dtype).eps)
    return jnp.where(
        upper != crosses, second.quantile(within, upper), first.quantile(within, upper)
    )


def any_quantile(base: Distribution, log_p: Array, upper: Array) -> Array:
    """`quantile_of_log`, which is solved for if the base has no formula."""
    try:
        return quantile_of_log(base, log_p, upper)
    except NotImplementedError:
        return quantile_within(base, *_bases.half_open_ends(base, log_p), log_p, upper)


def quantile(base: Distribution, low: Array, high: Array, p: Array) -> Array:
    """The quantile at probability p, given the interval."""
    inside = (p > 0) & (p < 1)
    log_p = jnp.log(jnp.where(inside, p, 0.5))
    if _bases.is_discrete(base):  # a CDF value that was rounded up must give its own count
        log_p -= 4 * jnp.finfo(p.dtype).eps
    x = quantile_within(base, low, high, log_p, jnp.asarray(False))
    end = jnp.where(p == 0, _least_value(base, low), jnp.where(p == 1, high, jnp.nan))
    return jnp.where(inside, x, end)


def _least_value(base: Distribution, low: Array) -> Array:
    """The lower end of the values above `low`: for counts, low + 1."""
    if (point := _bases.mass_at(base)) is not None:
        return jnp.where(low < point, point, low)
    return low + 1 if _bases.is_discrete(base) else low


def _split_at_gap(base: Distribution, low: Array, high: Array) -> list[TruncatedPiece]:
    whole = _bases.unwrap(base)
    if not hasattr(whole, "_halves"):
        return [TruncatedPiece(0.0, base, low, high)]
    ends = [end + jnp.zeros(_bases.batch_shape(base), end.dtype) for end in (low, high)]
    return [
        TruncatedPiece(log_weight, half, *(jnp.where(sign * end <= 0, 0, end) for end in ends))
        for sign, (log_weight, half) in zip((-1, 1), whole._halves(), strict=True)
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
    # Subtract in the smaller tail. `gap` is the difference of that tail's logs at the two ends.
    upper = log_sf[0] < log_cdf[1]
    outer, inner = jnp.where(upper, log_sf[0], log_cdf[1]), jnp.where(upper, log_sf[1], log_cdf[0])
    gap = jnp.where(outer == -jnp.inf, jnp.inf, outer - inner)
    subtract = is_positive(gap)
    difference = outer + jnp.where(subtract, log1mexp(-jnp.where(subtract, gap, 1)), 0)
    difference = jnp.where(gap <= 0, -jnp.inf, jnp.where(jnp.isnan(gap), jnp.nan, difference))

    # Across a narrow interval the tails cancel, so it takes quadrature that is exact for cubics. At
    # the threshold eps^0.2 the errors of the two methods, eps/gap and gap^4, are equal.
    rule = _sum_rule if _bases.is_discrete(base) else _gauss_rule
    narrow, nodes, log_weights = rule(base, ends, gap, float(jnp.finfo(ends.dtype).eps) ** 0.2)
    point = (ends[0] == ends[1]) & points
    log_density = log_prob_where(base, jnp.where(narrow, nodes, ends[0]), narrow | point)
    quadrature = log_sum(jnp.where(narrow, log_density + log_weights, 0), axis=0)
    inside = jnp.where(point, log_density[0], jnp.where(narrow, quadrature, difference))
    return _LogMasses(log_cdf[0], inside, log_sf[1])


def _gauss_rule(base: Distribution, ends: Array, gap: Array, threshold: float) -> _Rule:
    """Where two-point Gauss quadrature is accurate, its nodes, and the logs of its weights."""
    width = ends[1] - ends[0]
    start, stop = _bases.ends(base)
    # The interval must be narrow beside its distance from any pole, which may be at 0. Across a
    # kink, as in the Laplace, the error is gap rather than gap^4.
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


def _sum_rule(base: Distribution, ends: Array, gap: Array, threshold: float) -> _Rule:
    """`_gauss_rule` for counts: the first, last and middle two terms. Exact for up to four."""
    first, last = jnp.floor(ends[0]) + 1, jnp.floor(ends[1])
    count = last - first + 1
    narrow = (count > 0) & ((count <= 4) | ((gap < threshold) & (count < threshold * first)))
    count = jnp.where(narrow, count, 1)
    half = jnp.floor((count - 1) / 2)
    # This weight on the outer two nodes gives the nodes the variance of all the counts.
    outer, inner = ((count - 1) / 2) ** 2, ((count - 1) / 2 - half) ** 2
    weight = jnp.where(count > 2, ((count**2 - 1) / 12 - inner) / (outer - inner), 0.5)
    nodes = jnp.stack([first, last, first + half, last - half])
    return narrow, nodes, jnp.log(count / 2 * jnp.stack([weight, weight, 1 - weight, 1 - weight]))
