"""Searching many columns at once, with no Python object for each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jgamma._data import Response
from jgamma._inference import UNDETERMINED
from jgamma._numerics.arrays import Floats
from jgamma._optimize import (
    Derivatives,
    Indices,
    Optimum,
    Quadratic,
    Status,
    newton_each,
    quadratic,
)
from jgamma._regression.family import Eta, Family
from jgamma._regression.rows import Terms, terms_by_kind
from jgamma._regression.sums import summed

_EPS = float(np.finfo(float).eps)
# Segments are taken in chunks of this many, so that temporary arrays stay in the cache.
_CHUNK = 2**9
# The length of a segment is a multiple of the first, up to the second. Each has its own programs.
_LEAST, _MOST = 8, 64


class _Segments(NamedTuple):
    """Terms of one kind, with a column for each segment: a run of one series' terms."""

    owners: Indices
    bounds: tuple[Any, ...]
    weights: Floats

    @classmethod
    def of(cls, terms: Terms, count: int, length: int) -> "_Segments":
        """The terms of `count` series of this length. Each series' last term fills its segment."""
        if terms.rows is None and length <= _MOST and length % _LEAST == 0:
            *bounds, weights = (
                x.reshape(count, -1).T.copy() for x in (*terms.bounds, terms.weights)
            )
            return cls(np.arange(count), tuple(bounds), weights)
        rows = np.arange(count * length) if terms.rows is None else terms.rows
        order, sizes = np.argsort(rows, kind="stable"), np.bincount(rows // length, minlength=count)
        size = (
            _LEAST
            if np.ptp(sizes) > length / 4
            else min(sizes.max() + -sizes.max() % _LEAST, _MOST)
        )
        segments = -(-sizes // size)
        owners, ends = np.repeat(np.arange(count), segments), np.cumsum(sizes)
        rank = np.arange(len(owners)) - (np.cumsum(segments) - segments)[owners]
        places = (ends - sizes)[owners] + size * rank + np.arange(size)[:, None]
        taken = order[np.minimum(places, ends[owners] - 1)]
        weights = terms.weights[taken] * (places < ends[owners])
        return cls(owners, tuple(x[taken] for x in terms.bounds), weights)


@dataclass
class ColumnBatch:
    """`Searches` for series of one family, each a row of the sample. Theta is the predictors."""

    family: Family
    sample: Response
    constants: Eta
    start: Floats
    scale: Floats  # the size of a typical step in each coordinate
    fixed: tuple[str, ...]
    # The fixed parameters, as linear constraints ``normals @ theta == targets`` for each series.
    normals: Floats
    targets: Floats

    def __post_init__(self) -> None:
        flat = Response(*(np.ravel(x) for x in self.sample))
        self._segments = {
            kind: _Segments.of(terms, *self.sample.lower.shape)
            for kind, terms in terms_by_kind(self.family, flat).items()
        }
        # The loss is divided by the mean weight, since the tolerances assume about 1.
        self._units = self.sample.weights.sum(axis=1) / np.count_nonzero(
            self.sample.weights, axis=1
        )
        everyone = np.arange(len(self.start))
        self.start = self._moderated(self.start, everyone)

    def part(self, parameter: str) -> slice:
        """A predictor's slice of theta."""
        position = self.family.parameters.index(parameter)
        return slice(position, position + 1)

    def run(
        self, theta: Floats, which: Indices, assign: Mapping[str, Any], tolerance: float = 0
    ) -> Optimum:
        """As in `Searches`."""
        origins, scale, normals = theta.copy(), self.scale[which], self.normals[which]
        for name, value in assign.items():
            origins[:, self.part(name)] = np.reshape(value, (-1, 1))
            if tolerance:
                held = np.eye(theta.shape[1])[self.part(name)]
                normals = np.concatenate([normals, np.tile(held, (len(which), 1, 1))], axis=1)
        origins = self._moderated(origins, which) if assign else origins
        axes = np.eye(theta.shape[1]) * scale[..., None]
        if normals.shape[1]:
            axes = axes @ np.linalg.svd(normals @ axes)[2].mT[..., normals.shape[1] :]
        limits = np.maximum(1, 1.01 * self._boundary_distance(origins, which))

        def point(u: Floats, running: Any) -> Floats:
            return origins[running] + (axes[running] @ u[..., None])[..., 0]

        def expand(u: Floats, running: Indices) -> Quadratic:
            loss, gradient, hessian = self.derivatives(point(u, running), which[running])
            along, unit = axes[running], self._units[which[running], None]
            gradient, hessian = (gradient[:, None] @ along)[:, 0], along.mT @ hessian @ along
            return quadratic(
                u, Derivatives(loss / unit[:, 0], gradient / unit, hessian / unit[..., None]), _EPS
            )

        def stop(current: Quadratic, running: Indices) -> Any:
            distances = self._boundary_distance(point(current.theta, running), which[running])
            is_near = (current.min_curvature > 0) & (current.decrement < tolerance)
            statuses = int(Status.BOUNDARY), int(Status.MAX_STEPS)
            return np.select([distances > limits[running], is_near], statuses, -1)

        end = newton_each(expand, np.zeros((len(which), axes.shape[2])), _EPS, stop)
        root, unit = axes @ end.cov_root, self._units[which]
        # As in `search`: far towards a boundary, the gradient rounds to 0.
        is_undetermined = np.abs(root / scale[..., None]).max(axis=(1, 2), initial=0) > UNDETERMINED
        return Optimum(
            point(end.theta, slice(None)),
            end.loss * unit,
            np.where(end.converged & is_undetermined, int(Status.BOUNDARY), end.status),
            end.steps,
            (axes @ end.newton_step[..., None])[..., 0],
            root / np.sqrt(unit)[:, None, None],
            np.zeros(len(which)),
        )

    def gradient(self, theta: Floats, which: Indices) -> Floats:
        """The gradient of the loss."""
        return self.derivatives(theta, which).gradient

    def derivatives(self, theta: Floats, which: Indices) -> Derivatives:
        """The loss of the series `which`, each at its row of theta, and its derivatives."""
        names, count = self.family.parameters, len(which)
        loss, gradient = np.zeros(count), np.zeros((len(names), count))
        hessian, places = np.zeros((len(names), len(names), count)), np.full(len(self.start), -1)
        places[which] = np.arange(count)
        for kind, (owners, bounds, weights) in self._segments.items():
            wanted = np.flatnonzero(places[owners] >= 0)
            for start in range(0, len(wanted), _CHUNK):
                chunk = (
                    slice(start, start + _CHUNK)
                    if len(wanted) == len(owners)
                    else wanted[start : start + _CHUNK]
                )
                place, own_weights = places[owners[chunk]], weights[:, chunk]
                eta = self._eta(theta[place], owners[chunk], np.ravel)
                dual = summed(kind, self.family, eta, [x[:, chunk] for x in bounds], own_weights)
                parts = [(loss, dual.value)]
                parts += [(gradient[names.index(a)], d) for a, d in dual.first.items()]
                parts += [
                    (hessian[*sorted(map(names.index, pair))], d)
                    for pair, d in (dual.second or {}).items()
                ]
                for total, terms in parts:
                    total -= np.bincount(place, terms, count)
        return Derivatives(loss, gradient.T, (hessian.T + np.triu(hessian.transpose(2, 0, 1), 1)))

    def _eta(
        self, theta: Floats, which: Indices, reshape: Callable[..., Any] = np.asarray
    ) -> dict[str, Any]:
        """The predictors and the constants, as columns with a row for each series."""
        eta = dict(zip(self.family.parameters, theta.T[..., None], strict=True))
        return {
            n: reshape(x)
            for n, x in (eta | {n: x[which] for n, x in self.constants.items()}).items()
        }

    def _boundary_distance(self, theta: Floats, which: Indices) -> Floats:
        return self.family.boundary_distance(self._eta(theta, which)) + np.zeros(len(which))

    def _moderated(self, theta: Floats, which: Indices) -> Floats:
        """The nearest theta that meets the constraints, after the family's `moderations`."""
        theta, sample = self._constrained(theta, which), self.sample.take(which)
        changes = self.family.moderations(sample, self._eta(theta, which))
        for name in list(changes):
            if changes[name].any():
                theta[:, self.part(name)] += changes[name]
                theta = self._constrained(theta, which)
                changes = self.family.moderations(sample, self._eta(theta, which))
        return theta

    def _constrained(self, theta: Floats, which: Indices) -> Floats:
        if not self.normals.shape[1]:
            return theta.copy()
        normals, scale = self.normals[which], self.scale[which, None]
        violations = normals @ theta[..., None] - self.targets[which, :, None]
        return theta - (scale.mT * np.linalg.pinv(normals * scale) @ violations)[..., 0]
