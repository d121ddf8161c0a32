"""A mass at zero beside a model of the positive values. The two share no parameter."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jgamma._data import Response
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
from jgamma._numerics.arrays import Floats, namespace
from jgamma._optimize import Derivatives, Optimum
from jgamma._regression.families import predictors, take

# The exponential of this is still a float32.
_EXTREME = 80.0


def chance_of(logit: Any) -> Any:
    """The probability with this logit, in NumPy."""
    return np.exp(-np.logaddexp(0, -logit))


@pytree
class Share(Transform):
    """The probability whose logit is theta; 0 if theta is empty."""

    def __call__(self, theta: Any) -> Array:
        """See `Transform`."""
        return jax.nn.sigmoid(theta) if len(theta) else jnp.zeros(1, theta.dtype)

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        """See `Transform`."""
        if not len(theta):
            return np.zeros(1), np.zeros((1, 0))
        return chance_of(theta), np.diag(chance_of(theta) * chance_of(-theta))


def logit_by_rate(eta: Any) -> Any:
    """The logit of no event, if events come at the rate exp(-eta). For a low rate it is eta."""
    xp = namespace(eta)
    rate = xp.exp(-xp.clip(eta, -_EXTREME, _EXTREME))
    return xp.where(eta > _EXTREME, eta, -rate - xp.log(-xp.expm1(-rate)))


def slope_by_rate(logit: Floats) -> Floats:
    """The slope of `logit_by_rate` at this logit: the rate over the chance of an event."""
    bounded = np.minimum(logit, _EXTREME)
    return np.logaddexp(0, -bounded) / chance_of(-bounded)


@pytree
class Zeros(Likelihood):
    """Which rows are zero. Its logit is linear in theta, or if `is_by_rate` the log of a rate is."""

    transform: Transform
    matrix: Floats
    offset: Floats | None
    is_zero: NDArray[np.bool_]
    counts: Floats
    is_by_rate: bool = static()
    method = "host"

    @property
    def weights(self) -> Floats:
        """See `Likelihood`."""
        return self.counts

    def pointwise(self, theta: Array) -> Array:
        """See `Likelihood`."""
        logit = self._logit(jnp.asarray(theta))
        terms = jax.nn.log_sigmoid(jnp.where(self.is_zero, logit, -logit)) * self.counts
        return terms if len(theta) else jnp.zeros_like(terms)

    def derivatives(self, theta: Floats) -> Derivatives:
        """See `Likelihood`."""
        logit = self._logit(theta)
        loss = np.logaddexp(0, np.where(self.is_zero, -logit, logit)) @ self.counts
        scores, curvature = self._scores(logit), self._information(logit)
        if self.is_by_rate:
            # The slope's own log has the derivative slope * P[zero] - 1.
            curvature += scores * (1 - self._slope(logit) * chance_of(logit))
        hessian = (self.matrix.T * curvature) @ self.matrix
        return Derivatives(loss * bool(len(theta)), -scores @ self.matrix, hessian)

    def scores(self, theta: Floats) -> Floats:
        """See `Likelihood`."""
        return self.matrix * self._scores(self._logit(theta))[:, None]

    def predictors(self, theta: Floats) -> list[tuple[Floats, Floats]]:
        """See `Likelihood`."""
        return [(self.matrix, self._information(self._logit(theta)))]

    def _logit(self, theta: Any) -> Any:
        (eta,) = predictors([self.matrix], theta, [self.offset])
        return logit_by_rate(eta) if self.is_by_rate else eta

    def _slope(self, logit: Floats) -> Any:
        return slope_by_rate(logit) if self.is_by_rate else 1.0

    def _scores(self, logit: Floats) -> Floats:
        residuals = np.where(self.is_zero, chance_of(-logit), -chance_of(logit))
        return self.counts * residuals * self._slope(logit)

    def _information(self, logit: Floats) -> Floats:
        return self.counts * chance_of(logit) * chance_of(-logit) * self._slope(logit) ** 2


def zeros_problem(
    transform: Transform,
    matrix: Floats,
    times: Response,
    names: Sequence[str],
    fixed: Fixed,
    offset: Floats | None = None,
    is_by_rate: bool = False,
) -> Problem:
    """The problem of the zeros, for an orthonormal matrix. With no column, there are none."""
    used = times.weights > 0
    matrix, times = matrix if used.all() else matrix[used], times.take(used)
    (offset,) = take([offset], used)
    # A row that entered late was known to be positive.
    is_zero, counts = times.upper == 0, np.where(times.entry > 0, 0, times.weights)
    eta = np.log(counts @ is_zero) - np.log(counts @ ~is_zero) if matrix.size else 0
    eta = -np.log(np.logaddexp(0, -eta)) if is_by_rate else eta
    start = (
        (eta if offset is None else eta - offset) * times.weights / times.weights.sum()
    ) @ matrix
    is_share, fixed_by_model = isinstance(transform, Share), () if matrix.size else names
    counts = counts if matrix.size else times.weights
    likelihood = Zeros(transform, matrix, offset, is_zero, counts, is_by_rate)
    return Problem.of(
        likelihood,
        names,
        start,
        rows=used,
        positive=names if is_share else (),
        fixed_by_model=fixed_by_model,
        fixed=fixed,
    )


@pytree
class _Joined(Transform):
    """The parameters of both parts, in this order of theirs."""

    parts: tuple[Transform, Transform]
    size: int = static()
    order: tuple[int, ...] = static()

    def __call__(self, theta: Any) -> Array:
        first, second = self.parts
        return jnp.append(first(theta[: self.size]), second(theta[self.size :]))[
            np.array(self.order)
        ]

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        pairs = (
            part.linearize(x)
            for part, x in zip(self.parts, np.split(theta, [self.size]), strict=True)
        )
        params, jacobians = zip(*pairs, strict=True)
        order = list(self.order)
        return np.concatenate(params)[order], _diagonal(*jacobians)[order]


@pytree
class _Sum:
    """The total of both parts, for a sampler."""

    parts: tuple[Any, Any]
    size: int = static()

    def total(self, theta: Array) -> Array:
        return self.parts[0].total(theta[: self.size]) + self.parts[1].total(theta[self.size :])


@pytree
class WithZeros(Likelihood):
    """Both parts, with the coordinates of the positive one first."""

    transform: Transform
    positive: Likelihood
    zeros: Zeros
    counts: Floats
    size: int = static()
    method = "host"

    @property
    def weights(self) -> Floats:
        """See `Likelihood`."""
        return self.counts

    def pointwise(self, theta: Array) -> Array:
        """See `Likelihood`."""
        is_zero = self.zeros.is_zero
        terms = self.positive.pointwise(theta[: self.size])[jnp.cumsum(~is_zero) - 1]
        return jnp.where(is_zero, 0, terms) + self.zeros.pointwise(theta[self.size :])

    def for_sampling(self) -> _Sum:
        """See `Likelihood`."""
        return _Sum((self.positive.for_sampling(), self.zeros), self.size)

    def boundary_distance(self, theta: Floats) -> float:
        """See `Likelihood`."""
        return self.positive.boundary_distance(theta[: self.size])

    def derivatives(self, theta: Floats) -> Derivatives:
        """See `Likelihood`."""
        first = self.positive.derivatives(theta[: self.size])
        second = self.zeros.derivatives(theta[self.size :])
        gradient = np.append(first.gradient, second.gradient)
        return Derivatives(
            first.loss + second.loss, gradient, _diagonal(first.hessian, second.hessian)
        )

    def scores(self, theta: Floats) -> Floats:
        """See `Likelihood`."""
        is_positive = ~self.zeros.is_zero
        scores = np.zeros((len(is_positive), self.size))
        scores[is_positive] = self.positive.scores(theta[: self.size])[: is_positive.sum()]
        return np.hstack([scores, self.zeros.scores(theta[self.size :])])

    def predictors(self, theta: Floats) -> list[tuple[Floats, Floats]]:
        """See `Likelihood`. A zero has no information on the positive part."""
        is_positive, own = ~self.zeros.is_zero, self.positive.predictors(theta[: self.size])
        rows = np.cumsum(is_positive) - 1
        spread = [(matrix[rows], information[rows] * is_positive) for matrix, information in own]
        return spread + self.zeros.predictors(theta[self.size :]) if own else []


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
        names, fixed_by_model = (
            [*first.names, *second.names],
            [*first.fixed_by_model, *second.fixed_by_model],
        )
        order = sorted(range(len(names)), key=lambda i: names[i] in fixed_by_model)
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
        assert isinstance(second.likelihood, Zeros)
        counts = weights[second.used]
        return Problem.of(
            WithZeros(transform, first.likelihood, second.likelihood, counts, size),
            [names[i] for i in order],
            np.append(first.start, second.start),
            rows=second.used,
            scale=np.append(first.subspace.scale, second.subspace.scale),
            positive=[*first.positive, *second.positive],
            fixed_by_model=fixed_by_model,
            fixed={
                p.names[i]: x
                for p in (first, second)
                for i, x in zip(p.subspace.fixed, p.subspace.values, strict=True)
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
            newton_step=np.append(positive.newton_step, zeros.newton_step),
            # The flattest direction of the part that failed comes first.
            cov_root=np.roll(root, zeros.cov_root.shape[1] * positive.converged, axis=1),
        )


def _diagonal(first: Floats, second: Floats) -> Floats:
    """The block-diagonal matrix, of which either block may be empty."""
    whole = np.zeros(np.add(first.shape, second.shape))
    whole[: len(first), : first.shape[1]], whole[len(first) :, first.shape[1] :] = first, second
    return whole
