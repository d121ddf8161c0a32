"""A GARMA's future: simulated paths, exact means, and intervals from the paths."""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jgamma._arma import conditional_dist, generate, impulse_response, named_link, state_loadings
from jgamma._compile import compile_optimized, compile_quickly, padded
from jgamma._data import Regressors, warn_at_caller
from jgamma._numerics.arrays import Floats
from jgamma.garma._draws import FittedSeries, draw_parameters
from jgamma.garma._one_step import Dynamics, FinalState, GarmaFilter, unit_quantiles

# If the state's variance is below this, as long after a gap, the first step has a closed form.
_NEGLIGIBLE_VARIANCE = 1e-8
# A block of paths holds at most about this many values.
_VALUES_PER_BLOCK = 2**21


class EstimateErrors(NamedTuple):
    """What a forecast needs in order to allow for the uncertainty of the estimates."""

    cov: Floats
    free: np.ndarray  # which parameters were estimated


class FutureDesign(NamedTuple):
    """The baseline's columns and offset, from after the last observed value to a forecast's end."""

    design: Floats
    offset: Floats

    @classmethod
    def of(cls, model: GarmaFilter, covariates: Regressors, steps: int) -> "FutureDesign":
        """The rows of any missing values that end the fitted series, and then `steps` new rows."""
        fitted = len(model.y.values)
        first = fitted - model.trailing_missing
        parts = (model.covariates, fitted), (covariates, steps)
        columns = np.vstack([each.matrix(length) for each, length in parts])[first:]
        offset = np.concatenate([np.broadcast_to(each.offset, length) for each, length in parts])
        return cls(np.c_[np.ones(len(columns)), columns], offset[first:])

    def baseline(self, params: Floats, steps: slice = slice(None)) -> Floats:
        """The baseline, with a row for each step and a column for each row of `params`."""
        return self.design[steps] @ params[:, : self.design.shape[1]].T + self.offset[steps, None]


def forecast(
    model: GarmaFilter,
    future: FutureDesign,
    errors: EstimateErrors | None,
    probabilities: Floats,
    paths: int,
    seed: int,
) -> tuple[Floats, Floats]:
    """Each step's mean and quantiles. Without `errors`, the parameters are taken as known."""
    # Start the slowest compilation first. For that, any states of the right shape will do.
    blank = np.zeros((paths, max(model.order)))
    _prepare_block(model, future, model.params[None], blank, 0, steps_per_block(paths), seed)
    state = model.final_state()
    mean = _exact_means(model, state, future.baseline(model.params[None])[:, 0])
    first_mean = mean[0]

    blocks = simulate(model, future, state, errors, paths, seed)
    # In a short series, some draws of the parameters fail even if the model is sound.
    tolerated_loss = 0 if errors is None else probabilities[0] / 5
    path_means, bounds = summarize_paths(blocks, probabilities, tolerated_loss)
    if model.link == "inverse" or model.y.limit:
        mean = path_means
        if errors is not None:  # a few extreme draws could dominate a mean, so use the estimates
            blocks = simulate(model, future, state, None, paths, seed)
            mean = np.concatenate([_row_means(block) for block in blocks])

    is_state_known = not model.trailing_missing and np.trace(state.cov) < _NEGLIGIBLE_VARIANCE
    if is_state_known and first_mean > 0:
        mean[0] = first_mean
        if errors is None:
            bounds[0] = first_mean * unit_quantiles(probabilities, model.dynamics.family_params)
    return mean, bounds


def simulate(
    model: GarmaFilter,
    future: FutureDesign,
    state: FinalState,
    errors: EstimateErrors | None,
    paths: int,
    seed: int,
    block_steps: int | None = None,
) -> Iterator[Floats]:
    """Paths of the future values, a column each, in consecutive blocks of rows.

    With `errors`, the paths take draws of the parameters in turn. Without, all take the estimates.
    """
    if errors is None:
        params, states = model.params[None], state.mean[None]
    else:
        series = _fitted_series(model)
        params, shifts = draw_parameters(
            model.params, errors.cov, errors.free, model.order, series, model.link, seed
        )
        states = state.mean + shifts
    states = states[np.arange(paths) % len(params)]
    if state.cov.any():
        variances, axes = np.linalg.eigh(state.cov)
        normal = np.random.default_rng(abs(seed)).standard_normal(states.shape)
        states += normal * np.sqrt(np.maximum(variances, 0)) @ axes.T
    length, block_steps = len(future.offset), block_steps or steps_per_block(paths)
    for first in range(0, length, block_steps):
        block, states = _prepare_block(model, future, params, states, first, block_steps, seed)()
        # Drop the fitted series' trailing missing values, and the padding.
        yield block[max(model.trailing_missing - first, 0) : length - first]


