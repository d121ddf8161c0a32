"""The kernel of the incomplete gamma function, behind every tail, hazard and quantile.

For G ~ Gamma(1/q^2), let W = log(q^2 G)/q be the standardized log-gamma variable; at q = 0 it is a
standard normal (Prentice 1974). Its density f has the negative score

    s = -d log f / dw = (exp(q w) - 1)/q.

Take the tail T that is not near 1, and let R = -d log T / dw be its signed hazard: positive for the
upper tail, negative for the lower, and T = f/|R|. The kernel computes the excess hazard E = R - s.
That is smooth and of moderate size even where T underflows, and it obeys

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
from jgamma._numerics.settings import standard_settings
from jgamma.special._methods import continued_fraction, power_series, uniform_expansion


@jax.jit
def excess_hazard(q: Array, w: Array) -> Array:
    """The excess hazard E = R - s, for finite q and w such that exp(q w) is finite."""
    return _excess_jet(0, q, w)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _excess_jet(order: int, q: Array, w: Array) -> Jet:
    """E and its first `order` derivatives in q. Its JVP takes one order more, in a single pass."""
    return _kernel(order)(q, w)


@functools.partial(_excess_jet.defjvp, symbolic_zeros=True)
@standard_settings
def _excess_jet_jvp(
    order: int, primals: tuple[Array, Array], tangents: tuple[Tangent, Tangent]
) -> tuple[Jet, Jet]:
    (q, w), (dq, dw) = primals, tangents
    extended = _excess_jet(order if isinstance(dq, SymbolicZero) else order + 1, q, w)
    values = extended[: order + 1]
    terms = []
    if not isinstance(dq, SymbolicZero):
        terms.append([d_dq * dq for d_dq in extended[1:]])
    if not isinstance(dw, SymbolicZero):
        terms.append([d_dw * dw for d_dw in _derivatives_in_w(values, q, w)])
    return values, tuple(sum(rest, first) for first, *rest in zip(*terms, strict=True))


def _derivatives_in_w(values: Jet, q: Array, w: Array) -> Jet:
    """d/dw of E and of each of its derivatives in q, which `values` holds.

    It puts E's Taylor series in q into dE/dw = R E - exp(q w), and differentiates that in q.
    """

    def d_dw(shift: Array) -> Array:
        excess = sum(value * shift**n / math.factorial(n) for n, value in enumerate(values))
        u = (q + shift) * w
        return (w * exprel(u) + excess) * excess - jnp.exp(u)

    return jet(d_dw, jnp.zeros_like(q), len(values) - 1)


@functools.cache
def _kernel(order: int) -> Callable[[Array, Array], Jet]:
    return batches_by_broadcasting(jax.jit(functools.partial(_evaluate, order)))


def _evaluate(order: int, q: Array, w: Array) -> Jet:
    t, u = q * q, q * w
    log_t = log(jnp.maximum(t, 0.5))
    # With a = 1/q^2 and x = a exp(q w), compute the upper tail Q(a, x) for x > a. For 1 <= a < 2 do
    # so for x > 2, where its continued fraction is quick; and for a < 1 where x^a > 1/2, which is
    # close to the median.
    threshold = jnp.where(t > 1, log_t - LOG_2 * t, jnp.where(t > 0.5, log_t + LOG_2, 0))
    side = jnp.where(w > threshold / jnp.where(q == 0, 1, q), 1, -1).astype(w.dtype)

    # On small data, compiling costs more than running. A q of full shape saves dozens of scalar
    # kernels; and Hessians, of which a fit takes few, compile twice as fast with rolled loops.
    small = known_at_most(u.size, 2**14)
    method_q = jnp.broadcast_to(q, u.shape) if small else q
    unroll = order < 2 or not small

    def run(method: Callable[[Array, Array, Array, bool], Array]) -> Callable[[], Jet]:
        return lambda: jet(lambda q: method(q, w, side, unroll), method_q, order)

    # Past 16 standard deviations R - s would cancel, while the fractions converge at once.
    use_expansion = (t <= 0.1) & (jnp.abs(u) <= 0.8) & (jnp.abs(w) <= 16)
    use_series = (t > 1) & (u < log_t + LOG_2)
    return by_region(
        [(use_expansion, run(uniform_expansion)), (use_series, run(power_series))],
        elsewhere=run(continued_fraction),
        blank=(jnp.full_like(u, jnp.nan),) * (order + 1),
    )
