"""A cubic spline of one covariate, in a basis in which its penalty is a ridge.

The penalty is the integral of the squared second derivative, times a stiffness. In the basis of
Demmler and Reinsch (1975), the columns are orthonormal over the fitted rows, and each has its own
roughness.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from jgamma._data import Matrix
from jgamma._design.saved_design import decode_finite
from jgamma._io import Document, encode_floats, fields, limits, require
from jgamma._numerics.arrays import Floats

# Values that are closer than this share of their range count as one, in placing the knots.
_TIED = 1e-9


@dataclass(frozen=True, eq=False)
class Curve:
    """It is centred, and unless it is periodic it is a straight line beyond its knots."""

    name: str
    is_periodic: bool  # and then its last knot is a period after its first
    knots: Floats
    values: Floats  # of each column at the knots
    roughness: Floats  # of each column, in rising order; 0 for the straight line

    @classmethod
    def learn(cls, name: str, is_periodic: bool, knots: Floats, x: Floats, shares: Floats) -> Self:
        """The curve with these knots, for rows with these shares of the weight."""
        cardinal = np.eye(len(knots))
        flat = np.vander((knots - knots[0]) / np.ptp(knots), 2, increasing=True)
        if is_periodic:
            cardinal, flat = (
                cardinal[:, :-1] + np.outer(cardinal[:, -1], cardinal[0, :-1]),
                flat[:-1, :1],
            )
        curve, count = cls(name, is_periodic, knots, cardinal, knots), flat.shape[1]
        columns = Matrix.of(curve.columns(x))
        products = columns.cross(shares, columns)
        # The constant and the straight line come first, and the others are orthogonal to them.
        basis = np.hstack([flat, np.linalg.qr(products @ flat, mode="complete").Q[:, count:]])
        basis = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ products @ basis)).T
        is_rough = (np.arange(1, len(basis)) >= count).astype(float)
        return replace(curve, values=cardinal @ basis[:, 1:], roughness=is_rough).with_stiffness(
            1.0
        )

    def columns(self, x: Floats) -> Floats:
        """The basis at x."""
        spline = self._spline()
        columns = spline(inside := x if self.is_periodic else np.clip(x, *self.knots[[0, -1]]))
        beyond = np.flatnonzero(inside != x)
        columns[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], nu=1)
        return columns

    def curvatures(self) -> Floats:
        """Two rows for each piece between knots, whose squares add up to the integral there.

        They are of the penalized columns. Gauss's rule is exact, as a second derivative is linear.
        """
        widths, span = np.diff(self.knots), np.ptp(self.knots)
        nodes = self.knots[:-1] + widths * (0.5 + np.array([[-1], [1]]) * 12**-0.5)
        second = self._spline()(nodes, nu=2)[..., self.roughness > 0]
        return second * span**2 * np.sqrt(widths / span)[:, None]

    def with_stiffness(self, stiffness: Any) -> Self:
        """The curve whose penalty has this factor in each piece."""
        weighted = self.curvatures() * np.sqrt(np.reshape(stiffness, (-1, 1)))
        _, roots, rotation = np.linalg.svd(np.vstack([*weighted]), full_matrices=False)
        line, rough = np.split(self.values, [-len(roots)], axis=1)
        roughness = np.r_[np.zeros(line.shape[1]), (roots[::-1] / roots[-1]) ** 2]
        return replace(
            self, values=np.hstack([line, rough @ rotation[::-1].T]), roughness=roughness
        )

    def without_line(self) -> Self:
        """The curve of the penalized columns alone."""
        is_rough = self.roughness > 0
        return replace(self, values=self.values[:, is_rough], roughness=self.roughness[is_rough])

    def encode(self) -> Document:
        """Its JSON."""
        arrays = ("knots", "values", "roughness")
        return vars(self) | {name: encode_floats(getattr(self, name)) for name in arrays}

    @classmethod
    def decode(cls, item: Document) -> Self:
        """The inverse of `encode`."""
        count, width = (len(fields.field(item, name, list)) for name in ("knots", "roughness"))
        limits.KNOTS.check("a smooth", count - 1)
        knots, values = (
            decode_finite(item["knots"], count),
            decode_finite(item["values"], count, width),
        )
        name, is_periodic = fields.field(item, "name", str), fields.field(item, "is_periodic", bool)
        curve = cls(name, is_periodic, knots, values, decode_finite(item["roughness"], width))
        require(curve.curvatures().size and curve.roughness.min() >= 0, "a smooth has no penalty")
        return curve

    def _spline(self) -> Any:
        ends = "periodic" if self.is_periodic else "natural"
        return scipy.interpolate.CubicSpline(self.knots, self.values, bc_type=ends)


def place_knots(x: Floats, count: int, period: float | None) -> Floats:
    """Up to so many knots, evenly by the ranks of the different values. A period adds its end."""
    if period:
        x = x.min() + np.remainder(x - x.min(), period)
    distinct = np.unique(x)
    span = period or np.ptp(distinct)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > _TIED * span]
    if period:
        distinct = np.r_[distinct[distinct < distinct[0] + span * (1 - _TIED)], distinct[0] + span]
    ranks = np.linspace(0, len(distinct) - 1, min(count + bool(period), len(distinct)))
    return np.interp(ranks, np.arange(len(distinct)), distinct)
