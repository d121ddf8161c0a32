"""What is known of a part of a formula's term without computing its columns."""

import enum
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma._io import require


class Kind(enum.Enum):
    """The sorts of value in a term."""

    CONSTANT = enum.auto()
    NUMBERS = enum.auto()  # a column of them
    LABELS = enum.auto()  # a column of text, or of other objects
    CODED = enum.auto()  # a column inside C(...)
    BASIS = enum.auto()  # the columns of a spline or a polynomial


class Shape(NamedTuple):
    """A value's kind, and the operations on whole columns that it takes."""

    kind: Kind
    operations: int = 0
    width: int = 0  # the columns of a basis, or the least levels of C(...)
    spans_intercept: bool = False
    value: Any = None  # of a constant

    @property
    def is_number(self) -> bool:
        """Whether it is one constant number."""
        return isinstance(self.value, int | float)

    @property
    def is_label(self) -> bool:
        """Whether it is a string, or a column of labels."""
        return self.kind is Kind.LABELS or isinstance(self.value, str)


def shape_of_column(column: pd.Series) -> Shape:
    """A covariate's shape. Categories that are numbers serve as numbers too, as in poly(dose)."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    dtype = column.cat.categories.dtype if is_categorical else column.dtype
    is_numeric = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    return Shape(Kind.NUMBERS if is_numeric else Kind.LABELS)


def elementwise(parts: Sequence[Shape], *, also: Kind | None = None) -> Shape:
    """The shape of a function that gives a number for each of its arguments' rows.

    They must be numbers, or of the kind that it `also` takes. Strings and lists would be repeated
    by a product, and unlike shapes would broadcast into a row for each pair of rows.
    """
    for part in parts:
        kind = Kind.LABELS if part.is_label else part.kind
        is_taken = part.is_number or kind in (Kind.NUMBERS, also)
        require(is_taken, "it computes on text, a list or a basis")
    widths = {part.width for part in parts if part.kind is not Kind.CONSTANT}
    if not widths:
        return Shape(Kind.CONSTANT)
    require(len(widths) == 1, "it combines a basis with a column of another shape")
    width = widths.pop()
    operations = max(width, 1) + sum(part.operations for part in parts)
    return Shape(Kind.BASIS if width else Kind.NUMBERS, operations, width)
