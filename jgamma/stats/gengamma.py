"""The generalized gamma of Stacy (1962): (X/scale)^power is a standard gamma of the given shape.

It includes the gamma (power 1), the Weibull (shape 1), the half-normal (power 2, shape 1/2) and the
inverse gamma (power -1). To fit it, or to come near the log-normal, use `prentice`.

Parameters
----------
scale : array_like
    Positive.
power : array_like
    Positive or negative, not 0.
shape : array_like
    Positive.
"""

from jgamma.stats._conversions import (
    from_prentice,
    from_scipy,
    from_stacy,
    to_prentice,
    to_scipy,
    to_stacy,
)
from jgamma.stats._functions import Definitions
from jgamma.stats._kinds import GenGammaDist

__all__ = [
    "cdf",
    "crps",
    "entropy",
    "from_prentice",
    "from_scipy",
    "from_stacy",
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
    "to_prentice",
    "to_scipy",
    "to_stacy",
    "var",
]

_define = Definitions(__name__, GenGammaDist, example=(2, 1.5, 3))
logpdf = _define(
    "logpdf",
    "``log|power| - lgamma(shape) + power shape log(x/scale) - (x/scale)^power - log(x)``",
    at=4,
    gives=-1.383,
)
pdf = _define("pdf", at=4, gives=0.2508)
cdf = _define(
    "cdf",
    "It is ``gammainc(shape, (x/scale)^power)``, or `gammaincc` of the same for a negative power.",
    at=4,
    gives=0.5373,
)
sf = _define("sf", at=25, gives=6.547e-17)
logcdf = _define("logcdf", at=0.001, gives=-36)
logsf = _define("logsf", at=25, gives=-37.26)
ppf = _define("ppf", at=0.5, gives=3.853)
isf = _define("isf", at=1e-06, gives=14.31)
hazard = _define("hazard", at=4, gives=0.542)
log_hazard = _define("log_hazard", at=4, gives=-0.6126)
mean = _define("mean", "It is ``moment(1)``; it can be infinite for a negative power.", gives=4.012)
var = _define(
    "var", "It is ``moment(2) - moment(1)^2``; infinite where the second moment is.", gives=2.423
)
mode = _define(
    "mode",
    "It is ``scale (shape - 1/power)^(1/power)``, or 0 if ``0 < power shape <= 1``.",
    gives=3.518,
)
moment = _define(
    "moment",
    "``scale^r Gamma(shape + r/power) / Gamma(shape)``, and infinite unless ``shape + r/power >"
    " 0``.",
    at=2,
    gives=18.52,
)
entropy = _define("entropy", gives=1.828)
crps = _define(
    "crps", "By quadrature. It is infinite where ``moment(1/2)`` is.", at=4, gives=0.3678
)
limited_mean = _define(
    "limited_mean",
    "In closed form, but by quadrature where the mean is infinite or nearly so.",
    at=4,
    gives=3.387,
)
sample = _define("sample")
