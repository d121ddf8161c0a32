"""The unit changes of the covariates, whose effects `ratios` reports for a model with zeros.

A covariate in the formula of `zero` is changed in the data, so that it acts through every term that
reads it, however each formula codes it. Any other covariate affects only the positive part's mean,
so one column of the design is changed at a time, and the ratio is exact. Columns are also changed
directly for a term that both formulas share and that is in no interaction, such as log(x) or a
spline.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jgamma._data import Matrix, Table
from jgamma._design import Design
from jgamma._formula_fit import DesignRows
from jgamma.glm._layout import GlmLayout


def unit_changes(layout: GlmLayout, rows: DesignRows) -> Iterator[tuple[str, list[DesignRows]]]:
    """The name of each ratio, and the rows after and before its change; none, if it is exact."""
    # The mean of a count that is truncated at zero depends on every parameter.
    is_truncated = layout.zeros == "zero" and layout.base.support == "count"
    designs = layout.designs if is_truncated else (layout.designs[0], layout.designs[-1])
    columns = {d.parameter: scipy.sparse.csc_array(d.sparse_columns()) for d in designs}
    in_data = _changed_in_data(designs, columns)
    # The effect of a covariate that is in a smooth is no one ratio.
    curved = {
        str(name) for term in layout.blocks.smooths for d in term.designs for name in d.source
    }
    done = curved | {t for d in designs for t, read in d.covariates.items() if read & curved}

    def moved(matrices: dict[str, Matrix]) -> DesignRows:
        return rows._replace(matrices=rows.matrices | matrices)

    def raised(design: Design, term: str, i: int | None) -> Matrix:
        """The matrix with the term's column i higher by 1, after any indicators are set to 0."""
        matrix, at = columns[design.parameter], list(design.terms[term])
        count, width = matrix.shape
        if _are_indicators(matrix[:, at]):
            matrix = matrix * ~np.isin(np.arange(width), at)
        if i is not None:
            places = np.arange(count), np.full(count, at[i])
            matrix = matrix + scipy.sparse.coo_array((np.ones(count), places), matrix.shape)
        return design.in_basis(matrix.tocsc())

    for design in designs:
        for term, covariates in design.covariates.items():
            for name in sorted(covariates & in_data - done):
                done.add(name)
                for label, *values in _covariate_changes(designs, columns, name):
                    yield label, [moved(_matrices_with(designs, name, x)) for x in values]
            if covariates & in_data or term in done:
                continue
            done.add(term)
            own = [d for d in designs if term in d.terms]
            names = [design.names[position] for position in design.terms[term]]
            if own == [designs[0]] and not is_truncated:
                yield from ((name, []) for name in names)
                continue
            before = moved({d.parameter: raised(d, term, None) for d in own})
            for i, name in enumerate(names):
                yield name, [moved({d.parameter: raised(d, term, i) for d in own}), before]


def _changed_in_data(designs: Sequence[Design], columns: dict[str, Any]) -> set[str]:
    """The covariates that must be changed in the data, as no one term holds their effect."""
    terms = [
        (term, read, columns[design.parameter][:, list(design.terms[term])])
        for design in designs
        for term, read in design.covariates.items()
    ]
    of_zero = set[str]().union(*(read for d in designs[1:] for read in d.covariates.values()))
    found: set[str] = set()
    for term, read, matrix in terms:
        is_alone = len(read) == 1 and all(
            other == term and _are_equal(its, matrix) for other, r, its in terms if r & read
        )
        # Without an intercept, or under other contrasts, a factor's columns show no reference.
        is_factor = len(read) == 1 and any(_has_levels(design, *read) for design in designs)
        lacks_reference = is_factor and (not _are_indicators(matrix) or matrix.sum(axis=1).all())
        if lacks_reference or (read & of_zero and not is_alone):
            found |= read
    for _ in terms:  # a covariate that shares a term with one of these must be changed there too
        found = found.union(*(read for _, read, _ in terms if read & found))
    return found


def _covariate_changes(
    designs: Sequence[Design], columns: dict[str, Any], name: str
) -> Iterator[tuple[str, Any, Any]]:
    """The name of each of a covariate's ratios, and its column after and before the change.

    A number rises by 1, a flag goes from 0 to 1, and a category from the reference to each level.
    """
    column = next(design.source[name] for design in designs if name in design.source)
    if not any(_has_levels(design, name) for design in designs):
        is_flag = column.isin((0, 1)).all()
        yield (name, 0 * column + 1, 0 * column) if is_flag else (name, column + 1, column)
        return
    levels, labels = list(column.drop_duplicates().sort_values()), dict[Any, str]()
    for design in designs:  # the first formula that has a reference level names the others
        own = [
            i for t, read in design.covariates.items() if read == {name} for i in design.terms[t]
        ]
        named = {}
        for i in own:
            indicator = columns[design.parameter][:, [i]].toarray().ravel()
            if np.array_equal(indicator, column == (level := column.iloc[indicator.argmax()])):
                named[level] = design.names[i]
        labels = labels or (named if len(named) == len(levels) - 1 else {})
    labels = labels or {level: f"{name}[T.{level}]" for level in levels[1:]}
    (reference,) = (level for level in levels if level not in labels)
    for level, label in labels.items():
        after, before = (pd.Series(x, column.index, column.dtype) for x in (level, reference))
        yield label, after, before


def _matrices_with(designs: Sequence[Design], name: str, values: Any) -> dict[str, Matrix]:
    """The matrices with these values of a covariate; NaN if they are outside a spline's range."""
    matrices = {}
    for design in (design for design in designs if name in design.source):
        try:
            matrices[design.parameter] = design.rows(Table(design.source.assign(**{name: values})))
        except ValueError:
            matrices[design.parameter] = Matrix.of(np.full((1, len(design.names)), np.nan))
    return matrices


def _has_levels(design: Design, name: str) -> bool:
    """Whether the formula takes this covariate as categories."""
    coded = f"C({name})", f"C({name},", f"C(`{name}`"
    factors = (factor for term in design.factors.values() for factor in term)
    is_categorical = name in design.source and design.source[name].dtype == "category"
    return is_categorical or any(factor.startswith(coded) for factor in factors)


def _are_indicators(matrix: Any) -> bool:
    return bool(np.isin(matrix.data, (0, 1)).all())


def _are_equal(first: Any, second: Any) -> bool:
    return first.shape == second.shape and not (first != second).nnz
