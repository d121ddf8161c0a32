"""The likelihood of censored values whose (mu, log sigma, q) are linear in theta."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._data import Response
from jgamma._inference import Likelihood, Transform, pytree, static
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Indices
from jgamma._regression import kernels
from jgamma._regression.derivatives import RowDerivatives, row_derivatives
from jgamma._regression.families import Offsets, RegressionFamily, coefficient_slices, take
from jgamma._regression.grouped import GroupedLikelihood
from jgamma._regression.pointwise import pointwise

# Past this |q| the generalized gamma is practically its limit, a power law cut off at a data point.
MAX_ABS_Q = 20
# The rows are taken in chunks of this many, so that temporary arrays stay small.
_CHUNK = 2**15
# A chunk's design matrices, weights and derivatives.
_Chunk: TypeAlias = tuple[list[Floats], Floats, RowDerivatives]


@pytree
class RegressionLikelihood(Likelihood):
    """The rows of positive weight, with an orthonormal design matrix for each linear predictor.

    The Hessian is assembled in NumPy as X' W X from each row's derivatives, so that no size of data
    and no formula needs a new program.
    """

    transform: Transform
    matrices: tuple[Floats, ...]
    offsets: tuple[Floats | None, ...]
    response: Response
    family: RegressionFamily = static()
    columns: tuple[str, ...] = static()  # the optional arguments of `pointwise` that the rows need
    method = "host"

    @classmethod
    def of(
        cls,
        transform: Transform,
        family: RegressionFamily,
        matrices: Sequence[Floats],
        response: Response,
        offsets: Offsets = (),
    ) -> Self:
        """The likelihood of the rows of positive weight. Unused matrices are dropped."""
        matrices = matrices[: len(family.parameters)]
        offsets = (*offsets, *[None] * len(matrices))[: len(matrices)]
        if not (kept := response.weights > 0).all():
            matrices, response = [matrix[kept] for matrix in matrices], response.take(kept)
            offsets = take(offsets, kept)
        right, inexact = response.upper == np.inf, response.lower < response.upper
        columns = []
        if (inexact & ~right).any():
            columns.append("upper")
        elif right.any():
            columns.append("event")
        if response.entry.any():
            columns.append("entry")
        return cls(transform, tuple(matrices), offsets, response, family, tuple(columns))

    @property
    def weights(self) -> Floats:
        return self.response.weights

    @property
    def slices(self) -> list[slice]:
        """Each linear predictor's slice of theta."""
        return coefficient_slices(self.matrices)

    @property
    def predictors_to_adjust(self) -> tuple[int, ...]:
        """The predictors to adjust, in turn, if a start puts a value far into the light tail."""
        return (0,) if self.family.is_gamma or len(self.matrices) == 1 else (1, 0)

    def row_params(self, theta: Floats) -> Floats:
        """Each row's (mu, log sigma, q)."""
        return self.family.row_params(self.matrices, theta, self.offsets)

    def project(self, predictor: int, values: Floats | float) -> Floats:
        """The least-squares coordinates of these values in one predictor's design matrix."""
        return (values * self.weights / self.weights.sum()) @ self.matrices[predictor]

    def project_predictor(self, predictor: int, values: Floats | float) -> Floats:
        """`project` for values of the linear predictor itself, which include its offset."""
        offset = self.offsets[predictor]
        return self.project(predictor, values if offset is None else values - offset)

    def start(self) -> tuple[Floats, float]:
        """A starting theta, from a log-normal fit to the log bounds; and the typical step in mu."""
        lower, upper, _, weights = self.response
        ends = np.log([np.where(lower > 0, lower, upper), np.where(upper < np.inf, upper, lower)])
        logs, known = ends.mean(axis=0), np.isfinite(ends).all(axis=0)
        logs = np.where(known, logs, np.average(logs[known], weights=weights[known]))
        theta = np.zeros(self.slices[-1].stop)
        theta[self.slices[0]] = self.project_predictor(0, logs)
        if len(self.matrices) > 1:
            variance = np.average((logs - self.row_params(theta)[0]) ** 2, weights=weights)
            # Censored times can be nearly equal, and would then understate sigma.
            variance += 1 - np.average(lower == upper, weights=weights)
            log_sigma = np.log(starting_variance(variance)) / 2
            theta[self.slices[1]] = self.project_predictor(1, log_sigma)
        return theta, np.exp(np.median(self.row_params(theta)[1]))

    def pointwise(self, theta: Array) -> Array:
        mu, log_sigma, q = self.family.row_params(self.matrices, theta, self.offsets)
        lower, upper, entry, weights = self.response
        optional = {"event": lower == upper, "upper": upper, "entry": entry}
        given = {name: optional[name] for name in self.columns}
        return pointwise(lower, mu, jnp.exp(log_sigma), q, **given) * weights

    def for_sampling(self) -> Any:
        return GroupedLikelihood.of(self.family, self.matrices, self.offsets, self.response)

    @property
    def may_be_multimodal(self) -> bool:
        """Whether it can have several maxima at a fixed q, as when sigma or q has covariates."""
        return any(matrix.shape[1] > 1 for matrix in self.matrices[1:])

    def boundary_distance(self, theta: Floats) -> float:
        if len(self.matrices) < 3:
            return 0.0
        return np.abs(self.matrices[2] @ theta[self.slices[2]]).max() / MAX_ABS_Q

    def prepare(self, theta: Floats) -> None:
        kernels.prepare(tails=bool(self.columns))
        super().prepare(theta)

    def derivatives(self, theta: Floats) -> Derivatives:
        return self._assemble(self._chunks(theta), theta)

    def _assemble(self, chunks: Iterable[_Chunk], theta: Floats) -> Derivatives:
        value = 0.0
        gradient = np.zeros(len(theta))
        hessian = np.zeros((len(theta), len(theta)))
        at = self.slices
        for matrices, weights, terms in chunks:
            value -= float(terms.value @ weights)
            for i, j in itertools.combinations_with_replacement(range(len(at)), 2):
                row_hessian = terms.hessian[i, j] * weights
                hessian[at[i], at[j]] -= (matrices[i].T * row_hessian) @ matrices[j]
                hessian[at[j], at[i]] = hessian[at[i], at[j]].T
            for matrix, part, row_gradient in zip(matrices, at, terms.gradient, strict=True):
                gradient[part] -= (row_gradient * weights) @ matrix
        return Derivatives(value, gradient, hessian)

    @classmethod
    def batch(cls, likelihoods: Sequence[Self]) -> Callable[[Floats, Indices], Derivatives]:
        """Likelihoods without covariates are evaluated together, on all their rows at once."""
        family = likelihoods[0].family
        counts = np.array([len(each.weights) for each in likelihoods])
        has_offsets = any(offset is not None for offset in likelihoods[0].offsets)
        if has_offsets or any((np.hstack(each.matrices) != 1).any() for each in likelihoods):
            return super().batch(likelihoods)
        response = Response(
            *map(np.concatenate, zip(*(each.response for each in likelihoods), strict=True))
        )
        owners = np.repeat(np.arange(len(counts)), counts)

        def derivatives(theta: Floats, indices: Indices) -> Derivatives:
            places = np.full(len(counts), -1)
            places[indices] = np.arange(len(indices))
            wanted, size = np.flatnonzero(places[owners] >= 0), theta.shape[1]
            totals = np.zeros((1 + size + size**2, len(indices)))
            for chunk in np.array_split(wanted, 1 + len(wanted) // _CHUNK):
                place, part = places[owners[chunk]], response.take(chunk)
                params = np.array(family.with_constants(list(theta.T[:, place])))
                in_params = row_derivatives(part, params)
                value, gradient, hessian = family.predictor_derivatives(params, in_params)
                each = [value, *gradient, *hessian.reshape(size**2, -1)]
                for total, terms in zip(totals, each, strict=True):
                    total -= np.bincount(place, terms * part.weights, len(indices))
            return Derivatives(
                totals[0], totals[1 : 1 + size].T, totals[1 + size :].T.reshape(-1, size, size)
            )

        return derivatives

    @np.errstate(all="ignore")
    def scores(self, theta: Floats) -> Floats:
        blocks = [
            [x * (d * weights)[:, None] for x, d in zip(matrices, terms.gradient, strict=True)]
            for matrices, weights, terms in self._chunks(theta)
        ]
        return np.block(blocks)

    def predictors(self, theta: Floats) -> list[tuple[Floats, Floats]]:
        """The information is taken to be a log-normal's, whatever the censoring."""
        each: list[Any] = [self._precision(slice(None), theta), 2.0, 1.0]
        return [(m, self.weights * w) for m, w in zip(self.matrices, each, strict=False)]

    @np.errstate(all="ignore")
    def score_dispersions(self, theta: Floats) -> tuple[Floats, Floats]:
        """The information matrix, and the dispersion of each linear predictor's scores.

        A dispersion is the sum of squares over its expected value, and is near 1 if the family is
        the true one.
        """
        squares, expected = np.zeros((2, len(self.matrices)))

        def chunks() -> Iterator[_Chunk]:
            for first, (matrices, weights, terms) in enumerate(self._chunks(theta)):
                rows = slice(first * _CHUNK, (first + 1) * _CHUNK)
                scores, information = self._standardize(terms, self._precision(rows, theta))
                squares[:] += scores**2 @ weights
                expected[:] += information @ weights
                yield matrices, weights, terms

        return self._assemble(chunks(), theta).hessian, squares / expected

    def _standardize(self, terms: RowDerivatives, precision: Floats) -> tuple[Floats, Floats]:
        """Each predictor's scores and information; the first is standardized by its precision."""
        scores, information = terms.gradient.copy(), -np.diagonal(terms.hessian).T
        scores[0] /= np.sqrt(precision)
        information[0] /= precision
        return scores, information

    def _precision(self, rows: slice, theta: Floats) -> Floats:
        """The expected information of an exact value on the first predictor."""
        return np.exp(-2 * self._params(rows, theta)[1])

    def _params(self, rows: slice, theta: Floats) -> Floats:
        matrices = [matrix[rows] for matrix in self.matrices]
        return self.family.row_params(matrices, theta, take(self.offsets, rows))

    def _chunks(self, theta: Floats) -> Iterator[_Chunk]:
        for start in range(0, len(self.weights), _CHUNK):
            rows = slice(start, start + _CHUNK)
            yield [m[rows] for m in self.matrices], self.weights[rows], self._terms(rows, theta)

    def _terms(self, rows: slice, theta: Floats) -> RowDerivatives:
        """The log-likelihood of these rows, with derivatives in the linear predictors."""
        params = self._params(rows, theta)
        terms = row_derivatives(self.response.take(rows), params)
        return self.family.predictor_derivatives(params, terms)


def starting_variance(variance: float) -> float:
    """The variance of the logs, or 1 if it is 0 up to rounding, as it may be if sigma is fixed."""
    return variance if variance > 1e-29 else 1.0
