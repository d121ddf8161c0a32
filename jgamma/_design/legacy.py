"""Recovering the columns to which a saved formula was fitted, even if version 0.1 misread it.

Version 0.1 added truth values by "or", put backticks into strings, gave a level such as "__other__"
no column, and let columns whose names differed only in punctuation share one centre and scale. Its
estimates belong to those columns. The saved basis makes the fitted columns orthonormal, so the
right reading of the formula is the one that it makes orthonormal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec

from jgamma._data import orthonormal_basis
from jgamma._design.formula import as_dense, display_names
from jgamma._design.offsets import column_names, split_offsets
from jgamma._design.saved_formula import materialize_saved
from jgamma._io import limits, require
from jgamma._numerics.arrays import Floats

# Rounding leaves the most collinear design that can be fitted this far from orthonormal.
_ROUNDING = 1e-5


class SavedColumns(NamedTuple):
    """A formula's columns: the matrix of `spec`, times any `rescaling`."""

    matrix: Floats
    spec: ModelSpec
    is_legacy: bool
    rescaling: Floats | None = None


def as_fitted(
    parameter: str,
    text: str,
    source: pd.DataFrame,
    names: tuple[str, ...],
    basis: Floats,
    weights: Floats,
) -> SavedColumns:
    """The reading of the formula that gives these names, and that the basis makes orthonormal."""
    first, shares = None, np.sqrt(weights / weights.sum())[:, None]
    for reading in _readings(parameter, text, source, names):
        first, rows = first or reading, reading.matrix @ basis
        require(np.isfinite(rows).all(), f"the design of {parameter} is not finite")
        rows *= shares
        if np.abs(rows.T @ rows - np.eye(len(names))).max() < _ROUNDING:
            return reading
    require(first, f"the formula of {parameter} does not give its columns")
    assert first is not None
    # Only the centres and scales are wrong, and the orthonormal columns do not depend on those.
    own = orthonormal_basis(first.matrix, weights, lambda *_: f"its {parameter} is collinear")[0]
    rescaling = own @ np.linalg.pinv(basis)
    return first._replace(matrix=first.matrix @ rescaling, rescaling=rescaling)


def _readings(
    parameter: str, text: str, source: pd.DataFrame, names: tuple[str, ...]
) -> Iterator[SavedColumns]:
    for is_legacy in False, True:
        matrix, spec = materialize_saved(parameter, text, source, len(names), is_legacy)
        if display_names(column_names(spec)) == names:
            limits.CELLS.check("its design matrix", len(source) * len(names))
            matrix = as_dense(matrix)
            require(np.isfinite(matrix).all(), f"the design of {parameter} is not finite")
            yield SavedColumns(split_offsets(matrix, spec)[0], spec, is_legacy)
