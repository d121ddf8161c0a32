"""A hurdle model: a probability of zero, and a model of the positive values.

The two parts share no parameter, so each is maximized separately.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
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

# The exponential of this is still finite in float32.
_EXTREME = 80.0


@pytree
class ZeroMassTransform(Transform):
    """The probability whose logit is theta; 0 if theta is empty."""

    def __call__(self, theta: Any) -> Array:
        return jax.nn.sigmoid(theta) if len(theta) else jnp.zeros(1, theta.dtype)

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        if not len(theta):
            return np.zeros(1), np.zeros((1, 0))
        zero, positive = scipy.special.expit([theta, -theta])
        return zero, np.diag(zero * positive)


def logit_from_rate(eta: Any) -> Any:
    """The logit of P[no event] = exp(-rate), where rate = exp(-eta). For a low rate it is eta."""
    xp = namespace(eta)
    rate = xp.exp(-xp.clip(eta, -_EXTREME, _EXTREME))
    return xp.where(eta > _EXTREME, eta, -rate - xp.log(-xp.expm1(-rate)))


def d_logit_from_rate(logit: Floats) -> Floats:
    """The derivative of `logit_from_rate` in eta, at this logit: rate / P[an event]."""
    bounded = np.minimum(logit, _EXTREME)
    return np.logaddexp(0, -bounded) / scipy.special.expit(-bounded)


@pytree
class ZeroLikelihood(Likelihood):
    """The Bernoulli likelihood of the zeros.

    The linear predictor is the logit of a zero or, if `has_rate`, minus the log rate of events.
    """

    transform: Transform
    matrix: Floats
    offset: Floats | None
    is_zero: NDArray[np.bool_]
    counts: Floats
    has_rate: bool = static()
    method = "host"

    @property
    def weights(self) -> Floats:
        return self.counts

    def pointwise(self, theta: Array) -> Array:
        logit = self._logit(jnp.asarray(theta))
        terms = jax.nn.log_sigmoid(jnp.where(self.is_zero, logit, -logit)) * self.counts
        return terms if len(theta) else jnp.zeros_like(terms)

    def derivatives(self, theta: Floats) -> Derivatives:
        logit = self._logit(theta)
        loss = np.logaddexp(0, np.where(self.is_zero, -logit, logit)) @ self.counts
        scores, curvature = self._scores(logit), self._information(logit)
        if self.has_rate:
            # The observed information: the derivative of log(d_logit) is d_logit P[zero] - 1.
            curvature += scores * (1 - self._d_logit(logit) * scipy.special.expit(logit))
        hessian = (self.matrix.T * curvature) @ self.matrix
        return Derivatives(loss if len(theta) else 0.0, -scores @ self.matrix, hessian)

    def scores(self, theta: Floats) -> Floats:
        return self.matrix * self._scores(self._logit(theta))[:, None]

    def predictors(self, theta: Floats) -> list[tuple[Floats, Floats]]:
        return [(self.matrix, self._information(self._logit(theta)))]

    def _logit(self, theta: Any) -> Any:
        (eta,) = predictors([self.matrix], theta, [self.offset])
        return logit_from_rate(eta) if self.has_rate else eta

    def _d_logit(self, logit: Floats) -> Any:
        return d_logit_from_rate(logit) if self.has_rate else 1.0

    def _scores(self, logit: Floats) -> Floats:
        residuals = np.where(self.is_zero, scipy.special.expit(-logit), -scipy.special.expit(logit))
        return self.counts * residuals * self._d_logit(logit)

    def _information(self, logit: Floats) -> Floats:
        zero, positive = scipy.special.expit(logit), scipy.special.expit(-logit)
        return self.counts * zero * positive * self._d_logit(logit) ** 2


def zeros_problem(
    transform: Transform,
    matrix: Floats,
    response: Response,
    names: Sequence[str],
    fixed: Fixed,
    offset: Floats | None = None,
    has_rate: bool = False,
) -> Problem:
    """The problem of the zeros, for an orthonormal matrix. No columns means there are no zeros."""
    used = response.weights > 0
    matrix, response = matrix if used.all() else matrix[used], response.take(used)
    (offset,) = take([offset], used)
    # A row that entered late was known to be positive.
    is_zero, counts = response.upper == 0, np.where(response.entry > 0, 0, response.weights)
    eta = np.log(counts @ is_zero) - np.log(counts @ ~is_zero) if matrix.size else 0
    eta = -np.log(np.logaddexp(0, -eta)) if has_rate else eta
    eta = eta if offset is None else eta - offset
    start = (eta * response.weights / response.weights.sum()) @ matrix
    is_probability = isinstance(transform, ZeroMassTransform)
    fixed_by_model = () if matrix.size else names
    counts = counts if matrix.size else response.weights
    likelihood = ZeroLikelihood(transform, matrix, offset, is_zero, counts, has_rate)
    return Problem.of(
        likelihood,
        names,
        start,
        rows=used,
        positive=names if is_probability else (),
        fixed_by_model=fixed_by_model,
        fixed=fixed,
    )


@pytree
class _JoinedTransform(Transform):
    """The parameters of both parts, rearranged by `order`."""

    parts: tuple[Transform, Transform]
    size: int = static()
    order: tuple[int, ...] = static()

    def __call__(self, theta: Any) -> Array:
        first, second = self.parts
        params = jnp.append(first(theta[: self.size]), second(theta[self.size :]))
        return params[np.array(self.order)]

    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        first, second = self.parts
        pairs = first.linearize(theta[: self.size]), second.linearize(theta[self.size :])
        params, jacobians = zip(*pairs, strict=True)
        order = list(self.order)
        return np.concatenate(params)[order], _block_diagonal(*jacobians)[order]


@pytree
class _Sum:
    """The log-likelihood of both parts, for a sampler."""

    parts: tuple[Any, Any]
    size: int = static()

    def total(self, theta: Array) -> Array:
        return self.parts[0].total(theta[: self.size]) + self.parts[1].total(theta[self.size :])


@pytree
class HurdleLikelihood(Likelihood):
    """The likelihood of both parts. The first `size` coordinates are the positive part's."""

    transform: Transform
    positive: Likelihood
    zeros: ZeroLikelihood
    counts: Floats
    size: int = static()
    method = "host"

    @property
    def weights(self) -> Floats:
        return self.counts

    def pointwise(self, theta: Array) -> Array:
        is_zero = self.zeros.is_zero
        terms = self.positive.pointwise(theta[: self.size])[jnp.cumsum(~is_zero) - 1]
        return jnp.where(is_zero, 0, terms) + self.zeros.pointwise(theta[self.size :])

    def for_sampling(self) -> _Sum:
        return _Sum((self.positive.for_sampling(), self.zeros), self.size)

    def boundary_distance(self, theta: Floats) -> float:
        return self.positive.boundary_distance(theta[: self.size])

    def derivatives(self, theta: Floats) -> Derivatives:
        first = self.positive.derivatives(theta[: self.size])
        second = self.zeros.derivatives(theta[self.size :])
        gradient = np.append(first.gradient, second.gradient)
        hessian = _block_diagonal(first.hessian, second.hessian)
        return Derivatives(first.loss + second.loss, gradient, hessian)

    def scores(self, theta: Floats) -> Floats:
        is_positive = ~self.zeros.is_zero
        scores = np.zeros((len(is_positive), self.size))
        scores[is_positive] = self.positive.scores(theta[: self.size])[: is_positive.sum()]
        return np.hstack([scores, self.zeros.scores(theta[self.size :])])

    def predictors(self, theta: Floats) -> list[tuple[Floats, Floats]]:
        """A zero has no information on the positive part."""
        is_positive, positive = ~self.zeros.is_zero, self.positive.predictors(theta[: self.size])
        rows = np.cumsum(is_positive) - 1
        expanded = [(x[rows], information[rows] * is_positive) for x, information in positive]
        return expanded + self.zeros.predictors(theta[self.size :]) if positive else []


