"""Reading a column that says yes or no, in numbers or in words."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._data.columns import Column, as_series, index_of, place
from jgamma._data.text import converts_to_float, number_like_values
from jgamma._data.threads import one_thread_at_a_time
from jgamma._wording import brief

_WORDS = dict.fromkeys(["yes", "y", "true", "t"], 1) | dict.fromkeys(["no", "n", "false", "f"], 0)


@one_thread_at_a_time
def read_indicator(name: str, data: Any, meaning: str) -> Column:
    """The column as numbers, with 1 for yes or true, which stand for `meaning`, and 0 for no."""
    if getattr(data, "ndim", 1) != 1 or not hasattr(data, "__len__") or isinstance(data, str):
        return Column.read(name, data)
    series, index = as_series(data), index_of(data)
    if series.dtype.kind not in "OSU" or np.ndim(series.iloc[0] if len(series) else 0):
        return Column.read(name, data)
    codes, distinct = pd.factorize(series)
    labels = distinct.tolist()
    values = [_WORDS.get(x.strip().casefold(), x) if isinstance(x, str) else x for x in labels]
    unknown = [x for x in values if isinstance(x, str) and not converts_to_float(x)]
    if unknown and not number_like_values(values):
        row = int(np.argmax(codes == labels.index(unknown[0])))
        raise ValueError(
            f"{name} is {brief(unknown[0])} at {place(row, index)}, and which of "
            f"{brief(labels[:10])} means {meaning} cannot be told; use yes and no, or 1 and 0, as "
            f"with column == {brief(unknown[0])} if that one does"
        )
    dtype = float if all(map(converts_to_float, values)) else object
    column = Column.read(name, pd.Series(np.array([*values, np.nan], dtype)[codes], index))
    return Column(name, column.values, index)
