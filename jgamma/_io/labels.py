"""Single labels, to JSON values and back without loss."""

import datetime
import decimal
import math
import reprlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from jgamma._io import limits
from jgamma._io.dates import decode_period, decode_timestamp
from jgamma._wording import brief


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
        f"cannot save the label {brief(label)}, a {type(label).__name__}; "
        "convert such labels to text or numbers before fitting"
    )


def decode_label(item: Any, depth: int = 0) -> Hashable:
    """The inverse of `encode_label`, for a label inside `depth` others."""
    limits.NESTING.check("a label", depth)
    match item:
        case None | float():
            return item
        case int():
            limits.DIGITS.check("a label", item.bit_length() * math.log10(2))
            return item
        case str():
            limits.TEXT.check("a label", len(item))
            return item
        case ["<NA>"]:
            return pd.NA
        case ["NaT"]:
            return pd.NaT
        case ["float", str(text)]:
            return float(text)
        case ["tuple", *parts]:
            return tuple(decode_label(part, depth + 1) for part in parts)
        case ["timestamp", str(text)]:
            return decode_timestamp(text)
        case ["date", str(text)]:
            return datetime.date.fromisoformat(text)
        case ["timedelta", str(text)]:
            limits.DIGITS.check("a duration", len(text))
            return pd.Timedelta(text)
        case ["decimal", str(text)]:
            return _decode_decimal(text)
        case ["period", int(ordinal), str(frequency)]:
            return decode_period(ordinal, frequency)
        case ["interval", left, right, "left" | "right" | "both" | "neither" as closed]:
            ends: Any = decode_label(left, depth + 1), decode_label(right, depth + 1)
            return pd.Interval(ends[0], ends[1], closed)
    raise ValueError(f"{reprlib.repr(item)} is not a label")


def _decode_decimal(text: str) -> decimal.Decimal:
    limits.DIGITS.check("a decimal", len(text))
    try:
        number = decimal.Decimal(text)
        hash(number)  # which a signalling NaN refuses
    except (decimal.InvalidOperation, TypeError) as error:
        raise ValueError(f"{reprlib.repr(text)} is not a decimal") from error
    # Comparing one with an integer or a fraction writes out all its digits.
    limits.DIGITS.check("a decimal", abs(number.adjusted()))
    return number
