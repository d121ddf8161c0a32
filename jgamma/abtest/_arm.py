"""What is believed about one rate."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, pure
from jgamma.abtest._interval import credible_interval
from jgamma.stats import gamma
from jgamma.stats._kinds import GammaDist


class Arm(NamedTuple):
    """A gamma distribution for an arm's rate of events. It is a pytree, and its fields broadcast.

    Attributes
    ----------
    shape : array_like
        The events seen, with those that the prior is worth.
    rate : array_like
        The exposure seen, with the prior's. It may be 0 in a prior, such as Jeffreys's, (0.5, 0).

    Examples
    --------
    >>> arm = Arm(1, 2).update(events=24, exposure=8)
    >>> print(arm.shape, arm.rate, arm.mean)
    25.0 10.0 2.5
    """

    shape: Real
    rate: Real

    def update(self, events: Real, exposure: Real) -> "Arm":
        """The posterior, after a count of events in some exposure; NaN if either is negative.

        For waiting times, the events are those that ended, and the exposure is all time waited.
        """
        return Arm(*_update(*self, events, exposure))

    @property
    def mean(self) -> Array:
        """The mean of the rate of events, ``shape/rate``."""
        return gamma.mean(*self)

    def interval(self, level: Real = 0.95, method: str = "equal-tailed") -> tuple[Array, Array]:
        """A credible interval (low, high) for the rate of events: "equal-tailed" or "hdi"."""
        return _interval(*self, level, method)


def fields(name: str, arm: Any) -> tuple[Real, Real]:
    """An argument's shape and rate."""
    if not isinstance(arm, Arm):
        raise TypeError(f"{name} must be an Arm(shape, rate), not {type(arm).__name__}")
    return arm


@pure
def _update(shape: Any, rate: Any, events: Any, exposure: Any) -> tuple[Array, Array]:
    valid = (shape >= 0) & (rate >= 0) & (events >= 0) & (exposure >= 0)
    return jnp.where(valid, shape + events, jnp.nan), jnp.where(valid, rate + exposure, jnp.nan)


@pure
def _interval(shape: Any, rate: Any, level: Any, method: str) -> tuple[Array, Array]:
    return credible_interval(lambda shape: GammaDist(shape, rate), shape, jnp.inf, level, method)
