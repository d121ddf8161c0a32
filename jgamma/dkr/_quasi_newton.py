"""Minimizing from gradients alone.

A river model's exact Hessian takes half a minute to compile, four times as long as its gradient.
So these searches run on the host, and take the Hessian from differences of exact gradients.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.optimize

from jgamma._inputs import Floats
from jgamma.mle._solution import Status

# A loss in units of log-likelihood, and its gradient.
Loss: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_ROUNDS = 8
_STEPS_A_ROUND = 200


class Minimum(NamedTuple):
    """Where a search ended, and the inverse of the Hessian there; NaN unless it converged."""

    point: Floats
    loss: float
    cov: Floats
    status: Status


def minimize(loss: Loss, start: Floats) -> Minimum:
    """BFGS, restarted from the true curvature until that shows a strict minimum."""
    point, axes, status = start, np.eye(len(start)) / 100, Status.INVALID_START
    for _ in range(_ROUNDS):
        value, gradient = loss(point)
        # A thousandth of a standard error leaves about eight digits.
        steps = 1e-3 * axes.T
        hessian = np.array([loss(point + h)[1] - loss(point - h)[1] for h in steps]) @ axes / 2e-3
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            break
        whitening, definite = unit_axes((hessian + hessian.T) / 2)
        axes = axes @ whitening
        slopes = gradient @ axes
        # Towards a minimum at infinity the gain vanishes too, but the move stays long.
        flat, near = slopes @ slopes < 1e-6, np.abs(axes @ slopes).max() < 1e-2
        if flat and near and definite and status != Status.INVALID_START:
            return Minimum(point - axes @ slopes, value, axes @ axes.T, Status.CONVERGED)
        status = Status.BOUNDARY if flat else Status.MAX_STEPS
        # No coordinate is so ill determined that a step of ten is a small one.
        axes = axes / np.maximum(np.abs(axes).max(axis=0) / 10, 1)
        point = descend(loss, point, axes)
    return Minimum(point, loss(point)[0], np.full_like(axes, np.nan), status)


def descend(loss: Loss, start: Floats, axes: Floats) -> Floats:
    """BFGS along axes, the columns, in which the curvature is about the identity."""

    def along(step: Floats) -> tuple[float, Floats]:
        value, gradient = loss(start + axes @ step)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient @ axes
        return np.inf, np.zeros_like(step)

    options = {"gtol": 1e-4, "maxiter": _STEPS_A_ROUND}
    with np.errstate(invalid="ignore", over="ignore"):  # the line search meets infinite losses
        found = scipy.optimize.minimize(
            along, np.zeros(len(start)), jac=True, method="BFGS", options=options
        )
    return start + axes @ found.x


def unit_axes(curvature: Floats) -> tuple[Floats, bool]:
    """Columns along which the curvature is 1 or -1, and whether it is 1 along all."""
    sizes, directions = np.linalg.eigh(curvature)
    floor = 1e-12 * np.abs(sizes).max() + np.finfo(np.float64).tiny
    return directions / np.sqrt(np.maximum(np.abs(sizes), floor)), bool(sizes[0] > floor)
