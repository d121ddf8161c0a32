"""The model of Royston and Parmar (2002), in which w is a natural cubic spline in x = log t.

As they and flexsurv write it, ``w = gamma0 + gamma1 x + gamma2 v1(x) + ...``. Those columns are
nearly collinear, and depend on the unit of time. So the family's own predictors are the
coefficients of orthonormal combinations of them, and `Spline.to_gammas` gives the others.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jgamma._data import Response
from jgamma._inference import are_frequencies
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression import EXTREME, LOGISTIC, NORMAL, Eta, Predictors, Standard, Start, value_of
from jgamma.survival._families.transformation import Transformation

SCALES = {"hazard": EXTREME, "odds": LOGISTIC, "normal": NORMAL}
MOST_KNOTS = 20
_NEWTON_STEPS = 60
# A slope in x that is below this, at the end of a failed search, was running to 0.
_FLAT = 1e-3


@dataclass(frozen=True, kw_only=True)
class Spline(Transformation):
    """`knots` are logs of times, in order. Beyond the first and the last, w is linear in x."""

    knots: tuple[float, ...]
    scale: str

    @classmethod
    def of(cls, knots: Sequence[float], scale: str) -> Self:
        """The family with these knots."""
        names = ("mu", *(f"gamma{j}" for j in range(1, len(knots))))
        links, own = ("identity",) * len(names), tuple(map(float, knots))
        return cls(parameters=names, links=links, support="positive", knots=own, scale=scale)

    @property
    def standard(self) -> Standard:
        return SCALES[self.scale]

    @functools.cached_property
    def to_gammas(self) -> Floats:
        """The upper triangular matrix that takes the predictors to gamma0, gamma1 and so on."""
        places = np.linspace(0, len(self.knots) - 1, 8 * len(self.knots))
        x = np.interp(places, range(len(self.knots)), self.knots)
        root: Any = np.linalg.qr(np.c_[np.ones(len(x)), *self._columns(x, 0)] / len(x) ** 0.5, "r")
        return np.linalg.inv(root * np.sign(root.diagonal())[:, None])

    def start(self, start: Start) -> None:
        """From the Weibull whose logs have these moments, and which expects so many events."""
        x, is_event = np.log(start.y), start.sample.upper < np.inf
        slope = 1 / np.hypot(start.moments(x)[1], np.sqrt(start.average(~is_event)))
        line = start.fit("gamma1", slope / self.to_gammas[1, 1]) * self._basis(x, 0)[0]
        level = start.fit("mu", 0.0)
        start.fit(
            "mu", level + np.log(start.average(is_event) / start.average(np.exp(level + line)))
        )
        for name in self.parameters[2:]:
            start.fit(name, 0.0, 0.3)

    def natural(self, eta: Eta) -> dict[str, Floats]:
        own = [eta[name] for name in self.parameters]
        return {
            f"gamma{j}": sum(map(np.multiply, row, own)) for j, row in enumerate(self.to_gammas)
        }

    def landmarks(self, hazards: Floats, start: Floats, eta: Eta) -> list[Floats]:
        knots = np.exp(self.knots).reshape(-1, *hazards.shape[1:])
        return [*super().landmarks(hazards, start, eta), knots]

    def tail_weight(self, eta: Eta) -> Any:
        return -self._sum(self.knots[-1], eta, 1)

    def explain(self, eta: Eta) -> str | None:
        if np.min(self._least_slope(eta)[0]) > _FLAT:
            return None
        return (
            "No maximum was found: the spline's hazard falls to 0, and the likelihood would rise "
            "further if it were negative. Use fewer knots, or cure= if the events die out."
        )

    def least_slopes(self, rows: Predictors, theta: Floats) -> tuple[Floats, Floats]:
        """For each column of theta: the least slope of w in x in any row, and a time that has it.

        The hazard has the sign of that slope. Rows differ only in gamma1, which adds to it.
        """
        eta = {}
        for name in self.parameters[1:]:
            matrix, own = rows.matrices[name], theta[rows.slices[name]]
            blocks = np.array_split(own, 1 + own.shape[1] * matrix.shape[0] // 2**20, axis=1)
            eta[name] = np.concatenate([(matrix @ x).min(axis=0, initial=np.inf) for x in blocks])
        return self._least_slope(eta)

    def _least_slope(self, eta: Eta) -> tuple[Floats, Floats]:
        ends = np.reshape(self.knots, (-1, *[1] * np.ndim(eta["gamma1"])))
        # Between two knots the slope is quadratic, so it is least at one or where it is level.
        curvature, width = self._sum(ends, eta, 2), np.diff(ends, axis=0)
        level = ends[:-1] + width * np.nan_to_num(curvature[:-1] / -np.diff(curvature, axis=0))
        x = np.concatenate([level.clip(ends[:-1], ends[1:]), ends + 0 * curvature])
        place = (slopes := self._sum(x, eta, 1)).argmin(axis=0, keepdims=True)
        return slopes.min(axis=0), np.exp(np.take_along_axis(x, place, 0)[0])

    def _columns(self, x: Any, order: int) -> list[Any]:
        """That derivative of x, v1(x), v2(x) and so on, up to the last knot."""
        xp, (first, *inner, last) = namespace(x), self.knots

        def power(knot: float) -> Any:
            past = xp.maximum(x - knot, 0)
            return 6 * past if order == 2 else past * past * (3 if order else past)

        of_first = power(first) / (last - first)
        line = x if order == 0 else 0 * x + (order == 1)
        return [line, *(power(knot) - (last - knot) * of_first for knot in inner)]

    def _basis(self, x: Any, order: int) -> Any:
        """That derivative of the column of each predictor but mu, on a new first axis."""
        xp = namespace(x)
        inside = xp.minimum(x, self.knots[-1])  # as the cubes would cancel beyond
        columns = xp.stack(self._columns(inside, order))
        if order == 0 and (xp is not np or np.any(inside < x)):
            slopes = np.array(self._columns(np.float64(self.knots[-1]), 1))
            columns = columns + xp.tensordot(slopes, x - inside, 0)
        basis = xp.tensordot(self.to_gammas[1:, 1:].T, columns, 1)
        return basis if order else basis + self.to_gammas[0, 1:].reshape(-1, *[1] * xp.ndim(x))

    def _sum(self, x: Any, eta: Eta, order: int) -> Any:
        """That derivative of w in x."""
        pairs = zip(self.parameters[1:], self._basis(x, order), strict=True)
        first, *rest = (eta[name] * column for name, column in pairs)
        return sum(rest, first if order else first + eta["mu"])

    def _w(self, y: Any, eta: Eta) -> Any:
        return self._sum(namespace(eta["mu"]).log(y), eta, 0)

    def _log_slope(self, y: Any, eta: Eta, w: Any) -> Any:
        xp = namespace(eta["mu"])
        slope = self._sum(x := xp.log(y), eta, 1)
        if xp is np and np.all(slope > 0):
            return np.log(slope) - x
        return xp.where(slope > 0, xp.log(xp.where(slope > 0, slope, 1)), -np.inf) - x

    def _time(self, w: Floats, eta: Eta) -> Floats:
        """By Newton's method within a bracket, and in closed form beyond the knots."""
        first, last = self.knots[0], self.knots[-1]
        early, late = (self._sum(end, eta, 0) for end in (first, last))
        inside = np.clip(w, early, late)
        x = first + (last - first) * np.nan_to_num((inside - early) / (late - early))
        low, high = first + 0 * x, last + 0 * x
        for _ in range(_NEWTON_STEPS):
            excess = self._sum(x, eta, 0) - inside
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            before, x = x, x - excess / self._sum(x, eta, 1)
            x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
            if not (np.abs(x - before) > 1e-12).any():
                break
        slope = np.maximum(self._sum(x, eta, 1), 0)
        return np.exp(x + np.where(w == inside, 0, (w - inside) / slope))

    def _first_power(self, eta: Eta) -> Any:
        return 1 if self.scale == "normal" else value_of(self._sum(self.knots[0], eta, 1)) - 1


