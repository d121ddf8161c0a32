"""The arms of a batch of experiments, with a coordinate t that each experiment's arms share."""

import functools
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.exponentials import exprel
from jgamma._numerics.logs import log
from jgamma.abtest._coordinates import TRANSFORMED_ARMS, TransformedArm, bulk_limits, outer_limits

_T = TypeVar("_T")


class ArmBatch(NamedTuple):
    """The arms of many experiments, as arrays of shape (arms, experiments).

    Each arm has its own coordinate u (see `_coordinates`). The shared coordinate t is the u of
    `origin`, which holds one arm for each experiment, and any arm's u is t - centre. `exists` is 1
    for a real arm, and 0 for one that only pads its experiment.
    """

    arms: Any
    centre: Array
    exists: Array
    origin: Any

    @classmethod
    def of(cls, kind: str, first: Array, second: Array, exists: Array) -> tuple[Array, Self]:
        """Which experiments are valid, and the batch. The arguments have the arms last."""
        first, second, exists = (x.reshape(-1, x.shape[-1]).T for x in (first, second, exists))
        valid, arms = TRANSFORMED_ARMS[kind].of(first, second)
        # The narrowest arm needs the most digits, so t is its u. It also replaces absent arms.
        origin = lax.stop_gradient(best_by(arms, jnp.where(exists, arms.precision, 0)))
        batch = cls.around(origin, tree_where(exists, arms, origin))
        return jnp.all(valid | ~exists, axis=0), batch._replace(exists=exists.astype(first.dtype))

    @classmethod
    def around(cls, origin: Any, arms: Any) -> Self:
        """The batch of these arms, all of which exist, in which t is the u of `origin`."""
        centre = jnp.atleast_2d(arms.centre_on(origin))
        return cls(jax.tree.map(jnp.atleast_2d, arms), centre, jnp.ones_like(centre), origin)

    def u_at(self, t: Array, offset: Array | None = None) -> Array:
        """Each arm's u at t + offset. The offset is added last, so that its digits are kept."""
        u = t[..., None, :] - self.centre
        return u if offset is None else u + offset[..., None, :]

    def log_prob_worse(self, u: Array, higher: Array | bool) -> Array:
        """Each arm's log-CDF at u if higher is better, or else its log-survival; 0 if absent."""
        each = self.arms.tails(u).log_probability(upper=jnp.logical_not(higher))
        return jnp.where(self.exists > 0, each, 0)

    def breakpoints(self) -> Array:
        """The t at which to split an integral: around each arm's bulk, and at the outer limits."""
        near, far = bulk_limits(self.arms) + self.centre, outer_limits(self.arms) + self.centre
        return jnp.concatenate([*near, jnp.stack([far.min(axis=(0, 1)), far.max(axis=(0, 1))])])


def tree_where(condition: Array | bool, if_true: _T, if_false: _T) -> _T:
    """`jnp.where`, for each array of two pytrees."""
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)


def best_by(arms: TransformedArm, score: Array) -> Any:
    """Each experiment's arm with the highest score."""
    index = jnp.argmax(score, axis=0, keepdims=True)
    return jax.tree.map(lambda x: jnp.take_along_axis(x, index, 0)[0], arms)


def sum_of_others(each: Array) -> Array:
    """For each arm, the sum over all the other arms."""
    # Subtracting an arm from the total would cancel, so add the arms before it to those after it.
    axis, zero = each.ndim - 2, jnp.zeros_like(each[..., :1, :])
    before = jnp.concatenate([zero, each[..., :-1, :]], axis)
    after = jnp.concatenate([each[..., 1:, :], zero], axis)
    return lax.cumsum(before, axis) + lax.cumsum(after, axis, reverse=True)


def log_complement(log_p: Array) -> Array:
    """log(1 - p), in a form whose second derivative does not overflow as 1 - p goes to 0."""
    below_one, negligible = log_p < 0, log_p < -50
    safe = jnp.where(below_one & ~negligible, log_p, -1)
    return jnp.where(negligible, 0, jnp.where(below_one, log(-safe) + log(exprel(safe)), -jnp.inf))
