"""Reading the series that a model describes, with its gaps and zeros."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jgamma._data.arguments import read_number
from jgamma._data.columns import Column
from jgamma._numerics.arrays import Floats

# A rounding residue is below RESIDUE times the largest value, which allows for single precision,
# and is at least _JUMP times smaller than the smallest true value.
RESIDUE, _JUMP = 1e-7, 1e3
# True values have a gap of this many times their usual one in about 1 of exp(this) samples.
_SURPRISE = 8
# Fewer gaps than this cannot show that wide ones are usual.
_FEWEST_GAPS = 8


class Outcome(NamedTuple):
    """A series that is 0 or more, with NaN where it is missing."""

    values: Floats
    limit: float  # below this a value is censored; 0 if there is no such limit

    @classmethod
    def read(cls, column: Column, detection_limit: float | None = None) -> "Outcome":
        """The series. Without a limit of the user's, zeros lie below the least positive value."""
        column.reject(np.isinf(column.values), "infinite", "set it to NaN if it is missing")
        values = without_residues(column)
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
        """The values that enter the recursion, where one below the limit is half the limit.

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


def without_residues(column: Column) -> Floats:
    """The values, with rounding residues such as 0.1 + 0.2 - 0.3 set to 0.

    Residues are the tiny values below a jump in the sorted sizes that is too wide to be chance.
    """
    values = column.values
    if values.min(initial=np.inf) >= min(RESIDUE * values.max(initial=0), 1e-3) > 0:
        return values  # with no need to sort them
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    # The second bound keeps a code such as -1 from counting as a residue among huge values.
    small = sizes[:-1] < min(RESIDUE * sizes.max(initial=0), 1e-3)
    wide = np.flatnonzero(small & (sizes[1:] > _JUMP * sizes[:-1])).tolist()
    # A tiny negative number must be a residue, so positive ones of that size are too.
    least_negative = -values.max(initial=-np.inf, where=values < 0)
    jumps = [k for k in wide if sizes[k] >= least_negative or _is_surprising(np.log(sizes), k + 1)]
    if not jumps:
        return values
    largest, least = sizes[jumps[-1] : jumps[-1] + 2]
    residues = np.abs(values) <= largest
    if not (values <= 0).any():
        # A gamma of a small shape has true values as small, but the others are then spread as far.
        if np.log(least) - np.log(largest) < np.log(_JUMP**2) + np.log(sizes[-1]) - np.log(least):
            return values
        column.warn(residues, "0 but for rounding", "it was taken as 0, so set it to 0 or to NaN")
    return np.where(residues, 0, values)


def _is_surprising(logs: Floats, count: int) -> bool:
    """Whether the gap above the `count` least of these sorted logs is too wide to be chance.

    Near 0 a density is a power of x, so k times the gap above the kth least log is exponential,
    with one mean for every k (Rényi, 1953). The lower half of the gaps above estimates that mean.
    """
    gaps = (np.arange(1, len(logs)) * np.diff(logs))[count - 1 :]
    usual = gaps[1 : len(gaps) // 2 + 1].mean() if len(gaps) >= _FEWEST_GAPS else 0.0
    # Where the values above the gap are tiny too, the distribution may well have a small shape.
    surprise = _SURPRISE * (2 if logs[count] - logs[-1] < np.log(RESIDUE) else 1)
    return bool(gaps[0] > (surprise + 2 * np.log(count)) * usual)  # any count could be tried
