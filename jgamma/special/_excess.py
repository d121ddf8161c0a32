"""The one expensive kernel, from which every tail, hazard and quantile follows.

For G ~ Gamma(1/q^2), let W = log(q^2 G)/q; at q = 0 it is a standard normal (Prentice 1974).
Its log-density f falls at the rate

    s = -d log f / dw = (exp(q w) - 1)/q.

Take the tail T that is not near 1, and let R = -d log T / dw be its signed hazard: positive for
the upper tail, negative for the lower, and T = f/|R|. The kernel computes the excess E = R - s.
That is a mild function of (q, w) even where T underflows, and it obeys

    dE/dw = R E - exp(q w),

so only its derivatives in q need automatic differentiation.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jgamma._numerics.arrays import known_at_most
from jgamma._numerics.elementwise import Jet, Tangent, batches_by_broadcasting, by_region, jet
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import LOG_2, log
from jgamma._numerics.promotion import standard_promotion
from jgamma.special._methods import continued_fraction, power_series, uniform_expansion


@jax.jit
def excess_hazard(q: Array, w: Array) -> Array:
    """The excess hazard E = R - s, for finite q and w such that exp(q w) is finite."""
    return _excess_jet(0, q, w)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _excess_jet(order: int, q: Array, w: Array) -> Jet:
    """E and its derivatives in q. Differentiating asks for one more, in the same single pass."""
    return _kernel(order)(q, w)


@functools.partial(_excess_jet.defjvp, symbolic_zeros=True)
@standard_promotion
def _excess_jet_jvp(
    order: int, primals: tuple[Array, Array], tangents: tuple[Tangent, Tangent]
) -> tuple[Jet, Jet]:
    (q, w), (dq, dw) = primals, tangents
    extended = _excess_jet(order + (not isinstance(dq, SymbolicZero)), q, w)
    values = extended[: order + 1]
    terms = []
    if not isinstance(dq, SymbolicZero):
        terms.append([slope * dq for slope in extended[1:]])
    if not isinstance(dw, SymbolicZero):
        terms.append([slope * dw for slope in _slopes_in_w(values, q, w)])
    return values, tuple(sum(rest, first) for first, *rest in zip(*terms, strict=True))


def _slopes_in_w(values: Jet, q: Array, w: Array) -> Jet:
    """d/dw of each term of the jet: the differential equation, along E's Taylor series in q."""

    def slope(shift: Array) -> Array:
        excess = sum(value * shift**n / math.factorial(n) for n, value in enumerate(values))
        u = (q + shift) * w
        return (w * exprel(u) + excess) * excess - jnp.exp(u)

    return jet(slope, jnp.zeros_like(q), len(values) - 1)


@functools.cache
def _kernel(order: int) -> Callable[[Array, Array], Jet]:
    return batches_by_broadcasting(jax.jit(functools.partial(_evaluate, order)))


def _evaluate(order: int, q: Array, w: Array) -> Jet:
    t, u = q * q, q * w
    log_t = log(jnp.maximum(t, 0.5))
    # Compute Q above x = a; for 1 <= a < 2, above x = 2, where its fraction is quick;
    # and for a < 1, above x^a = 1/2, which is close to the median.
    switch = jnp.where(t > 1, log_t - LOG_2 * t, jnp.where(t > 0.5, log_t + LOG_2, 0))
    side = jnp.where(w > switch / jnp.where(q == 0, 1, q), 1, -1).astype(w.dtype)

    # On small data, compiling costs more than running. A q of full shape saves dozens of scalar
    # kernels; and Hessians, of which a fit takes few, compile twice as fast with rolled loops.
    small = known_at_most(u.size, 2**14)
    at, unroll = jnp.broadcast_to(q, u.shape) if small else q, order < 2 or not small

    def run(method: Callable[[Array, Array, Array, bool], Array]) -> Callable[[], Jet]:
        return lambda: jet(lambda q: method(q, w, side, unroll), at, order)

    # Past 16 standard deviations R - s would cancel, while the fractions converge at once.
    central = (t <= 0.1) & (jnp.abs(u) <= 0.8) & (jnp.abs(w) <= 16)
    corner = (t > 1) & (u < log_t + LOG_2)
    return by_region(
        [(central, run(uniform_expansion)), (corner, run(power_series))],
        elsewhere=run(continued_fraction),
        blank=(jnp.full_like(u, jnp.nan),) * (order + 1),
    )
