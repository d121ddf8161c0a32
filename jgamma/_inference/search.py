"""Maximizing a problem's likelihood from its start.

`Likelihood.method` picks one of three routes, and all end in the same Newton steps. The compiled
route exists because a step on the host costs about a millisecond, which would make a GARMA's fit
twice as slow.
"""

import collections
import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import analysis_settings, compile_optimized
from jgamma._inference.likelihood import Likelihood
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats
from jgamma._optimize import (
    MAX_NEWTON_STEPS,
    Derivatives,
    Optimizer,
    Optimum,
    Quadratic,
    Status,
    descend,
    jit_recent,
    newton,
    newton_on_host,
    quadratic,
    quasi_newton,
)
from jgamma._wording import brief

_EPS = float(np.finfo(float).eps)
_MAX_OPTIMIZER_STEPS = 1000
# A standard error of this many units of `Subspace.scale` means that a coordinate is undetermined.
UNDETERMINED = 1e5
_PRECISE = 0.1  # and one below this, that it is precise
# Towards a boundary the curvature falls below the error of an inexact Hessian, and the steps crawl.
_CRAWLING_STEPS, _CRAWLING_GAIN = 20, 1e-4


@np.errstate(all="ignore")
def search(
    problem: Problem,
    optimizer: Optimizer | None = None,
    tolerance: float = 0,
    known: Sequence[Optimum] = (),
) -> Optimum:
    """The optimum in theta that Newton's method reaches, after the steps of any optax optimizer.

    A search on the host stops early once the Newton decrement is below `tolerance`. It also stops
    once it is converging to one of the `known` optima, and then returns that one.
    """
    unit, size = _mean_weight(problem), problem.size
    if optimizer is not None:
        if not isinstance(optimizer, Optimizer):
            raise ValueError(
                f"optimizer must be from optax, such as optax.adam(0.05), but is {brief(optimizer)}"
            )
        if size:
            with analysis_settings():
                u = _descend(optimizer, problem, unit)
            problem = problem.at(problem.subspace.point(np.asarray(u)))
    if problem.likelihood.method == "quasi-newton":
        end = _search_by_gradient(problem, unit)
    elif problem.likelihood.method == "host" or len(problem.subspace.fixed):
        maxima = [other for other in known if other.converged]
        end = _search_on_host(problem, unit, tolerance, maxima)
        if any(end is other for other in known):
            return end
    else:
        end = _search_compiled(problem, unit)
    return _finalize(problem, end, unit)


