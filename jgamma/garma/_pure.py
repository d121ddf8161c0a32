"""The gamma GARMA as pure functions. Time is the last axis, and the others broadcast."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jgamma._arma import (
    IDENTITY,
    dispatch_on_gaps,
    gaps_at_trace_time,
    generate,
    impute_censored,
    likelihood_parameters,
    linked_mean,
    log_likelihood_terms,
    named_link,
)
from jgamma._numerics.arrays import Real, Size, as_floats, as_shape, is_positive, pure
from jgamma._numerics.labelled import check_pairing
from jgamma.stats import meangamma


@pure
def conditional_mean(y: Real, baseline: Real, ar: Real, ma: Real, link: str = "identity") -> Array:
    """The mean of each y given those before it (Benjamin, Rigby and Stasinopoulos 2003).

    ``g(mu[t]) = b[t] + sum_j ar[j] (g(y[t-j]) - b[t-j]) + sum_j ma[j] (g(y[t-j]) - g(mu[t-j]))``

    Terms from before the start are zero.

    Parameters
    ----------
    y : array_like, (..., n)
        The series. NaN is missing: the recursion goes on as if y had equalled its mean. With the
        log or the inverse link, the means that follow a y that is not positive are NaN.
    baseline : array_like, (..., n) or scalar
        b, on the scale of the link.
    ar, ma : array_like, (..., p) and (..., q)
        The coefficients, from lag 1. Either may be empty.
    link : {"identity", "log", "inverse"}
        g.

    Examples
    --------
    >>> print(conditional_mean([10, 11, 12], [9, 10, 11], [0.5, -0.15], [0.3]))
    [ 9.   10.8  11.41]
    """
    g = named_link(link)

    @functools.partial(jnp.vectorize, signature="(n),(n),(p),(q)->(n)")
    def one_series(y: Array, baseline: Array, ar: Array, ma: Array) -> Array:
        linked = y
        if g is not IDENTITY:
            linked = jnp.where(is_positive(y), g.forward(jnp.where(is_positive(y), y, 1)), jnp.nan)
        return g.inverse(linked_mean(linked, baseline, y, ar, ma))

    return one_series(*_aligned(y, baseline, ar, ma))


def log_likelihood(
    y: Real,
    baseline: Real,
    ar: Real,
    ma: Real,
    shape: Real,
    link: str = "identity",
    *,
    detection_limit: Real | None = None,
    gaps: str = "marginalize",
) -> Array:
    """The log-likelihood of a series whose values are gamma around their `conditional_mean`.

    A missing y adds nothing. It is -inf if an observed y, or its mean, is not positive.

    Parameters
    ----------
    y, baseline, ar, ma, link
        As for `conditional_mean`.
    shape : array_like, (...)
        The gamma's shape, one for each series.
    detection_limit : array_like, (...), optional
        A y from 0 up to this is censored: it adds the log-probability of falling below the limit,
        and enters the recursion as half of the limit.
    gaps : {"marginalize", "skip"}
        "marginalize" allows for the errors missed in a gap, as `Model.fit` does. "skip" scores the
        values after it as if the missing ones had equalled their means, which biases estimates.

    Examples
    --------
    >>> print(f"{log_likelihood([10, 11, 12], [9, 10, 11], [0.5, -0.15], [0.3], 50):.4f}")
    -4.4398
    """
    gaps = gaps_at_trace_time(gaps, y)
    return _log_likelihood(y, baseline, ar, ma, shape, link, gaps, detection_limit)


@pure
def _log_likelihood(
    y: Any,
    baseline: Any,
    ar: Any,
    ma: Any,
    shape: Any,
    link: str,
    gaps: str,
    detection_limit: Any = None,
) -> Array:
    g, limit = named_link(link), 0 if detection_limit is None else detection_limit

    def one_series(
        gaps: str, y: Array, baseline: Array, ar: Array, ma: Array, shape: Array, limit: Array
    ) -> Array:
        censoring_limit = None if detection_limit is None else limit
        imputed = impute_censored(y, censoring_limit)
        mean, family_params = likelihood_parameters(imputed, baseline, ar, ma, g, shape[None], gaps)
        total = log_likelihood_terms(y, mean, family_params, censoring_limit).sum()
        return jnp.where((limit >= 0) & (shape > 0), total, jnp.nan)

    def totals(gaps: str) -> Array:
        signature = "(n),(n),(p),(q),(),()->()"
        batched = jnp.vectorize(functools.partial(one_series, gaps), signature=signature)
        return batched(*_aligned(y, baseline, ar, ma), shape, limit)

    return dispatch_on_gaps(totals, jnp.atleast_1d(y), gaps)


@pure
def simulate(
    key: Array,
    baseline: Real,
    ar: Real,
    ma: Real,
    shape: Real,
    link: str = "identity",
    *,
    size: Size = None,
) -> Array:
    """A series as long as the baseline, with gradients in every parameter.

    The identity and inverse links can lead to a mean that is not positive; the series is NaN from
    there. A draw that would underflow becomes the smallest positive number.

    Parameters
    ----------
    key : Array
        A JAX random key.
    baseline, ar, ma, shape, link
        As for `log_likelihood`.
    size : int or tuple of int, optional
        How many series: the shape of the result without its last axis.

    Examples
    --------
    >>> simulate(jax.random.key(0), [1.0] * 100, [0.8], [], 20, "log", size=3).shape
    (3, 100)
    """
    baseline, ar, ma, shape, batch = read_parameters(baseline, ar, ma, shape)
    sample_shape = as_shape(size)
    noise_shape = (*(batch if sample_shape is None else sample_shape), baseline.shape[-1])
    noise = meangamma.sample(key, jnp.broadcast_to(shape, batch)[..., None], 1, size=noise_shape)
    one_series = functools.partial(generate, link=named_link(link))
    batched = jnp.vectorize(one_series, signature="(n),(n),(p),(q)->(n),(r)")
    series, _ = batched(noise, baseline, ar, ma)
    return series


def read_parameters(
    baseline: Real, ar: Real, ma: Real, shape: Real
) -> tuple[Array, Array, Array, Array, tuple[int, ...]]:
    """The parameters of `simulate` as arrays, followed by their broadcast batch shape."""
    sequences = {"baseline": baseline, "ar": ar, "ma": ma}
    check_pairing(sequences | {"shape": shape}, sequences)
    baseline, ar, ma, shape = as_floats(baseline, ar, ma, shape)
    if baseline.ndim == 0:
        raise ValueError("baseline sets the length of the series, so it cannot be a scalar")
    ar, ma = jnp.atleast_1d(ar, ma)
    batch = jnp.broadcast_shapes(baseline.shape[:-1], ar.shape[:-1], ma.shape[:-1], shape.shape)
    return baseline, ar, ma, shape, batch


def _aligned(y: Real, baseline: Real, ar: Real, ma: Real) -> tuple[Array, Array, Array, Array]:
    y, baseline, ar, ma = jnp.atleast_1d(*as_floats(y, baseline, ar, ma))
    length = y.shape[-1]
    if baseline.shape[-1] not in (1, length):
        raise ValueError(
            f"lengths differ: baseline has {baseline.shape[-1]} times but y has {length}"
        )
    return y, jnp.broadcast_to(baseline, (*baseline.shape[:-1], length)), ar, ma
