"""Fitting a DKR: from the least-squares baselines to two-stage or joint estimates."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._inputs import Floats
from jgamma.dkr import _least_squares, _quasi_newton
from jgamma.dkr._classic import Classic
from jgamma.dkr._least_squares import Baseline
from jgamma.dkr._problem import Problem, placed
from jgamma.garma._recursion import follow, gamma_response, log_terms, with_stand_ins
from jgamma.mle._peak import Peak, highest, with_progress
from jgamma.mle._solution import Status

# The first AR and MA coordinates at each start: persistent errors, none, and long memory.
_START_DYNAMICS = ((1.5, 0.0), (0.0, 0.0), (2.0, -0.5))
_JOINT_STARTS = 3
_MAX_ROUNDS = 5

_vector_jacobian = jax.jit(jax.jacfwd(Problem.vector, argnums=1))


def two_stage(problem: Problem, baselines: list[Baseline]) -> Peak:
    """The best baseline by least squares, and then the likelihood's maximum around it."""

    def refine(problem: Problem, point: Floats) -> Peak:
        end = _least_squares.polish(problem, point)
        peak = _dynamics(problem, end)
        cov = end.covariance(problem.form.prior_width) * (1 if end.at_minimum else np.nan)
        return peak._replace(
            cov=peak.cov + _natural_cov(problem, peak.z, problem.free_baseline, cov),
            status=peak.status if end.at_minimum else Status.MAX_STEPS,
        )

    return _settled(problem, baselines[0].point, refine)


def joint(problem: Problem, baselines: list[Baseline]) -> Peak:
    """The likelihood's maximum over all parameters."""

    def refine(problem: Problem, point: Floats) -> Peak:
        return _climb(problem, point, None)

    starts = [_dynamics(problem, end).z for end in baselines[:_JOINT_STARTS]]
    if isinstance(problem.form, Classic):
        # Least squares may leave a mean far below 0. Gains that ignore z start inside the model.
        steady = np.where(problem.layout.mask("intercept", "slope"), 0, starts[0])
        for point in (steady, *_least_squares.starts(problem)):
            starts.append(_dynamics(problem, _least_squares.evaluate(problem, point)).z)
    best = highest(refine(problem, point) for point in with_progress(starts, "jointly", "start"))
    return _settled(problem, best.z, refine)


def _settled(problem: Problem, point: Floats, refine: Callable[[Problem, Floats], Peak]) -> Peak:
    """Refine until the order of the windows, and the classic kernels' cuts, stay as they are."""
    point = problem.in_order_of_lag(point)
    for _ in range(_MAX_ROUNDS):
        cut = problem.cut_at(point)
        peak = refine(cut, point)
        point = problem.in_order_of_lag(peak.z)
        same_cuts = np.all(cut.support == cut.cut_at(point).support)
        if not peak.converged or (same_cuts and np.array_equal(point, peak.z)):
            break
    return peak


def _dynamics(problem: Problem, baseline: Baseline) -> Peak:
    """The best ar, ma and shape around a baseline."""
    places, starts = problem.layout.places, []
    for ar, ma in _START_DYNAMICS:
        start = np.where(problem.layout.mask("ar", "ma", "shape"), 0, baseline.point)
        start[places["ar"][:1]], start[places["ma"][:1]] = ar, ma
        starts.append(start)
    return highest(_climb(problem, start, baseline.values) for start in np.unique(starts, axis=0))


def _climb(problem: Problem, start: Floats, baseline: Floats | None) -> Peak:
    """Around a given baseline, or else over its coordinates too."""
    free = problem.layout.mask("ar", "ma", "shape") | (problem.free_baseline & (baseline is None))

    def loss(values: Floats) -> tuple[float, Floats]:
        value, gradient = _loss(
            placed(values, free, start), problem, baseline, problem.limit or None
        )
        return float(value), np.asarray(gradient)[free]

    end = _quasi_newton.minimize(loss, start[free])
    point = placed(end.point, free, start)
    cov = _natural_cov(problem, point, free, end.cov)
    log_likelihood = float(_penalty(point, problem) - end.loss)
    return Peak(point, np.asarray(problem.vector(point)), cov, log_likelihood, end.status)


def _natural_cov(problem: Problem, point: Floats, free: np.ndarray, cov: Floats) -> Floats:
    """By the delta method; 0 for a parameter that the free coordinates do not move."""
    slopes = np.asarray(_vector_jacobian(problem, point))[:, free]
    return np.where(np.outer(free, free), slopes @ cov @ slopes.T, 0)


@jax.jit
@jax.value_and_grad
def _loss(point: Array, problem: Problem, given: Array | None, limit: Array | None) -> Array:
    y, params = with_stand_ins(jnp.asarray(problem.y), limit), problem.params(point)
    link = problem.form.link(params)
    baseline = link.forward(problem.baseline(point) if given is None else given)
    mean = follow(y, baseline, params["ar"], params["ma"], link).mean
    if isinstance(problem.form, Classic):
        mean = _kept_above(mean, jnp.where(jnp.isnan(y), 1, y) / 1000)
    terms = log_terms(
        jnp.asarray(problem.scored), mean, gamma_response, params["shape"][None], limit
    )
    return _penalty(point, problem) - terms.sum()


def _penalty(point: Any, problem: Problem) -> Any:
    return ((point[: problem.layout.baseline_size] / problem.form.prior_width) ** 2).sum() / 2


def _kept_above(mean: Array, floor: Array) -> Array:
    """The mean itself above the floor, and below it a positive value with the same two derivatives.

    A search can then start from a negative mean, and is driven away from it.
    """
    depth = jnp.where(mean < floor, 1 - mean / floor, 0)
    return jnp.where(mean < floor, floor / (1 + depth + depth**2), mean)
