"""The distribution of each value given the observed values before it, when some are missing.

There are two treatments of a gap. "skip" goes on as if the missing errors had been 0.
"marginalize" leaves them unknown: the values after the gap keep the model's family, but with wider
parameters that match the moments from a Kalman filter. With nothing missing the two are the same.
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
_AT_RUN_TIME = "marginalize if the data turn out to have gaps"


def gaps_to_use(gaps: str, y: Floats, order: Order) -> str:
    """`gaps`, or the quicker "skip" where the two agree: without gaps, or without ARMA terms."""
    return gaps if sum(order) and _has_gap(y) else "skip"


def gaps_at_trace_time(gaps: str, y: Real) -> str:
    """The treatment to pass to `dispatch_on_gaps`.

    If y is a concrete array, it is decided now, so that only one treatment is compiled.
    """
    check_choice("gaps", gaps, GAPS)
    if gaps == "skip":
        return gaps
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(y)):
        return _AT_RUN_TIME
    if isinstance(y, Array) and not y.is_fully_addressable:
        return _AT_RUN_TIME
    return gaps if _has_gap(np.atleast_1d(as_argument(y))) else "skip"


def dispatch_on_gaps(log_likelihood: Callable[[str], Array], y: Array, gaps: str) -> Array:
    """``log_likelihood(gaps)``. For a traced y, the Kalman filter runs only if y has a gap."""
    if gaps != _AT_RUN_TIME:
        return log_likelihood(gaps)
    skipping, has_gap = log_likelihood("skip"), _any_under_vmap(_has_gap(y))
    # Without the checkpoint, reverse mode would fill the filter's saved intermediates with zeros
    # whenever the filter does not run.
    marginalizing = jax.checkpoint(lambda: log_likelihood("marginalize"))
    marginal = lax.cond(has_gap, marginalizing, lambda: jnp.zeros_like(skipping))
    return jnp.where(has_gap, marginal, skipping)


def _has_gap(y: Any) -> Any:
    """Whether a value is missing between two that are observed, along the last axis."""
    seen = ~namespace(y).isnan(y)
    observed_runs = (seen[..., 1:] > seen[..., :-1]).sum(-1) + seen[..., :1].sum(-1)
    return (observed_runs > 1).any()


@jax.custom_batching.custom_vmap
def _any_under_vmap(flag: Array) -> Array:
    """The flag itself, or under `vmap` its `any`, so that a `cond` on it stays a real branch."""
    return flag


@_any_under_vmap.def_vmap
def _any_in_batch(_size: int, _batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _any_under_vmap(flags.any()), False


def likelihood_parameters(
    y: Array, baseline: Array, ar: Array, ma: Array, link: Link, family_params: Array, gaps: str
) -> tuple[Array, Array]:
    """The conditional mean and the family's parameters at each observed value, for a likelihood.

    After a gap the family's parameters vary with time, which is then their last axis.
    """
    check_choice("gaps", gaps, GAPS)
    if gaps == "skip" or not ar.size + ma.size:
        return filter_series(y, baseline, ar, ma, link).mean, family_params
    kalman = kalman_filter(y, baseline, ar, ma, link, log_bias(family_params))
    # Inside a gap the moments are not needed, and may be invalid for the family.
    variance, third = (
        jnp.where(is_positive(y), m, 1) for m in (kalman.variance, kalman.third_moment)
    )
    return _widened(kalman._replace(variance=variance, third_moment=third), link, family_params)


def predictive_parameters(
    y: Array, baseline: Array, ar: Array, ma: Array, link: Link, family_params: Array
) -> tuple[Array, Array]:
    """The conditional mean, and a generalized gamma's sigma and q, at every time, for intervals.

    Even a gamma model gets a generalized gamma here. A sum of several errors is less skewed than
    one, while a wider gamma is more skewed. That does not bias the likelihood's scores, but it
    would misplace the ends of an interval.
    """
    if len(family_params) == 1:
        family_params = jnp.tile(family_params**-0.5, 2)  # a gamma has sigma = q
    return _widened(
        kalman_filter(y, baseline, ar, ma, link, log_bias(family_params)), link, family_params
    )


def log_bias(family_params: Array) -> Array:
    """The difference log E[y] - E[log y], which is about half the variance of log y."""
    if len(family_params) == 1:
        # Within 1.5% of log(shape) - digamma(shape), and with an inverse in closed form.
        return (3 * family_params[0] + 1) / (family_params[0] * (6 * family_params[0] + 1))
    sigma, q = family_params
    q = jnp.where(sigma * q > -1, q, 0)  # otherwise y has no mean, which the caller rejects
    return cumulant(q, sigma) + sigma * q * mean_deviance(q)


def _widened(kalman: KalmanFiltered, link: Link, family_params: Array) -> tuple[Array, Array]:
    """The mean and the family's parameters that allow for the uncertainty of the state."""
    widen = _wider_gamma if len(family_params) == 1 else _wider_gengamma
    wider = widen(family_params, kalman)
    excess = link.concavity(kalman.linked_mean) * (log_bias(wider) - log_bias(family_params))
    return link.inverse(kalman.linked_mean) * jnp.exp(excess), wider


def _wider_gamma(family_params: Array, kalman: KalmanFiltered) -> Array:
    """The shape that matches E[y] and E[log y], so that both of a gamma's scores are unbiased."""
    bias = log_bias(family_params) * kalman.variance
    # Solve (3 shape + 1) / (shape (6 shape + 1)) = bias, in a form that does not cancel.
    root = jnp.sqrt(9 + bias * (18 + bias))
    return (2 / (bias * (1 + (18 + bias) / (3 + root))))[None]


def _wider_gengamma(family_params: Array, kalman: KalmanFiltered) -> Array:
    """The sigma and q that match the variance of log y, and its skewness, which is about -q."""
    sigma, q = family_params
    wider_q = q * kalman.third_moment / kalman.variance**1.5
    # The variance of W(q), from trigamma(a) = 1/a^2 + trigamma(a + 1), about 1/a^2 + 1/(a + 1/2).
    before, after = (x * x + 1 / (1 + x * x / 2) for x in (q, wider_q))
    return jnp.stack([sigma * jnp.sqrt(kalman.variance * before / after), wider_q])
