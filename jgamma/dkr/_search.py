"""The search for a river's estimates: its starts, its stages, and its cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress, pairwise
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

# Coordinates of the snow threshold: 1.5 and 0.3 standard deviations below the modulator's mean.
_START_THRESHOLDS = (-1.0, 1.4)
# The first AR and MA coordinates at each start: persistent errors, none, and long memory.
_START_DYNAMICS = ((1.5, 0.0), (0.0, 0.0), (2.0, -0.5))
_JOINT_STARTS = 3
_MAX_ROUNDS = 5
_FOLDS = 5
# Gauss-Newton steps on a fold end when one lowers the loss by less than this, which
# corresponds to about half a standard error.
_FOLD_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class RiverSearch:
    """A river's likelihood, with the user's fixed parameters and optimizer."""

    likelihood: RiverLikelihood
    river: River
    fixed: dict[str, float]
    optimizer: Optimizer | None

    def problem(self, theta: Floats) -> Problem:
        """The problem that starts at theta."""
        return self.likelihood.problem(self.river, theta, self.fixed)

    def prepare(self) -> None:
        """Begin to compile what both methods will run, side by side and the slowest first."""
        likelihood, theta = self.likelihood, self.likelihood.layout.typical_theta
        _least_squares.prepare(likelihood, theta)
        likelihood.prepare_kernels(likelihood.layout.split(theta))
        replace(likelihood, fixed_baseline=likelihood.y).prepare(theta)

    def explore(self, snow: bool | None) -> tuple[Self, list[LeastSquares]]:
        """Fit the baseline from each start, and decide on snow if `snow` is None.

        Returns the search with that decision, and the distinct baselines found, the best first.
        """
        starts = self._starts()
        chosen = replace(self, likelihood=self.likelihood.with_snow(False))
        fits = chosen._ranked_baselines(starts, "the baseline")
        if snow is not False:
            is_threshold = self.likelihood.layout.mask("snow_threshold")
            snow_starts = [
                np.where(is_threshold, threshold, theta)
                for theta in (starts[0], fits[0].theta)
                for threshold in _START_THRESHOLDS
            ]
            with_snow = replace(self, likelihood=self.likelihood.with_snow(True))
            snow_fits = with_snow._ranked_baselines(snow_starts, "the baseline with snow")
            # Snow has to predict the left-out blocks better, by more than a standard error.
            improvement = fits[0].held_out_sse - snow_fits[0].held_out_sse
            if snow or improvement.mean() > improvement.std() / np.sqrt(improvement.size):
                chosen, fits = with_snow, snow_fits
        is_distinct = np.diff([fit.derivatives.loss for fit in fits], prepend=-np.inf) > 0.5
        return chosen, list(compress(fits, is_distinct))

    def two_stage(self, baselines: list[LeastSquares]) -> Optimum:
        """The best baseline by least squares, and then the likelihood's maximum around it."""
        return self._refine_until_stable(baselines[0].theta, RiverSearch._both_stages)

    def joint(self, baselines: list[LeastSquares]) -> Optimum:
        """The likelihood's maximum over all parameters."""
        starts = [self._fit_dynamics(fit).theta for fit in baselines[:_JOINT_STARTS]]
        if isinstance(self.likelihood.model, Classic):
            # Least squares may leave a mean far below 0. Gains that ignore z keep it above.
            steady = np.where(self.likelihood.layout.mask("intercept", "slope"), 0, starts[0])
            for theta in (steady, *self._starts()):
                starts.append(
                    self._fit_dynamics(_least_squares.evaluate(self.problem(theta))).theta
                )
        if self.fixed:  # least squares with fixed values may lead far from the joint maximum
            free, fits = replace(self, fixed={}).explore(self.likelihood.transform.scales.has_snow)
            starts.append(free.joint(fits).theta)
        best = best_optimum(map(self._jointly, with_progress(starts, "jointly", "start")))
        refined = self._refine_until_stable(best.theta, RiverSearch._jointly)
        return refined._replace(shortfall=best.shortfall)

    def held_out(self, theta: Floats, method: str) -> Floats:
        """The cross-validated baseline: each fold's is from a fit to the others, begun at theta."""
        baseline = _least_squares.evaluate(self.problem(theta)).baseline[: len(self.river.x)].copy()
        folds = np.array_split(np.flatnonzero(~np.isnan(self.likelihood.scored)), _FOLDS)
        ends = [*(rows[0] for rows in folds), len(baseline)]
        for start, stop in with_progress(list(pairwise(ends)), "cross-validation", "block"):
            others = replace(self, likelihood=self.likelihood.without_rows(np.arange(start, stop)))
            if method == "joint":
                end = _least_squares.evaluate(others.problem(search(others.problem(theta)).theta))
            else:
                end = _least_squares.gauss_newton(others.problem(theta), _FOLD_TOLERANCE)
            baseline[start:stop] = end.baseline[start:stop]
        return baseline

    def _ranked_baselines(self, starts: list[Floats], label: str) -> list[LeastSquares]:
        progress = with_progress(starts, label, "start")
        fits = [_least_squares.gauss_newton(self.problem(theta)) for theta in progress]
        return sorted(fits, key=lambda fit: fit.derivatives.loss)

    def _jointly(self, theta: Floats) -> Optimum:
        return search(self.problem(theta), self.optimizer)

    def _both_stages(self, theta: Floats) -> Optimum:
        first = _least_squares.polish(self.problem(theta))
        second = self._fit_dynamics(first)
        return second._replace(
            cov_root=np.hstack([first.cov_root, second.cov_root]),
            status=second.status if first.at_minimum else Status.MAX_STEPS,
        )

    def _fit_dynamics(self, first_stage: LeastSquares) -> Optimum:
        """The best ar, ma and shape around a fixed baseline."""
        likelihood = replace(self.likelihood, fixed_baseline=first_stage.baseline)
        around, layout = replace(self, likelihood=likelihood), likelihood.layout
        is_dynamics, starts = layout.mask(*DYNAMICS), []
        for ar, ma in _START_DYNAMICS:
            start = np.where(is_dynamics, 0, first_stage.theta)
            start[layout.positions["ar"][:1]], start[layout.positions["ma"][:1]] = ar, ma
            starts.append(start)
        problems = (around.problem(start).only(is_dynamics) for start in np.unique(starts, axis=0))
        return best_optimum(search(problem, self.optimizer) for problem in problems)

    def _refine_until_stable(
        self, theta: Floats, refine: Callable[["RiverSearch", Floats], Optimum]
    ) -> Optimum:
        """Refine until neither the windows' order nor the classic kernels' support changes."""
        # A window with a fixed parameter keeps its number.
        keep_order = any(name.startswith("window") for name in self.fixed)
        sort = (lambda theta: theta) if keep_order else self.likelihood.sort_windows_by_lag
        theta = sort(theta)
        for _ in range(_MAX_ROUNDS):
            cut = self.likelihood.with_support(theta)
            end = refine(replace(self, likelihood=cut), theta)
            if not end.converged:
                return end
            theta = sort(end.theta)
            same_support = np.all(cut.support == cut.with_support(theta).support)
            if same_support and np.array_equal(theta, end.theta):
                return end
        return end._replace(status=Status.STALLED)

    def _starts(self) -> list[Floats]:
        """The centre of the penalty, with windows over each of the model's ranges of lags."""
        layout, starts = self.likelihood.layout, []
        for quickest, slowest in self.likelihood.model.start_lags:
            lags = np.full(layout.windows, np.sqrt(quickest * slowest))
            for windows in layout.input_windows:
                if len(windows) > 1:
                    lags[windows] = np.geomspace(quickest, slowest, len(windows))
            start = layout.typical_theta
            for name, values in self.likelihood.model.start(lags).items():
                start[layout.positions[name]] = values
            starts.append(start)
        return starts
