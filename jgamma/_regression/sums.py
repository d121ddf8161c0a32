"""The derivatives of sums of terms that share their parameters, as those of a column do.

What depends on the parameters alone, such as a normalizing constant, is computed once for a sum.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import compile_optimized
from jgamma._numerics.arrays import Floats
from jgamma._regression.dual import Dual, variables
from jgamma._regression.family import Eta, Family
from jgamma._regression.rows import LOG_LIKELIHOODS

# A compiled block has this many sums of a batch, or this many terms of a single sum.
_SUMS, _TERMS = 128, 1024


def summed(kind: str, family: Family, eta: Eta, bounds: Any, weights: Floats) -> Dual:
    """Each column's weighted sum of terms, as a dual. Eta has one value for each column."""
    names = family.parameters
    if kind == "exact" and not family.has_closed_form:
        rows = _compiled_sums(family, eta, bounds[0], weights)
        first = dict(zip(names, rows[1:], strict=False))
        pairs = ((a, b) for a in names for b in names)
        hessian = zip(pairs, rows[1 + len(names) :], strict=True)
        return Dual(rows[0], first, {(a, b): d for (a, b), d in hessian if a <= b})
    seeds = variables({name: eta[name] for name in names}, order=2)
    dual = LOG_LIKELIHOODS[kind](family, {**eta, **seeds}, *bounds)

    def total(terms: Any) -> Floats:
        return np.einsum("ij,ij->j", np.broadcast_to(terms, weights.shape), weights)

    first, second = ({key: total(d) for key, d in x.items()} for x in (dual.first, dual.second))
    return Dual(total(dual.value), first, second)


def _compiled_sums(family: Family, eta: Eta, y: Floats, weights: Floats) -> Floats:
    """The sums, their gradients and their Hessians' entries, as rows."""
    shared, (length, count) = np.array(list(eta.values())), y.shape
    is_single = count == 1
    size, step = (length, _TERMS) if is_single else (count, _SUMS)
    places = np.arange(size + -size % step).reshape(-1, step)
    blocks = zip(np.minimum(places, size - 1), places < size, strict=True)
    calls = [
        (shared, y[at], weights[at] * is_real[:, None])
        if is_single
        else (shared[:, at], y[:, at], weights[:, at])
        for at, is_real in blocks
    ]
    results = _kernel.start_each(calls, family=family, names=tuple(eta))
    return np.sum(results, axis=0) if is_single else np.hstack(results)[:, :count]


@compile_optimized
def _kernel(shared: Array, y: Array, weights: Array, *, family: Family, names: Any) -> Array:
    eta = dict(zip(names, shared, strict=True))

    def total(theta: Array) -> tuple[Array, Array]:
        terms = family.log_density(y, eta | dict(zip(family.parameters, theta, strict=True)))
        sums = (terms * weights).sum(axis=0)
        return sums.sum(), sums

    theta = jnp.stack([eta[name] for name in family.parameters])
    (gradient, sums), along = jax.linearize(jax.grad(total, has_aux=True), theta)
    hessian = jax.vmap(lambda axis: along(axis[:, None] + 0 * theta)[0])(jnp.eye(len(theta)))
    return jnp.vstack([sums, gradient, *hessian])
