"""The relative loss, other/chosen - 1. It is also the lift of `other` over `chosen`."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, or_one, pure
from jgamma._numerics.logs import divide
from jgamma.abtest._arm import AnyArm, pair_parameters
from jgamma.abtest._difference import beta_ratio_interval
from jgamma.abtest._interval import credible_interval
from jgamma.abtest._pair import flat_pair
from jgamma.stats import gammaratio
from jgamma.stats._ratio import RatioDist


def relative_loss(chosen: AnyArm, other: AnyArm) -> Array:
    """``E[other/chosen - 1]``: negative for a gain, and infinite if chosen's shape or a is <= 1.

    Examples
    --------
    >>> from jgamma.abtest import Arm
    >>> print(f"{relative_loss(chosen=Arm(40, 14), other=Arm(25, 10)):.4f}")
    -0.1026
    """
    return _mean(*pair_parameters(other=other, chosen=chosen))


def relative_loss_var(chosen: AnyArm, other: AnyArm) -> Array:
    """The variance of ``other/chosen - 1``; infinite if chosen's shape or a is <= 2.

    Examples
    --------
    >>> from jgamma.abtest import Arm
    >>> print(f"{relative_loss_var(chosen=Arm(40, 14), other=Arm(25, 10)):.4f}")
    0.0543
    """
    return _var(*pair_parameters(other=other, chosen=chosen))


def relative_loss_interval(
    chosen: AnyArm, other: AnyArm, level: Real = 0.95, method: str = "equal-tailed"
) -> tuple[Array, Array]:
    """A credible interval (low, high) for ``other/chosen - 1``.

    Parameters
    ----------
    chosen, other : Arm or BetaArm
    level : array_like
        The probability inside, between 0 and 1.
    method : {"equal-tailed", "hdi"}
        The same probability beyond each end, or the shortest interval.

    Examples
    --------
    >>> from jgamma.abtest import Arm
    >>> low, high = relative_loss_interval(Arm(40, 14), Arm(25, 10), level=0.9)
    >>> print(f"{low:.8f} {high:.8f}")
    -0.43346234 0.31956054
    """
    return _interval(*pair_parameters(other=other, chosen=chosen), level=level, method=method)


@pure
def _mean(kind: str, x1: Any, x2: Any, y1: Any, y2: Any) -> Array:
    """E[X/Y] - 1 = excess + (1 + excess) (E[X] - E[Y])/E[Y], where excess = E[Y] E[1/Y] - 1."""
    if kind == "rate":
        return gammaratio.mean(x1, x2, y1, y2) - 1
    valid, x, y, _ = flat_pair(kind, x1, x2, y1, y2, x1)
    finite, excess = y.inverse_excess()
    value = jnp.where(finite, excess + divide(x.mean_minus(y), y.mean) * (1 + excess), jnp.inf)
    return jnp.where(valid, value.reshape(valid.shape), jnp.nan)


@pure
def _var(kind: str, x1: Any, x2: Any, y1: Any, y2: Any) -> Array:
    if kind == "rate":
        return gammaratio.var(x1, x2, y1, y2)
    valid, x, y, _ = flat_pair(kind, x1, x2, y1, y2, x1)
    mean = divide(x.mean, y.mean) * (1 + y.inverse_excess()[1])
    # Var(X/Y) = E[X/Y]^2 (first + second + first second), where `first` and `second` are the
    # squared coefficients of variation of X and of 1/Y.
    first = divide(divide(x.b, x.a + x.b + 1), x.a)
    second = divide(divide(y.b, or_one(y.a + y.b - 1)), or_one(y.a - 2))
    value = jnp.where(y.a > 2, mean * (first + second + first * second) * mean, jnp.inf)
    return jnp.where(valid, value.reshape(valid.shape), jnp.nan)


@pure
def _interval(
    kind: str, x1: Any, x2: Any, y1: Any, y2: Any, level: Any, method: str
) -> tuple[Array, Array]:
    if kind == "rate":
        low, high = credible_interval(lambda a: RatioDist(a, x2, y1, y2), x1, y1, level, method)
    else:
        low, high = beta_ratio_interval(x1, x2, y1, y2, level, method=method)
    return low - 1, high - 1
