"""Tests of a fitted distribution, with p-values from a parametric bootstrap.

The fitted CDF, given the entry, turns each row into a point or an interval of u in [0, 1]. Each
interval's weight is spread evenly over it. The resulting empirical CDF of u is the usual one for
exact values. Under the model its expectation is u, for any censoring and for counts (Czado,
Gneiting and Held 2009).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jgamma import stats
from jgamma._data import Response, check_spread, floor_of, warn_at_caller
from jgamma._inference import ConvergenceWarning, Estimates, with_progress
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Indices
from jgamma.mle._batch import check_each, failures, search_each, stacked
from jgamma.mle._distribution import FittedDistribution
from jgamma.mle._family import ZERO_MASS, ColumnFamily
from jgamma.mle._simulation import simulator

TESTS = ["anderson-darling", "kolmogorov-smirnov"]
# A batch of samples holds about this many values.
_VALUES = 2**20
# An interval of u narrower than this is replaced by its midpoint, as its width would cancel.
_NARROW = 1e-6
_TINY = np.finfo(float).tiny


@np.errstate(all="ignore")
def goodness_of_fit(
    fit: Estimates,
    family: ColumnFamily,
    sample: Response,
    dist: FittedDistribution,
    draws: int,
    seed: int,
) -> pd.DataFrame:
    """The table of `ColumnFit.goodness_of_fit`."""
    sample, dist = _positive_part(sample, family), dist._replace(zero=0.0)
    floor, rng = floor_of(family.support), np.random.default_rng(seed)
    fixed = {name: fit.params[name] for name in fit.fixed if name != ZERO_MASS}
    simulate, rows = simulator(sample, dist, family.support)
    batch_of_one = dist._replace(params=dist.params[:, None])
    (observed,) = _statistics([_spread_values_at_entry(sample)], batch_of_one, floor)

    def refitted(samples: list[Response]) -> list[Floats]:
        """The fitted sample had a maximum, and so it is compared only with others that do."""
        batch, everyone = stacked(samples), np.arange(len(samples))

        def check(which: Indices) -> None:
            check_spread(batch.take(which), family.support, family.needs_distinct_values(fixed))
            check_each(family, batch.take(which), fixed)

        if not len(valid := np.delete(everyone, list(failures(everyone, check)))):
            return []
        params, _, ends = search_each(family, batch.take(valid), fixed, dict(fit.params))
        if not (kept := ends.converged).any():
            return []
        dists = FittedDistribution.of(family, sample, params[:, kept], ends.theta[kept].T)
        return _statistics([samples[i] for i in valid[kept]], dists, floor)

    simulated = []
    batches = np.array_split(range(draws), min(1 + draws * rows // _VALUES, draws))
    for batch in with_progress(batches, "the bootstrap", "batch"):
        simulated += refitted(list(map(_merge_equal_rows, simulate(rng, len(batch)))))
    if 2 * len(simulated) < draws:
        warn_at_caller(
            f"only {len(simulated)} of {draws} simulated samples had a maximum, and the p-values "
            "rest on those; raise draws, or test a simpler family",
            ConvergenceWarning,
        )
    # Samples of counts can tie with the observed one but for rounding.
    worse = (np.reshape(simulated, (-1, 2)) >= observed * (1 - 1e-9)).sum(axis=0)
    return pd.DataFrame(
        {"statistic": observed, "pvalue": (1 + worse) / (1 + len(simulated))}, TESTS
    )


def _positive_part(sample: Response, family: ColumnFamily) -> Response:
    """The sample without its zeros, whose mass is fitted exactly."""
    if (sample.weights % 1).any():
        raise ValueError(
            "goodness_of_fit simulates each row as often as its weight, so needs whole weights; "
            "round them, and fit again"
        )
    return sample.take((sample.upper > floor_of(family.support)) & (sample.weights > 0))


def _spread_values_at_entry(sample: Response) -> Response:
    """The sample, with a value that equals its entry spread halfway to the next value above.

    Such a value was rounded, or was itself taken as the threshold. At u = 0 it would make Anderson
    and Darling's statistic infinite.
    """
    values = np.unique(np.r_[sample.lower, sample.upper, np.inf])
    above = values[np.minimum(np.searchsorted(values, sample.entry, "right"), len(values) - 1)]
    is_at_entry = sample.upper == sample.entry
    return sample._replace(upper=np.where(is_at_entry, (sample.entry + above) / 2, sample.upper))


def _merge_equal_rows(sample: Response) -> Response:
    """The sample with equal rows merged into one, which leaves few if the data are binned."""
    if (sample.lower == sample.upper).all():
        return sample
    sample = sample.take(np.lexsort(sample[:3]))
    rows = np.array(sample[:3])
    firsts = np.flatnonzero(np.r_[True, (rows[:, 1:] != rows[:, :-1]).any(axis=0)])
    return sample.take(firsts)._replace(weights=np.add.reduceat(sample.weights, firsts))


def _statistics(
    samples: Sequence[Response], dists: FittedDistribution, floor: float
) -> list[Floats]:
    """Both statistics for each sample, under its own column of the parameters."""
    (lower, upper, entry, weights), sizes = np.hstack(samples), [len(s.lower) for s in samples]
    if hasattr(dists.module, "pmf"):  # a count is the interval from the one before
        lower = lower - (lower == upper)
    elif dists.module is stats.tweedie:  # and so is a zero
        lower = lower - (upper == 0)
    owners = np.repeat(np.arange(len(samples)), sizes)

    def log_sf(x: Floats, wanted: np.ndarray, otherwise: Floats | float) -> Floats:
        found = np.full(x.shape, otherwise, float)
        if wanted.any():
            own = dists._replace(params=dists.params[:, owners[wanted]])
            found[wanted] = own.log_tails(x[wanted])[1]
        return found

    first = log_sf(lower, np.ones(lower.shape, bool), 0)
    second, since = log_sf(upper, lower < upper, first), log_sf(entry, entry > floor, 0)
    rows = np.array([first - since, second - since, weights])
    return [_distances(*part) for part in np.split(rows, np.cumsum(sizes)[:-1], axis=1)]


def _distances(first: Floats, second: Floats, weights: Floats) -> Floats:
    """The statistics of Anderson-Darling and Kolmogorov, from log(1 - u) at each row's ends.

    The difference D(u) of the empirical CDF from u is linear between the rows' ends, so the
    integral of D^2 / (u (1 - u)) has a closed form on each piece.
    """
    count, widths = weights.sum(), np.exp(first) - np.exp(second)
    is_point = ~(widths > _NARROW)
    middle = np.where(first == second, first, np.log1p(np.expm1(second - first) / 2) + first)
    knots = np.r_[0, middle[is_point], first[~is_point], second[~is_point], -np.inf]
    none, rates = np.zeros(is_point.sum()), weights[~is_point] / widths[~is_point]
    order = np.argsort(-knots, kind="stable")
    jumps = np.r_[0, weights[is_point], 0 * rates, 0 * rates, 0][order]
    gradients = np.r_[0, none, rates, -rates, 0][order]
    log_sf, gradients = knots[order], np.cumsum(gradients)[:-1] / count - 1
    u = -np.expm1(log_sf)
    steps = np.diff(u)
    # The empirical CDF less u, just after each knot and just before the next.
    after = np.cumsum(jumps / count + np.r_[0, gradients * steps])[:-1]
    before = after + gradients * steps
    at_zero, at_one = after - gradients * u[:-1], after + gradients * np.exp(log_sf[:-1])
    # At u = 1 the log is infinite and the difference is 0, but for rounding.
    log_u = np.log(np.maximum(u, _TINY))
    falls = np.where(log_sf[1:] > -np.inf, np.diff(log_sf), 0)
    areas = at_zero**2 * np.diff(log_u) - at_one**2 * falls - gradients**2 * steps
    return np.array([count * areas.sum(), np.abs([after, before]).max()])
