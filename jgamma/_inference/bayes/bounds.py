"""Keeping a sampler inside the supports of the priors, at whose ends NUTS would diverge."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from jgamma._inference.likelihood import pytree
from jgamma._inference.problem import Problem
from jgamma._inference.subspace import Subspace
from jgamma._numerics.arrays import Floats, namespace

# How far into a support to try a start, as shares of its width or of a natural step.
_DEPTHS = (0.1, 0.5, 1e-2, 1e-4, 1e-8, 0.9, 0.999)
# A bound that is so many standard deviations from the mode is not reached.
_FAR = 7


@pytree
class Bounds:
    """u is ``axes @ s``, where each entry of s lies between ends, which may be infinite.

    A gap in a support is closed up, so that a chain steps from one side straight to the other.
    `low`, `high` and `seams` are positions on the line so shortened, which keeps its 0.
    """

    axes: Floats
    low: Floats
    high: Floats
    seams: Floats  # a row for each entry: where its gaps were
    widths: Floats  # of those gaps, negative below 0, and 0 for none

    @classmethod
    def of(
        cls, subspace: Subspace, positions: Sequence[int], supports: Sequence[Floats]
    ) -> "Bounds | None":
        """The bounds that keep these parameters in their supports, or None if none is needed.

        A parameter that depends on several combinations of the coordinates cannot be bounded so.
        """
        slopes = subspace.transform.linearize(subspace.origin)[1] @ subspace.axes
        is_simple = single_index(subspace)
        pairs = zip(positions, supports, strict=True)
        bounded = {at: ends for at, ends in pairs if np.isfinite(ends).any() and is_simple[at]}
        if not bounded:
            return None
        rows = slopes[list(bounded)]
        axes = scipy.linalg.inv(_completed(rows / np.linalg.norm(rows, axis=1)[:, None]))
        limits = np.tile([-np.inf, np.inf], (len(axes), 1))
        seams, widths = np.zeros((2, len(axes), max(map(len, bounded.values())) - 1))
        for j, (position, ends) in enumerate(bounded.items()):

            def value(s: float, move: Floats = axes[:, j], position: int = position) -> float:
                theta = subspace.origin + s * subspace.axes @ move
                return subspace.transform.linearize(theta)[0][position]

            reached = np.vectorize(lambda end: reach(value, end), otypes=[float])(ends)
            limits[j], *gaps = _closed_up(reached[reached[:, 0] < reached[:, 1]])
            seams[j, : len(gaps[0])], widths[j, : len(gaps[0])] = gaps
        is_needed = np.isfinite(limits).any() or widths.any()
        return cls(axes, limits[:, 0], limits[:, 1], seams, widths) if is_needed else None

    def constrain(self, t: Any) -> Any:
        """The u for any t, of JAX or of NumPy."""
        xp = namespace(t)
        has_low, has_high = xp.isfinite(self.low), xp.isfinite(self.high)
        low, high = xp.where(has_low, self.low, 0), xp.where(has_high, self.high, 0)
        beyond = xp.exp(xp.where(has_low == has_high, 0, xp.where(has_low, t, -t)))
        one_sided = xp.where(has_low, low + beyond, xp.where(has_high, high - beyond, t))
        between = low + (high - low) * (1 + xp.tanh(t / 2)) / 2
        s = xp.where(has_low & has_high, between, one_sided)
        return xp.matmul(self.axes, s + self._passed(s, self.seams))

    def unconstrain(self, u: Any) -> Any:
        """The t of a u inside the bounds."""
        xp = namespace(u)
        s = xp.linalg.solve(self.axes, u)
        s = s - self._passed(s, self.seams + self._passed(self.seams.T, self.seams).T)
        has_low, has_high = xp.isfinite(self.low), xp.isfinite(self.high)
        odds = xp.where(has_low, s - self.low, 1) / xp.where(has_high, self.high - s, 1)
        return xp.where(has_low | has_high, xp.log(odds), s)

    def _passed(self, s: Any, starts: Any) -> Any:
        """The widths of the gaps with these starts that lie between 0 and s, added up."""
        is_past = (s[..., None] - starts) * self.widths > 0
        return namespace(s).where(is_past, self.widths, 0).sum(axis=-1)

    def relaxed(self, t: Floats, deviations: Floats) -> tuple["Bounds", Floats]:
        """The bounds without those that a posterior around t does not reach, and the new t.

        Each bound bends its coordinate, and two that are correlated make a curved ridge.
        """
        kept = (np.isfinite(self.low) | np.isfinite(self.high)) & (deviations > 1 / _FAR)
        kept |= self.widths.any(axis=1)
        rows, free = _completed(scipy.linalg.inv(self.axes)[kept]), np.full((~kept).sum(), np.inf)
        bounds = Bounds(
            scipy.linalg.inv(rows),
            np.r_[self.low[kept], -free],
            np.r_[self.high[kept], free],
            np.r_[self.seams[kept], self.seams[~kept]],
            np.r_[self.widths[kept], self.widths[~kept]],
        )
        return bounds, np.r_[t[kept], rows[kept.sum() :] @ self.constrain(t)]


@np.errstate(all="ignore")
def single_index(subspace: Subspace) -> NDArray[np.bool_]:
    """Which parameters are functions of one linear combination of the free coordinates."""
    steps = np.random.default_rng(0).normal(0, 0.1, (3, len(subspace.scale))) * subspace.scale
    slopes = np.array([subspace.transform.linearize(subspace.origin + s)[1] for s in steps])
    slopes = slopes * subspace.scale
    slopes /= np.linalg.norm(slopes, axis=2)[..., None]
    return np.ptp(slopes, axis=0).max(axis=1) < 1e-9


def inside_supports(problem: Problem, supports: Mapping[str, Floats]) -> Problem:
    """The problem from a start at which each of these parameters is inside its support."""
    moved = problem
    for name, ends in supports.items():
        at = problem.names.index(name)
        now, slopes = (part[at] for part in moved.likelihood.transform.linearize(moved.start))
        step = float(np.linalg.norm(slopes * moved.subspace.scale))
        nearest_first = ends[np.abs(np.clip(now, *ends.T) - now).argsort()]
        for value in (x for pair in nearest_first for x in _candidates(now, step, *pair)):
            try:
                moved = moved.with_fixed({name: value})
                break
            except ValueError:
                continue
        else:
            raise ValueError(
                f"the prior of {name!r} lies from {ends.min():g} to {ends.max():g}, which does not "
                "overlap that parameter's range; give it one that does, and that leaves any AR and "
                "MA terms stationary and invertible"
            )
    return problem.at(moved.start)


def _completed(rows: Floats) -> Floats:
    """A square matrix that begins with these rows, and goes on at right angles to them."""
    return np.vstack([rows, np.linalg.qr(rows.T, mode="complete")[0].T[len(rows) :]])


def _candidates(now: float, step: float, low: float, high: float) -> list[float]:
    """Points inside the support: the present one if it is, and then some near the nearer end."""
    end, sign = (low, 1) if abs(now - low) < abs(now - high) else (high, -1)
    length = min(high - low, max(step, abs(now - end)))
    others = [end + sign * depth * length for depth in _DEPTHS] if np.isfinite(end) else []
    return [now] * bool(low + 1e-6 * step < now < high - 1e-6 * step) + others


def _closed_up(intervals: Floats) -> tuple[Floats, Floats, Floats]:
    """The outer ends, the seams and the widths of the gaps, for intervals of which one holds 0."""
    widths = intervals[1:, 0] - intervals[:-1, 1]
    before = np.r_[0, np.cumsum(widths)]
    shifted = intervals - (before - before[np.argmax(intervals[:, 1] > 0)])[:, None]
    return shifted.ravel()[[0, -1]], shifted[1:, 0], np.copysign(widths, shifted[1:, 0])


@np.errstate(all="ignore")
def reach(value: Callable[[float], float], end: float) -> float:
    """How far along a rising function its value gets to `end`; infinitely far if it never does."""
    near, sign = 0.0, np.sign(end - value(0))
    for far in sign * 2.0 ** np.arange(-4, 60):
        if sign * (value(far) - end) > 0:
            return scipy.optimize.bisect(lambda s: value(s) - end, near, far, xtol=1e-14)
        near = far
    return sign * np.inf
