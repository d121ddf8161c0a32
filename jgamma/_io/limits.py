"""The most that a saved file may ask for. The table in docs/results.md lists them for users.

A file pays in bytes for the values that it lists, so their number needs no limit. These bound what
a few bytes can ask for: a count, an exponent, a depth or a product of sizes.
"""

from typing import NamedTuple


class Limit(NamedTuple):
    """The greatest amount of something, and what to do about a fit that has more."""

    most: int
    unit: str
    remedy: str

    def check(self, subject: str, amount: float) -> None:
        """Raise if the subject has more than the limit."""
        if amount > self.most:
            raise ValueError(
                f"{subject} exceeds the limit of {self.most:,} {self.unit}; {self.remedy}"
            )


_RELABEL = "convert such labels to short text or numbers before fitting"
_PRECOMPUTE = "compute it as a column of the data, and fit again"

# Models. A covariance at the limit takes 200 MB, and the order allows a year of daily lags.
PARAMETERS = Limit(5_000, "parameters", "fit a smaller model")
ORDER = Limit(400, "lags", "fit a lower order")
WINDOWS = Limit(100, "windows", "fit fewer")
LAG_WEIGHTS = Limit(10**6, "lag weights", "fit fewer windows, or a shorter max_lag")
CROSSED = Limit(5_000, "effects that are crossed with a larger factor", "merge their groups")
EFFECTS = Limit(12, "effects for each group", "give some of them a term of their own")
KNOTS = Limit(200, "knots", "use fewer")
CELLS = Limit(10**9, "cells", "merge rare categories, or fit equal rows once with their count")

# Labels.
TEXT = Limit(10_000, "characters", "shorten the name or label before fitting")
DIGITS = Limit(400, "digits", _RELABEL)  # as many as any float has before or after its point
NESTING = Limit(16, "levels", _RELABEL)
RANGE = Limit(100_000, "labels without a row", "drop the unused categories before fitting")
STEP = Limit(10**7, "units in a step", "give the frequency in a larger unit before fitting")
HOLIDAYS = Limit(100_000, "holidays", "keep only those near the fitted dates")
YEARS = Limit(999_999, "years", _RELABEL)

# Formulas. Each of these keeps formulaic's parser, or one pass over a few rows, to seconds.
FORMULA = Limit(50_000, "characters", "use shorter column names, or fewer terms")
TERMS = Limit(PARAMETERS.most, "terms", "list only the interactions that are needed")
FACTORS = Limit(10, "factors in a term", _PRECOMPUTE)
EXPANSION = Limit(3 * 10**6, "steps to expand", "write out the interactions that are needed")
DEPTH = Limit(200, "nested operations", _PRECOMPUTE)
DEGREE = Limit(50, "degrees", _PRECOMPUTE)
OPERATIONS = Limit(5_000, "operations", "compute some terms as columns, and fit again")
# Beyond this NumPy falls back on Python's integers, whose powers take any time and memory.
INTEGER = Limit(63, "bits in an integer", "write it as a float, such as 1e20")
STRING = Limit(500, "characters in a string", _PRECOMPUTE)
