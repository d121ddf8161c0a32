"""Fitting Pearson III, whose support ends at a point that the parameters set.

The coordinates are the skew, and the values of the log-gamma variable W at the least and the
greatest of the data. So every z has the data inside its support, however near to the end, and the
skew passes smoothly through 0.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import stats
from jgamma._compile import one_shot, padded
from jgamma._data import Times
from jgamma._inference import Fixed, Likelihood, Problem, Transform, pytree, search
from jgamma._numerics.arrays import Floats
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import log, log1mexp, log1p_ratio
from jgamma._optimize import Optimizer, Optimum
from jgamma.mle._family import Family, moments, padded_rows
from jgamma.special._standardized import Standardized

# A search has run to the end when a value is exp(-this) of the way from there to the mean.
_AT_THE_END = 25
# Along the profile, a local maximum is looked for between these sizes of the skew.
_SKEWS = (0, 0.4, 0.8, 1.1, 1.3, 1.5, 1.65, 1.8, 1.9, 1.96)
# Where a log tail changes by less than this, the trapezoid rule is nearer than their difference.
_NARROW = 1e-4


def _extremes(z: Any) -> tuple[Array, Array]:
    """W at the least and the greatest value, and the standardized values there."""
    w = jnp.stack([z[1], z[1] + jax.nn.softplus(z[2] - z[1])])
    return w, w * exprel(z[0] / 2 * w)


@pytree
class _Params(Transform):
    least: float
    span: float

    def __call__(self, z: Any) -> Array:
        low, high = _extremes(z)[1]
        scale = self.span / (high - low)
        return jnp.stack([z[0], self.least - low * scale, scale])


@pytree
class _Values(Likelihood):
    """The values as `shares` of the span: from the least of them, and to the greatest."""

    transform: _Params
    shares: Floats
    counts: Floats
    censored: Floats | None
    method = "host"

    @property
    def weights(self) -> Floats:
        return self.counts

    def runaway(self, z: Floats) -> float:
        return float(np.max(-z[0] / 2 * z[1:])) / _AT_THE_END

    def pointwise(self, z: Array) -> Array:
        point, log_density, inside = self._at(z, self.shares)
        terms = log_density - jnp.log(self.transform.span)
        if self.censored is not None:
            log_sf = jnp.where(inside, point.tails().log_probability(upper=True), 0)
            terms = jnp.where(self.censored > 0, log_sf, terms)
        return terms * self.counts

    def _at(self, z: Array, shares: Any) -> tuple[Standardized, Array, Array]:
        """The points of W, the log-density of their shares, and which are in the support."""
        q, (w, (low, high)) = z[0] / 2, _extremes(z)
        standard = low + shares[:, 0] * (high - low)
        # This is 1 + q standard, which would cancel near the end of the support.
        growth, near = shares @ jnp.exp(q * w)[::-1], jnp.abs(q * standard) < 1 / 3
        inside = growth > 0  # a censored value may lie below the support
        far = log(jnp.where(inside, growth, 1)) / jnp.where(near, 1, q)
        point = Standardized.standard(
            q, jnp.where(near, standard * log1p_ratio(jnp.where(near, q * standard, 0)), far)
        )
        return point, point.log_density - q * point.w + log(high - low), inside


@pytree
class _Spacings(_Values):
    """The product of spacings (Cheng and Amin 1983), in which no factor can exceed 1.

    The factors are the probabilities between neighbouring distinct values and beyond the outer
    two. Each counts as the mean of its neighbours' weights, which without ties is 1. A censored
    value adds its survival. The penalty is what turns the log-likelihood into all that.
    """

    distinct: Floats  # the shares of the exact values, in order
    powers: Floats  # of the gap below each of them
    last_power: float
    log_widths: Floats  # of the gaps between them

    def runaway(self, z: Floats) -> float:
        return 0.0

    def penalty(self, z: Any) -> Any:
        return _penalty(self, z) if isinstance(z, np.ndarray) else self.total(z) + self.loss(z)

    def loss(self, z: Array) -> Array:
        # The censored values share the one evaluation of the tails, which is slow to compile.
        count, others = len(self.distinct), [] if self.censored is None else [self.shares]
        point, log_density, inside = self._at(z, jnp.concatenate([self.distinct, *others]))
        tails = point.tails()
        log_cdf, log_sf = (tails.log_probability(upper) for upper in (False, True))
        before, after = slice(count - 1), slice(1, count)
        upper = log_sf[before] < log_cdf[after]
        outer = jnp.where(upper, log_sf[before], log_cdf[after])
        inner = jnp.where(upper, log_sf[after], log_cdf[before])
        narrow = outer - inner < _NARROW
        wide = outer + log1mexp(jnp.where(narrow, -1, inner - outer))
        trapezoid = (log_density[before] + log_density[after]) / 2 + self.log_widths
        gaps = jnp.where(narrow, trapezoid, wide)
        total = jnp.append(log_cdf[0], gaps) @ self.powers + self.last_power * log_sf[count - 1]
        if self.censored is not None:
            total += jnp.where(inside, log_sf, 0)[count:] @ (self.counts * self.censored)
        return -total


@one_shot
def _penalty(likelihood: _Spacings, z: Array) -> Array:
    return likelihood.penalty(z)


def _by_likelihood(
    family: Family, sample: Times, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    return _problem(_values(sample), sample, fixed)


def _by_spacings(family: Family, sample: Times, fixed: Fixed, near: Mapping[str, float]) -> Problem:
    values = _values(sample)
    x, _, _, weights = sample.take((sample.weights > 0) & (sample.lower == sample.upper))
    x, rows = np.unique(x, return_inverse=True)
    # Beyond the extremes there is as much as of one more row, or of the lightest if that is less.
    outside = min(weights.min(), 1)
    weights = np.r_[outside, np.bincount(rows, weights), outside]
    powers, shares = (weights[:-1] + weights[1:]) / 2, _shares(padded(x), sample)
    widths = np.pad(np.diff(x) / values.transform.span, (0, len(shares) - len(x)), "edge")
    fields = values.transform, values.shares, values.counts, values.censored
    likelihood = _Spacings(*fields, shares, padded(powers[:-1], 0), powers[-1], np.log(widths))
    return _problem(likelihood, sample, fixed)


def _range(sample: Times) -> tuple[float, float]:
    """The least and the greatest value that the support has to hold."""
    x, upper, _, _ = sample.take(sample.weights > 0)
    return x[x == upper].min(), x.max()


def _shares(x: Floats, sample: Times) -> Floats:
    least, greatest = _range(sample)
    return np.column_stack([x - least, greatest - x]) / (greatest - least)


def _values(sample: Times) -> _Values:
    least, greatest = _range(sample)
    x, weights, censored = padded_rows(sample.take(sample.weights > 0))
    return _Values(_Params(least, greatest - least), _shares(x, sample), weights, censored)


def _problem(likelihood: _Values, sample: Times, fixed: Fixed) -> Problem:
    """The problem from the moments, with the support's end moved clear of the data."""
    x, _, _, weights = sample.take(used := sample.weights > 0)
    mean, deviation = moments(x, weights)
    skew = np.average(((x - mean) / deviation) ** 3, weights=weights)
    given = {"skew": np.clip(skew, -1.5, 1.5), "loc": mean, "scale": deviation} | dict(fixed or {})
    q, standard = given["skew"] / 2, (np.array(_range(sample)) - given["loc"]) / given["scale"]
    if len(fixed or {}) == 3 and (q * standard <= -1).any():
        raise ValueError(
            f"with fixed={fixed}, the support ends at {given['loc'] - given['scale'] / q:g} and "
            "leaves out some of x; free a parameter"
        )
    low, high = np.log1p(np.maximum(q * standard, -0.95)) / q if q else standard
    width = max(high - low, 1e-3)
    start = np.array([2 * q, low, low + width + np.log(-np.expm1(-width))])
    return Problem.of(likelihood, FAMILY.names, start, rows=used, positive=["scale"], fixed=fixed)


