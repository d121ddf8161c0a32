"""The first stage of a fit: the baseline by least squares, from several starts."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jax import Array

from jgamma._inputs import Floats
from jgamma.dkr._catchment import SNOW
from jgamma.dkr._problem import Problem, placed
from jgamma.dkr._quasi_newton import descend, unit_axes
from jgamma.mle._peak import with_progress

# Errors from rain alone stay alike for days, so against the penalty this many count as one.
_STEPS_PER_ERROR = 10
# The mean lags of the quickest and the slowest window at each start.
_START_LAGS = ((2.0, 30.0), (1.0, 8.0), (4.0, 100.0))
# Coordinates of the snow threshold: 1.5 and 0.3 standard deviations below the modulator's mean.
_START_THRESHOLDS = (-1.0, 1.4)
_BLOCKS = 32
_MAX_STEPS = 50


class Baseline(NamedTuple):
    """The baseline at a point of the search, and the quadratic model of its misfit there.

    The misfit is minus the penalized log-likelihood, as if the errors were normal. Its derivatives
    are in the free coordinates; the curvature is that of Gauss and Newton.
    """

    point: Floats
    values: Floats
    misfit: float
    gradient: Floats
    curvature: Floats
    shifts: Floats  # of the estimates, when each block of time is left out
    held_out: Floats  # each block's sum of squared errors then

    @property
    def at_minimum(self) -> bool:
        """Whether it lies within about a hundredth of a standard error of one."""
        return bool(self.gradient @ np.linalg.solve(self.curvature, self.gradient) < 1e-4)

    def covariance(self, prior_width: float) -> Floats:
        """By the jackknife over blocks, which allows for errors that are correlated and unequal.

        The penalty's own share makes a coordinate that the data leave open as wide as it is.
        """
        inverse = np.linalg.inv(self.curvature)
        jackknife = (len(self.shifts) - 1) * np.cov(self.shifts.T, ddof=0)
        return jackknife + inverse @ inverse / prior_width**2


def explore(problem: Problem, snow: bool | None) -> tuple[Problem, list[Baseline]]:
    """The problem with its snow settled, and the distinct baselines found, the best first."""

    def ranked(snowy: bool, points: list[Floats]) -> list[Baseline]:
        progress = with_progress(points, "the baseline" + " with snow" * snowy, "start")
        ends = [_approach(problem.with_snow(snowy), start) for start in progress]
        return sorted(ends, key=lambda end: end.misfit)

    plain = starts(problem)
    ends, snowy = ranked(False, plain), False
    if snow is not False:
        threshold, bases = problem.layout.mask(SNOW[0]), (plain[0], ends[0].point)
        others = ranked(True, [np.where(threshold, t, b) for b in bases for t in _START_THRESHOLDS])
        # Snow has to do better on the blocks left out, by more than the standard error of its gain.
        gains = ends[0].held_out - others[0].held_out
        if snow or gains.mean() > gains.std() / np.sqrt(gains.size):
            ends, snowy = others, True
    gaps = np.diff([end.misfit for end in ends], prepend=-np.inf)
    return problem.with_snow(snowy), [end for end, gap in zip(ends, gaps, strict=True) if gap > 0.5]


def starts(problem: Problem) -> list[Floats]:
    """Typical rivers, with windows over different ranges of lags."""
    return [_start(problem, *lags) for lags in _START_LAGS]


def polish(problem: Problem, start: Floats) -> Baseline:
    """The minimum near a point, by BFGS: with large errors, Gauss-Newton steps crawl at the end."""
    at = _evaluator(problem, start)
    values = start[problem.free_baseline]
    axes, _ = unit_axes(at(values).curvature)
    return at(descend(lambda values: (at(values).misfit, at(values).gradient), values, axes))


def evaluate(problem: Problem, point: Floats) -> Baseline:
    """At one point."""
    free, scored = problem.free_baseline, ~np.isnan(problem.scored)
    values, moments = jax.device_get(_block_moments(problem, point))
    kept = np.r_[True, free]
    moments = moments[:, kept][:, :, kept]
    if not np.isfinite(moments).all():
        unit = np.eye(free.sum())
        return Baseline(point, values, np.inf, 0 * unit[0], unit, np.nan * unit, np.array([np.inf]))

    # Even a perfect fit is given some noise, or the log of it would have no minimum.
    noise = moments[:, 0, 0].sum() / scored.sum() + (1e-5 * problem.scales.flow) ** 2
    products, grams = (
        m / (_STEPS_PER_ERROR * noise) for m in (moments[:, 1:, 0], moments[:, 1:, 1:])
    )
    pull = point[free] / problem.form.prior_width**2
    misfit = (scored.sum() / _STEPS_PER_ERROR * np.log(noise) + pull @ point[free]) / 2
    curvature = grams.sum(axis=0) + np.eye(free.sum()) / problem.form.prior_width**2

    # A block is left out by one Gauss-Newton step.
    shifts = np.linalg.solve(curvature - grams, products[..., None])[..., 0]
    mix = np.column_stack([np.ones(len(shifts)), shifts])
    held_out = np.einsum("bi,bij,bj->b", mix, moments, mix)
    return Baseline(point, values, misfit, products.sum(axis=0) + pull, curvature, shifts, held_out)


@jax.jit
def _block_moments(problem: Problem, point: Array) -> tuple[Array, Array]:
    """The baseline, and for each block the products of the errors and their slopes."""
    slopes, values = jax.jacfwd(lambda point: (problem.baseline(point),) * 2, has_aux=True)(point)
    columns = jnp.column_stack([values - problem.scored, slopes])
    # The rows that count are dealt into equal blocks, and the others, as zeros, fill up each.
    scored, width = ~jnp.isnan(problem.scored), -(-len(values) // _BLOCKS)
    bounds = (jnp.arange(_BLOCKS + 1) * scored.sum() // _BLOCKS)[:, None]
    ranks = bounds[:-1] + jnp.arange(width)
    rows = jnp.flatnonzero(scored, size=len(values))[ranks]
    blocks = jnp.where((ranks < bounds[1:])[..., None], columns[rows], 0)
    return values, jnp.einsum("bti,btj->bij", blocks, blocks)


def _approach(problem: Problem, start: Floats) -> Baseline:
    """Gauss-Newton steps in a trust region, until one gains too little to matter."""
    at = _evaluator(problem, start)
    last = np.inf

    def stop_when_slow(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        nonlocal last
        gain, last = last - intermediate_result.fun, intermediate_result.fun
        if 0 < gain < 0.02:  # a step that was refused gains exactly 0
            raise StopIteration

    found = scipy.optimize.minimize(
        lambda values: (at(values).misfit, at(values).gradient),
        start[problem.free_baseline],
        jac=True,
        hess=lambda values: at(values).curvature,
        method="trust-exact",
        callback=stop_when_slow,
        options={"maxiter": _MAX_STEPS, "max_trust_radius": 2},
    )
    return at(found.x)


def _evaluator(problem: Problem, start: Floats) -> Callable[[Floats], Baseline]:
    """`evaluate` for values of the free coordinates, once for each."""

    @functools.lru_cache(4)
    def at(*values: float) -> Baseline:
        return evaluate(problem, placed(np.array(values), problem.free_baseline, start))

    return lambda values: at(*values)


def _start(problem: Problem, quickest: float, slowest: float) -> Floats:
    layout = problem.layout
    lags = np.geomspace(quickest, slowest, layout.windows)
    if layout.windows == 1:
        lags = np.sqrt(lags * slowest)
    point = layout.mask("drying_slope") / max(layout.modulators, 1)  # warmth dries
    for name, values in problem.form.window_start(lags).items():
        point[layout.places[name]] = values
    return point
