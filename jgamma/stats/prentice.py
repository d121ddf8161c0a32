"""The generalized gamma in the form of Prentice (1974), which is smooth through the log-normal.

With w = (log X - mu)/sigma and k = 1/q^2, k exp(q w) is a standard gamma of shape k. It includes
the log-normal (q = 0), the Weibull (q = 1) and the gamma (q = sigma). It is flexsurv's `gengamma`.

Parameters
----------
mu : array_like
    The location of log X.
sigma : array_like
    The scale of log X, positive.
q : array_like
    The shape, any real number. Below 0 the right tail is a power law.
"""

from jgamma.stats._functions import Definitions
from jgamma.stats._kinds import PrenticeDist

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

_define = Definitions(__name__, PrenticeDist, example=(1, 0.4, 0.5))
logpdf = _define(
    "logpdf",
    "``log|q| + k log(k) - lgamma(k) + k (q w - exp(q w)) - log(sigma x)``",
    at=2,
    gives=-0.9766,
)
pdf = _define("pdf", at=2, gives=0.3766)
cdf = _define(
    "cdf",
    "It is ``gammainc(k, k exp(q w))`` for q > 0, `gammaincc` of the same for q < 0, and the "
    "normal CDF of w at q = 0.",
    at=2,
    gives=0.2916,
)
sf = _define("sf", at=20, gives=1.798e-17)
logcdf = _define("logcdf", at=0.001, gives=-37.17)
logsf = _define("logsf", at=20, gives=-38.56)
ppf = _define("ppf", at=0.5, gives=2.538)
isf = _define("isf", at=1e-06, gives=10.38)
hazard = _define("hazard", at=2, gives=0.5316)
log_hazard = _define("log_hazard", at=2, gives=-0.6318)
mean = _define("mean", "It is ``moment(1)``; infinite for ``sigma q <= -1``.", gives=2.666)
var = _define(
    "var", "It is ``moment(2) - moment(1)^2``; infinite for ``sigma q <= -1/2``.", gives=1.142
)
mode = _define(
    "mode", "It is ``exp(mu) (1 - sigma q)^(sigma/q)``, or 0 if ``sigma q >= 1``.", gives=2.274
)
moment = _define(
    "moment",
    "``exp(r mu) k^(-r sigma/q) Gamma(k + r sigma/q) / Gamma(k)``, and infinite unless ``r "
    "sigma q > -1``.",
    at=2,
    gives=8.249,
)
entropy = _define("entropy", gives=1.44)
crps = _define("crps", "By quadrature. It is infinite for ``sigma q <= -2``.", at=2, gives=0.3582)
limited_mean = _define(
    "limited_mean",
    "In closed form, but by quadrature where the mean is infinite or nearly so.",
    at=2,
    gives=1.857,
)
sample = _define("sample")
