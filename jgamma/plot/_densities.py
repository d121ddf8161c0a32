"""The posterior densities of an experiment's rates and lifts: a row of points for each arm."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
import scipy

from jgamma import abtest, stats
from jgamma._compile import evaluate
from jgamma._numerics.arrays import Floats

_POINTS = 400
# Under a vague prior, the quantiles of a ratio can overflow.
_LARGEST = 1e30
# The number of bins for the log of a beta variable, and the probability left out of each tail.
_BINS, _LEFT_OUT = 4000, 1e-7


class _DensityGrid(NamedTuple):
    """The points at which to draw a density. They reach beyond an interval of this level."""

    level: float
    in_logs: bool = False

    @property
    def tails(self) -> Floats:
        """The probabilities at the first and the last point."""
        tail = min(0.001, (1 - self.level) / 4)
        return np.array([tail, 1 - tail])

    def points(self, start: Floats, end: Floats) -> Floats:
        """A row of points between each pair of quantiles."""
        if self.in_logs:
            ends = np.clip([start, end], 1 / _LARGEST, _LARGEST)
            return np.geomspace(ends[0], ends[1], _POINTS, axis=-1)
        return np.linspace(start, end, _POINTS, axis=-1)


def rates(report: abtest.Report) -> tuple[Floats, Floats]:
    """Rates in the table's units, and their densities."""
    arms, grid = np.array(report.posterior), _DensityGrid(report.level)
    if report.kind != "conversion":
        return _densities(stats.gamma, grid, *arms)
    probabilities, densities = _densities(stats.beta, grid, *arms)
    return probabilities * report.per, densities / report.per


def ratios(report: abtest.Report, control: int, in_logs: bool) -> tuple[Floats, Floats]:
    """Ratios of each arm's rate to the control's, evenly spaced or in logs, and their densities."""
    arms, grid = np.array(report.posterior), _DensityGrid(report.level, in_logs)
    if report.kind != "conversion":
        return _densities(stats.gammaratio, grid, *arms, *arms[:, control])
    rows = np.array([_beta_ratio(arm, arms[:, control], grid) for arm in arms.T])
    return rows[:, 0], rows[:, 1]


def _densities(family: ModuleType, grid: _DensityGrid, *params: Floats) -> tuple[Floats, Floats]:
    columns = [np.reshape(param, (-1, 1)) for param in params]
    points = grid.points(*evaluate(grid.tails, *columns, module=family, name="ppf").T)
    return points, evaluate(points, *columns, module=family, name="pdf")


def _beta_ratio(arm: Floats, control: Floats, grid: _DensityGrid) -> tuple[Floats, Floats]:
    """Points of the ratio of two beta variables, and its density there.

    log(ratio) = log(arm) - log(control), so its distribution is a convolution. That is done on the
    probabilities of bins, since a density is unbounded if no trials, or all, have converted.
    """
    both = np.array([arm, control])
    ends = scipy.special.betaincinv(both[:, :1], both[:, 1:], [_LEFT_OUT, 1 - _LEFT_OUT])
    starts, stops = np.log(np.maximum(ends, 1e-100)).T
    step = (stops - starts).max() / _BINS
    edges = np.exp(np.minimum(starts[:, None] + step * np.arange(_BINS + 1), 0))
    of_arm, of_control = np.diff(scipy.special.betainc(both[:, :1], both[:, 1:], edges))
    masses = np.maximum(scipy.signal.fftconvolve(of_arm, of_control[::-1]), 0)
    logs = starts[0] - starts[1] + step * np.arange(1 - _BINS, _BINS)
    points = grid.points(*np.exp(np.interp(grid.tails, np.cumsum(masses), logs + step / 2)))
    return points, np.interp(np.log(points), logs, masses / step) / points
