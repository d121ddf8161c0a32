"""The names of the columns that hold the outcome, by which it is found in new data."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jgamma._data import Response, Table, read_response
from jgamma._io import Document, decode_label, encode_label, fields


class OutcomeNames(NamedTuple):
    """The arguments of `Model.fit` that name columns. A fit from an old file has none of them."""

    time: Hashable = None
    event: Hashable = None
    upper: Hashable = None
    entry: Hashable = None
    weights: Hashable = None

    def encode(self) -> Document:
        """The names as JSON, for a saved fit."""
        return {argument: encode_label(name) for argument, name in self._asdict().items()}

    @classmethod
    def decode(cls, content: Document) -> "OutcomeNames":
        """The names in a saved fit."""
        saved = fields.field(content, "outcome", dict)
        return cls(*(decode_label(saved[argument]) for argument in cls._fields))

    def read(self, table: Table, given: "OutcomeNames", fitted: Response | None) -> Response:
        """The table's times. A name in `given` replaces the fit's own; False means no column."""
        if not len(table):
            raise ValueError("data has no rows, so there is nothing to judge the fit by")
        if self.time is None:
            given._check_complete(fitted or Response(*np.ones((4, 0))))
        says_censoring = any(n is not None and n is not False for n in (given.event, given.upper))
        own = self._replace(event=None, upper=None) if says_censoring else self
        names = (old if new is None else new for old, new in zip(own, given, strict=True))
        time, event, upper, entry, weights = (None if name is False else name for name in names)
        return read_response(table, time, event, upper, entry, weights, to_fit=False)

    def _check_complete(self, fitted: Response) -> None:
        """Raise unless there is a name for each kind of column that the fitted times had."""
        is_censored = (fitted.lower < fitted.upper).any()
        lacking = {
            "time=": self.time is None,
            "event= (or upper=)": is_censored and self.event is None and self.upper is None,
            "entry=": fitted.entry.any() and self.entry is None,
            "weights=": (fitted.weights != 1).any() and self.weights is None,
        }
        if any(lacking.values()):
            raise ValueError(
                "this fit was saved by an earlier release, without the names of its outcome's "
                f"columns; name them with {', '.join(k for k, v in lacking.items() if v)}, "
                "or give False for one that data lacks"
            )
