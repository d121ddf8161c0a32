"""Reading columns of labels, such as arms, categories and clusters."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data.columns import Column, as_series, index_of, place
from jgamma._data.text import has_numeric_type, number_like_values
from jgamma._data.threads import one_thread_at_a_time
from jgamma._data.warning import warn_of_data
from jgamma._wording import brief

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_IDLE_SPACE = re.compile(r"(?<!\d) | (?!\d)")
# What pandas and spreadsheets write for a missing value. "NA" and "None" may be real labels.
_PRINTED_GAPS = ("nan", "NaN", "<NA>", "NaT", "#N/A")

Codes = NDArray[np.intp]


@one_thread_at_a_time
def is_categorical(data: Any) -> bool:
    """Whether a column holds labels. Numbers that are held as text, in any notation, are not."""
    series = as_series(data)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    if series.dtype.kind not in "OSU":
        return False
    distinct = series.dropna().unique().tolist()
    return bool(distinct) and not number_like_values(distinct)


@one_thread_at_a_time
def read_categories(name: str, data: Any, *, allow_blank: bool = False) -> pd.Categorical:
    """The labels, with the levels that occur: sorted, unless the column has an order of its own.

    A missing label is refused. So is a blank one, unless it is allowed, with a warning.
    """
    series = as_series(data)
    codes, levels = _factorize(name, series, index_of(data), allow_blank)
    try:
        order = levels.argsort()
    except TypeError:
        order = np.argsort([str(level) for level in levels])
    codes, levels = np.argsort(order)[codes], levels[order]
    if isinstance(levels, pd.CategoricalIndex):
        categories = levels.remove_unused_categories().categories
        return pd.Categorical.from_codes(codes, categories, series.cat.ordered)
    return pd.Categorical.from_codes(codes, pd.Index(levels.tolist(), tupleize_cols=False))


@one_thread_at_a_time
def read_labels(name: str, data: Any) -> Column:
    """A column of labels of any type, as integer codes."""
    if isinstance(data, str) or not hasattr(data, "__len__"):
        raise ValueError(f"{name} must be a column with a label for each row, but is {brief(data)}")
    if getattr(data, "ndim", 1) != 1 or hasattr(data, "columns"):
        raise ValueError(f"{name} must be one column of labels; join several into one first")
    index = data.index if isinstance(data, pd.Series) else None
    codes, _ = _factorize(name, as_series(data), index, allow_blank=False)
    return Column(name, codes.astype(np.float64), index)


@one_thread_at_a_time
def read_known_categories(name: str, data: Any, dtype: pd.CategoricalDtype) -> pd.Categorical:
    """New rows' labels, as the categories that a model was fitted to."""
    index, known = index_of(data), dtype.categories.tolist()
    codes, levels = _distinct(name, as_series(data), index)
    labels = levels.tolist()
    codes_of_levels = find_labels(labels, known)
    if (codes_of_levels < 0).any():
        level = int(np.argmax(codes_of_levels < 0))
        raise ValueError(
            f"new category at {_first(codes, level, index)}: {name} is {brief(labels[level])}, not "
            f"one of {brief(known)}{hint_of_case(labels[level], known)}; use one of those, or fit "
            "the model again with this one"
        )
    return pd.Categorical.from_codes(codes_of_levels[codes], dtype=dtype)


def find_labels(labels: Sequence[Hashable], known: Sequence[Hashable]) -> Codes:
    """The position of each label in `known`, ignoring stray spaces and its type; -1 if absent."""
    # Matched as Python compares them, so that True is 1.
    exact = {label: code for code, label in enumerate(known)}
    alike = {_normalized(label): code for code, label in enumerate(known)}
    return np.array([exact.get(x, alike.get(_normalized(x), -1)) for x in labels], np.intp)


def hint_of_case(label: Hashable, known: Sequence[Hashable]) -> str:
    """A clause that names the known label with the same letters, or nothing if there is none."""
    twins = [other for other in known if _folded(_normalized(other)) == _folded(_normalized(label))]
    return f", and differs only in case or spaces from {brief(twins[0])}" if twins else ""


def _distinct(name: str, series: pd.Series, index: pd.Index | None) -> tuple[Codes, pd.Index]:
    codes, levels = pd.factorize(series)
    if (codes < 0).any():
        raise ValueError(
            f"{name} is missing at {_first(codes, -1, index)}; fill in or drop such rows"
        )
    return codes, levels


def _factorize(
    name: str, series: pd.Series, index: pd.Index | None, allow_blank: bool
) -> tuple[Codes, pd.Index]:
    """Each row's code, and the labels. Labels that differ only invisibly are merged."""
    codes, levels = _distinct(name, series, index)
    if levels.dtype.kind not in "OSU":
        return codes, levels
    labels = levels.tolist()
    texts = list(map(_normalized, labels))

    def at(level: int) -> str:
        return f"{brief(labels[level])} at {_first(codes, level, index)}"

    if "" in texts:
        problem = f"{name} is blank ({at(texts.index(''))})"
        if not allow_blank:
            raise ValueError(f"{problem}; label or drop such rows")
        warn_of_data(f"{problem}, which was taken as a category; name it, or drop such rows")
    if gap := next((gap for gap in _PRINTED_GAPS if gap in texts), None):
        warn_of_data(
            f"{name} is {at(texts.index(gap))}, which was taken as a label; "
            "if it stands for a missing one, label or drop such rows"
        )
    if twins := _first_twins(list(map(_folded, texts)), texts):
        warn_of_data(
            f"{name} has {at(twins[0])} and {at(twins[1])}, which differ only in case or spaces, "
            "or by a full stop, and were taken as two labels; if they are one, spell them alike"
        )
    if not (twins := _first_twins(texts, labels)):
        return codes, levels
    warn_of_data(
        f"{name} has {at(twins[0])} and {at(twins[1])}, which differ only in spaces, encoding or "
        "type, and were taken as one label; spell them alike"
    )
    # Of the labels that are merged, the one without stray spaces is kept, or else the first.
    chosen: dict[Hashable, int] = {}
    for level, (label, text) in enumerate(zip(labels, texts, strict=True)):
        if text not in chosen or label == text:
            chosen[text] = level
    kept, merged = np.unique([chosen[text] for text in texts], return_inverse=True)
    return merged[codes], levels[kept]


def _first_twins(keys: list[Any], values: list[Any]) -> tuple[int, int] | None:
    """The first two positions with the same key and different values."""
    if len(set(keys)) < len(keys):
        seen: dict[Hashable, int] = {}
        for position, key in enumerate(keys):
            if values[first := seen.setdefault(key, position)] != values[position]:
                return first, position
    return None


def _normalized(label: Any) -> Hashable:
    """The label as a reader sees it, without its type, stray spaces or encoding."""
    if not isinstance(label, str):
        return str(label).removesuffix(".0") if has_numeric_type(label) else label
    if not label.isascii():
        label = unicodedata.normalize("NFC", label.translate(_INVISIBLE))
    return " ".join(label.split())


def _folded(text: Hashable) -> Hashable:
    """The text without its case, its spaces or a final full stop."""
    if not isinstance(text, str):
        return text
    # Between digits a space matters: "1 23" is not "12 3".
    if " " in text:
        text = _IDLE_SPACE.sub("", text)
    return unicodedata.normalize("NFKC", text).casefold().removesuffix(".")


def _first(codes: Codes, level: int, index: pd.Index | None) -> str:
    return place(int(np.argmax(codes == level)), index)
