"""New samples from a fitted distribution, with the entries and the censoring of the fitted one."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from jgamma._data import Response, Support, floor_of
from jgamma._numerics.arrays import Floats
from jgamma.mle._censoring import censoring_of, depends_on_row
from jgamma.mle._distribution import FittedDistribution

# From a generator and a count to that many samples.
Simulator: TypeAlias = Callable[[Generator, int], list[Response]]

# A draw that rounds to an end of the support is moved inside.
_TINY = np.finfo(float).tiny
_RANGES = {"positive": (_TINY, 1 / _TINY), "proportion": (_TINY, 1 - np.finfo(float).epsneg)}
# The most values that are drawn one by one for a sample, unless the data have nearly as many rows.
_MAX_VALUES = 10**6


def simulator(
    sample: Response, dist: FittedDistribution, support: Support
) -> tuple[Simulator, int]:
    """A simulator for a sample whose weights are whole, and about how many rows it returns."""
    total, edges = sample.weights.sum(), None
    if total > 4 * len(sample.weights) and not depends_on_row(sample, floor_of(support)):
        edges = _edges(sample, dist, support)
    if edges is not None and len(edges) * len(np.unique(sample.entry)) < total:
        return _by_cells(sample, dist, support, edges)
    _check_size(total, sample)
    rows = np.repeat(np.arange(len(sample.weights)), sample.weights.astype(int))
    expanded = sample.take(rows)._replace(weights=np.ones(len(rows)))
    return _by_rows(expanded, dist, support), len(rows)


def _by_rows(sample: Response, dist: FittedDistribution, support: Support) -> Simulator:
    censor, beyond_entry = censoring_of(sample, floor_of(support)), dist.sf(sample.entry)

    def simulate(rng: Generator, count: int) -> list[Response]:
        tails = (1 - rng.random((count, len(beyond_entry)))) * beyond_entry
        bounds = (censor(x, rng) for x in _values(dist, tails.ravel(), support).reshape(count, -1))
        return [_response(*pair, sample.entry, sample.weights) for pair in bounds]

    return simulate


def _by_cells(
    sample: Response, dist: FittedDistribution, support: Support, edges: Floats
) -> tuple[Simulator, int]:
    """A simulator for a frequency table, which draws multinomial counts of the cells.

    Single values are drawn only in a cell whose values would not all get the same bounds.
    """
    censor, beyond = censoring_of(sample, floor_of(support)), dist.sf(edges)
    low, high = np.clip([edges[:-1], edges[1:]], -1 / _TINY, 1 / _TINY)
    margin = 1e-6 * np.minimum(high - low, np.minimum(np.abs(low), np.abs(high)) + _TINY)
    first, last = (low + 1, high) if support == "count" else (low + margin, high - margin)
    ends = np.array([censor(x, np.random.default_rng(0)) for x in (first, last)])
    is_uniform = np.asarray((ends[0] == ends[1]).all(axis=0))

    entries, groups = np.unique(sample.entry, return_inverse=True)
    sizes, masses = np.bincount(groups, sample.weights), np.maximum(-np.diff(beyond), 0)
    probabilities = masses * (edges[:-1] >= entries[:, None])
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    single_draws = sizes @ probabilities @ ~is_uniform
    _check_size(single_draws, sample)

    def simulate(rng: Generator) -> Response:
        counts = rng.multinomial(sizes.astype(int), probabilities)
        group, cell = np.nonzero(counts)
        weights, whole = counts[group, cell], is_uniform[cell]
        group, cell, weights, whole = np.repeat(
            [group, cell, weights, whole], np.where(whole, 1, weights), axis=1
        )
        x, drawn = last[cell], whole == 0
        if drawn.any():
            tails = beyond[cell[drawn]] - rng.random(drawn.sum()) * masses[cell[drawn]]
            x[drawn] = _values(dist, tails, support)
        return _response(*censor(x, rng), entries[group], np.where(drawn, 1.0, weights))

    rows = int(probabilities.size + single_draws)
    return lambda rng, count: [simulate(rng) for _ in range(count)], rows


def _edges(sample: Response, dist: FittedDistribution, support: Support) -> Floats:
    """The cells' edges: the sample's bounds, and a grid of its usual width over the likely x."""
    bins, total = sample.take(sample.lower < sample.upper), sample.weights.sum()
    bounded = bins.take((bins.lower > floor_of(support)) & (bins.upper < np.inf))
    grid = np.empty(0)
    if support == "count" or len(bounded.lower):
        anchor, width = 0.0, 1.0
        if support != "count":
            anchor, width = bounded.lower[0], np.median(bounded.upper - bounded.lower)
        ends = (dist.isf(np.array([1 - 1 / total, 1 / total])) - anchor) / width
        if ends[1] - ends[0] < min(total, _MAX_VALUES):
            grid = anchor + width * np.arange(np.floor(ends[0]) - 1, ends[1] + 1)
    edges = np.unique(np.r_[bins.lower, bins.upper, sample.entry, grid, np.inf])
    return edges[edges >= sample.entry.min()]


def _values(dist: FittedDistribution, tails: Floats, support: Support) -> Floats:
    return np.clip(dist.isf(tails), *_RANGES.get(support, (None, np.inf)))


def _response(lower: Floats, upper: Floats, entry: Floats, weights: Floats) -> Response:
    return Response(np.maximum(lower, entry), upper, entry, weights)


def _check_size(values: float, sample: Response) -> None:
    if values > max(_MAX_VALUES, 4 * len(sample.weights)):
        raise ValueError(
            f"goodness_of_fit would draw {values:,.0f} values one by one for each sample, and its "
            f"limit is {_MAX_VALUES:,}; if the values were rounded or binned, give the bounds of "
            "bins that do not overlap with upper=, and fit again"
        )
