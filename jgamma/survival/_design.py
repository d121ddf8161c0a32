"""From a formula and a table to a design matrix, with errors that name the column and the row."""

import bisect
import decimal
import numbers
import re
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from jgamma._inputs import Column, Floats, Table, place
from jgamma._saving.file import Document
from jgamma._saving.values import decode_floats, decode_table, encode_floats, encode_table
from jgamma.survival._plain_formula import find_code

# A column is collinear if less than this share of it lies outside the span of those before it.
_COLLINEAR = 1e-10
# In backticks, in Q("..."), or bare and not a function, a keyword or an attribute.
_NAME = re.compile(r"""`(.+?)`|\bQ\(['"](.+?)['"]\)|(?<![\w.'"])(\w+)(?![\w('"]|=[^=])""")


@dataclass(frozen=True, eq=False)
class Design:
    """A formula as fitted: its columns, and a basis in which the fitted rows' are orthonormal.

    The search works in that basis, and so is free of the covariates' units and correlations.
    """

    role: str
    text: str
    source: pd.DataFrame  # the columns that the formula uses
    names: tuple[str, ...]
    spec: ModelSpec
    coefficients: Floats  # maps coordinates in the basis to the columns' coefficients
    sizes: Floats  # each column's root mean square

    @classmethod
    def learn(cls, role: str, text: str, table: Table, weights: Floats) -> tuple["Design", Floats]:
        """The design, and the table's rows in its basis."""
        formula = parse(role, text)
        columns = {name: _read(role, table, name) for name in _variables(formula, table)}
        source = pd.DataFrame(columns, range(len(weights)))
        matrix, spec = _materialize(role, formula, source)
        # Numbers are read as floats, but as levels of C(x) they should look as they did.
        names = tuple(re.sub(r"(\[(T\.)?-?\d+)\.0\]", r"\1]", name) for name in spec.column_names)
        _check_finite(role, names, matrix, table)
        coefficients, sizes = _orthonormalize(role, names, matrix, weights)
        return cls(role, text, source, names, spec, coefficients, sizes), matrix @ coefficients

    def encode(self) -> Document:
        """For a saved fit: all that `learn` needs, and the basis, whose signs it might change."""
        if term := find_code(self.text, partial(_named_in, table=Table(self.source))):
            raise ValueError(
                f"cannot save the term {term!r} of {self.role}, since loading it could run any "
                "code; compute it as a column of the data, and fit again"
            )
        basis, source = encode_floats(self.coefficients), encode_table(self.source)
        return {"formula": self.text, "data": source, "names": self.names, "basis": basis}

    @classmethod
    def decode(cls, role: str, item: Document, weights: Floats) -> tuple["Design", Floats]:
        """From a saved fit."""
        table, count = Table(decode_table(item["data"])), len(item["names"])
        try:
            term = find_code(item["formula"], partial(_named_in, table=table))
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"{role} is not a formula") from error
        if term:
            raise ValueError(f"the term {term!r} of {role} could run any code, so it was not run")
        design = cls.learn(role, item["formula"], table, weights)[0]
        if list(design.names) != item["names"]:
            raise ValueError(f"the formula of {role} gives {design.names}, not {item['names']}")
        design = replace(design, coefficients=decode_floats(item["basis"], count, count))
        return design, design.rows(table)

    def rows(self, table: Table) -> Floats:
        """New rows in the basis."""
        columns = {
            str(name): pd.Categorical(_present(self.role, table, str(name)).to_numpy(object))
            if isinstance(dtype, pd.CategoricalDtype)
            else table.numbers(self.role, name).finite()
            for name, dtype in self.source.dtypes.items()
        }
        frame = pd.DataFrame(columns, range(len(table)))
        if not len(frame):
            return np.zeros((0, len(self.names)))
        if self._has_new_category(frame):
            self._reject_new_category(frame, table)
        matrix = _materialize(self.role, self.spec, frame)[0]
        _check_finite(self.role, self.names, matrix, table)
        return matrix @ self.coefficients

    def _has_new_category(self, frame: pd.DataFrame) -> bool:
        try:
            _materialize(self.role, self.spec, frame)
        except DataMismatchWarning:
            return True
        return False

    def _reject_new_category(self, frame: pd.DataFrame, table: Table) -> None:
        rows = range(len(frame))
        row = bisect.bisect(rows, False, key=lambda row: self._has_new_category(frame[: row + 1]))
        found = [
            f"column {str(name)!r} is {frame[name].tolist()[row]!r}, "
            f"not one of {state['categories']}"
            for factor, variables in self.spec.factor_variables.items()
            if "categories" in (state := self.spec.encoder_state.get(factor.expr, (0, {}))[1])
            for name in variables
            if name in frame and frame[name][row] not in state["categories"]
        ]
        raise ValueError(
            f"new category at {place(row, table.index)}: {' or '.join(found)}; "
            "use a category that the model was fitted to, or fit it again with this one"
        )


