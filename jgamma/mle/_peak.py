"""The search behind every `Fit`: to a maximum, with the covariance of the estimates there."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import NDArray
from tqdm import tqdm

from jgamma._inputs import Floats
from jgamma.mle._descent import descend
from jgamma.mle._newton import MAX_NEWTON_STEPS, newton
from jgamma.mle._solution import Status

_MAX_OPTIMIZER_STEPS = 1000

_T = TypeVar("_T")


class Found(NamedTuple):
    """The end of a search, as compiled code returns it."""

    z: Array
    params: Array
    jacobian: Array
    loss: Array
    hessian: Array
    status: Array
    free: Array


class Peak(NamedTuple):
    """Where a search ended. The covariance is NaN unless it converged, but 0 where held."""

    z: Floats
    params: Floats
    cov: Floats
    log_likelihood: float
    status: Status

    @classmethod
    def of(cls, found: Found) -> "Peak":
        """Bring a search's result to the host."""
        z, params, jacobian, loss, hessian, code, free = jax.device_get(found)
        status = Status(int(code))
        cov = np.where(np.outer(free, free), np.nan, 0)
        if status == Status.CONVERGED:
            cov = jacobian @ np.linalg.solve(hessian, jacobian.T)
        return cls(z, params, cov, -float(loss), status)

    def only(self, kept: NDArray[np.bool_]) -> "Peak":
        """With just these parameters."""
        return self._replace(params=self.params[kept], cov=self.cov[np.ix_(kept, kept)])

    @property
    def converged(self) -> bool:
        """Whether this is a strict local maximum."""
        return self.status == Status.CONVERGED


def search(
    loss: Callable[[Array], Array],
    params_at: Callable[[Array], Array],
    start: Array,
    free: Array,
    optimizer: optax.GradientTransformation | None = None,
) -> Found:
    """Minimize a loss over the `free` coordinates; steps of 1 should be of a natural size.

    Which are free is run-time data, so that nested models share one compiled program. With few
    parameters a Hessian costs little more than a gradient, and Newton's method alone needs fewer
    steps and half the compiling of L-BFGS followed by it.
    """

    def held(z: Array) -> Array:
        return jnp.where(free, z, start)

    def bowled(z: Array) -> Array:
        # A coordinate that moves nothing rests in a bowl, so that the Hessian stays definite.
        return loss(held(z)) + jnp.sum(jnp.where(free, 0, z - start) ** 2)

    z = start if optimizer is None else descend(bowled, start, optimizer, _MAX_OPTIMIZER_STEPS)[0]
    end, status, _ = newton(bowled, z, MAX_NEWTON_STEPS, dense=True)
    jacobian, params = jax.jacfwd(lambda z: (params_at(held(z)),) * 2, has_aux=True)(end.z)
    return Found(held(end.z), params, jacobian, end.loss, end.hessian, status, free)


def highest(peaks: Iterable[Peak]) -> Peak:
    """The highest true maximum, or without one the highest point."""
    return max(peaks, key=lambda p: (p.converged, np.nan_to_num(p.log_likelihood, nan=-np.inf)))


def padded(values: Floats, fill: float | None = None, least: int = 1024) -> Floats:
    """Lengthened by under `least` rows, or under an eighth, so that similar sizes compile once.

    The new rows hold `fill`, or else repeat the last one.
    """
    count = len(values)
    block = max(least, 2 ** (count.bit_length() - 4))
    extra = [(0, -count % block)] + [(0, 0)] * (values.ndim - 1)
    if fill is None and count:
        return np.pad(values, extra, mode="edge")
    return np.pad(values, extra, constant_values=fill or 0)


def amply_padded(values: Floats, fill: float | None = None) -> Floats:
    """For work that runs just once, where the extra rows cost far less than compiling again."""
    return padded(values, fill, least=2**14)


def with_progress(items: Iterable[_T], model: str, unit: str) -> Iterable[_T]:
    """The items, behind a progress bar if there is a terminal."""
    return tqdm(items, f"Fitting {model}", leave=False, disable=None, unit=unit)
