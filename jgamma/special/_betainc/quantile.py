"""Quantiles of U, the centred logit of a beta variable, differentiated implicitly."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import digamma

from jgamma._numerics.elementwise import Tangent
from jgamma._numerics.logs import log, log1mexp, log1p, log1p_ratio
from jgamma._numerics.roots import RootResidual, find_root
from jgamma._numerics.settings import standard_settings
from jgamma.special._betainc.coords import curvature
from jgamma.special._betainc.standardized import StandardizedLogit, log_mode_density
from jgamma.special._quantile import rough_normal_quantile, smaller_tail

# Above this error measure the central guess is better than `_tail_guess`. Found by trial.
_MAX_TAIL_ERROR = 0.6


@jax.jit
def quantile(a: Array, b: Array, log_p: Array, upper: Array | bool) -> Array:
    """The u whose upper or lower tail is exp(log_p), for finite log_p < 0."""
    log_small, upper = smaller_tail(log_p, upper)
    u = _solve(*lax.stop_gradient((a, b, log_small)), upper)
    return with_quantile_gradient(u, a, b, log_small, upper)


@jax.custom_jvp
def with_quantile_gradient(u: Array, a: Array, b: Array, log_tail: Array, upper: Array) -> Array:
    """`u`, with its implicit derivatives as the point whose upper or lower tail is exp(log_tail).

    Only the tangent of `log_tail` is read, not its value. A random draw keeps its tail probability
    fixed, so a sampler may pass any constant.
    """
    return u


@with_quantile_gradient.defjvp
@standard_settings
def _quantile_jvp(primals: tuple[Array, ...], tangents: tuple[Tangent, ...]) -> tuple[Array, Array]:
    (_, a, b, _, upper), (_, da, db, dlog_tail, _) = primals, tangents
    u = with_quantile_gradient(*primals)

    def tail(a: Array, b: Array) -> tuple[Array, Array]:
        tails = StandardizedLogit.at(a, b, u).tails()
        return tails.log_probability(upper), tails.log_hazard(upper)

    _, dlog_tail_at_u, log_hazard = jax.jvp(tail, (a, b), (da, db), has_aux=True)
    return u, jnp.where(upper, 1, -1) * jnp.exp(-log_hazard) * (dlog_tail_at_u - dlog_tail)


def _solve(a: Array, b: Array, log_p: Array, upper: Array) -> Array:
    """The u whose upper or lower tail is exp(log_p) <= 1/2."""
    sign = jnp.where(upper, 1, -1).astype(log_p.dtype)

    def evaluate(u: Array) -> RootResidual:
        point = StandardizedLogit.at(a, b, u)
        tails = point.tails()
        derivative = -sign * jnp.exp(tails.log_hazard(upper))
        growth_rate = jnp.where(
            tails.is_upper == upper, tails.excess, -derivative - point.neg_score()
        )
        noise = 16 * jnp.finfo(u.dtype).eps * (2 + jnp.abs(tails.log_density))
        rate_derivative = -derivative * growth_rate - (a + b) * point.coords.x * point.coords.y
        value = tails.log_probability(upper) - log_p
        return RootResidual(value, derivative, growth_rate, noise, rate_derivative)

    # The log-density lies below its two linear asymptotes, whose quantiles bracket the root.
    log_mode, log_complement = log_mode_density(a, b), log1mexp(log_p)
    low = (jnp.where(upper, log_complement, log_p) + _neg_log_asymptote_mass(a, b, log_mode)) / a
    high = -(jnp.where(upper, log_p, log_complement) + _neg_log_asymptote_mass(b, a, log_mode)) / b
    # The central guess: the cube root of a gamma with U's skewness is nearly normal.
    deviation = 1 / jnp.sqrt(curvature(a, b))
    skew = deviation * (b - a) / (a + b)
    shift = (sign * rough_normal_quantile(log_p) - skew / 3) / 3
    central = 3 * deviation * shift * log1p_ratio(jnp.maximum(skew * shift, -0.99))
    left, left_error = _tail_guess(a, b, low)
    right, right_error = _tail_guess(b, a, -high)
    start = jnp.where(left_error < right_error, left, -right)
    start = jnp.where(jnp.minimum(left_error, right_error) < _MAX_TAIL_ERROR, start, central)
    scale = 1 / jnp.sqrt(1 + curvature(a, b))
    return find_root(evaluate, start, low - 1 - jnp.abs(low), high + 1 + jnp.abs(high), scale)


def _tail_guess(a: Array, b: Array, asymptote: Array) -> tuple[Array, Array]:
    """A guess at a quantile in the lower tail, and a measure of its error.

    `asymptote` is the quantile if the log-density is replaced by its left asymptote. Inverting the
    lower tail's series gives u = asymptote + z + k z^2/2 + ..., with z a multiple of the odds
    there. That is summed as -log(1 - k z)/k.
    """
    k = 2 - 1 / (2 + a) - (1 + a) / (2 + a) * ((1 + a) / (a + b))
    z = jnp.exp(jnp.minimum(asymptote + log1p(a / b) - log1p(1 / a), 0))
    return asymptote + z * log1p_ratio(-jnp.minimum(k * z, _MAX_TAIL_ERROR)), z * jnp.maximum(k, 1)


def _neg_log_asymptote_mass(a: Array, b: Array, log_mode: Array) -> Array:
    """Minus the log of the mass below u = 0 under the left asymptote of the log-density."""
    exact = log(a) - log_mode - (a + b) * log1p(a / b)
    # For a tiny a the terms cancel. It is then log(a B(a, b)) + a log(b/a), to first order in a.
    d_da = log(b) - log(a) - np.euler_gamma - digamma(1 + b)
    return jnp.where(a < jnp.finfo(a.dtype).eps ** 0.5, log1p(a / b) + a * d_da, exact)
