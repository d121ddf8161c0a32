"""The likelihood of censored and truncated times, as a pure function."""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real
from jgamma._regression import pointwise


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
    return pointwise(time, mu, sigma, q, event, upper, entry, weights)
