"""Searches that need no exact Hessian, by SciPy's methods.

A river's exact Hessian takes half a minute to compile, four times as long as its gradient, and a
finite-difference Hessian costs two gradients for each parameter. So these methods get close to the
minimum first, and leave only a few Newton steps.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from jgamma._numerics.arrays import Floats
from jgamma._optimize.newton import newton_on_host
from jgamma._optimize.quadratic import Derivatives, Quadratic, central_differences, quadratic
from jgamma._optimize.result import Optimum, Status

# A loss in units of log-likelihood, and its gradient.
LossAndGradient: TypeAlias = Callable[[Floats], tuple[float, Floats]]

# The relative precision of a Hessian from differences of gradients.
_PRECISION = 1e-10
_ROUNDS, _BFGS_STEPS, _NEWTON_STEPS, _TRUST_STEPS = 4, 400, 10, 50


@np.errstate(all="ignore")
def quasi_newton(loss: LossAndGradient, start: Floats) -> Optimum:
    """Minimize by BFGS and then Newton's method. If that is slow, restart BFGS in new axes."""
    axes, lowest = np.eye(len(start)) / 100, np.inf

    def expand(theta: Floats) -> Quadratic:
        nonlocal axes, lowest
        (value, gradient), hessian = loss(theta), np.nan * axes
        if value < lowest + 1e-3:  # a higher point will be rejected, and needs no Hessian
            # The axes are a standard error long, and a thousandth of that leaves eight digits.
            in_axes = axes.T @ central_differences(lambda theta: loss(theta)[1], theta, axes, 1e-3)
            in_axes, inverse = (in_axes + in_axes.T) / 2, np.linalg.inv(axes)
            hessian = inverse.T @ in_axes @ inverse
            if np.isfinite(hessian).all() and len(theta):
                axes, lowest = axes @ whitening(in_axes), min(value, lowest)
                # Cap the axes at ten units, however poorly a coordinate is determined.
                axes = axes / np.maximum(np.abs(axes).max(axis=0) / 10, 1)
        return quadratic(theta, Derivatives(value, gradient, hessian), _PRECISION)

    can_start = len(start) and np.isfinite(expand(start).decrement)  # this also sets the axes
    theta = bfgs(loss, start, axes) if can_start else start
    for _ in range(_ROUNDS):
        end = newton_on_host(expand, theta, _PRECISION, _NEWTON_STEPS)
        if end.status != Status.MAX_STEPS:
            break
        theta = bfgs(loss, end.theta, axes)
    return end


def bfgs(loss: LossAndGradient, start: Floats, axes: Floats) -> Floats:
    """Minimize by BFGS, preconditioned by `axes`: columns along which the curvature is about 1."""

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


def trust_region(loss: Callable[[Floats], Derivatives], start: Floats, tolerance: float) -> Floats:
    """Take trust-region steps on an approximate Hessian, until one gains less than `tolerance`."""
    last = np.inf

    def stop_when_slow(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        nonlocal last
        gain, last = last - intermediate_result.fun, intermediate_result.fun
        if 0 < gain < tolerance:  # a rejected step gains exactly 0
            raise StopIteration

    return scipy.optimize.minimize(
        lambda theta: loss(theta)[:2],
        start,
        jac=True,
        hess=lambda theta: loss(theta).hessian,
        method="trust-exact",
        callback=stop_when_slow,
        options={"maxiter": _TRUST_STEPS, "max_trust_radius": 2},
    ).x


def whitening(hessian: Floats) -> Floats:
    """The Hessian's eigenvectors as columns, scaled so that the curvature along each is 1 or -1."""
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    floor = 1e-12 * np.abs(eigenvalues).max() + np.finfo(np.float64).tiny
    return eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), floor))
