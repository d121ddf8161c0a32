"""Any number of arms, against the best of them.

If higher is better, with F the distribution functions and products over the other arms,

    P[i is best] = integral of f_i prod F_j        E[best - X_i] = integral of F_i (1 - prod F_j).

If lower is better, survival functions stand for F. Nothing cancels in either integral.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import Real, as_floats, check_choice, pure
from jgamma._numerics.exponentials import exprel, scaled_exp
from jgamma._numerics.logs import log, log_ratio
from jgamma._numerics.quadrature import log_integral
from jgamma.abtest._arm import Arm, fields
from jgamma.abtest._scale import LogArm

DIRECTIONS = ("higher", "lower")


def prob_best(arms: Arm | Sequence[Arm], better: str = "higher", where: Real = True) -> Array:
    """Each arm's chance of having the best rate.

    Parameters
    ----------
    arms : Arm
        With the arms along the last axis, and experiments along any others; or a list of `Arm`s.
    better : {"higher", "lower"}
    where : array_like of bool
        Which arms exist, so that experiments of different sizes can share an array. The others may
        hold any values, and get a chance of 0.

    Examples
    --------
    >>> print(prob_best(Arm([25, 40, 31], [10, 14, 12])).round(4))
    [0.2143 0.5288 0.257 ]
    """
    return _prob_best(*_stacked(arms), where, better)


def expected_loss_vs_best(
    arms: Arm | Sequence[Arm], better: str = "higher", where: Real = True
) -> Array:
    """What choosing each arm gives up on average, ``E[|best - arm|]``, in the units of the rates.

    The arguments are those of `prob_best`. An arm that does not exist gets an infinite loss.

    Examples
    --------
    >>> print(expected_loss_vs_best(Arm([25, 40, 31], [10, 14, 12])).round(2))
    [0.58 0.23 0.5 ]
    """
    return _expected_loss(*_stacked(arms), where, better)


class _Field(NamedTuple):
    """Arrays of (arms, experiments). Each arm's u is t - centre, on a scale t that they share."""

    arms: LogArm
    centre: Array
    exists: Array

    def at(self, anchor: Array, offset: Array) -> Array:
        """Each arm's u."""
        return (anchor[..., None, :] - self.centre) + offset[..., None, :]

    def log_beaten(self, u: Array, better: str) -> tuple[Array, Array]:
        """The log-chance that the point beats each arm, and that it beats all but that arm."""
        each = self.arms.tails(u).log_probability(upper=better == "lower")
        each = jnp.where(self.exists > 0, each, 0)
        # Taking an arm from the total would cancel, so add those before it to those after it.
        axis, zero = each.ndim - 2, jnp.zeros_like(each[..., :1, :])
        before = jnp.concatenate([zero, each[..., :-1, :]], axis)
        after = jnp.concatenate([each[..., 1:, :], zero], axis)
        return each, lax.cumsum(before, axis) + lax.cumsum(after, axis, reverse=True)


def _stacked(arms: Arm | Sequence[Arm]) -> tuple[Real, Real]:
    if isinstance(arms, Arm) or not isinstance(arms, list | tuple) or not arms:
        return fields("arms", arms)
    values = as_floats(*(value for arm in arms for value in fields("each of arms", arm)))
    values = tuple(jnp.broadcast_arrays(*values))
    return jnp.stack(values[::2], axis=-1), jnp.stack(values[1::2], axis=-1)


@pure
def _prob_best(shape: Any, rate: Any, where: Any, better: str) -> Array:
    return against_the_best(("prob_best",), shape, rate, where, better)[0]


@pure
def _expected_loss(shape: Any, rate: Any, where: Any, better: str) -> Array:
    return against_the_best(("expected_loss",), shape, rate, where, better)[0]


def against_the_best(
    wanted: tuple[str, ...], shape: Array, rate: Array, where: Array, better: str
) -> tuple[Array, ...]:
    """Each arm's "prob_best" or "expected_loss", or both from one quadrature over t."""
    check_choice("better", better, DIRECTIONS)
    shape, rate, exists = jnp.broadcast_arrays(shape, rate, where != 0)
    if not shape.ndim or not shape.shape[-1]:
        raise ValueError(f"the arms must lie along the last axis, but have shape {shape.shape}")
    valid, arms = LogArm.of(shape, rate)
    valid = jnp.all((valid | ~exists) & ~jnp.isnan(where), axis=-1, keepdims=True)
    # The narrowest arm needs the most digits, so t is its u. It stands in for absent arms too.
    narrowest = jnp.argmax(jnp.where(exists, arms.shape, 0), axis=-1, keepdims=True)
    origin = lax.stop_gradient(jax.tree.map(lambda x: jnp.take_along_axis(x, narrowest, -1), arms))
    arms = jax.tree.map(functools.partial(jnp.where, exists), arms, origin)
    field = _Field(arms, log_ratio(arms.mean, origin.mean), exists.astype(shape.dtype))
    field = jax.tree.map(lambda x: x.reshape(-1, shape.shape[-1]).T, field)

    bulk, reach = field.arms.bulk() + field.centre, field.arms.reach() + field.centre
    ends = jnp.stack([reach.min(axis=(0, 1)), jnp.zeros_like(bulk[0, 0]), reach.max(axis=(0, 1))])
    edges = jnp.concatenate([*bulk, ends])
    integrand = functools.partial(_integrands, wanted, better)
    logs = log_integral(integrand, field, edges, len(wanted) * shape.shape[-1])
    results = []
    for name, part in zip(wanted, jnp.split(logs, len(wanted)), strict=True):
        value = jnp.where(valid, part.T.reshape(shape.shape), jnp.nan)
        if name == "prob_best":
            results.append(jnp.where(value > 0, 1, jnp.exp(value)))
        else:
            absent = ~exists & ~jnp.isnan(value)
            results.append(jnp.where(absent, jnp.inf, scaled_exp(origin.mean, value)))
    return tuple(results)


def _integrands(
    wanted: tuple[str, ...], better: str, field: _Field, anchor: Array, offset: Array
) -> Array:
    u = field.at(anchor, offset)
    each, others = field.log_beaten(u, better)
    logs = [
        field.arms.log_density(u) + others
        if name == "prob_best"
        else _log_loss(each, others, (anchor + offset)[..., None, :])
        for name in wanted
    ]
    return jnp.concatenate([jnp.where(field.exists > 0, x, -jnp.inf) for x in logs], axis=-2)


def _log_loss(each: Array, others: Array, t: Array) -> Array:
    possible, sure = others < 0, others < -50
    others = jnp.where(possible & ~sure, others, -1)
    # In this form no second derivative overflows as the chance of losing vanishes.
    log_lost = jnp.where(sure, 0, log(-others) + log(exprel(others)))
    return jnp.where(possible, each + log_lost + t, -jnp.inf)
