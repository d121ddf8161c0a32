"""Two arms: in closed form, or by quadrature when there is a lift."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._numerics.arrays import Real, pure
from jgamma._numerics.logs import divide
from jgamma.abtest import _lift
from jgamma.abtest._arm import Arm, fields
from jgamma.stats._ratio import RatioDist


def prob_greater(x: Arm, y: Arm, lift: Real = 0) -> Array:
    """The chance that one rate beats another, ``P[X > Y + lift]``.

    Parameters
    ----------
    x, y : Arm
    lift : array_like
        A margin, in the units of the rates; it may be negative. For a relative margin, such as 5%,
        divide ``y.rate`` by 1.05 instead.

    Examples
    --------
    >>> print(f"{prob_greater(Arm(40, 14), Arm(25, 10)):.6f}")
    0.706729
    """
    params = (*fields("x", x), *fields("y", y), lift)
    return (_chance if _is_known_zero(lift) else _lift.chance)(*params)


def expected_loss(chosen: Arm, other: Arm, lift: Real = 0) -> Array:
    """``E[max(other - chosen - lift, 0)]``: what choosing an arm gives up, if higher is better.

    It is in the units of the rates, as `lift` is, and keeps its relative accuracy when it is tiny.
    If lower is better, swap the arms.

    Examples
    --------
    >>> print(f"{expected_loss(chosen=Arm(900, 1000), other=Arm(400, 1000)):.6e}")
    9.494449e-48
    """
    params = (*fields("other", other), *fields("chosen", chosen), lift)
    return (_excess if _is_known_zero(lift) else _lift.excess)(*params)


def _is_known_zero(lift: Real) -> bool:
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(lift))
    return not traced and np.asarray(lift).dtype != object and not np.any(np.asarray(lift))


@pure
def _chance(shape_x: Any, rate_x: Any, shape_y: Any, rate_y: Any, zero: Any) -> Array:
    dist = RatioDist(shape_x, rate_x, shape_y, rate_y)
    return dist.tail(jnp.ones_like(zero), upper=True)


@pure
def _excess(shape_x: Any, rate_x: Any, shape_y: Any, rate_y: Any, zero: Any) -> Array:
    """E[max(X - Y, 0)].

    The usual difference of two incomplete betas cancels. By their recurrence it is the tail times
    the excess hazard, in units of 1/rate_x + 1/rate_y. From the other tail, add E[X - Y].
    """
    dist = RatioDist(shape_x, rate_x, shape_y, rate_y)
    point = dist.locate(jnp.ones_like(zero))
    tails = point.tails(outward=True)
    beyond = tails.small * tails.excess
    unit = sum(divide(1, jnp.where(dist.valid, rate, 1)) for rate in (rate_x, rate_y))
    value = unit * jnp.where(tails.is_upper, beyond, -beyond - point.neg_score())
    return jnp.where(dist.valid, value, jnp.nan)
