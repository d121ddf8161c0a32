"""What a GARMA with known parameters says of a series and its future."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._arma import RESPONSES, Filtered, filter_series, generate, named_link
from jgamma._compile import one_shot, repeated


class Dynamics(NamedTuple):
    """The parameters other than the baseline."""

    ar: Any
    ma: Any
    spread: Any


@one_shot
def filtered(y: Array, baseline: Array, dynamics: Dynamics, *, link: str) -> Filtered:
    """The recursion along a series, with every later error taken as 0 where y is NaN."""
    return filter_series(y, baseline, dynamics.ar, dynamics.ma, named_link(link))


@one_shot
def unit_quantiles(p: Array, spread: Array, *, family: str) -> Array:
    """Quantiles of y over its mean."""
    # Arrays of one shape make the smallest program.
    return RESPONSES[family](jnp.ones_like(p), spread[:, None] * jnp.ones_like(p)).quantile(
        p, upper=False
    )


@one_shot
def unit_moments(orders: Array, spread: Array, *, family: str) -> Array:
    """Moments of y over its mean."""
    return RESPONSES[family](jnp.ones(()), spread).moment(orders)


@repeated
def futures(
    seed: Array,
    past: tuple[Array, Array],
    limit: Array | None,
    baseline: Array,
    dynamics: Dynamics,
    *,
    link: str,
    family: str,
    paths: int,
) -> Array:
    """Paths along the baseline, a column each. `past` is as for `generate`."""
    (ar, ma, spread), g = dynamics, named_link(link)
    key = jax.random.key(seed, impl="threefry2x32")
    noise = RESPONSES[family](jnp.ones(()), spread).sample(key, (baseline.size, paths))
    return jax.vmap(lambda noise: generate(noise, baseline, ar, ma, g, past, limit), 1, 1)(noise)
