"""Where to start, which of several ends to report, and what to say of it."""

from collections.abc import Iterator

import numpy as np

from jgamma._inputs import Floats
from jgamma.mle._peak import with_progress
from jgamma.mle._solution import RUNAWAY_Q, Status
from jgamma.survival._climb import Summit, climb
from jgamma.survival._problem import Problem
from jgamma.survival._terms import standardized

# The likelihood can have several maxima in q. The first search stands alone only if it pins q down
# to this standard error.
_STARTING_Q, _SURE_Q = (0.0, 1.0, -1.0, 3.0, -3.0), 0.1
# A local maximum gives way to an edge that a likelihood-ratio test at 5% would prefer.
_SIGNIFICANT = 1.92
_SIMPLER = "Use a simpler family: 'weibull', 'gamma' or 'lognormal'; fit.compare() ranks them."


def search(problem: Problem) -> tuple[Summit, str]:
    """The maximum, or else the highest point found, and a message."""
    with np.errstate(all="ignore"):
        summits = list(_summits(problem))
        top = min(summits, key=lambda summit: summit.loss.value)
        best = min(summits, key=lambda summit: (not summit.converged, summit.loss.value))
        gain = (best.loss.value - top.loss.value) * problem.unit
        if not best.converged or gain > _SIGNIFICANT:
            return top, _explain(problem, top)
    if gain < 1e-3:
        return best, best.status.message
    return best, (
        f"Converged to a local maximum. The log-likelihood is {gain:.3g} higher towards an edge of "
        f"the parameter space, so q is poorly determined. {_SIMPLER}"
    )


def natural_steps(problem: Problem, z: Floats) -> Floats:
    """A diagonal basis: mu moves in units of the typical sigma, and the others in units of 1."""
    steps = np.ones(len(z))
    steps[problem.layout.slices[0]] = np.exp(np.median(problem.params(z)[1]))
    return np.diag(steps)


def _summits(problem: Problem) -> Iterator[Summit]:
    guess = _least_squares(problem)
    basis = natural_steps(problem, guess)
    if len(problem.matrices) < 3:
        yield climb(problem, _widened(problem, guess), basis)
        return
    # With q held, the likelihood is nearly concave, so each start is first brought near its ridge.
    q_part = problem.layout.slices[2]
    for q in with_progress(_STARTING_Q, "the generalized gamma", "start"):
        start = np.concatenate([guess[: q_part.start], problem.constant(2, q)])
        ridge = climb(problem, _widened(problem, start), basis[:, : q_part.start], slack=1).loss.z
        summit = climb(problem, ridge, basis)
        yield summit
        if q == 0 and summit.converged:
            variances = np.diag(np.linalg.inv(summit.loss.hessian))[q_part]
            if variances.sum() < _SURE_Q**2:
                return


def _least_squares(problem: Problem) -> Floats:
    """A log-normal, as if each event came at a bound."""
    lower, upper, _, weights = problem.times
    ends = np.log([np.where(lower > 0, lower, upper), np.where(upper < np.inf, upper, lower)])
    logs, known = ends.mean(axis=0), np.isfinite(ends).all(axis=0)
    logs = np.where(known, logs, np.average(logs[known], weights=weights[known]))
    z = np.zeros(problem.layout.slices[-1].stop)
    z[problem.layout.slices[0]] = problem.constant(0, logs)
    if len(problem.matrices) > 1:
        variance = np.average((logs - problem.params(z)[0]) ** 2, weights=weights)
        # Censored times can be nearly equal, and then say little of the spread.
        variance += 1 - np.average(lower == upper, weights=weights)
        z[problem.layout.slices[1]] = problem.constant(1, np.log(variance + 1e-20) / 2)
    return z


def _widened(problem: Problem, z: Floats) -> Floats:
    """z, moved so that no time is far up the steep side of the density, where steps are short."""
    params = problem.params(z)
    ends = np.log([problem.times.lower, problem.times.upper])
    steepness = np.where(np.isfinite(ends), params[2] * standardized(params, ends), 0).max()
    z = z.copy()
    if steepness > 4 and problem.layout.family in ("gamma", "exponential"):  # q/sigma is 1
        z[problem.layout.slices[0]] += problem.constant(0, steepness - 4)
    elif steepness > 4:
        z[problem.layout.slices[1]] += problem.constant(1, np.log(steepness / 4))
    return z


def _explain(problem: Problem, summit: Summit) -> str:
    layout = problem.layout
    _, log_sigma, q = problem.params(summit.loss.z)
    general, extreme = layout.family == "gengamma", q[np.abs(q).argmax()]
    sizes = np.concatenate([design.sizes for design in layout.designs])
    moves = np.abs(layout.coefficients @ summit.direction) * sizes
    loose = [
        name for name, move in zip(layout.names, moves, strict=True) if move >= moves.max() / 4
    ]
    if summit.status == Status.INVALID_START:
        return "The likelihood is not finite at the start. Give each formula an intercept."
    if general and (abs(extreme) > RUNAWAY_Q or (abs(extreme) > 3 and "q" in loose)):
        end = "+inf" if extreme > 0 else "-inf"
        return (
            f"The likelihood has no maximum: it rises or stays level as q runs to {end}. {_SIMPLER}"
        )
    if log_sigma.min() < -12:
        return (
            "The likelihood has no maximum: sigma runs to 0, as the model fits some times exactly. "
            "Use fewer terms, or the simpler family 'exponential'."
        )
    problem_found = (
        f"The Hessian is singular: the data do not determine {loose}."
        if summit.status == Status.SINGULAR
        else f"No maximum was found: the likelihood keeps rising as {loose} run off."
    )
    remedy = _SIMPLER if general else "Use fewer terms, or a simpler family such as 'exponential'."
    return f"{problem_found} If a group has no events, merge or drop it. {remedy}"
