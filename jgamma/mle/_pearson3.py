"""Fitting Pearson III, whose support ends at a point that depends on the parameters.

With q = skew/2, the standardized value is Z = (exp(q W) - 1)/q for a log-gamma variable W. The
coordinates are the skew, and W at the least and at the greatest data value; a softplus keeps those
in order. So for every theta the data are inside the support, however near to its end, and the skew
passes smoothly through 0.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import stats
from jgamma._compile import compile_quickly, padded
from jgamma._data import Response
from jgamma._inference import TRY_POSTERIOR, Fixed, Problem, Transform, pytree, search, search_each
from jgamma._numerics.arrays import Floats, is_positive
from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import log, log1p_ratio
from jgamma._optimize import Optimizer, Optimum
from jgamma.mle._family import ColumnFamily, moments, typical
from jgamma.mle._likelihood import ColumnLikelihood, Observations, log_interval_mass
from jgamma.special._standardized import Standardized

# A search gives up once a value's distance from the end of the support is exp(-this) of the mean's.
_AT_THE_END = 25
# Along the profile, a local maximum is looked for between these sizes of the skew.
_SKEWS = (0.8, 1.1, 1.3, 1.5, 1.65, 1.8, 1.9, 1.96)


def _extremes(theta: Any) -> tuple[Array, Array, Array]:
    """1 + q Z at the least and the greatest value, Z at the least, and Z's span between them."""
    q, width = theta[0] / 2, jax.nn.softplus(theta[2] - theta[1])
    growths = jnp.exp(q * jnp.stack([theta[1], theta[1] + width]))
    return growths, theta[1] * exprel(q * theta[1]), growths[0] * width * exprel(q * width)


@pytree
class _Pearson3Transform(Transform):
    least: float
    greatest: float

    def __call__(self, theta: Any) -> Array:
        _, low, span = _extremes(theta)
        scale = (self.greatest - self.least) / span
        return jnp.stack([theta[0], self.least - low * scale, scale])


@pytree
class _Pearson3Likelihood(ColumnLikelihood):
    transform: _Pearson3Transform
    method = "host"
    is_unbounded = True

    def boundary_distance(self, theta: Floats) -> float:
        return float(np.max(-theta[0] / 2 * theta[1:])) / _AT_THE_END

    def log_density(self, theta: Array, x: Any) -> Array:
        point, inside = self._at(theta, x)
        span = _extremes(theta)[2]
        log_unit = jnp.log(self.transform.greatest - self.transform.least) - jnp.log(span)
        return jnp.where(inside, point.log_density - point.q * point.w - log_unit, -jnp.inf)

    def log_tails(self, theta: Array, x: Any) -> tuple[Array, Array]:
        point, inside = self._at(theta, x)
        tails, is_above = point.tails(), x > self.transform.least
        return (
            jnp.where(inside, tails.log_probability(False), jnp.where(is_above, 0, -jnp.inf)),
            jnp.where(inside, tails.log_probability(True), jnp.where(is_above, -jnp.inf, 0)),
        )

    def _at(self, theta: Array, x: Any) -> tuple[Standardized, Array]:
        """W at each x, and whether x is inside the support."""
        q = theta[0] / 2
        growths, low, span = _extremes(theta)
        least, greatest = self.transform.least, self.transform.greatest
        known = jnp.where(jnp.isinf(x), least, x)
        past, short = (known - least) / (greatest - least), (greatest - known) / (greatest - least)
        # The growth, 1 + q Z, is interpolated, as that sum would cancel near the support's end.
        standard, growth = low + past * span, short * growths[0] + past * growths[1]
        inside, near = is_positive(growth) & ~jnp.isinf(x), jnp.abs(q * standard) < 1 / 3
        far = log(jnp.where(inside, growth, 1)) / jnp.where(near, 1, q)
        w = jnp.where(near, standard * log1p_ratio(jnp.where(near, q * standard, 0)), far)
        return Standardized.standard(q, w), inside


@pytree
class _SpacingsLikelihood(_Pearson3Likelihood):
    """The product of spacings (Cheng and Amin 1983), in which no factor can exceed 1.

    The factors are the probabilities between neighbouring distinct values, and beyond the outer
    two. Each is raised to the mean of its neighbours' weights, which without ties is 1. A censored
    value contributes its probability. The penalty is the log-likelihood minus the log of this
    product.
    """

    distinct: Floats  # the exact values, in order
    powers: Floats  # of the gap below each of them
    last_power: float
    log_widths: Floats  # of the gaps between them
    is_unbounded = False

    def boundary_distance(self, theta: Floats) -> float:
        return 0.0

    def penalty(self, theta: Any) -> Any:
        if isinstance(theta, np.ndarray):
            return _penalty(self, theta)
        return self.total(theta) + self.loss(theta)

    def loss(self, theta: Array) -> Array:
        tails = jnp.stack(self.log_tails(theta, self.distinct))
        log_density = self.log_density(theta, self.distinct)
        trapezoid = (log_density[:-1] + log_density[1:]) / 2 + self.log_widths
        gaps = jnp.append(tails[0, 0], log_interval_mass(tails[:, :-1], tails[:, 1:], trapezoid))
        total = gaps @ self.powers + self.last_power * tails[1, -1]
        if self.rows.bounds:
            total += jnp.where(self.rows.is_exact, 0, self.pointwise(theta)).sum()
        return -total

    def with_less_padding(self) -> Self:
        rows = super().with_less_padding().rows
        length = len(rows.x)
        gaps = self.powers[:length], self.last_power, self.log_widths[: length - 1]
        return type(self)(self.transform, rows, self.distinct[:length], *gaps)


