"""The unit changes of the covariates, whose effects `ratios` reports for a model with zeros.

A covariate in the formula of `zero` is changed in the data, so that it acts through every term that
reads it, however each formula codes it. Any other covariate affects only the positive part's mean,
so one column of the design is changed at a time, and the ratio is exact. Columns are also changed
directly for a term that both formulas share and that is in no interaction, such as log(x) or a
spline.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Table
from jgamma._design import Design
from jgamma._formula_fit import DesignRows
from jgamma._numerics.arrays import Floats
from jgamma.glm._layout import MeanLayout


def unit_changes(
    layout: MeanLayout, rows: DesignRows
) -> Iterator[tuple[str, DesignRows, DesignRows]]:
    """The name of each ratio, and the rows after and before its change."""
    designs = layout.designs[0], layout.designs[-1]
    columns = {design.parameter: design.columns() for design in designs}
    in_data, done = _changed_in_data(designs, columns), set[str]()

    def moved(matrices: dict[str, Floats]) -> DesignRows:
        return rows._replace(matrices=rows.matrices | matrices)

    for design in designs:
        for term, covariates in design.covariates.items():
            for name in sorted(covariates & in_data - done):
                done.add(name)
                for label, after, before in _covariate_changes(designs, columns, name):
                    yield (
                        label,
                        moved(_matrices_with(designs, rows, name, after)),
                        moved(_matrices_with(designs, rows, name, before)),
                    )
            if covariates & in_data or term in done:
                continue
            done.add(term)
            own = [(d, list(d.terms[term])) for d in designs if term in d.terms]
            before = {d.parameter: rows.matrices[d.parameter] for d, _ in own}
            if _are_indicators(columns[design.parameter][:, own[0][1]]):
                for d, at in own:
                    before[d.parameter] = (
                        before[d.parameter] - columns[d.parameter][:, at] @ d.coefficients[at]
                    )
            for i, position in enumerate(own[0][1]):
                after = {d.parameter: before[d.parameter] + d.coefficients[at[i]] for d, at in own}
                yield design.names[position], moved(after), moved(before)


def _changed_in_data(designs: tuple[Design, Design], columns: dict[str, Floats]) -> set[str]:
    """The covariates that must be changed in the data, as no one term holds their effect."""
    terms = [
        (term, read, columns[design.parameter][:, list(design.terms[term])])
        for design in designs
        for term, read in design.covariates.items()
    ]
    of_zero = set[str]().union(*designs[1].covariates.values())
    found: set[str] = set()
    for term, read, matrix in terms:
        is_alone = len(read) == 1 and all(
            other == term and np.array_equal(its, matrix) for other, r, its in terms if r & read
        )
        # Without an intercept, or under other contrasts, a factor's columns show no reference.
        is_factor = len(read) == 1 and any(_has_levels(design, *read) for design in designs)
        lacks_reference = is_factor and (not _are_indicators(matrix) or matrix.any(axis=1).all())
        if lacks_reference or (read & of_zero and not is_alone):
            found |= read
    for _ in terms:  # a covariate that shares a term with one of these must be changed there too
        found = found.union(*(read for _, read, _ in terms if read & found))
    return found


def _covariate_changes(
    designs: tuple[Design, Design], columns: dict[str, Floats], name: str
) -> Iterator[tuple[str, Any, Any]]:
    """The name of each of a covariate's ratios, and its column after and before the change.

    A number rises by 1, a flag goes from 0 to 1, and a category from the reference to each level.
    """
    column = next(design.source[name] for design in designs if name in design.source)
    if not any(_has_levels(design, name) for design in designs):
        is_flag = _are_indicators(column.to_numpy())
        yield (name, 0 * column + 1, 0 * column) if is_flag else (name, column + 1, column)
        return
    levels, labels = list(column.drop_duplicates().sort_values()), dict[Any, str]()
    for design in designs:  # the first formula that has a reference level names the others
        own = [
            i for t, read in design.covariates.items() if read == {name} for i in design.terms[t]
        ]
        named = {}
        for i in own:
            indicator = columns[design.parameter][:, i]
            if np.array_equal(indicator, column == (level := column.iloc[indicator.argmax()])):
                named[level] = design.names[i]
        labels = labels or (named if len(named) == len(levels) - 1 else {})
    labels = labels or {level: f"{name}[T.{level}]" for level in levels[1:]}
    (reference,) = (level for level in levels if level not in labels)
    for level, label in labels.items():
        after, before = (pd.Series(x, column.index, column.dtype) for x in (level, reference))
        yield label, after, before


def _matrices_with(
    designs: tuple[Design, Design], rows: DesignRows, name: str, values: Any
) -> dict[str, Floats]:
    """The matrices with these values of a covariate; NaN if they are outside a spline's range."""
    matrices = {}
    for design in (design for design in designs if name in design.source):
        try:
            matrices[design.parameter] = design.rows(Table(design.source.assign(**{name: values})))
        except ValueError:
            matrices[design.parameter] = np.nan * rows.matrices[design.parameter]
    return matrices


def _has_levels(design: Design, name: str) -> bool:
    """Whether the formula takes this covariate as categories."""
    coded = f"C({name})", f"C({name},", f"C(`{name}`"
    factors = (factor for term in design.factors.values() for factor in term)
    is_categorical = name in design.source and design.source[name].dtype == "category"
    return is_categorical or any(factor.startswith(coded) for factor in factors)


def _are_indicators(values: Floats) -> bool:
    return bool(np.isin(values, (0, 1)).all())
