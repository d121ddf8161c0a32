"""Arrays, indexes and tables, to JSON values and back."""

import base64
import math
import re
import reprlib
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jgamma._io import fields, limits
from jgamma._io.dates import check_zone, decode_dates, decode_step, encode_dates, encode_step
from jgamma._io.fields import require
from jgamma._io.file import Document
from jgamma._io.labels import decode_label, encode_label
from jgamma._numerics.arrays import Floats

# The types that labels have. Others, such as "U999999999", could take any memory.
# The last line closes the bracket of "interval[" or "Sparse[", if the first opened one.
_DTYPE = re.compile(
    r"""(interval\[|Sparse\[)?
    (object|str|(large_)?string|null|bool(ean)?|double|(u?int|U?Int|(half)?float|Float)(8|16|32|64)?
        |(timedelta64|duration|date32|date64)\[\w+]|period\[[\w-]+]
        |(datetime64|timestamp)\[\w+(,\ (tz=)?(?P<zone>[^]]+))?])
    (\[pyarrow])?(?(1)(,\ [\w.]+)?])""",
    re.VERBOSE,
)
_LISTED = 100  # the most rows of a covariance matrix that is saved as lists


def encode_floats(values: ArrayLike) -> Any:
    """Nested lists, with "nan", "inf" and "-inf" for the numbers that JSON lacks."""
    array = np.asarray(values, float)
    items, lacking = array.astype(object), ~np.isfinite(array)
    items[lacking] = array[lacking].astype(str)
    return items.tolist()


def decode_floats(items: Any, *shape: int) -> Floats:
    """An array that must have this shape."""
    cells = np.array(items, object)
    # JSON does not keep the shape of an empty array.
    if cells.shape != shape and (cells.size or math.prod(shape)):
        raise ValueError(f"an array has the shape {cells.shape} instead of {shape}")
    # NumPy would take None as NaN, and True or "1" as 1.
    if not set(map(type, cells.flat)) <= {int, float}:
        for cell in cells.flat:
            if type(cell) not in (int, float) and cell not in ("nan", "inf", "-inf"):
                raise ValueError(f"an array holds {reprlib.repr(cell)} in place of a number")
    return cells.astype(float).reshape(shape)


def encode_symmetric(matrix: ArrayLike) -> Any:
    """A covariance matrix: as `encode_floats`, or if it is large, as the bytes of its triangle."""
    array = np.asarray(matrix, "<f8")
    if len(array) <= _LISTED:
        return encode_floats(array)
    return base64.b64encode(array[np.tri(len(array), dtype=bool)].tobytes()).decode()


