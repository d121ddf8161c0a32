"""The nonparametric estimate of a CDF, as the pictures draw it."""

from typing import NamedTuple

import numpy as np

from jgamma._data import Response
from jgamma._numerics.arrays import Floats
from jgamma.mle._empirical import empirical_masses, from_enough_at_risk

_MOST_POINTS = 2000


class EmpiricalCdf(NamedTuple):
    """The steps of a nonparametric estimate of the CDF.

    Each step is a point or an interval, from `starts` to `ends`, over which the CDF rises from
    `before` to `after`. `size` is the total weight of the sample.
    """

    starts: Floats
    ends: Floats
    before: Floats
    after: Floats
    size: float
    entry: float | None  # with late entry, the estimate is conditional on exceeding this

    @classmethod
    def of(cls, sample: Response, floor: float) -> "EmpiricalCdf":
        """The estimate from a sample, whose support starts at `floor`."""
        start, sample = from_enough_at_risk(sample)
        starts, ends, masses = empirical_masses(sample)
        after, entry = np.cumsum(masses), start if start > floor else None
        return cls(starts, ends, after - masses, after, sample.weights.sum(), entry)

    @property
    def positions(self) -> Floats:
        """The plotting positions: the top of each step, or halfway up for a point or the last."""
        is_halfway = (self.starts == self.ends) | (self.after > 1 - 1e-12)
        return np.where(is_halfway, (self.before + self.after) / 2, self.after)

    def shown(self) -> "EmpiricalCdf":
        """The steps that have a finite quantile. If there are many, the middle is thinned."""
        rows = np.flatnonzero((self.ends < np.inf) & (self.positions < 1 - 1e-12))
        if len(rows) > _MOST_POINTS:
            fractions = np.sin(np.linspace(0, np.pi / 2, _MOST_POINTS)) ** 2
            rows = rows[np.unique(np.rint((len(rows) - 1) * fractions).astype(int))]
        names = ("starts", "ends", "before", "after")
        return self._replace(**{name: getattr(self, name)[rows] for name in names})
