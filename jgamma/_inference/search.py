"""Maximizing a problem from its start.

Each likelihood takes the route that was measured to suit it, and all end in the same Newton steps.
A step on the host costs about a millisecond, which would make a GARMA's fit twice as slow.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import compile_optimized
from jgamma._inference.likelihood import Likelihood
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats
from jgamma._optimize import (
    MAX_NEWTON_STEPS,
    Derivatives,
    Indices,
    Optimizer,
    Optimum,
    Quadratic,
    Status,
    descend,
    jit_recent,
    newton,
    newton_each,
    newton_on_host,
    quadratic,
    quasi_newton,
)
from jgamma._wording import brief

_EPS = float(np.finfo(float).eps)
_MAX_OPTIMIZER_STEPS = 1000
# A standard error of this many natural steps says that the data do not determine a coordinate.
_UNDETERMINED = 1e5
_PRECISE = 0.1


@np.errstate(all="ignore")
def search(
    problem: Problem,
    optimizer: Optimizer | None = None,
    enough: float = 0,
    known: Sequence[Optimum] = (),
) -> Optimum:
    """The optimum in theta that Newton's method reaches, after any optax optimizer has had its turn.

    A search on the host stops once less than `enough` of the log-likelihood is left to gain, or
    once it is closing in on one of the `known` optima, which it then returns.
    """
    unit, size = _unit_of_weight(problem), problem.size
    if optimizer is not None:
        if not isinstance(optimizer, Optimizer):
            raise ValueError(
                f"optimizer must be from optax, such as optax.adam(0.05), but is {brief(optimizer)}"
            )
        if size:
            with jax.enable_x64(True):
                u = _descend(optimizer, problem, unit)
            problem = problem.at(problem.subspace.point(np.asarray(u)))
    if problem.likelihood.method == "quasi-newton":
        end = _by_gradient(problem, unit)
    elif problem.likelihood.method == "host" or len(problem.subspace.held):
        end = _on_host(problem, unit, enough, [other for other in known if other.converged])
        if any(end is other for other in known):
            return end
    else:
        end = _compiled(problem, unit)
    return _judged(problem, end, unit)


@np.errstate(all="ignore")
def search_each(
    problems: Sequence[Problem],
    optimizer: Optimizer | None = None,
    enough: float = 0,
    known: Sequence[Sequence[Optimum]] | None = None,
) -> list[Optimum]:
    """`search` for problems of one model with the same parameters held, in one batch if it can."""
    if optimizer is not None or not _is_batch(problems):
        pairs = zip(problems, known or [()] * len(problems), strict=True)
        return [search(problem, optimizer, enough, ends) for problem, ends in pairs]
    likelihoods = [problem.likelihood for problem in problems]
    derivatives = type(likelihoods[0]).batch(likelihoods)
    units = np.array(list(map(_unit_of_weight, problems)))
    origins, axes = (
        np.array([getattr(p.subspace, n) for p in problems]) for n in ("origin", "axes")
    )
    limits = [_runaway_limit(problem) for problem in problems]

    def point(u: Floats, rows: Indices) -> Floats:
        return origins[rows] + (axes[rows] @ u[..., None])[..., 0]

    def expand(u: Floats, rows: Indices) -> Quadratic:
        (loss, gradient, hessian) = derivatives(point(u, rows), rows)
        along = axes[rows]
        unit = units[rows]
        gradient, hessian = (gradient[:, None] @ along)[:, 0], along.mT @ hessian @ along
        return quadratic(
            u,
            Derivatives(loss / unit, gradient / unit[:, None], hessian / unit[:, None, None]),
            _EPS,
        )

    def stop(here: Quadratic, rows: Indices) -> Any:
        pairs = zip(rows.tolist(), point(here.theta, rows), strict=True)
        gone = [likelihoods[row].runaway(theta) > limits[row] for row, theta in pairs]
        near = (here.min_curvature > 0) & (here.decrement < enough)
        return np.where(gone, int(Status.BOUNDARY), np.where(near, int(Status.MAX_STEPS), -1))

    ends = newton_each(expand, np.zeros((len(problems), problems[0].size)), _EPS, stop)
    theta, moves = (
        point(ends.z, np.arange(len(problems))),
        (axes @ ends.newton_step[..., None])[..., 0],
    )
    fields = (
        theta,
        ends.loss.tolist(),
        map(Status, ends.status.tolist()),
        ends.steps,
        moves,
        axes @ ends.cov_root,
    )
    return list(map(_judged, problems, map(Optimum, *fields), units))


def scattered(problem: Problem, centre: Floats, widths: Any, count: int) -> list[Problem]:
    """The problem from so many starts around a centre, the same ones each time, in opposite pairs.

    `widths` are their standard deviations, in natural steps of each coordinate.
    """
    moves = np.random.default_rng(0).standard_normal((count // 2, len(centre)))
    moves *= widths * problem.subspace.scale
    starts = (problem.at(centre + newton_step) for newton_step in np.vstack([moves, -moves]))
    return [start for start in starts if np.isfinite(start.start).all()]


def is_precise(problem: Problem, optimum: Optimum, coordinates: Any = slice(None)) -> bool:
    """Whether the data fix these coordinates to a small part of a natural step.

    Then the likelihood is nearly quadratic as far out as it matters, and has no rival maximum.
    """
    errors = np.sqrt(np.diag(optimum.cov))
    return bool((errors <= _PRECISE * problem.subspace.scale + _EPS)[coordinates].all())


def _is_batch(problems: Sequence[Problem]) -> bool:
    """Whether there are several, each with coordinates that are affine in its free ones."""
    return len(problems) > 1 and problems[0].size > 0 and not problems[0].subspace.is_curved


def _unit_of_weight(problem: Problem) -> float:
    """The typical weight of a row. The tolerances assume one of about 1."""
    weights = problem.likelihood.weights
    return 1.0 if weights is None else float(weights.sum() / np.count_nonzero(weights))


def _runaway_limit(problem: Problem) -> float:
    # A curved constraint can put a true maximum where a search would otherwise be running off.
    if problem.subspace.is_curved and not problem.likelihood.is_unbounded:
        return np.inf
    return max(1, 1.01 * problem.likelihood.runaway(problem.start))


def _judged(problem: Problem, end: Optimum, unit: float) -> Optimum:
    """The optimum for the weights as they are, and not converged if it is undetermined."""
    # Far enough towards a limit, the slope rounds to 0 while a trace of curvature is left.
    free = problem.subspace.scale > 0
    in_steps = np.abs(end.cov_root[free]) / problem.subspace.scale[free, None]
    if end.converged and in_steps.max(initial=0) > _UNDETERMINED:
        end = end._replace(status=Status.BOUNDARY)
    return end._replace(loss=end.loss * unit, cov_root=end.cov_root / np.sqrt(unit))


def _compiled(problem: Problem, unit: float) -> Optimum:
    """The optimum from one compiled program, whichever coordinates are frozen."""
    origin, scale = problem.start, problem.subspace.scale
    run = _newton.prepare(problem.likelihood, origin, scale, unit)
    problem.likelihood.prepare(origin)
    x, loss, status, steps, newton_step, root, _ = run()
    status, root = Status(int(status)), scale[:, None] * root
    return Optimum(origin + scale * x, float(loss), status, steps, scale * newton_step, root)


@compile_optimized
def _newton(likelihood: Likelihood, origin: Array, scale: Array, unit: float) -> Optimum:
    def loss(x: Array) -> Array:
        # A frozen coordinate is penalized instead, so that the Hessian stays definite.
        return likelihood.loss(origin + scale * x) / unit + jnp.sum(jnp.where(scale > 0, 0, x) ** 2)

    return newton(loss, jnp.zeros_like(origin), MAX_NEWTON_STEPS)


def _on_host(problem: Problem, unit: float, enough: float, known: list[Optimum]) -> Optimum:
    """The optimum from steps in NumPy, each along the constraints as they lie at its point."""
    likelihood, subspace = problem.likelihood, problem.subspace
    origin, scale = subspace.origin, np.where(subspace.scale > 0, subspace.scale, 1)
    limit = _runaway_limit(problem)

    def expand(x: Floats) -> Quadratic:
        here = subspace.at(origin + scale * x)
        loss, gradient, hessian = here.reduce(likelihood.derivatives(here.origin))
        in_units = Derivatives(loss / unit, gradient / unit, hessian / unit)
        return quadratic((here.origin - origin) / scale, in_units, _EPS, here.axes / scale[:, None])

    reached: list[Optimum] = []

    def stop(here: Quadratic) -> Status | None:
        if likelihood.runaway(origin + scale * here.theta) > limit:
            return Status.BOUNDARY
        if here.min_curvature > 0 and here.decrement * unit < 1:
            target = origin + scale * (here.theta + here.newton_step)
            reached.extend(end for end in known if _is_beside(end, target))
        if reached:
            return Status.CONVERGED
        return Status.MAX_STEPS if here.min_curvature > 0 and here.decrement < enough else None

    end = newton_on_host(expand, np.zeros(len(origin)), _EPS, stop=stop)
    if reached:
        return reached[0]
    theta = subspace.at(origin + scale * end.z).origin
    return end._replace(
        z=theta, newton_step=scale * end.newton_step, cov_root=scale[:, None] * end.cov_root
    )


def _is_beside(optimum: Optimum, theta: Floats) -> bool:
    """Whether every coordinate is within a twentieth of a standard error of the optimum's."""
    return bool(np.all(400 * (theta - optimum.z) ** 2 <= np.diag(optimum.cov) + _EPS))


def _by_gradient(problem: Problem, unit: float) -> Optimum:
    """The optimum from gradients in u, with Hessians from their differences."""
    subspace = problem.subspace

    def gradient(u: Floats) -> tuple[float, Floats]:
        value, slopes = problem.likelihood.gradient(theta := subspace.point(u))
        return value / unit, slopes @ subspace.tangents(theta) / unit

    end = quasi_newton(gradient, np.zeros(subspace.axes.shape[1]))
    axes = subspace.tangents(theta := subspace.point(end.z))
    return end._replace(z=theta, newton_step=axes @ end.newton_step, cov_root=axes @ end.cov_root)


@functools.partial(jit_recent, static_count=1)
def _descend(optimizer: Optimizer, problem: Problem, unit: float) -> Array:
    def loss(u: Array) -> Array:
        return problem.likelihood.loss(problem.subspace.traced_point(u)) / unit

    return descend(loss, jnp.zeros(problem.size), optimizer, _MAX_OPTIMIZER_STEPS)[0]
