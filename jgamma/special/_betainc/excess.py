"""The kernel of the incomplete beta function, behind every tail, quantile and expected loss.

The package's docstring defines U, its density h and its negative score s. For a tail T of U, let R
= -d log T / du be its signed hazard: positive for the upper tail, negative for the lower, and T =
h/|R|. As for the gamma, the kernel computes the excess hazard E = R - s. That is of moderate size
even where T underflows, and it obeys

    dE/du = R E - (a + b) x y,

so only its derivatives in the shapes need automatic differentiation.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jgamma._numerics.arrays import known_at_most
from jgamma._numerics.elementwise import Jet, Tangent, by_region, forward_partials
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import LOG_2, log, log_ratio
from jgamma._numerics.settings import standard_settings
from jgamma.special._betainc.coords import BetaCoords, curvature
from jgamma.special._betainc.methods import continued_fraction, power_series, uniform_expansion


@functools.partial(jax.jit, static_argnames="outward")
def excess_hazard(a: Array, b: Array, u: Array, *, outward: bool = False) -> Array:
    """The excess hazard E of the tail that is not near 1, for finite u.

    With `outward`, a tail near 1 may be chosen instead, but only one that points away from u = 0.
    """
    sign = jnp.where(a > b, -1, 1).astype(u.dtype)
    a, b, u = jnp.where(a > b, b, a), jnp.where(a > b, a, b), sign * u
    fixed_a, fixed_b = lax.stop_gradient((a, b))
    upper = u > materialize(_tail_threshold(fixed_a, fixed_b, outward))
    return sign * _excess(a, b, u, jnp.where(upper, 1, -1).astype(u.dtype))


def _series_limit(a: Array, b: Array) -> Array:
    """The u where x = 2/(b + 8). Below it the upper tail's continued fraction converges slowly."""
    return log_ratio(2 * b / (b + 6), a)


def _tail_threshold(a: Array, b: Array, outward: bool) -> Array:
    """The u above which to compute the upper tail, for a <= b."""
    # For a < 1 the median is near where (x (1 + b))^a = 1/2.
    median = jnp.minimum(log(b / (1 + b)) - log(a) - LOG_2 / a, _series_limit(a, b))
    median = jnp.maximum(median, 0) if outward else median
    return jnp.where(a < 1, median, jnp.maximum(_series_limit(a, b), 0))


@jax.custom_jvp
def _excess(a: Array, b: Array, u: Array, side: Array) -> Array:
    return _evaluate(a, b, u, side)


@functools.partial(_excess.defjvp, symbolic_zeros=True)
@standard_settings
def _excess_jvp(primals: tuple[Array, ...], tangents: tuple[Tangent, ...]) -> tuple[Array, Array]:
    (a, b, u, side), (da, db, du, _) = primals, tangents
    if isinstance(da, SymbolicZero):  # the shapes are sorted, so both have tangents or neither
        value = _excess(*primals)
        tangent = jnp.zeros_like(value)
    else:
        value, tangent = jax.jvp(lambda a, b: _evaluate(a, b, u, side), (a, b), (da, db))
    if not isinstance(du, SymbolicZero):
        coords = BetaCoords.at(a, b, u)
        tangent += ((coords.neg_score(a, b) + value) * value - (a + b) * coords.x * coords.y) * du
    return value, tangent


@functools.partial(forward_partials, relative=(0,))
def _evaluate(a: Array, b: Array, u: Array, side: Array) -> Array:
    # On small data, compiling costs more than running.
    unroll = not known_at_most(side.size, 2**14)
    u = jnp.broadcast_to(u, side.shape)

    def run(method: Callable[..., Array]) -> Callable[[], Jet]:
        return lambda: (method(a, b, u, side, unroll),)

    use_expansion = (curvature(a, b) >= 30) & (curvature(a, b) * u * u <= 9)
    use_series = (side > 0) & (a < 1) & (u < materialize(_series_limit(a, b)))
    return by_region(
        [(use_expansion, run(uniform_expansion)), (use_series, run(power_series))],
        elsewhere=run(continued_fraction),
        blank=(jnp.full_like(side, jnp.nan),),
    )[0]
