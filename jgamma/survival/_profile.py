"""Profile-likelihood intervals."""

import numpy as np
import scipy.linalg
import scipy.optimize

from jgamma._inputs import Floats
from jgamma.mle._solution import RUNAWAY_Q
from jgamma.survival._climb import climb
from jgamma.survival._problem import Problem
from jgamma.survival._search import natural_steps

# An end is sought this many of Wald's half-widths out, and beyond them is reported as infinite.
_REACHES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)


def profile_end(problem: Problem, z: Floats, cov: Floats, row: Floats, deviate: float) -> float:
    """The value of row @ z at which the signed root of the likelihood ratio is the deviate."""
    steps = natural_steps(problem, z)
    others = steps @ scipy.linalg.null_space((row @ steps)[None])
    wald = deviate * cov @ row / np.sqrt(row @ cov @ row)
    least = problem.loss(z).value
    path, gaps = {0.0: z}, {0.0: -abs(deviate)}

    def gap(reach: float) -> float:
        if reach not in gaps:
            # The path may bend, so go on along its nearest stretch, or else only along the row.
            near, *rest = sorted(path, key=lambda known: abs(known - reach))
            along = (path[near] - path[rest[0]]) / (near - rest[0]) if rest else wald
            straight = steps @ steps @ row * (row @ wald) / (row @ steps @ steps @ row)
            starts = [path[near] + (reach - near) * way for way in (along, straight)]
            end = climb(problem, min(starts, key=lambda z: problem.loss(z).value), others).loss
            path[reach] = end.z
            drop = np.clip((end.value - least) * problem.unit, 0, 1e6)
            gaps[reach] = np.sqrt(2 * drop) - abs(deviate)
        return gaps[reach]

    with np.errstate(all="ignore"):
        for inner, outer in zip((0.0, *_REACHES), _REACHES, strict=False):
            if gap(outer) > 0:
                return float(row @ (z + scipy.optimize.brentq(gap, inner, outer, xtol=1e-8) * wald))
            if not row[: problem.layout.slices[-1].start].any() and _at_edge(problem, path[outer]):
                break
    return float(np.copysign(np.inf, deviate))


def _at_edge(problem: Problem, z: Floats) -> bool:
    return len(problem.matrices) == 3 and np.abs(problem.params(z)[2]).max() > RUNAWAY_Q
