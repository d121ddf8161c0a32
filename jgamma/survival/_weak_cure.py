"""The uncertainty of a cured share that the data cannot tell from a long tail.

The likelihood then levels off as the share falls to 0, and its curvature at the maximum says
nothing of that. So the share is followed along its profile, and only the other directions are taken
as normal, with the curvature that they have at each point of it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from jgamma._formula_fit import Estimand, intervals
from jgamma._inference import Covariance, search
from jgamma._io import Document, decode_floats, encode_floats, fields, require
from jgamma._numerics.arrays import Floats
from jgamma.survival._families import CURE

# In roots of the likelihood ratio: a step, and the distance at which a profile ends (p = 0.001).
_STEP, _EXCLUDED = 0.3, 3.3
_NO_CURE = 12  # minus the logit of a share that is as good as 0
_MOST_STEPS, _MOST_GROUPS = 60, 6


class CureProfile(NamedTuple):
    """Points along the profile of one group's cured share, in its order."""

    roots: Floats  # of the likelihood ratio, negative below the estimate
    thetas: Floats
    covs: Floats  # of theta, given the share

    def at(self, roots: Floats) -> tuple[Floats, Any]:
        """Theta at these roots, or at the nearer end, and the number of the nearest point."""
        places = np.arange(len(self.roots))
        found = np.interp(roots, self.roots, places)
        theta = np.array([np.interp(found, places, x) for x in self.thetas.T])
        return theta, np.rint(found).astype(int)

    def within(self, critical: float) -> Iterator[tuple[Floats, Floats]]:
        """The points that are not rejected, each with the share of its covariance that is left."""
        is_inside = np.abs(self.roots) < critical
        for root, theta, cov in zip(*(x[is_inside] for x in self), strict=True):
            yield theta, cov * (1 - (root / critical) ** 2)
        for theta in self.at(np.array([-critical, critical]))[0].T:
            yield theta, 0 * self.covs[0]

    def draws(self, count: int, df: float, rng: np.random.Generator) -> Floats:
        """Draws of theta, as columns, in which the root has its distribution under the truth."""
        spread = np.sqrt(df / rng.chisquare(df, count)) if df < np.inf else 1
        theta, nearest = self.at(spread * rng.standard_normal(count))
        steps = spread * rng.standard_normal(theta.shape)
        for i, cov in enumerate(self.covs):
            theta[:, nearest == i] += Covariance.of(cov).root() @ steps[:, nearest == i]
        return theta

    def encode(self) -> Document:
        """Its JSON."""
        return {name: encode_floats(x) for name, x in self._asdict().items()}

    @classmethod
    def decode(cls, item: Document, size: int) -> Self:
        """From its JSON, for a theta of this size."""
        count = len(fields.field(item, "roots", list))
        found = [decode_floats(item[n], count, *[size] * i) for i, n in enumerate(cls._fields)]
        require(count > 0 and all(np.isfinite(x).all() for x in found), "its profile is damaged")
        return cls(*found)


@np.errstate(all="ignore")
def weak_profiles(fit: Any) -> tuple[CureProfile, ...]:
    """The profiles of the groups in which no cure is not excluded, from the weakest."""
    layout, found = fit._layout, []
    if not (layout.has_cure and fit.converged) or layout.blocks:
        return ()
    matrix, part = fit._fitted_rows.matrices[CURE], layout.slices[CURE]
    weights = fit._response.weights
    # Rows of one group have one logit at any theta. With many groups, their average stands for all.
    logits = (matrix @ np.sin(1 + np.arange(matrix.shape[1])) + 0 * weights).round(9)
    groups = np.unique(logits[weights > 0])
    members = logits == groups[:, None] if len(groups) <= _MOST_GROUPS else [weights > 0]
    for is_member in members:
        direction, shares = np.zeros(len(fit._theta)), weights * is_member
        direction[part] = matrix.weighted_sum(shares / shares.sum())
        if fit._theta_cov.variance(direction) < 1e-12:  # it is fixed
            continue
        if (below := list(_walk(fit, direction, -1))) and below[-1][0] > -_EXCLUDED:
            points = below[:0:-1] + list(_walk(fit, direction, 1))
            found.append(CureProfile(*map(np.array, zip(*points, strict=True))))
    return tuple(sorted(found, key=lambda profile: -profile.roots[0]))


def _walk(fit: Any, direction: Floats, sign: int) -> Iterator[tuple[float, Floats, Floats]]:
    """The points on one side, from the estimate outwards."""
    problem = fit._fitted_problem
    best = last = search(problem.at(fit._theta))
    if not best.converged:
        return
    variance = fit._theta_cov.variance(direction) * fit._calibration.widening**2
    scale = variance / (direction @ best.cov @ direction)
    logit, step, root = direction @ best.theta, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        value = logit + sign * step
        subspace = problem.subspace.at(last.theta).with_constraint(
            lambda theta: (direction @ theta, direction), value
        )
        end = search(replace(problem, subspace=subspace))
        if not np.isfinite(end.loss):
            return
        # Past a second maximum the ratio would fall again; an interval has no gaps.
        rise = max(np.sqrt(2 * max(end.loss - best.loss, 0) / scale) - root, 1e-9)
        if rise > 2 * _STEP:
            step /= 2
            continue
        logit, root, last = value, root + rise, end
        yield sign * root, end.theta, scale * end.cov if end.converged else 0 * best.cov
        if root >= _EXCLUDED or sign * logit >= _NO_CURE:
            return
        step = step * min(_STEP / rise, 1.5) if step else _STEP * min(np.sqrt(variance), 1)


def widened(fit: Any, estimand: Estimand, level: float, table: Floats) -> Floats:
    """Wald's table, with its limits moved out as far as any profile reaches."""
    calibration = fit._calibration
    critical = calibration.critical_value(level, calibration.typical_df()) / calibration.widening
    for profile in fit._cure_profiles:
        for theta, cov in profile.within(float(critical)):
            cov = Covariance.of(cov / calibration.widening**2)
            _, lower, upper = intervals(replace(fit, _theta=theta, _theta_cov=cov), estimand, level)
            table[1:] = (
                np.where(lower < table[1], lower, table[1]),
                np.where(upper > table[2], upper, table[2]),
            )
    return table
