"""Reading the times and the names of a saved regression."""

import numpy as np

from jgamma._data import Times
from jgamma._io import Document, decode_floats, decode_weights, fields, require


def decode_times(item: Document, *, zeros: bool) -> Times:
    """The rows' times and weights. Only with `zeros` may a time be exactly 0."""
    count = len(fields.field(item, "lower", list))
    lower, upper, entry = (decode_floats(item[name], count) for name in ("lower", "upper", "entry"))
    in_order = (entry >= 0) & (entry <= lower) & (lower <= upper) & (lower < np.inf)
    in_order &= zeros | (upper > 0)
    require(in_order.all(), "its times are negative, missing or out of order")
    return Times(lower, upper, entry, decode_weights(item["weights"], count))


def decode_names(content: Document) -> list[str]:
    """The parameters' names, as the designs now give them.

    Format 1 gave the coefficient of a column called Intercept the name of the constant term.
    """
    renamed = {"Intercept": "Q('Intercept')"} | {r: f"{r}(Q('Intercept'))" for r in ("sigma", "q")}
    names = fields.texts(content, "names")
    firsts = {name: names.index(name) for name in renamed if name in names}
    return [renamed[n] if firsts.get(n, i) < i else n for i, n in enumerate(names)]
