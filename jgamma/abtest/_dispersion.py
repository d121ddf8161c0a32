"""Whether counts vary more than Poisson or binomial counts do."""

from typing import NamedTuple

import numpy as np
import scipy

from jgamma.abtest._inputs import Rows

# Below this, intervals are under a tenth too narrow, however sure the excess is.
_MATTERS = 1.2
_SIGNIFICANCE = 1e-3


class Dispersion(NamedTuple):
    """The counts' variance over the model's, and its degrees of freedom. NaN if unknown."""

    ratio: float
    freedom: float

    @classmethod
    def of(cls, rows: Rows, kind: str) -> "Dispersion":
        """The dispersion, from the squared residuals about each arm's rate.

        Pearson's statistic would be ruled by the rows with the least exposure. This plain ratio of
        sums is the factor by which the variance of the totals is too small.
        """
        total = rows.by_arm(rows.exposure)[rows.arm]
        share = rows.exposure / np.where(total > 0, total, 1)
        mean = share * rows.by_arm(rows.events)[rows.arm]
        model = mean
        if kind == "conversion":
            model = mean * (1 - mean / np.where(rows.exposure > 0, rows.exposure, 1))
        expected = np.sum(model * (1 - share))
        # Events of 0 or 1 are flags of waiting times, or conversions, and cannot vary too much.
        if expected <= 0 or rows.events.max() <= 1:
            return cls(np.nan, np.nan)
        # Satterthwaite's chi-square, from the variance of a Poisson's squared residual.
        variance = np.sum((model + 2 * model**2) * (1 - share))
        return cls(np.sum((rows.events - mean) ** 2) / expected, 2 * expected**2 / variance)

    def exceeds(self, assumed: float) -> bool:
        """Whether the ratio is beyond the assumed one, both surely and by enough to matter."""
        excess = self.ratio / assumed
        return (
            excess > _MATTERS
            and scipy.special.chdtrc(self.freedom, excess * self.freedom) < _SIGNIFICANCE
        )