def steps_per_block(paths: int) -> int:
    """How many steps of all paths are in memory at once: a power of 2, which needs no padding."""
    return max(2 ** (_VALUES_PER_BLOCK // paths).bit_length() // 2, 8)


def summarize_paths(
    blocks: Iterable[Floats], probabilities: Floats, tolerated_loss: float = 0
) -> tuple[Floats, Floats]:
    """Each step's mean and quantiles. It warns if over the share `tolerated_loss` end in NaN."""
    means, bounds, lost = [], [], 0.0
    for block in filter(len, blocks):
        lost = np.isnan(block[-1]).mean()
        means.append(_row_means(block))
        bounds.append(_row_quantiles(block, probabilities))
    if lost > tolerated_loss:
        warn_at_caller(
            f"{lost:.2%} of the paths reach a mean that is not positive, and the intervals "
            "leave them out from there; the log link avoids this",
            RuntimeWarning,
        )
    return np.concatenate(means), np.vstack(bounds)


def _row_means(block: Floats) -> Floats:
    """Each row's mean, ignoring NaN."""
    return pd.DataFrame(block.T, copy=False).mean().to_numpy()


def _row_quantiles(block: Floats, probabilities: Floats) -> Floats:
    """Each row's quantiles, ignoring NaN. Sorting is several times as fast as `np.nanquantile`."""
    ordered = np.sort(block, axis=1)
    ranks = np.maximum(np.isfinite(block).sum(axis=1) - 1, 0)[:, None] * probabilities
    below = np.take_along_axis(ordered, np.floor(ranks).astype(int), 1)
    above = np.take_along_axis(ordered, np.ceil(ranks).astype(int), 1)
    return below + (above - below) * (ranks % 1)


def _exact_means(model: GarmaFilter, state: FinalState, baseline: Floats) -> Floats:
    """The future means. Under the inverse link or a detection limit, only the first is exact."""
    ar, ma, family_params = model.dynamics
    steps = len(baseline)
    loadings = state_loadings(ar, len(state.mean), steps)
    mean = _inverse_link(padded(baseline + loadings @ state.mean), link=model.link)[:steps]
    if model.link == "log" and not model.y.limit:
        # An error j steps back multiplies y by noise^psi[j], and an uncertain state multiplies it
        # by a log-normal factor.
        psi = padded(np.r_[0, impulse_response(ar, ma, steps)[1:]])
        mean *= np.cumprod(_unit_moments(psi, family_params)[:steps])
        mean *= np.exp((loadings @ state.cov * loadings).sum(axis=1) / 2)
    return mean[model.trailing_missing :]


def _fitted_series(model: GarmaFilter) -> FittedSeries:
    baseline = model.fitted_baseline()
    y, terms = model.y.stand_ins(model.y.values), model.filtered(model.y.values, baseline)
    linked = baseline + terms.correction
    whole = FittedSeries(
        design=np.c_[np.ones(len(y)), model.covariates.matrix(len(y))],
        anomaly=np.where(np.isnan(y), np.nan, terms.anomaly),
        linked_mean=linked,
        error_scale={"log": np.ones(len(y)), "identity": linked, "inverse": -linked}[model.link],
        residual=y / terms.mean - 1,
    )
    observed = np.flatnonzero(~np.isnan(y))
    return FittedSeries(*(part[observed[0] : observed[-1] + 1] for part in whole))


def _prepare_block(
    model: GarmaFilter,
    future: FutureDesign,
    params: Floats,
    states: Floats,
    first: int,
    steps: int,
    seed: int,
) -> Callable[[], tuple[Floats, Floats]]:
    """Start compiling `_simulate_block`, and return its call. Paths take `params`' rows in turn."""
    rows = np.arange(len(states)) % len(params)
    baseline = future.baseline(params, slice(first, first + steps))
    baseline = padded(baseline, least=steps if first else 8).take(rows, axis=1)
    dynamics, limit = model.dynamics_of(params.take(rows, axis=0)), model.y.limit or None
    return _simulate_block.prepare(
        operator.index(seed), first, states, limit, baseline, dynamics, link=model.link
    )


@compile_optimized
def _simulate_block(
    seed: Array,
    first: Array,
    states: Array,
    limit: Array | None,
    baseline: Array,
    dynamics: Dynamics,
    *,
    link: str,
) -> tuple[Array, Array]:
    """Paths from step `first` on, a column each, and their final states.

    Each path has its own row of `states` and of `dynamics`, and its own column of `baseline`.
    """
    ar, ma, family_params = dynamics
    key = jax.random.key(seed, impl="threefry2x32")
    key = jnp.where(first == 0, key, jax.random.fold_in(key, first))
    noise = conditional_dist(jnp.ones(()), family_params.T).sample(key, baseline.shape)

    def path(noise: Array, baseline: Array, ar: Array, ma: Array, state: Array) -> Any:
        return generate(noise, baseline, ar, ma, named_link(link), state, limit)

    return jax.vmap(path, (1, 1, 0, 0, 0), (1, 0))(noise, baseline, ar, ma, states)


@compile_quickly
def _inverse_link(linked: Array, *, link: str) -> Array:
    return named_link(link).inverse(linked)


@compile_quickly
def _unit_moments(orders: Array, family_params: Array) -> Array:
    """Moments of y / mean."""
    return conditional_dist(jnp.ones(()), family_params).moment(orders)
