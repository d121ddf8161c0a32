"""The table of families that `fit` takes, with each one's coordinates, starts and diagnosis."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import _regression, stats
from jgamma._data import Response
from jgamma._inference import TRY_POSTERIOR, Fixed, Problem, Transform, pytree, search_each
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._optimize import Optimizer, Optimum
from jgamma._wording import brief
from jgamma.mle import _pearson3
from jgamma.mle._family import ColumnFamily, moments, typical
from jgamma.mle._likelihood import FamilyLikelihood, sample_problem

METHODS = ("likelihood", "spacings")
# A log-scale coordinate that is this large is taken to be diverging.
_FAR = 14


@pytree
class _FromPrentice(Transform):
    """Stacy's parameters from (mu, log sigma, q), which pass smoothly through the log-normal."""

    def __call__(self, theta: Any) -> Array:
        return jnp.stack(stats.gengamma.from_prentice(theta[0], jnp.exp(theta[1]), theta[2]))


@pytree
class _InverseNormalParams(Transform):
    """(alpha, mu, tau) from (log(alpha - 1), mu/unit, log(tau/unit))."""

    unit: float

    def __call__(self, theta: Any) -> Array:
        alpha = 1 + jnp.exp(theta[0])
        return jnp.stack([alpha, self.unit * theta[1], self.unit * jnp.exp(theta[2])])


def _gamma_kind(
    kind: str,
    basis: Any,
    family: ColumnFamily,
    sample: Response,
    fixed: Fixed,
    near: Mapping[str, float],
) -> Problem:
    """The problem of a regression with no covariates, in (mu, log sigma) and perhaps q."""
    transform, q = _FromPrentice() if basis is None else family.linear(basis), 0.0
    if basis is None:  # the sign of q is that of the power, and is otherwise against the skew
        if "power" in near and not near["power"]:
            raise ValueError("fixed['power'] must be a non-zero number, but is 0")
        logs = np.log(typical(sample)[0])
        q = np.copysign(1, near.get("power", np.median(logs) - logs.mean()))
    ones = [np.ones((len(sample.lower), 1))] * 3
    likelihood = _regression.RegressionLikelihood.of(
        transform, _regression.FAMILIES[kind], ones, sample
    )
    used = sample.weights > 0
    return _regression.regression_problem(likelihood, family.names, used, family.positive, fixed, q)


