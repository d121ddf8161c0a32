"""Arrays, labels, indexes and tables, to JSON values and back without loss."""

import datetime
import decimal
import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jgamma._io.file import Document
from jgamma._numerics.arrays import Floats


def encode_floats(values: ArrayLike) -> Any:
    """Nested lists, with "nan", "inf" and "-inf" for the numbers that JSON lacks."""
    array = np.asarray(values, float)
    items, lacking = array.astype(object), ~np.isfinite(array)
    items[lacking] = array[lacking].astype(str)
    return items.tolist()


def decode_floats(items: Any, *shape: int) -> Floats:
    """An array that must have this shape."""
    array = np.array(items, float)
    if array.shape != shape and (array.size or math.prod(shape)):
        raise ValueError(f"an array has the shape {array.shape} instead of {shape}")
    return array.reshape(shape)


def encode_label(label: Any) -> Any:
    """The label itself if JSON has its type, and otherwise a list of its kind and its parts."""
    match label:
        case np.datetime64():
            return encode_label(pd.Timestamp(label))
        case np.timedelta64():
            return encode_label(pd.Timedelta(label))
        case np.generic() if type(label.item()) is not type(label):
            return encode_label(label.item())
        case float() if not math.isfinite(label):
            return ["float", str(label)]
        case None | str() | int() | float():
            return label
        case _ if label is pd.NA or label is pd.NaT:
            return [str(label)]
        case tuple():
            return ["tuple", *map(encode_label, label)]
        case datetime.datetime():
            return ["timestamp", label.isoformat()]
        case datetime.date():
            return ["date", label.isoformat()]
        case datetime.timedelta():
            return ["timedelta", str(pd.Timedelta(label))]
        case decimal.Decimal():
            return ["decimal", str(label)]
        case pd.Period():
            return ["period", label.ordinal, label.freqstr]
        case pd.Interval():
            return ["interval", encode_label(label.left), encode_label(label.right), label.closed]
    raise ValueError(
        f"cannot save the label {label!r}, a {type(label).__name__}; "
        "convert such labels to text or numbers before fitting"
    )


_LABELS: dict[str, Callable[..., Any]] = {
    "float": float,
    "<NA>": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "tuple": lambda *parts: parts,
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "timedelta": pd.Timedelta,
    "decimal": decimal.Decimal,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
}


def decode_label(item: Any) -> Hashable:
    """The inverse of `encode_label`."""
    return _LABELS[item[0]](*map(decode_label, item[1:])) if isinstance(item, list) else item


def encode_index(index: pd.Index) -> Document:
    """The JSON of an index, with its type, names and step. It raises rather than lose any."""
    item = _index_as_json(index)
    try:
        back = decode_index(item)
        same = back.equals(index) and getattr(back, "freq", None) == getattr(index, "freq", None)
    except (KeyError, TypeError, ValueError):
        same = False
    if not same:
        raise ValueError(
            f"cannot save labels like {index[:2]!r}; before fitting, give dates a common frequency "
            "and a named time zone, or convert the labels to text or numbers"
        )
    return item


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
        dates = [str(date) for date in (index.tz_convert(None) if index.tz else index).to_numpy()]
        return named | {
            "dates": dates,
            "zone": _encode_zone(index),
            "step": _encode_step(index.freq),
        }
    if isinstance(index, pd.TimedeltaIndex):
        named["step"] = _encode_step(index.freq)
    return named | {"dtype": str(index.dtype), "labels": list(map(encode_label, index.tolist()))}


def decode_index(item: Document) -> pd.Index:
    """The inverse of `encode_index`."""
    if "levels" in item:
        return pd.MultiIndex.from_arrays(list(map(decode_index, item["levels"])))
    name = decode_label(item["name"])
    if "range" in item:
        return pd.RangeIndex.from_range(range(*item["range"]), name)
    if "categories" in item:
        values = pd.Categorical.from_codes(
            item["codes"], decode_index(item["categories"]), item["ordered"]
        )
        return pd.CategoricalIndex(values, name=name)
    if "dates" in item:
        dates, step = pd.DatetimeIndex(np.array(item["dates"], "datetime64")), item["step"]
        if item["zone"] is not None:
            dates = dates.tz_localize("UTC").tz_convert(item["zone"])
        return pd.DatetimeIndex(dates, _decode_step(step), name=name)
    labels = list(map(decode_label, item["labels"]))
    index = pd.Index(labels, dtype=item["dtype"], name=name, tupleize_cols=False)
    return pd.TimedeltaIndex(index, freq=item["step"]) if "step" in item else index


def encode_table(table: pd.DataFrame) -> Document:
    """The JSON of a table's index and columns, each with its type."""
    columns = [encode_index(pd.Index(column)) for _, column in table.items()]
    return {"index": encode_index(table.index), "columns": columns}


def decode_table(item: Document) -> pd.DataFrame:
    """The inverse of `encode_table`."""
    columns = {column.name: column.array for column in map(decode_index, item["columns"])}
    return pd.DataFrame(columns, decode_index(item["index"]))


def _encode_zone(index: pd.DatetimeIndex) -> str | None:
    if index.tz is None:
        return None
    if isinstance(index.tz, datetime.timezone):
        return str(datetime.timezone(index.tz.utcoffset(None)))
    # A zone from dateutil does not print as its name, but as the path of its file.
    return str(index.tz).removesuffix("')").rpartition("zoneinfo/")[2]


def _encode_step(step: Any) -> Any:
    if type(step) is pd.DateOffset:
        return {"n": step.n, **step.kwds}
    if isinstance(step, pd.offsets.CustomBusinessDay):
        custom: Any = step
        return {
            "n": step.n,
            "weekmask": custom.weekmask,
            "holidays": list(map(str, custom.holidays)),
        }
    return None if step is None else step.freqstr


def _decode_step(item: Any) -> Any:
    if isinstance(item, dict):
        return (pd.offsets.CustomBusinessDay if "holidays" in item else pd.DateOffset)(**item)
    return item
