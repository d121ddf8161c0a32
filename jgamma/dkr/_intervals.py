"""The distribution of the flow around its prediction at one lead, learnt from the fitted record.

The GARMA's single shape is too wide in a recession and too narrow in a storm, and says nothing
reliable of longer leads. So for intervals the flow is gamma around its prediction, with a shape
from a regression on a few features. That gamma is then recalibrated, to allow for heavier tails:
its quantile p is taken at the p-th quantile of the CDF values of the record's own flows.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array

from jgamma._arma import log_likelihood_terms
from jgamma._compile import on_blocks, padded_coarsely
from jgamma._data import Outcome, warn_at_caller
from jgamma._inference import (
    ConvergenceWarning,
    Likelihood,
    LinearTransform,
    Problem,
    pytree,
    search,
)
from jgamma._numerics.arrays import Floats
from jgamma.dkr._baseline import to_range
from jgamma.stats._kinds import MeanGammaDist

_SHAPE_BOUNDS = (0.02, 1e8)
# A flood on a dry bed can be a million times its prediction, and would alone decide the shape. So
# the regression caps that ratio at this. The recalibration does not.
_MAX_RATIO = 100
_GOLDEN = (5**0.5 - 1) / 2


def uncertainty_features(mean: Floats, baseline: Floats, errors: Floats, lead: int) -> Floats:
    """The features that predict the size of an error, with a row for each time.

    They are the logs of: the predicted level; the baseline's rise, fall and recent change; the
    GARMA's correction; and the latest and the recent one-step errors. `errors` has the latest
    one-step error that is known at each time, or NaN.
    """
    change = relative_difference(baseline, np.r_[baseline[:1], baseline[:-1]])
    abs_errors = pd.Series(np.abs(errors))
    level = np.log(np.where(mean > 0, mean, np.nan))
    columns = [
        np.maximum(change, 0),
        np.maximum(-change, 0),
        pd.Series(np.abs(change)).ewm(halflife=min(lead, 10)).mean(),
        np.abs(relative_difference(mean, baseline)),
        abs_errors.ffill(),
        abs_errors.ewm(halflife=10, ignore_na=True).mean(),
    ]
    return np.column_stack([level, *(np.log(0.02 + np.asarray(column)) for column in columns)])


def relative_difference(a: Floats, b: Floats) -> Floats:
    """(a - b) / (|a| + |b|), which lies between -1 and 1."""
    return (a - b) / np.maximum(np.abs(a) + np.abs(b), np.finfo(np.float64).tiny)


class PredictiveDistribution(NamedTuple):
    """The distribution of the flow around its prediction."""

    feature_stats: Floats  # rows of each feature's minimum, mean, sd and maximum
    coefficients: Floats  # of the regression for the shape
    logits: Floats  # of the gamma CDF at each flow of the record

    @classmethod
    def learn(
        cls, y: Outcome, mean: Floats, features: Floats, level_sds: float
    ) -> "PredictiveDistribution":
        """Fit the distribution to the record's predictions. y is NaN where it is not to be used.

        The feature for the level is clipped at `level_sds` standard deviations from its mean.
        """
        used = ~np.isnan(y.values) & (mean > 0) & (mean < np.inf)
        if not used.any():
            raise ValueError(
                "the fit has a positive mean for none of its own flows, so it has no intervals; "
                "fit it again with dkr.Model()"
            )
        stats = pd.DataFrame(features[used]).agg(["min", "mean", "std", "max"]).to_numpy(copy=True)
        lowest, centre, sd, highest = stats[:, 0]
        if sd > 0:
            stats[0, 0] = max(lowest, centre - sd * level_sds)
            stats[3, 0] = min(highest, centre + sd * level_sds)
        design, flows, means = _design(features, stats)[used], y.values[used], mean[used]
        coefficients = _fit_shape_regression(
            design, flows, np.maximum(means, flows / _MAX_RATIO), y.limit_or_none
        )
        log_cdf, log_sf = _log_tails(np.maximum(flows, y.limit), design @ coefficients, means)
        # Censored flows cover the probability below the limit evenly, by a golden-ratio sequence.
        censored = y.censored[used]
        shares = np.arange(1, len(censored) + 1) * _GOLDEN % 1
        below = scipy.special.logit(shares * np.exp(log_cdf))
        logits = np.clip(np.where(censored, below, log_cdf - log_sf), -700, 700)
        return cls(stats, coefficients, logits)

    def quantiles(self, probabilities: Floats, mean: Floats, features: Floats) -> Floats:
        """A row of quantiles for each mean, which is NaN if that mean is not positive."""
        logits = np.quantile(self.logits, probabilities, method="weibull")
        # A matrix product would round a row differently among other rows.
        eta = (_design(features, self.feature_stats) * self.coefficients).sum(axis=1)
        table = np.broadcast_arrays(logits, eta[:, None], mean[:, None])
        return _quantile(*map(np.ravel, table)).reshape(len(mean), len(logits))


def prepare(flows: int, quantiles: int) -> None:
    """Start compiling in the background, for this many flows to learn from and quantiles."""
    _quantile.prepare(np.empty(quantiles), 1, 1)
    _log_tails.prepare(np.empty(flows), 1, 1)


def _design(features: Floats, feature_stats: Floats) -> Floats:
    """An intercept, the features clipped and standardized (0 if unknown), and the level squared."""
    least, centre, sd, greatest = feature_stats
    standardized = (np.clip(features, least, greatest) - centre) / (sd + 1e-6)
    standardized = np.nan_to_num(standardized)
    return np.column_stack([np.ones(len(standardized)), standardized, standardized[:, 0] ** 2 / 2])


def _shape(eta: Any) -> Array:
    return to_range(eta / 5, *_SHAPE_BOUNDS)


@pytree
class _ShapeRegression(Likelihood):
    transform: LinearTransform
    design: Floats
    y: Floats
    mean: Floats
    limit: Any
    method = "quasi-newton"

    def pointwise(self, theta: Array) -> Array:
        y, mean, shape = jnp.asarray(self.y), jnp.asarray(self.mean), _shape(self.design @ theta)
        return log_likelihood_terms(y, mean, shape[None], self.limit)

    def penalty(self, theta: Any) -> Any:
        return 5 * (theta[1:] ** 2).sum()  # keeps a short record from chasing noise


def _fit_shape_regression(design: Floats, y: Floats, mean: Floats, limit: float | None) -> Floats:
    size = design.shape[1]
    identity = LinearTransform(np.zeros(size), np.eye(size), np.zeros(size, bool))
    rows = padded_coarsely(design), padded_coarsely(y, np.nan), padded_coarsely(mean)
    likelihood, start = _ShapeRegression(identity, *rows, limit), -np.eye(size)[0]
    optimum = search(Problem.of(likelihood, list(map(str, range(size))), start, rows=len(y)))
    if not optimum.converged:
        warn_at_caller(
            "the search for the size of the prediction errors did not converge, so the intervals "
            "are unreliable; check their coverage with score, or fit a longer record",
            ConvergenceWarning,
        )
    return optimum.theta


@on_blocks(512)
def _log_tails(y: Array, eta: Array, mean: Array) -> tuple[Array, Array]:
    return MeanGammaDist(_shape(eta), mean).log_tails(y)


@on_blocks(512)
def _quantile(logit: Array, eta: Array, mean: Array) -> tuple[Array]:
    dist = MeanGammaDist(_shape(eta), mean)
    return (dist.quantile_of_log(-jax.nn.softplus(jnp.abs(logit)), upper=logit > 0),)
