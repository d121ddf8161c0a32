"""Quantiles of U, differentiated implicitly."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import digamma

from jgamma._numerics.elementwise import Tangent
from jgamma._numerics.logs import log, log1mexp, log1p, log1p_ratio
from jgamma._numerics.promotion import standard_promotion
from jgamma._numerics.roots import Reading, find_root
from jgamma.special._betainc.place import curvature
from jgamma.special._betainc.standardized import StandardizedLogit, log_top
from jgamma.special._quantile import rough_normal_quantile, smaller_tail

# Where a guess from one end becomes worse than the central one, by trial over shapes.
_MOST_DOUBT = 0.6


@jax.jit
def quantile(a: Array, b: Array, log_p: Array, upper: Array | bool) -> Array:
    """The u whose upper or lower tail is exp(log_p), for finite log_p < 0."""
    log_small, upper = smaller_tail(log_p, upper)
    u = _solve(*lax.stop_gradient((a, b, log_small)), upper)
    return as_quantile(u, a, b, log_small, upper)


@jax.custom_jvp
def as_quantile(u: Array, a: Array, b: Array, log_tail: Array, upper: Array) -> Array:
    """u, with the derivatives it has as the point whose upper or lower tail is exp(log_tail).

    Only the tangent of `log_tail` is read. A draw holds its tail fixed, so may pass any constant.
    """
    return u


@as_quantile.defjvp
@standard_promotion
def _as_quantile_jvp(
    primals: tuple[Array, ...], tangents: tuple[Tangent, ...]
) -> tuple[Array, Array]:
    (_, a, b, _, upper), (_, da, db, dlog_tail, _) = primals, tangents
    u = as_quantile(*primals)

    def tail(a: Array, b: Array) -> tuple[Array, Array]:
        tails = StandardizedLogit.at(a, b, u).tails()
        return tails.log_probability(upper), tails.log_hazard(upper)

    _, shift, log_hazard = jax.jvp(tail, (a, b), (da, db), has_aux=True)
    return u, jnp.where(upper, 1, -1) * jnp.exp(-log_hazard) * (shift - dlog_tail)


def _solve(a: Array, b: Array, log_p: Array, upper: Array) -> Array:
    """The u whose upper or lower tail is exp(log_p) <= 1/2."""
    sign = jnp.where(upper, 1, -1).astype(log_p.dtype)

    def read(u: Array) -> Reading:
        point = StandardizedLogit.at(a, b, u)
        tails = point.tails()
        slope = -sign * jnp.exp(tails.log_hazard(upper))
        rate = jnp.where(tails.is_upper == upper, tails.excess, -slope - point.neg_score())
        noise = 16 * jnp.finfo(u.dtype).eps * (2 + jnp.abs(tails.log_density))
        bend = -slope * rate - (a + b) * point.place.x * point.place.y
        return Reading(tails.log_probability(upper) - log_p, slope, rate, noise, bend)

    # The log-density lies below its two asymptotes, and so does each tail.
    top, log_rest = log_top(a, b), log1mexp(log_p)
    low = (jnp.where(upper, log_rest, log_p) + _mass_deficit(a, b, top)) / a
    high = -(jnp.where(upper, log_p, log_rest) + _mass_deficit(b, a, top)) / b
    # The cube root of a gamma with U's skewness is nearly normal.
    deviation = 1 / jnp.sqrt(curvature(a, b))
    skew = deviation * (b - a) / (a + b)
    shift = (sign * rough_normal_quantile(log_p) - skew / 3) / 3
    central = 3 * deviation * shift * log1p_ratio(jnp.maximum(skew * shift, -0.99))
    (left, left_doubt), (right, right_doubt) = _from_the_end(a, b, low), _from_the_end(b, a, -high)
    start = jnp.where(left_doubt < right_doubt, left, -right)
    start = jnp.where(jnp.minimum(left_doubt, right_doubt) < _MOST_DOUBT, start, central)
    spread = 1 / jnp.sqrt(1 + curvature(a, b))
    return find_root(read, start, low - 1 - jnp.abs(low), high + 1 + jnp.abs(high), spread)


def _from_the_end(a: Array, b: Array, asymptote: Array) -> tuple[Array, Array]:
    """A guess from the quantile under the left asymptote, and a doubt that is small if it is good.

    Inverting the lower tail's series gives u = asymptote + z + k z^2/2 + ..., with z a multiple of
    the odds at the asymptote. That is summed as -log(1 - k z)/k.
    """
    k = 2 - 1 / (2 + a) - (1 + a) / (2 + a) * ((1 + a) / (a + b))
    z = jnp.exp(jnp.minimum(asymptote + log1p(a / b) - log1p(1 / a), 0))
    return asymptote + z * log1p_ratio(-jnp.minimum(k * z, _MOST_DOUBT)), z * jnp.maximum(k, 1)


def _mass_deficit(a: Array, b: Array, top: Array) -> Array:
    """Minus the log of the mass below u = 0 under the left asymptote of the log-density."""
    exact = log(a) - top - (a + b) * log1p(a / b)
    # For a tiny a the terms cancel. It is then log(a B(a, b)) + a log(b/a), to first order in a.
    slope = log(b) - log(a) - np.euler_gamma - digamma(1 + b)
    return jnp.where(a < jnp.finfo(a.dtype).eps ** 0.5, log1p(a / b) + a * slope, exact)