def scattered(problem: Problem, centre: Floats, widths: Any, count: int) -> list[Problem]:
    """The problem from `count` random starts around a centre, in opposite pairs.

    The starts are the same in every call. `widths` are their standard deviations, in units of
    `Subspace.scale`.
    """
    shifts = np.random.default_rng(0).standard_normal((count // 2, len(centre)))
    shifts *= widths * problem.subspace.scale
    starts = (problem.at(centre + shift) for shift in np.vstack([shifts, -shifts]))
    return [start for start in starts if np.isfinite(start.start).all()]


def is_precise(problem: Problem, optimum: Optimum, coordinates: Any = slice(None)) -> bool:
    """Whether the standard errors of these coordinates are small beside `Subspace.scale`.

    The log-likelihood is then nearly quadratic where it matters, and is taken to have one maximum.
    """
    errors = np.sqrt(np.diag(optimum.cov))
    return bool((errors <= _PRECISE * problem.subspace.scale + _EPS)[coordinates].all())


def _mean_weight(problem: Problem) -> float:
    """The mean weight of a row. The loss is divided by it, since the tolerances assume about 1."""
    weights = problem.likelihood.weights
    return 1.0 if weights is None else float(weights.sum() / np.count_nonzero(weights))


def _boundary_limit(problem: Problem) -> float:
    """The `boundary_distance` at which a search gives up."""
    # A nonlinear constraint can put a true maximum where a search would otherwise be diverging.
    if problem.subspace.is_curved and not problem.likelihood.is_unbounded:
        return np.inf
    return max(1, 1.01 * problem.likelihood.boundary_distance(problem.start))


def _finalize(problem: Problem, end: Optimum, unit: float) -> Optimum:
    """The optimum on the scale of the original weights, and at `BOUNDARY` if it is undetermined."""
    # Far towards a boundary, the gradient rounds to 0 while a trace of curvature is left.
    free = problem.subspace.scale > 0
    in_units = np.abs(end.cov_root[free]) / problem.subspace.scale[free, None]
    if end.converged and in_units.max(initial=0) > UNDETERMINED:
        end = end._replace(status=Status.BOUNDARY)
    return end._replace(loss=end.loss * unit, cov_root=end.cov_root / np.sqrt(unit))


def _search_compiled(problem: Problem, unit: float) -> Optimum:
    """Run the whole search as one program, which is the same whichever coordinates are fixed."""
    origin, scale = problem.start, problem.subspace.scale
    run = _newton.prepare(problem.likelihood, origin, scale, unit)
    problem.likelihood.prepare(origin)
    x, loss, status, steps, newton_step, root, _ = run()
    status, root = Status(int(status)), scale[:, None] * root
    return Optimum(origin + scale * x, float(loss), status, steps, scale * newton_step, root)


@compile_optimized
def _newton(likelihood: Likelihood, origin: Array, scale: Array, unit: float) -> Optimum:
    def loss(x: Array) -> Array:
        # A fixed coordinate is penalized instead, so that the Hessian stays definite.
        return likelihood.loss(origin + scale * x) / unit + jnp.sum(jnp.where(scale > 0, 0, x) ** 2)

    return newton(loss, jnp.zeros_like(origin), MAX_NEWTON_STEPS)


def _search_on_host(
    problem: Problem, unit: float, tolerance: float, known: list[Optimum]
) -> Optimum:
    """Take Newton steps in NumPy, each in the tangent space of the constraints at its point."""
    likelihood, subspace = problem.likelihood, problem.subspace
    origin, scale = subspace.origin, np.where(subspace.scale > 0, subspace.scale, 1)
    limit, eps = _boundary_limit(problem), likelihood.precision

    def expand(x: Floats) -> Quadratic:
        local = subspace.at(origin + scale * x)
        loss, gradient, hessian = local.reduce(likelihood.derivatives(local.origin))
        scaled = Derivatives(loss / unit, gradient / unit, hessian / unit)
        return quadratic((local.origin - origin) / scale, scaled, eps, local.axes / scale[:, None])

    reached: list[Optimum] = []
    losses = collections.deque[float](maxlen=_CRAWLING_STEPS)

    def stop(current: Quadratic) -> Status | None:
        losses.append(current.loss)
        if (
            eps > _EPS
            and len(losses) == _CRAWLING_STEPS
            and losses[0] - losses[-1] < _CRAWLING_GAIN
        ):
            return Status.BOUNDARY
        if likelihood.boundary_distance(origin + scale * current.theta) > limit:
            return Status.BOUNDARY
        if current.min_curvature > 0 and current.decrement * unit < 1:
            target = origin + scale * (current.theta + current.newton_step)
            reached.extend(end for end in known if _is_near(end, target))
        if reached:
            return Status.CONVERGED
        is_close = current.min_curvature > 0 and current.decrement < tolerance
        return Status.MAX_STEPS if is_close else None

    end = newton_on_host(expand, np.zeros(len(origin)), eps, stop=stop)
    if reached:
        return reached[0]
    theta = subspace.at(origin + scale * end.theta).origin
    step, root = scale * end.newton_step, scale[:, None] * end.cov_root
    return end._replace(theta=theta, newton_step=step, cov_root=root)


def _is_near(optimum: Optimum, theta: Floats) -> bool:
    """Whether every coordinate is within a twentieth of a standard error of the optimum's."""
    return bool(np.all(400 * (theta - optimum.theta) ** 2 <= np.diag(optimum.cov) + _EPS))


def _search_by_gradient(problem: Problem, unit: float) -> Optimum:
    """Search in u by BFGS, with Hessians from finite differences of the gradient."""
    subspace = problem.subspace

    def gradient(u: Floats) -> tuple[float, Floats]:
        theta = subspace.point(u)
        value, d_dtheta = problem.likelihood.gradient(theta)
        return value / unit, d_dtheta @ subspace.tangents(theta) / unit

    end = quasi_newton(gradient, np.zeros(subspace.axes.shape[1]))
    theta = subspace.point(end.theta)
    axes = subspace.tangents(theta)
    return end._replace(
        theta=theta, newton_step=axes @ end.newton_step, cov_root=axes @ end.cov_root
    )


@functools.partial(jit_recent, static_count=1)
def _descend(optimizer: Optimizer, problem: Problem, unit: float) -> Array:
    def loss(u: Array) -> Array:
        return problem.likelihood.loss(problem.subspace.traced_point(u)) / unit

    return descend(loss, jnp.zeros(problem.size), optimizer, _MAX_OPTIMIZER_STEPS)[0]
