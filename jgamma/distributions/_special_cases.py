"""Converting NumPyro's own distributions to the same families of ours, to use our tails."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as npd

from jgamma.distributions._continuous import Beta, StudentT
from jgamma.distributions._counts import NegativeBinomial, Poisson
from jgamma.distributions._family import StatsDistribution
from jgamma.distributions._kinds import Gamma, GammaKind, GeneralizedGamma, PrenticeGamma

GAMMA_KINDS: dict[type, Callable[[Any], GammaKind]] = {
    npd.Gamma: lambda d: Gamma(d.concentration, d.rate),
    npd.Exponential: lambda d: Gamma(1, d.rate),
    npd.Weibull: lambda d: GeneralizedGamma(d.scale, d.concentration, 1),
    npd.InverseGamma: lambda d: GeneralizedGamma(d.rate, -1, d.concentration),
    npd.HalfNormal: lambda d: GeneralizedGamma(2**0.5 * d.scale, 2, 0.5),
    npd.LogNormal: lambda d: PrenticeGamma(d.loc, d.scale, 0),
}
# NumPyro's densities of these cancel at large parameters and counts.
OTHER_FAMILIES: dict[type, Callable[[Any], StatsDistribution]] = {
    npd.Beta: lambda d: Beta(d.concentration1, d.concentration0),
    npd.StudentT: lambda d: StudentT(d.df, d.loc, d.scale),
    npd.Poisson: lambda d: Poisson(d.rate),
    # The parent of NumPyro's three negative binomials.
    npd.GammaPoisson: lambda d: NegativeBinomial(d.concentration / d.rate, d.concentration),
    npd.GeometricProbs: lambda d: NegativeBinomial((1 - d.probs) / d.probs, 1),
    npd.GeometricLogits: lambda d: NegativeBinomial(jnp.exp(-d.logits), 1),
}


def as_family(distribution: npd.Distribution) -> npd.Distribution:
    """The same distribution as one of our classes, or unchanged if we have no such class."""
    for case, convert in (GAMMA_KINDS | OTHER_FAMILIES).items():
        if isinstance(distribution, case):
            return convert(distribution)
    return distribution
