"""Reading a covariate, as categories or as numbers."""

import numpy as np
import pandas as pd

from jgamma._data import (
    Column,
    Table,
    is_categorical,
    place,
    read_categories,
    read_known_categories,
    warn_of_data,
)
from jgamma._data.text import FEW_LEVELS, Census, explain, is_number, is_plain
from jgamma._numerics.arrays import Floats

# Text with this many different numbers in it is surely a column of numbers that was misread.
_MANY_NUMBERS = 20


def question_covariate(
    role: str, table: Table, name: str, *, bare: bool, as_levels: bool
) -> pd.Categorical | Floats:
    """A user's column as categories or as numbers, after any doubts about it have been raised.

    The formula uses it as it stands if `bare`, and only as in ``C(name)`` if `as_levels`.
    """
    series, called = table.series(role, name), f"{role} column {name!r}"
    if not _holds_labels(series, as_levels):
        column = _read_numbers(role, table, name)
        if not as_levels:
            column.question()
        return column.values
    if bare and not isinstance(series.dtype, pd.CategoricalDtype):
        _question_text(called, series, name)
    return read_categories(called, series, allow_blank=True)


def read_covariate(role: str, table: Table, name: str, bare: bool) -> pd.Categorical | Floats:
    """A column that has been questioned or was saved, with only the levels that occur."""
    series = table.series(role, name)
    if series.dtype.kind in "biuf":
        return _read_numbers(role, table, name).values
    categories = pd.Categorical(series).remove_unused_categories()
    if (gaps := categories.codes < 0).any():
        raise ValueError(f"{role} column {name!r} is missing at row {gaps.argmax()}")
    if bare and len(categories.categories) == 1:
        raise ValueError(
            f"{role} column {name!r} is {categories[0]!r} in every row, so its effect cannot be "
            "told; remove it from the formula"
        )
    return categories


def read_like(role: str, table: Table, fitted: pd.Series) -> pd.Categorical | Floats:
    """A fitted covariate's column in a new table."""
    name = str(fitted.name)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        return read_known_categories(f"column {name!r}", table.series(role, name), fitted.dtype)
    column = table.numbers(role, name)
    column.question(fitted.to_numpy())
    return column.finite()


def describe_text(called: str, series: pd.Series) -> str | None:
    """Where a column of numbers is text and how to convert it, or None if it is no such column."""
    distinct = series.dropna().unique().tolist()
    if all(map(is_number, distinct)) or not Census.of(distinct).is_numeric:
        return None
    item = next((item for item in distinct if not is_plain(item)), distinct[0])
    where = place(int(series.isin([item]).argmax()), series.index)
    return (
        f"{called} looks like numbers, but is text ({item!r} at {where}); {explain(item, distinct)}"
    )


def _holds_labels(series: pd.Series, as_levels: bool) -> bool:
    """Whether it is categorical. Text alone is, even if it spells numbers."""
    if series.dtype.kind not in "OSU" or isinstance(series.dtype, pd.CategoricalDtype):
        return is_categorical(series)
    distinct = series.dropna().unique().tolist()
    if not any(map(is_number, distinct)):
        return True
    return not all(map(is_plain, distinct)) and (as_levels or is_categorical(series))


def _question_text(called: str, series: pd.Series, name: str) -> None:
    """Refuse or warn of numbers that would be taken as categories because they are text."""
    census = Census.of(series.dropna().unique().tolist())
    count = len(census.numbers)
    # With two levels, a slope and a contrast give the same fit.
    are_grades = count <= 2 or (count <= FEW_LEVELS and census.is_whole)
    if not census.is_numeric or (are_grades and not (census.gaps and count > 1)):
        return
    spelt = name if name.isidentifier() else f"`{name}`"
    message = f"{describe_text(called, series)}; or write C({spelt}) if they are categories"
    if count >= _MANY_NUMBERS or (count > FEW_LEVELS and not all(map(is_plain, census.numbers))):
        raise ValueError(message)
    warn_of_data(f"{message}, as they were taken to be")


def _read_numbers(role: str, table: Table, name: str) -> Column:
    column = table.numbers(role, name)
    is_huge = np.abs(column.finite()).max() >= 2**53
    if is_huge and len(np.unique(column.values)) < table.series(role, name).nunique():
        raise ValueError(
            f"{column.name} has more digits than a float; convert it to text, or subtract its least"
        )
    return column
