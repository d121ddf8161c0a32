"""The GARMA recursion along one series, for any link g and either family.

With a baseline b on the scale of the link, the package uses these terms:

    anomaly[t]    = g(y[t]) - b[t]
    error[t]      = g(y[t]) - g(mean[t])
    correction[t] = g(mean[t]) - b[t] = sum_j ar[j] anomaly[t-j] + sum_j ma[j] error[t-j]

The state on entering time t is a vector. Its entry k is the part of correction[t+k] that comes from
the anomalies and errors before t. `family_params` is (shape,) for the gamma, and Prentice's
(sigma, q) for the generalized gamma.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jgamma._arma.filter import arma_filter, pad_to_same_order
from jgamma._arma.links import Link
from jgamma._numerics.arrays import is_positive, varying_like
from jgamma._numerics.logs import log
from jgamma.stats._cumulants import cumulant
from jgamma.stats._gamma_kind import GammaKindDist
from jgamma.stats._kinds import MeanGammaDist, PrenticeDist

FAMILY_PARAMS = {"gamma": ("shape",), "gengamma": ("sigma", "q")}


def conditional_dist(mean: Array, family_params: Array) -> GammaKindDist:
    """The distribution of y with this mean. A generalized gamma has a mean only if sigma q > -1."""
    if len(family_params) == 1:
        return MeanGammaDist(family_params[0], mean)
    sigma, q = family_params
    has_mean = sigma * q > -1
    mu = log(jnp.where(is_positive(mean), mean, 1)) - cumulant(jnp.where(has_mean, q, 0), sigma)
    return PrenticeDist(jnp.where(has_mean & is_positive(mean), mu, jnp.nan), sigma, q)


class Filtered(NamedTuple):
    """The recursion's terms at each time. All but the mean are on the link scale."""

    mean: Array
    correction: Array  # g(mean) - baseline
    anomaly: Array  # g(y) - baseline, or the correction where y is missing

    @property
    def error(self) -> Array:
        """g(y) - g(mean), or 0 where y is missing."""
        return self.anomaly - self.correction


def filter_series(y: Array, baseline: Array, ar: Array, ma: Array, link: Link) -> Filtered:
    """The one-step-ahead means and errors of a series. A y that is not positive is missing."""
    observed = is_positive(y)
    anomaly = link.forward(jnp.where(observed, y, 1)) - baseline
    correction = arma_filter(anomaly, observed, ar, ma)
    mean = link.inverse(baseline + correction)
    return Filtered(mean, correction, jnp.where(observed, anomaly, correction))


def impute_censored(y: Array, limit: Array | None) -> Array:
    """The series for the recursion: a value below the detection limit becomes half the limit."""
    return y if limit is None else jnp.where((y >= 0) & (y < limit), limit / 2, y)


def log_likelihood_terms(
    y: Array,
    mean: Array,
    family_params: Array,
    limit: Array | None,
    make_dist: Callable[[Array, Array], Any] = conditional_dist,
) -> Array:
    """Each time's term of the log-likelihood: 0 if y is missing, a log-CDF if it is censored."""
    dist = make_dist(mean, family_params)
    valid = make_dist(jnp.ones((), mean.dtype), family_params).valid
    terms = jnp.where(is_positive(y), dist.logpdf(y), -jnp.inf)
    if limit is not None:
        terms = jnp.where((y >= 0) & (y < limit), dist.log_tails(limit)[0], terms)
    terms = jnp.where(is_positive(mean), terms, jnp.where(jnp.isnan(mean), jnp.nan, -jnp.inf))
    return jnp.where(valid, jnp.where(jnp.isnan(y), 0, terms), jnp.nan)


def generate(
    noise: Array,
    baseline: Array,
    ar: Array,
    ma: Array,
    link: Link,
    state: Array | None = None,
    limit: Array | None = None,
) -> tuple[Array, Array]:
    """Simulate y[t] = mean[t] * noise[t] from a state; return the series and the final state.

    The series is NaN from the first mean that is not positive.
    """
    info, (ar, ma) = jnp.finfo(noise.dtype), pad_to_same_order(ar, ma)

    def step(state: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        factor, level = inputs
        correction = state[:1].sum()  # 0 for a model without ARMA terms, whose state is empty
        mean = link.inverse(level + correction)
        mean = jnp.where(is_positive(mean), mean, jnp.nan)
        y = jnp.clip(mean * factor, info.tiny, info.max)
        anomaly = jnp.where(jnp.isnan(y), jnp.nan, link.forward(impute_censored(y, limit)) - level)
        shifted = jnp.pad(state, (0, 1))[1:]
        return shifted + ar * anomaly + ma * (anomaly - correction), y

    like = noise.sum() + baseline.sum() + ar.sum() + ma.sum()
    start = varying_like(jnp.zeros_like(ar) if state is None else state, like)
    last, series = lax.scan(step, start, (noise, baseline))
    return series, last
