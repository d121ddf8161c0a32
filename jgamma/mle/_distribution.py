"""A family at its estimates or at posterior draws, with any mass at zero, evaluated in NumPy."""

from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
from jax import Array

from jgamma import stats
from jgamma._compile import on_blocks
from jgamma._data import Response
from jgamma._numerics.arrays import Floats, as_floats
from jgamma.mle._family import ColumnFamily
from jgamma.stats._functions import make_dist


class FittedDistribution(NamedTuple):
    """A module of `stats` and its arguments. `params` has a row for each parameter.

    Its columns, if any, are a batch of distributions. `zero` is the probability of a true zero.
    """

    module: ModuleType
    params: Floats
    settings: tuple[Any, ...]
    zero: Any = 0.0

    @classmethod
    def of(
        cls,
        family: ColumnFamily,
        sample: Response | None,
        params: Floats,
        theta: Floats | None = None,
    ) -> Self:
        """The distribution with these parameters. One beyond the family's is the mass at zero."""
        size, module = len(family.names), family.module
        own, zero = params[:size], params[size] if len(params) > size else 0.0
        if module is stats.gengamma and theta is not None:  # Stacy's parameters overflow near q = 0
            module, own = stats.prentice, np.array([theta[0], np.exp(theta[1]), theta[2]])
        return cls(module, own, family.settings(sample), zero)

    def mean(self) -> Floats:
        """The mean."""
        return (1 - self.zero) * self._call("mean")

    def limited_mean(self, limit: Floats, deductible: float | None = None) -> Floats:
        """E[min(X, limit)], less that of any deductible. With `zero`, neither may be negative."""
        value = (1 - self.zero) * self._call("limited_mean", limit)
        return (
            value
            if deductible is None
            else value - self.limited_mean(np.full_like(limit, deductible))
        )

    def mass_at_zero(self) -> Any:
        """`zero`, or the family's own mass there."""
        return self.cdf(np.zeros(1))[0] if self.module is stats.tweedie else self.zero

    def density(self, x: Floats) -> Floats:
        """The density away from any mass at zero, or for counts the probability."""
        return (1 - self.zero) * self._call("pmf" if hasattr(self.module, "pmf") else "pdf", x)

    def log_density(self, x: Floats) -> Floats:
        """The log of a continuous family's density, without the mass at zero."""
        return self._call("logpdf", x)

    def cdf(self, x: Floats) -> Floats:
        """P[X <= x]."""
        return self.zero * (x >= 0) + (1 - self.zero) * np.exp(self.log_tails(x)[0])

    def sf(self, x: Floats) -> Floats:
        """P[X > x]."""
        return self.zero * (x < 0) + (1 - self.zero) * np.exp(self.log_tails(x)[1])

    def quantile(self, p: Floats) -> Floats:
        """The least x with a `cdf` of at least p."""
        x = self._call("ppf", np.maximum((p - self.zero) / (1 - self.zero), 0))
        return np.where((p <= self.zero) & (self.zero > 0), 0, x)  # the rest may start above 0

    def density_above(self, start: float, x: Floats) -> Floats:
        """The `density` conditional on X > start, for a start above any mass at zero."""
        return self.density(x) / self.sf(np.full_like(x, start))

    def quantile_above(self, start: float | None, p: Floats) -> Floats:
        """The `quantile` conditional on X > start, if there is a start above any mass at zero."""
        if start is None:
            return self.quantile(p)
        return self.isf((1 - p) * np.exp(self.log_tails(np.full_like(p, start))[1]))

    def log_tails(self, x: Floats) -> Floats:
        """Both log tails without the mass at zero, as rows. At infinity the CDF is always 1."""
        log_cdf, log_sf = self._rows("log_tails", x)
        return np.array([np.where(x == np.inf, 0, log_cdf), np.where(x == np.inf, -np.inf, log_sf)])

    def isf(self, p: Floats) -> Floats:
        """The value with this upper tail, without the mass at zero."""
        return self._call("isf", p)

    def _call(self, name: str, *at: Floats) -> Floats:
        return self._rows(name, *at)[0]

    def _rows(self, name: str, *at: Floats) -> Floats:
        return _evaluate(*at, *self.params, *self.settings, module=self.module, name=name)


@on_blocks(4096)
def _evaluate(*columns: Array, module: ModuleType, name: str) -> tuple[Array, ...]:
    if name == "log_tails":
        return make_dist(module, *as_floats(*columns[1:])).log_tails(columns[0])
    if name == "limited_mean":  # which the modules of counts do not offer
        return (make_dist(module, *as_floats(*columns[1:])).limited_mean(columns[0]),)
    return (getattr(module, name)(*columns),)
