"""The distribution of each value given the observed ones before it, where some are missing.

To "skip" a missing value is to go on as if its error had been 0. To "marginalize" it is to leave
that error unknown: the next values then have the family's distribution, widened to match the
moments from a Kalman filter. With nothing missing the two are the same.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jgamma._arma.coefficients import Order
from jgamma._arma.kalman import KalmanFiltered, kalman_filter
from jgamma._arma.links import Link
from jgamma._arma.recursion import filter_series
from jgamma._numerics.arrays import Floats, Real, as_argument, check_choice, is_positive, namespace
from jgamma.stats._cumulants import cumulant, mean_deviance

GAPS = ("skip", "marginalize")
_IF_ANY = "marginalize if there are any"


def gaps_to_use(gaps: str, y: Floats, order: Order) -> str:
    """The treatment `gaps`, or the quicker "skip" if it gives each observed value the same."""
    return gaps if sum(order) and _has_gap(y) else "skip"


def gaps_as_known(gaps: str, y: Real) -> str:
    """The treatment for `over_gaps`. If y is not traced it can be settled before compiling."""
    check_choice("gaps", gaps, GAPS)
    if gaps == "skip":
        return gaps
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(y)):
        return _IF_ANY
    if isinstance(y, Array) and not y.is_fully_addressable:
        return _IF_ANY
    return gaps if _has_gap(np.atleast_1d(as_argument(y))) else "skip"


def over_gaps(total: Callable[[str], Array], y: Array, gaps: str) -> Array:
    """total(gaps). If that was left open, the Kalman filter runs only if some series has a gap."""
    if gaps != _IF_ANY:
        return total(gaps)
    plain, has_gap = total("skip"), _for_any_member(_has_gap(y))
    # Or reverse mode would fill the filter's residuals with zeros where it did not run.
    filtered = jax.checkpoint(lambda: total("marginalize"))
    return jnp.where(has_gap, lax.cond(has_gap, filtered, lambda: jnp.zeros_like(plain)), plain)


def _has_gap(y: Any) -> Any:
    """Whether a value is missing between two that are observed, along the last axis."""
    seen = ~namespace(y).isnan(y)
    return ((seen[..., 1:] > seen[..., :-1]).sum(-1) + seen[..., :1].sum(-1) > 1).any()


@jax.custom_batching.custom_vmap
def _for_any_member(flag: Array) -> Array:
    """The flag; under `vmap`, one for the whole batch, so that a `cond` on it stays a branch."""
    return flag


@_for_any_member.def_vmap
def _any_in_batch(_size: int, _batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _for_any_member(flags.any()), False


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