@compile_quickly
def _penalty(likelihood: _SpacingsLikelihood, theta: Array) -> Array:
    return likelihood.penalty(theta)


def _by_likelihood(
    family: ColumnFamily, sample: Response, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    return _problem(
        _Pearson3Likelihood(
            _Pearson3Transform(*data_range(sample)), Observations.of(sample, family)
        ),
        sample,
        fixed,
    )


def _by_spacings(
    family: ColumnFamily, sample: Response, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    if (sample.entry > -np.inf).any():
        raise ValueError(
            "method='spacings' takes no entry; give each value's bounds with upper= instead"
        )
    x, _, _, weights = sample.take((sample.weights > 0) & (sample.lower == sample.upper))
    x, rows = np.unique(x, return_inverse=True)
    if len(x) < 3:
        raise ValueError(
            f"method='spacings' needs three different exact values, but x has {len(x)}; "
            "fix the skew instead, as in fixed={'skew': 0}"
        )
    # Beyond each extreme counts as one more row, or as the lightest row if that weighs less.
    outside = min(weights.min(), 1)
    weights = np.r_[outside, np.bincount(rows, weights), outside]
    powers, distinct = (weights[:-1] + weights[1:]) / 2, padded(x)
    widths = np.pad(np.diff(x), (0, len(distinct) - len(x)), "edge")
    gaps = padded(powers[:-1], 0), powers[-1], np.log(widths)
    likelihood = _SpacingsLikelihood(
        _Pearson3Transform(*data_range(sample)), Observations.of(sample, family), distinct, *gaps
    )
    return _problem(likelihood, sample, fixed)


def data_range(sample: Response) -> tuple[float, float]:
    """The least and the greatest value that the support has to reach."""
    lower, upper, _, _ = sample.take(sample.weights > 0)
    return upper.min(), lower.max()


def _problem(likelihood: _Pearson3Likelihood, sample: Response, fixed: Fixed) -> Problem:
    """The problem from the moments, with the support's end moved clear of the data."""
    (x, weights), used = typical(sample), sample.weights > 0
    mean, deviation = moments(x, weights)
    skew = np.average(((x - mean) / deviation) ** 3, weights=weights)
    given = {"skew": np.clip(skew, -1.5, 1.5), "loc": mean, "scale": deviation} | dict(fixed or {})
    q, standard = given["skew"] / 2, (np.array(data_range(sample)) - given["loc"]) / given["scale"]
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
def _search(problems: Sequence[Problem], optimizer: Optimizer | None) -> list[Optimum]:
    """The local maxima. Newton's steps can pass over a shallow one, which the profile shows."""
    problems[0].likelihood.prepare(problems[0].start)
    optima = search_each(problems, optimizer)
    if problems[0].fixed:
        return optima
    # For each unconverged problem: the last point of its profile in the skew, and whether the
    # profile rose there.
    pending = {i: (problems[i].start, True) for i, end in enumerate(optima) if not end.converged}
    for size in _SKEWS:
        starts = [
            problems[i].at(np.r_[np.copysign(size, optima[i].theta[0]), theta[1:]])
            for i, (theta, _) in pending.items()
        ]
        ends = search_each([start.only(np.arange(3) > 0) for start in starts])
        for (i, (_, rose)), end in zip(list(pending.items()), ends, strict=True):
            rises = bool(
                end.theta[0] * problems[i].likelihood.derivatives(end.theta).gradient[0] <= 0
            )
            pending[i] = end.theta, rises
            if rose and not rises and (found := search(problems[i].at(end.theta))).converged:
                optima[i] = found
                del pending[i]
    return optima


def has_no_posterior(problem: Problem, theta: Floats) -> bool:
    """Whether values are tied at the support's end, which makes the posterior improper."""
    likelihood = problem.likelihood
    assert isinstance(likelihood, _Pearson3Likelihood)
    rows, ends = likelihood.rows, likelihood.transform
    end = ends.least if theta[0] > 0 else ends.greatest
    return rows.weights[rows.is_exact & (rows.x == end)].sum() > 1


def natural_priors(sample: Response) -> dict[str, Any]:
    """Wide priors on the parameters. With priors on theta, the posterior would be improper."""
    import numpyro.distributions as npd

    mean, deviation = map(np.float64, moments(*typical(sample)))
    with jax.enable_x64(True):
        return {
            "skew": npd.Normal(0.0, 2.0),
            "loc": npd.Normal(mean, 5 * deviation),
            "scale": npd.LogNormal(np.log(deviation), 1.5),
        }


def _diagnose(problem: Problem, theta: Floats) -> str | None:
    if not problem.likelihood.boundary_distance(theta) > 0.5:
        return None
    extreme = "least" if theta[0] > 0 else "greatest"
    alternative = "" if has_no_posterior(problem, theta) else TRY_POSTERIOR
    return (
        "The likelihood of Pearson III is unbounded where |skew| exceeds 2: it keeps rising as the "
        f"end of the support nears the {extreme} value, and these data "
        "have no local maximum short of that. Pass method='spacings', whose estimates exist and "
        "are consistent for any skew." + alternative
    )


_NAMES = ("skew", "loc", "scale")
FAMILY = ColumnFamily(
    stats.pearson3, _NAMES, ("scale",), _by_likelihood, "real", _diagnose, _search
)
BY_SPACINGS = FAMILY._replace(build=_by_spacings, search=search_each)
