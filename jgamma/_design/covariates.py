"""Reading a covariate, as categories or as numbers."""

import decimal
import numbers
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Table, place
from jgamma._numerics.arrays import Floats

# Text with this many different numbers in it is surely a column of numbers that was misread.
_MANY_NUMBERS = 20


def read_covariate(role: str, table: Table, name: str, bare: bool) -> pd.Categorical | Floats:
    """Text and categories as categories, with only the levels that occur; the rest as numbers."""
    series, called = _present(role, table, name), f"{role} column {name!r}"
    if isinstance(series.dtype, pd.CategoricalDtype):
        categories = pd.Categorical(series).remove_unused_categories()
    elif _is_text(series):
        categories = pd.Categorical(series.to_numpy(object))
        parsed = pd.to_numeric(pd.Series(categories.categories.astype(str)), errors="coerce")
        if bare and parsed.count() >= max(_MANY_NUMBERS, 0.8 * len(parsed)):
            row = int(parsed.isna().to_numpy()[categories.codes].argmax())
            raise ValueError(
                f"{called} is text ({series.iloc[row]!r} at {place(row, table.index)}), but looks "
                f"like numbers; convert it with pandas.to_numeric, or write C({name})"
            )
    else:
        values = table.numbers(role, name).finite()
        if np.abs(values).max() >= 2**53 and len(np.unique(values)) < series.nunique():
            raise ValueError(
                f"{called} has more digits than a float; convert it to text, or subtract its least"
            )
        return values
    if bare and len(categories.categories) == 1:
        raise ValueError(
            f"{called} is {categories[0]!r} in every row, so its effect cannot be told; "
            "remove it from the formula"
        )
    return categories


def read_like(role: str, table: Table, fitted: pd.Series) -> pd.Categorical | Floats:
    """A fitted covariate's column in a new table."""
    name = str(fitted.name)
    if not isinstance(fitted.dtype, pd.CategoricalDtype):
        return table.numbers(role, name).finite()
    # Matched as Python compares them, so that True is 1.
    known = {level: code for code, level in enumerate(fitted.cat.categories.tolist())}
    values = _present(role, table, name).tolist()
    codes = np.array([known.get(value, -1) for value in values], int)
    for row in np.flatnonzero(codes < 0)[:1].tolist():
        raise ValueError(
            f"new category at {place(row, table.index)}: column {name!r} is {values[row]!r}, not "
            f"one of {list(known)}; use one of those, or fit the model again with this one"
        )
    categories: Any = pd.Categorical.from_codes(codes, dtype=fitted.dtype)
    return categories


def _is_text(series: pd.Series) -> bool:
    kinds = (numbers.Real, decimal.Decimal, np.bool_)
    return series.dtype.kind in "OSU" and not any(isinstance(v, kinds) for v in series.unique())


def _present(role: str, table: Table, name: str) -> pd.Series:
    series = table.series(role, name)
    if (gaps := series.isna().to_numpy()).any():
        raise ValueError(
            f"{role} column {name!r} is missing at {place(int(gaps.argmax()), table.index)}; "
            "fill in or drop such rows"
        )
    return series
