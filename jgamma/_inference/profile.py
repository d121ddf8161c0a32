"""Profile-likelihood intervals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from jgamma._data import warn_at_caller
from jgamma._inference.convergence import ConvergenceWarning
from jgamma._inference.problem import Problem
from jgamma._inference.search import search
from jgamma._inference.subspace import Subspace
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimum, Status

# A limit is bracketed between these distances, in half-widths of Wald's interval. Beyond the last,
# it is taken to be infinite.
_DISTANCES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
# With these statuses the loss has reached its infimum, even if no single point attains it.
_SETTLED = (Status.CONVERGED, Status.BOUNDARY, Status.SINGULAR)
_HUGE = 1e3  # stands for an infinite root of the likelihood ratio
_MAX_BISECTIONS = 4
_LEAST_STEP = 1e-3


def parameter_limit(
    problem: Problem, optimum: Optimum, name: str, critical: float, scale: float
) -> float:
    """One limit of a parameter's profile interval, on its natural scale. See `profile_limit`."""
    position = problem.names.index(name)
    params, jacobian = problem.likelihood.transform.linearize(optimum.theta)
    estimate, gradient = params[position], jacobian[position]
    stderr = np.sqrt(scale * gradient @ optimum.cov @ gradient)
    is_positive = problem.subspace.positive[position]

    def value(offset: float) -> float:
        step = offset * stderr
        return estimate * np.exp(step / estimate) if is_positive else estimate + step

    def constrain(subspace: Subspace, offset: float) -> Subspace:
        return subspace.with_fixed(position, value(offset))

    with np.errstate(all="ignore"):
        return float(value(profile_limit(problem, optimum, gradient, constrain, critical, scale)))


@np.errstate(all="ignore")
def profile_limit(
    problem: Problem,
    optimum: Optimum,
    gradient: Floats,
    constrain: Callable[[Subspace, float], Subspace],
    critical: float,
    scale: float,
    tolerance: float = 1e-8,
    has_pole: bool = False,
) -> float:
    """One limit of a quantity's profile interval, in standard errors from its estimate.

    At that limit ``2 (profile loss - least loss) / scale = critical**2``. It is the lower limit if
    `critical` is negative. It is infinite if the data do not bound it, and NaN if a search fails.

    `gradient` is the quantity's gradient in theta. ``constrain(subspace, offset)`` fixes the
    quantity at `offset` standard errors from its estimate. `scale` is a dispersion, or the like.
    A quantity that `has_pole` can take any large value, so one that cannot be met is infinity.
    """
    likelihood, cov = problem.likelihood, scale * optimum.cov
    wald_step = critical * cov @ gradient / np.sqrt(gradient @ cov @ gradient)
    # These are keyed by the distance from the estimate, in half-widths of Wald's interval.
    path, excesses, failed, unbounded = {0.0: optimum.theta}, {0.0: -abs(critical)}, set(), set()
    unmet: set[float] = set()

    def constrained(distance: float, theta: Floats) -> Problem:
        subspace = constrain(problem.subspace.at(theta), distance * critical)
        return replace(problem, subspace=subspace)

    def loss_at_start(candidate: Problem) -> float:
        by_gradient = likelihood.method == "quasi-newton"
        loss = (likelihood.gradient if by_gradient else likelihood.derivatives)(candidate.start)[0]
        return loss if np.isfinite(loss) else np.inf

    def excess(distance: float) -> float:
        """The root of the likelihood ratio, less the critical value."""
        if distance in excesses:
            return excesses[distance]
        # The path may curve, so start from its nearest segment, extended, or its nearest point.
        near, *rest = sorted(path, key=lambda known: abs(known - distance))
        tangent = (path[near] - path[rest[0]]) / (near - rest[0]) if rest else wald_step
        steps = (distance - near) * tangent, 0
        starts = [constrained(distance, path[near] + step) for step in steps]
        starts = [start for start in starts if np.isfinite(start.start).all()]
        if not starts:  # outside the quantity's range
            unmet.add(distance)
            return excesses.setdefault(distance, _HUGE)
        losses = list(map(loss_at_start, starts))
        if min(losses) == np.inf and likelihood.is_unbounded and abs(distance - near) > _LEAST_STEP:
            # The step has put a value outside the support, so first go half as far.
            is_past = excess(middle := (near + distance) / 2) > 0 and middle < distance
            if middle in path:
                return excesses.setdefault(distance, _HUGE) if is_past else excess(distance)
        end = search(starts[np.argmin(losses)])
        drop = np.nan_to_num((end.loss - optimum.loss) / scale, nan=np.inf)
        excesses[distance] = np.sqrt(2 * np.clip(drop, 0, _HUGE**2)) - abs(critical)
        if end.converged:
            path[distance] = end.theta
        elif likelihood.is_unbounded and likelihood.boundary_distance(end.theta) > 1:
            unbounded.add(distance)
        if end.status not in _SETTLED:
            failed.add(distance)
        return excesses[distance]

    for inner, outer in zip((0.0, *_DISTANCES), _DISTANCES, strict=False):
        is_rejected = excess(outer) > 0
        # An unbounded likelihood has only a local maximum, which may vanish along the profile.
        # One step may have passed both the cut-off and that point, so look between.
        for _ in range(_MAX_BISECTIONS):
            if outer in unbounded:
                middle = (inner + outer) / 2
                is_rejected = excess(middle) > 0
                is_past = is_rejected or middle in unbounded
                inner, outer = (inner, middle) if is_past else (middle, outer)
        if outer in unbounded:  # the local maximum vanishes before the cut-off
            break
        if is_rejected:
            root = scipy.optimize.brentq(excess, inner, outer, xtol=tolerance)
            # A failed search overstates the drop, so only the outer side of a root can be false.
            beyond = min(d for d in excesses if d >= root and excesses[d] >= 0)
            # So far out, a search fails because the pole is within rounding.
            if has_pole and critical > 0 and (beyond in unmet or (beyond in failed and root > 4)):
                break
            return np.nan if beyond in failed else float(root * critical)
        if likelihood.boundary_distance(constrained(outer, optimum.theta).start) > 1:
            break
    return critical * np.inf


def warn_of_failed_profile(quantity: str) -> None:
    """Warn, at the user's line, that a limit of this quantity's interval is NaN."""
    warn_at_caller(
        f"a search along the profile of {quantity} did not converge, so that end is NaN; "
        "use a lower level, or method='wald'",
        ConvergenceWarning,
    )