def decode_symmetric(items: Any, size: int) -> Floats:
    """The inverse of `encode_symmetric`, which must have so many rows."""
    if not isinstance(items, str):
        return decode_floats(items, size, size)
    values = np.frombuffer(base64.b64decode(items, validate=True), "<f8")
    require(len(values) == size * (size + 1) // 2, f"a triangle does not have {size} rows")
    matrix, is_lower = np.empty((size, size)), np.tri(size, dtype=bool)
    matrix[is_lower] = matrix.T[is_lower] = values
    return matrix


def decode_weights(items: Any, length: int) -> Floats:
    """The weights of so many rows."""
    weights = decode_floats(items, length)
    require(
        (weights >= 0).all() and 0 < weights.sum() < np.inf, "its weights are negative or all 0"
    )
    return weights


def encode_index(index: pd.Index) -> Document:
    """The JSON of an index, with its type, names and frequency. It raises if labels change."""
    # Categories that no row has are dropped, since they may name rows that were filtered out. An
    # empty index keeps them: that is how a fit without its rows saves a factor's levels.
    if isinstance(index, pd.CategoricalIndex) and len(index):
        index = index.remove_unused_categories()
    item, cause = _index_as_json(index), ""
    try:
        back = decode_index(item, len(index))
        if back.equals(index) and getattr(back, "freq", None) == getattr(index, "freq", None):
            return item
    except (KeyError, NotImplementedError, TypeError, ValueError) as error:
        cause = f" ({error})"
    raise ValueError(
        f"cannot save labels like {repr(index[:2])[:200]}{cause}; before fitting, give dates a "
        "common frequency and a named time zone, or convert the labels to text or numbers"
    )


def _index_as_json(index: pd.Index) -> Document:
    if isinstance(index, pd.MultiIndex):
        return {"levels": [encode_index(index.get_level_values(i)) for i in range(index.nlevels)]}
    named = {"name": encode_label(index.name)}
    if isinstance(index, pd.RangeIndex):
        return named | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        categories, codes = encode_index(index.categories), index.codes.tolist()
        return named | {"categories": categories, "codes": codes, "ordered": bool(index.ordered)}
    if isinstance(index, pd.DatetimeIndex):
        return named | encode_dates(index)
    if isinstance(index, pd.TimedeltaIndex):
        named["step"] = encode_step(index.freq)
    is_plain = index.dtype in (np.int64, np.float64) and np.isfinite(index).all()
    labels = index.tolist() if is_plain else list(map(encode_label, index.tolist()))
    return named | {"dtype": str(index.dtype), "labels": labels}


def decode_index(item: Document, length: int | None = None) -> pd.Index:
    """The inverse of `encode_index`, which must have this length if one is given."""
    index = _index_from_json(item, length or 0, depth=0)
    if length not in (None, len(index)):
        raise ValueError(f"an index has the shape {index.shape} instead of {(length,)}")
    return index


def _index_from_json(item: Document, rows: int, depth: int) -> pd.Index:
    """The index, which should have about so many rows and lies inside `depth` categorical ones.

    A few bytes can ask for a range of any length, so one that is far longer than `rows` is refused.
    """
    require(isinstance(item, dict) and depth <= 2, f"{reprlib.repr(item)} is not an index")
    if "levels" in item:
        levels = fields.items(item, "levels", dict)
        limits.NESTING.check("an index", len(levels))
        require(not any("levels" in level for level in levels), "an index has levels in a level")
        return pd.MultiIndex.from_arrays([_index_from_json(i, rows, depth) for i in levels])
    name = decode_label(item["name"])
    require(name is not pd.NA, "an index is named <NA>, which pandas cannot compare")
    if "range" in item:
        start, stop, step = np.array(fields.items(item, "range", int), np.int64).tolist()
        require(step, "a range has a step of 0")
        limits.RANGE.check("a range", (stop - start) // step - rows)
        return pd.RangeIndex(start, stop, step, name=name)
    if "categories" in item:
        categories = _index_from_json(item["categories"], rows, depth + 1)
        codes, ordered = fields.items(item, "codes", int), fields.field(item, "ordered", bool)
        return pd.CategoricalIndex(pd.Categorical.from_codes(codes, categories, ordered), name=name)
    if "dates" in item:
        return decode_dates(item).set_names([name])
    dtype, labels = _decode_dtype(item), fields.field(item, "labels", list)
    if dtype not in ("int64", "float64") or not set(map(type, labels)) <= {int, float}:
        labels = list(map(decode_label, labels))
    if dtype.startswith(("datetime64", "timestamp", "period")):
        # pandas would parse text, and any zone that it names.
        require(str not in set(map(type, labels)), f"its labels of type {dtype} include text")
    index = pd.Index(labels, dtype=dtype, name=name, tupleize_cols=False)
    return pd.TimedeltaIndex(index, freq=decode_step(item["step"])) if "step" in item else index


def _decode_dtype(item: Document) -> str:
    dtype = fields.field(item, "dtype", str)
    if not (parts := _DTYPE.fullmatch(dtype)):
        raise ValueError(f"{reprlib.repr(dtype)} is not a type of label")
    if zone := parts["zone"]:
        check_zone(f"UTC{zone}" if zone[0] in "+-" else zone)  # Arrow gives a bare offset
    return dtype


def encode_table(table: pd.DataFrame) -> Document:
    """The JSON of a table's index and columns, each with its type."""
    columns = [encode_index(pd.Index(column)) for _, column in table.items()]
    return {"index": encode_index(table.index), "columns": columns}


def decode_table(item: Document, length: int | None = None) -> pd.DataFrame:
    """The inverse of `encode_table`. A table that may have no columns needs its length."""
    columns = {}
    for entry in fields.items(item, "columns", dict):
        require(entry.keys().isdisjoint({"range", "levels"}), "a column does not list its values")
        column = decode_index(entry, length)
        require(column.name not in columns, f"two columns are named {reprlib.repr(column.name)}")
        columns[column.name], length = column.array, len(column)
    return pd.DataFrame(columns, decode_index(item["index"], length))
