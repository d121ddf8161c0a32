"""Where a river's searches start, and the stages that lead from there to its estimates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from jgamma._inference import Problem, search, with_progress
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum, Status, best_optimum
from jgamma.dkr import _least_squares
from jgamma.dkr._classic import Classic
from jgamma.dkr._least_squares import LeastSquares
from jgamma.dkr._likelihood import DYNAMICS, RiverLikelihood
from jgamma.dkr._river import River
from jgamma.dkr._snow import SNOW

# Coordinates of the snow threshold: 1.5 and 0.3 standard deviations below the modulator's mean.
_START_THRESHOLDS = (-1.0, 1.4)
# The first AR and MA coordinates at each start: persistent errors, none, and long memory.
_START_DYNAMICS = ((1.5, 0.0), (0.0, 0.0), (2.0, -0.5))
_JOINT_STARTS = 3
_MAX_ROUNDS = 5
_FOLDS = 5
# Gauss-Newton steps on a fold end at this gain, which is about half a standard error.
_ENOUGH_IN_A_FOLD = 0.1


@dataclass(frozen=True, eq=False)
class RiverSearch:
    """A likelihood, with the user's options."""

    likelihood: RiverLikelihood
    river: River
    fixed: dict[str, float]
    optimizer: Optimizer | None

    def problem(self, point: Floats) -> Problem:
        """The problem from this point."""
        return self.likelihood.problem(self.river, point, self.fixed)

    def prepare(self) -> None:
        """Begin to compile what both methods will run, side by side and the slowest first."""
        likelihood, point = self.likelihood, self.likelihood.layout.typical
        _least_squares.block_moments.prepare(likelihood, point)
        replace(likelihood, given=likelihood.y).prepare(point)
        likelihood.prepare_kernels(likelihood.layout.split(point))

    def explore(self, snow: bool | None) -> tuple[Self, list[LeastSquares]]:
        """The search with its snow settled, and the distinct baselines found, the best first."""
        searches = [replace(self, likelihood=self.likelihood.with_snow(s)) for s in (False, True)]

        def ranked(snowy: bool, points: list[Floats]) -> list[LeastSquares]:
            progress = with_progress(points, "the baseline" + " with snow" * snowy, "start")
            ends = [_least_squares.approach(searches[snowy].problem(z)) for z in progress]
            return sorted(ends, key=lambda end: end.derivatives.loss)

        plain = self._starts()
        ends, snowy = ranked(False, plain), False
        if snow is not False:
            at, bases = self.likelihood.layout.mask(SNOW[0]), (plain[0], ends[0].point)
            others = ranked(True, [np.where(at, t, z) for z in bases for t in _START_THRESHOLDS])
            # Snow has to do better on the blocks left out, by more than its gain's standard error.
            gains = ends[0].held_out - others[0].held_out
            if snow or gains.mean() > gains.std() / np.sqrt(gains.size):
                ends, snowy = others, True
        gaps = np.diff([end.derivatives.loss for end in ends], prepend=-np.inf)
        return searches[snowy], [end for end, gap in zip(ends, gaps, strict=True) if gap > 0.5]

    def two_stage(self, baselines: list[LeastSquares]) -> Optimum:
        """The best baseline by least squares, and then the likelihood's maximum around it."""
        return self._until_settled(baselines[0].point, RiverSearch._both_stages)

    def joint(self, baselines: list[LeastSquares]) -> Optimum:
        """The likelihood's maximum over all parameters."""
        starts = [self._dynamics(end).z for end in baselines[:_JOINT_STARTS]]
        if isinstance(self.likelihood.model, Classic):
            # Least squares may leave a mean far below 0. Gains that ignore z keep it above.
            steady = np.where(self.likelihood.layout.mask("intercept", "slope"), 0, starts[0])
            for point in (steady, *self._starts()):
                starts.append(self._dynamics(_least_squares.evaluate(self.problem(point))).z)
        if self.fixed:  # least squares with the values held may lead far from the joint maximum
            free, ends = replace(self, fixed={}).explore(self.likelihood.transform.scales.snowy)
            starts.append(free.joint(ends).z)
        best = best_optimum(map(self._jointly, with_progress(starts, "jointly", "start")))
        return self._until_settled(best.z, RiverSearch._jointly)._replace(shortfall=best.shortfall)

    def held_out(self, point: Floats, method: str) -> Floats:
        """The baseline in each block of time, from a fit to the others that starts at the point."""
        baseline = _least_squares.evaluate(self.problem(point)).values[: len(self.river.x)].copy()
        folds = np.array_split(np.flatnonzero(~np.isnan(self.likelihood.scored)), _FOLDS)
        ends = [*(rows[0] for rows in folds), len(baseline)]
        for start, stop in with_progress(list(pairwise(ends)), "cross-validation", "block"):
            others = replace(self, likelihood=self.likelihood.without(np.arange(start, stop)))
            if method == "joint":
                end = _least_squares.evaluate(others.problem(search(others.problem(point)).z))
            else:
                end = _least_squares.approach(others.problem(point), _ENOUGH_IN_A_FOLD)
            baseline[start:stop] = end.values[start:stop]
        return baseline

    def _jointly(self, point: Floats) -> Optimum:
        return search(self.problem(point), self.optimizer)

    def _both_stages(self, point: Floats) -> Optimum:
        first = _least_squares.polish(self.problem(point))
        second = self._dynamics(first)
        return second._replace(
            cov_root=np.hstack([first.cov_root, second.cov_root]),
            status=second.status if first.at_minimum else Status.MAX_STEPS,
        )

    def _dynamics(self, baseline: LeastSquares) -> Optimum:
        """The best ar, ma and shape around a baseline."""
        around = replace(self, likelihood=replace(self.likelihood, given=baseline.values))
        layout, starts = self.likelihood.layout, []
        for ar, ma in _START_DYNAMICS:
            starts.append(np.where(layout.mask(*DYNAMICS), 0, baseline.point))
            starts[-1][layout.places["ar"][:1]], starts[-1][layout.places["ma"][:1]] = ar, ma
        problems = (around.problem(start) for start in np.unique(starts, axis=0))
        return best_optimum(
            search(o.only(layout.mask(*DYNAMICS)), self.optimizer) for o in problems
        )

    def _until_settled(
        self, point: Floats, refine: Callable[["RiverSearch", Floats], Optimum]
    ) -> Optimum:
        """The optimum at which the order of the windows, and the classic kernels' cuts, stay."""
        # A window with a fixed parameter keeps its number.
        named = any(name.startswith("window") for name in self.fixed)
        in_order = (lambda point: point) if named else self.likelihood.in_order_of_lag
        point = in_order(point)
        for _ in range(_MAX_ROUNDS):
            cut = self.likelihood.cut_at(point)
            end = refine(replace(self, likelihood=cut), point)
            if not end.converged:
                return end
            point = in_order(end.z)
            if np.all(cut.support == cut.cut_at(point).support) and np.array_equal(point, end.z):
                return end
        return end._replace(status=Status.STALLED)

    def _starts(self) -> list[Floats]:
        """The points of typical rivers, with windows over different ranges of lags."""
        layout, points = self.likelihood.layout, []
        for quickest, slowest in self.likelihood.model.start_lags:
            lags = np.full(layout.windows, np.sqrt(quickest * slowest))
            for own in layout.groups:
                if len(own) > 1:
                    lags[own] = np.geomspace(quickest, slowest, len(own))
            points.append(layout.typical)
            for name, values in self.likelihood.model.start(lags, layout.modulators).items():
                points[-1][layout.places[name]] = values
        return points
