"""The pure functions behind `Model.predict`, `log_likelihood` and `simulate`."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._arma import (
    Filtered,
    conditional_dist,
    dispatch_on_gaps,
    filter_series,
    generate,
    impute_censored,
    likelihood_parameters,
    log_likelihood_terms,
)
from jgamma._numerics.settings import standard_settings
from jgamma.dkr._baseline import BaselineModel, BaselineTerms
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


@standard_settings
def predict(
    model: BaselineModel, params: Params, y: Array | None, x: Array, z: Array, limit: Array | None
) -> Prediction:
    """One step ahead, or without y from the rain alone."""
    # The kernels are computed outside `baseline_terms`, so they compile once for all lengths.
    baseline, gain, _ = baseline_terms(model, params, model.kernels(params, x.shape[0]), x, z)
    mean = baseline if y is None else filter_around(model, params, y, baseline, limit).mean
    return Prediction(mean, baseline, mean - baseline, gain)


@functools.partial(jax.jit, static_argnums=0)
def baseline_terms(
    model: BaselineModel, params: Params, kernels: Array, x: Array, z: Array
) -> BaselineTerms:
    """`model.evaluate`, or NaN if a parameter that must be positive is not."""
    positive = [spec.name for spec in model.specs(snow=True) if spec.positive]
    valid = jnp.array([(params[name] > 0).all() for name in positive if name in params]).all()
    terms = model.evaluate(params, kernels, x, z, convolve)
    return BaselineTerms(*(jnp.where(valid, part, jnp.nan) for part in terms))


@functools.partial(jax.jit, static_argnums=0)
@standard_settings
def filter_around(
    model: BaselineModel, params: Params, y: Array, baseline: Array, limit: Array | None
) -> Filtered:
    """The GARMA recursion along y, around a baseline that is given in units of flow."""
    link = model.link(params)
    return filter_series(
        impute_censored(y, limit), link.forward(baseline), params["ar"], params["ma"], link
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
@standard_settings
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
        mean, family_params = likelihood_parameters(
            impute_censored(y, limit), baseline, *dynamics, gaps
        )
        scored_y, mean = jnp.where(scored, y, jnp.nan), jnp.where(scored, mean, 1)
        return log_likelihood_terms(scored_y, mean, family_params, limit).sum()

    return dispatch_on_gaps(total, y, gaps)


@functools.partial(jax.jit, static_argnums=0)
@standard_settings
def simulate(model: BaselineModel, key: Array, params: Params, x: Array, z: Array) -> Array:
    """One series of flows."""
    noise = conditional_dist(jnp.ones((), x.dtype), params["shape"][None]).sample(key, x.shape[:1])
    link = model.link(params)
    baseline = link.forward(predict(model, params, None, x, z, None).baseline)
    return generate(noise, baseline, params["ar"], params["ma"], link)[0]