class ProblemParts(NamedTuple):
    """The problem of the positive values and that of any zeros, which are searched separately."""

    positive: Problem
    zeros: Problem | None = None
    weights: Floats | None = None  # of all the rows, if there are zeros

    def whole(self) -> Problem:
        """The joint problem of both parts. The parameters that the model sets come last."""
        first, second, weights = self
        if second is None or weights is None:
            return first
        names = [*first.names, *second.names]
        fixed_by_model = [*first.fixed_by_model, *second.fixed_by_model]
        order = sorted(range(len(names)), key=lambda i: names[i] in fixed_by_model)
        size = len(first.start)
        transforms = (first.likelihood.transform, second.likelihood.transform)
        transform: Transform = _JoinedTransform(transforms, size, tuple(order))
        if all(isinstance(part, LinearTransform) for part in transforms):
            offsets, bases, logged = zip(*(vars(part).values() for part in transforms), strict=True)
            transform = LinearTransform(
                np.concatenate(offsets)[order],
                _block_diagonal(*bases)[order],
                np.concatenate(logged)[order],
            )
        assert isinstance(second.likelihood, ZeroLikelihood)
        counts = weights[second.used]
        return Problem.of(
            HurdleLikelihood(transform, first.likelihood, second.likelihood, counts, size),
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
        root = _block_diagonal(positive.cov_root, zeros.cov_root)
        return positive._replace(
            theta=np.append(positive.theta, zeros.theta),
            loss=positive.loss + zeros.loss,
            status=zeros.status if positive.converged else positive.status,
            newton_step=np.append(positive.newton_step, zeros.newton_step),
            # The flattest direction of the part that failed comes first.
            cov_root=np.roll(root, zeros.cov_root.shape[1] * positive.converged, axis=1),
        )


def _block_diagonal(first: Floats, second: Floats) -> Floats:
    """The block-diagonal matrix, of which either block may be empty."""
    whole = np.zeros(np.add(first.shape, second.shape))
    whole[: len(first), : first.shape[1]], whole[len(first) :, first.shape[1] :] = first, second
    return whole
