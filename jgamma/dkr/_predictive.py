"""How far flows stray from their predictions, learnt for one lead from those of the fitted record.

The GARMA's single shape is too wide in a recession and too narrow in a storm, and says nothing
reliable of longer leads. So for intervals the flow is gamma around its prediction, with a log shape
that is linear in a few signs of uncertainty. The probabilities are then replaced by those at which
the record's own flows fell, which allows for heavier tails.
"""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array

from jgamma._arma import gamma_response, log_terms
from jgamma._compile import on_blocks, padded_coarsely
from jgamma._data import Outcome
from jgamma._inference import (
    ConvergenceWarning,
    Likelihood,
    LinearTransform,
    Problem,
    pytree,
    search,
)
from jgamma._numerics.arrays import Floats
from jgamma.dkr._baseline import between
from jgamma.stats._kinds import MeanGammaDist

_SHAPES = (0.02, 1e8)
# A flood on a dry bed can be a million times its prediction, and would alone decide the shape. So
# there, though not in the probabilities, it counts as no more than this many times.
_WILDEST = 100
_GOLDEN = (5**0.5 - 1) / 2


def signs(mean: Floats, baseline: Floats, errors: Floats, lead: int) -> Floats:
    """A row of signs for each time. `errors` has the latest one-step error known then, or NaN."""
    change = contrast(baseline, np.r_[baseline[:1], baseline[:-1]])
    misses = pd.Series(np.abs(errors))
    level = np.log(np.where(mean > 0, mean, np.nan))
    columns = [
        np.maximum(change, 0),
        np.maximum(-change, 0),
        pd.Series(np.abs(change)).ewm(halflife=min(lead, 10)).mean(),
        np.abs(contrast(mean, baseline)),
        misses.ffill(),
        misses.ewm(halflife=10, ignore_na=True).mean(),
    ]
    return np.column_stack([level, *(np.log(0.02 + np.asarray(column)) for column in columns)])


def contrast(a: Floats, b: Floats) -> Floats:
    """(a - b)/(|a| + |b|): a relative difference that stays within -1 and 1."""
    return (a - b) / np.maximum(np.abs(a) + np.abs(b), np.finfo(np.float64).tiny)


class PredictiveDistribution(NamedTuple):
    """The distribution of the flow around its prediction."""

    limits: Floats  # the least, the mean, the deviation and the greatest of each sign
    weights: Floats
    logits: Floats  # of the gamma CDF at each flow of the record

    @classmethod
    def learn(
        cls, y: Outcome, mean: Floats, signs: Floats, reach: float
    ) -> "PredictiveDistribution":
        """The distribution that fits predictions of the record; y is NaN where it is not used.

        The spread stops following the level `reach` deviations from its mean.
        """
        used = ~np.isnan(y.values) & (mean > 0) & (mean < np.inf)
        if not used.any():
            raise ValueError(
                "the fit has a positive mean for none of its own flows, so it has no intervals; "
                "fit it again with dkr.Model()"
            )
        limits = pd.DataFrame(signs[used]).agg(["min", "mean", "std", "max"]).to_numpy(copy=True)
        centre, deviation = limits[1:3, 0]
        if deviation > 0:
            limits[::3, 0] = np.clip(limits[::3, 0], *(centre + deviation * np.r_[-reach, reach]))
        design, flows, means = _design(signs, limits)[used], y.values[used], mean[used]
        weights = _fit_weights(design, flows, np.maximum(means, flows / _WILDEST), y.limit_or_none)
        log_cdf, log_sf = _log_tails(np.maximum(flows, y.limit), design @ weights, means)
        # Censored flows are spread evenly over the probability below the limit.
        censored = y.censored[used]
        shares = np.arange(1, len(censored) + 1) * _GOLDEN % 1
        below = scipy.special.logit(shares * np.exp(log_cdf))
        return cls(limits, weights, np.clip(np.where(censored, below, log_cdf - log_sf), -700, 700))

    def quantiles(self, probabilities: Floats, mean: Floats, signs: Floats) -> Floats:
        """A row for each prediction, NaN where that is not positive."""
        logits = np.quantile(self.logits, probabilities, method="weibull")
        # A matrix product would round a row differently among other rows.
        scores = (_design(signs, self.limits) * self.weights).sum(axis=1)
        table = np.broadcast_arrays(logits, scores[:, None], mean[:, None])
        return _quantile(*map(np.ravel, table)).reshape(len(mean), len(logits))


def prepare(flows: int, quantiles: int) -> None:
    """Begin to compile, side by side, for learning from so many flows and for the quantiles."""
    _quantile.prepare(quantiles)
    _log_tails.prepare(flows)


def _design(signs: Floats, limits: Floats) -> Floats:
    """The signs standardized, and held within the record's range; 0 for one that is unknown."""
    least, centre, deviation, greatest = limits
    scores = (np.clip(signs, least, greatest) - centre) / (deviation + 1e-6)
    scores = np.nan_to_num(scores)
    return np.column_stack([np.ones(len(scores)), scores, scores[:, 0] ** 2 / 2])


def _shape(score: Any) -> Array:
    return between(score / 5, *_SHAPES)


@pytree
class _ShapeRegression(Likelihood):
    transform: LinearTransform
    design: Floats
    y: Floats
    mean: Floats
    limit: Any
    method = "quasi-newton"

    def pointwise(self, z: Array) -> Array:
        y, mean, shape = jnp.asarray(self.y), jnp.asarray(self.mean), _shape(self.design @ z)
        return log_terms(y, mean, gamma_response, shape[None], self.limit)

    def penalty(self, z: Any) -> Any:
        return 5 * (z[1:] ** 2).sum()  # keeps a short record from chasing noise


def _fit_weights(design: Floats, y: Floats, mean: Floats, limit: float | None) -> Floats:
    size = design.shape[1]
    identity = LinearTransform(np.zeros(size), np.eye(size), np.zeros(size, bool))
    rows = padded_coarsely(design), padded_coarsely(y, np.nan), padded_coarsely(mean)
    likelihood, start = _ShapeRegression(identity, *rows, limit), -np.eye(size)[0]
    optimum = search(Problem.of(likelihood, list(map(str, range(size))), start, rows=len(y)))
    if not optimum.converged:
        warnings.warn(
            "the search for the spread of the predictions did not converge, so their intervals are "
            "doubtful; check their coverage with score, or fit a longer record",
            ConvergenceWarning,
            stacklevel=6,
        )
    return optimum.z


@on_blocks(512)
def _log_tails(y: Array, score: Array, mean: Array) -> tuple[Array, Array]:
    return MeanGammaDist(_shape(score), mean).log_tails(y)


@on_blocks(512)
def _quantile(logit: Array, score: Array, mean: Array) -> tuple[Array]:
    dist = MeanGammaDist(_shape(score), mean)
    return (dist.quantile_of_log(-jax.nn.softplus(jnp.abs(logit)), upper=logit > 0),)
