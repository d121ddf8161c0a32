"""A model's means and likelihood for given parameters."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._arma import (
    Filtered,
    filter_series,
    gamma_response,
    generate,
    log_terms,
    over_gaps,
    scoring_parameters,
    with_stand_ins,
)
from jgamma._numerics.promotion import standard_promotion
from jgamma.dkr._baseline import BaselineModel, Response
from jgamma.dkr._convolve import convolve
from jgamma.dkr._layout import Params


class Prediction(NamedTuple):
    """What `Model.predict` returns, with a row for each time.

    Attributes
    ----------
    mean : Array
        The flow expected from the rain so far and the flows before.
    baseline : Array
        The flow expected from the rain alone.
    correction : Array
        ``mean - baseline``.
    gain : Array
        The flow for each unit of water, with a column for each window. In the bounded form that
        water is what leaves the soil.
    """

    mean: Array
    baseline: Array
    correction: Array
    gain: Array


@standard_promotion
def predict(
    model: BaselineModel, params: Params, y: Array | None, x: Array, z: Array, limit: Array | None
) -> Prediction:
    """One step ahead, or without y from the rain alone."""
    # The kernels compile apart, and so once for all lengths.
    baseline, gain, _ = respond(model, params, model.kernels(params, x.shape[0]), x, z)
    mean = baseline if y is None else path_around(model, params, y, baseline, limit).mean
    return Prediction(mean, baseline, mean - baseline, gain)


@functools.partial(jax.jit, static_argnums=0)
def respond(model: BaselineModel, params: Params, kernels: Array, x: Array, z: Array) -> Response:
    """The response to the weather alone, NaN for parameters out of range."""
    positive = [field.name for field in model.fields(snow=True) if field.positive]
    valid = jnp.array([(params[name] > 0).all() for name in positive if name in params]).all()
    response = model.respond(params, kernels, x, z, convolve)
    return Response(*(jnp.where(valid, part, jnp.nan) for part in response))


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion
def path_around(
    model: BaselineModel, params: Params, y: Array, baseline: Array, limit: Array | None
) -> Filtered:
    """The recursion around a baseline in units of flow."""
    link = model.link(params)
    return filter_series(
        with_stand_ins(y, limit), link.forward(baseline), params["ar"], params["ma"], link
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
@standard_promotion
def log_likelihood(
    model: BaselineModel,
    gaps: str,
    warmup: Array | int,
    params: Params,
    y: Array,
    x: Array,
    z: Array,
    limit: Array | None,
) -> Array:
    """The log-likelihood of the flows after the warm-up."""
    link, scored = model.link(params), jnp.arange(y.shape[0]) >= warmup
    baseline = link.forward(predict(model, params, None, x, z, None).baseline)
    dynamics = params["ar"], params["ma"], link, params["shape"][None]

    def total(gaps: str) -> Array:
        mean, spread = scoring_parameters(with_stand_ins(y, limit), baseline, *dynamics, gaps)
        seen, mean = jnp.where(scored, y, jnp.nan), jnp.where(scored, mean, 1)
        return log_terms(seen, mean, gamma_response, spread, limit).sum()

    return over_gaps(total, y, gaps)


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion
def simulate(model: BaselineModel, key: Array, params: Params, x: Array, z: Array) -> Array:
    """One series of flows."""
    noise = gamma_response(jnp.ones((), x.dtype), params["shape"][None]).sample(key, x.shape[:1])
    link = model.link(params)
    baseline = link.forward(predict(model, params, None, x, z, None).baseline)
    return generate(noise, baseline, params["ar"], params["ma"], link)[0]
