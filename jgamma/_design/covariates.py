"""Reading a covariate, as categories or as numbers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jgamma._data import Column, Table, read_known_categories, read_levels
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief


def check_covariate(
    parameter: str, table: Table, name: str, *, bare: bool, as_levels: bool
) -> pd.Categorical | Floats:
    """A user's column as categories or as numbers, with any warnings or errors about it.

    `bare` says that it is a factor by itself, and `as_levels` that it occurs only as ``C(name)``.
    """
    series, description = table.series(parameter, name), f"{parameter} column {name!r}"
    spelt = name if name.isidentifier() else f"`{name}`"
    categories = read_levels(description, series, f"write C({spelt})" if bare else None, as_levels)
    if categories is not None:
        return categories
    column = _read_numbers(parameter, table, name)
    if not as_levels:
        column.warn_if_suspicious()
    return column.values


def read_covariate(parameter: str, table: Table, name: str, bare: bool) -> pd.Categorical | Floats:
    """A column that has been checked or was saved, with only the levels that occur."""
    series = table.series(parameter, name)
    if series.dtype == float and np.isfinite(values := series.to_numpy()).all():
        return values  # which the check has copied already
    if series.dtype.kind in "biuf":
        return _read_numbers(parameter, table, name).values
    categories = pd.Categorical(series).remove_unused_categories()
    if (gaps := categories.codes < 0).any():
        raise ValueError(f"{parameter} column {name!r} is missing at row {gaps.argmax()}")
    if bare and len(categories.categories) == 1:
        raise ValueError(
            f"{parameter} column {name!r} is {brief(categories[0])} in every row, so its effect "
            "cannot be estimated; remove it from the formula"
        )
    return categories


def read_like(
    parameter: str, table: Table, fitted: pd.Series, ranges: Mapping[str, Floats]
) -> pd.Categorical | Floats:
    """A fitted covariate's column in a new table. `ranges` tell codes from true values."""
    name = str(fitted.name)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        return read_known_categories(
            f"column {name!r}", table.series(parameter, name), fitted.dtype
        )
    column = table.numbers(parameter, name)
    column.warn_if_suspicious(ranges[name])
    return column.finite()


def _read_numbers(parameter: str, table: Table, name: str) -> Column:
    column = table.numbers(parameter, name)
    is_huge = max(column.finite().max(), -column.values.min()) >= 2**53
    if is_huge and len(np.unique(column.values)) < table.series(parameter, name).nunique():
        raise ValueError(
            f"{column.name} has more digits than a float; convert it to text, or subtract its least"
        )
    return column
