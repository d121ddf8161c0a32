"""The figures of a report, from programs that compile side by side."""

import functools
from collections.abc import Callable

import numpy as np
from jax import Array

from jgamma._compile import one_shot, padded
from jgamma._numerics.arrays import Floats
from jgamma.abtest._arm import Arm
from jgamma.abtest._best import against_the_best
from jgamma.abtest._relative import relative_loss_interval
from jgamma.stats._kinds import GammaDist
from jgamma.stats._ratio import RatioDist


def figures(
    shape: Floats, rate: Floats, control: int | None, better: str, level: float, method: str
) -> dict[str, Floats]:
    """The columns of `Report.table` that follow the rate. The control's own lift is NaN."""
    count, arms = len(shape), np.array([padded(shape, least=4), padded(rate, least=4)])
    # The median and the two ends, for each arm. Arrays of one shape make the smallest programs.
    rows = np.tile(arms, 3)
    tails = np.repeat([0.5, (1 - level) / 2, (1 - level) / 2], arms.shape[1])
    upper = np.repeat([False, False, True], arms.shape[1])
    if control is not None:
        baseline = np.broadcast_to(arms[:, [control]], rows.shape)
        lifts = _lift_quantiles.prepare(*rows, *baseline, tails, upper)
    choice = _prepare_choice(shape, rate, better)
    if method == "hdi":
        ends = _shortest_rates(*arms, level)
    else:
        ends = _rate_quantiles(*rows, tails, upper).reshape(3, -1)[1:]
    found = choice()
    columns = {"rate_lower": ends[0], "rate_upper": ends[1]}
    columns |= {name: found[name] for name in ("prob_best", "expected_loss")}
    if control is not None:
        # The median, as the mean is infinite if the control has no events.
        median, *ends = lifts().reshape(3, -1)
        if method == "hdi":
            ends = _shortest_lifts(*arms, *baseline[:, 0], level)
        pairs = ([arm, control] for arm in range(count))
        beats = [_prepare_choice(shape[two], rate[two], better)()["prob_best"][0] for two in pairs]
        against = {"lift": median, "lift_lower": ends[0], "lift_upper": ends[1]}
        for name, column in (against | {"prob_beats_control": beats}).items():
            columns[name] = np.where(np.arange(count) == control, np.nan, column[:count])
    return {name: column[:count] for name, column in columns.items()}


def _prepare_choice(shape: Floats, rate: Floats, better: str) -> Callable[[], dict[str, Floats]]:
    exists = padded(np.ones(len(shape)), fill=0, least=4)
    return _choice.prepare(padded(shape, least=4), padded(rate, least=4), exists, better=better)


# Its time grows as the square of the number of arms.
@functools.partial(one_shot, small=32)
def _choice(shape: Array, rate: Array, exists: Array, *, better: str) -> dict[str, Array]:
    return against_the_best(("prob_best", "expected_loss"), shape, rate, exists, better)


@one_shot
def _rate_quantiles(shape: Array, rate: Array, tail: Array, upper: Array) -> Array:
    return GammaDist(shape, rate).quantile(tail, upper=upper)


@one_shot
def _lift_quantiles(
    a: Array, rate_a: Array, b: Array, rate_b: Array, tail: Array, upper: Array
) -> Array:
    return RatioDist(a, rate_a, b, rate_b).quantile(tail, upper=upper) - 1


@one_shot
def _shortest_rates(shape: Array, rate: Array, level: Array) -> tuple[Array, Array]:
    return Arm(shape, rate).interval(level, "hdi")


@one_shot
def _shortest_lifts(
    a: Array, rate_a: Array, b: Array, rate_b: Array, level: Array
) -> tuple[Array, Array]:
    return relative_loss_interval(Arm(b, rate_b), Arm(a, rate_a), level, "hdi")