@np.errstate(all="ignore")
def _search(problem: Problem, optimizer: Optimizer | None) -> Optimum:
    """The local maximum. Newton's steps can pass over a shallow one, which the profile shows."""
    problem.likelihood.prepare(problem.start)
    first = search(problem, optimizer)
    if first.converged or "skew" in problem.fixed:
        return first
    here, rises = problem, False
    for size in _SKEWS:
        held = here.subspace.holding(0, np.copysign(size, first.z[0]))
        if not np.isfinite(held.origin).all():
            break
        end = search(replace(problem, subspace=held))
        here = problem.at(end.z)
        rose, rises = rises, end.z[0] * problem.likelihood.derivatives(end.z).gradient[0] <= 0
        if rose and not rises and (found := search(here)).converged:
            return found
    return first


def _is_unbounded(problem: Problem, z: Floats) -> str | None:
    if not problem.likelihood.runaway(z) > 0.5:
        return None
    return (
        "The likelihood of Pearson III is unbounded where |skew| exceeds 2: it keeps rising as the "
        f"end of the support nears the {'least' if z[0] > 0 else 'greatest'} value, and these data "
        "have no local maximum short of that. Pass method='spacings', whose estimates exist and "
        "are consistent for any skew."
    )


_NAMES = ("skew", "loc", "scale")
FAMILY = Family(stats.pearson3, _NAMES, ("scale",), _by_likelihood, "real", _is_unbounded, _search)
BY_SPACINGS = FAMILY._replace(build=_by_spacings, search=search)
