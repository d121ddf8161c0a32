"""Three methods for the excess hazard E of W, each with a fixed number of terms.

`_excess` defines E and chooses the method. Each one takes (q, w) and the `side` of the
tail to compute: +1 for the upper, -1 for the lower. In the comments a = 1/q^2 and x = a exp(q w)
are the shape and the argument of the incomplete gamma function.

The loops are scans, which trace and differentiate their body once. With `unroll` they compile to
a single vectorized loop over the elements. They avoid division, which is slow and splits that loop.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._numerics.elementwise import Jet, bits, fold
from jgamma._numerics.exponentials import exprel, exprel2_series
from jgamma._numerics.logs import log
from jgamma._numerics.polynomial import polynomial
from jgamma.special._coefficients import MILLS, MILLS_PIVOT, TEMME
from jgamma.special._stirling import reciprocal_gamma_quotient

# Terms by bits of precision: enough to reach rounding error at the worst point of each region.
_TEMME_TERMS = {32: 12, 64: 32}  # at a = 10, q w = 0.8
_SERIES_TERMS = {32: 14, 64: 23}  # at x = 2
_FRACTION_TERMS = {32: 14, 64: 36}  # at x = 2 as a -> 0, and at x = a = 10


def normal_mills(z: Array) -> Array:
    """The normal's upper tail over its density, for 0 <= z <= 20."""
    inverse = 1 / (z + MILLS_PIVOT)
    return inverse * polynomial(MILLS, 1 - 2 * MILLS_PIVOT * inverse)


def uniform_expansion(q: Array, w: Array, side: Array, unroll: bool) -> Array:
    """E for a >= 10 near the centre, by Temme's expansion (DLMF 8.12); analytic through q = 0.

    The sum is in the form of Gil, Segura and Temme (2012), whose backward recurrence
    beta[m] = f[m + 1] + (m + 2) beta[m + 2] / a needs a single table f.
    """
    u = q * w
    exprel2 = exprel2_series(u)
    z = w * jnp.sqrt(2 * exprel2)  # the normal deviate of equal density
    eta, t = q * z, q * q

    def step(carry: Jet, row: Array) -> Jet:
        total, beta, previous = carry
        beta, previous = row[0] + row[1] * t * previous, beta
        return total * eta + beta, beta, previous

    rows = [(TEMME[m + 1], m + 2) for m in reversed(range(_TEMME_TERMS[bits(w)]))]
    total, _, beta_1 = fold(step, (jnp.zeros_like(eta), *[jnp.zeros_like(q)] * 2), rows, unroll)
    scaled_gamma = 1 + beta_1 * t  # exp of Stirling's error
    return 1 / (side * scaled_gamma * normal_mills(side * z) + q * total) - w * (1 + u * exprel2)


def power_series(q: Array, w: Array, side: Array, unroll: bool) -> Array:
    """E for a < 1 and x < 2, by the alternating series of DLMF 8.7.1.

    P = x^a (1 + a T) / Gamma(1 + a), with T the sum of (-x)^n / (n! (a + n)) from n = 1.
    As a -> 0, P -> 1, so the 1 in Q = 1 - P is cancelled analytically.
    """
    a = 1 / (q * q)
    log_x = q * w + log(a)
    x = jnp.exp(log_x)

    def step(carry: Jet, row: Array) -> Jet:
        numerator, denominator = carry
        next_denominator = denominator * (1 + a * row[0])
        return x * (numerator * (1 + a * row[0]) + row[1] * denominator), next_denominator

    n = np.arange(1.0, _SERIES_TERMS[bits(w)] + 1)
    rows = np.column_stack([1 / n, np.cumprod(-1 / n) / n])[::-1]
    numerator, denominator = fold(step, (jnp.zeros_like(x), jnp.ones_like(a)), rows, unroll)
    total = numerator / denominator

    # Each tail over x^a / Gamma(a), with the sign of its side. On Q's side |a log x| < 1.
    quotient, power = reciprocal_gamma_quotient(a), -a * log_x
    complement = (-log_x * (1 + power * exprel2_series(power)) - quotient) / (1 + a * quotient)
    tail = jnp.where(side * q > 0, complement, -q * q) - total
    return q * (jnp.exp(-x) / tail + a - x)


def continued_fraction(q: Array, w: Array, side: Array, unroll: bool) -> Array:
    """E everywhere else, by one loop for the continued fractions of both tails.

    With K = a[1]/(b[1] + a[2]/(b[2] + ...)) and d = x^a exp(-x) / Gamma(a):

        d/Q = x - a + 1 + K    a[n] = n (a - n)    b[n] = x - a + 2n + 1    (Legendre)
        d/P = a - x + K        a[n] = n x          b[n] = a - x + n         (Perron)

    Both are divided through by sqrt(a), so that they hold at q = 0.
    """
    terms = _FRACTION_TERMS[bits(w)]
    orientation = jnp.where(q < 0, -1, 1).astype(q.dtype)
    legendre = side == orientation
    p, u = orientation * q, q * w
    distance = side * w * exprel(u)
    # This scale keeps the recurrence's numerator and denominator near 1.
    scale = lax.stop_gradient(1 / (distance + 2 + terms / 3 * p))
    b_first = (distance + jnp.where(legendre, p, 0)) * scale
    b_step = jnp.where(legendre, 2 * p, p) * scale
    growth = jnp.where(legendre, 1, jnp.exp(u))
    a_first, a_step = growth * scale * scale, jnp.where(legendre, (p * scale) ** 2, 0)

    def a(n: Array | int) -> Array:
        return n * (a_first - n * a_step)

    def b(n: Array | int) -> Array:
        return b_first + n * b_step

    def step(carry: Jet, n: Array) -> Jet:
        numerator, denominator = carry
        return b(n) * numerator + a(n + 1) * denominator, numerator

    # The remainder r[n] = b[n] + a[n + 1]/r[n + 1] grows by about 1 a term. Solving for it on that
    # assumption, instead of truncating it to b[n], saves a fifth of the terms.
    half = (b(terms) + p * scale) / 2
    remainder = half - p * scale + jnp.sqrt(half * half + a(terms + 1))
    numerator, denominator = fold(
        step, (remainder, jnp.ones_like(remainder)), np.arange(terms - 1, 0, -1), unroll
    )
    fraction = (growth * scale - jnp.where(legendre, p * scale * p, 0)) * denominator / numerator
    return side * (jnp.where(legendre, p, 0) + fraction)
