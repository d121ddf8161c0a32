"""How much exposure an experiment needs."""

from statistics import NormalDist

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jgamma._compile import compile_quickly
from jgamma._data import read_number, warn_of_data
from jgamma._numerics.arrays import Floats
from jgamma.abtest._arm import AnyArm
from jgamma.abtest._inputs import read_prior
from jgamma.abtest._pair import expected_loss, prob_greater

# The search covers this range of the control's expected events. Each round refines a grid.
_FEWEST, _MOST, _POINTS, _ROUNDS = 1e-6, 1e18, 256, 5


def exposure_needed(
    rate: float,
    effect: float,
    *,
    loss: float | None = None,
    chance: float | None = None,
    power: float = 0.5,
    prior: AnyArm | None = None,
    kind: str = "rate",
) -> float:
    """The exposure that each of two arms needs for the better one to meet a target.

    Parameters
    ----------
    rate : float
        The control's true rate, in events for each unit of exposure.
    effect : float
        The treatment's true relative change: 0.05 for 5% more events, -0.2 for 20% fewer.
        A value of 1 or more gets a `DataWarning`, since it may be a percentage.
    loss : float, optional
        The target for the better arm's expected loss, in the units of `rate`.
    chance : float, optional
        Or else the target for its probability of beating the other, between 0.5 and 1.
    power : float
        How often an experiment of this size should meet the target. At 0.5, the counts are taken
        to equal their means. Other values use a normal approximation, which needs tens of events:
        to sqrt(count), or for conversions to arcsin(sqrt(count/trials)).
    prior, kind
        As in `compare`. For conversions, `rate` is a probability and the exposure counts trials.

    Examples
    --------
    >>> print(f"{exposure_needed(rate=0.02, effect=0.1, chance=0.95):.0f}")
    28401
    """
    rate, effect = read_number("rate", rate, above=0), _read_effect(effect)
    if (loss is None) == (chance is None):
        raise ValueError("give one target: either loss or chance")
    if loss is not None:
        target = read_number("loss", loss, above=0)
    else:
        target = 1 - read_number("chance", chance, above=0.5, below=1)
    # sqrt(count/exposure) has the variance 1/(4 exposure), so a difference of two has the standard
    # deviation 1/sqrt(2 exposure). Each arm moves towards the other by half of that quantile.
    unit_shift = NormalDist().inv_cdf(read_number("power", power, above=0, below=1)) / np.sqrt(8)
    low, high = sorted([rate, rate * (1 + effect)])
    prior = read_prior(prior, kind)
    if kind == "conversion" and (high > 1 or rate == 1):
        raise ValueError(
            f"a rate of conversion is a probability below 1, but rate={rate:g} and "
            f"effect={effect:g} make one of {high:g}; for a percentage, divide it by 100"
        )

    def falls_short(exposure: Floats) -> NDArray[np.bool_]:
        roots, shift = (
            np.sqrt(np.c_[[low, high]]),
            np.outer([unit_shift, -unit_shift], exposure**-0.5),
        )
        if kind == "conversion":
            roots = np.sin(np.clip(np.arcsin(roots) + shift, 0, np.pi / 2))
        else:
            roots = np.maximum(roots + shift, 0)
        return _risk(prior, roots**2 * exposure, exposure, of_loss=loss is not None) > target

    start, end = _FEWEST / rate, _MOST / rate
    for _ in range(_ROUNDS):
        grid = np.geomspace(start, end, _POINTS)
        short = np.flatnonzero(falls_short(grid))
        if not len(short):
            return 0.0
        if short[-1] == _POINTS - 1:
            raise ValueError(
                f"no exposure reaches this target with effect={effect:g}; "
                "assume a larger effect, or set a target for the loss"
            )
        start, end = grid[short[-1] : short[-1] + 2]
    return float(end)


def _read_effect(value: float) -> float:
    effect = read_number("effect", value)
    remedy = f"for a change of {effect:g} percent, give effect={effect / 100:g}"
    if effect <= -1:
        raise ValueError(
            f"effect must be above -1, which is no events, but is {effect:g}; {remedy}"
        )
    if effect >= 1:
        warn_of_data(f"effect={effect:g} was taken as {effect:,.0%} more events; {remedy}")
    return effect


@compile_quickly
def _risk(prior: AnyArm, events: Array, exposure: Array, *, of_loss: bool) -> Array:
    """The better arm's expected loss, or else its probability of being beaten."""
    lesser, greater = (prior.update(count, exposure) for count in events)
    return expected_loss(greater, lesser) if of_loss else prob_greater(lesser, greater)
