"""Special functions: vectorized, accurate in the far tails and differentiable in every argument."""

from jgamma.special._gamma import (
    gammainc,
    gammaincc,
    gammainccinv,
    gammaincinv,
    log_gammainc,
    log_gammaincc,
)
from jgamma.special._pbdv import log_pbdv

__all__ = [
    "gammainc",
    "gammaincc",
    "gammainccinv",
    "gammaincinv",
    "log_gammainc",
    "log_gammaincc",
    "log_pbdv",
]
