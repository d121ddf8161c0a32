"""What a GARMA with known parameters says of a series and its future."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._arma import RESPONSES, arma_filter, filter_series, generate, named_link


class Dynamics(NamedTuple):
    """The parameters other than the baseline."""

    ar: Any
    ma: Any
    spread: Any


@functools.partial(jax.jit, static_argnames="link")
def means(y: Array, baseline: Array, dynamics: Dynamics, link: str) -> Array:
    """The conditional means, with every later error taken as 0 where y is NaN."""
    return filter_series(y, baseline, dynamics.ar, dynamics.ma, named_link(link)).mean


@functools.partial(jax.jit, static_argnames="family")
def unit_quantiles(p: Array, spread: Array, family: str) -> Array:
    """Quantiles of y over its mean."""
    return RESPONSES[family](jnp.ones(()), spread).quantile(p, upper=False)


@functools.partial(jax.jit, static_argnames=("link", "family", "paths"))
def futures(
    key: Array,
    y: Array,
    limit: Array | None,
    baseline: Array,
    dynamics: Dynamics,
    link: str,
    family: str,
    paths: int,
) -> Array:
    """Paths, a column each, over the part of the baseline that goes on past the end of y."""
    (ar, ma, spread), g = dynamics, named_link(link)
    before, after = jnp.split(baseline, [y.size])
    path = filter_series(y, before, ar, ma, g)
    past = path.anomaly[::-1][: ar.size], path.error[::-1][: ma.size]
    noise = RESPONSES[family](jnp.ones(()), spread).sample(key, (after.size, paths))
    return jax.vmap(lambda noise: generate(noise, after, ar, ma, g, past, limit), 1, 1)(noise)


@functools.partial(jax.jit, static_argnames=("family", "steps"))
def log_link_growth(dynamics: Dynamics, family: str, steps: int) -> Array:
    """The mean at each step ahead over its value without further errors, under the log link.

    An error j steps back multiplies y by noise^psi[j], psi being the ARMA's impulse response.
    """
    impulse = jnp.arange(steps) == 0
    psi = arma_filter(impulse.astype(float), impulse, dynamics.ar, dynamics.ma)
    return jnp.cumprod(RESPONSES[family](jnp.ones(()), dynamics.spread).moment(psi))
