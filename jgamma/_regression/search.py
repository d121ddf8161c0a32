"""Where to start the search of a regression, whose likelihood can have several maxima in q."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jgamma._inference import Fixed, Problem, search, with_progress
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum, best_optimum
from jgamma._regression.derivatives import standardized
from jgamma._regression.likelihood import Regression

# Each starting q, and how small the standard error of q must be for the starts to end with it.
_STARTS = {0: 0.1, 1: 0, -1: 0.35, 3: 0, -3: 0}
# Beyond this q w the log-density falls exponentially, and Newton's steps are short.
_STEEP = 4


@np.errstate(all="ignore")
def regression_problem(
    likelihood: Regression,
    names: Sequence[str],
    used: NDArray[np.bool_],
    positive: Sequence[str],
    fixed: Fixed,
    q: float = 0,
) -> Problem:
    """The problem, from a start with this q. Steps in mu are in units of the typical sigma."""
    start = _with_q(likelihood, _least_squares(likelihood), q)
    scale = np.ones(len(start))
    scale[likelihood.parts[0]] = np.exp(np.median(likelihood.row_params(start)[1]))
    preset = tuple(names[len(start) :])
    problem = Problem.of(
        likelihood,
        names,
        start,
        rows=used,
        scale=scale,
        positive=positive,
        preset=preset,
        fixed=fixed,
    )
    return _widened(problem, likelihood)


@np.errstate(all="ignore")
def search_regression(problem: Problem, optimizer: Optimizer | None = None) -> Optimum:
    """The best optimum of a `regression_problem`."""
    likelihood, origin = problem.likelihood, problem.start
    assert isinstance(likelihood, Regression)
    likelihood.prepare(origin)
    q_part = likelihood.parts[-1]
    if len(likelihood.matrices) < 3 or (problem.names[q_part] == ("q",) and "q" in problem.fixed):
        return search(problem, optimizer)
    optima: list[Optimum] = []
    for q, sure in with_progress(_STARTS.items(), "the generalized gamma", "start"):
        start = _widened(problem.at(_with_q(likelihood, origin, q)), likelihood)
        # With q held, the likelihood is nearly concave, so a start is first brought near its ridge.
        ridge = search(start.only(np.arange(len(origin)) < q_part.start), enough=1)
        optima.append(search(problem.at(ridge.z), optimizer, known=optima))
        if all(0 < np.diag(end.cov)[q_part].sum() < sure**2 for end in optima):
            break
    return best_optimum(optima)


def _least_squares(likelihood: Regression) -> Floats:
    """The coordinates of a log-normal, as if each event came at a bound."""
    lower, upper, _, weights = likelihood.times
    ends = np.log([np.where(lower > 0, lower, upper), np.where(upper < np.inf, upper, lower)])
    logs, known = ends.mean(axis=0), np.isfinite(ends).all(axis=0)
    logs = np.where(known, logs, np.average(logs[known], weights=weights[known]))
    z = np.zeros(likelihood.parts[-1].stop)
    z[likelihood.parts[0]] = likelihood.nearest(0, logs)
    if len(likelihood.matrices) > 1:
        variance = np.average((logs - likelihood.row_params(z)[0]) ** 2, weights=weights)
        # Censored times can be nearly equal, and then say little of the spread.
        variance += 1 - np.average(lower == upper, weights=weights)
        z[likelihood.parts[1]] = likelihood.nearest(1, np.log(variance + 1e-20) / 2)
    return z


def _with_q(likelihood: Regression, z: Floats, q: float) -> Floats:
    if len(likelihood.matrices) < 3:
        return z
    return np.concatenate([z[: likelihood.parts[2].start], likelihood.nearest(2, q)])


def _widened(problem: Problem, likelihood: Regression) -> Problem:
    """The problem, from a start at which no value is far up the steep side of the density.

    That takes a larger sigma or, where sigma is held or is q, a shift in mu.
    """
    ends, family = np.log([likelihood.times.lower, likelihood.times.upper]), likelihood.family
    for role in (0,) if family.is_gamma or len(family.roles) == 1 else (1, 0):
        z = problem.start.copy()
        params = likelihood.row_params(z)
        steepness = np.where(np.isfinite(ends), params[2] * standardized(params, ends), 0).max(0)
        if not (steepest := steepness.max()) > 1.01 * _STEEP:
            break
        _, log_sigma, q = params[:, steepness.argmax()]
        change = np.log(steepest / _STEEP) if role else (steepest - _STEEP) * np.exp(log_sigma) / q
        z[likelihood.parts[role]] += likelihood.nearest(role, change)
        problem = problem.at(z)
    return problem
