"""A mass at zero beside a model of the positive values. The two share no parameter."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jgamma._data import Times
from jgamma._inference import (
    Fixed,
    Likelihood,
    LinearTransform,
    Problem,
    Transform,
    pytree,
    search,
    static,
)
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Optimum


def chance_of(logit: Any) -> Any:
    """The probability with this logit, in NumPy."""
    return np.exp(-np.logaddexp(0, -logit))


@pytree
class Share(Transform):
    """The probability whose logit is z; 0 if z is empty."""

    def __call__(self, z: Any) -> Array:
        """See `Transform`."""
        return jax.nn.sigmoid(z) if len(z) else jnp.zeros(1, z.dtype)

    def linearize(self, z: Floats) -> tuple[Floats, Floats]:
        """See `Transform`."""
        if not len(z):
            return np.zeros(1), np.zeros((1, 0))
        return chance_of(z), np.diag(chance_of(z) * chance_of(-z))


@pytree
class _Logistic(Likelihood):
    """Which rows are zero, with a logit that is linear in z."""

    transform: Transform
    matrix: Floats
    is_zero: NDArray[np.bool_]
    counts: Floats
    method = "host"

    @property
    def weights(self) -> Floats:
        return self.counts

    def pointwise(self, z: Array) -> Array:
        logit = jnp.matmul(self.matrix, z)
        terms = jax.nn.log_sigmoid(jnp.where(self.is_zero, logit, -logit)) * self.counts
        return terms if len(z) else jnp.zeros_like(terms)

    def derivatives(self, z: Floats) -> Derivatives:
        logit = self.matrix @ z
        loss = np.logaddexp(0, np.where(self.is_zero, -logit, logit)) @ self.counts
        bend = self.counts * chance_of(logit) * chance_of(-logit)
        hessian = (self.matrix.T * bend) @ self.matrix
        return Derivatives(loss * bool(len(z)), -self._slopes(logit) @ self.matrix, hessian)

    def scores(self, z: Floats) -> Floats:
        return self.matrix * self._slopes(self.matrix @ z)[:, None]

    def _slopes(self, logit: Floats) -> Floats:
        return self.counts * np.where(self.is_zero, chance_of(-logit), -chance_of(logit))


def zeros_problem(
    transform: Transform, matrix: Floats, times: Times, names: Sequence[str], fixed: Fixed
) -> Problem:
    """The problem of the zeros, for an orthonormal matrix. With no column, there are none."""
    used = times.weights > 0
    matrix, times = matrix if used.all() else matrix[used], times.take(used)
    # A row that entered late was known to be positive.
    is_zero, counts = times.upper == 0, np.where(times.entry > 0, 0, times.weights)
    logit = np.log(counts @ is_zero) - np.log(counts @ ~is_zero) if matrix.size else 0
    start = logit * (times.weights / times.weights.sum()) @ matrix
    is_share, preset = isinstance(transform, Share), () if matrix.size else names
    likelihood = _Logistic(transform, matrix, is_zero, counts if matrix.size else times.weights)
    return Problem.of(
        likelihood,
        names,
        start,
        rows=used,
        positive=names if is_share else (),
        preset=preset,
        fixed=fixed,
    )


@pytree
class _Joined(Transform):
    """The parameters of both parts, in this order of theirs."""

    parts: tuple[Transform, Transform]
    size: int = static()
    order: tuple[int, ...] = static()

    def __call__(self, z: Any) -> Array:
        first, second = self.parts
        return jnp.append(first(z[: self.size]), second(z[self.size :]))[np.array(self.order)]

    def linearize(self, z: Floats) -> tuple[Floats, Floats]:
        pairs = (
            part.linearize(x) for part, x in zip(self.parts, np.split(z, [self.size]), strict=True)
        )
        params, jacobians = zip(*pairs, strict=True)
        order = list(self.order)
        return np.concatenate(params)[order], _diagonal(*jacobians)[order]


@pytree
class _Sum:
    """The total of both parts, for a sampler."""

    parts: tuple[Any, Any]
    size: int = static()

    def total(self, z: Array) -> Array:
        return self.parts[0].total(z[: self.size]) + self.parts[1].total(z[self.size :])


@pytree
class WithZeros(Likelihood):
    """Both parts, with the coordinates of the positive one first."""

    transform: Transform
    positive: Likelihood
    zeros: _Logistic
    counts: Floats
    size: int = static()
    method = "host"

    @property
    def weights(self) -> Floats:
        """See `Likelihood`."""
        return self.counts

    def pointwise(self, z: Array) -> Array:
        """See `Likelihood`."""
        is_zero = self.zeros.is_zero
        terms = self.positive.pointwise(z[: self.size])[jnp.cumsum(~is_zero) - 1]
        return jnp.where(is_zero, 0, terms) + self.zeros.pointwise(z[self.size :])

    def for_sampling(self) -> _Sum:
        """See `Likelihood`."""
        return _Sum((self.positive.for_sampling(), self.zeros), self.size)

    def runaway(self, z: Floats) -> float:
        """See `Likelihood`."""
        return self.positive.runaway(z[: self.size])

    def derivatives(self, z: Floats) -> Derivatives:
        """See `Likelihood`."""
        first = self.positive.derivatives(z[: self.size])
        second = self.zeros.derivatives(z[self.size :])
        gradient = np.append(first.gradient, second.gradient)
        return Derivatives(
            first.loss + second.loss, gradient, _diagonal(first.hessian, second.hessian)
        )

    def scores(self, z: Floats) -> Floats:
        """See `Likelihood`."""
        is_positive = ~self.zeros.is_zero
        scores = np.zeros((len(is_positive), self.size))
        scores[is_positive] = self.positive.scores(z[: self.size])[: is_positive.sum()]
        return np.hstack([scores, self.zeros.scores(z[self.size :])])


class Parts(NamedTuple):
    """The problem of the positive values and that of any zeros, which are searched apart."""

    positive: Problem
    zeros: Problem | None = None
    weights: Floats | None = None  # of all the rows, if there are zeros

    def whole(self) -> Problem:
        """The problem of both. The parameters that the model sets come last."""
        first, second, weights = self
        if second is None or weights is None:
            return first
        names, preset = [*first.names, *second.names], [*first.preset, *second.preset]
        order = sorted(range(len(names)), key=lambda i: names[i] in preset)
        size = len(first.start)
        transforms = (first.likelihood.transform, second.likelihood.transform)
        transform: Transform = _Joined(transforms, size, tuple(order))
        if all(isinstance(part, LinearTransform) for part in transforms):
            offsets, bases, logged = zip(*(vars(part).values() for part in transforms), strict=True)
            transform = LinearTransform(
                np.concatenate(offsets)[order],
                _diagonal(*bases)[order],
                np.concatenate(logged)[order],
            )
        assert isinstance(second.likelihood, _Logistic)
        counts = weights[second.used]
        return Problem.of(
            WithZeros(transform, first.likelihood, second.likelihood, counts, size),
            [names[i] for i in order],
            np.append(first.start, second.start),
            rows=second.used,
            scale=np.append(first.subspace.scale, second.subspace.scale),
            positive=[*first.positive, *second.positive],
            preset=preset,
            fixed={
                p.names[i]: x
                for p in (first, second)
                for i, x in zip(p.subspace.held, p.subspace.values, strict=True)
            },
        )

    def optimum(self, positive: Optimum) -> Optimum:
        """The optimum of `whole`, given that of the positive values."""
        if self.zeros is None:
            return positive
        zeros = search(self.zeros)
        root = _diagonal(positive.cov_root, zeros.cov_root)
        return positive._replace(
            z=np.append(positive.z, zeros.z),
            loss=positive.loss + zeros.loss,
            status=zeros.status if positive.converged else positive.status,
            move=np.append(positive.move, zeros.move),
            # The flattest direction of the part that failed comes first.
            cov_root=np.roll(root, zeros.cov_root.shape[1] * positive.converged, axis=1),
        )


def _diagonal(first: Floats, second: Floats) -> Floats:
    """The block-diagonal matrix, of which either block may be empty."""
    whole = np.zeros(np.add(first.shape, second.shape))
    whole[: len(first), : first.shape[1]], whole[len(first) :, first.shape[1] :] = first, second
    return whole
