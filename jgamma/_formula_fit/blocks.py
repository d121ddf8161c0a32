"""A regression's random effects and smooths, and where their coordinates are.

A search's theta has the ordinary coefficients, the smooths' coefficients, and each random term's
triangle L. For a prediction, L L' takes the place of L, and all the effects follow. Every predictor
is then linear in the coordinates, and so is the variance of a new group's effect.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jgamma._data import Matrix, Table
from jgamma._design import (
    Curve,
    Design,
    RandomTerm,
    SmoothSpec,
    SmoothTerm,
    SplitFormula,
    read_groups,
    respell,
)
from jgamma._io import Document, fields, limits
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Indices
from jgamma._regression import (
    FRAILTY,
    Grouping,
    Penalty,
    Predictors,
    effect_places,
    packed,
    triangle_size,
    variance_of,
)

# A straight line is in the formula already if less than this share of its square is new.
_SPANNED = 1e-9
_FEW_CODES = 12


@dataclass(frozen=True, eq=False)
class Blocks:
    """The terms. Their rows are among `DesignRows.matrices`, under their `key`."""

    groups: tuple[RandomTerm, ...] = ()  # those with the most groups first
    smooths: tuple[SmoothTerm, ...] = ()
    start: int = 0  # how many ordinary coefficients come before theirs

    @classmethod
    def learn(
        cls,
        formulas: Mapping[str, SplitFormula],
        table: Table,
        covariates: Table,
        matrices: Mapping[str, Matrix],
        weights_of: Callable[[str], Floats],
    ) -> tuple[Self, dict[str, Matrix]]:
        """The terms and their rows, given the checked covariates and the ordinary terms' rows."""
        groups, smooths = list[Any](), list[Any]()
        labels = functools.cache(lambda name, parameter: read_groups(parameter, table, name))
        for parameter, formula in formulas.items():
            weights = weights_of(parameter)
            for spec in formula.groups:
                columns = pd.DataFrame({name: labels(name, parameter) for name in spec.columns})
                text = respell(parameter, spec.effects, table.names)
                groups.append(RandomTerm.learn(parameter, text, covariates, columns, weights))
            learnt = [
                SmoothTerm.learn(parameter, spec, covariates, weights)
                for spec in _spelt(parameter, formula.smooths, covariates)
            ]
            if learnt:
                smooths += _without_spanned_lines(matrices[parameter], learnt, weights)
        groups.sort(key=lambda pair: -pair[0].shape[1])
        return cls._of(groups, smooths, sum(matrix.shape[1] for matrix in matrices.values()))

    @classmethod
    def decode(
        cls, item: Document, start: int, weights_of: Callable[[str], Floats | None]
    ) -> tuple[Self, dict[str, Matrix]]:
        """The inverse of `encode`, and any rows."""
        groups, smooths = (
            [kind.decode(x, weights_of(x["parameter"])) for x in fields.items(item, name, dict)]
            for kind, name in ((RandomTerm, "groups"), (SmoothTerm, "smooths"))
        )
        return cls._of(groups, smooths, start)

    @classmethod
    def _of(
        cls, groups: list[Any], smooths: list[Any], start: int
    ) -> tuple[Self, dict[str, Matrix]]:
        blocks = cls(tuple(term for term, _ in groups), tuple(term for term, _ in smooths), start)
        limits.PARAMETERS.check("the model", blocks.size)
        return blocks, {key(term): matrix for term, matrix in groups + smooths}

    def encode(self) -> Document:
        """The JSON of the terms."""
        return {
            name: [term.encode() for term in getattr(self, name)] for name in ("groups", "smooths")
        }

    def __bool__(self) -> bool:
        return bool(self.groups or self.smooths)

    @property
    def terms(self) -> list[RandomTerm | SmoothTerm]:
        """All of them."""
        return [*self.smooths, *self.groups]

    @property
    def designs(self) -> list[Design]:
        """Those of their covariates."""
        return [d for term in self.smooths for d in term.designs] + [t.design for t in self.groups]

    @property
    def has_frailty(self) -> bool:
        """Whether the one random term is a gamma frailty."""
        return any(term.parameter == FRAILTY for term in self.groups)

    @property
    def widths(self) -> list[int]:
        """Each random term's number of effects."""
        return [term.shape[0] for term in self.groups]

    @functools.cached_property
    def variance_start(self) -> int:
        """The place of the first triangle."""
        return self.start + sum(len(term.roughness) for term in self.smooths)

    @property
    def size(self) -> int:
        """The length of a search's theta."""
        return self.variance_start + sum(map(triangle_size, self.widths))

    @property
    def is_diagonal(self) -> Any:
        """Which coordinates of a search's theta are on the diagonal of an L."""
        return np.r_[np.zeros(self.variance_start), packed(list(map(np.eye, self.widths)))] > 0

    @functools.cached_property
    def effect_places(self) -> list[Indices]:
        """For each random term, the place of each effect of each group among all the effects."""
        return effect_places([term.shape for term in self.groups])

    @property
    def curves(self) -> Iterator[tuple[SmoothTerm, Curve, Indices]]:
        """Each curve, with its term and its places."""
        end = self.start
        for term in self.smooths:
            for curve in term.curves:
                yield term, curve, np.arange(end, end := end + len(curve.roughness))

    @property
    def penalties(self) -> list[Penalty]:
        """That of each curve."""
        return [
            Penalty(
                term.parameter, places[curve.roughness > 0], curve.roughness[curve.roughness > 0]
            )
            for term, curve, places in self.curves
        ]

    def read(self, table: Table) -> dict[str, Matrix]:
        """The rows of a new table."""
        return {key(term): term.rows(table) for term in self.terms}

    def only(self, parameters: Collection[str], start: int) -> Self:
        """The terms of these parameters, after so many ordinary coefficients."""
        groups = tuple(t for t in self.groups if t.parameter in (*parameters, FRAILTY))
        return type(self)(
            groups, tuple(t for t in self.smooths if t.parameter in parameters), start
        )

    def without_rows(self) -> Self:
        """As in `Design`."""
        groups, smooths = (
            tuple(t.without_rows() for t in self.groups),
            tuple(t.without_rows() for t in self.smooths),
        )
        return replace(self, groups=groups, smooths=smooths)

    def groupings(self, matrices: Mapping[str, Matrix], rows: Any) -> list[Grouping]:
        """The random terms in these of the fitted rows."""
        own = [(term.parameter, matrices[key(term)][rows]) for term in self.groups]
        return [
            Grouping(p, m.dense * m.values, m.codes[:, 0].astype(np.intp), m.levels) for p, m in own
        ]

    def added_to(
        self, predictors: Predictors, matrices: Mapping[str, Matrix], rows: int
    ) -> Predictors:
        """The predictors with these terms, in the coordinates of a prediction."""
        if not self:
            return predictors
        blocks, end = defaultdict[str, list[Any]](list), self.start
        for smooth in self.smooths:
            places = np.arange(end, end := end + len(smooth.roughness))
            blocks[smooth.parameter].append((matrices[key(smooth)], places))
        for term, own in zip(self.groups, self.effect_places, strict=True):
            matrix, (width, count) = matrices[key(term)], term.shape
            covariates, is_known = matrix.dense, matrix.values
            codes = matrix.codes + count * np.arange(width)
            effects = Matrix(covariates[:, :0], codes, covariates * is_known, own.size)
            blocks[term.parameter].append((effects, self.size + own.ravel()))
            places = np.arange(end, end := end + triangle_size(width))
            if not is_known.all():
                i, j = np.tril_indices(width)
                products = covariates[:, i] * covariates[:, j] * (1 + (i != j)) * (1 - is_known)
                blocks[variance_of(term.parameter)].append((Matrix.of(products), places))
        return predictors.with_blocks(blocks, rows)

    def effects(self, factors: list[Floats], v: Floats) -> Floats:
        """The effects L v, for a vector v or for its columns."""
        parts = (
            np.tensordot(f, v[own], 1) for f, own in zip(factors, self.effect_places, strict=True)
        )
        return np.concatenate([v[:0], *(part.reshape(-1, *v.shape[1:]) for part in parts)])


