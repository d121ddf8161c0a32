"""Maximizing an objective from its start.

Each likelihood takes the route that was measured to suit it, and all end in the same Newton steps.
A step on the host costs about a millisecond, which would make a GARMA's fit four times as slow.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import repeated
from jgamma._inference.likelihood import Likelihood
from jgamma._inference.objective import Objective
from jgamma._numerics.arrays import Floats
from jgamma._optimize import (
    MAX_NEWTON_STEPS,
    Derivatives,
    KnownOptimizer,
    Optimizer,
    Optimum,
    Quadratic,
    Status,
    descend,
    identify,
    jit_recent,
    newton,
    newton_on_host,
    quadratic,
    quasi_newton,
)

_EPS = float(np.finfo(float).eps)
_MAX_OPTIMIZER_STEPS = 1000


@np.errstate(all="ignore")
def search(objective: Objective, optimizer: Optimizer | None = None, enough: float = 0) -> Optimum:
    """The optimum in z that Newton's method reaches, after any optax optimizer has had its turn.

    With `enough`, a search on the host stops once less of the log-likelihood is left to gain.
    """
    # The tolerances assume weights of about 1.
    weights, size = objective._likelihood.weights, objective._subspace.axes.shape[1]
    unit = 1.0 if weights is None else float(weights.sum() / np.count_nonzero(weights))
    if optimizer is not None:
        if not isinstance(optimizer, Optimizer):
            raise ValueError(
                f"optimizer must be from optax, such as optax.adam(0.05), but is {optimizer!r}"
            )
        if size:
            with jax.enable_x64(True):
                u = _descend(identify(optimizer, size, np.dtype(float)), objective, unit)
            objective = objective._at(objective._subspace.point(np.asarray(u)))
    if objective._likelihood.method == "quasi-newton":
        end = _by_gradient(objective, unit)
    elif objective._likelihood.method == "host" or len(objective._subspace.held):
        end = _on_host(objective, unit, enough)
    else:
        end = _compiled(objective, unit)
    return end._replace(loss=end.loss * unit, cov_root=end.cov_root / np.sqrt(unit))


def _compiled(objective: Objective, unit: float) -> Optimum:
    """The optimum from one compiled program, whichever coordinates are frozen."""
    origin, scale = objective._subspace.origin, objective._subspace.scale
    run = _newton.prepare(objective._likelihood, origin, scale, unit)
    objective._likelihood.prepare(origin)
    x, loss, status, steps, move, root, _ = run()
    status, root = Status(int(status)), scale[:, None] * root
    return Optimum(origin + scale * x, float(loss), status, steps, scale * move, root)


@repeated
def _newton(likelihood: Likelihood, origin: Array, scale: Array, unit: float) -> Optimum:
    def loss(x: Array) -> Array:
        # A frozen coordinate is penalized instead, so that the Hessian stays definite.
        return likelihood.loss(origin + scale * x) / unit + jnp.sum(jnp.where(scale > 0, 0, x) ** 2)

    return newton(loss, jnp.zeros_like(origin), MAX_NEWTON_STEPS)


def _on_host(objective: Objective, unit: float, enough: float) -> Optimum:
    """The optimum from steps in NumPy, each along the constraints as they lie at its point."""
    likelihood, subspace = objective._likelihood, objective._subspace
    origin, scale = subspace.origin, np.where(subspace.scale > 0, subspace.scale, 1)
    # A curved constraint can put a true maximum where a search would otherwise be running off.
    limit = np.inf if subspace.is_curved else max(1, 1.01 * likelihood.runaway(origin))

    def expand(x: Floats) -> Quadratic:
        here = subspace.at(origin + scale * x)
        loss, gradient, hessian = here.reduce(likelihood.derivatives(here.origin))
        in_units = Derivatives(loss / unit, gradient / unit, hessian / unit)
        return quadratic((here.origin - origin) / scale, in_units, _EPS, here.axes / scale[:, None])

    def stop(here: Quadratic) -> Status | None:
        if likelihood.runaway(origin + scale * here.z) > limit:
            return Status.BOUNDARY
        return Status.MAX_STEPS if here.curvature > 0 and here.decrement < enough else None

    end = newton_on_host(expand, np.zeros(len(origin)), _EPS, stop=stop)
    z = subspace.at(origin + scale * end.z).origin
    return end._replace(z=z, move=scale * end.move, cov_root=scale[:, None] * end.cov_root)


def _by_gradient(objective: Objective, unit: float) -> Optimum:
    """The optimum from gradients in u, with Hessians from their differences."""
    subspace = objective._subspace

    def gradient(u: Floats) -> tuple[float, Floats]:
        value, slopes = objective._likelihood.gradient(z := subspace.point(u))
        return value / unit, slopes @ subspace.tangents(z) / unit

    end = quasi_newton(gradient, np.zeros(subspace.axes.shape[1]))
    axes = subspace.tangents(z := subspace.point(end.z))
    return end._replace(z=z, move=axes @ end.move, cov_root=axes @ end.cov_root)


@functools.partial(jit_recent, static_count=1)
def _descend(optimizer: KnownOptimizer, objective: Objective, unit: float) -> Array:
    def loss(u: Array) -> Array:
        return objective._likelihood.loss(objective._subspace.traced_point(u)) / unit

    return descend(loss, jnp.asarray(objective.init), optimizer.transform, _MAX_OPTIMIZER_STEPS)[0]
