"""Adaptive quadrature of positive functions, in log space, for a batch of problems at once.

Each step halves the panel with the largest error in every problem. The rule is Gauss-Lobatto: its
nodes include the panel's ends, so a single peak that falls between the nodes still makes its own
panel the one to refine.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jgamma._numerics.arrays import varying_like
from jgamma._numerics.blocks import in_blocks
from jgamma._numerics.settings import standard_settings

# (params, anchor, offset) -> the log of the integrand at anchor + offset, with the shape
# (*offset.shape[:-1], outputs, batch). The integrand adds the two itself, so that it can first
# subtract a nearby centre from the anchor and keep digits. The batch is the last axis of all three
# arguments.
LogIntegrand: TypeAlias = Callable[[Any, Array, Array], Array]

_ORDER = 16
_NODES = np.concatenate([[-1], legendre.Legendre.basis(_ORDER - 1).deriv().roots().real, [1]])
# Maps the values at the nodes to three Legendre coefficients: the first (the mean) and the last
# two.
_RULES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))[[0, -2, -1]]
# Integrals in a block: few enough to stay in the cache, and for a hard one to hold up few others.
_BLOCK_OUTPUTS = 2048


class _Panels(NamedTuple):
    """Preallocated slots for panels along the first axis, of which `used` are filled."""

    left: Array
    right: Array
    log_mass: Array
    log_error: Array
    used: Array


def log_integral(integrand: LogIntegrand, params: Any, edges: Array, outputs: int) -> Array:
    """The logs of the integrals between the outermost edges, with the shape (outputs, batch).

    Each has nearly full relative accuracy, down to the smallest float, or is NaN if the slots ran
    out far short of that. The edges, of shape (an odd number, batch), bound the initial panels.
    Derivatives are those of the final sum, with its panels held fixed.
    """
    solve = functools.partial(_log_integral, integrand, outputs)
    edges = jnp.sort(lax.stop_gradient(edges), axis=0)
    return in_blocks(solve, (params, edges), math.ceil(_BLOCK_OUTPUTS / outputs))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _log_integral(integrand: LogIntegrand, outputs: int, params: Any, edges: Array) -> Array:
    return _checked_total(_refine(integrand, outputs, params, edges))


@_log_integral.defjvp
@standard_settings
def _log_integral_jvp(
    integrand: LogIntegrand, outputs: int, primals: tuple[Any, Array], tangents: tuple[Any, Array]
) -> tuple[Array, Array]:
    panels = _refine(integrand, outputs, *lax.stop_gradient(primals))
    log_total = _checked_total(panels)
    is_nonzero, used = log_total > -jnp.inf, _largest_in_batch(panels.used)

    @jax.checkpoint
    def add(ratio: Array, params: Any, slot: Array) -> Array:
        def evaluate() -> Array:
            left, right = panels.left[slot], panels.right[slot]
            log_values = _at_nodes(integrand, params, left, right)
            contributes = is_nonzero & (right > left)
            scale = jnp.log(jnp.where(right > left, right - left, 1)) - log_total
            values = jnp.exp(jnp.where(contributes, log_values + scale, -jnp.inf))
            return ratio + _apply(_RULES[0], values)

        return lax.cond(slot < used, evaluate, lambda: ratio)

    def resummed(params: Any) -> Array:
        slots, zeros = jnp.arange(len(panels.left)), jnp.zeros_like(log_total)
        ratio = lax.scan(lambda ratio, slot: (add(ratio, params, slot), None), zeros, slots)[0]
        return log_total + jnp.log(jnp.where(is_nonzero, ratio, 1))

    return jax.jvp(resummed, primals[:1], tangents[:1])


@jax.custom_batching.custom_vmap
def _largest_in_batch(count: Array) -> Array:
    """The count, or under `vmap` the largest: a batched `cond` on tangents has no transpose."""
    return count


_largest_in_batch.def_vmap(lambda _size, _batched, count: (_largest_in_batch(count.max(0)), False))


def _refine(integrand: LogIntegrand, outputs: int, params: Any, edges: Array) -> _Panels:
    initial = len(edges) - 1
    # Of 60,000 random A/B problems, with shapes from 1e-3 to 1e12, none filled 70% of the slots.
    slots = 4 * initial + 64
    log_tolerance = 0.85 * math.log(jnp.finfo(edges.dtype).eps)
    slot = jnp.arange(slots)[:, None]

    def unfinished(state: tuple[_Panels, Array]) -> Array:
        panels, log_errors = state
        inaccurate = (panels.used < initial) | jnp.any(log_errors > log_tolerance)
        return inaccurate & (panels.used < slots)

    def step(state: tuple[_Panels, Array]) -> tuple[_Panels, Array]:
        """Fill the next two initial panels or, once all are filled, halve the worst panel."""
        (left, right, log_mass, log_error, used), log_errors = state
        starting = used < initial
        old = jnp.where(starting, used, jnp.argmax(log_errors, axis=0))
        new = jnp.where(starting, used + 1, used)
        low, high = (jnp.take_along_axis(end, old[None], axis=0)[0] for end in (left, right))
        middle = jnp.where(starting, high, (low + high) / 2)
        high = jnp.where(starting, right[new], high)
        ends = jnp.stack([low, middle]), jnp.stack([middle, high])

        def put(whole: Array, pair: Array) -> Array:
            here = slot if whole.ndim == 2 else slot[:, None]
            return jnp.where(here == old, pair[0], jnp.where(here == new, pair[1], whole))

        pairs = (*ends, *_integrate_panels(integrand, params, *ends))
        left, right, log_mass, log_error = map(put, (left, right, log_mass, log_error), pairs)
        panels = _Panels(left, right, log_mass, log_error, new + 1)
        return panels, _relative_errors(panels).max(axis=1)

    left, right = (
        jnp.pad(e, ((0, slots - initial), (0, 0)), "edge") for e in (edges[:-1], edges[1:])
    )
    nothing = jnp.full((slots, outputs, edges.shape[-1]), -jnp.inf, edges.dtype)
    panels = _Panels(left, jnp.where(slot < initial, right, left), nothing, nothing, jnp.int32(0))
    return lax.while_loop(unfinished, step, varying_like((panels, nothing[:, 0]), edges))[0]


def _integrate_panels(
    integrand: LogIntegrand, params: Any, left: Array, right: Array
) -> tuple[Array, Array]:
    """The logs of the panels' integrals and of their estimated errors."""
    log_values = _at_nodes(integrand, params, left, right)
    log_max = jnp.maximum(log_values.max(axis=0), jnp.finfo(left.dtype).min)
    mean, *last = (_apply(rule, jnp.exp(log_values - log_max)) for rule in _RULES)
    log_mass = log_max + jnp.log(mean) + jnp.log(right - left)[:, None]
    # The rule is exact to twice the degree of the last coefficients, so its error is nearer their
    # square than themselves.
    roughness = (jnp.abs(last[0]) + jnp.abs(last[1])) / jnp.where(mean > 0, mean, 1)
    return log_mass, log_mass + 1.5 * jnp.log(roughness)


def _at_nodes(integrand: LogIntegrand, params: Any, left: Array, right: Array) -> Array:
    fractions = jnp.asarray((1 + _NODES) / 2, left.dtype).reshape(-1, *[1] * left.ndim)
    return integrand(params, left, (right - left) * fractions)


def _apply(rule: np.ndarray, values: Array) -> Array:
    return jnp.tensordot(rule.astype(values.dtype), values, 1)


def _relative_errors(panels: _Panels) -> Array:
    """The log of each panel's error relative to the whole integral."""
    # The largest panel stands for the total, which is quicker to find and errs on the safe side.
    smallest = math.log(jnp.finfo(panels.left.dtype).tiny)
    return panels.log_error - jnp.maximum(panels.log_mass.max(axis=0), smallest)


def _checked_total(panels: _Panels) -> Array:
    limit = 0.5 * math.log(jnp.finfo(panels.left.dtype).eps)
    converged = _relative_errors(panels).max(axis=0) < limit
    return jnp.where(converged, jax.nn.logsumexp(panels.log_mass, axis=0), jnp.nan)
