"""The likelihood of censored and truncated values, row by row, as a pure function."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import pure
from jgamma.stats import prentice


@pure
def pointwise(
    time: Any,
    mu: Any,
    sigma: Any,
    q: Any,
    event: Any = None,
    upper: Any = None,
    entry: Any = None,
    weights: Any = None,
) -> Array:
    """Each row's log-likelihood. The arguments are those of `survival.log_likelihood`."""
    if upper is not None:
        # NumPyro takes a second to import, which most fits need not pay.
        with jax.ensure_compile_time_eval():  # or its modules' constants would be traced
            from jgamma.distributions import PrenticeGamma
            from jgamma.distributions._intervals import log_mass

        valid = ~(jnp.isnan(time) & jnp.isnan(upper))
        time = jnp.where(jnp.isnan(time), 0, time)
        upper = jnp.where(jnp.isnan(upper), jnp.inf, upper)
        if entry is not None:
            time = jnp.where(time == 0, entry, time)
        valid &= time <= upper
        value = log_mass(PrenticeGamma(mu, sigma, q, validate_args=False), time, upper, points=True)
    elif event is not None:
        valid = (event == 0) | (event == 1)
        exact = prentice.logpdf(time, mu, sigma, q)
        value = jnp.where(event == 1, exact, prentice.logsf(time, mu, sigma, q))
    else:
        valid, value = jnp.array(True), prentice.logpdf(time, mu, sigma, q)
    valid &= time >= 0
    if entry is not None:
        valid &= (entry >= 0) & (entry <= time)
        value = value - prentice.logsf(entry, mu, sigma, q)
    value = jnp.where(valid, value, jnp.nan)
    if weights is not None:
        value = jnp.where(weights >= 0, weights * jnp.where(weights == 0, 0, value), jnp.nan)
    return value
