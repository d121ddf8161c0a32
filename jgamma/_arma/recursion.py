"""The recursion along one series, for any link and any response."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from jgamma._arma.filter import arma_filter, of_one_order
from jgamma._arma.links import Link
from jgamma._numerics.arrays import is_positive, varying_like
from jgamma._numerics.logs import log
from jgamma.stats._cumulants import cumulant
from jgamma.stats._gamma_kind import GammaKindDist
from jgamma.stats._kinds import MeanGammaDist, PrenticeDist

# The distribution of y, from its mean and the parameters of its spread.
Response: TypeAlias = Callable[[Array, Array], GammaKindDist]


def gamma_response(mean: Array, spread: Array) -> GammaKindDist:
    """The gamma; `spread` holds its shape."""
    return MeanGammaDist(spread[0], mean)


def gengamma_response(mean: Array, spread: Array) -> GammaKindDist:
    """The generalized gamma; `spread` holds Prentice's sigma and q, with sigma q > -1."""
    sigma, q = spread
    has_mean = sigma * q > -1
    mu = log(jnp.where(is_positive(mean), mean, 1)) - cumulant(jnp.where(has_mean, q, 0), sigma)
    return PrenticeDist(jnp.where(has_mean & is_positive(mean), mu, jnp.nan), sigma, q)


RESPONSES: dict[str, Response] = {"gamma": gamma_response, "gengamma": gengamma_response}


def response_of(spread: Array) -> Response:
    """The family whose spread has so many parameters."""
    return gamma_response if len(spread) == 1 else gengamma_response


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


def with_stand_ins(y: Array, limit: Array | None) -> Array:
    """The series for the recursion, with half the detection limit for each value below it."""
    return y if limit is None else jnp.where((y >= 0) & (y < limit), limit / 2, y)


def log_terms(
    y: Array, mean: Array, response: Response, spread: Array, limit: Array | None
) -> Array:
    """Each time's term of the log-likelihood: 0 if y is missing, a log-CDF if it is censored."""
    dist, valid = response(mean, spread), response(jnp.ones((), mean.dtype), spread).valid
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
    """The series mean * noise, NaN from a mean that is not positive onwards; and the next state.

    A state holds what the values before a time add to its correction and to the next ones.
    """
    info, (ar, ma) = jnp.finfo(noise.dtype), of_one_order(ar, ma)

    def step(pending: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        (factor, level), correction = now, pending[:1].sum()
        mean = link.inverse(level + correction)
        mean = jnp.where(is_positive(mean), mean, jnp.nan)
        y = jnp.clip(mean * factor, info.tiny, info.max)
        anomaly = jnp.where(jnp.isnan(y), jnp.nan, link.forward(with_stand_ins(y, limit)) - level)
        later = jnp.pad(pending, (0, 1))[1:]
        return later + ar * anomaly + ma * (anomaly - correction), y

    like = noise.sum() + baseline.sum() + ar.sum() + ma.sum()
    start = varying_like(jnp.zeros_like(ar) if state is None else state, like)
    last, series = lax.scan(step, start, (noise, baseline))
    return series, last
