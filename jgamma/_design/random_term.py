"""A term of random effects: its groups, and the design of each group's effects."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jgamma._data import Matrix, Table, find_labels, hint_of_case, read_categories, warn_of_data
from jgamma._design.design import Design
from jgamma._io import Document, decode_table, encode_table, fields, limits, require
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief

_MOST_CHECKED = 10  # new labels that are compared with the fitted ones, for a slip of spelling


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Its rows are a matrix with the effects' covariates, and then each row's group as a code.

    The value in that coded column is 0 for a group that the fit has not seen.
    """

    design: Design
    groups: pd.DataFrame  # a row for each, with its label in each column of categories
    codes: Any  # each fitted row's group, or -1; None without the rows

    @classmethod
    def learn(
        cls, parameter: str, text: str, covariates: Table, labels: pd.DataFrame, weights: Floats
    ) -> tuple[Self, Matrix]:
        """The term, and the table's rows. A group whose rows have no weight counts as new."""
        design, matrix = Design.learn(parameter, text, covariates, weights)
        limits.EFFECTS.check(f"the term ({text} | ...) of {parameter}", len(design.names))
        if design.offset() is not None:
            raise ValueError(
                f"a random effect of {parameter} has an offset; move it out of the term"
            )
        groups = (
            labels[weights > 0]
            .drop_duplicates()
            .sort_values(list(labels.columns), ignore_index=True)
        )
        term = cls(design, groups, _positions(groups, [labels[name].cat.codes for name in labels]))
        if len(groups) < 2:
            raise ValueError(
                f"{parameter} has only one group in {term.grouping!r}, which cannot show how "
                "groups vary; leave that out"
            )
        return term, term._with_groups(matrix, term.codes)

    @property
    def parameter(self) -> str:
        """That of its formula."""
        return self.design.parameter

    @property
    def grouping(self) -> str:
        """The name of its groups, such as "centre:ward"."""
        return ":".join(map(str, self.groups))

    @property
    def text(self) -> str:
        """The term as it is written."""
        return f"({self.design.text} | {self.grouping})"

    @property
    def names(self) -> list[str]:
        """Those of the standard deviations, and then of the correlations."""
        effects, groups = self.design.names, self.grouping
        sds = [f"sd({groups})" if x == "Intercept" else f"sd({x} | {groups})" for x in effects]
        return sds + [f"cor({a}, {b} | {groups})" for a, b in itertools.combinations(effects, 2)]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of a group's effects, and of groups."""
        return len(self.design.names), len(self.groups)

    @functools.cached_property
    def index(self) -> pd.Index:
        """The groups' labels."""
        plain = self.groups.astype({n: c.cat.categories.dtype for n, c in self.groups.items()})
        return plain.set_index(list(plain)).index

    def rows(self, table: Table) -> Matrix:
        """New rows. Those without a label, or without its column, are of a new group."""
        alike = {str(name).strip().casefold() for name in table.names}
        codes = [
            _known_codes(str(name), table.series(self.parameter, name), column.cat.categories)
            if str(name).strip().casefold() in alike  # or else it says how the name differs
            else np.full(len(table), -1)
            for name, column in self.groups.items()
        ]
        return self._with_groups(self.design.rows(table), _positions(self.groups, codes))

    def without_rows(self) -> Self:
        """As in `Design`."""
        return replace(self, design=self.design.without_rows(), codes=None)

    def encode(self) -> Document:
        """As in `Design`."""
        return {
            "parameter": self.parameter,
            "design": self.design.encode(),
            "groups": encode_table(self.groups),
            "codes": None if self.codes is None else self.codes.tolist(),
        }

    @classmethod
    def decode(cls, item: Document, weights: Floats | None) -> tuple[Self, Matrix | None]:
        """As in `Design`."""
        design, matrix = Design.decode(
            fields.field(item, "parameter", str), item["design"], weights
        )
        limits.EFFECTS.check("a term", len(design.names))
        groups = decode_table(item["groups"])
        are_labels = all(c.dtype == "category" and c.notna().all() for _, c in groups.items())
        require(
            groups.size and are_labels and not groups.duplicated().any(), "its groups are damaged"
        )
        if weights is None:
            return cls(design, groups, None), None
        codes = np.array(fields.items(item, "codes", int))
        is_valid = len(codes) == len(weights) and codes.min() >= -1 and codes.max() < len(groups)
        require(is_valid, "its rows are not in its groups")
        return (term := cls(design, groups, codes)), term._with_groups(matrix, codes)

    def _with_groups(self, matrix: Matrix, codes: Any) -> Matrix:
        covariates = np.broadcast_to(matrix, (len(codes), matrix.shape[1]))
        places = np.maximum(codes, 0).astype(np.int32)[:, None]
        return Matrix(covariates, places, 1.0 * (codes >= 0)[:, None], len(self.groups))


def read_groups(parameter: str, table: Table, name: Any) -> pd.Categorical:
    """A column of labels of any type."""
    return read_categories(f"{parameter} column {name!r}", table.series(parameter, name))


def _positions(groups: pd.DataFrame, codes: list[Any]) -> Any:
    """The group that has each row's codes in its columns, or -1."""
    known = pd.MultiIndex.from_arrays([column.cat.codes for _, column in groups.items()])
    return known.get_indexer(pd.MultiIndex.from_arrays(codes))


def _known_codes(name: str, series: pd.Series, categories: pd.Index) -> Any:
    codes, distinct = pd.factorize(series)
    labels, known = distinct.tolist(), categories.tolist()
    found = find_labels(labels, known)
    for label in [labels[i] for i in np.flatnonzero(found < 0)[:_MOST_CHECKED]]:
        is_equal = pd.to_numeric(categories.to_numpy(), "coerce") == pd.to_numeric(
            str(label), "coerce"
        )
        hint = hint_of_case(label, known) if isinstance(label, str) else ""
        if hint or is_equal.any():
            warn_of_data(
                f"column {name!r} has {brief(label)}, which was taken as a new group"
                + (hint or f", and is the same number as {brief(known[is_equal.argmax()])}")
                + "; if they are one, spell them alike"
            )
    return np.r_[found, -1][codes]
