"""What a GARMA with known parameters says of a series and its future."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._arma import (
    RESPONSES,
    Filtered,
    filter_series,
    generate,
    kalman_filter,
    log_bias,
    named_link,
    predictive_parameters,
    response_of,
)
from jgamma._compile import compile_optimized, compile_quickly, on_blocks


class Dynamics(NamedTuple):
    """The parameters other than the baseline."""

    ar: Any
    ma: Any
    spread: Any


@compile_quickly
def filtered(y: Array, baseline: Array, dynamics: Dynamics, *, link: str) -> Filtered:
    """The recursion along a series, with every later error taken as 0 where y is NaN."""
    return filter_series(y, baseline, dynamics.ar, dynamics.ma, named_link(link))


@compile_quickly
def across_gaps(y: Array, baseline: Array, dynamics: Dynamics, *, link: str) -> tuple[Array, Array]:
    """Each time's mean, and its sigma and q, with the errors where y is NaN left unknown."""
    ar, ma, spread = dynamics
    return predictive_parameters(y, baseline, ar, ma, named_link(link), spread)


@compile_quickly
def uncertain_state(
    y: Array, baseline: Array, time: Array, dynamics: Dynamics, *, link: str
) -> tuple[Array, Array]:
    """The mean and the covariance of the state on entering a time."""
    bias = log_bias(dynamics.spread)
    path = kalman_filter(y, baseline, dynamics.ar, dynamics.ma, named_link(link), bias)
    return path.state[time], 2 * bias * path.cov[time]


@compile_quickly
def unlinked(linked: Array, *, link: str) -> Array:
    """The inverse of the link."""
    return named_link(link).inverse(linked)


@on_blocks(512)
def widened_unit_quantiles(p: Array, sigma: Array, q: Array) -> tuple[Array]:
    """Quantiles of y over its mean, for the spreads from `across_gaps`."""
    return (
        RESPONSES["gengamma"](jnp.ones_like(p), jnp.stack([sigma, q])).quantile(p, upper=False),
    )


@compile_quickly
def unit_quantiles(p: Array, spread: Array, *, family: str) -> Array:
    """Quantiles of y over its mean."""
    # Arrays of one shape make the smallest program.
    return RESPONSES[family](jnp.ones_like(p), spread[:, None] * jnp.ones_like(p)).quantile(
        p, upper=False
    )


@compile_optimized
def unit_draws(seeds: Array, spread: Array, *, count: int) -> Array:
    """So many draws of y over its mean, for each spread along the later axes."""
    key = jax.random.fold_in(jax.random.key(seeds[0], impl="threefry2x32"), seeds[1])
    return response_of(spread)(jnp.ones(()), spread).sample(key, (count, *spread.shape[1:]))


@compile_quickly
def unit_moments(orders: Array, spread: Array, *, family: str) -> Array:
    """Moments of y over its mean."""
    return RESPONSES[family](jnp.ones(()), spread).moment(orders)


@compile_optimized
def futures(
    seed: Array,
    first: Array,
    states: Array,
    limit: Array | None,
    baseline: Array,
    dynamics: Dynamics,
    *,
    link: str,
    family: str,
) -> tuple[Array, Array]:
    """Paths from the step `first` on, a column each; and the states after them.

    Each has its own row of `states` and of the `dynamics`, and its own column of `baseline`.
    """
    (ar, ma, spread), g = dynamics, named_link(link)
    key = jax.random.key(seed, impl="threefry2x32")
    key = jnp.where(first == 0, key, jax.random.fold_in(key, first))
    noise = RESPONSES[family](jnp.ones(()), spread.T).sample(key, baseline.shape)

    def path(noise: Array, baseline: Array, ar: Array, ma: Array, state: Array) -> Any:
        return generate(noise, baseline, ar, ma, g, state, limit)

    return jax.vmap(path, (1, 1, 0, 0, 0), (1, 0))(noise, baseline, ar, ma, states)
