"""NumPyro distributions: every family of `stats`; and censoring, truncation and added masses."""

# Importing these registers log tails for NumPyro's classes, and our classes with `biject_to` and
# `kl_divergence`.
from jgamma.distributions import _bijections, _closed_forms, _divergence  # noqa: F401
from jgamma.distributions._censored import Censored, IntervalCensored
from jgamma.distributions._clipped import Clipped
from jgamma.distributions._continuous import Beta, PearsonIII, StudentT
from jgamma.distributions._counts import NegativeBinomial, Poisson
from jgamma.distributions._extremes import (
    GeneralizedExtremeValue,
    GeneralizedPareto,
    Gompertz,
    LogLogistic,
)
from jgamma.distributions._gibbs import gin_gibbs_step
from jgamma.distributions._inverse_normal import (
    GeneralizedInverseNormal,
    TruncatedGeneralizedInverseNormal,
)
from jgamma.distributions._kinds import Gamma, GeneralizedGamma, MeanGamma, PrenticeGamma
from jgamma.distributions._ratio import GammaRatio
from jgamma.distributions._truncated import Truncated
from jgamma.distributions._tweedie import Tweedie
from jgamma.distributions._zero_adjusted import ZeroAdjusted

__all__ = [
    "Beta",
    "Censored",
    "Clipped",
    "Gamma",
    "GammaRatio",
    "GeneralizedExtremeValue",
    "GeneralizedGamma",
    "GeneralizedInverseNormal",
    "GeneralizedPareto",
    "Gompertz",
    "IntervalCensored",
    "LogLogistic",
    "MeanGamma",
    "NegativeBinomial",
    "PearsonIII",
    "Poisson",
    "PrenticeGamma",
    "StudentT",
    "Truncated",
    "TruncatedGeneralizedInverseNormal",
    "Tweedie",
    "ZeroAdjusted",
    "gin_gibbs_step",
]
