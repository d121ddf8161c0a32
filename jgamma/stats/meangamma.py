"""The gamma distribution by shape and mean, as regression models use it: the rate is shape/mu.

Parameters
----------
shape : array_like
    Positive; the reciprocal of a GLM's dispersion.
mu : array_like, optional
    The mean, positive. It defaults to `shape`, which gives the standard gamma.
log_mu : array_like, optional
    The log of the mean, by keyword and in place of `mu`. It is the quicker way under a log link,
    and the mean itself may then overflow.
"""

from jgamma._numerics.arrays import Real
from jgamma.stats._functions import Definitions, is_given_as_log
from jgamma.stats._gamma_kind import GammaKindDist
from jgamma.stats._kinds import LogMeanGammaDist, MeanGammaDist

__all__ = [
    "cdf",
    "crps",
    "entropy",
    "hazard",
    "isf",
    "limited_mean",
    "log_hazard",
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


def _dist(shape: Real, mu: Real | None = None, *, log_mu: Real | None = None) -> GammaKindDist:
    if log_mu is not None and is_given_as_log("mu", mu, log_mu):
        return LogMeanGammaDist(shape, log_mu)
    return MeanGammaDist(shape, mu)


_define = Definitions(__name__, _dist, example=(2, 3))
logpdf = _define(
    "logpdf",
    "``shape log(shape/mu) - lgamma(shape) + (shape - 1) log(x) - shape x/mu``",
    at=1,
    gives=-1.478,
)
pdf = _define("pdf", at=1, gives=0.2282)
cdf = _define("cdf", "It is ``gammainc(shape, shape x/mu)``.", at=1, gives=0.1443)
sf = _define("sf", at=60, gives=1.742e-16)
logcdf = _define("logcdf", at=0.001, gives=-15.32)
logsf = _define("logsf", at=60, gives=-36.29)
ppf = _define("ppf", at=0.5, gives=2.518)
isf = _define("isf", at=1e-06, gives=25.03)
hazard = _define("hazard", at=1, gives=0.2667)
log_hazard = _define("log_hazard", at=1, gives=-1.322)
mean = _define("mean", "It is ``mu``.", gives=3)
var = _define("var", "It is ``mu^2/shape``.", gives=4.5)
mode = _define("mode", "It is ``mu max(shape - 1, 0)/shape``.", gives=1.5)
moment = _define(
    "moment",
    "``(mu/shape)^r Gamma(shape + r) / Gamma(shape)``, and infinite unless ``shape + r > 0``.",
    at=2,
    gives=13.5,
)
entropy = _define("entropy", gives=1.983)
crps = _define("crps", "In closed form.", at=1, gives=0.9823)
limited_mean = _define(
    "limited_mean", "``mu gammainc(shape + 1, shape x/mu) + x sf(x)``", at=1, gives=0.9463
)
sample = _define("sample")
