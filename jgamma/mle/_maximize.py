"""Maximizing any JAX log-likelihood over a pytree of constrained parameters."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from jax.flatten_util import ravel_pytree

from jgamma._numerics.arrays import as_floats, as_numpy, varying_like
from jgamma._numerics.labelled import check_pairing
from jgamma._numerics.settings import exact_products
from jgamma._optimize import (
    MAX_NEWTON_STEPS,
    Optimizer,
    Status,
    descend,
    jit_recent,
    newton,
    solve_hessian,
)
from jgamma.mle._constraints import Bijection, align
from jgamma.mle._solution import Solution


def maximize(
    log_likelihood: Callable[..., Array],
    init: Any,
    *args: Any,
    constraints: Any = None,
    optimizer: Optimizer | None = None,
    max_steps: int = 2000,
) -> Solution:
    """The parameters that maximize ``log_likelihood(params, *args)``, and how the search ended.

    An optax optimizer comes close, and Newton steps on the exact Hessian finish and judge the
    result. This is a pure function: it works under `jit` and `vmap`, reports failure in its
    status, and is differentiable in `args` by the implicit function theorem.

    Parameters
    ----------
    log_likelihood : callable
        Returns a scalar, and is twice differentiable. As with `jax.jit`, it is compiled once for
        each shape of input, with whatever it closes over as constants: pass data through `args`.
    init : pytree
        Starting values, strictly inside the constraints.
    *args
        Passed on. Arrays, columns, lists of numbers and floats may change without recompiling.
        A masked value is NaN.
    constraints : pytree of numpyro.distributions.constraints, optional
        Shaped like `init`. One constraint may stand for a whole subtree; None, or a key left out
        of a dict, leaves it free.
    optimizer : optax.GradientTransformation, optional
        L-BFGS by default. It sees minus the log-likelihood, and one flat, unconstrained vector.
        Each optimizer object compiles its own program, so make one and reuse it.
    max_steps : int
        The optimizer takes at most half of these, and Newton's method at most 200 of the rest.

    Returns
    -------
    Solution

    Examples
    --------
    >>> from numpyro.distributions import constraints
    >>> def log_likelihood(params, waits):
    ...     return jnp.sum(jnp.log(params["rate"]) - params["rate"] * waits)
    >>> positive = {"rate": constraints.positive}
    >>> solution = maximize(log_likelihood, {"rate": 1.0}, [1, 2, 9], constraints=positive)
    >>> print(f"{solution.params['rate']:.4f} {solution.stderr['rate']:.4f}", solution.message)
    0.2500 0.1443 Converged to a maximum.
    """
    values, structure = jax.tree.flatten(init)
    if not values:
        raise ValueError("init holds no parameters")
    init = jax.tree.unflatten(structure, as_floats(*values))
    if not isinstance(log_likelihood, Hashable):
        log_likelihood = functools.partial(log_likelihood)

    leaves, layout = jax.tree.flatten(args, is_leaf=_is_column)
    paths = jax.tree.leaves_with_path(args, is_leaf=_is_column)
    check_pairing({f"args{jax.tree_util.keystr(path)}": leaf for path, leaf in paths})
    traced = [_as_data(leaf) for leaf in leaves]
    static = tuple(
        leaf if data is None else None for leaf, data in zip(leaves, traced, strict=True)
    )
    bounds = align(constraints, init)

    return _maximize(log_likelihood, layout, static, optimizer, max_steps, init, bounds, traced)


@functools.partial(jit_recent, static_count=5)
@exact_products
def _maximize(
    log_likelihood: Callable[..., Array],
    layout: Any,
    static: tuple[Any, ...],
    optimizer: Optimizer | None,
    max_steps: int,
    init: Any,
    constraints: list[Any],
    traced: list[Any],
) -> Solution:
    args = layout.unflatten(s if t is None else t for s, t in zip(static, traced, strict=True))
    bijection = Bijection(constraints)
    start, unravel = ravel_pytree(bijection.unconstrain(init))

    def loss(theta: Array) -> Array:
        value = jnp.asarray(log_likelihood(bijection.constrain(unravel(theta)), *args))
        if value.shape != ():
            raise ValueError(
                f"log_likelihood must return a scalar, not shape {value.shape}; sum it"
            )
        return -value.astype(theta.dtype)

    start = varying_like(start, loss(start))
    # Tracing exposes all that the loss depends on, closures included, for differentiation.
    closed = jax.make_jaxpr(loss)(start)
    without_tangents = _loss_given(closed.jaxpr, lax.stop_gradient(closed.consts))
    theta, steps = descend(without_tangents, lax.stop_gradient(start), optimizer, max_steps // 2)
    left = jnp.minimum(max_steps - steps, MAX_NEWTON_STEPS)
    end = newton(without_tangents, theta, left, confirm=True)
    theta, value = _as_minimum(closed.jaxpr, end.theta, end.loss, closed.consts)

    params = bijection.constrain(unravel(theta))
    invalid = end.status == int(Status.INVALID_START)
    params = jax.tree.map(functools.partial(jnp.where, invalid), init, params)
    root = jnp.where(end.converged, end.cov_root, 0)
    root = _as_root(closed.jaxpr, root, theta, closed.consts) if root.size else root
    stderr = _stderr(lambda theta: bijection.constrain(unravel(theta)), theta, root)
    return Solution(
        params, -value, jnp.asarray(end.converged), end.status, steps + end.steps, stderr
    )


def _stderr(params_at: Callable[[Array], Any], theta: Array, root: Array) -> Any:
    """By the delta method, along each column of the covariance's root. NaN if that is all 0."""
    params, along = jax.linearize(params_at, theta)
    if not root.size:
        return jax.tree.map(lambda x: jnp.full_like(x, jnp.nan), params)

    def length(changes: Array) -> Array:
        is_still = (changes == 0).all(axis=0)  # where a norm has no derivative
        norm = jnp.linalg.norm(jnp.where(is_still, 1, changes), axis=0)
        return jnp.where(root.any(), jnp.where(is_still, 0, norm), jnp.nan)

    return jax.tree.map(length, jax.vmap(along)(root.T))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_root(jaxpr: Jaxpr, root: Array, theta: Array, data: list[Array]) -> Array:
    """The identity on R, but with derivatives that keep R R' the inverse of the Hessian H."""
    return root


