"""From a formula and a table to a design matrix, with errors that name the column and the row."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from formulaic import ModelSpec
from formulaic.parser.types import Factor

from jgamma._data import Column, Table, orthonormal_basis
from jgamma._data.codes import coarse_range
from jgamma._design.covariates import read_covariate, read_like
from jgamma._design.formula import (
    display_names,
    materialize,
    materialize_new,
    named_in,
    parse,
    variables,
)
from jgamma._design.learnt import Learnt
from jgamma._design.legacy import as_fitted
from jgamma._design.offsets import column_names, is_offset, split_offsets
from jgamma._design.saved_formula import materialize_saved, parse_saved
from jgamma._io import (
    Document,
    decode_floats,
    decode_table,
    encode_floats,
    encode_table,
    fields,
    file,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief

_TRIED_TOGETHER, _TRIED_ALONE = 1000, 40
# A column of numbers with no more values than this may be taken as levels, by C(...).
_FEW_VALUES = 50
_DEPENDS = (
    "{} of {} depends on the other rows, so it would mean something else for new ones; "
    "compute it as a column"
)


class _NewRowChecks(NamedTuple):
    """What new rows are checked against."""

    ranges: dict[str, Floats]  # the `coarse_range` of each column of numbers
    refusal: str | None = None  # why the formula means nothing for new rows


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
    # These two are for a fit that version 0.1 saved; see `legacy`.
    is_legacy: bool = False
    rescaling: Floats | None = None
    kept_checks: _NewRowChecks | None = None  # for a design without its rows

    @classmethod
    def learn(
        cls, parameter: str, text: str, table: Table, weights: Floats
    ) -> tuple["Design", Floats]:
        """The design, and the table's rows in its basis."""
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

        coefficients, sizes = orthonormal_basis(matrix, weights, describe_collinear)
        return cls(parameter, text, source, names, spec, coefficients, sizes), matrix @ coefficients

    def without_rows(self) -> "Design":
        """The design with only what it learnt from its rows, which is all that new rows need."""
        return replace(self, source=self.source.iloc[:0].copy(), kept_checks=self._checks)

    def encode(self) -> Document:
        """The JSON of the formula, its basis, and its rows or else what it learnt from them.

        It raises if `decode` would.
        """
        item = {
            "formula": self.text,
            "data": encode_table(self.source),
            "names": self.names,
            "basis": encode_floats(self.coefficients),
        }
        with file.refusing(f"cannot save the formula of {self.parameter}"):
            if not self.kept_checks:
                materialize_saved(
                    self.parameter, self.text, self.source, len(self.names), self.is_legacy
                )
                return item
            # The state of such a formula would hold the values of single rows.
            require(not self.kept_checks.refusal, _DEPENDS.format("a term", self.parameter))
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
    ) -> tuple["Design", Floats]:
        """The design of a saved fit, and its rows in its basis. Without `weights` it has none."""
        if weights is None:
            with file.refusing(f"the design of {parameter} is damaged"):
                design = cls._decode_without_rows(parameter, item)
            return design, np.zeros((0, len(design.names)))
        text, names, coefficients, source = _decode_common(item, len(weights))
        shares = np.sqrt(weights / weights.sum())
        matrix, spec, is_legacy, rescaling = as_fitted(
            parameter, text, source, names, coefficients, weights
        )
        sizes = np.array([scipy.linalg.norm(shares * column) for column in matrix.T])
        design = cls(
            parameter, text, source, names, spec, coefficients, sizes, is_legacy, rescaling
        )
        return design, matrix @ coefficients

    @classmethod
    def _decode_without_rows(cls, parameter: str, item: Document) -> "Design":
        text, names, coefficients, source = _decode_common(item, 0)
        size, is_legacy = len(names), fields.field(item, "is_legacy", bool)
        learnt = Learnt.decode(item["learnt"])
        saved = learnt.encode()
        spec = materialize_saved(parameter, text, source, size, is_legacy, learnt)[1]
        # A call whose state was missing has now made one up, from no rows.
        require(Learnt.of(spec).encode() == saved, "what it learnt does not fit its formula")
        require(display_names(column_names(spec)) == names, "its formula does not give its columns")
        ranges = {name: _decode_finite(item["ranges"][name], 3) for name in _numeric(source)}
        sizes, rescaling = _decode_finite(item["sizes"], size), item["rescaling"]
        require((sizes > 0).all(), "its sizes are not positive")
        rescaling = None if rescaling is None else _decode_finite(rescaling, size, size)
        checks = _NewRowChecks(ranges)
        return cls(
            parameter, text, source, names, spec, coefficients, sizes, is_legacy, rescaling, checks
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

    def rows(self, table: Table) -> Floats:
        """New rows in the basis."""
        return self.columns(table) @ self.coefficients

    def columns(self, table: Table | None = None) -> Floats:
        """The columns with these `names`, for new rows or else for the fitted ones."""
        matrix = split_offsets(self._matrix(table), self.spec)[0]
        return matrix if self.rescaling is None else matrix @ self.rescaling

    def offset(self, table: Table | None = None) -> Floats | None:
        """The sum of the offset terms, if there are any, for new rows or else the fitted ones."""
        if len(self.spec.column_names) == len(self.names):
            return None
        return split_offsets(self._matrix(table), self.spec)[1]

    def _terms(self) -> Iterator[tuple[list[str], tuple[int, ...]]]:
        end = 0
        for term, _, columns in self.spec.structure or ():
            if not is_offset(term):
                start, end = end, end + len(columns)
                named = [f for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL]
                if named:
                    yield [factor.expr for factor in named], tuple(range(start, end))

    def _matrix(self, table: Table | None) -> Floats:
        """The columns of `spec`, which include the offsets."""
        if table is None and not self.kept_checks:
            return self._fitted_matrix(slice(None))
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

    def _fitted_matrix(self, rows: Any) -> Floats:
        frame = self.source.iloc[rows].reset_index(drop=True)
        return materialize(self.parameter, self.spec, frame, self.is_legacy)[0]

    @functools.cached_property
    def _checks(self) -> _NewRowChecks:
        if self.kept_checks:
            return self.kept_checks
        ranges = {
            name: coarse_range(self.source[name].to_numpy()) for name in _numeric(self.source)
        }
        try:
            term = self._depends_on_other_rows()
        except ValueError as error:  # it cannot even be computed on some of the rows
            return _NewRowChecks(ranges, str(error))
        return _NewRowChecks(ranges, term and _DEPENDS.format(f"the term {term!r}", self.parameter))

    def _depends_on_other_rows(self) -> str | None:
        """The name of a term whose value in a row depends on other rows, as a rank's does.

        The formula is computed again on a random half of the rows, and on each extreme row alone.
        Such a term then gets other values.
        """
        if not re.search("[({]", self.text):
            return None
        whole, rng = self._matrix(None), np.random.default_rng(0)
        rounding = 1e-9 * np.abs(whole).max(axis=0)
        extremes = np.unique([whole.argmin(axis=0), whole.argmax(axis=0)])
        some = rng.permutation(len(whole))[: min(len(whole) // 2 + 1, _TRIED_TOGETHER)]
        for rows in [some, *rng.permutation(extremes)[:_TRIED_ALONE, None]]:
            is_same = np.abs(self._fitted_matrix(rows) - whole[rows]) <= rounding
            if not is_same.all():
                return display_names(self.spec.column_names)[is_same.all(axis=0).argmin()]
        return None


def _numeric(source: pd.DataFrame) -> list[str]:
    return [str(name) for name, column in source.items() if column.dtype == np.float64]


def _decode_finite(items: Any, *shape: int) -> Floats:
    values = decode_floats(items, *shape)
    require(np.isfinite(values).all(), "its design is not finite")
    return values


def _decode_common(item: Document, rows: int) -> tuple[str, tuple[str, ...], Floats, pd.DataFrame]:
    """The formula, the names, the basis and the source."""
    text, names = fields.field(item, "formula", str), fields.texts(item, "names")
    # Only a file that holds a basis of this size gets to build so many columns.
    basis = _decode_finite(item["basis"], len(names), len(names))
    return text, display_names(names), basis, _decode_source(item["data"], rows)


def _decode_source(item: Document, length: int) -> pd.DataFrame:
    """A saved formula's columns, as `read_covariate` left them."""
    source = decode_table(item, length).reset_index(drop=True)
    for name, column in source.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            is_valid = not 0 < length < len(column.cat.categories) and column.notna().all()
        else:
            is_valid = column.dtype == np.float64 and np.isfinite(column).all()
        require(isinstance(name, str) and is_valid, f"its column {name!r} is no covariate")
    return source


def _check_finite(parameter: str, spec: ModelSpec, matrix: Floats, table: Table) -> None:
    for name, values in zip(display_names(spec.column_names), matrix.T, strict=True):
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
