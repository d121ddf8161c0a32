"""The Tweedie's density at x > 0, in the notation of `point`.

Stirling's formula, with its error S, takes all that is large out of the series:

    x f(x) = exp(-deviance) sqrt(alpha)/(2 pi) sum of exp(-D(j)/(p - 1) - S(j) - S(j alpha)),

where D(j) = j log(j/n) - j + n. No term cancels, however near the power is to 1 or to 2.
"""

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.elementwise import Jet, by_region
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import divide, log, log_ratio
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error, stirling_series
from jgamma.stats._tweedie.point import Point, accumulate, cutoff, either, stride

# Up to this n the series may be summed from its start. That magnifies roundings by the root of
# n/(p - 1), which must therefore be below the second number.
_FEW, _STEEP = 120, 300
_GROUP = 4


def log_scaled_density(point: Point) -> Array:
    """log(x f(x)), which is the log-density of log X."""
    # Strides would not do for terms that matter down to j = 0, and a short series is quicker.
    steepness = point.peak / (point.power - 1)
    is_short = (steepness < cutoff(point.power) + 2) | ((steepness < _STEEP) & (point.peak < _FEW))
    (log_sum,) = by_region(
        [(is_short, lambda: _from_one(point, is_short))],
        lambda: _around_peak(point, ~is_short),
        (jnp.full_like(point.precision, jnp.nan),),
    )
    return log_sum - 2 * LOG_SQRT_2PI - point.deviance


def _from_one(point: Point, wanted: Array) -> Jet:
    """The series term by term. All elements share j, and with one power its Stirling errors too."""
    peak, alpha, steepness = point.peak, point.alpha, 1 / (point.power - 1)

    least = lax.stop_gradient(
        jnp.where(peak < 1, point.log_claims_ratio(jnp.ones((), peak.dtype)) - (1 - peak), 0)
    )
    offsets = jnp.arange(_GROUP, dtype=peak.dtype).reshape(-1, *[1] * alpha.ndim)

    def add(k: Array, total: Array) -> Array:
        """A group of terms, which share one logarithm for each element."""
        first = _GROUP * k + 1
        claims, log_first = first + offsets, materialize(point.log_claims_ratio(first))
        errors = stirling_series(1 / claims) + stirling_error(divide(1, claims * alpha))
        for j, rise, error in zip(
            claims, materialize(log_ratio(claims, first)), materialize(errors), strict=True
        ):
            deviance = j * (log_first + rise) - (j - peak)
            total += jnp.exp(steepness * (least - deviance) - error)
        return total

    groups = jnp.where(wanted, jnp.ceil(point.window()[1] / _GROUP), 0)
    total = accumulate(add, groups, jnp.zeros_like(peak))
    return (log(total) - steepness * least + log(alpha) / 2,)


def _around_peak(point: Point, wanted: Array) -> Jet:
    """The terms near n: every one if they are few, and otherwise in strides."""
    step, steepness = stride(point.power), 1 / (point.power - 1)
    is_sparse, (first, last) = step * point.spread < 1, lax.stop_gradient(point.window())
    below, above = (
        jnp.ceil(x / (step * point.spread)) for x in lax.stop_gradient(point.reach(point.power - 1))
    )
    nearest = point.whole(jnp.maximum(jnp.stack([jnp.floor(point.peak), jnp.ceil(point.peak)]), 1))
    least = lax.stop_gradient(jnp.where(is_sparse, nearest.deviance.min(axis=0), 0))

    def add(k: Array, total: Array) -> Array:
        claims = either(
            is_sparse, point.whole(first + k), point.away(step * (k - lax.stop_gradient(below)))
        )
        errors = stirling_error(claims.inverse) + stirling_error(divide(1, claims.shape))
        return total + jnp.exp(steepness * (least - claims.deviance) - errors)

    counts = jnp.where(is_sparse, last - first, below + above) + 1
    total = accumulate(add, jnp.where(wanted, counts, 0), jnp.zeros_like(least))
    # A stride is `step` spreads, and alpha times the spread squared is the precision.
    weight = jnp.where(is_sparse, point.alpha, step**2 * point.precision)
    return (log(total) - steepness * least + log(weight) / 2,)