def _inverse_normal(
    family: ColumnFamily, sample: Response, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    """The problem from alpha = 2, where 1/x is normal. Exact values give one maximum."""
    x, weights = typical(sample)
    if family.module is stats.truncgin and x.min() < 0 < x.max():
        raise ValueError("x has both signs, but stats.truncgin has only one; fit stats.gin")
    mean, deviation = moments(1 / x[x != 0], weights[x != 0])
    start = np.array([0, mean / deviation, 0])
    return sample_problem(family, _InverseNormalParams(deviation), sample, start, fixed)


def _ratio(
    family: ColumnFamily, sample: Response, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    """The problem in the logs of shape_a, of the ratio of the means, of shape_b and of rate_b."""
    if not {"rate_a", "rate_b"} & near.keys():
        raise ValueError(
            "the data of stats.gammaratio determine only the ratio of its two rates; "
            "fix either, for instance with fixed={'rate_b': 1}"
        )
    x, weights = typical(sample)
    mean, deviation = moments(np.log(x), weights)
    # With equal shapes a, the variance of the log is about 2/a + 2/a^2.
    log_shape = np.log((1 + np.sqrt(1 + 2 * deviation**2)) / deviation**2)
    log_rate = np.log(near["rate_b"]) if "rate_b" in near else np.log(near["rate_a"]) + mean
    transform = family.linear([[1, 0, 0, 0], [1, -1, -1, 1], [0, 0, 1, 0], [0, 0, 0, 1]])
    start, scale = np.array([log_shape, mean, log_shape, log_rate]), [1, min(deviation, 1), 1, 1]
    return sample_problem(family, transform, sample, start, fixed, np.array(scale))


def _beta(
    family: ColumnFamily, sample: Response, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    """The problem in log a and log(b/a), which is nearly minus the mean of the logits."""
    x, weights = typical(sample)
    (mean, deviation), rest = moments(x, weights), np.average(1 - x, weights=weights)
    total = max((mean / deviation) * (rest / deviation) - 1, 0.01)
    scale = [1, min(moments(np.log(x / (1 - x)), weights)[1], 1)]
    start, transform = np.log([mean * total, rest / mean]), family.linear([[1, 0], [1, 1]])
    return sample_problem(family, transform, sample, start, fixed, np.array(scale))


def _counts(
    family: ColumnFamily, sample: Response, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    """The problem in the logs of the mean and of any shape, from the moments."""
    x, weights = typical(sample._replace(lower=sample.lower + (sample.lower < sample.upper)))
    mean, deviation = moments(x, weights)
    excess, size = max(deviation / mean * deviation - 1, 0.1), len(family.names)
    start = np.log([mean, mean / excess])
    scale = np.array([min(((1 + excess) / mean) ** 0.5, 1), 1])
    transform = family.linear(np.eye(size))
    return sample_problem(family, transform, sample, start[:size], fixed, scale[:size])


def _student(
    family: ColumnFamily, sample: Response, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    """The problem for the data standardized by their median and median absolute deviation."""
    x, weights = typical(sample)
    median = functools.partial(np.quantile, q=0.5, method="inverted_cdf")
    centre = median(x, weights=weights)
    apart = x != centre
    unit = median(np.abs(x - centre)[apart], weights=weights[apart]) if apart.any() else 1.0
    plain = family.linear(np.eye(3))
    offset, basis = np.array([0, centre, np.log(unit)]), np.diag([1, unit, 1])
    sample = Response._make([*((bound - centre) / unit for bound in sample[:3]), sample.weights])
    transform, start = replace(plain, offset=offset, basis=basis), np.log([4, 1, 1.35])
    return sample_problem(family, transform, sample, start, fixed, None, (plain, np.log(unit)))


@np.errstate(all="ignore")
def _search_student(problems: Sequence[Problem], optimizer: Optimizer | None) -> list[Optimum]:
    """The best maxima. With heavy tails or a fixed scale, each cluster of values can have one."""
    optima = search_each(problems, optimizer)
    starts = [
        (i, start) for i, end in enumerate(optima) for start in _cluster_starts(problems[i], end)
    ]
    ends = search_each([start for _, start in starts], optimizer)
    for (i, _), end in zip(starts, ends, strict=True):
        if end.converged and end.loss < optima[i].loss - 1e-6:
            optima[i] = end
    return optima


def _cluster_starts(problem: Problem, optimum: Optimum) -> list[Problem]:
    """Starts at up to three clusters of the values, or none if there can be only one maximum.

    The maximum is unique if the scale is free and df is fixed at 1 or more.
    """
    assert isinstance(problem.likelihood, FamilyLikelihood)
    (log_df, _, log_scale), rows = optimum.theta, problem.likelihood.rows
    is_df_free = "df" not in problem.fixed
    is_small = is_df_free and np.count_nonzero(rows.weights) < 20
    has_heavy_tails = log_df < (1 if is_df_free else 0)
    may_have_several = "scale" in problem.fixed or is_small or has_heavy_tails
    if not (optimum.converged and may_have_several) or "loc" in problem.fixed:
        return []
    x, weights = rows.x[rows.weights > 0], rows.weights[rows.weights > 0]
    levels = np.linspace(0, 1, 200)
    places = np.unique(np.quantile(x, levels, method="inverted_cdf", weights=weights))
    log_df, log_scale = (log_df, log_scale) if "scale" in problem.fixed else (0, log_scale - 1.5)
    losses = np.array(
        [np.log1p((x - at) ** 2 / np.exp(log_df + 2 * log_scale)) @ weights for at in places]
    )
    around = np.r_[np.inf, losses, np.inf]
    minima = np.flatnonzero((losses <= around[:-2]) & (losses <= around[2:]))
    best = places[minima[losses[minima].argsort()[:3]]]
    return [problem.at(np.array([log_df, at, log_scale])) for at in best]


def _diagnose_q(problem: Problem, theta: Floats) -> str | None:
    if not problem.likelihood.boundary_distance(theta) > 1:
        return None
    end = "+inf" if theta[2] > 0 else "-inf"
    return (
        f"The likelihood keeps rising as Prentice's q runs to {end}, "
        "so it has no maximum. Use a simpler family: stats.gamma, or stats.prentice with "
        "fixed={'q': 1} for the Weibull or fixed={'q': 0} for the log-normal." + TRY_POSTERIOR
    )


def _diagnose_student(problem: Problem, theta: Floats) -> str | None:
    if theta[0] > _FAR:
        return (
            "The likelihood keeps rising as df runs to infinity: the tails are no heavier than a "
            "normal's. Fit that, as stats.pearson3 with fixed={'skew': 0}, or fix df, as in "
            "fixed={'df': 30}." + TRY_POSTERIOR
        )
    if theta[2] < -_FAR:
        assert isinstance(problem.likelihood, FamilyLikelihood)
        rows = problem.likelihood.rows
        totals = np.bincount(np.unique(rows.x, return_inverse=True)[1], rows.weights)
        safe_df = max(np.ceil(2 * totals.max() / (totals.sum() - totals.max())), 4)
        return (
            "The likelihood keeps rising as the scale shrinks onto one value, which few or tied "
            f"values allow. Fix df, as in fixed={{'df': {safe_df:g}}}, or if the values were "
            "rounded, give their bounds with upper=."
        )
    return None


def _diagnose_negbinom(problem: Problem, theta: Floats) -> str | None:
    if not theta[1] - theta[0] > _FAR:
        return None
    return (
        "The likelihood keeps rising as the shape runs to infinity: the counts vary no more than "
        "a Poisson's. Fit stats.poisson." + TRY_POSTERIOR
    )


def _by_regression(
    module: ModuleType, names: tuple[str, ...], positive: tuple[str, ...], kind: str, basis: Any
) -> ColumnFamily:
    build = functools.partial(_gamma_kind, kind, basis)
    return ColumnFamily(
        module, names, positive, build, "positive", _diagnose_q, _regression.search_regressions
    )


_RATE, _MEAN, _COUNTS = ("shape", "rate"), ("shape", "mu"), ("mean", "shape")
_ALPHA = ("alpha", "mu", "tau"), ("alpha", "tau")
_RATIO = ("shape_a", "rate_a", "shape_b", "rate_b")
# A gamma's mean is exp(mu), and its shape is 1/sigma^2.
FAMILIES = (
    _by_regression(stats.gamma, _RATE, _RATE, "gamma", [[0, -2], [-1, -2]]),
    _by_regression(stats.meangamma, _MEAN, _MEAN, "gamma", [[0, -2], [1, 0]]),
    _by_regression(
        stats.gengamma, ("scale", "power", "shape"), ("scale", "shape"), "gengamma", None
    ),
    _by_regression(stats.prentice, ("mu", "sigma", "q"), ("sigma",), "gengamma", np.eye(3)),
    ColumnFamily(stats.gin, *_ALPHA, _inverse_normal, "nonzero"),
    ColumnFamily(stats.truncgin, *_ALPHA, _inverse_normal, "nonzero"),
    ColumnFamily(stats.gammaratio, _RATIO, _RATIO, _ratio),
    ColumnFamily(stats.beta, ("a", "b"), ("a", "b"), _beta, "proportion"),
    ColumnFamily(
        stats.t,
        ("df", "loc", "scale"),
        ("df", "scale"),
        _student,
        "real",
        _diagnose_student,
        _search_student,
    ),
    _pearson3.FAMILY,
    ColumnFamily(stats.poisson, ("rate",), ("rate",), _counts, "count"),
    ColumnFamily(stats.negbinom, _COUNTS, _COUNTS, _counts, "count", _diagnose_negbinom),
)
# The special cases of the generalized gamma that have no module, by Prentice's q.
_SPECIAL_CASES = {"weibull": 1.0, "lognormal": 0.0}


def look_up(
    family: ModuleType | str, method: str = "likelihood"
) -> tuple[ColumnFamily, dict[str, float]]:
    """The family with this module or name, and the fixed values that the name implies."""
    check_choice("method", method, METHODS)
    by_name = {each.name.removeprefix("stats."): each for each in FAMILIES}
    name = family.removeprefix("stats.") if isinstance(family, str) else None
    implied = {"q": _SPECIAL_CASES[name]} if name in _SPECIAL_CASES else {}
    wanted = by_name.get("prentice" if implied else str(name))
    if (found := wanted or next((f for f in FAMILIES if f.module is family), None)) is None:
        raise ValueError(
            f"family must be one of the modules {', '.join(each.name for each in FAMILIES)}, or "
            f"the name of one, or 'weibull' or 'lognormal', but is {brief(family)}"
        )
    if method == "spacings" and found is not _pearson3.FAMILY:
        raise ValueError(f"method='spacings' is only for {_pearson3.FAMILY.name}; leave it out")
    return _pearson3.BY_SPACINGS if method == "spacings" else found, implied
