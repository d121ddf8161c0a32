"""Quantiles of the standardized log-gamma variable W, differentiated implicitly."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jgamma._numerics.elementwise import Tangent
from jgamma._numerics.logs import LOG_2, log, log1mexp, log1p_ratio
from jgamma._numerics.roots import increment_steps
from jgamma._numerics.settings import standard_settings
from jgamma.special._standardized import Standardized
from jgamma.special._stirling import LOG_SQRT_2PI, stirling_error

# Over shapes from 1e-10 to 1e20 and tails down to exp(-1e30), no solution took more than 6.
_MAX_STEPS = 24


@jax.jit
def quantile(q: Array, log_p: Array, upper: Array | bool) -> Array:
    """The w whose upper or lower tail is exp(log_p), for finite log_p < 0."""
    log_small, upper = smaller_tail(log_p, upper)
    # The lower tail of W(q) is the upper tail of W(-q) = -W(q).
    sign = jnp.where(upper, 1, -1).astype(q.dtype)
    w = _solve(lax.stop_gradient(q), sign, lax.stop_gradient(log_small))
    return sign * with_quantile_gradient(w, sign * q, log_small)


def smaller_tail(log_p: Array, upper: Array | bool) -> tuple[Array, Array]:
    """The log of the smaller tail at the same quantile, and whether that tail is the upper."""
    large = log_p > -LOG_2
    return jnp.where(large, log1mexp(log_p), log_p), large != upper


def log_of_probability(p: Array) -> Array:
    """Log p; -inf with a zero gradient at p = 0, and NaN outside [0, 1]."""
    inside = (p >= jnp.finfo(p.dtype).tiny) & (p <= 1)
    outside = jnp.where((p >= 0) & (p <= 1), -jnp.inf, jnp.nan)
    return jnp.where(inside, log(jnp.where(inside, p, 1)), outside)


def rough_normal_quantile(log_p: Array) -> Array:
    """The z with normal upper tail exp(log_p) <= 1/2, to 3e-3 (Abramowitz and Stegun 26.2.22)."""
    r = jnp.sqrt(-2 * log_p)
    return r - (2.30753 + 0.27061 * r) / (1 + r * (0.99229 + 0.04481 * r))


@jax.custom_jvp
def with_quantile_gradient(w: Array, q: Array, log_upper: Array) -> Array:
    """`w`, with its implicit derivatives as the root of log P[W(q) > w] = log_upper.

    Only the tangent of `log_upper` is read, not its value. A random draw keeps its tail probability
    fixed, so a sampler may pass any constant.
    """
    return w


@standard_settings
def _quantile_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Tangent, ...]
) -> tuple[Array, Array]:
    (w, q, log_upper), (_, dq, dlog_upper) = primals, tangents
    w = with_quantile_gradient(w, q, log_upper)

    def upper_tail(q: Array) -> tuple[Array, Array]:
        tails = Standardized.standard(q, w).tails()
        return tails.log_probability(upper=True), tails.log_hazard()

    if isinstance(dq, SymbolicZero):
        _, log_hazard = upper_tail(q)
        dresidual = jnp.zeros_like(w)
    else:
        _, d_dq, log_hazard = jax.jvp(upper_tail, (q,), (jnp.ones_like(q),), has_aux=True)
        dresidual = d_dq * dq
    if not isinstance(dlog_upper, SymbolicZero):
        dresidual = dresidual - dlog_upper
    return w, dresidual * jnp.exp(-log_hazard)


with_quantile_gradient.defjvp(_quantile_jvp, symbolic_zeros=True)


def _solve(base_q: Array, sign: Array, log_p: Array) -> Array:
    """The root of log P[W(q) > w] = log_p <= -log 2, for q = sign * base_q.

    As in `find_root`, each step is exact if the hazard grows exponentially at its current rate.
    That converges cubically, and crosses either far tail at once, where Newton's method would
    crawl.
    """
    q, eps = sign * base_q, float(jnp.finfo(base_q.dtype).eps)
    ceiling = jnp.where(q > 0, _upper_bound(q, log_p) / q, jnp.inf)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        steps, _, done = state
        return (steps < _MAX_STEPS) & ~jnp.all(done)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, w, done = state
        # The sign differs between elements. Applying it to w keeps a scalar q scalar, so that work
        # on q alone is done once.
        point, upper = Standardized.standard(base_q, sign * w), sign > 0
        tails = point.tails()
        hazard = jnp.exp(tails.log_hazard(upper))
        newton = (tails.log_probability(upper) - log_p) / hazard
        growth_rate = jnp.where(
            tails.is_upper == upper, sign * tails.excess, hazard - sign * point.neg_score
        )
        change = newton * log1p_ratio(jnp.maximum(growth_rate * newton, -0.99))
        small = jnp.abs(change) * (1 + jnp.abs(q)) < eps ** (1 / 3) / 2
        converged = small | (jnp.abs(change) <= 16 * eps * jnp.abs(w))
        return (
            increment_steps(steps, w),
            jnp.where(done, w, jnp.minimum(w + change, ceiling)),
            done | converged,
        )

    start = guess_quantile(q, log_p)
    _, w, done = lax.while_loop(
        unfinished, step, (jnp.int32(0), start, jnp.zeros_like(start, dtype=bool))
    )
    return jnp.where(done, w, jnp.nan)


def _upper_bound(q: Array, log_p: Array) -> Array:
    """Chernoff's upper bound on u = q w at the root, which is within log 2 when it is large."""
    return LOG_2 + log(1 - q * q * log_p)


def guess_quantile(q: Array, log_p: Array) -> Array:
    """A first guess at the root of log P[W(q) > w] = log_p <= -log 2."""
    t, upper_bound, tiny = q * q, _upper_bound(q, log_p), float(jnp.finfo(q.dtype).tiny)
    z = rough_normal_quantile(log_p)
    # Wilson and Hilferty: the cube root of a gamma is nearly normal.
    shift = (z - q / 3) / 3
    has_root = q * shift > -1
    cube_root = 3 * shift * log1p_ratio(jnp.where(has_root, q * shift, 0))
    # P < x^a / Gamma(1 + a) bounds u from below, and is sharp for small x.
    log_lower = jnp.where(q > 0, -jnp.exp(log_p) * log1p_ratio(-jnp.exp(log_p)), log_p)
    lower_bound = (
        t * (log_lower + stirling_error(t) + LOG_SQRT_2PI - log(jnp.maximum(t, tiny)) / 2) - 1
    )
    u = jnp.where(has_root, q * cube_root, -jnp.inf)
    return jnp.where(
        (lower_bound <= u) & (u <= upper_bound),
        cube_root,
        jnp.clip(u, lower_bound, upper_bound) / q,
    )
