"""The columns of a table that a regression on the mean reads beside its covariates."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jgamma._data import Response, Table, read_weights, without_residues
from jgamma._numerics.arrays import Floats


class ColumnNames(NamedTuple):
    """The names given to `Model.fit`. A fit from an old file knows only that of the offset."""

    y: Hashable = None
    offset: Hashable = None
    weights: Hashable = None
    frequency: Hashable = None
    exposure: Hashable = None

    def outcome(self, table: Table, has_zeros: bool) -> Response:
        """The outcome, with each row's frequency. That is 0 for a row whose weight is 0."""
        column = table.numbers("y", self.y)
        column = replace(column, values=without_residues(column))
        counts, values = read_weights(table, self.frequency, "frequency"), column.finite()
        if self.weights is not None:
            counts = counts * (read_weights(table, self.weights) > 0)
        column.reject(
            values < 0, "negative", "the outcome is an amount, so correct or drop such rows"
        )
        is_zero = values < np.finfo(float).tiny
        if not has_zeros:
            remedy = "give the model zero='1', or a formula, for the probability of a zero"
            column.reject(is_zero, "zero", remedy)
        column.warn_if_suspicious()
        values = np.where(is_zero, 0, values)
        return Response(values, values, np.zeros(len(values)), counts)

    def with_offsets(self, table: Table, offsets: dict[str, Floats]) -> dict[str, Floats]:
        """The formulas' offsets plus `offset`, with the logs of any "exposure" and "weights".

        New rows may lack the weights, and then each has a weight of 1.
        """
        found = dict(offsets)
        if self.offset is not None:
            column = table.numbers("offset", self.offset)
            column.reject(
                column.values == -np.inf, "the log of 0", "drop the rows with no exposure"
            )
            found["mean"] = offsets.get("mean", 0) + column.finite()
        if self.exposure is not None:
            column = table.numbers("exposure", self.exposure)
            column.reject(
                column.finite() <= 0,
                "not positive",
                "it is the time or size at risk, not its log, so correct or drop such rows",
            )
            column.warn_if_suspicious()
            found["exposure"] = np.log(column.values)
        if self.weights is not None and self.weights in table.names:
            weights = table.numbers("weights", self.weights).weights()
            found["weights"] = np.log(np.where(weights > 0, weights, 1))
        return found
