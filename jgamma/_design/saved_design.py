"""The part of a design's JSON that it has with or without its rows."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._design.formula import display_names
from jgamma._io import (
    Document,
    decode_floats,
    decode_table,
    encode_floats,
    encode_table,
    fields,
    limits,
    require,
)
from jgamma._numerics.arrays import Floats


def encode_common(
    text: str, names: tuple[str, ...], basis: Floats, coded: NDArray[np.intp], source: pd.DataFrame
) -> Document:
    """The inverse of `decode_common`. Of the basis of coded columns, it keeps only the scales."""
    width = len(names) - len(coded)
    item: Document = {
        "formula": text,
        "data": encode_table(source),
        "names": names,
        "basis": encode_floats(basis[:, :width]),
    }
    if len(coded):
        scales = encode_floats(np.diag(basis[coded, width:]))
        item["coded"] = {"columns": coded.tolist(), "scales": scales}
    return item


def decode_finite(items: Any, *shape: int) -> Floats:
    """`decode_floats`, for numbers that must be finite."""
    values = decode_floats(items, *shape)
    require(np.isfinite(values).all(), "its design is not finite")
    return values


def decode_common(
    item: Document, rows: int
) -> tuple[str, tuple[str, ...], Floats, NDArray[np.intp], pd.DataFrame]:
    """The formula, the names, the basis, the coded columns and the source."""
    text, names = fields.field(item, "formula", str), fields.texts(item, "names")
    limits.PARAMETERS.check("the formula", size := len(names))
    codes = fields.field({"coded": {"columns": [], "scales": []}} | item, "coded", dict)
    coded = np.array(fields.items(codes, "columns", int), np.intp)
    require(len(set(coded) & set(range(size))) == len(coded), "its codes are not among its columns")
    basis = np.pad(decode_finite(item["basis"], size, size - len(coded)), [(0, 0), (0, len(coded))])
    basis[coded, np.arange(size - len(coded), size)] = decode_finite(codes["scales"], len(coded))
    return text, display_names(names), basis, coded, _decode_source(item["data"], rows)


def _decode_source(item: Document, length: int) -> pd.DataFrame:
    """A saved formula's columns, as `read_covariate` left them."""
    source = decode_table(item, length).reset_index(drop=True)
    for name, column in source.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            is_valid = not 0 < length < len(column.cat.categories) and column.notna().all()
        else:
            is_valid = column.dtype == np.float64 and np.isfinite(column).all()
        require(isinstance(name, str) and is_valid, f"its column {name!r} is no covariate")
    return source