def key(term: RandomTerm | SmoothTerm) -> str:
    """The name of a term's rows."""
    return f"{term.parameter} ~ {term.text}"


def _spelt(parameter: str, specs: list[SmoothSpec], table: Table) -> Iterator[SmoothSpec]:
    """The smooths in formulaic's spelling.

    A `by` of two numbers is taken as levels, unless the curve is a difference from a shared one.
    """
    for spec in specs:
        x, by = (text and respell(parameter, text, table.names) for text in spec[:2])
        is_difference = any(other.x == spec.x and not other.by for other in specs)
        if by and (name := by.strip("`")) in table.names:
            values = pd.unique(table.series(parameter, name))
            if values.dtype == float and len(values) == 2 and not is_difference:
                by = f"C({by})"
            elif values.dtype == float and 2 < len(values) <= _FEW_CODES and not (values % 1).any():
                raise ValueError(
                    f"by={by} has a few whole numbers, which may be codes; write by=C({by}) for a "
                    f"curve each, or by=I({by}) for a number that multiplies one curve"
                )
        yield spec._replace(x=str(x), by=by)


def _without_spanned_lines(
    ordinary: Matrix, learnt: list[tuple[SmoothTerm, Matrix]], weights: Floats
) -> Iterator[tuple[SmoothTerm, Matrix]]:
    """The smooths, without each straight line that the terms before it span, as x does s(x)'s."""
    lines = Matrix.of(np.hstack([matrix.dense[:, term.roughness == 0] for term, matrix in learnt]))
    shares = weights / weights.sum()
    across = ordinary.cross(shares, lines)
    left = lines.cross(shares, lines) - across.T @ np.linalg.solve(
        ordinary.cross(shares, ordinary), across
    )
    are_new = []
    for j in range(len(left)):
        are_new.append(left[j, j] > _SPANNED)
        left = left - np.outer(left[j], left[j]) / left[j, j] if are_new[-1] else left
    for term, matrix in learnt:
        curves = [
            c if c.roughness.all() or are_new.pop(0) else c.without_line() for c in term.curves
        ]
        kept = replace(term, curves=tuple(curves))
        yield kept, matrix if kept.curves == term.curves else kept.rows(None)
