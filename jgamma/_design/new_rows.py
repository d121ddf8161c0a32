"""What a formula's fitted rows say of new ones: their ranges, and whether it applies to them."""

import re
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError

from jgamma._data import one_thread_at_a_time
from jgamma._data.codes import coarse_range
from jgamma._design.materializer import StrictMaterializer
from jgamma._numerics.arrays import Floats
from jgamma._wording import shortened

_TRIED_TOGETHER, _TRIED_ALONE = 1000, 40
DEPENDS = (
    "{} of {} depends on the other rows, so it would mean something else for new ones; "
    "compute it as a column"
)


class NewRowChecks(NamedTuple):
    """What new rows are checked against."""

    ranges: dict[str, Floats]  # the `coarse_range` of each column of numbers
    refusal: str | None = None  # why the formula means nothing for new rows

    @classmethod
    def of(
        cls, parameter: str, text: str, source: pd.DataFrame, spec: ModelSpec, is_legacy: bool
    ) -> Self:
        """The checks of a formula that was fitted to these rows."""
        ranges = {name: coarse_range(source[name].to_numpy()) for name in numeric_names(source)}
        if not re.search("[({]", text):  # so that no term is computed
            return cls(ranges)
        try:
            term = _depends_on_other_rows(source, spec, is_legacy)
        except FormulaicError as error:  # it cannot even be computed on some of the rows
            cause = shortened(str(error), 400)
            return cls(ranges, f"the formula of {parameter} fails on some rows: {cause}")
        return cls(ranges, term and DEPENDS.format(f"the term {term!r}", parameter))


def numeric_names(source: pd.DataFrame) -> list[str]:
    """The names of the columns of numbers."""
    return [str(name) for name, column in source.items() if column.dtype == np.float64]


def _depends_on_other_rows(source: pd.DataFrame, spec: ModelSpec, is_legacy: bool) -> str | None:
    """The name of a term whose value in a row depends on other rows, as a rank's does.

    The formula is computed again on a random half of the rows, and on each extreme row alone.
    Such a term then gets other values.
    """

    @one_thread_at_a_time
    @np.errstate(all="ignore")
    def factor_values(rows: Any) -> dict[str, Floats]:
        frame = source.iloc[rows].reset_index(drop=True)
        return StrictMaterializer(frame, False, is_legacy, None).factor_values(spec)

    whole, rng = factor_values(slice(None)), np.random.default_rng(0)
    extremes = [row for x in whole.values() for row in (*x.argmin(axis=0), *x.argmax(axis=0))]
    some = rng.permutation(len(source))[: min(len(source) // 2 + 1, _TRIED_TOGETHER)]
    roundings = {code: 1e-9 * np.abs(x).max(axis=0) for code, x in whole.items()}
    for rows in [some, *rng.permutation(np.unique(extremes).astype(int))[:_TRIED_ALONE, None]]:
        for code, values in factor_values(rows).items():
            expected = whole[code][rows] if len(whole[code]) > 1 else whole[code]
            is_same_shape = values.shape == expected.shape
            if not (is_same_shape and (abs(values - expected) <= roundings[code]).all()):
                return code
    return None
