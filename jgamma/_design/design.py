"""From a formula and a table to a design matrix, with errors that name the column and the row."""

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from formulaic import ModelSpec
from formulaic.parser.types import Factor
from numpy.typing import NDArray

from jgamma._data import (
    Column,
    Matrix,
    Table,
    coded_basis,
    in_basis,
    orthonormal_basis,
)
from jgamma._design.covariates import read_covariate, read_like
from jgamma._design.formula import (
    as_dense,
    display_names,
    materialize,
    materialize_new,
    named_in,
    parse,
    variables,
)
from jgamma._design.learnt import Learnt
from jgamma._design.legacy import as_fitted
from jgamma._design.materializer import MANY_LEVELS
from jgamma._design.new_rows import DEPENDS, NewRowChecks, numeric_names
from jgamma._design.offsets import column_names, is_offset, split_offsets
from jgamma._design.saved_design import decode_common, decode_finite, encode_common
from jgamma._design.saved_formula import materialize_saved, parse_saved
from jgamma._io import (
    Document,
    encode_floats,
    fields,
    file,
    limits,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief

# A column of numbers with no more values than this may be taken as levels, by C(...).
_FEW_VALUES = 50


@dataclass(frozen=True, eq=False)
class Design:
    """A formula as fitted: its columns, and a basis in which the fitted rows' are orthonormal.

    The search works in that basis, and so is free of the covariates' units and correlations.
    """

    parameter: str
    text: str
    source: pd.DataFrame  # the columns that the formula uses, perhaps without their rows
    names: tuple[str, ...]
    spec: ModelSpec
    coefficients: Floats  # maps coordinates in the basis to the columns' coefficients
    sizes: Floats  # each column's root mean square
    coded: NDArray[np.intp]  # the columns that are kept as codes, as in `coded_basis`
    # These two are for a fit that version 0.1 saved; see `legacy`.
    is_legacy: bool = False
    rescaling: Floats | None = None
    kept_checks: NewRowChecks | None = None  # for a design without its rows

    @classmethod
    def learn(
        cls, parameter: str, text: str, table: Table, weights: Floats
    ) -> tuple["Design", Matrix]:
        """The design, and the table's rows in its basis."""
        if str(parse(parameter, text)) == "1":  # for which one row stands for all
            source = pd.DataFrame({}, range(len(weights)))
            design, matrix = _constant()
            return replace(design, parameter=parameter, text=text, source=source), matrix
        return cls._learn(parameter, text, table, weights)

    @classmethod
    def _learn(
        cls, parameter: str, text: str, table: Table, weights: Floats
    ) -> tuple["Design", Matrix]:
        formula = parse(parameter, text)
        used = variables(formula, table.names)
        columns = {
            name: read_covariate(parameter, table, name, bare) for name, bare in used.items()
        }
        source = pd.DataFrame(columns, range(len(weights)), copy=False)
        matrix, spec = materialize(parameter, formula, source)
        _check_finite(parameter, spec, matrix, table)
        names, matrix = display_names(column_names(spec)), split_offsets(matrix, spec)[0]

        def describe_collinear(column: int, others: list[int]) -> str:
            unseen = _describe_unseen(parameter, source, weights)
            return unseen or _describe_collinear(parameter, names, column, others)

        if len(coded := _coded_columns(matrix, spec)):
            basis, sizes = coded_basis(matrix, coded, weights, describe_collinear)
        else:
            limits.CELLS.check("the design matrix", math.prod(matrix.shape))
            basis, sizes = orthonormal_basis(
                matrix := as_dense(matrix), weights, describe_collinear
            )
        design = cls(parameter, text, source, names, spec, basis, sizes, coded)
        return design, design.in_basis(matrix)

    def without_rows(self) -> "Design":
        """The design with only what it learnt from its rows, which is all that new rows need."""
        return replace(self, source=self.source.iloc[:0].copy(), kept_checks=self._checks)

    def encode(self) -> Document:
        """The JSON of the formula, its basis, and its rows or else what it learnt from them.

        It raises if `decode` would.
        """
        item = encode_common(self.text, self.names, self.coefficients, self.coded, self.source)
        with file.refusing(f"cannot save the formula of {self.parameter}"):
            if not self.kept_checks:
                materialize_saved(
                    self.parameter, self.text, self.source, len(self.names), self.is_legacy
                )
                return item
            # The state of such a formula would hold the values of single rows.
            require(not self.kept_checks.refusal, DEPENDS.format("a term", self.parameter))
            parse_saved(self.parameter, self.text, self.source, self.is_legacy)
            item |= {
                "learnt": Learnt.of(self.spec).encode(),
                "ranges": {name: encode_floats(r) for name, r in self.kept_checks.ranges.items()},
                "sizes": encode_floats(self.sizes),
                "is_legacy": self.is_legacy,
                "rescaling": None if self.rescaling is None else encode_floats(self.rescaling),
            }
            self._decode_without_rows(self.parameter, item)
        return item

    @classmethod
    def decode(
        cls, parameter: str, item: Document, weights: Floats | None
    ) -> tuple["Design", Matrix]:
        """The design of a saved fit, and its rows in its basis. Without `weights` it has none."""
        if weights is None:
            with file.refusing(f"the design of {parameter} is damaged"):
                design = cls._decode_without_rows(parameter, item)
            return design, Matrix.of(np.zeros((0, len(design.names))))
        text, names, basis, coded, source = decode_common(item, len(weights))
        if len(coded):  # which no release that misread formulas had
            matrix, spec = materialize_saved(parameter, text, source, len(names), False)
            require(
                display_names(column_names(spec)) == names, "its formula does not give its columns"
            )
            matrix, legacy = split_offsets(matrix, spec)[0], list[Any]([False, None])
            require(np.isin(coded, _coded_columns(matrix, spec)).all(), "its codes are not levels")
            require(np.isfinite(matrix.data).all(), f"the design of {parameter} is not finite")
            sizes = np.sqrt(weights / weights.sum() @ matrix.power(2))
        else:
            matrix, spec, *legacy = as_fitted(parameter, text, source, names, basis, weights)
            shares = np.sqrt(weights / weights.sum())
            sizes = np.array([scipy.linalg.norm(shares * column) for column in matrix.T])
        design = cls(parameter, text, source, names, spec, basis, sizes, coded, *legacy)
        return design, design.in_basis(matrix)

    @classmethod
    def _decode_without_rows(cls, parameter: str, item: Document) -> "Design":
        text, names, basis, coded, source = decode_common(item, 0)
        size, is_legacy = len(names), fields.field(item, "is_legacy", bool)
        learnt = Learnt.decode(item["learnt"])
        saved = learnt.encode()
        spec = materialize_saved(parameter, text, source, size, is_legacy, learnt)[1]
        # A call whose state was missing has now made one up, from no rows.
        require(Learnt.of(spec).encode() == saved, "what it learnt does not fit its formula")
        require(display_names(column_names(spec)) == names, "its formula does not give its columns")
        ranges = {name: decode_finite(item["ranges"][name], 3) for name in numeric_names(source)}
        sizes, rescaling = decode_finite(item["sizes"], size), item["rescaling"]
        require((sizes > 0).all(), "its sizes are not positive")
        rescaling = None if rescaling is None else decode_finite(rescaling, size, size)
        checks = NewRowChecks(ranges)
        return cls(
            parameter, text, source, names, spec, basis, sizes, coded, is_legacy, rescaling, checks
        )

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        """The positions of each term's columns. The intercept and offsets are left out."""
        return {":".join(factors): positions for factors, positions in self._terms()}

    @property
    def factors(self) -> dict[str, frozenset[str]]:
        """The factors of each of `terms`."""
        return {":".join(factors): frozenset(factors) for factors, _ in self._terms()}

    @property
    def covariates(self) -> dict[str, set[str]]:
        """The columns of `source` that each of `terms` reads."""
        return {
            term: {
                name
                for factor in factors
                for name in ([factor] if factor in self.source else named_in(factor, self.source))
            }
            for term, factors in self.factors.items()
        }

    def rows(self, table: Table) -> Matrix:
        """New rows in the basis."""
        return self.in_basis(self.sparse_columns(table))

    def columns(self, table: Table | None = None) -> Floats:
        """The columns with these `names`, for new rows or else for the fitted ones."""
        return as_dense(self.sparse_columns(table))

    def sparse_columns(self, table: Table | None = None) -> Any:
        """`columns`, as a sparse matrix if they have many levels and many rows."""
        matrix = split_offsets(self._matrix(table), self.spec)[0]
        return matrix if self.rescaling is None else matrix @ self.rescaling

    def offset(self, table: Table | None = None) -> Floats | None:
        """The sum of the offset terms, if there are any, for new rows or else the fitted ones."""
        if len(self.spec.column_names) == len(self.names):
            return None
        return split_offsets(self._matrix(table), self.spec)[1]

    def in_basis(self, columns: Any) -> Matrix:
        """Such columns in the basis. Dense ones may be overwritten."""
        if self.names == ("Intercept",):
            return Matrix.of(self.coefficients)
        columns = columns if len(self.coded) else as_dense(columns)
        return in_basis(columns, self.coefficients, self.coded)

    def _terms(self) -> Iterator[tuple[list[str], tuple[int, ...]]]:
        end = 0
        for term, _, columns in self.spec.structure or ():
            if not is_offset(term):
                start, end = end, end + len(columns)
                named = [f for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL]
                if named:
                    yield [factor.expr for factor in named], tuple(range(start, end))

    def _matrix(self, table: Table | None) -> Any:
        """The columns of `spec`, which include the offsets."""
        if table is None and not self.kept_checks:
            return materialize(self.parameter, self.spec, self.source, self.is_legacy)[0]
        if table is None:
            return np.zeros((0, len(self.spec.column_names)))
        ranges, refusal = self._checks
        if refusal:
            raise ValueError(refusal)
        columns = {
            name: read_like(self.parameter, table, c, ranges) for name, c in self.source.items()
        }
        frame = pd.DataFrame(columns, range(len(table)))
        if not len(frame):
            return np.zeros((0, len(self.spec.column_names)))
        matrix = materialize_new(self.parameter, self.spec, frame, table.index, self.is_legacy)
        _check_finite(self.parameter, self.spec, matrix, table)
        return matrix

    @functools.cached_property
    def _checks(self) -> NewRowChecks:
        return self.kept_checks or NewRowChecks.of(
            self.parameter, self.text, self.source, self.spec, self.is_legacy
        )


@functools.cache
def _constant() -> tuple[Design, Matrix]:
    """Most parameters have this design, which formulaic would take a millisecond to make again."""
    return Design._learn("", "1", Table({}), np.ones(1))


def _coded_columns(matrix: Any, spec: ModelSpec) -> NDArray[np.intp]:
    """The columns of each wide term in which no row has more than one value, as a factor's."""
    coded, end = list[int](), 0
    for part in () if isinstance(matrix, np.ndarray) else spec.structure or ():
        start, end = end, end + len(part.columns) * (not is_offset(part.term))
        if (
            end - start >= MANY_LEVELS
            and np.bincount(matrix[:, start:end].indices).max(initial=0) < 2
        ):
            coded += range(start, end)
    return np.array(coded, np.intp)


@np.errstate(all="ignore")
def _check_finite(parameter: str, spec: ModelSpec, matrix: Any, table: Table) -> None:
    for j in np.flatnonzero(~np.isfinite(matrix.sum(axis=0))):
        name, values = display_names(spec.column_names)[j], as_dense(matrix[:, [j]])[:, 0]
        Column(f"{parameter} term {name!r}", values, table.index).reject(
            ~np.isfinite(values), "not finite", "change the formula, or correct or drop such rows"
        )


def _describe_unseen(parameter: str, source: pd.DataFrame, weights: Floats) -> str | None:
    """A message about any level whose rows all have a weight of 0 in this formula."""
    for name, column in source.items():
        is_levels = isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() <= _FEW_VALUES
        if is_levels and (unseen := column[~column.isin(column[weights > 0])].unique().tolist()):
            return (
                f"{parameter} column {name!r} is {brief(unseen)} only where y has zeros, is "
                "missing or has no weight, so that effect cannot be estimated; merge it with "
                f"another level, or leave that column out of {parameter}"
            )
    return None


def _describe_collinear(
    parameter: str, names: tuple[str, ...], column: int, others: list[int]
) -> str:
    problem = f"collinear with {brief([names[j] for j in others])}" if others else "0"
    remedy = "remove it from the formula, or merge rare categories"
    if re.match(r"c[crs]\(", names[column]):
        remedy = "give the spline constraints='center'"
    return (
        f"{parameter} column {names[column]!r} is {problem} in every row, so its effect cannot be "
        f"estimated; {remedy}"
    )
