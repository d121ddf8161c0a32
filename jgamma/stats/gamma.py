"""The gamma distribution, by shape and rate.

Parameters
----------
shape : array_like
    Positive.
rate : array_like, default 1
    Positive; the reciprocal of SciPy's `scale`.
"""

from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma.stats._functions import Definitions
from jgamma.stats._kinds import GammaDist

__all__ = [
    "cdf",
    "crps",
    "entropy",
    "hazard",
    "isf",
    "limited_mean",
    "log_hazard",
    "log_sample",
    "logcdf",
    "logpdf",
    "logsf",
    "mean",
    "mode",
    "moment",
    "pdf",
    "ppf",
    "sample",
    "sf",
    "var",
]

_define = Definitions(__name__, GammaDist, example=(2, 3))
logpdf = _define(
    "logpdf",
    "``shape log(rate) - lgamma(shape) + (shape - 1) log(x) - rate x``",
    at=1,
    gives=-0.8028,
)
pdf = _define("pdf", at=1, gives=0.4481)
cdf = _define("cdf", "It is ``gammainc(shape, rate x)``.", at=1, gives=0.8009)
sf = _define("sf", at=20, gives=5.341e-25)
logcdf = _define("logcdf", at=0.001, gives=-12.31)
logsf = _define("logsf", at=20, gives=-55.89)
ppf = _define("ppf", at=0.5, gives=0.5594)
isf = _define("isf", at=1e-06, gives=5.563)
hazard = _define("hazard", at=1, gives=2.25)
log_hazard = _define("log_hazard", at=1, gives=0.8109)
mean = _define("mean", "It is ``shape/rate``.", gives=0.6667)
var = _define("var", "It is ``shape/rate^2``.", gives=0.2222)
mode = _define("mode", "It is ``max(shape - 1, 0)/rate``.", gives=0.3333)
moment = _define(
    "moment",
    "``Gamma(shape + r) / (Gamma(shape) rate^r)``, and infinite unless ``shape + r > 0``.",
    at=2,
    gives=0.6667,
)
entropy = _define("entropy", gives=0.4786)
crps = _define("crps", "In closed form.", at=1, gives=0.2493)
limited_mean = _define(
    "limited_mean", "``mean gammainc(shape + 1, rate x) + x sf(x)``", at=1, gives=0.5837
)
sample = _define("sample")


@pure
def log_sample(key: Array, shape: Real, rate: Real = 1.0, size: Size = None) -> Array:
    """The logs of `sample`'s draws, which stay finite where a tiny shape makes those underflow.

    Examples
    --------
    >>> bool(jax.numpy.isfinite(log_sample(jax.random.key(0), 1e-6, size=100)).all())
    True
    """
    return GammaDist(shape, rate).log_sample(key, size)
