"""The distribution of each value given the observed ones before it, where some are missing.

To "skip" a missing value is to go on as if its error had been 0. To "marginalize" it is to leave
that error unknown: the next values then have the family's distribution, widened to match the
moments from a Kalman filter. With nothing missing the two are the same.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma.coefficients import Order
from jgamma._arma.kalman import KalmanFiltered, kalman_filter
from jgamma._arma.links import Link
from jgamma._arma.recursion import filter_series
from jgamma._numerics.arrays import Floats, check_choice, is_positive
from jgamma.stats._cumulants import cumulant, mean_deviance

GAPS = ("skip", "marginalize")


def gaps_to_use(gaps: str, y: Floats, order: Order) -> str:
    """The treatment `gaps`, or the quicker "skip" if it gives each observed value the same."""
    observed = np.flatnonzero(~np.isnan(y))
    return gaps if sum(order) and (np.diff(observed) > 1).any() else "skip"


def scoring_parameters(
    y: Array, baseline: Array, ar: Array, ma: Array, link: Link, spread: Array, gaps: str
) -> tuple[Array, Array]:
    """The mean and the spread by which a likelihood scores each observed value.

    `spread` holds a gamma's shape, or a generalized gamma's sigma and q, and so does the result.
    """
    check_choice("gaps", gaps, GAPS)
    if gaps == "skip" or not ar.size + ma.size:
        return filter_series(y, baseline, ar, ma, link).mean, spread
    path = kalman_filter(y, baseline, ar, ma, link, log_bias(spread))
    # Deep in a gap the moments may be those of no distribution, and are not needed.
    variance, third = (jnp.where(is_positive(y), m, 1) for m in (path.variance, path.third_moment))
    return _widened(path._replace(variance=variance, third_moment=third), link, spread)


def predictive_parameters(
    y: Array, baseline: Array, ar: Array, ma: Array, link: Link, spread: Array
) -> tuple[Array, Array]:
    """The mean, and a generalized gamma's sigma and q, at every time.

    Several errors together are less skewed than one, while a wider gamma would be more so. A
    likelihood's scores do not mind that, but the ends of an interval do.
    """
    if len(spread) == 1:
        spread = jnp.tile(spread**-0.5, 2)
    return _widened(kalman_filter(y, baseline, ar, ma, link, log_bias(spread)), link, spread)


def log_bias(spread: Array) -> Array:
    """The excess of log E[y] over E[log y], which is about half the variance of log y."""
    if len(spread) == 1:
        # Within 1.5% of log(shape) - digamma(shape), and with an inverse in closed form.
        return (3 * spread[0] + 1) / (spread[0] * (6 * spread[0] + 1))
    sigma, q = spread
    q = jnp.where(sigma * q > -1, q, 0)  # a response without a mean is refused where it is used
    return cumulant(q, sigma) + sigma * q * mean_deviance(q)


def _widened(path: KalmanFiltered, link: Link, spread: Array) -> tuple[Array, Array]:
    wider = (_wider_gamma if len(spread) == 1 else _wider_gengamma)(spread, path)
    excess = link.concavity(path.linked_mean) * (log_bias(wider) - log_bias(spread))
    return link.inverse(path.linked_mean) * jnp.exp(excess), wider


def _wider_gamma(spread: Array, path: KalmanFiltered) -> Array:
    """The shape that matches E[y] and E[log y], so that both of a gamma's scores are unbiased."""
    bias = log_bias(spread) * path.variance
    root = jnp.sqrt(9 + bias * (18 + bias))
    return (2 / (bias * (1 + (18 + bias) / (3 + root))))[None]


def _wider_gengamma(spread: Array, path: KalmanFiltered) -> Array:
    """The sigma and q that match the variance of log y, and its skewness, which is about -q."""
    sigma, q = spread
    wider_q = q * path.third_moment / path.variance**1.5
    # The variance of W(q), from trigamma(a) = 1/a^2 + trigamma(a + 1), about 1/a^2 + 1/(a + 1/2).
    before, after = (x * x + 1 / (1 + x * x / 2) for x in (q, wider_q))
    return jnp.stack([sigma * jnp.sqrt(path.variance * before / after), wider_q])
