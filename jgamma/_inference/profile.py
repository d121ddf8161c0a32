"""Profile-likelihood intervals."""

from dataclasses import replace

import numpy as np
import scipy

from jgamma._inference.problem import Problem
from jgamma._inference.search import search
from jgamma._optimize import Optimum, Status

# An end is sought this many of Wald's half-widths out, and beyond them is taken to be unbounded.
_REACHES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
# With these the loss has stopped falling, whether or not a single point attains it.
_SETTLED = (Status.CONVERGED, Status.BOUNDARY, Status.SINGULAR)
_FAR = 1e3


@np.errstate(all="ignore")
def profile_end(problem: Problem, optimum: Optimum, name: str, deviate: float) -> float:
    """The parameter's value at which the signed root of the likelihood ratio is the deviate.

    It is the end of the parameter's range if the data do not bound it, and NaN if a search fails.
    """
    likelihood, subspace = problem.likelihood, problem.subspace
    position = problem.names.index(name)
    params, jacobian = likelihood.transform.linearize(optimum.z)
    estimate, row = params[position], jacobian[position]
    stderr = np.sqrt(row @ optimum.cov @ row)
    wald = deviate * optimum.cov @ row / stderr
    path, gaps, failed = {0.0: optimum.z}, {0.0: -abs(deviate)}, set()

    def value(reach: float) -> float:
        step = reach * deviate * stderr
        return (
            estimate * np.exp(step / estimate) if subspace.positive[position] else estimate + step
        )

    def held(reach: float, z: np.ndarray) -> Problem:
        return replace(problem, subspace=subspace.at(z).holding(position, value(reach)))

    def loss(start: Problem) -> float:
        z = start.start
        by_gradient = likelihood.method == "quasi-newton"
        found = (likelihood.gradient if by_gradient else likelihood.derivatives)(z)[0]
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
                drop = np.clip(np.nan_to_num(end.loss - optimum.loss, nan=np.inf), 0, _FAR**2)
                gaps[reach] = np.sqrt(2 * drop) - abs(deviate)
                if end.converged:
                    path[reach] = end.z
                if end.status not in _SETTLED:
                    failed.add(reach)
        return gaps[reach]

    for inner, outer in zip((0.0, *_REACHES), _REACHES, strict=False):
        if gap(outer) > 0:
            root = scipy.optimize.brentq(gap, inner, outer, xtol=1e-8)
            # A search that fails overstates the drop, so it can fake only the outer side of a root.
            beyond = min(reach for reach in gaps if reach >= root and gaps[reach] >= 0)
            return np.nan if beyond in failed else float(value(root))
        if likelihood.runaway(held(outer, optimum.z).start) > 1:
            break
    return float(value(np.inf))