def place_knots(knots: int | Sequence[float], response: Response) -> Floats:
    """The logs of all the knots, from the inner ones or from their number.

    As in flexsurv, they lie at equally spaced quantiles of the logs of the events' times, from the
    first to the last, and an interval counts as its midpoint.
    """
    response = response.take(response.weights > 0)
    kinds, times = response.kinds(), response.typical()
    is_placed = (response.upper < np.inf) & (response.lower > 0)
    if len(np.unique(times[is_placed])) < 2:  # each row was inspected once
        times = np.where(response.upper < np.inf, response.upper, response.lower)
        is_placed = times > 0
    logs, weights = np.log(times[is_placed]), response.weights[is_placed]
    if isinstance(knots, int):
        inner = _quantiles(logs, weights, np.linspace(0, 1, knots + 2)[1:-1])
    else:
        inner = np.log(np.sort(knots))
    bounds = np.r_[response.lower, response.upper]
    # The ends are those of the exact times, unless there are too few of them to hold the others.
    for ends in times[kinds["events"]], bounds[(bounds > 0) & (bounds < np.inf)]:
        found = np.r_[np.log(ends.min(initial=np.inf)), inner, np.log(ends.max(initial=1e-300))]
        if (np.diff(found) > 1e-6).all():
            return found
        if not (kinds["interval-censored"] | kinds["left-censored"]).any():
            break
    first, last = np.exp([logs.min(), logs.max()])
    if isinstance(knots, int):
        raise ValueError(
            f"knots={knots} would put two knots at one time, as the events have too few distinct "
            f"times; give fewer, or a list of times strictly between {first:g} and {last:g}"
        )
    raise ValueError(
        f"knots must be the inner ones alone, and distinct times, not their logs, strictly "
        f"between the first event at {first:g} and the last at {last:g}"
    )


def _quantiles(values: Floats, weights: Floats, p: Floats) -> Floats:
    """R's default quantiles, of rows that are repeated as often as their weights say."""
    order = np.argsort(values)
    counts = np.cumsum(weights[order] / (1 if are_frequencies(weights) else weights.mean()))
    below, fraction = np.divmod(p * (counts[-1] - 1), 1)
    places = np.searchsorted(counts, [below + 0.5, below + 1.5]).clip(max=len(order) - 1)
    low, high = values[order[places]]
    return low + fraction * (high - low)
