"""The columns of a table that a regression reads beside its covariates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jgamma._data import Response, SampleColumns, Table, is_name, read_weights
from jgamma._numerics.arrays import Floats
from jgamma._regression import Family


class ColumnNames(NamedTuple):
    """The arguments of `Model.fit`, which a fit keeps as names. An old file has only the offset."""

    y: Any = None
    offset: Any = None
    weights: Any = None
    frequency: Any = None
    exposure: Any = None
    censored: Any = None
    upper: Any = None
    entry: Any = None

    def outcome(self, table: Table, family: Family) -> Response:
        """The outcome's bounds, with each row's frequency. That is 0 where the weight is 0."""
        y, counts = table.numbers("y", self.y), read_weights(table, self.frequency, "frequency")
        if self.weights is not None:
            counts = counts * (read_weights(table, self.weights) > 0)
        columns = SampleColumns(
            y,
            None
            if self.censored is None
            else table.indicator("censored", self.censored, "a censored row"),
            replace(y, values=counts),
            None if self.upper is None else table.numbers("upper", self.upper),
            None if self.entry is None else table.numbers("entry", self.entry, or_number=True),
        ).without_residues(family.support)
        y, is_bounded = columns.x, family.support in ("positive", "proportion")
        if is_bounded:
            remedy = "the family has no values below 0, so correct or drop such rows"
            y.reject((y.values < 0) & np.isfinite(y.values), "negative", remedy)
        if is_bounded and not family.zeros:
            y.reject(
                np.abs((columns.upper or y).values) < np.finfo(float).tiny,
                "zero",
                "give the model zero='1', or a formula, for the probability of a zero; or for "
                "values below a detection limit, give that limit as their upper=",
            )
        response = columns.bounds(family.support, is_bounded and bool(family.zeros))
        y.warn_if_suspicious()
        return response

    def with_offsets(
        self, table: Table, offsets: dict[str, Floats], first: str
    ) -> dict[str, Floats]:
        """The formulas' offsets, with `offset` on the `first`, and log "exposure" and "weights".

        New rows may lack the weights, and then each has a weight of 1.
        """
        found = dict(offsets)
        if self.offset is not None:
            column = table.numbers("offset", self.offset)
            column.reject(
                column.values == -np.inf, "the log of 0", "drop the rows with no exposure"
            )
            found[first] = offsets.get(first, 0) + column.finite()
        if self.exposure is not None:
            column = table.numbers("exposure", self.exposure)
            column.reject(
                column.finite() <= 0,
                "not positive",
                "it is the time or size at risk, not its log, so correct or drop such rows",
            )
            column.warn_if_suspicious()
            found["exposure"] = np.log(column.values)
        if self.weights is not None and (not is_name(self.weights) or self.weights in table.names):
            weights = table.numbers("weights", self.weights).weights()
            found["weights"] = np.log(np.where(weights > 0, weights, 1))
        return found
