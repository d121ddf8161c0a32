"""Two arms: two gammas in closed form, and by quadrature for betas or when there is a lift."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, is_known_zero, pure
from jgamma._numerics.exponentials import scaled_exp
from jgamma._numerics.logs import divide
from jgamma.abtest import _lift
from jgamma.abtest._arm import AnyArm, pair
from jgamma.abtest._best import against_the_best
from jgamma.abtest._field import Field, choose
from jgamma.abtest._scale import SCALES
from jgamma.stats._ratio import RatioDist


def prob_greater(x: AnyArm, y: AnyArm, lift: Real = 0) -> Array:
    """The chance that one rate beats another, ``P[X > Y + lift]``.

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
    return (_chance if is_known_zero(lift) else _lifted_chance)(*pair(x=x, y=y), lift=lift)


def expected_loss(chosen: AnyArm, other: AnyArm, lift: Real = 0) -> Array:
    """``E[max(other - chosen - lift, 0)]``: what choosing an arm gives up, if higher is better.

    It is in the units of the rates, as `lift` is, and keeps its relative accuracy when it is tiny.
    If lower is better, swap the arms.

    Examples
    --------
    >>> from jgamma.abtest import Arm
    >>> print(f"{expected_loss(chosen=Arm(900, 1000), other=Arm(400, 1000)):.6e}")
    9.494449e-48
    """
    excess = _excess if is_known_zero(lift) else _lifted_excess
    return excess(*pair(other=other, chosen=chosen), lift=lift)


def flat_pair(kind: str, *arrays: Array) -> tuple[Array, Any, Any, Array]:
    """Where two arms are valid, in the shape of all arrays, and the arms and the last flat."""
    *params, last = jnp.broadcast_arrays(*arrays)
    flat = [x.ravel() for x in params]
    (valid_x, x), (valid_y, y) = SCALES[kind].of(*flat[:2]), SCALES[kind].of(*flat[2:])
    return (valid_x & valid_y).reshape(last.shape), x, y, last.ravel()


@pure
def _chance(kind: str, x1: Any, x2: Any, y1: Any, y2: Any, lift: Any) -> Array:
    """P[X > Y]. Here and in `_excess` the lift is 0, and counts only for its shape."""
    if kind == "conversion":
        return _of_two_betas("prob_best", x1, x2, y1, y2, lift)[..., 0]
    return RatioDist(x1, x2, y1, y2).tail(jnp.ones_like(lift), upper=True)


@pure
def _excess(kind: str, x1: Any, x2: Any, y1: Any, y2: Any, lift: Any) -> Array:
    """E[max(X - Y, 0)].

    For gammas, the usual difference of two incomplete betas cancels. By their recurrence it is the
    tail times the excess hazard, in units of 1/rate_x + 1/rate_y. From the other tail, add the mean
    of X - Y.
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
    *params, _ = jnp.broadcast_arrays(*arrays)
    a, b = jnp.stack(params[::2], axis=-1), jnp.stack(params[1::2], axis=-1)
    return against_the_best((name,), "conversion", a, b, jnp.ones_like(a), "higher")[0]


@pure
def _lifted_chance(kind: str, x1: Any, x2: Any, y1: Any, y2: Any, lift: Any) -> Array:
    arms = x1, x2, y1, y2
    held, moved = _split_at_cusp(kind, x1 + y1, lift)
    valid, x, y, z = flat_pair(kind, *arms, held)
    logs = _lift.log_tail(x, y, z, jnp.ones(z.shape, bool)).reshape(valid.shape)
    value = jnp.minimum(jnp.exp(logs), 1)
    if kind == "rate":
        value -= moved * _density_of_tie(*arms)
    return jnp.where(valid & ~jnp.isnan(lift), jnp.where(jnp.isinf(lift), lift < 0, value), jnp.nan)


@pure
def _lifted_excess(kind: str, x1: Any, x2: Any, y1: Any, y2: Any, lift: Any) -> Array:
    arms = x1, x2, y1, y2
    held, moved = _split_at_cusp(kind, x1 + y1, lift)
    valid, x, y, z = flat_pair(kind, *arms, held)
    origin = lax.stop_gradient(choose(x.precision > y.precision, x, y))
    value = _lift.loss(Field.about(origin, y), Field.about(origin, x), z, higher=True)
    value = value.reshape(valid.shape)
    if kind == "rate":
        beats = RatioDist(*arms).tail(jnp.ones_like(moved), upper=True)
        value -= moved * (beats - moved / 2 * _density_of_tie(*arms))
    value = jnp.where(jnp.isinf(lift), jnp.where(lift < 0, jnp.inf, 0), value)
    return jnp.where(valid & ~jnp.isnan(lift), value, jnp.nan)


def _split_at_cusp(kind: str, shapes: Array, lift: Array) -> tuple[Array, Array]:
    """The lift for the quadrature, made finite, and a zero that carries its derivatives instead.

    With small shapes X - Y has a cusp at 0. The slopes there come from values too small for a
    float, but for gammas they have closed forms.
    """
    cusp, lift = (
        (lift == 0) & (shapes < 2) & (kind == "rate"),
        jnp.where(jnp.isfinite(lift), lift, 0),
    )
    return jnp.where(cusp, lax.stop_gradient(lift), lift), jnp.where(cusp, lift, 0)


def _density_of_tie(shape_x: Array, rate_x: Array, shape_y: Array, rate_y: Array) -> Array:
    """The density of X - Y at 0. The largest float stands for infinity, so that 0 times it is 0."""
    dist, spare = RatioDist(shape_x, rate_x, shape_y, rate_y), shape_x + shape_y - 1
    finite, largest = dist.valid & (spare > 0), jnp.finfo(spare.dtype).max
    scale = jnp.where(finite, rate_x + rate_y, 1) / jnp.where(finite, spare, 1)
    density = scaled_exp(scale, dist.locate(jnp.ones_like(spare)).log_density)
    return jnp.where(finite, jnp.minimum(density, largest), largest)
