"""Three methods for the excess hazard E of U, for a <= b, each with a fixed number of terms.

The module `excess` defines E and chooses the method. `side` is +1 for the upper tail and -1 for the
lower. As for the gamma, the loops avoid division, and vectorize when they are unrolled.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._numerics.elementwise import Jet, bits, fold
from jgamma._numerics.exponentials import exprel, exprel2_series
from jgamma._numerics.logs import log, log1p_ratio
from jgamma.special._betainc.coords import BetaCoords, curvature
from jgamma.special._coefficients import BETA_TEMME
from jgamma.special._methods import normal_mills
from jgamma.special._stirling import log_rising_excess, reciprocal_gamma_quotient

# Terms by bits of precision: enough to reach rounding error at the worst point of each region.
_TEMME_TERMS = {32: 10, 64: 22}  # at a = 30, 3 standard deviations out
_SERIES_TERMS = {32: 16, 64: 24}  # at b x = 2
_FRACTION_TERMS = {32: 12, 64: 38}  # at b x = 2 as a -> 0


def uniform_expansion(a: Array, b: Array, u: Array, side: Array, unroll: bool) -> Array:
    """E for large shapes near the centre, by Temme's expansion (DLMF 8.18(ii)).

    It is summed as the gamma's is, with coefficients that are polynomials in (b - a)/(a + b).
    """
    x_mean, y_mean, asymmetry = a / (a + b), b / (a + b), (b - a) / (a + b)
    variance = 1 / a + 1 / b
    exprel_u = 1 + u * exprel2_series(u)
    # Relative to their means, y is exp(-shrinkage x_mean u) and x is exp(rest u).
    shrinkage = exprel_u * log1p_ratio(x_mean * u * exprel_u)
    rest = 1 - shrinkage * x_mean
    mean_square = rest**2 * exprel2_series(rest * u) / y_mean
    mean_square += shrinkage**2 * x_mean * exprel2_series(-shrinkage * x_mean * u)
    eta = u * jnp.sqrt(2 * mean_square)

    def step(carry: Jet, row: Array) -> Jet:
        total, beta, previous = carry
        coefficient = row[-1]
        for c in row[-2:1:-1]:
            coefficient = coefficient * (asymmetry * asymmetry) + c
        coefficient = coefficient * jnp.where(row[1] > 0, asymmetry, 1)
        beta, previous = coefficient + row[0] * variance * previous, beta
        return total * eta + beta, beta, previous

    terms = _TEMME_TERMS[bits(u)]
    rows = np.zeros((terms, 3 + terms // 2))
    for row, m in zip(rows, range(terms, 0, -1), strict=True):
        row[: 2 + len(BETA_TEMME[m])] = m + 1, m % 2, *BETA_TEMME[m]
    total, _, beta_1 = fold(
        step, (jnp.zeros_like(eta), *[jnp.zeros_like(asymmetry)] * 2), rows, unroll
    )
    deviation = jnp.sqrt(variance)
    mills = side * (1 + beta_1 * variance) * normal_mills(side * eta / deviation)
    neg_score = curvature(a, b) * u * exprel_u / (1 + x_mean * u * exprel_u)
    return 1 / (deviation * mills + variance * total) - neg_score


def power_series(a: Array, b: Array, u: Array, side: Array, unroll: bool) -> Array:
    """E for the upper tail, with a < 1 and x < 2/(b + 8), by the series of DLMF 8.17.7.

    The lower tail is exp(a L) (1 + a T), with exp(a L) = x^a / (a B(a, b)) and T the sum of
    (1 - b)_n x^n / (n! (a + n)) from n = 1. As a -> 0 it nears 1, so the
    subtraction from 1 is done analytically.
    """
    # x and its log must be rounded alike, as the terms in them cancel.
    log_scaled = BetaCoords.at(a, b, u).log_x_ratio + log(a + a / (a + b))
    x = jnp.exp(log_scaled) / (1 + a + b)

    def step(carry: Jet, inverse: Array) -> Jet:
        numerator, denominator = carry
        divisor = 1 + a * inverse
        return x * (1 - b * inverse) * (
            numerator * divisor + denominator * inverse
        ), denominator * divisor

    inverses = 1 / np.arange(_SERIES_TERMS[bits(u)], 0, -1)
    numerator, denominator = fold(step, (jnp.zeros_like(x), jnp.ones_like(a)), inverses, unroll)

    quotient = reciprocal_gamma_quotient(a)
    constant = (
        log_rising_excess(1 + b, a) - log1p_ratio(a / b) / b + quotient * log1p_ratio(a * quotient)
    )
    exponent = log_scaled + constant
    tail = -exponent * exprel(-a * exponent) - numerator / denominator
    return jnp.exp(-b * x * log1p_ratio(-x)) / tail + a - (a + b) * x


def continued_fraction(a: Array, b: Array, u: Array, side: Array, unroll: bool) -> Array:
    """E everywhere else, for either tail, by the even part of the fraction of DLMF 8.17.22.

    It is written in the distance d = a y - b x, as by DiDonato and Morris (1992), so that nothing
    cancels. For the lower tail, h/I = a (d + 1)/(a + 1) + p[1]/(q[1] + p[2]/(q[2] + ...)), with

        p[n] = n (b - n) x^2 (a + n - 1) (a + b + n - 1) / (a + 2n - 1)^2
        q[n] = n + n (b - n) x / (a + 2n - 1) + (a + n) (d + 1 + n (1 + y)) / (a + 2n + 1).

    Level n is multiplied through by its two denominators.
    """
    terms, coords, upper = _FRACTION_TERMS[bits(u)], BetaCoords.at(a, b, u), side > 0
    distance = side * coords.neg_score(a, b)
    a, b = jnp.where(upper, b, a), jnp.where(upper, a, b)
    x, y = jnp.where(upper, coords.y, coords.x), jnp.where(upper, coords.x, coords.y)
    # These scales keep the recurrence's numerator and denominator near 1.
    unit, scale = lax.stop_gradient((1 / (a + 0.75 * terms), 1 / (distance + 2 + terms / 2)))

    def shifted(n: Array | int) -> Array:
        return (a + n) * unit

    def p(n: Array | int) -> Array:
        shapes = shifted(n - 1) * shifted(2 * n + 1) * shifted(2 * n - 3)
        return n * ((b - n) * (x * scale)) * ((a + b + (n - 1)) * (x * unit) * scale) * shapes

    def q(n: Array | int) -> Array:
        low, high = shifted(2 * n - 1), shifted(2 * n + 1)
        outer = shifted(n) * low * (distance + 1 + n * (1 + y))
        return (n * high * (low + (b - n) * (x * unit)) + outer) * scale

    def step(carry: Jet, n: Array) -> Jet:
        numerator, denominator = carry
        return q(n) * numerator + p(n + 1) * denominator, numerator

    # The remainder r[n] = q[n] + p[n + 1]/r[n + 1] grows about as q does. Solving for it on that
    # assumption, instead of truncating it to q[n], saves a quarter of the terms.
    half = (q(terms) + q(terms + 1)) / 4
    remainder = (
        q(terms) - half + jnp.sqrt(jnp.maximum(half * half + p(terms + 1), half * half / 1024))
    )
    numerator, denominator = fold(
        step, (remainder, jnp.ones_like(remainder)), np.arange(terms - 1, 0, -1), unroll
    )
    fraction = a * unit * ((b - 1) * x * scale) * shifted(3) * denominator / numerator
    return side * (a + b) * x / (a + 1) * (1 + fraction)
