"""Any number of arms against the best of them, with no lift.

If higher is better, with F the distribution functions and products over the other arms,

    P[i is best] = integral of f_i prod F_j        E[best - X_i] = integral of F_i (1 - prod F_j).

If lower is better, survival functions stand for F. Nothing cancels in either integral. The second
is needed only for the leader, the arm with the best mean: another loses that and its mean's lag.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.blocks import in_blocks, is_worth_splitting, only_where
from jgamma._numerics.elementwise import jet
from jgamma._numerics.exponentials import scaled_exp
from jgamma._numerics.promotion import standard_promotion
from jgamma._numerics.quadrature import log_integral
from jgamma._numerics.trapezoid import log_trapezoid
from jgamma.abtest._field import Field, log_complement, pick, sum_of_others
from jgamma.abtest._scale import Scaled

# With more experiments than this, the trapezoid rule repays the time that it takes to compile.
_MANY = 512
# The arms whose tails are found together, and the experiments that are left to quadrature together.
_ARMS, _HARD = 256, 8


def figures(wanted: tuple[str, ...], field: Field, higher: bool) -> list[Array]:
    """Each arm's "prob_best", "expected_loss" or "gain", the mean of its lead where it has one."""
    count = len(field.centre)
    many = "gain" not in wanted and is_worth_splitting(field, field.centre.shape[-1], _MANY)
    logs = (_by_trapezoid if many else _by_quadrature)(wanted, higher, field)
    results = []
    for name in wanted:
        part, logs = jnp.split(logs, [1 if name == "expected_loss" else count])
        if name == "prob_best":
            results.append(jnp.where(part > 0, 1, jnp.exp(part)))
        elif name == "gain":
            results.append(scaled_exp(field.origin.unit, part))
        else:
            lag = pick(field.arms, _merit(field, higher)).mean_less(field.arms)
            lag = jnp.where(_is_leader(field, higher), 0, lag if higher else -lag)
            results.append(scaled_exp(field.origin.unit, part) + lag)
    return results


def _merit(field: Field, higher: bool) -> Array:
    return jnp.where(field.exists > 0, field.centre if higher else -field.centre, -jnp.inf)


def _is_leader(field: Field, higher: bool) -> Array:
    place = jnp.argmax(_merit(field, higher), axis=0, keepdims=True)
    return jnp.arange(len(field.centre), dtype=place.dtype)[:, None] == place


def _outputs(wanted: tuple[str, ...], field: Field) -> int:
    return sum(1 if name == "expected_loss" else len(field.centre) for name in wanted)


def _by_quadrature(wanted: tuple[str, ...], higher: bool, field: Field) -> Array:
    edges = jnp.concatenate([field.marks(), jnp.zeros_like(field.centre[:1])])
    integrand = functools.partial(_integrands, wanted, higher)
    return log_integral(integrand, field, edges, _outputs(wanted, field))


def _integrands(
    wanted: tuple[str, ...], higher: bool, field: Field, anchor: Array, offset: Array
) -> Array:
    u = field.at(anchor, offset)
    tails = field.arms.tails(u)
    each = jnp.where(field.exists > 0, tails.log_probability(upper=not higher), 0)
    stretch = field.origin.log_stretch(anchor + offset)[..., None, :]

    def integrand(name: str) -> Array:
        if name == "expected_loss":
            return _log_loss_of_leader(field, higher, each) + stretch
        if name == "gain":
            own = tails.log_probability(upper=higher) + stretch
        else:
            own = field.arms.log_density(u)
        return jnp.where(field.exists > 0, own + sum_of_others(each), -jnp.inf)

    return jnp.concatenate([integrand(name) for name in wanted], axis=-2)


def _log_loss_of_leader(field: Field, higher: bool, each: Array) -> Array:
    leads = _is_leader(field, higher)
    own, others = (jnp.where(mask, each, 0).sum(-2, keepdims=True) for mask in (leads, ~leads))
    return own + log_complement(others)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _by_trapezoid(wanted: tuple[str, ...], higher: bool, field: Field) -> Array:
    """The same logs, in a tenth of the time where arms are of a like width, as in most tests."""
    integrand = functools.partial(_integrands_of_present_arms, wanted, higher)
    outputs = _outputs(wanted, field)

    def on_block(field: Field) -> Array:
        low, high = _range(field, higher)
        # A longer step could pass over an arm unseen.
        longest = 0.75 / jnp.sqrt(field.origin.precision)
        return log_trapezoid(integrand, field, low, high, longest, outputs)

    logs = in_blocks(on_block, (field,), 2**13)
    hard = jnp.isnan(logs).any(axis=0)
    adaptive = functools.partial(_by_quadrature, wanted, higher)
    return jnp.where(hard, only_where(adaptive, (field,), hard, _HARD), logs)


@_by_trapezoid.defjvp
@standard_promotion
def _by_trapezoid_jvp(
    wanted: tuple[str, ...], higher: bool, primals: tuple[Field], tangents: tuple[Field]
) -> tuple[Array, Array]:
    return jax.jvp(functools.partial(_by_quadrature, wanted, higher), primals, tangents)


def _range(field: Field, higher: bool) -> tuple[Array, Array]:
    """The t between which the integrands are likely to have all their mass.

    On the side of the worst arm, each falls at least as fast as the densities of that arm and of
    the leader together, or as the leader's tail. On the other, it is an arm's own density or tail.
    """
    pairs = field.arms.pooled(pick(field.arms, _merit(field, higher)))
    alone = _ends(field.arms) + field.centre
    together = jnp.where(_is_leader(field, higher), alone, _ends(pairs) + pairs.apart(field.origin))
    low, high = (together[0], alone[1]) if higher else (alone[0], together[1])
    exists = field.exists > 0
    return jnp.where(exists, low, jnp.inf).min(0), jnp.where(exists, high, -jnp.inf).max(0)


def _ends(arms: Scaled) -> Array:
    """The two u where the density has fallen to a rounding. Newton's steps never pass them."""
    depth = -1.1 * math.log(jnp.finfo(arms.mean.dtype).eps)
    floor, u = arms.log_density(jnp.zeros_like(arms.mean)) - depth, arms.beyond(depth)
    value, slope = jet(arms.log_density, u, 1)
    return u - (value - floor) / slope


def _integrands_of_present_arms(
    wanted: tuple[str, ...], higher: bool, field: Field, anchor: Array, offset: Array
) -> Array:
    """`_integrands`, at no cost for the arms that only fill a table."""

    def logs(arms: Any, u: Array) -> Array:
        tails = arms.tails(u)
        return jnp.stack([tails.log_probability(not higher), arms.log_density(u)])

    u, exists = field.at(anchor, offset), field.exists > 0
    flat = jax.tree.map(jnp.ravel, field.arms), u.reshape(len(u), -1)
    each, density = only_where(logs, flat, exists.ravel(), _ARMS).reshape(2, *u.shape)
    each = jnp.where(exists, each, 0)

    def integrand(name: str) -> Array:
        if name == "expected_loss":
            stretch = field.origin.log_stretch(anchor + offset)[..., None, :]
            return _log_loss_of_leader(field, higher, each) + stretch
        return jnp.where(exists, (density - each) + each.sum(-2, keepdims=True), -jnp.inf)

    return jnp.concatenate([integrand(name) for name in wanted], axis=-2)
