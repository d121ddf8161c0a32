"""Integrals for each of several arms against the best of the others, with no lift.

Let arm i have the density f_i and the CDF F_i, and take products over j != i. If higher is better,

    prob_best      P[X_i is best]                = integral of f_i prod F_j dx,
    expected_loss  E[max(best rival - X_i, 0)]   = integral of F_i (1 - prod F_j) dx,
    gain           E[max(X_i - best rival, 0)]   = integral of (1 - F_i) prod F_j dx.

If lower is better, survival functions replace the CDFs. All integrands are positive, so nothing
cancels. They are integrated in logs over the coordinate t of `ArmBatch`.

The loss is integrated only for the leader, which is the arm with the best mean. Any other arm's
loss is the leader's plus the distance between their means.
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
from jgamma._numerics.quadrature import log_integral
from jgamma._numerics.settings import standard_settings
from jgamma._numerics.trapezoid import log_trapezoid
from jgamma.abtest._batch import ArmBatch, best_by, log_complement, sum_of_others
from jgamma.abtest._coordinates import TransformedArm

# With more experiments than this, the trapezoid rule repays the time that it takes to compile.
_MANY = 512
# Block sizes: for the arms' tails, and for the experiments on which the trapezoid rule fails.
_ARMS_PER_BLOCK, _FAILURES_PER_BLOCK = 256, 8


def integrals(wanted: tuple[str, ...], batch: ArmBatch, higher: bool) -> list[Array]:
    """An array of shape (arms, experiments) for each wanted name; the module lists them."""
    count = len(batch.centre)
    many = "gain" not in wanted and is_worth_splitting(batch, batch.centre.shape[-1], _MANY)
    logs = (_by_trapezoid if many else _by_quadrature)(wanted, higher, batch)
    results = []
    for name in wanted:
        part, logs = jnp.split(logs, [1 if name == "expected_loss" else count])
        if name == "prob_best":
            results.append(jnp.where(part > 0, 1, jnp.exp(part)))
        elif name == "gain":
            results.append(scaled_exp(batch.origin.unit, part))
        else:
            behind = best_by(batch.arms, _merit(batch, higher)).mean_minus(batch.arms)
            behind = jnp.where(_is_leader(batch, higher), 0, behind if higher else -behind)
            results.append(scaled_exp(batch.origin.unit, part) + behind)
    return results


def _merit(batch: ArmBatch, higher: bool) -> Array:
    """A score that is highest for the arm with the best mean."""
    return jnp.where(batch.exists > 0, batch.centre if higher else -batch.centre, -jnp.inf)


def _is_leader(batch: ArmBatch, higher: bool) -> Array:
    index = jnp.argmax(_merit(batch, higher), axis=0, keepdims=True)
    return jnp.arange(len(batch.centre), dtype=index.dtype)[:, None] == index


def _count_outputs(wanted: tuple[str, ...], batch: ArmBatch) -> int:
    return sum(1 if name == "expected_loss" else len(batch.centre) for name in wanted)


def _by_quadrature(wanted: tuple[str, ...], higher: bool, batch: ArmBatch) -> Array:
    edges = jnp.concatenate([batch.breakpoints(), jnp.zeros_like(batch.centre[:1])])
    integrand = functools.partial(_integrands, wanted, higher)
    return log_integral(integrand, batch, edges, _count_outputs(wanted, batch))


def _integrands(
    wanted: tuple[str, ...], higher: bool, batch: ArmBatch, anchor: Array, offset: Array
) -> Array:
    """The logs of the wanted integrands at t = anchor + offset, joined along the arms' axis."""
    u = batch.u_at(anchor, offset)
    tails = batch.arms.tails(u)
    log_worse = jnp.where(batch.exists > 0, tails.log_probability(upper=not higher), 0)
    log_jacobian = batch.origin.log_jacobian(anchor + offset)[..., None, :]

    def integrand(name: str) -> Array:
        if name == "expected_loss":
            return _log_loss_of_leader(batch, higher, log_worse) + log_jacobian
        if name == "gain":
            own = tails.log_probability(upper=higher) + log_jacobian
        else:
            own = batch.arms.log_density(u)
        return jnp.where(batch.exists > 0, own + sum_of_others(log_worse), -jnp.inf)

    return jnp.concatenate([integrand(name) for name in wanted], axis=-2)


