"""One search from one start, by trust-region steps on the exact Hessian, and its verdict."""

from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from jgamma._inputs import Floats
from jgamma.mle._solution import RUNAWAY_Q, Status
from jgamma.survival._problem import Loss, Problem

_MAX_STEPS = 200
# With a unit diagonal, a smaller eigenvalue of the Hessian is lost in its rounding.
_FLAT = 1e-11
# At a maximum, the move that is left when the gain has vanished is far below this, in natural
# units. Where a coefficient runs off it stays near 1.
_SETTLED = 1e-2


class Summit(NamedTuple):
    """Where a search ended and why, and the direction in which it is least settled."""

    loss: Loss
    status: Status
    direction: Floats

    @property
    def converged(self) -> bool:
        """Whether it is a strict local maximum."""
        return self.status == Status.CONVERGED


def climb(problem: Problem, start: Floats, basis: Floats, slack: float = 0) -> Summit:
    """Search over start + basis @ x, for a basis whose columns are steps of a natural size.

    With `slack`, stop once less than that much of the log-likelihood seems left to gain.
    """
    seen: dict[bytes, Loss] = {}

    def at(x: Floats) -> Loss:
        if (key := x.tobytes()) not in seen:
            seen[key] = problem.loss(start + basis @ x)
        return seen[key]

    def verdict(x: Floats) -> tuple[Status | None, Floats]:
        loss = at(x)
        gradient = loss.gradient @ basis
        move, least, weakest = _newton(gradient, basis.T @ loss.hessian @ basis)
        if loss.value == np.inf:
            return Status.INVALID_START, move
        if len(problem.matrices) == 3 and np.abs(problem.params(loss.z)[2]).max() > RUNAWAY_Q:
            return Status.BOUNDARY, move
        if -gradient @ move > slack + 1e-12 * (100 + abs(loss.value)) or least < -1e-6:
            return None, move
        if least < _FLAT:
            return Status.SINGULAR, weakest
        return Status.CONVERGED if np.abs(move).max(initial=0) < _SETTLED else Status.BOUNDARY, move

    def stop(intermediate_result: Any) -> None:
        if verdict(intermediate_result.x)[0] is not None:
            raise StopIteration

    x, steps = np.zeros(basis.shape[1]), 0
    if verdict(x)[0] is None:
        result = scipy.optimize.minimize(
            lambda x: at(x).value,
            x,
            method="trust-exact",
            jac=lambda x: at(x).gradient @ basis,
            hess=lambda x: basis.T @ at(x).hessian @ basis,
            callback=stop,
            options={"gtol": 0, "maxiter": _MAX_STEPS, "max_trust_radius": 100},
        )
        x, steps = result.x, result.nit
    status, direction = verdict(x)
    if status is None:
        status = Status.MAX_STEPS if steps >= _MAX_STEPS else Status.STALLED
    # The last move gains less than the loss's rounding, but doubles the digits.
    if status == Status.CONVERGED and not slack and verdict(x + direction)[0] == status:
        x = x + direction
    return Summit(at(x), status, basis @ direction)


def _newton(gradient: Floats, hessian: Floats) -> tuple[Floats, float, Floats]:
    """The move to the minimum with all curvatures made positive; the least of them; its axis."""
    if not len(gradient):
        return gradient, 1.0, gradient
    diagonal = np.abs(np.diag(hessian))
    unit = 1 / np.sqrt(np.where(diagonal > 1e-100, diagonal, 1))
    curvatures, axes = np.linalg.eigh(unit[:, None] * hessian * unit)
    lengths = -((unit * gradient) @ axes) / np.maximum(np.abs(curvatures), _FLAT)
    return unit * (axes @ lengths), curvatures[0], unit * axes[:, 0]
