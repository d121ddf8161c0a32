"""Probabilities of NumPyro's mixtures, summed over the components on the log scale."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import MixtureGeneral, MixtureSameFamily

Mixture: TypeAlias = MixtureGeneral | MixtureSameFamily


def log_average(mixture: Mixture, log_probability: Callable[..., Any], *args: Array) -> Any:
    """The log of the weighted mean of ``exp(log_probability(component, *args))``, leaf by leaf."""
    if isinstance(mixture, MixtureSameFamily):
        terms = log_probability(mixture.component_distribution, *(x[..., None] for x in args))
    else:
        each = [log_probability(d, *args) for d in mixture.component_distributions]
        terms = jax.tree.map(lambda *x: jnp.stack(jnp.broadcast_arrays(*x), axis=-1), *each)
    log_weights = jax.nn.log_softmax(mixture.mixing_distribution.logits)
    return jax.tree.map(lambda x: log_sum(log_weights + x), terms)


def log_sum(terms: Array, axis: int = -1) -> Array:
    """Logsumexp, with a zero gradient where every term is -inf."""
    empty = jnp.all(terms == -jnp.inf, axis, keepdims=True)
    total = jax.nn.logsumexp(jnp.where(empty, 0, terms), axis)
    return jnp.where(empty.squeeze(axis), -jnp.inf, total)