def parse(role: str, text: Any) -> SimpleFormula:
    """A formula with a right-hand side only."""
    if not isinstance(text, str):
        raise ValueError(f"{role} must be a formula, such as 'age + stage', but is {text!r}")
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"{role}={text!r} is not a formula ({str(error).splitlines()[0]}); "
            "put arithmetic inside I(...) and unusual column names inside backticks"
        ) from error
    if not isinstance(formula, SimpleFormula) or not len(formula):
        raise ValueError(f"{role}={text!r} must list terms only, such as '1' or 'age + stage'")
    return formula


def _variables(formula: SimpleFormula, table: Table) -> list[str]:
    names: set[str] = set()
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method == Factor.EvalMethod.LOOKUP:
            names.add(factor.expr)
        elif factor.eval_method == Factor.EvalMethod.PYTHON:
            # formulaic's own list lacks the arguments of `bs` and names such as `scale`.
            names |= _named_in(factor.expr, table)
    return sorted(names)


def _named_in(code: str, table: Table) -> set[str]:
    return {name for groups in _NAME.findall(code) for name in groups} & set(map(str, table.names))


def _present(role: str, table: Table, name: str) -> pd.Series:
    series = table.series(role, name)
    if (gaps := series.isna().to_numpy()).any():
        raise ValueError(
            f"{role} column {name!r} is missing at {place(int(gaps.argmax()), table.index)}; "
            "fill in or drop such rows"
        )
    return series


def _read(role: str, table: Table, name: str) -> pd.Categorical | Floats:
    """Text and categories as categories, with only the levels that occur; the rest as numbers."""
    series = _present(role, table, name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return pd.Categorical(series).remove_unused_categories()
    if series.dtype.kind in "OSU":
        kinds = (numbers.Real, decimal.Decimal, np.bool_)
        if not any(isinstance(value, kinds) for value in series.unique()):
            return pd.Categorical(series.to_numpy(object))
    return table.numbers(role, name).finite()


def _materialize(
    role: str, source: SimpleFormula | ModelSpec, frame: pd.DataFrame
) -> tuple[Floats, ModelSpec]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            matrix: Any = source.get_model_matrix(frame, output="numpy", na_action="ignore")
        except FormulaicError as error:
            raise ValueError(f"the formula of {role} fails on this data: {error}") from error
    return np.asarray(matrix, float), matrix.model_spec


def _check_finite(role: str, names: tuple[str, ...], matrix: Floats, table: Table) -> None:
    for name, values in zip(names, matrix.T, strict=True):
        Column(f"{role} term {name!r}", values, table.index).reject(
            ~np.isfinite(values), "not finite", "change the formula, or correct or drop such rows"
        )


def _orthonormalize(
    role: str, names: tuple[str, ...], matrix: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    count = len(names)
    scaled = matrix * np.sqrt(weights / weights.sum())[:, None]
    sizes = np.array([scipy.linalg.norm(column) for column in scaled.T])
    scaled /= np.where(sizes > 0, sizes, 1)
    triangle = np.zeros((count, count))
    triangle[: len(matrix)] = np.linalg.qr(scaled, mode="r")
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)[:1]:
        shares = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        others = [name for name, share in zip(names, shares, strict=False) if abs(share) > 1e-6]
        problem = f"collinear with {others}" if others else "0"
        raise ValueError(
            f"{role} column {names[j]!r} is {problem} in every row, so its effect cannot be told; "
            "remove it from the formula, or merge rare categories"
        )
    return np.linalg.inv(triangle) / sizes[:, None], sizes
