"""The Kullback-Leibler divergence, which has a closed form between any two gamma kinds."""

from typing import cast

import jax
from jax import Array
from numpyro.distributions import Distribution, kl_divergence

from jgamma.distributions._kinds import GammaKind
from jgamma.distributions._special_cases import GAMMA_KINDS, as_family


@jax.jit
def _divergence(p: Distribution, q: Distribution) -> Array:
    first, second = (cast(GammaKind, as_family(d)) for d in (p, q))
    return first._dist.divergence(second._dist)


kl_divergence.add((GammaKind, (GammaKind, *GAMMA_KINDS)), _divergence)
kl_divergence.add((tuple(GAMMA_KINDS), GammaKind), _divergence)
