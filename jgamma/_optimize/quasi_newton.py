"""Searches that need no exact Hessian, by SciPy's methods.

A river's exact Hessian takes half a minute to compile, four times as long as its gradient, and one
from differences costs two gradients for each parameter. So these come close before Newton's steps.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from jgamma._numerics.arrays import Floats
from jgamma._optimize.newton import newton_on_host
from jgamma._optimize.quadratic import Derivatives, Quadratic, differences, quadratic
from jgamma._optimize.result import Optimum, Status

# A loss in units of log-likelihood, and its gradient.
Gradient: TypeAlias = Callable[[Floats], tuple[float, Floats]]

# The relative precision of a Hessian from differences of gradients.
_PRECISION = 1e-10
_ROUNDS, _BFGS_STEPS, _NEWTON_STEPS, _TRUST_STEPS = 4, 400, 10, 50


@np.errstate(all="ignore")
def quasi_newton(loss: Gradient, start: Floats) -> Optimum:
    """The end of BFGS and then Newton's method, restarted from the true curvature if need be."""
    axes, lowest = np.eye(len(start)) / 100, np.inf

    def expand(z: Floats) -> Quadratic:
        nonlocal axes, lowest
        (value, gradient), hessian = loss(z), np.nan * axes
        if value < lowest + 1e-3:  # a higher point will be refused, and needs no Hessian
            # A thousandth of a standard error leaves about eight digits.
            along = axes.T @ differences(lambda z: loss(z)[1], z, axes, 1e-3)
            along, inverse = (along + along.T) / 2, np.linalg.inv(axes)
            hessian = inverse.T @ along @ inverse
            if np.isfinite(hessian).all() and len(z):
                axes, lowest = axes @ whitening(along), min(value, lowest)
                # No coordinate is so ill determined that a step of ten is a small one.
                axes = axes / np.maximum(np.abs(axes).max(axis=0) / 10, 1)
        return quadratic(z, Derivatives(value, gradient, hessian), _PRECISION)

    z = bfgs(loss, start, axes) if len(start) and np.isfinite(expand(start).decrement) else start
    for _ in range(_ROUNDS):
        end = newton_on_host(expand, z, _PRECISION, _NEWTON_STEPS)
        if end.status != Status.MAX_STEPS:
            break
        z = bfgs(loss, end.z, axes)
    return end


def bfgs(loss: Gradient, start: Floats, axes: Floats) -> Floats:
    """The point that BFGS reaches along axes, the columns, in which the curvature is about 1."""

    def along(step: Floats) -> tuple[float, Floats]:
        value, gradient = loss(start + axes @ step)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient @ axes
        return np.inf, np.zeros_like(step)

    options = {"gtol": 1e-4, "maxiter": _BFGS_STEPS}
    with np.errstate(invalid="ignore", over="ignore"):  # the line search meets infinite losses
        found = scipy.optimize.minimize(
            along, np.zeros(len(start)), jac=True, method="BFGS", options=options
        )
    return start + axes @ found.x


def trust_region(loss: Callable[[Floats], Derivatives], start: Floats, enough: float) -> Floats:
    """The point at which a step on an approximate Hessian first gains less than `enough`."""
    last = np.inf

    def stop_when_slow(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        nonlocal last
        gain, last = last - intermediate_result.fun, intermediate_result.fun
        if 0 < gain < enough:  # a step that was refused gains exactly 0
            raise StopIteration

    return scipy.optimize.minimize(
        lambda z: loss(z)[:2],
        start,
        jac=True,
        hess=lambda z: loss(z).hessian,
        method="trust-exact",
        callback=stop_when_slow,
        options={"maxiter": _TRUST_STEPS, "max_trust_radius": 2},
    ).x


def whitening(hessian: Floats) -> Floats:
    """Columns along which the curvature is 1 or -1."""
    sizes, directions = np.linalg.eigh(hessian)
    floor = 1e-12 * np.abs(sizes).max() + np.finfo(np.float64).tiny
    return directions / np.sqrt(np.maximum(np.abs(sizes), floor))
