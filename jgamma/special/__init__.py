"""Special functions: vectorized, accurate in the far tails and differentiable in every argument."""

from jgamma.special._beta import (
    betainc,
    betaincc,
    betainccinv,
    betaincinv,
    log_betainc,
    log_betaincc,
)
from jgamma.special._gamma import (
    gammainc,
    gammaincc,
    gammainccinv,
    gammaincinv,
    log_gammainc,
    log_gammaincc,
)
from jgamma.special._pbdv.function import log_pbdv

__all__ = [
    "betainc",
    "betaincc",
    "betainccinv",
    "betaincinv",
    "gammainc",
    "gammaincc",
    "gammainccinv",
    "gammaincinv",
    "log_betainc",
    "log_betaincc",
    "log_gammainc",
    "log_gammaincc",
    "log_pbdv",
]
