"""The starts of a regression's search. Its likelihood can have several maxima, above all in q."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jgamma._inference import (
    Fixed,
    Problem,
    is_precise,
    scattered,
    search,
    search_each,
    weight_unit,
    with_progress,
)
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum, best_optimum
from jgamma._regression.derivatives import standardized
from jgamma._regression.likelihood import RegressionLikelihood

# Each starting q, in order. The starts end after one if every standard error of q found so far is
# below its value here.
_STARTS = {0: 0.1, 1: 0, -1: 0.35, 3: 0, -3: 0}
# Beyond this q w the log-density falls exponentially, and Newton's steps are short.
_STEEP = 4


@np.errstate(all="ignore")
def regression_problem(
    likelihood: RegressionLikelihood,
    names: Sequence[str],
    used: NDArray[np.bool_],
    positive: Sequence[str],
    fixed: Fixed,
    q: float = 0,
) -> Problem:
    """The problem, from a start with this q. Steps in mu are in units of the typical sigma."""
    start, step = likelihood.start()
    start, scale = _with_q(likelihood, start, q), np.ones(len(start))
    scale[likelihood.slices[0]] = step
    fixed_by_model = tuple(names[len(start) :])
    problem = Problem.of(
        likelihood,
        names,
        start,
        rows=used,
        scale=scale,
        positive=positive,
        fixed_by_model=fixed_by_model,
        fixed=fixed,
    )
    return _with_moderate_start(problem)


@np.errstate(all="ignore")
def search_regressions(
    problems: Sequence[Problem], optimizer: Optimizer | None = None
) -> list[Optimum]:
    """The best optimum of each `regression_problem` of one model."""
    # The number of starts depends on the standard errors, which the weights' scale must not sway.
    units = [weight_unit(problem.likelihood.weights) for problem in problems]
    problems = list(map(_rescale_weights, problems, units))
    optima = map(_search_other_maxima, problems, _search_over_q(problems, optimizer))
    return [
        end._replace(loss=end.loss * unit, cov_root=end.cov_root / np.sqrt(unit))
        for end, unit in zip(optima, units, strict=True)
    ]


def _rescale_weights(problem: Problem, unit: float) -> Problem:
    """The problem with its weights divided by this."""
    if unit == 1:
        return problem
    likelihood: Any = problem.likelihood
    response = likelihood.response._replace(weights=likelihood.weights / unit)
    return replace(problem, likelihood=replace(likelihood, response=response))


def _search_other_maxima(problem: Problem, optimum: Optimum) -> Optimum:
    """The optimum, or a higher maximum if the model may have several and the data are few.

    Rows that one line fits closely can be given a small sigma, while the others fit another line.
    That can also make the likelihood unbounded, so only a search that converges counts.
    """
    likelihood = problem.likelihood
    assert isinstance(likelihood, RegressionLikelihood)
    if not (optimum.converged and likelihood.may_be_multimodal) or is_precise(problem, optimum):
        return optimum
    starts = scattered(problem, optimum.theta, 1.0, 8) + scattered(problem, problem.start, 0.6, 12)
    ends = [search(_with_moderate_start(start), known=[optimum]) for start in starts]
    higher = [end for end in ends if end.converged and end.loss < optimum.loss - 1e-6]
    if not higher:
        return optimum
    best = best_optimum(higher)
    return best._replace(shortfall=max(optimum.shortfall - (optimum.loss - best.loss), 0))


def _search_over_q(problems: Sequence[Problem], optimizer: Optimizer | None) -> list[Optimum]:
    first, likelihood = problems[0], problems[0].likelihood
    assert isinstance(likelihood, RegressionLikelihood)
    likelihood.prepare(first.start)
    q_part = likelihood.slices[-1]
    if len(likelihood.matrices) < 3 or (first.names[q_part] == ("q",) and "q" in first.fixed):
        return search_each(problems, optimizer)
    optima: list[list[Optimum]] = [[] for _ in problems]
    pending = list(zip(problems, optima, strict=True))
    all_but_q = np.arange(q_part.stop) < q_part.start
    for q, max_stderr in with_progress(_STARTS.items(), "the generalized gamma", "start"):
        starts = [_with_moderate_start(p.at(_with_q(p.likelihood, p.start, q))) for p, _ in pending]
        # With q fixed the log-likelihood is nearly concave, so first optimize the rest roughly.
        ridges = search_each([start.only(all_but_q) for start in starts], tolerance=1)
        starts = [p.at(ridge.theta) for (p, _), ridge in zip(pending, ridges, strict=True)]
        ends = search_each(starts, optimizer, known=[known for _, known in pending])
        for (_, known), end in zip(pending, ends, strict=True):
            known.append(end)
        pending = [
            (problem, known)
            for problem, known in pending
            if not all(0 < np.diag(end.cov)[q_part].sum() < max_stderr**2 for end in known)
        ]
        if not pending:
            break
    return list(map(best_optimum, optima))


def _with_q(likelihood: Any, theta: Floats, q: float) -> Floats:
    if len(likelihood.matrices) < 3:
        return theta
    return np.concatenate([theta[: likelihood.slices[2].start], likelihood.project_predictor(2, q)])


def _with_moderate_start(problem: Problem) -> Problem:
    """The problem, from a start at which no value is far into the light tail of the density.

    That takes a larger sigma or, where sigma is fixed or equals q, a shift in mu.
    """
    likelihood = problem.likelihood
    assert isinstance(likelihood, RegressionLikelihood)
    for predictor in likelihood.predictors_to_adjust:
        theta, ends = problem.start.copy(), np.log(likelihood.response[:2])
        params = likelihood.row_params(theta)
        steepness = np.where(np.isfinite(ends), params[2] * standardized(params, ends), 0).max(0)
        steepest = steepness.max()
        if not steepest > 1.01 * _STEEP:
            break
        _, log_sigma, q = params[:, steepness.argmax()]
        if predictor == 0:
            change = (steepest - _STEEP) * np.exp(log_sigma) / q
        else:
            change = np.log(steepest / _STEEP)
        theta[likelihood.slices[predictor]] += likelihood.project(predictor, change)
        problem = problem.at(theta)
    return problem
