"""Log-Pearson III, the distribution whose natural log is Pearson III.

For `FittedDistribution` this module stands in for one of `stats`. Its parameters are those of the
log, and its functions are of the values themselves.
"""

import sys
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import stats
from jgamma._data import Response
from jgamma._numerics.arrays import Floats, Real
from jgamma._regression import Eta, Start
from jgamma.mle import _pearson3
from jgamma.stats._functions import Definitions, make_dist

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class _Exponentiated(NamedTuple):
    """The density and the tails of exp(Y), from those of Y."""

    of_logs: Any

    def logpdf(self, x: Any) -> Array:
        logs = jnp.log(jnp.where(x > 0, x, 1))
        return jnp.where(x > 0, self.of_logs.logpdf(logs) - logs, -jnp.inf)

    def log_tails(self, x: Any) -> tuple[Array, Array]:
        log_cdf, log_sf = self.of_logs.log_tails(jnp.log(jnp.where(x > 0, x, 1)))
        return jnp.where(x > 0, log_cdf, -jnp.inf), jnp.where(x > 0, log_sf, 0)


class _LogPearsonIIIDist(_Exponentiated):
    def quantile(self, p: Array, upper: bool) -> Array:
        return jnp.exp(self.of_logs.quantile(p, upper=upper))

    def quantile_of_log(self, log_p: Array, upper: Any) -> Array:
        return jnp.exp(self.of_logs.quantile_of_log(log_p, upper))

    def mean(self) -> Array:
        """A gamma's moment generating function, which is infinite from skew scale = 2."""
        skew, loc, scale = self.of_logs.parameters
        v = jnp.where(self._has_mean, skew * scale / 2, 0)
        far = jnp.where(is_small := jnp.abs(v) < 1e-3, 0.5, v)
        series = 1 / 2 + v * (1 / 3 + v * (1 / 4 + v / 5))
        factor = jnp.where(is_small, series, -(jnp.log1p(-far) + far) / far**2)
        return jnp.where(self._has_mean, jnp.exp(loc + scale**2 * factor), jnp.inf)

    def limited_mean(self, x: Array) -> Array:
        """Weighting the log by its exponential gives another Pearson III, of the same skew."""
        skew, loc, scale = self.of_logs.parameters
        stretch = 1 / jnp.where(self._has_mean, 1 - skew * scale / 2, 1)
        tilted = _distribution(skew, loc + scale**2 * stretch, scale * stretch)
        cap = jnp.where(x < jnp.inf, x, 1)
        below = jnp.where(self._has_mean, self.mean(), 1) * jnp.exp(tilted.log_tails(cap)[0])
        closed = below + cap * jnp.exp(self.log_tails(cap)[1])
        # Without a mean it is the area under the upper tail, from the end of the support.
        end = jnp.minimum(loc - 2 * scale / jnp.where(self._has_mean, 1, skew), jnp.log(cap))
        roots, width = (1 + _NODES[:, None]) / 2, jnp.log(cap) - end
        logs = end + width * roots**2
        area = _WEIGHTS @ (roots * width * jnp.exp(logs + self.of_logs.log_tails(logs)[1]))
        limited = jnp.where(self._has_mean, closed, jnp.exp(end) + area)
        return jnp.where(x < jnp.inf, jnp.where(x > 0, limited, x), self.mean())

    @property
    def _has_mean(self) -> Array:
        skew, _, scale = self.of_logs.parameters
        return skew * scale < 2


def _distribution(skew: Real, loc: Real, scale: Real) -> _LogPearsonIIIDist:
    return _LogPearsonIIIDist(make_dist(stats.pearson3, skew, loc, scale))


_define = Definitions(__name__, _distribution, example=(0, 0, 1))
logpdf = _define("logpdf", at=1, gives=-0.9189)
pdf = _define("pdf", at=1, gives=0.3989)
ppf = _define("ppf", at=0.5, gives=1)
isf = _define("isf", at=0.5, gives=1)
mean = _define("mean", gives=1.649)


@np.errstate(divide="ignore")
def in_logs(sample: Response) -> Response:
    """The sample of the logs."""
    return Response(*np.log(sample))._replace(weights=sample.weights)


@dataclass(frozen=True, kw_only=True)
class _LogPearson3(_pearson3.Pearson3):
    def start(self, start: Start) -> None:
        super().start(replace(start, y=np.log(start.y)))

    def _dist(self, eta: Eta) -> Any:
        return _Exponentiated(super()._dist(eta))


def _constants(start: Start) -> dict[str, Floats]:
    return {name: np.log(x) for name, x in _pearson3.FAMILY.constants(start).items()}


FAMILY = _pearson3.FAMILY._replace(
    module=sys.modules[__name__],
    model=replace(_LogPearson3(**vars(_pearson3.FAMILY.model)), support="positive"),
    constants=_constants,
)
