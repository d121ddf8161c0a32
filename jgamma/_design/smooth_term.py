"""A smooth term: cubic splines of one covariate, in a basis in which their penalty is a ridge.

A spline's penalty is the integral of its squared second derivative. In the basis of Demmler and
Reinsch (1975), the columns are orthonormal over the fitted rows, and each has its own roughness.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from jgamma._data import Matrix, Table
from jgamma._design.design import Design
from jgamma._design.saved_design import decode_finite
from jgamma._design.special_terms import SmoothSpec
from jgamma._io import Document, encode_floats, fields, limits, require
from jgamma._numerics.arrays import Floats

KNOTS = 20
# Values that are closer than this share of their range count as one, in placing the knots.
_TIED = 1e-9


class Curve(NamedTuple):
    """One spline of a term. It is centred, and is a straight line beyond its knots."""

    name: str
    knots: Floats
    values: Floats  # of each column at the knots
    roughness: Floats  # of each column, in rising order; 0 for the straight line
    level: int  # the column of `by` that multiplies it

    def columns(self, x: Floats, is_periodic: bool) -> Floats:
        """The basis at x."""
        spline = _interpolant(self.knots, self.values, is_periodic)
        columns = spline(inside := x if is_periodic else np.clip(x, *self.knots[[0, -1]]))
        beyond = np.flatnonzero(inside != x)
        columns[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], nu=1)
        return columns


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    """One curve, or with `by` one for each of its levels, or one that multiplies its number."""

    x: Design
    by: Design | None
    period: float | None
    curves: tuple[Curve, ...]

    @classmethod
    def learn(
        cls, parameter: str, spec: SmoothSpec, table: Table, weights: Floats
    ) -> tuple[Self, Matrix]:
        """The term, and the table's rows. The spec is in formulaic's spelling."""
        x, by = (
            text and Design.learn(parameter, f"0 + {text}", table, weights)[0] for text in spec[:2]
        )
        assert x
        if x.names != (x.text.removeprefix("0 + "),) and len(x.names) > 1:
            raise ValueError(
                f"s({spec.x}) in {parameter} needs one column of numbers; for categories, write "
                f"{spec.x} or (1 | {spec.x})"
            )
        term = cls(x, by or None, spec.period, ())
        values, factors = term._covariates(None)
        names = [f"s({x.names[0]})" + (f":{n}" if by else "") for n in (by or x).names]
        limits.CELLS.check("the design matrix", factors.size * (spec.k or KNOTS))
        curves, columns = zip(
            *(
                _learn_curve(name, j, values, factors[:, j], weights, spec)
                for j, name in enumerate(names)
            ),
            strict=True,
        )
        return replace(term, curves=curves), Matrix.of(np.hstack(columns))

    @property
    def parameter(self) -> str:
        """That of its formula."""
        return self.x.parameter

    @property
    def designs(self) -> list[Design]:
        """Those of the covariate and of `by`."""
        return [self.x, self.by] if self.by else [self.x]

    @property
    def text(self) -> str:
        """The term as it is written."""
        by = f", by={self.by.text.removeprefix('0 + ')}" if self.by else ""
        return f"s({self.x.names[0]}{by}" + (f", period={self.period:g})" if self.period else ")")

    @property
    def roughness(self) -> Floats:
        """That of each column."""
        return np.concatenate([curve.roughness for curve in self.curves])

    def rows(self, table: Table | None) -> Matrix:
        """New rows, or else the fitted ones."""
        x, factors = self._covariates(table)
        columns = [c.columns(x, bool(self.period)) * factors[:, [c.level]] for c in self.curves]
        return Matrix.of(np.hstack(columns))

    def keeping(self, is_kept: Any) -> Self:
        """The term with only these columns."""
        ends = np.cumsum([len(curve.roughness) for curve in self.curves])
        curves = (
            curve._replace(values=curve.values[:, own], roughness=curve.roughness[own])
            for curve, own in zip(self.curves, np.split(is_kept, ends), strict=False)
        )
        return replace(self, curves=tuple(curves))

    def without_rows(self) -> Self:
        """As in `Design`."""
        return replace(self, x=self.x.without_rows(), by=self.by and self.by.without_rows())

    def encode(self) -> Document:
        """As in `Design`."""
        arrays = "knots", "values", "roughness"
        return {
            "parameter": self.parameter,
            "designs": [design.encode() for design in self.designs],
            "period": self.period and float(self.period),
            "curves": [
                c._asdict() | {name: encode_floats(getattr(c, name)) for name in arrays}
                for c in self.curves
            ],
        }

    @classmethod
    def decode(cls, item: Document, weights: Floats | None) -> tuple[Self, Matrix | None]:
        """As in `Design`."""
        parameter, period = (
            fields.field(item, "parameter", str),
            fields.field(item, "period", float | None),
        )
        x, *by = (
            Design.decode(parameter, d, weights)[0] for d in fields.items(item, "designs", dict)
        )
        curves = tuple(map(_decode_curve, fields.items(item, "curves", dict)))
        levels = range(len(by[0].names) if by else 1)
        require([c.level for c in curves] == list(levels), "its curves are not those of its levels")
        term = cls(x, by[0] if by else None, period, curves)
        limits.CELLS.check(
            "a smooth", len(term.roughness) * (0 if weights is None else len(weights))
        )
        return term, None if weights is None else term.rows(None)

    def _covariates(self, table: Table | None) -> tuple[Floats, Floats]:
        x = self.x.columns(table)
        return x[:, 0], self.by.columns(table) if self.by else np.ones_like(x)


def _interpolant(knots: Floats, values: Floats, is_periodic: bool) -> Any:
    return scipy.interpolate.CubicSpline(
        knots, values, bc_type="periodic" if is_periodic else "natural"
    )


def _learn_curve(
    name: str, level: int, x: Floats, factor: Floats, weights: Floats, spec: SmoothSpec
) -> tuple[Curve, Floats]:
    """A curve for the rows that `factor` does not make 0, and its columns."""
    shares, is_periodic = weights * factor**2 / weights.sum(), bool(spec.period)
    knots = _knots(name, x[shares > 0], spec)
    cardinal = np.eye(len(knots))
    if is_periodic:
        cardinal = cardinal[:, :-1] + np.outer(cardinal[:, -1], cardinal[0, :-1])
    columns = Curve(name, knots, cardinal, knots, level).columns(x, is_periodic)
    products = Matrix.of(columns).cross(shares, Matrix.of(columns))

    # The constant and the straight line come first, and the others are orthogonal to them.
    flat = np.vander((knots - knots[0]) / np.ptp(knots), 2, increasing=True)
    flat = flat[:-1, :1] if is_periodic else flat
    basis = np.hstack([flat, np.linalg.qr(products @ flat, mode="complete").Q[:, flat.shape[1] :]])
    basis = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ products @ basis)).T
    line, rough = basis[:, 1 : flat.shape[1]], basis[:, flat.shape[1] :]

    # The second derivative is linear between knots, so two of Gauss's nodes integrate its square.
    widths = np.diff(knots)
    nodes = knots[:-1] + widths * (0.5 + np.array([[-1], [1]]) * 12**-0.5)
    curvatures = _interpolant(knots, cardinal @ rough, is_periodic)(nodes, nu=2)
    curvatures *= np.sqrt(widths / np.ptp(knots))[:, None] * np.ptp(knots) ** 2
    _, roots, rotation = np.linalg.svd(np.vstack(curvatures), full_matrices=False)
    basis = np.hstack([line, rough @ rotation[::-1].T])
    roughness = np.r_[np.zeros(line.shape[1]), (roots[::-1] / roots[-1]) ** 2]
    return Curve(name, knots, cardinal @ basis, roughness, level), columns @ basis * factor[:, None]


def _knots(name: str, x: Floats, spec: SmoothSpec) -> Floats:
    """Evenly spaced ones of the different values. With a period, the first comes again at the end."""
    if spec.period:
        x = x.min() + np.remainder(x - x.min(), spec.period)
    distinct = np.unique(x)
    span = spec.period or np.ptp(distinct)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > _TIED * span]
    if spec.period:
        distinct = np.r_[distinct[distinct < distinct[0] + span * (1 - _TIED)], distinct[0] + span]
    if (count := len(distinct) - bool(spec.period)) < 3:
        raise ValueError(
            f"{name} needs at least 3 different values of {spec.x}, but has {count}; write "
            f"{spec.x} without s(...)" + ", or merge that level with another" * bool(spec.by)
        )
    count = min(spec.k or KNOTS, count) + bool(spec.period)
    return distinct[np.linspace(0, len(distinct) - 1, count).round().astype(int)]


def _decode_curve(item: Document) -> Curve:
    count, width = (len(fields.field(item, name, list)) for name in ("knots", "roughness"))
    limits.KNOTS.check("a smooth", count - 1)
    knots, roughness = decode_finite(item["knots"], count), decode_finite(item["roughness"], width)
    require(count > 2 and (np.diff(knots) > 0).all(), "its knots are out of order")
    values, level = decode_finite(item["values"], count, width), fields.count(item, "level", 0)
    return Curve(fields.field(item, "name", str), knots, values, roughness, level)
