"""The posterior of a distribution that was fitted to a column."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma import stats
from jgamma._compile import evaluate, padded_coarsely
from jgamma._data import Column, read_grid
from jgamma._inference import Posterior, credible_interval
from jgamma.mle._family import settings
from jgamma.mle._fit import ColumnFit


class ColumnPosterior(Posterior[ColumnFit], of=ColumnFit):
    """An `mle.Posterior` of `mle.fit`.

    In each prediction, `estimate` is the posterior median, and `lower` and `upper` are a credible
    interval.
    """

    def quantile(self, p: Any, level: float = 0.95) -> pd.DataFrame:
        """The value below which a share p of the distribution lies."""
        return self._predict("ppf", pd.Index(np.atleast_1d(read_grid("p", p)), name="p"), level)

    def cdf(self, x: Any, level: float = 0.95) -> pd.DataFrame:
        """The chance of a value of at most x."""
        return self._predict("cdf", _read_values(x), level)

    def sf(self, x: Any, level: float = 0.95) -> pd.DataFrame:
        """The chance of a value above x."""
        return self._predict("sf", _read_values(x), level)

    def pdf(self, x: Any, level: float = 0.95) -> pd.DataFrame:
        """The density at x, or for counts its probability."""
        return self._predict(self.fit._family.density, _read_values(x), level)

    def mean(self, level: float = 0.95) -> pd.DataFrame:
        """The distribution's mean."""
        return pd.DataFrame(credible_interval(self._evaluate("mean")[None], level))

    def _predict(self, function: str, at: pd.Index, level: float) -> pd.DataFrame:
        values = [self._evaluate(function, point) for point in at.to_numpy()]
        return pd.DataFrame(credible_interval(np.reshape(values, (-1, len(self._z))), level), at)

    def _evaluate(self, function: str, *at: float) -> np.ndarray:
        """One of the family's functions, in each draw."""
        family, params = self.fit._family, self.draws.to_numpy()
        assert self.fit._sample is not None
        module, others = family.module, settings(family, self.fit._sample)
        if module is stats.gengamma:  # whose own parameters overflow near the log-normal
            module, params = (
                stats.prentice,
                np.where([False, True, False], np.exp(self._z), self._z),
            )
        arguments = *at, *padded_coarsely(params).T, *others
        return evaluate(*arguments, module=module, name=function)[: len(params)]


def _read_values(x: Any) -> pd.Index:
    return pd.Index(Column.read("x", [x] if np.ndim(x) == 0 else x).finite(), name="x")