def _log_loss_of_leader(batch: ArmBatch, higher: bool, log_worse: Array) -> Array:
    """log(F_i (1 - prod F_j)) for the leader i, from each arm's log F."""
    leads = _is_leader(batch, higher)
    own, others = (jnp.where(mask, log_worse, 0).sum(-2, keepdims=True) for mask in (leads, ~leads))
    return own + log_complement(others)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _by_trapezoid(wanted: tuple[str, ...], higher: bool, batch: ArmBatch) -> Array:
    """`_by_quadrature`, ten times faster if the arms have similar widths, as they mostly do.

    Experiments that the trapezoid rule cannot resolve, and all derivatives, fall back on that.
    """
    integrand = functools.partial(_integrands_of_present_arms, wanted, higher)
    outputs = _count_outputs(wanted, batch)

    def on_block(batch: ArmBatch) -> Array:
        low, high = _range(batch, higher)
        # A longer step could miss the narrowest arm.
        longest_step = 0.75 / jnp.sqrt(batch.origin.precision)
        return log_trapezoid(integrand, batch, low, high, longest_step, outputs)

    logs = in_blocks(on_block, (batch,), 2**13)
    failed = jnp.isnan(logs).any(axis=0)
    adaptive = functools.partial(_by_quadrature, wanted, higher)
    return jnp.where(failed, only_where(adaptive, (batch,), failed, _FAILURES_PER_BLOCK), logs)


@_by_trapezoid.defjvp
@standard_settings
def _by_trapezoid_jvp(
    wanted: tuple[str, ...], higher: bool, primals: tuple[ArmBatch], tangents: tuple[ArmBatch]
) -> tuple[Array, Array]:
    return jax.jvp(functools.partial(_by_quadrature, wanted, higher), primals, tangents)


def _range(batch: ArmBatch, higher: bool) -> tuple[Array, Array]:
    """The range of t that is likely to hold all of each integral.

    Towards better values, an integrand decays like one arm's density or tail. Towards worse values,
    it decays at least as fast as the product of an arm's density and the leader's, or as the
    leader's tail.
    """
    pairs = batch.arms.pooled(best_by(batch.arms, _merit(batch, higher)))
    alone = _density_limits(batch.arms) + batch.centre
    together = jnp.where(
        _is_leader(batch, higher), alone, _density_limits(pairs) + pairs.centre_on(batch.origin)
    )
    low, high = (together[0], alone[1]) if higher else (alone[0], together[1])
    exists = batch.exists > 0
    return jnp.where(exists, low, jnp.inf).min(0), jnp.where(exists, high, -jnp.inf).max(0)


def _density_limits(arms: TransformedArm) -> Array:
    """Two u beyond which the density is lost in rounding, relative to its peak.

    One Newton step tightens the bounds. It cannot overshoot, since the log-density is concave.
    """
    depth = -1.1 * math.log(jnp.finfo(arms.mean.dtype).eps)
    floor, u = arms.log_density(jnp.zeros_like(arms.mean)) - depth, arms.limits(depth)
    value, derivative = jet(arms.log_density, u, 1)
    return u - (value - floor) / derivative


def _integrands_of_present_arms(
    wanted: tuple[str, ...], higher: bool, batch: ArmBatch, anchor: Array, offset: Array
) -> Array:
    """`_integrands`, without computing the tails of absent arms."""

    def logs(arms: Any, u: Array) -> Array:
        tails = arms.tails(u)
        return jnp.stack([tails.log_probability(not higher), arms.log_density(u)])

    u, exists = batch.u_at(anchor, offset), batch.exists > 0
    flat = jax.tree.map(jnp.ravel, batch.arms), u.reshape(len(u), -1)
    found = only_where(logs, flat, exists.ravel(), _ARMS_PER_BLOCK)
    log_worse, density = found.reshape(2, *u.shape)
    log_worse = jnp.where(exists, log_worse, 0)

    def integrand(name: str) -> Array:
        if name == "expected_loss":
            log_jacobian = batch.origin.log_jacobian(anchor + offset)[..., None, :]
            return _log_loss_of_leader(batch, higher, log_worse) + log_jacobian
        return jnp.where(exists, (density - log_worse) + log_worse.sum(-2, keepdims=True), -jnp.inf)

    return jnp.concatenate([integrand(name) for name in wanted], axis=-2)
