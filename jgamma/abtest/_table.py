"""The posterior summaries in a report's table.

Each `_prepare` function starts to compile a program in another thread, and returns a function that
runs it. So the programs of one report compile in parallel.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import compile_quickly, padded
from jgamma._numerics.arrays import Floats
from jgamma.abtest._arm import KINDS
from jgamma.abtest._coordinates import LogitArm
from jgamma.abtest._difference import beta_ratio_quantile
from jgamma.abtest._many_arms import compare_with_best
from jgamma.abtest._relative import relative_loss_interval
from jgamma.stats._ratio import RatioDist

# A gamma with this shape and rate is the constant 1, to rounding. Dividing by it lets the program
# for quantiles of ratios give those of the rates too.
_CERTAIN = 2.0**130


def posterior_columns(
    kind: str, params: Floats, control: int | None, better: str, level: float, method: str
) -> dict[str, Floats]:
    """The columns of `Report.table` that follow the rate, from parameters of shape (2, arms).

    The control's own lift is NaN.
    """
    arms, count = padded(params.T, least=4).T, params.shape[1]
    rates = _prepare_rates(kind, arms, level, method)
    probs_and_losses = _prepare_prob_and_loss(kind, params, better)
    if control is not None:
        lifts = _prepare_quantiles(kind, arms, arms[:, control], level)
    columns = dict(zip(("rate_lower", "rate_upper"), rates(), strict=True))
    columns["prob_best"], columns["expected_loss"] = probs_and_losses()
    if control is not None:
        # The median, as the mean is infinite if the control has no events.
        median, *ends = lifts() - 1
        if method == "hdi":
            ends = _shortest_lifts(arms, arms[:, control], level, kind=kind)
        # To beat the control is to be the best of two, which needs no further program.
        beats = columns["prob_best"].copy()
        if count > 2:
            for arm in set(range(count)) - {control}:
                prob_best, _ = _prepare_prob_and_loss(kind, params[:, [arm, control]], better)()
                beats[arm] = prob_best[0]
        against = {"lift": median, "lift_lower": ends[0], "lift_upper": ends[1]}
        for name, column in (against | {"prob_beats_control": beats}).items():
            columns[name] = np.where(np.arange(count) == control, np.nan, column[:count])
    return {name: column[:count] for name, column in columns.items()}


def prob_and_loss(kind: str, params: Floats, exists: Floats, better: str) -> Floats:
    """`prob_best` and the expected loss. Like `params`, they have shape (2, experiments, arms)."""
    rows, arms = exists.shape
    wide = [padded(x.T, fill=0, least=4).T for x in (*params, exists)]
    found = _prob_and_loss(*(padded(x, least=64) for x in wide), kind=kind, better=better)
    return found[:, :rows, :arms]


def _prepare_rates(kind: str, arms: Floats, level: float, method: str) -> Callable[[], Floats]:
    """A function that returns the lower and upper ends of each arm's interval."""
    if method == "hdi":
        return _shortest_rates.prepare(*arms, level, kind=kind)
    if kind == "rate":
        quantiles = _prepare_quantiles("rate", arms, np.full(2, _CERTAIN), level)
        return lambda: quantiles()[1:]
    # A beta's odds are the ratio of two gammas.
    (a, b), one = arms, np.ones_like(arms[0])
    odds = _prepare_quantiles("rate", np.array([a, one]), np.array([b, one]), level)
    return np.errstate(divide="ignore")(lambda: 1 / (1 + 1 / odds()[1:]))


def _prepare_quantiles(
    kind: str, arms: Floats, divisor: Floats, level: float
) -> Callable[[], Floats]:
    """A function that returns the median and the interval's ends of each arm/divisor, as rows."""
    tails, upper = np.c_[[0.5, (1 - level) / 2, (1 - level) / 2]], np.c_[[False, False, True]]
    # Arrays of one shape make the smallest program.
    return _ratio_quantiles.prepare(*np.broadcast_arrays(*arms, *divisor, tails, upper), kind=kind)


def _prepare_prob_and_loss(kind: str, params: Floats, better: str) -> Callable[[], Floats]:
    exists = padded(np.ones(params.shape[1]), fill=0, least=4)
    return _prob_and_loss.prepare(*padded(params.T, least=4).T, exists, kind=kind, better=better)


# Its time grows as the square of the number of arms.
@functools.partial(compile_quickly, small=32)
def _prob_and_loss(first: Array, second: Array, exists: Array, *, kind: str, better: str) -> Array:
    wanted = "prob_best", "expected_loss"
    return jnp.stack(compare_with_best(wanted, kind, first, second, exists, better))


@compile_quickly
def _ratio_quantiles(
    x1: Array, x2: Array, y1: Array, y2: Array, tail: Array, upper: Array, *, kind: str
) -> Array:
    if kind == "rate":
        return RatioDist(x1, x2, y1, y2).quantile(tail, upper=upper)
    return beta_ratio_quantile(LogitArm(x1, x2), LogitArm(y1, y2), jnp.log(tail), upper)[0]


@compile_quickly
def _shortest_rates(first: Array, second: Array, level: Array, *, kind: str) -> Array:
    return jnp.stack(KINDS[kind](first, second).interval(level, "hdi"))


@compile_quickly
def _shortest_lifts(arms: Array, control: Array, level: Array, *, kind: str) -> tuple[Array, Array]:
    return relative_loss_interval(KINDS[kind](*control), KINDS[kind](*arms), level, "hdi")
