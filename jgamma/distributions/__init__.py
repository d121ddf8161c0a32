"""NumPyro distributions: every family of `stats`, and censoring and truncation on log tails."""

# Importing these registers log tails for NumPyro's classes, and our classes with `biject_to` and
# `kl_divergence`.
from jgamma.distributions import _bijections, _closed_forms, _divergence  # noqa: F401
from jgamma.distributions._censored import Censored, IntervalCensored
from jgamma.distributions._continuous import Beta, PearsonIII, StudentT
from jgamma.distributions._counts import NegativeBinomial, Poisson
from jgamma.distributions._gibbs import gin_gibbs_step
from jgamma.distributions._inverse_normal import (
    GeneralizedInverseNormal,
    TruncatedGeneralizedInverseNormal,
)
from jgamma.distributions._kinds import Gamma, GeneralizedGamma, MeanGamma, PrenticeGamma
from jgamma.distributions._ratio import GammaRatio
from jgamma.distributions._truncated import Truncated

__all__ = [
    "Beta",
    "Censored",
    "Gamma",
    "GammaRatio",
    "GeneralizedGamma",
    "GeneralizedInverseNormal",
    "IntervalCensored",
    "MeanGamma",
    "NegativeBinomial",
    "PearsonIII",
    "Poisson",
    "PrenticeGamma",
    "StudentT",
    "Truncated",
    "TruncatedGeneralizedInverseNormal",
    "gin_gibbs_step",
]
