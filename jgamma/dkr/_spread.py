"""How far flows stray from their predictions, learnt from the fitted record for one lead.

The GARMA's single shape is too wide in a recession and too narrow in a storm, and says nothing
reliable of longer leads. So for intervals the flow is gamma around its prediction, with a log shape
that is linear in a few signs of uncertainty. The probabilities are then replaced by those at which
the record's own flows fell, which allows for heavier tails.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.optimize
import scipy.special
from jax import Array

from jgamma._inputs import Floats
from jgamma._series import Outcome
from jgamma.dkr._form import between
from jgamma.garma._recursion import gamma_response, log_terms
from jgamma.mle._peak import amply_padded
from jgamma.stats._kinds import MeanGammaLaw

_SHAPES = (0.02, 1e8)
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


class Spread(NamedTuple):
    """The law of the flow around its prediction."""

    limits: Floats  # the least, the mean, the deviation and the greatest of each sign
    weights: Floats
    logits: Floats  # of the gamma CDF at each flow of the record

    @classmethod
    def learn(cls, y: Outcome, mean: Floats, signs: Floats) -> "Spread":
        """From predictions of the record; y is NaN where it is not to be used."""
        used = ~np.isnan(y.values) & (mean > 0)
        limits = pd.DataFrame(signs[used]).agg(["min", "mean", "std", "max"]).to_numpy()
        design = amply_padded(_design(signs, limits))
        flows, means = (
            amply_padded(np.where(used, y.values, np.nan), np.nan),
            amply_padded(np.where(used, mean, 1)),
        )
        weights = scipy.optimize.minimize(
            lambda weights: jax.device_get(_loss(weights, design, flows, means, y.limit_or_none)),
            np.r_[-1.0, np.zeros(design.shape[1] - 1)],
            jac=True,
            method="BFGS",
            options={"gtol": 1e-6},
        ).x
        tails = _log_tails(weights, design, np.maximum(flows, y.limit), means)
        log_cdf, log_sf = (np.asarray(tail)[: len(used)][used] for tail in tails)
        # Censored flows are spread evenly over the probability below the limit.
        censored = y.censored[used]
        shares = np.arange(1, len(censored) + 1) * _GOLDEN % 1
        below = scipy.special.logit(shares * np.exp(log_cdf))
        return cls(limits, weights, np.clip(np.where(censored, below, log_cdf - log_sf), -700, 700))

    def quantiles(self, probabilities: Floats, mean: Floats, signs: Floats) -> Floats:
        """A row for each prediction, NaN where that is not positive."""
        design, means = amply_padded(_design(signs, self.limits)), amply_padded(mean)
        logits = np.quantile(self.logits, probabilities, method="weibull")
        columns = [_quantile(self.weights, design, logit, means) for logit in logits]
        return np.column_stack(columns)[: len(mean)]


def _design(signs: Floats, limits: Floats) -> Floats:
    """Standardized, and held within the record's range; one that is unknown is taken as usual."""
    least, centre, deviation, greatest = limits
    scores = (np.clip(signs, least, greatest) - centre) / (deviation + 1e-6)
    scores = np.nan_to_num(scores)
    return np.column_stack([np.ones(len(scores)), scores, scores[:, 0] ** 2 / 2])


def _shape(weights: Array, design: Array) -> Array:
    return between(design @ weights / 5, *_SHAPES)


@jax.jit
@jax.value_and_grad
def _loss(weights: Array, design: Array, y: Array, mean: Array, limit: Array | None) -> Array:
    terms = log_terms(y, mean, gamma_response, _shape(weights, design)[None], limit)
    # The penalty keeps a short record from chasing noise.
    return (5 * jnp.sum(weights[1:] ** 2) - terms.sum()) / jnp.sum(~jnp.isnan(y))


@jax.jit
def _log_tails(weights: Array, design: Array, y: Array, mean: Array) -> tuple[Array, Array]:
    return MeanGammaLaw(_shape(weights, design), mean).log_tails(y)


@jax.jit
def _quantile(weights: Array, design: Array, logit: Array, mean: Array) -> Array:
    law = MeanGammaLaw(_shape(weights, design), mean)
    return law.quantile_of_log(-jax.nn.softplus(jnp.abs(logit)), upper=logit > 0)
