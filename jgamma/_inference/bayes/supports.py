"""Keeping NUTS inside the supports of the user's priors, at whose ends it would diverge.

NUTS moves an unconstrained vector t, which becomes the problem's u in three steps:

1. Each entry of t is mapped into an interval: by a sigmoid if that has two ends, by an exponential
   if it has one, and unchanged if it has none. Call the result s.
2. If a support is several intervals, s ranges over them laid end to end. Adding back the widths of
   the gaps between 0 and s lets a chain step from one interval straight into the next.
3. ``u = axes @ s``, where the axes make each bounded parameter a function of one entry of s.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from jgamma._inference.likelihood import pytree
from jgamma._inference.problem import Problem
from jgamma._inference.subspace import Subspace
from jgamma._numerics.arrays import Floats, namespace

# How far inside a support to try a start, as fractions of its width or of a typical step.
_DEPTHS = (0.1, 0.5, 1e-2, 1e-4, 1e-8, 0.9, 0.999)
# A chain never reaches a bound that is this many standard deviations from the mode.
_FAR = 7


@pytree
class SupportTransform:
    """The map from t to u. Every array but `axes` has a row for each entry of s."""

    axes: Floats
    low: Floats  # the ends of s with the gaps removed; they may be infinite
    high: Floats
    gap_positions: Floats  # the values of s at which gaps were removed
    gap_widths: Floats  # negative for a gap below 0, and 0 as padding

    @classmethod
    def of(
        cls, subspace: Subspace, positions: Sequence[int], supports: Sequence[Floats]
    ) -> "SupportTransform | None":
        """The map that keeps these parameters in their supports, or None if none is needed.

        Each support is rows of (low, high). A parameter that is not `is_single_index` stays free.
        """
        jacobian = subspace.transform.linearize(subspace.origin)[1] @ subspace.axes
        can_bound = is_single_index(subspace)
        pairs = zip(positions, supports, strict=True)
        bounded = {i: ends for i, ends in pairs if np.isfinite(ends).any() and can_bound[i]}
        if not bounded:
            return None
        rows = jacobian[list(bounded)]
        axes = scipy.linalg.inv(_complete_basis(rows / np.linalg.norm(rows, axis=1)[:, None]))
        limits = np.tile([-np.inf, np.inf], (len(axes), 1))
        gap_positions, gap_widths = np.zeros((2, len(axes), max(map(len, bounded.values())) - 1))
        for j, (position, support) in enumerate(bounded.items()):
            intervals = _support_along(subspace, axes[:, j], position, support)
            count = len(intervals) - 1
            limits[j], gap_positions[j, :count], gap_widths[j, :count] = _remove_gaps(intervals)
        if not (np.isfinite(limits).any() or gap_widths.any()):
            return None
        return cls(axes, limits[:, 0], limits[:, 1], gap_positions, gap_widths)

    def constrain(self, t: Any) -> Any:
        """The u for any t, in JAX or in NumPy."""
        xp = namespace(t)
        has_low, has_high = xp.isfinite(self.low), xp.isfinite(self.high)
        low, high = xp.where(has_low, self.low, 0), xp.where(has_high, self.high, 0)
        distance = xp.exp(xp.where(has_low == has_high, 0, xp.where(has_low, t, -t)))
        one_sided = xp.where(has_low, low + distance, xp.where(has_high, high - distance, t))
        two_sided = low + (high - low) * (1 + xp.tanh(t / 2)) / 2
        s = xp.where(has_low & has_high, two_sided, one_sided)
        return xp.matmul(self.axes, s + self._gaps_before(s, self.gap_positions))

    def unconstrain(self, u: Any) -> Any:
        """The inverse of `constrain`, for a u inside the supports."""
        xp, positions = namespace(u), self.gap_positions
        s = xp.linalg.solve(self.axes, u)
        s = s - self._gaps_before(s, positions + self._gaps_before(positions.T, positions).T)
        has_low, has_high = xp.isfinite(self.low), xp.isfinite(self.high)
        odds = xp.where(has_low, s - self.low, 1) / xp.where(has_high, self.high - s, 1)
        return xp.where(has_low | has_high, xp.log(odds), s)

    def without_distant_bounds(self, t: Floats, sd: Floats) -> tuple["SupportTransform", Floats]:
        """The map without the bounds that are far from the mode t, and that mode's new t.

        A bound makes its entry nonlinear, and two correlated entries then form a curved ridge. Near
        a bound t is the log of the distance to it, so 1/sd is that distance in standard deviations.
        """
        kept = (np.isfinite(self.low) | np.isfinite(self.high)) & (sd > 1 / _FAR)
        kept |= self.gap_widths.any(axis=1)
        rows = _complete_basis(scipy.linalg.inv(self.axes)[kept])
        infinite = np.full((~kept).sum(), np.inf)
        transform = SupportTransform(
            scipy.linalg.inv(rows),
            np.r_[self.low[kept], -infinite],
            np.r_[self.high[kept], infinite],
            np.r_[self.gap_positions[kept], self.gap_positions[~kept]],
            np.r_[self.gap_widths[kept], self.gap_widths[~kept]],
        )
        return transform, np.r_[t[kept], rows[kept.sum() :] @ self.constrain(t)]

    def _gaps_before(self, s: Any, positions: Any) -> Any:
        """The total signed width of the gaps between 0 and s, if they start at these positions."""
        is_past = (s[..., None] - positions) * self.gap_widths > 0
        return namespace(s).where(is_past, self.gap_widths, 0).sum(axis=-1)


@np.errstate(all="ignore")
def is_single_index(subspace: Subspace) -> NDArray[np.bool_]:
    """Which parameters are functions of one linear combination of the free coordinates.

    The gradient of such a parameter has the same direction everywhere, so three points test it.
    """
    steps = np.random.default_rng(0).normal(0, 0.1, (3, len(subspace.scale))) * subspace.scale
    jacobians = np.array([subspace.transform.linearize(subspace.origin + s)[1] for s in steps])
    directions = jacobians * subspace.scale
    directions /= np.linalg.norm(directions, axis=2)[..., None]
    return np.ptp(directions, axis=0).max(axis=1) < 1e-9


def start_inside_supports(problem: Problem, supports: Mapping[str, Floats]) -> Problem:
    """The problem from a start at which each of these parameters is inside its support."""
    moved = problem
    for name, support in supports.items():
        position = problem.names.index(name)
        params, jacobian = moved.likelihood.transform.linearize(moved.start)
        step = float(np.linalg.norm(jacobian[position] * moved.subspace.scale))
        for value in _candidate_starts(params[position], step, support):
            try:
                moved = moved.with_fixed({name: value})
                break
            except ValueError:
                continue
        else:
            raise ValueError(
                f"the prior of {name!r} lies from {support.min():g} to {support.max():g}, which "
                "does not overlap that parameter's range; give it one that does, and that leaves "
                "any AR and MA terms stationary and invertible"
            )
    return problem.at(moved.start)


@np.errstate(all="ignore")
def solve_increasing(function: Callable[[float], float], target: float) -> float:
    """The s at which an increasing function equals the target; infinite if it never does."""
    near, sign = 0.0, np.sign(target - function(0))
    for far in sign * 2.0 ** np.arange(-4, 60):
        if sign * (function(far) - target) > 0:
            return scipy.optimize.bisect(lambda s: function(s) - target, near, far, xtol=1e-14)
        near = far
    return sign * np.inf


def _support_along(subspace: Subspace, axis: Floats, position: int, support: Floats) -> Floats:
    """The intervals of s in which the parameter at ``u = s * axis`` is inside its support."""

    def parameter(s: float) -> float:
        return subspace.transform.linearize(subspace.origin + s * subspace.axes @ axis)[0][position]

    intervals = np.array([[solve_increasing(parameter, end) for end in pair] for pair in support])
    return intervals[intervals[:, 0] < intervals[:, 1]]


def _remove_gaps(intervals: Floats) -> tuple[Floats, Floats, Floats]:
    """Lay intervals end to end, leaving the one that contains 0 in place.

    Returns the two outer ends, the positions of the gaps, and their signed widths.
    """
    widths = intervals[1:, 0] - intervals[:-1, 1]
    before = np.r_[0, np.cumsum(widths)]
    shifted = intervals - (before - before[np.argmax(intervals[:, 1] > 0)])[:, None]
    return shifted.ravel()[[0, -1]], shifted[1:, 0], np.copysign(widths, shifted[1:, 0])


def _complete_basis(rows: Floats) -> Floats:
    """A square matrix of these rows, followed by an orthonormal basis of their complement."""
    return np.vstack([rows, np.linalg.qr(rows.T, mode="complete")[0].T[len(rows) :]])


def _candidate_starts(current: float, step: float, support: Floats) -> Iterator[float]:
    """Points inside the support, from its nearest interval on, beginning with the current one."""
    for low, high in support[np.abs(np.clip(current, *support.T) - current).argsort()]:
        if low + 1e-6 * step < current < high - 1e-6 * step:
            yield current
        end, sign = (low, 1) if abs(current - low) < abs(current - high) else (high, -1)
        if np.isfinite(end):
            length = min(high - low, max(step, abs(current - end)))
            yield from (end + sign * depth * length for depth in _DEPTHS)
