"""From a formula and a table to a design matrix, with errors that name the column and the row."""

import functools
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError

from jgamma._data import Column, Table, orthonormal_basis
from jgamma._design.covariates import read_covariate, read_like
from jgamma._design.formula import materialize, materialize_new, parse, variables
from jgamma._design.plain_formula import find_code
from jgamma._io import Document, decode_floats, decode_table, encode_floats, encode_table
from jgamma._numerics.arrays import Floats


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
        used = variables(formula, table.names)
        columns = {name: read_covariate(role, table, name, bare) for name, bare in used.items()}
        source = pd.DataFrame(columns, range(len(weights)))
        matrix, spec = materialize(role, formula, source)
        # Numbers are read as floats, but as levels of C(x) they should look as they did.
        names = tuple(re.sub(r"(\[(T\.)?-?\d+)\.0\]", r"\1]", name) for name in spec.column_names)
        _check_finite(role, names, matrix, table)
        complaint = functools.partial(_describe_collinear, role, names)
        coefficients, sizes = orthonormal_basis(matrix, weights, complaint)
        return cls(role, text, source, names, spec, coefficients, sizes), matrix @ coefficients

    def encode(self) -> Document:
        """The JSON of all that `learn` needs, and of the basis, whose signs it might change."""
        if term := find_code(self.text, list(self.source.columns)):
            raise ValueError(
                f"cannot save the term {term!r} of {self.role}, since loading it could run any "
                "code; compute it as a column of the data, and fit again"
            )
        basis, source = encode_floats(self.coefficients), encode_table(self.source)
        return {"formula": self.text, "data": source, "names": self.names, "basis": basis}

    @classmethod
    def decode(cls, role: str, item: Document, weights: Floats) -> tuple["Design", Floats]:
        """The design of a saved fit, and the fitted rows in its basis."""
        table, count = Table(decode_table(item["data"])), len(item["names"])
        try:
            term = find_code(item["formula"], table.names)
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"{role} is not a formula") from error
        if term:
            raise ValueError(f"the term {term!r} of {role} could run any code, so it was not run")
        design = cls.learn(role, item["formula"], table, weights)[0]
        if list(design.names) != item["names"]:
            raise ValueError(f"the formula of {role} gives {design.names}, not {item['names']}")
        design = replace(design, coefficients=decode_floats(item["basis"], count, count))
        return design, materialize(role, design.spec, design.source)[0] @ design.coefficients

    def rows(self, table: Table) -> Floats:
        """New rows in the basis."""
        if term := self._depends_on_other_rows:
            raise ValueError(
                f"the term {term!r} of {self.role} depends on the other rows, so it would mean "
                "something else for new ones; use center(...), or compute it as a column"
            )
        columns = {
            name: read_like(self.role, table, fitted) for name, fitted in self.source.items()
        }
        frame = pd.DataFrame(columns, range(len(table)))
        if not len(frame):
            return np.zeros((0, len(self.names)))
        matrix = materialize_new(self.role, self.spec, frame, table.index)
        _check_finite(self.role, self.names, matrix, table)
        return matrix @ self.coefficients

    @functools.cached_property
    def _depends_on_other_rows(self) -> str | None:
        """A term such as I(x - x.mean()), found by taking each column's extreme rows alone."""
        if not re.search("[({]", self.text):
            return None
        whole = materialize(self.role, self.spec, self.source)[0]
        for row in np.unique([whole.argmin(axis=0), whole.argmax(axis=0)]):
            alone = materialize(self.role, self.spec, self.source[row : row + 1])[0][0]
            for j in np.flatnonzero(~(np.abs(alone - whole[row]) <= 1e-9 * self.sizes))[:1]:
                return self.names[j]
        return None


def _check_finite(role: str, names: tuple[str, ...], matrix: Floats, table: Table) -> None:
    for name, values in zip(names, matrix.T, strict=True):
        Column(f"{role} term {name!r}", values, table.index).reject(
            ~np.isfinite(values), "not finite", "change the formula, or correct or drop such rows"
        )


def _describe_collinear(role: str, names: tuple[str, ...], column: int, others: list[int]) -> str:
    problem = f"collinear with {[names[j] for j in others]}" if others else "0"
    remedy = "remove it from the formula, or merge rare categories"
    if re.match(r"c[crs]\(", names[column]):
        remedy = "give the spline constraints='center'"
    return (
        f"{role} column {names[column]!r} is {problem} in every row, so its effect cannot be told; "
        f"{remedy}"
    )
