"""The figures of a report, from programs that compile side by side."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import one_shot, padded
from jgamma._numerics.arrays import Floats
from jgamma.abtest._arm import Arm
from jgamma.abtest._best import against_the_best
from jgamma.abtest._relative import relative_loss_interval
from jgamma.stats._ratio import RatioDist

# A gamma of this shape and rate is 1 to rounding, so the program for ratios serves for rates too.
_CERTAIN = 2.0**130


def figures(
    shape: Floats, rate: Floats, control: int | None, better: str, level: float, method: str
) -> dict[str, Floats]:
    """The columns of `Report.table` that follow the rate. The control's own lift is NaN."""
    arms, count = np.array([padded(shape, least=4), padded(rate, least=4)]), len(shape)
    if method != "hdi" or control is not None:
        rates = _prepare_quantiles(arms, np.full(2, _CERTAIN), level)
    choice = _prepare_choice(shape, rate, better)
    ends = _shortest_rates(*arms, level) if method == "hdi" else rates()[1:]
    columns = {"rate_lower": ends[0], "rate_upper": ends[1]}
    columns["prob_best"], columns["expected_loss"] = choice()
    if control is not None:
        # The median, as the mean is infinite if the control has no events.
        median, *ends = _prepare_quantiles(arms, arms[:, control], level)() - 1
        if method == "hdi":
            ends = _shortest_lifts(*arms, *arms[:, control], level)
        # To beat the control is to be the best of two, which needs no further program.
        beats = columns["prob_best"].copy()
        for arm in set(range(count)) - {control} if count > 2 else ():
            pair = [arm, control]
            beats[arm] = _prepare_choice(shape[pair], rate[pair], better)()[0, 0]
        against = {"lift": median, "lift_lower": ends[0], "lift_upper": ends[1]}
        for name, column in (against | {"prob_beats_control": beats}).items():
            columns[name] = np.where(np.arange(count) == control, np.nan, column[:count])
    return {name: column[:count] for name, column in columns.items()}


def _prepare_quantiles(arms: Floats, divisor: Floats, level: float) -> Callable[[], Floats]:
    """The call for the median and the interval's ends, as rows, of each arm over the divisor."""
    tails, upper = np.c_[[0.5, (1 - level) / 2, (1 - level) / 2]], np.c_[[False, False, True]]
    # Arrays of one shape make the smallest program.
    return _ratio_quantiles.prepare(*np.broadcast_arrays(*arms, *divisor, tails, upper))


def _prepare_choice(shape: Floats, rate: Floats, better: str) -> Callable[[], Floats]:
    exists = padded(np.ones(len(shape)), fill=0, least=4)
    return _choice.prepare(padded(shape, least=4), padded(rate, least=4), exists, better=better)


# Its time grows as the square of the number of arms.
@functools.partial(one_shot, small=32)
def _choice(shape: Array, rate: Array, exists: Array, *, better: str) -> Array:
    return jnp.stack(against_the_best(("prob_best", "expected_loss"), shape, rate, exists, better))


@one_shot
def _ratio_quantiles(
    a: Array, rate_a: Array, b: Array, rate_b: Array, tail: Array, upper: Array
) -> Array:
    return RatioDist(a, rate_a, b, rate_b).quantile(tail, upper=upper)


@one_shot
def _shortest_rates(shape: Array, rate: Array, level: Array) -> tuple[Array, Array]:
    return Arm(shape, rate).interval(level, "hdi")


@one_shot
def _shortest_lifts(
    a: Array, rate_a: Array, b: Array, rate_b: Array, level: Array
) -> tuple[Array, Array]:
    return relative_loss_interval(Arm(b, rate_b), Arm(a, rate_a), level, "hdi")