@_as_root.defjvp
@exact_products
def _as_root_jvp(
    jaxpr: Jaxpr, primals: tuple[Array, Array, list[Array]], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    root = _as_root(jaxpr, *primals)
    step = float(jnp.finfo(root.dtype).eps) ** 0.25  # in standard errors

    def product(theta: Array, data: list[Array]) -> Array:
        """H R by central differences, as the loss need not have a third derivative."""
        points = theta[None] + step * jnp.vstack([root.T, -root.T])
        ahead, behind = jnp.split(jax.vmap(jax.grad(_loss_given(jaxpr, data)))(points), 2)
        return (ahead - behind).T / (2 * step)

    change = jax.jvp(product, primals[1:], tangents[1:])[1]
    return root, -jnp.linalg.multi_dot([root, root.T, change]) / 2


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_minimum(jaxpr: Jaxpr, theta: Array, value: Array, data: list[Array]) -> tuple[Array, Array]:
    """The identity on theta and its loss, but with the derivatives in the data of a minimum."""
    return theta, value


@_as_minimum.defjvp
@exact_products
def _as_minimum_jvp(
    jaxpr: Jaxpr,
    primals: tuple[Array, Array, list[Array]],
    tangents: tuple[Array, Array, list[Array]],
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    data, ddata = primals[2], tangents[2]
    theta, value = _as_minimum(jaxpr, *primals)
    # The implicit function theorem: d theta = -inverse(Hessian) @ d gradient.
    _, (dvalue, dgradient) = jax.jvp(
        lambda data: jax.value_and_grad(_loss_given(jaxpr, data))(theta), (data,), (ddata,)
    )
    return (theta, value), (-solve_hessian(_loss_given(jaxpr, data), theta, dgradient), dvalue)


def _loss_given(jaxpr: Jaxpr, data: list[Array]) -> Callable[[Array], Array]:
    return lambda theta: jaxpr_as_fun(ClosedJaxpr(jaxpr, data))(theta)[0]


def _is_column(node: Any) -> bool:
    numbers = (int, float, np.number, np.bool_, type(np.ma.masked))
    return isinstance(node, list) and bool(node) and all(isinstance(x, numbers) for x in node)


def _as_data(leaf: Any) -> Any:
    """A leaf of `args` as `jit` can take it, or None if it is static, like a name or a size."""
    if isinstance(leaf, Array | float):
        return leaf
    if not (isinstance(leaf, list) or hasattr(leaf, "__array__")):
        return None
    array = as_numpy(leaf)
    return as_floats(array)[0] if array.dtype == object else array
