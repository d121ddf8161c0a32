"""The distribution of future conversions. It has its own module, as NumPyro is slow to import."""

import jax.numpy as jnp
from jax import Array
from numpyro import distributions
from numpyro.distributions.util import validate_sample

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.logs import log1p
from jgamma.stats import beta


class BetaBinomial(distributions.BetaBinomial):
    """NumPyro's beta-binomial, with a log-mass that does not cancel at large counts."""

    @validate_sample
    def log_prob(self, value: Real) -> Array:
        """The log-mass, by Bayes's rule: P[k] = P[k | p] prior(p)/posterior(p | k).

        That holds at any p. It is evaluated at the posterior mean.
        """
        a, b, n, k = as_floats(self.concentration1, self.concentration0, self.total_count, value)
        possible = (k >= 0) & (k <= n) & (k == jnp.floor(k))
        k = jnp.where(possible, k, 0)
        # Let p be the probability of the rarer outcome, since a p near 1 would lose digits.
        rarer = a + k < b + (n - k)
        a, b = jnp.where(rarer, a, b), jnp.where(rarer, b, a)
        k, rest = jnp.where(rarer, k, n - k), jnp.where(rarer, n - k, k)
        p = (a + k) / (a + b + n)
        likelihood = beta.logpdf(p, k + 1, rest + 1) - log1p(n)
        mass = likelihood + beta.logpdf(p, a, b) - beta.logpdf(p, a + k, b + rest)
        return jnp.where(possible, mass, -jnp.inf)
