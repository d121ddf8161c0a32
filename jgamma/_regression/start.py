"""What a family's starting values are found from: for a regression, a column or a batch alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jgamma._data import Response, Support, floor_of
from jgamma._numerics.arrays import Floats


@dataclass(frozen=True)
class Start:
    """A sample with its rows on the last axis, and the predictors that are being set from it."""

    sample: Response
    y: Floats  # a typical value of each row
    shares: Floats  # the weights, which add up to 1
    # Sets a parameter's predictor as near to these values as its design allows, and returns it.
    project: Callable[[str, Any], Floats]
    known: Mapping[str, Any]  # the constants of eta, and any parameters that the user has given
    steps: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        sample: Response,
        support: Support,
        project: Callable[[str, Any], Floats],
        known: Mapping[str, Any],
    ) -> Self:
        """The start from the rows that say something about the value."""
        y = sample.lower
        if (inexact := sample.lower < sample.upper).any():
            y = sample._replace(lower=y + inexact * (support == "count")).typical()
        is_empty = (sample.lower <= floor_of(support)) & (sample.upper == np.inf)
        return cls(sample, y, sample.weights, project, known).without(is_empty)

    def without(self, rows: Any) -> Self:
        """The start in which these rows have no weight. Such rows get another row's value."""
        shares, y = np.where(rows, 0, self.shares), self.y
        if not shares.all():
            first = np.take_along_axis(y, shares.argmax(axis=-1, keepdims=True), axis=-1)
            y = np.where(shares > 0, y, first)
        return replace(self, y=y, shares=shares / shares.sum(axis=-1, keepdims=True))

    def fit(self, parameter: str, values: Any, step: Any = None) -> Floats:
        """`project`, with the size of a typical step in that predictor if it is not about 1."""
        if step is not None:
            self.steps[parameter] = step
        return self.project(parameter, values)

    def average(self, values: Any) -> Floats:
        """The weighted mean, on an axis of length 1."""
        if np.shape(values)[-1:] in ((), (1,)):
            return values + 0 * self.shares[..., :1]
        return np.vecdot(values, self.shares)[..., None]

    def moments(self, values: Floats) -> tuple[Floats, Floats]:
        """The mean and the sd, without overflow. If all values are equal, the sd is their size."""
        size = np.abs(values).max(axis=-1, keepdims=True)
        scaled = values / (size := np.where(size > 0, size, 1))
        mean = self.average(scaled)
        is_varied = np.ptp(values, axis=-1, keepdims=True) > 0
        return size * mean, size * np.sqrt(
            np.where(is_varied, self.average((scaled - mean) ** 2), 1)
        )

    def quantiles(self, values: Floats, levels: Any, where: Any = True) -> Floats:
        """The least values at or below which these shares of the weight lie, on the last axis."""
        order = np.argsort(np.where(where & (self.shares > 0), values, np.inf), axis=-1)
        below = np.take_along_axis(self.shares * where, order, axis=-1).cumsum(axis=-1)
        targets = np.multiply(levels, below[..., -1:] * (1 - 1e-12))
        places = np.stack([(below < t[..., None]).sum(-1) for t in np.moveaxis(targets, -1, 0)], -1)
        return np.take_along_axis(values, np.take_along_axis(order, places, axis=-1), axis=-1)

    def robust_location(self, parameter: str) -> tuple[Floats, Floats]:
        """Fit a location by a few of Huber's steps, which an outlier cannot sway.

        It returns that predictor, and the residuals' spread as in `median_and_spread`.
        """
        loc = self.fit(parameter, self.y)
        for _ in range(5):
            centre, spread = self.median_and_spread(self.y - loc)
            step = np.clip(self.y - loc, centre - 2 * spread, centre + 2 * spread)
            loc = self.fit(parameter, loc + step, spread)
        return loc, spread

    def median_and_spread(self, values: Floats) -> tuple[Floats, Floats]:
        """The median, and the median distance from it of the values that differ from it, or 1."""
        distances = np.abs(values - (median := self.quantiles(values, 0.5)))
        spread = self.quantiles(distances, 0.5, where=distances > 0)
        return median, np.where(spread > 0, spread, 1)
