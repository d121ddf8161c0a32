"""Normal scores under distributions that are fitted to many short samples at once.

Each function takes the sums to score and those to fit, with a row for each year and a column for
each calendar month of each cell. A missing sum is NaN.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from jgamma import special
from jgamma._compile import on_blocks
from jgamma._numerics.arrays import Floats
from jgamma._numerics.logs import log
from jgamma._numerics.polynomial import polynomial
from jgamma.mle._families import look_up
from jgamma.mle._moments import sample_lmoments
from jgamma.mle._sufficient import fit_by_means

# Once in 3.5 million years, so it cuts nothing that a record could tell from the impossible.
BOUND = 5.0
# With fewer sums above 0 than this, their shape cannot be told, and they are taken as exponential.
_FEWEST_WET = 4
_LOGIT = 16  # a little beyond the bound
_ODDS = np.exp([-_LOGIT, _LOGIT])


def _ratio(x: Floats) -> Floats:
    """A normal score over its logit. x moves its singularities, at ±i pi, to infinity."""
    logit = np.sqrt(x**-2 - np.pi**2)
    return -scipy.special.ndtri(scipy.special.expit(-logit)) / logit


_RANGE = 1 / np.hypot([_LOGIT, 0], np.pi)
_RATIO = Chebyshev.interpolate(_ratio, 24, _RANGE).convert(_RANGE, Polynomial)


def gamma_scores(sums: Floats, fitted: Floats, least: Floats, zero_share: float) -> Floats:
    """By the gamma's likelihood, with a mass at zero. A zero scores at this share of that mass.

    If no fitted sum is 0, a zero is half of `least`, the smallest amount that was ever recorded.
    """
    wet, dry = (fitted > 0).sum(axis=0), (fitted == 0).sum(axis=0)
    shape, rate = np.full((2, len(wet)), np.nan)
    found: Any = fit_by_means(look_up("gamma")[0], fitted.T, {}, zero_mass=True)
    shape[found[0]], rate[found[0]] = found[1]
    if (is_arid := (dry > 0) & ((wet < _FEWEST_WET) | np.isnan(shape))).any():
        mean = np.nansum(fitted[:, is_arid], axis=0) / wet[is_arid]
        shape[is_arid], rate[is_arid] = 1, np.where(mean > 0, 1 / mean, 1)
    x = np.where((sums == 0) & (dry == 0), least / 2, sums) * rate
    # Rain in a month that never had any is the wettest of one year more, whatever its amount.
    x[:, wet == 0] = np.sign(x[:, wet == 0]) * np.log(2)
    return _gamma(x, shape, dry / (dry + np.maximum(wet, 1)), shared=[np.float64(zero_share)])[0]


def loglogistic_scores(sums: Floats, fitted: Floats) -> Floats:
    """By the unbiased L-moments of Hosking's generalized logistic (Begueria et al. 2014).

    That is the log-logistic of three parameters, which it extends to a skewness of either sign.
    """
    ordered = np.sort(fitted.T, axis=-1)
    mean, spread, skew = found = np.array(sample_lmoments(ordered))
    is_known = ~np.isnan(ordered[has_gaps := np.isnan(ordered[:, -1])])
    found[:, has_gaps] = sample_lmoments(np.where(is_known, ordered[has_gaps], 0), 1.0 * is_known)
    skew = np.where(np.abs(skew) < 1e-8, 1e-8, skew)  # where rounding equals this step's error
    has_spread = (ordered[:, 0] < np.fmax.reduce(fitted)) & (np.abs(skew) < 1 - 1e-12)
    # With z = (x - mean)/spread, the odds of a lower value are ((1 + skew z)/sinc(skew))^(1/skew).
    median = mean + spread * (np.sinc(skew) - 1) / skew
    slope = np.where(has_spread, skew / spread / np.sinc(skew), np.nan)
    return _loglogistic(1 + (sums - median) * slope, skew)[0]


@on_blocks(2**15, searched=True)
def _gamma(x: Array, shape: Array, mass: Array, zero_share: Array) -> tuple[Array]:
    # One NaN would make the whole block try every method of the incomplete gamma function.
    is_wet = x > 0
    below = special.gammainc(jnp.where(jnp.isnan(shape), 1, shape), jnp.where(is_wet, x, 1))
    p = jnp.where(is_wet, mass + (1 - mass) * below, mass * zero_share)
    return (jnp.where(jnp.isnan(x), jnp.nan, _score(log(jnp.clip(p / jnp.abs(1 - p), *_ODDS)))),)


@on_blocks(2**15, searched=True)
def _loglogistic(growth: Array, skew: Array) -> tuple[Array]:
    logit = jnp.where(growth > 0, log(jnp.where(growth > 0, growth, 1)), -jnp.inf) / skew
    return (jnp.where(jnp.isnan(growth), jnp.nan, _score(logit)),)


def _score(logit: Array) -> Array:
    """The normal score, to 1e-11, from a polynomial that is several times as fast as `ndtri`."""
    logit = jnp.clip(logit, -_LOGIT, _LOGIT)
    offset, factor = _RATIO.mapparms()
    x = offset + factor * jax.lax.rsqrt(logit**2 + np.pi**2)
    return jnp.clip(logit * polynomial(tuple(_RATIO.coef), x), -BOUND, BOUND)
