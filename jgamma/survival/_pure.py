"""The likelihood of censored and truncated times, as a pure function."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, pure
from jgamma.stats import prentice


def log_likelihood(
    time: Real,
    mu: Real,
    sigma: Real,
    q: Real,
    *,
    event: Real | None = None,
    upper: Real | None = None,
    entry: Real | None = None,
    weights: Real | None = None,
) -> Array:
    """The log-likelihood of times from `stats.prentice`, summed over the last axis.

    All arguments broadcast. A row that is not valid gives NaN, unless its weight is 0.

    Parameters
    ----------
    time : array_like
        When the event or the censoring came. With `upper`, the lower bound; 0 or NaN is open.
    mu, sigma, q : array_like
        Each row's parameters, such as ``mu = covariates @ coefficients``.
    event : array_like of bool, optional
        False where the time is right-censored.
    upper : array_like, optional
        Instead of `event`: the upper bound. It equals `time` for an exact time, and infinity or
        NaN is open.
    entry : array_like, optional
        When the unit came under observation. Its likelihood is conditional on lasting that long.
    weights : array_like, optional
        How often each row occurs.

    Examples
    --------
    >>> print(f"{log_likelihood([1.0, 2.0], mu=0, sigma=1, q=1, event=[True, False]):.1f}")
    -3.0
    """
    terms = pointwise_log_likelihood(
        time, mu, sigma, q, event=event, upper=upper, entry=entry, weights=weights
    )
    return jnp.atleast_1d(terms).sum(axis=-1)


def pointwise_log_likelihood(
    time: Real,
    mu: Real,
    sigma: Real,
    q: Real,
    *,
    event: Real | None = None,
    upper: Real | None = None,
    entry: Real | None = None,
    weights: Real | None = None,
) -> Array:
    """The terms of `log_likelihood`, one for each row.

    Examples
    --------
    >>> print(pointwise_log_likelihood([2.0, 5.0], 0, 1, 1, event=False, entry=1).round(6))
    [-1. -4.]
    """
    if event is not None and upper is not None:
        raise ValueError("give event or upper, not both: with upper, the bounds tell the censoring")
    return _pointwise(time, mu, sigma, q, event, upper, entry, weights)


@pure
def _pointwise(
    time: Any,
    mu: Any,
    sigma: Any,
    q: Any,
    event: Any = None,
    upper: Any = None,
    entry: Any = None,
    weights: Any = None,
) -> Array:
    """Each row's log-likelihood. The rows may be traced, so they cannot be grouped by kind."""
    if upper is not None:
        # NumPyro takes a second to import, which most fits need not pay.
        with jax.ensure_compile_time_eval():  # or its modules' constants would be traced
            from jgamma.distributions import PrenticeGamma
            from jgamma.distributions._intervals import log_mass

        valid = ~(jnp.isnan(time) & jnp.isnan(upper))
        time = jnp.where(jnp.isnan(time), 0, time)
        upper = jnp.where(jnp.isnan(upper), jnp.inf, upper)
        if entry is not None:
            time = jnp.where(time == 0, entry, time)
        valid &= time <= upper
        value = log_mass(PrenticeGamma(mu, sigma, q, validate_args=False), time, upper, points=True)
    elif event is not None:
        valid = (event == 0) | (event == 1)
        exact = prentice.logpdf(time, mu, sigma, q)
        value = jnp.where(event == 1, exact, prentice.logsf(time, mu, sigma, q))
    else:
        valid, value = jnp.array(True), prentice.logpdf(time, mu, sigma, q)
    valid &= time >= 0
    if entry is not None:
        valid &= (entry >= 0) & (entry <= time)
        value = value - prentice.logsf(entry, mu, sigma, q)
    value = jnp.where(valid, value, jnp.nan)
    if weights is not None:
        value = jnp.where(weights >= 0, weights * jnp.where(weights == 0, 0, value), jnp.nan)
    return value
