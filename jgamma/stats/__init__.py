"""Distribution functions, one module a family, as pure functions of JAX arrays.

Arguments broadcast. An invalid parameter or a NaN gives NaN. A point outside the support gives
-inf, 0 or 1, with a zero gradient.
"""

from jgamma.stats import (
    beta,
    gamma,
    gammaratio,
    gengamma,
    gev,
    gin,
    gompertz,
    gpd,
    loglogistic,
    meangamma,
    negbinom,
    pearson3,
    poisson,
    prentice,
    t,
    truncgin,
    tweedie,
)

__all__ = [
    "beta",
    "gamma",
    "gammaratio",
    "gengamma",
    "gev",
    "gin",
    "gompertz",
    "gpd",
    "loglogistic",
    "meangamma",
    "negbinom",
    "pearson3",
    "poisson",
    "prentice",
    "t",
    "truncgin",
    "tweedie",
]
