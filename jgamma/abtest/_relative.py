"""The relative loss, other/chosen - 1. It is also the lift of `other` over `chosen`."""

from typing import Any

from jax import Array

from jgamma._numerics.arrays import Real, pure
from jgamma.abtest._arm import Arm, fields
from jgamma.abtest._interval import credible_interval
from jgamma.stats import gammaratio
from jgamma.stats._ratio import RatioDist


def relative_loss(chosen: Arm, other: Arm) -> Array:
    """``E[other/chosen - 1]``: negative for a gain, and infinite for ``chosen.shape <= 1``.

    Examples
    --------
    >>> print(f"{relative_loss(chosen=Arm(40, 14), other=Arm(25, 10)):.4f}")
    -0.1026
    """
    return gammaratio.mean(*fields("other", other), *fields("chosen", chosen)) - 1


def relative_loss_var(chosen: Arm, other: Arm) -> Array:
    """The variance of ``other/chosen - 1``; infinite for ``chosen.shape <= 2``.

    Examples
    --------
    >>> print(f"{relative_loss_var(chosen=Arm(40, 14), other=Arm(25, 10)):.4f}")
    0.0543
    """
    return gammaratio.var(*fields("other", other), *fields("chosen", chosen))


def relative_loss_interval(
    chosen: Arm, other: Arm, level: Real = 0.95, method: str = "equal-tailed"
) -> tuple[Array, Array]:
    """A credible interval (low, high) for ``other/chosen - 1``.

    Parameters
    ----------
    chosen, other : Arm
    level : array_like
        The probability inside, between 0 and 1.
    method : {"equal-tailed", "hdi"}
        The same probability beyond each end, or the shortest interval.

    Examples
    --------
    >>> low, high = relative_loss_interval(Arm(40, 14), Arm(25, 10), level=0.9)
    >>> print(f"{low:.8f} {high:.8f}")
    -0.43346234 0.31956054
    """
    return _interval(*fields("other", other), *fields("chosen", chosen), level, method)


@pure
def _interval(
    a: Any, rate_a: Any, b: Any, rate_b: Any, level: Any, method: str
) -> tuple[Array, Array]:
    low, high = credible_interval(lambda a: RatioDist(a, rate_a, b, rate_b), a, b, level, method)
    return low - 1, high - 1
