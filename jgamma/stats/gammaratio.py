"""The ratio A/B of two independent gamma variables: a scaled beta prime distribution.

Parameters
----------
shape_a, rate_a : array_like
    Those of the numerator, positive.
shape_b, rate_b : array_like
    Those of the denominator, positive.
"""

from jgamma.stats._functions import Definitions
from jgamma.stats._ratio import RatioDist

__all__ = [
    "cdf",
    "crps",
    "isf",
    "limited_mean",
    "logcdf",
    "logpdf",
    "logsf",
    "mean",
    "mode",
    "pdf",
    "ppf",
    "sample",
    "sf",
    "var",
]

_define = Definitions(__name__, RatioDist, example=(2, 1, 3, 4))
logpdf = _define(
    "logpdf",
    "With a and b the shapes and ``r = x rate_a/rate_b``, the density is ``r^a (1 + r)^(-a - b)"
    " / (x Beta(a, b))``.",
    at=1,
    gives=-1.403,
)
pdf = _define("pdf", at=1, gives=0.2458)
cdf = _define(
    "cdf", "It is ``betainc(shape_a, shape_b, x/(x + rate_b/rate_a))``.", at=1, gives=0.1808
)
sf = _define("sf", at=1e9, gives=2.56e-25)
logcdf = _define("logcdf", at=0.001, gives=-14.8)
logsf = _define("logsf", at=1e9, gives=-56.62)
ppf = _define("ppf", at=0.5, gives=2.512)
isf = _define("isf", at=0.001, gives=58.46)
mean = _define(
    "mean", "It is ``(shape_a/rate_a) rate_b/(shape_b - 1)``; infinite for shape_b <= 1.", gives=4
)
var = _define(
    "var",
    "``mean^2 (shape_a + shape_b - 1) / (shape_a (shape_b - 2))``; infinite for shape_b <= 2.",
    gives=32,
)
mode = _define("mode", "It is ``(rate_b/rate_a) max(shape_a - 1, 0)/(shape_b + 1)``.", gives=1)
crps = _define("crps", "By quadrature. It is infinite for shape_b <= 1/2.", at=1, gives=1.087)
limited_mean = _define("limited_mean", "By quadrature.", at=1, gives=0.928)
sample = _define("sample")
