"""A smooth term: its covariates, and its curves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jgamma._data import Matrix, Table
from jgamma._design.curve import Curve, place_knots
from jgamma._design.design import Design
from jgamma._design.special_terms import SmoothSpec
from jgamma._io import Document, fields, limits, require
from jgamma._numerics.arrays import Floats

_KNOTS = 20


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    """One curve, or with `by` one for each of its levels, or one that multiplies its number."""

    x: Design
    by: Design | None
    period: float | None
    curves: tuple[Curve, ...]
    may_add_knots: bool = False

    @classmethod
    def learn(
        cls, parameter: str, spec: SmoothSpec, table: Table, weights: Floats
    ) -> tuple[Self, Matrix]:
        """The term, and the table's rows. The spec is in formulaic's spelling."""
        x, *by = (
            Design.learn(parameter, f"0 + {text}", table, weights)[0] for text in spec[:2] if text
        )
        if len(x.names) > 1 or x.names[0].endswith("]"):
            raise ValueError(
                f"s({spec.x}) in {parameter} needs one column of numbers; for categories, write "
                f"{spec.x} or (1 | {spec.x})"
            )
        term = cls(x, by[0] if by else None, spec.period, (), spec.k is None)
        values, factors = term._covariates(None)
        names = [f"s({x.names[0]})" + f":{level}" * len(by) for level in [*by, x][0].names]
        limits.PARAMETERS.check(term.text, len(names) * (spec.k or _KNOTS))
        limits.CELLS.check("the design matrix", factors.size * (spec.k or _KNOTS))
        curves = (
            term._curve(name, spec.k or _KNOTS, values, factor, weights)
            for name, factor in zip(names, factors.T, strict=True)
        )
        return (term := replace(term, curves=tuple(curves))), term._matrix(values, factors)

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
        return self._matrix(*self._covariates(table))

    def with_more_knots(self, curve: Curve, weights: Floats) -> Curve:
        """One of its curves with twice the knots, if the fitted rows have so many values."""
        x, factors = self._covariates(None)
        factor = factors[:, self.curves.index(curve)]
        finer = self._curve(
            curve.name, 2 * (len(curve.knots) - curve.is_periodic), x, factor, weights
        )
        return finer.without_line() if curve.roughness.all() else finer

    def without_rows(self) -> Self:
        """As in `Design`."""
        return replace(self, x=self.x.without_rows(), by=self.by and self.by.without_rows())

    def encode(self) -> Document:
        """As in `Design`."""
        return {
            "parameter": self.parameter,
            "designs": [design.encode() for design in self.designs],
            "period": self.period and float(self.period),
            "curves": [curve.encode() for curve in self.curves],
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
        curves = tuple(map(Curve.decode, fields.items(item, "curves", dict)))
        require(len(curves) == len([*by, x][0].names), "its curves are not those of its levels")
        term = cls(x, by[0] if by else None, period, curves)
        if weights is None:
            return term, None
        limits.CELLS.check("a smooth", len(term.roughness) * len(weights))
        return term, term.rows(None)

    def _covariates(self, table: Table | None) -> tuple[Floats, Floats]:
        x = self.x.columns(table)
        return x[:, 0], self.by.columns(table) if self.by else np.ones_like(x)

    def _curve(self, name: str, count: int, x: Floats, factor: Floats, weights: Floats) -> Curve:
        is_own = (shares := weights * factor**2 / weights.sum()) > 0
        knots = place_knots(x[is_own], count, self.period)
        if (found := len(knots) - bool(self.period)) < 3:
            raise ValueError(
                f"{name} in {self.parameter} needs at least 3 different values, but has {found}; "
                f"write {self.x.names[0]} without s(...)" + ", or merge that level" * bool(self.by)
            )
        curve = Curve.learn(name, bool(self.period), knots, x[is_own], shares[is_own])
        if not self.by:
            return curve
        # It is centred on all the rows, so that the levels of `by` are compared at the same x.
        return replace(curve, values=curve.values - weights @ curve.columns(x) / weights.sum())

    def _matrix(self, x: Floats, factors: Floats) -> Matrix:
        if not self.by:
            return Matrix.of(self.curves[0].columns(x))
        pairs = zip(self.curves, factors.T, strict=True)
        return Matrix.of(np.hstack([curve.columns(x) * factor[:, None] for curve, factor in pairs]))
