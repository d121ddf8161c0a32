"""Arms side by side, on a scale t that they share."""

import functools
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import log
from jgamma.abtest._scale import SCALES, Scaled, bulk, reach

_T = TypeVar("_T")


class Field(NamedTuple):
    """Arrays of (arms, experiments). t is the u of `origin`, and each arm's u is t - centre."""

    arms: Any
    centre: Array
    exists: Array
    origin: Any

    @classmethod
    def of(cls, kind: str, first: Array, second: Array, exists: Array) -> tuple[Array, Self]:
        """Which experiments are valid, and their field, from parameters with the arms last."""
        first, second, exists = (x.reshape(-1, x.shape[-1]).T for x in (first, second, exists))
        valid, arms = SCALES[kind].of(first, second)
        # The narrowest arm needs the most digits, so t is its u. It stands in for absent arms too.
        origin = lax.stop_gradient(pick(arms, jnp.where(exists, arms.precision, 0)))
        field = cls.about(origin, choose(exists, arms, origin))
        return jnp.all(valid | ~exists, axis=0), field._replace(exists=exists.astype(first.dtype))

    @classmethod
    def about(cls, origin: Any, arms: Any) -> Self:
        """The field of these arms, all of which exist."""
        centre = jnp.atleast_2d(arms.apart(origin))
        return cls(jax.tree.map(jnp.atleast_2d, arms), centre, jnp.ones_like(centre), origin)

    def at(self, anchor: Array, offset: Array | None = None) -> Array:
        """Each arm's u at t = anchor + offset."""
        u = anchor[..., None, :] - self.centre
        return u if offset is None else u + offset[..., None, :]

    def log_beaten(self, u: Array, higher: Array | bool) -> Array:
        """The log-chance that the point beats each arm."""
        each = self.arms.tails(u).log_probability(upper=jnp.logical_not(higher))
        return jnp.where(self.exists > 0, each, 0)

    def marks(self) -> Array:
        """The t on each side of each arm's bulk, and then the two beyond which all is nil."""
        near, far = bulk(self.arms) + self.centre, reach(self.arms) + self.centre
        return jnp.concatenate([*near, jnp.stack([far.min(axis=(0, 1)), far.max(axis=(0, 1))])])


def choose(condition: Array | bool, if_true: _T, if_false: _T) -> _T:
    """`where`, for each array of two pytrees."""
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)


def pick(arms: Scaled, score: Array) -> Any:
    """Each experiment's arm with the highest score."""
    place = jnp.argmax(score, axis=0, keepdims=True)
    return jax.tree.map(lambda x: jnp.take_along_axis(x, place, 0)[0], arms)


def sum_of_others(each: Array) -> Array:
    """For each arm, the sum over all the others."""
    # Taking an arm from the total would cancel, so add those before it to those after it.
    axis, zero = each.ndim - 2, jnp.zeros_like(each[..., :1, :])
    before = jnp.concatenate([zero, each[..., :-1, :]], axis)
    after = jnp.concatenate([each[..., 1:, :], zero], axis)
    return lax.cumsum(before, axis) + lax.cumsum(after, axis, reverse=True)


def log_complement(log_chance: Array) -> Array:
    """log(1 - chance), in a form whose second derivative does not overflow as that vanishes."""
    possible, sure = log_chance < 0, log_chance < -50
    inside = jnp.where(possible & ~sure, log_chance, -1)
    return jnp.where(sure, 0, jnp.where(possible, log(-inside) + log(exprel(inside)), -jnp.inf))
