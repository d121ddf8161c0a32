"""Profile-likelihood intervals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from jgamma._data import warn_at_caller
from jgamma._inference.problem import Problem
from jgamma._inference.report import ConvergenceWarning
from jgamma._inference.search import search
from jgamma._inference.subspace import Subspace
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimum, Status

# An end is sought this many of Wald's half-widths out, and beyond them is taken to be unbounded.
_REACHES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
# With these the loss has stopped falling, whether or not a single point attains it.
_SETTLED = (Status.CONVERGED, Status.BOUNDARY, Status.SINGULAR)
_FAR, _RETREATS = 1e3, 4


def profile_end(
    problem: Problem, optimum: Optimum, name: str, deviate: float, scale: float
) -> float:
    """The parameter's value at which the signed root of the scaled likelihood ratio is the deviate.

    It is the end of the parameter's range if the data do not bound it, and NaN if a search fails.
    """
    position = problem.names.index(name)
    params, jacobian = problem.likelihood.transform.linearize(optimum.z)
    estimate, slopes = params[position], jacobian[position]
    stderr, logged = (
        np.sqrt(scale * slopes @ optimum.cov @ slopes),
        problem.subspace.positive[position],
    )

    def value(errors: float) -> float:
        step = errors * stderr
        return estimate * np.exp(step / estimate) if logged else estimate + step

    def with_fixed(subspace: Subspace, errors: float) -> Subspace:
        return subspace.with_fixed(position, value(errors))

    with np.errstate(all="ignore"):
        return float(value(profile_errors(problem, optimum, slopes, with_fixed, deviate, scale)))


@np.errstate(all="ignore")
def profile_errors(
    problem: Problem,
    optimum: Optimum,
    slopes: Floats,
    holding: Callable[[Subspace, float], Subspace],
    deviate: float,
    scale: float,
    tolerance: float = 1e-8,
) -> float:
    """How many standard errors out the signed root of the likelihood ratio is the deviate.

    That is for any quantity, with these slopes in theta, which `holding` holds so many errors from its
    estimate. It is infinite if the data do not bound the quantity, and NaN if a search fails.
    The log-likelihood is first divided by `scale`, such as a dispersion.
    """
    likelihood, cov = problem.likelihood, scale * optimum.cov
    wald = deviate * cov @ slopes / np.sqrt(slopes @ cov @ slopes)
    path, gaps, failed, unbounded = {0.0: optimum.z}, {0.0: -abs(deviate)}, set(), set()

    def held(reach: float, theta: np.ndarray) -> Problem:
        return replace(problem, subspace=holding(problem.subspace.at(theta), reach * deviate))

    def loss(start: Problem) -> float:
        theta = start.start
        by_gradient = likelihood.method == "quasi-newton"
        found = (likelihood.gradient if by_gradient else likelihood.derivatives)(theta)[0]
        return found if np.isfinite(found) else np.inf

    def gap(reach: float) -> float:
        if reach not in gaps:
            # The path may bend, so go on along its nearest stretch, or else from its nearest point.
            near, *rest = sorted(path, key=lambda known: abs(known - reach))
            along = (path[near] - path[rest[0]]) / (near - rest[0]) if rest else wald
            starts = [held(reach, path[near] + way) for way in ((reach - near) * along, 0)]
            starts = [start for start in starts if np.isfinite(start.start).all()]
            gaps[reach] = _FAR  # outside the parameter's range
            if starts:
                end = search(min(starts, key=loss))
                drop = np.clip(
                    np.nan_to_num((end.loss - optimum.loss) / scale, nan=np.inf), 0, _FAR**2
                )
                gaps[reach] = np.sqrt(2 * drop) - abs(deviate)
                if end.converged:
                    path[reach] = end.z
                elif likelihood.is_unbounded and likelihood.runaway(end.z) > 1:
                    unbounded.add(reach)
                if end.status not in _SETTLED:
                    failed.add(reach)
        return gaps[reach]

    for inner, outer in zip((0.0, *_REACHES), _REACHES, strict=False):
        is_rejected = gap(outer) > 0
        for _ in range(_RETREATS):  # a long step may have passed the cut-off and the maximum's end
            if outer in unbounded:
                middle = (inner + outer) / 2
                is_past = (is_rejected := gap(middle) > 0) or middle in unbounded
                inner, outer = (inner, middle) if is_past else (middle, outer)
        if outer in unbounded:  # the local maximum has ended before it was rejected
            break
        if is_rejected:
            root = scipy.optimize.brentq(gap, inner, outer, xtol=tolerance)
            # A search that fails overstates the drop, so it can fake only the outer side of a root.
            beyond = min(reach for reach in gaps if reach >= root and gaps[reach] >= 0)
            return np.nan if beyond in failed else float(root * deviate)
        if likelihood.runaway(held(outer, optimum.z).start) > 1:
            break
    return deviate * np.inf


def warn_of_profile(failed: str) -> None:
    """Warn, at the line that asked for the intervals, that these have an end that is NaN."""
    warn_at_caller(
        f"a search along the profile of {failed} did not converge, so that end is NaN; "
        "use a lower level, or method='wald'",
        ConvergenceWarning,
    )
