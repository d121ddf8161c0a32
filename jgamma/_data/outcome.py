"""Reading the series that a model describes, with its gaps and zeros."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jgamma._data.columns import Column, read_number
from jgamma._numerics.arrays import Floats


class Outcome(NamedTuple):
    """A series that is 0 or more, with NaN where it is missing."""

    values: Floats
    limit: float  # below this a value is censored; 0 if there is no such limit

    @classmethod
    def read(cls, column: Column, detection_limit: float | None = None) -> "Outcome":
        """The series. Without a limit of the user's, zeros lie below the least positive value."""
        values = column.values
        column.reject(np.isinf(values), "infinite", "set it to NaN if it is missing")
        column.reject(values < 0, "negative", "if that is a code for missing, set it to NaN")
        if detection_limit is not None:
            return cls(values, read_number("detection_limit", detection_limit, above=0))
        zero = values < np.finfo(np.float64).tiny
        return cls(values, float(np.nanmin(values[~zero], initial=np.inf)) if zero.any() else 0.0)

    @property
    def missing(self) -> int:
        """How many values are NaN."""
        return int(np.isnan(self.values).sum())

    @property
    def censored(self) -> NDArray[np.bool_]:
        """Where the value is only known to lie below the limit."""
        return self.values < self.limit

    @property
    def limit_or_none(self) -> float | None:
        """The limit if any value is below it: the censored likelihood is slower to compile."""
        return self.limit if self.censored.any() else None

    def stand_ins(self, values: Floats) -> Floats:
        """Values as a recursion fitted to this series takes them: half the limit if below it.

        If this series needed no limit, a zero is half of its smallest value.
        """
        below = values < max(self.limit, np.finfo(np.float64).tiny)
        return np.where(below, (self.limit or np.nanmin(self.values)) / 2, values)

    def check_enough(self, needed: int, skipped: int, remedy: str) -> None:
        """Raise unless that many exact values, not all the same, follow the first `skipped`."""
        used = self.values[skipped:]
        exact = used[used >= self.limit]
        if exact.size < needed:
            after = f" after a warm-up of {skipped}" if skipped else ""
            raise ValueError(
                f"y is too short for the model: of its {len(self.values)} rows, {exact.size} are "
                f"observed and positive{after}, but {needed} are needed; {remedy}"
            )
        if exact.min() == exact.max():
            raise ValueError(f"y is constant, at {exact[0]:g}, so its spread cannot be estimated")
