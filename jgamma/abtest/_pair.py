"""Comparisons of two arms: in closed form for gammas, and by quadrature for betas or a lift."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, is_known_zero, pure
from jgamma._numerics.exponentials import scaled_exp
from jgamma._numerics.logs import divide
from jgamma.abtest import _lift
from jgamma.abtest._arm import AnyArm, pair_parameters
from jgamma.abtest._batch import ArmBatch, tree_where
from jgamma.abtest._coordinates import TRANSFORMED_ARMS
from jgamma.abtest._many_arms import compare_with_best
from jgamma.stats._ratio import RatioDist


def prob_greater(x: AnyArm, y: AnyArm, lift: Real = 0) -> Array:
    """The probability that one rate beats another, ``P[X > Y + lift]``.

    Parameters
    ----------
    x, y : Arm or BetaArm
    lift : array_like
        A margin, in the units of the rates; it may be negative. For a relative margin between two
        `Arm`s, such as 5%, divide ``y.rate`` by 1.05 instead.

    Examples
    --------
    >>> from jgamma.abtest import Arm
    >>> print(f"{prob_greater(Arm(40, 14), Arm(25, 10)):.6f}")
    0.706729
    """
    probability = _probability if is_known_zero(lift) else _lifted_probability
    return probability(*pair_parameters(x=x, y=y), lift=lift)


def expected_loss(chosen: AnyArm, other: AnyArm, lift: Real = 0) -> Array:
    """``E[max(other - chosen - lift, 0)]``: the loss of choosing an arm, if higher is better.

    It is in the units of the rates, as `lift` is, and keeps its relative accuracy when it is tiny.
    If lower is better, swap the arms.

    Examples
    --------
    >>> from jgamma.abtest import Arm
    >>> print(f"{expected_loss(chosen=Arm(900, 1000), other=Arm(400, 1000)):.6e}")
    9.494449e-48
    """
    excess = _excess if is_known_zero(lift) else _lifted_excess
    return excess(*pair_parameters(other=other, chosen=chosen), lift=lift)


def flat_pair(kind: str, *arrays: Array) -> tuple[Array, Any, Any, Array]:
    """Broadcast the four parameters of arms X and Y with a fifth array, such as a lift.

    Returns where both arms are valid, in the broadcast shape; and X, Y and that array as vectors.
    """
    *params, last = jnp.broadcast_arrays(*arrays)
    flat = [x.ravel() for x in params]
    (valid_x, x), (valid_y, y) = (
        TRANSFORMED_ARMS[kind].of(*flat[:2]),
        TRANSFORMED_ARMS[kind].of(*flat[2:]),
    )
    return (valid_x & valid_y).reshape(last.shape), x, y, last.ravel()


@pure
def _probability(kind: str, x1: Any, x2: Any, y1: Any, y2: Any, lift: Any) -> Array:
    """P[X > Y]. Here and in `_excess` the lift is 0, and only its shape is used."""
    if kind == "conversion":
        return _of_two_betas("prob_best", x1, x2, y1, y2, lift)[..., 0]
    return RatioDist(x1, x2, y1, y2).tail(jnp.ones_like(lift), upper=True)


@pure
def _excess(kind: str, x1: Any, x2: Any, y1: Any, y2: Any, lift: Any) -> Array:
    """E[max(X - Y, 0)].

    For gammas, the usual formula is a difference of two incomplete beta functions, which cancels.
    By their recurrence it equals (1/rate_x + 1/rate_y) P[X > Y] times the excess hazard, which is
    the hazard of log(X/Y) at 0 plus the derivative of its log-density there. If P[X < Y] is the
    smaller tail, that formula gives E[max(Y - X, 0)] instead, and E[X - Y] is added.
    """
    if kind == "conversion":
        return _of_two_betas("expected_loss", x1, x2, y1, y2, lift)[..., 1]
    dist = RatioDist(x1, x2, y1, y2)
    point = dist.locate(jnp.ones_like(lift))
    tails = point.tails(outward=True)
    beyond = tails.small * tails.excess
    unit = sum(divide(1, jnp.where(dist.valid, rate, 1)) for rate in (x2, y2))
    value = unit * jnp.where(tails.is_upper, beyond, -beyond - point.neg_score())
    return jnp.where(dist.valid, value, jnp.nan)


def _of_two_betas(name: str, *arrays: Array) -> Array:
    """The "prob_best" or "expected_loss", for X and Y along the last axis."""
    *params, _ = jnp.broadcast_arrays(*arrays)
    a, b = jnp.stack(params[::2], axis=-1), jnp.stack(params[1::2], axis=-1)
    return compare_with_best((name,), "conversion", a, b, jnp.ones_like(a), "higher")[0]


@pure
def _lifted_probability(kind: str, x1: Any, x2: Any, y1: Any, y2: Any, lift: Any) -> Array:
    arms = x1, x2, y1, y2
    finite_lift, d = _split_at_cusp(kind, x1 + y1, lift)
    valid, x, y, z = flat_pair(kind, *arms, finite_lift)
    logs = _lift.log_tail(x, y, z, jnp.ones(z.shape, bool)).reshape(valid.shape)
    value = jnp.minimum(jnp.exp(logs), 1)
    if kind == "rate":
        value -= d * _density_at_zero(*arms)
    return jnp.where(valid & ~jnp.isnan(lift), jnp.where(jnp.isinf(lift), lift < 0, value), jnp.nan)


@pure
def _lifted_excess(kind: str, x1: Any, x2: Any, y1: Any, y2: Any, lift: Any) -> Array:
    arms = x1, x2, y1, y2
    finite_lift, d = _split_at_cusp(kind, x1 + y1, lift)
    valid, x, y, z = flat_pair(kind, *arms, finite_lift)
    origin = lax.stop_gradient(tree_where(x.precision > y.precision, x, y))
    value = _lift.expected_loss(
        ArmBatch.around(origin, y), ArmBatch.around(origin, x), z, higher=True
    )
    value = value.reshape(valid.shape)
    if kind == "rate":
        beats = RatioDist(*arms).tail(jnp.ones_like(d), upper=True)
        value -= d * (beats - d / 2 * _density_at_zero(*arms))
    value = jnp.where(jnp.isinf(lift), jnp.where(lift < 0, jnp.inf, 0), value)
    return jnp.where(valid & ~jnp.isnan(lift), value, jnp.nan)


def _split_at_cusp(kind: str, shapes: Array, lift: Array) -> tuple[Array, Array]:
    """The lift, made finite, as a sum of two terms: one for the quadrature, and one that is 0.

    With small shapes, the density of X - Y has a cusp at 0. There the quadrature cannot give the
    derivatives in the lift, which depend on values too small for a float. So at a lift of 0 the
    second term, d, carries those derivatives, and for gammas the callers add Taylor terms in d:

        P[X > Y + d]         = P[X > Y] - d density(0),
        E[max(X - Y - d, 0)] = E[max(X - Y, 0)] - d P[X > Y] + d^2/2 density(0).
    """
    cusp = (lift == 0) & (shapes < 2) & (kind == "rate")
    lift = jnp.where(jnp.isfinite(lift), lift, 0)
    return jnp.where(cusp, lax.stop_gradient(lift), lift), jnp.where(cusp, lift, 0)


def _density_at_zero(shape_x: Array, rate_x: Array, shape_y: Array, rate_y: Array) -> Array:
    """The density of X - Y at 0, for gammas.

    It is the density of log(X/Y) at 0, times (rate_x + rate_y)/(shape_x + shape_y - 1). Where it is
    infinite, the largest float is returned, so that 0 times it is 0.
    """
    dist, divisor = RatioDist(shape_x, rate_x, shape_y, rate_y), shape_x + shape_y - 1
    finite, largest = dist.valid & (divisor > 0), jnp.finfo(divisor.dtype).max
    scale = jnp.where(finite, rate_x + rate_y, 1) / jnp.where(finite, divisor, 1)
    density = scaled_exp(scale, dist.locate(jnp.ones_like(divisor)).log_density)
    return jnp.where(finite, jnp.minimum(density, largest), largest)
