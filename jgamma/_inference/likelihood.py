"""What a model defines: its log-likelihood and its parameters, as functions of theta.

Theta is a vector of unconstrained coordinates. The methods that return NumPy arrays have defaults
by automatic differentiation, and a model overrides one only for speed.
"""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jgamma._compile import compile_optimized, compile_quickly
from jgamma._data import Matrix
from jgamma._numerics.arrays import Floats, namespace
from jgamma._optimize import Derivatives

_T = TypeVar("_T")


def static() -> Any:
    """A field of a `pytree` that is fixed when compiling, such as a name or an order."""
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(eq_default=False, field_specifiers=(static,))
def pytree(cls: type[_T]) -> type[_T]:
    """Make the class a frozen dataclass that JAX accepts as an argument."""
    return jax.tree_util.register_dataclass(
        dataclasses.dataclass(cls, frozen=True, eq=False, repr=False)
    )


class Transform(ABC):
    """The map from theta to the reported parameters. Coordinate i mainly moves parameter i."""

    @abstractmethod
    def __call__(self, theta: Any) -> Array:
        """The parameters on their natural scale, as a vector."""

    @property
    def is_linear(self) -> bool:
        """Whether each parameter is a function of one linear combination of theta."""
        return False

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        """The parameters, and their Jacobian."""
        jacobian, params = _jacobian(self, theta)
        return params, jacobian


@pytree
class LinearTransform(Transform):
    """The parameters are ``offset + basis @ theta``, or the exponential of that where `logged`."""

    offset: Floats
    basis: Floats
    logged: NDArray[np.bool_]

    @property
    def is_linear(self) -> bool:
        return True

    def __call__(self, theta: Any) -> Any:
        xp, linear = namespace(theta), self.offset + self.basis @ theta
        return xp.where(self.logged, xp.exp(xp.where(self.logged, linear, 0)), linear)

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        params = self(theta)
        return params, np.where(self.logged, params, 1)[:, None] * self.basis


@pytree
class BoundedTransform(LinearTransform):
    """The same, but where `floors` is a number the parameter is that plus the inverse logit."""

    floors: Floats

    def __call__(self, theta: Any) -> Any:
        xp, plain = namespace(theta), super().__call__(theta)
        is_bounded = ~xp.isnan(self.floors)
        share = xp.exp(-xp.logaddexp(0, -xp.where(is_bounded, plain, 0)))
        return xp.where(is_bounded, self.floors + share, plain)

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        params, jacobian = super().linearize(theta)
        share = params - self.floors
        return params, np.where(np.isnan(self.floors), 1, share * (1 - share))[:, None] * jacobian


class PredictorScores(NamedTuple):
    """A linear predictor's design matrix, and each row's score and information in it."""

    matrix: Matrix
    scores: Floats
    information: Floats
    places: Any  # its coordinates in theta
    penalty: Any = 0  # their precisions under a ridge penalty


class Likelihood(ABC):
    """A model with its data. The loss is the penalty minus the log-likelihood."""

    transform: Transform
    # "compiled" runs the whole search as one program; "host" takes each step in NumPy, from
    # `derivatives`; "quasi-newton" needs only `gradient`, where a Hessian is too slow to compile.
    method: ClassVar[Literal["compiled", "host", "quasi-newton"]] = "compiled"

    @abstractmethod
    def pointwise(self, theta: Array) -> Array:
        """Each row's term of the log-likelihood, times its weight. Rows of padding come last."""

    def penalty(self, theta: Any) -> Any:
        """What a fit subtracts from the log-likelihood, for a theta of JAX or of NumPy."""
        return theta[:0].sum()

    @property
    def weights(self) -> Floats | None:
        """The weight of each row, or None if all are 1."""
        return None

    @property
    def is_unbounded(self) -> bool:
        """Whether it is unbounded at the boundary, rather than rising to a finite limit."""
        return False

    @property
    def precision(self) -> float:
        """The relative precision of `derivatives`."""
        return float(np.finfo(float).eps)

    def boundary_distance(self, theta: Floats) -> float:
        """How far theta has moved towards a boundary that has no maximum: 0 is not at all.

        A search gives up once this exceeds 1.
        """
        return 0.0

    def loss(self, theta: Array) -> Array:
        """What a fit minimizes."""
        return self.penalty(theta) - self.total(theta)

    def total(self, theta: Array) -> Array:
        """The log-likelihood."""
        return self.pointwise(theta).sum()

    def for_sampling(self) -> Any:
        """A pytree with the same `total`. A model may return one whose gradient is faster."""
        return self

    def prepare(self, theta: Floats) -> None:
        """Start compiling the programs of a search and of its estimates, in other threads."""
        if self.method == "quasi-newton":
            _gradient.prepare(self, theta)
        if not self.transform.is_linear:
            _jacobian.prepare(self.transform, theta)

    def gradient(self, theta: Floats) -> tuple[float, Floats]:
        """The loss and its gradient."""
        value, gradient = _gradient(self, theta)
        return float(value), gradient

    def derivatives(self, theta: Floats) -> Derivatives:
        """The loss, its gradient and its Hessian."""
        table = _derivatives(self, theta)
        return Derivatives(table[0, 0], table[1], table[2:])

    def scores(self, theta: Floats) -> Floats:
        """The gradient of each of `pointwise`'s terms, as rows."""
        return _scores(self, theta)

    def predictor_scores(self, theta: Floats) -> list[PredictorScores]:
        """What the sandwich needs. By default a row's leverage is its share of the weight."""
        scores, ones = self.scores(theta), Matrix.of(np.ones((1, 1)))
        weights: Any = 1.0 * scores.any(axis=1) if self.weights is None else self.weights
        return [PredictorScores(ones, x, weights, [j]) for j, x in enumerate(scores.T)]


@compile_quickly
def _jacobian(transform: Transform, theta: Array) -> tuple[Array, Array]:
    return jax.jacfwd(lambda theta: (transform(theta),) * 2, has_aux=True)(theta)


@compile_optimized
def _gradient(likelihood: Likelihood, theta: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(likelihood.loss)(theta)


@compile_optimized
def _derivatives(likelihood: Likelihood, theta: Array) -> Array:
    """The loss (repeated) in row 0, the gradient in row 1, and then the Hessian."""
    (value, gradient), along = jax.linearize(jax.value_and_grad(likelihood.loss), theta)
    # One array is copied to the host sooner than three.
    hessian = jax.vmap(along)(jnp.eye(theta.size))[1]
    return jnp.vstack([jnp.full_like(theta, value), gradient, hessian])


@compile_quickly
def _scores(likelihood: Likelihood, theta: Array) -> Array:
    return jax.jacfwd(likelihood.pointwise)(theta)
